"""Decides whether the force that a sensor reads at rest is bias, which a tare removes, or contact, which it leaves."""

from typing import NamedTuple

from tasks.core.poses import Array, norm

# A change of up to this is taken for drift without further evidence.
_DRIFT_IN_FREE_SPACE_N = 15.0
_DRIFT_IN_CONTACT_N = 1.5
# A stiff arm cannot press on something with a steady force while it travels this far.
_TRAVEL_M = 0.02
_STEADY_WITHIN_N = 3.0
_LEAST_LOAD_N = 5.0  # A smaller error is left for the next tare in free space.


class _Reading(NamedTuple):
    tool_position_m: Array  # In the world.
    force_n: Array  # In the tool's axes.


class TareCheck:
    """One sensor's history of tares.

    The first tare has to take all that it reads for bias, even if the tool is pressing on something. That bias is in
    doubt until a tare somewhere else agrees with it. Until then, a later tare may correct it by any amount.
    """

    def __init__(self) -> None:
        self._first = True
        self._in_doubt_at_m: Array | None = None  # Where the bias was taken, for as long as it is in doubt.
        self._departure: _Reading | None = None

    def note_departure(self, tool_position_m: Array, force_n: Array) -> None:
        """Keep the reading from the start of a planned move, to compare with the one at its end."""
        self._departure = _Reading(tool_position_m, force_n)

    def accept(self, tool_position_m: Array, force_n: Array, bias_n: Array, in_free_space: bool) -> bool:
        """Return whether `force_n` is to be added to the bias. Both are in the tool's axes."""
        reading = _Reading(tool_position_m, force_n)
        is_drift = norm(force_n) <= (_DRIFT_IN_FREE_SPACE_N if in_free_space else _DRIFT_IN_CONTACT_N)
        if self._first or (not is_drift and self._corrects_the_bias(reading, bias_n, in_free_space)):
            self._first = False
            self._in_doubt_at_m = tool_position_m
            self._departure = None
            return True
        if is_drift and self._in_doubt_at_m is not None and norm(tool_position_m - self._in_doubt_at_m) > _TRAVEL_M:
            self._in_doubt_at_m = None
        return is_drift

    def _corrects_the_bias(self, reading: _Reading, bias_n: Array, in_free_space: bool) -> bool:
        """Whether a force that is too large for drift shows that a load was once taken for bias."""
        if norm(reading.force_n) < _LEAST_LOAD_N:
            return False
        in_doubt = self._in_doubt_at_m is not None
        # A load that has gone leaves its opposite in the reading, and that takes the bias back toward zero.
        cancels_the_bias = norm(bias_n + reading.force_n) < norm(bias_n)
        if cancels_the_bias and (in_doubt or in_free_space):
            return True
        return in_doubt and self._was_steady_on_the_way(reading)

    def _was_steady_on_the_way(self, arrival: _Reading) -> bool:
        departure = self._departure
        if departure is None or norm(arrival.tool_position_m - departure.tool_position_m) < _TRAVEL_M:
            return False
        return norm(arrival.force_n - departure.force_n) < _STEADY_WITHIN_N
