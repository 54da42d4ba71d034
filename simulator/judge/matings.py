"""Times each insertion and measures its true contact force, for trials and tests."""

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from agents.estimation.filters import smoothing
from agents.estimation.wrench import REPORT_CUTOFF_HZ
from simulator.judge.truth import SEATED_WITHIN_M, MatingTruth
from tasks.core.poses import Array, Pose, norm
from tasks.world.cell import Cell

_FROM_M = 0.0025  # A mating is timed from 2 mm above its hole. A little more, so that an arm waiting there counts.
_BESIDE_M = 0.01
_LOOK_EVERY_S = 0.01


class MatingLog:
    def __init__(self, cell: Cell, pose_of: Callable[[str], Pose], holes: list[str]) -> None:
        self._cell = cell
        self._pose_of = pose_of
        self._holes = holes
        self.matings: deque[MatingTruth] = deque(maxlen=2000)
        self._open: dict[str, tuple[MatingTruth, float]] = {}  # By part, with the time at which it began.
        self._forces_n: dict[str, Array] = {}
        self._looked_s = -np.inf

    def watch(self, time_s: float, dt_s: float, held: Iterable[str | None], force_on: Callable[[str], Array]) -> None:
        for part, (mating, _) in self._open.items():
            self._forces_n[part] += smoothing(REPORT_CUTOFF_HZ, dt_s) * (force_on(part) - self._forces_n[part])
            mating.peak_force_n = max(mating.peak_force_n, norm(self._forces_n[part]))
        if time_s - self._looked_s < _LOOK_EVERY_S - 1e-9:
            return
        self._looked_s = time_s
        pegs = [part for part in held if part and self._cell.part_type(part).is_round]
        self._open = {part: entry for part, entry in self._open.items() if part in pegs}
        for part in pegs:
            self._look(part, time_s)

    def _look(self, part: str, time_s: float) -> None:
        centre = self._pose_of(part) @ self._cell.part_type(part).shape.pose
        half_m = centre.rotation[:, 2] * self._cell.part_type(part).shape.half_extents_m[2]
        for name in [self._open[part][0].hole] if part in self._open else self._holes:
            mouth = self._pose_of(name)
            hole = self._cell.holes[name]
            outward = mouth.rotation[:, 2]
            tip_m = (centre.position_m - np.sign(half_m @ outward) * half_m - mouth.position_m) @ mouth.rotation
            if -hole.depth - 1e-3 < tip_m[2] < _FROM_M and norm(tip_m[:2]) < _BESIDE_M:
                if part not in self._open:
                    self._open[part] = (MatingTruth(part=part, hole=name), time_s)
                    self._forces_n[part] = np.zeros(3)
                    self.matings.append(self._open[part][0])
                mating, began_s = self._open[part]
                if mating.duration_s is None and -tip_m[2] > hole.depth - SEATED_WITHIN_M:
                    mating.duration_s = time_s - began_s
                return
        self._open.pop(part, None)
