"""Notices a force loop that has begun to oscillate and is not calming down."""

_LEAST_SWING = (8.0,) * 3 + (1.5,) * 3  # From peak to peak, in N and N·m. Smaller ones are not counted.
_SWINGS = 6  # How many half-cycles in a row are judged.
_LONGEST_SWING_S = 0.6  # A slower one starts the count again.
_DECAY = 0.95  # The later half of the swings must be smaller than this share of the earlier half.


class _AxisDetector:
    """Measures the swings of one signal, each from one turning point to the next."""

    def __init__(self, least_swing: float) -> None:
        self._least_swing = least_swing
        self._direction = 1.0
        self._extreme = 0.0  # The furthest value in that direction since the last turning point.
        self._turning_value = 0.0
        self._turned_s = 0.0
        self._swings: list[float] = []

    def persists(self, value: float, now_s: float) -> bool:
        """Take a sample. Return whether it ends a run of swings that is not dying away."""
        retreat = (self._extreme - value) * self._direction
        if retreat < 0:
            self._extreme = value
        if retreat < self._least_swing:
            return False
        recent = self._swings[1 - _SWINGS :] if now_s - self._turned_s < _LONGEST_SWING_S else []
        self._swings = [*recent, abs(self._extreme - self._turning_value)]
        self._direction = -self._direction
        self._turning_value = self._extreme
        self._turned_s = now_s
        self._extreme = value
        half = _SWINGS // 2
        return len(self._swings) == _SWINGS and sum(self._swings[half:]) > _DECAY * sum(self._swings[:half])


class OscillationDetector:
    """Watches the six components of a wrench error."""

    def __init__(self) -> None:
        self._axes = [_AxisDetector(least_swing) for least_swing in _LEAST_SWING]

    def oscillating_axis(self, error: list[float], now_s: float) -> int | None:
        """Take this tick's wrench error. Return the first axis that is oscillating, if any is."""
        oscillating = [axis.persists(value, now_s) for axis, value in zip(self._axes, error, strict=True)]
        return oscillating.index(True) if any(oscillating) else None
