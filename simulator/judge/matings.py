"""Times each insertion and measures its true contact force, for trials and tests."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from agents.estimation.filters import smoothing
from agents.estimation.wrench import REPORT_CUTOFF_HZ
from simulator.judge.measures import BELOW_FLOOR_M, SEATED_WITHIN_M, PartGauge
from simulator.judge.truth import MatingTruth
from tasks.core.poses import Array, Pose, norm
from tasks.world.features import Hole

# A mating is timed from 2 mm above its hole. This is a little more, so that an arm which waits there counts.
_STARTS_ABOVE_M = 0.0025
_BESIDE_M = 0.01  # How far the tip may be from the hole's axis.
_LOOK_EVERY_S = 0.01
_MATINGS_KEPT = 2000


@dataclass
class _Attempt:
    """A mating that is under way."""

    record: MatingTruth
    began_s: float
    filtered_force_n: Array = field(default_factory=lambda: np.zeros(3))


class MatingLog:
    """Keeps a record of each time that a grasped peg comes to a hole.

    `pose_of` gives the true pose of a part or a hole, and `contact_forces_n` has each peg's live contact force.
    """

    def __init__(
        self,
        holes: Mapping[str, Hole],
        gauges: Mapping[str, PartGauge],
        pose_of: Callable[[str], Pose],
        contact_forces_n: Mapping[str, Array],
    ) -> None:
        self._holes = holes
        self._gauges = gauges
        self._pose_of = pose_of
        self._contact_forces_n = contact_forces_n
        self.matings: deque[MatingTruth] = deque(maxlen=_MATINGS_KEPT)
        self._attempts: dict[str, _Attempt] = {}  # By peg.
        self._looked_s = -np.inf

    def watch(self, time_s: float, dt_s: float, held_pegs: Sequence[str]) -> None:
        """Follow the forces on every tick, and the pegs' positions less often."""
        for peg, attempt in self._attempts.items():
            change_n = self._contact_forces_n[peg] - attempt.filtered_force_n
            attempt.filtered_force_n += smoothing(REPORT_CUTOFF_HZ, dt_s) * change_n
            attempt.record.peak_force_n = max(attempt.record.peak_force_n, norm(attempt.filtered_force_n))
        if time_s - self._looked_s < _LOOK_EVERY_S - 1e-9:
            return
        self._looked_s = time_s
        self._attempts = {peg: attempt for peg, attempt in self._attempts.items() if peg in held_pegs}
        for peg in held_pegs:
            self._follow(peg, time_s)

    def _follow(self, peg: str, time_s: float) -> None:
        """Begin an attempt if the peg has come to a hole, note when it is seated, and end it when the peg leaves."""
        attempt = self._attempts.get(peg)
        nearby = self._hole_at_tip(peg, [attempt.record.hole] if attempt else list(self._holes))
        if nearby is None:
            self._attempts.pop(peg, None)
            return
        hole, depth_m = nearby
        if attempt is None:
            attempt = _Attempt(MatingTruth(part=peg, hole=hole), time_s)
            self._attempts[peg] = attempt
            self.matings.append(attempt.record)
        if attempt.record.duration_s is None and depth_m > self._holes[hole].depth - SEATED_WITHIN_M:
            attempt.record.duration_s = time_s - attempt.began_s

    def _hole_at_tip(self, peg: str, holes: Sequence[str]) -> tuple[str, float] | None:
        """Return the first of these holes that an end of the peg is in or just above, and that end's depth."""
        gauge = self._gauges[peg]
        centre = self._pose_of(peg) @ gauge.part_from_centre
        centre_to_top_m = centre.rotation[:, 2] * (gauge.height_m / 2)
        for name in holes:
            mouth = self._pose_of(name)
            outward = mouth.rotation[:, 2]
            leading_end_m = centre.position_m - np.sign(centre_to_top_m @ outward) * centre_to_top_m
            tip_m = (leading_end_m - mouth.position_m) @ mouth.rotation
            if -self._holes[name].depth - BELOW_FLOOR_M < tip_m[2] < _STARTS_ABOVE_M and norm(tip_m[:2]) < _BESIDE_M:
                return name, -tip_m[2]
        return None
