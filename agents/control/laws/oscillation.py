"""Notices a force loop that has begun to swing and is not calming down."""

_LEAST_SWING = (8.0,) * 3 + (1.5,) * 3  # From peak to peak, in N and N·m.
_SWINGS = 6
_LONGEST_SWING_S = 0.6


class _Axis:
    def __init__(self, least: float) -> None:
        self._least = least
        self._direction = 1.0
        self._extreme = 0.0
        self._turned_at = 0.0
        self._turned_s = 0.0
        self._swings: list[float] = []

    def persists(self, value: float, now_s: float) -> bool:
        retreat = (self._extreme - value) * self._direction
        if retreat < 0:
            self._extreme = value
        if retreat < self._least:
            return False
        recent = self._swings[1 - _SWINGS :] if now_s - self._turned_s < _LONGEST_SWING_S else []
        self._swings = [*recent, abs(self._extreme - self._turned_at)]
        self._direction, self._turned_at, self._turned_s, self._extreme = -self._direction, self._extreme, now_s, value
        half = _SWINGS // 2
        return len(self._swings) == _SWINGS and sum(self._swings[half:]) > 0.95 * sum(self._swings[:half])


class OscillationWatch:
    def __init__(self) -> None:
        self._axes = [_Axis(least) for least in _LEAST_SWING]

    def swinging_axis(self, error: list[float], now_s: float) -> int | None:
        """Give it the wrench error on every tick."""
        swinging = [axis.persists(value, now_s) for axis, value in zip(self._axes, error, strict=True)]
        return swinging.index(True) if any(swinging) else None
