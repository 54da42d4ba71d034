"""Measures where a part is: how deep in a hole, and how far from its place on a fixture."""

from collections.abc import Mapping
from typing import NamedTuple

from tasks.core.poses import Pose, norm
from tasks.world.cell import Cell
from tasks.world.features import Hole
from tasks.world.solids import PartType

SEATED_WITHIN_M = 1e-4  # A peg that is this near to the floor of its hole is seated.
BELOW_FLOOR_M = 1e-3  # A tip that is further below a hole's floor than this is under the hole, and not in it.
_ON_TOP_WITHIN_M = 2e-3


class PartGauge:
    """The dimensions of a part that it is measured by, worked out once because some are needed on every tick."""

    def __init__(self, part: PartType) -> None:
        shape = part.shape
        peg = part.peg
        self.is_round = part.is_round
        self.part_from_centre = shape.pose
        self.height_m = shape.height_m
        self._tip_m = peg.tip_m if peg else (0.0, 0.0, 0.0)
        # A round part is the same however it is turned, so only its axis counts. Of any other, the corners do.
        half_x_m, half_y_m, _ = shape.half_extents_m
        corners_m = [(x_m, y_m, 0.0) for x_m in (-half_x_m, half_x_m) for y_m in (-half_y_m, half_y_m)]
        self._checked_points_m = [(0.0, 0.0, 0.0)] if self.is_round else corners_m

    def depth_m(self, hole_from_part: Pose) -> float:
        """Return how far the part's lower end is below a hole's mouth, whichever way up the part is."""
        top_m = hole_from_part.apply((0.0, 0.0, self.height_m))
        return -float(min(hole_from_part.position_m[2], top_m[2]))

    def depth_in_m(self, hole: Hole, hole_from_part: Pose) -> float | None:
        """Return how deep a peg, or a part's first pin, is in a hole. Return None if it is not in it."""
        depth_m = self.depth_m(hole_from_part)
        inside = hole.surrounds(hole_from_part.apply(self._tip_m)) and 0 < depth_m < hole.depth + BELOW_FLOOR_M
        return depth_m if inside else None

    def error_m(self, meant_from_part: Pose) -> float:
        """Return how far the part's worst corner is from where it is meant to be."""
        return max(norm(meant_from_part.apply(point_m) - point_m) for point_m in self._checked_points_m)


class RestingPlace(NamedTuple):
    """What a part is in or on. `PartTruth` explains the fields."""

    at: str | None = None
    depth_m: float | None = None
    error_m: float | None = None


def resting_place(cell: Cell, part: str, world_from_part: Pose, places: Mapping[str, Pose]) -> RestingPlace:
    """Return the hole that a part is in, or else the fixture that it is on. `places` has their true poses."""
    gauge = PartGauge(cell.part_type(part))
    holes = [place for place in places if place in cell.holes]
    for name in holes:
        if depth_m := gauge.depth_in_m(cell.holes[name], places[name].inverse() @ world_from_part):
            return RestingPlace(name, depth_m=depth_m)

    start = cell.start_of(part)
    fixtures = [place for place in places if place not in cell.holes]
    for name in fixtures:
        fixture_from_part = places[name].inverse() @ world_from_part
        x_m, y_m, z_m = fixture_from_part.position_m.tolist()
        half_x_m, half_y_m, _ = cell.fixtures[name].shape.half_extents_m
        if abs(z_m) < _ON_TOP_WITHIN_M and abs(x_m) < half_x_m and abs(y_m) < half_y_m:
            slots = list(cell.fixtures[name].slot_poses)
            if start.at == name:
                slots.append(start.at_from_part)
            return RestingPlace(name, error_m=min(gauge.error_m(slot.inverse() @ fixture_from_part) for slot in slots))
    return RestingPlace()
