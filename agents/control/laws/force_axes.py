"""What hybrid control wants of each axis that controls force, and what it learns of the stiffness there."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tasks.core.poses import Array

# Of the force; and the most that it shakes the arm.
_SWEEP_SHARE = 0.5
_SWEEP_MPS2 = 4.0
_PLAY_M = 5e-6


@dataclass(frozen=True)
class ForceAxis:
    """An axis of the task frame on which the tool pushes. For a turning axis, read torques and angles."""

    index: int
    levels_n: tuple[float, ...]
    stiffest_n_per_m: float  # Nothing that it meets can feel stiffer.
    leeway_m: float  # How far it may stray from where it settled.
    every_s: float = math.inf
    wave_n: float = 0.0
    wave_hz: float = 0.0
    sweep_hz: tuple[float, float] | None = None
    spring_n_per_m: float = 0.0
    seek_m: float = 0.0  # With this, it first looks for a surface so far ahead, and must then stay on it.
    approach_mps: float | None = None
    stiffness_n_per_m: float | None = None  # As found earlier.

    @property
    def switch_n(self) -> float:
        """At this force the surface is found."""
        return min(5.0, self.levels_n[0] / 2)

    @property
    def range_n(self) -> float:
        """How much the force wanted varies."""
        return max(self.levels_n) - min(self.levels_n) + self.wave_n

    def wanted(self, time_s: float, total_s: float, stiffness_n_per_m: float) -> tuple[float, float, float]:
        """Return the force and its first two derivatives."""
        level_n = self.levels_n[int(max(min(time_s, total_s - 1e-9), 0.0) / self.every_s) % len(self.levels_n)]
        sines = [(self.wave_n, math.tau * self.wave_hz, math.tau * self.wave_hz * time_s)]
        if self.sweep_hz:
            low, high = (math.tau * each for each in self.sweep_hz)
            rate = low + (high - low) * time_s / total_s
            amplitude_n = min(_SWEEP_SHARE * level_n, stiffness_n_per_m * _SWEEP_MPS2 / rate**2)
            sines.append((amplitude_n, rate, (low + rate) / 2 * time_s))
        force_n = level_n
        slope = 0.0
        curvature = 0.0
        for size_n, rate, phase in sines:
            force_n += size_n * math.sin(phase)
            slope += size_n * rate * math.cos(phase)
            curvature -= size_n * rate**2 * math.sin(phase)
        return force_n, slope, curvature


class Secant:
    """Brackets the stiffness while the force first builds up.

    Until it knows better it says the stiffest, so gains start low and rise. A value found earlier is believed
    only inside the bracket, since the surface may have been changed.
    """

    def __init__(self, axis: ForceAxis) -> None:
        self.axis = axis
        self._anchor = (math.nan, math.nan)
        self._doubt_n = 0.05 * axis.levels_n[0] + 0.1
        self.stiffness_n_per_m = axis.stiffest_n_per_m if axis.seek_m else self._believed(0.0, axis.stiffest_n_per_m)
        self.known = not axis.seek_m

    def _believed(self, least: float, most: float) -> float:
        earlier = self.axis.stiffness_n_per_m
        return min(earlier if earlier and least <= earlier else most, most, self.axis.stiffest_n_per_m)

    def see(self, x_m: float, force_n: float) -> None:
        axis = self.axis
        if force_n < 0.3 * axis.switch_n:
            self._anchor = (math.nan, math.nan)
            self.stiffness_n_per_m = axis.stiffest_n_per_m
            return
        if math.isnan(self._anchor[0]):
            self._anchor = (x_m, force_n)
        travel_m = x_m - self._anchor[0]
        rise_n = max(force_n - self._anchor[1], 0.0)
        self.known = force_n > 0.9 * axis.levels_n[0]
        if self.known and rise_n < 2 * self._doubt_n:  # It was pressing already, as after a hold.
            self.stiffness_n_per_m = self._believed(0.0, math.inf)
        elif travel_m > _PLAY_M:
            most = (rise_n + self._doubt_n) / (travel_m - _PLAY_M)
            least = (rise_n - self._doubt_n) / (travel_m + _PLAY_M)
            self.stiffness_n_per_m = (
                self._believed(least, most) if rise_n > 4 * self._doubt_n else min(most, axis.stiffest_n_per_m)
            )


class Demand(NamedTuple):
    """What a drive is to do on this tick. Arrays have an entry for each axis of the task frame."""

    forced: Array  # One where force is controlled, and zero where position is.
    wanted: Array  # Three rows: the push, and its first two derivatives.
    stiffness: Array
    seeking: ForceAxis | None  # The axis that has yet to find its surface.
