"""The space that planned motions use, for finding their zones and comparing parallel steps."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from agents.motion.collisions import CollisionScene, spaced
from agents.motion.joint_path import show_point
from tasks.core.poses import Array, norm
from tasks.robots.robot import Robot
from tasks.world.cell import Cell

_VOXEL_M = 0.05


@dataclass
class Sweep:
    motions: list[tuple[CollisionScene, Array]] = field(default_factory=list)

    @property
    def moves(self) -> bool:
        """Whether any of the motions goes anywhere. An arm that only claims the space that it stands in does not."""
        return any(np.ptp(postures, axis=0).max() > 1e-6 for _, postures in self.motions)

    def zones(self, zones: Collection[str]) -> set[str]:
        """Return those of `zones` that the motions come near."""
        near: set[str] = set()
        for around, postures in self.motions:
            if unseen := set(zones) - near:
                near |= around.zones_near(spaced(postures, around.levers_m, around.clearance_m), unseen)
        return near

    def meets(self, other: "Sweep") -> str | None:
        """Return a point where the two come within about 10 cm of each other, if there is one."""
        shared = self._voxels & other._voxels
        return show_point((np.array(sorted(shared)[len(shared) // 2]) + 0.5) * _VOXEL_M) if shared else None

    def enters_open_space(self, cell: Cell, robots: Collection[str]) -> bool:
        """Whether the motions of `robots` go outside every zone, where another arm could reach."""
        others = [
            (each.base.pose.position_m, _reach_m(each)) for name, each in cell.robots.items() if name not in robots
        ]
        zones = [(zone.pose, np.array(zone.shape.half_extents_m) + cell.clearance) for zone in cell.zones.values()]
        for points_m in self._points() if others else ():
            for pose, half_m in zones:
                points_m = points_m[(np.abs((points_m - pose.position_m) @ pose.rotation) > half_m).any(axis=1)]
            if any((np.square(points_m - base_m).sum(axis=1) < reach_m**2).any() for base_m, reach_m in others):
                return True
        return False

    def _points(self) -> Iterator[Array]:
        for around, postures in self.motions:
            yield from around.points(spaced(postures, around.levers_m, _VOXEL_M), _VOXEL_M)

    @cached_property
    def _voxels(self) -> set[tuple[int, int, int]]:
        cubes = (np.floor(points_m / _VOXEL_M).astype(int).tolist() for points_m in self._points())
        return {(x, y, z) for each in cubes for x, y, z in each}


def _reach_m(robot: Robot) -> float:
    """No point of the arm is further than this from its base, nor is any part of a hand's size that it holds."""
    model = robot.arm_model
    links_m = sum(norm(link.parent_from_link.position_m) for link in model.links)
    slides_m = sum(max(-joint.lower, joint.upper) for joint in model.joints if joint.sliding)
    tool_m = max([norm(robot.flange_from_tool.position_m), *(shape.reach_m for shape in robot.tool_shapes)])
    return links_m + slides_m + norm(model.link_from_flange.position_m) + tool_m + 2 * _VOXEL_M
