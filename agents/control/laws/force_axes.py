"""The axes on which hybrid control controls force: what is wanted of each, and how stiff its contact is."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from tasks.core.poses import Array

# A sweep's amplitude is this share of the force, or less if it would shake the arm harder than this.
_SWEEP_SHARE = 0.5
_SWEEP_MPS2 = 4.0
_PLAY_M = 5e-6  # How wrong a measured travel may be.
_MAX_SWITCH_N = 5.0
_TOUCH_SHARE = 0.3  # Of the switching force. Below it, the tool is not in contact.
_BUILT_UP_SHARE = 0.9  # Of the first level. From there on, the stiffness counts as known.


@dataclass(frozen=True)
class ForceAxis:
    """An axis of the task frame on which the tool pushes. For a turning axis, read torques and angles."""

    index: int  # From 0 to 5: x, y and z, then the turns about them.
    levels_n: tuple[float, ...]  # The forces to push with, which take turns.
    stiffest_n_per_m: float  # No contact on this axis can be stiffer.
    leeway_m: float  # How far it may move from where it settled.
    every_s: float = math.inf  # How long each level lasts.
    wave_n: float = 0.0  # The amplitude of a sine that is added to the level.
    wave_hz: float = 0.0
    sweep_hz: tuple[float, float] | None = None  # The first and last frequency of a chirp that is added too.
    spring_n_per_m: float = 0.0  # The push falls by this much for each metre of travel.
    seek_m: float = 0.0  # With this, it first looks for a surface so far ahead, and must then stay on it.
    approach_mps: float | None = None  # While it seeks. With None, the drive chooses.
    stiffness_n_per_m: float | None = None  # As measured earlier.

    @property
    def switch_n(self) -> float:
        """The force at which the surface counts as found, and the approach switches to force control."""
        return min(_MAX_SWITCH_N, self.levels_n[0] / 2)

    @property
    def range_n(self) -> float:
        """How much the force wanted varies."""
        return max(self.levels_n) - min(self.levels_n) + self.wave_n

    def wanted(self, time_s: float, total_s: float, stiffness_n_per_m: float) -> tuple[float, float, float]:
        """Return the force wanted at `time_s` of `total_s`, and its first two derivatives."""
        changes = int(max(min(time_s, total_s - 1e-9), 0.0) / self.every_s)
        level_n = self.levels_n[changes % len(self.levels_n)]
        # Each is an amplitude, an angular frequency and a phase.
        sines = [(self.wave_n, math.tau * self.wave_hz, math.tau * self.wave_hz * time_s)]
        if self.sweep_hz:
            low, high = (math.tau * frequency_hz for frequency_hz in self.sweep_hz)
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


class StiffnessEstimator:
    """Brackets the stiffness of a contact by the secant from first touch, while the force first builds up.

    Until it knows better it gives the stiffest value, so gains start low and rise. A value that was measured earlier is
    believed only inside the bracket, since the surface may have been changed.
    """

    def __init__(self, axis: ForceAxis) -> None:
        self.axis = axis
        self._first_touch: tuple[float, float] | None = None  # Position and force.
        self._noise_n = 0.05 * axis.levels_n[0] + 0.1
        self.known = not axis.seek_m  # With no surface to find, there is nothing to measure.
        self.stiffness_n_per_m = self._best_guess(0.0, math.inf) if self.known else axis.stiffest_n_per_m

    def _best_guess(self, least: float, most: float) -> float:
        """Return the earlier value if it is within these bounds, or else the upper one, which is the safe guess."""
        earlier = self.axis.stiffness_n_per_m
        return min(earlier if earlier and least <= earlier else most, most, self.axis.stiffest_n_per_m)

    def update(self, x_m: float, force_n: float) -> None:
        """Take one tick's position and push on the axis. Both must be filtered alike."""
        axis = self.axis
        if force_n < _TOUCH_SHARE * axis.switch_n:
            self._first_touch = None
            self.stiffness_n_per_m = axis.stiffest_n_per_m
            return
        if self._first_touch is None:
            self._first_touch = (x_m, force_n)
        touch_m, touch_n = self._first_touch
        travel_m = x_m - touch_m
        rise_n = max(force_n - touch_n, 0.0)
        self.known = force_n > _BUILT_UP_SHARE * axis.levels_n[0]
        if self.known and rise_n < 2 * self._noise_n:  # It was pressing already, as after a controlled stop.
            self.stiffness_n_per_m = self._best_guess(0.0, math.inf)
        elif travel_m > _PLAY_M:
            most = (rise_n + self._noise_n) / (travel_m - _PLAY_M)
            least = (rise_n - self._noise_n) / (travel_m + _PLAY_M)
            if rise_n > 4 * self._noise_n:
                self.stiffness_n_per_m = self._best_guess(least, most)
            else:
                self.stiffness_n_per_m = min(most, axis.stiffest_n_per_m)


class Demand(NamedTuple):
    """What a drive is to do on this tick. Arrays have an entry for each axis of the task frame."""

    force_selection: Array  # One where force is controlled, and zero where position is.
    wanted: Array  # Three rows: the push, and its first two derivatives.
    stiffness: Array  # Of the contact and the spring together.
    seeking: ForceAxis | None  # The axis that has yet to find its surface.
