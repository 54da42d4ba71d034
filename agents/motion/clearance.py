"""The rule that decides whether a posture on a planned motion is too close to something."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from agents.motion.collision_model import hint_to_allow
from agents.motion.collision_scene import CollisionScene, Pair
from agents.motion.collisions import TOUCHING_M
from tasks.core.poses import Array

_REGAIN = 0.02  # The clearance that must be won back for each metre of travel from the nearer end.
_LEAST_SPACING_M = 0.002


@dataclass(frozen=True)
class Clearance:
    """The rule for one motion: keep the cell's clearance, except from what its start or end is closer to already."""

    collision_scene: CollisionScene
    ends: tuple[Array, Array]  # The first and the last posture.
    allowed_m: Mapping[Pair, float]  # The least gap for each pair that is close at an end.

    @staticmethod
    def between(
        collision_scene: CollisionScene,
        closed_zones: Collection[str],
        start_q: Array,
        end_q: Array,
        seeks_contact: bool = False,
    ) -> "Clearance":
        """Return the rule for a motion that must also stay out of `closed_zones`.

        If it `seeks_contact`, the tool may run into whatever it is near at the end.
        """
        collision_scene.watch(closed_zones)
        allowed_m = {pair: gap_m - TOUCHING_M for pair, gap_m in collision_scene.gaps(start_q).items()}
        for pair, gap_m in collision_scene.gaps(end_q).items():
            mover, _ = pair
            least_m = -np.inf if seeks_contact and mover.is_tool else max(gap_m, 0.0) - TOUCHING_M
            allowed_m[pair] = min(least_m, allowed_m.get(pair, np.inf))
        return Clearance(collision_scene, (start_q, end_q), allowed_m)

    @property
    def spacing_m(self) -> float:
        """How far apart checked postures may be without hiding a contact between them, down to a floor of 2 mm."""
        gaps_m = [gap_m for (_, other), gap_m in self.allowed_m.items() if gap_m > 0 and not other.zone]
        return max(min([self.collision_scene.clearance_m, *gaps_m]), _LEAST_SPACING_M)

    def breach(self, q: Array, away_from_ends: bool = False) -> str | None:
        """Describe what is too close at `q`, if anything is.

        With `away_from_ends`, what is close at the start or the end must fall back to the full clearance as the
        arm leaves there. A joint move needs that, or it could drag along those objects all the way.
        """
        regained_m = 0.0
        if away_from_ends and self.allowed_m:
            regained_m = _REGAIN * min(np.abs(q - end).dot(self.collision_scene.levers_m) for end in self.ends)
        for (mover, other), gap_m in self.collision_scene.gaps(q).items():
            if other.zone is None:
                allowed_m = self.allowed_m.get((mover, other), np.inf)
                if mover.mover != other.mover:  # An arm cannot get away from its own links.
                    allowed_m += regained_m
                if gap_m < min(allowed_m, self.collision_scene.clearance_m - TOUCHING_M):
                    verb = "hit" if gap_m <= 0 else f"pass within {gap_m * 1e3:.1f} mm of"
                    return f"{mover.label} would {verb} {other.label}{hint_to_allow(mover, other)}"
            elif gap_m < 0:
                return f"{mover.label} would enter {other.label}, which this step does not hold"
        return None
