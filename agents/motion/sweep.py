"""The space that planned motions use, for finding their zones and comparing parallel steps."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from agents.motion.collision_scene import CollisionScene, spaced
from agents.motion.joint_path import show_point
from tasks.core.poses import Array, norm
from tasks.robots.robot import Robot
from tasks.world.cell import Cell

_VOXEL_M = 0.05


@dataclass
class Sweep:
    """The motions that a planner has planned: for each, its collision scene and the postures along it."""

    motions: list[tuple[CollisionScene, Array]] = field(default_factory=list)

    @property
    def moves(self) -> bool:
        """Whether any of the motions goes anywhere. An arm that only claims the space that it stands in does not."""
        return any(np.ptp(postures, axis=0).max() > 1e-6 for _, postures in self.motions)

    def zones(self, zones: Collection[str]) -> set[str]:
        """Return those of `zones` that the motions come near."""
        near: set[str] = set()
        for collision_scene, postures in self.motions:
            if unseen := set(zones) - near:
                samples = spaced(postures, collision_scene.levers_m, collision_scene.clearance_m)
                near |= collision_scene.zones_near(samples, unseen)
        return near

    def meets(self, other: "Sweep") -> str | None:
        """Return a point where the two come within about 10 cm of each other, if there is one."""
        shared = self._voxels & other._voxels
        if not shared:
            return None
        middle_voxel = sorted(shared)[len(shared) // 2]
        return show_point((np.array(middle_voxel) + 0.5) * _VOXEL_M)

    def enters_open_space(self, cell: Cell, robots: Collection[str]) -> bool:
        """Whether the motions of `robots` go outside every zone, where another arm could reach."""
        others = [
            (robot.base.pose.position_m, _reach_m(robot)) for name, robot in cell.robots.items() if name not in robots
        ]
        if not others:
            return False
        zones = [(zone.pose, np.array(zone.shape.half_extents_m) + cell.clearance) for zone in cell.zones.values()]
        for points_m in self._points():
            for world_from_zone, half_m in zones:
                outside = (np.abs((points_m - world_from_zone.position_m) @ world_from_zone.rotation) > half_m).any(
                    axis=1
                )
                points_m = points_m[outside]
            if any((np.square(points_m - base_m).sum(axis=1) < reach_m**2).any() for base_m, reach_m in others):
                return True
        return False

    def _points(self) -> Iterator[Array]:
        for collision_scene, postures in self.motions:
            yield from collision_scene.points(spaced(postures, collision_scene.levers_m, _VOXEL_M), _VOXEL_M)

    @cached_property
    def _voxels(self) -> set[tuple[int, int, int]]:
        voxels: set[tuple[int, int, int]] = set()
        for points_m in self._points():
            voxels.update(map(tuple, np.floor(points_m / _VOXEL_M).astype(int).tolist()))
        return voxels


def _reach_m(robot: Robot) -> float:
    """Return a bound on how far from its base an arm can be, with a part of about a hand's size in its grasp."""
    model = robot.arm_model
    links_m = sum(norm(link.parent_from_link.position_m) for link in model.links)
    slides_m = sum(max(-joint.lower, joint.upper) for joint in model.joints if joint.sliding)
    tool_m = max([norm(robot.flange_from_tool.position_m), *(shape.reach_m for shape in robot.tool_shapes)])
    for side in model.side_links:  # Generous, since a branch may start anywhere along the chain.
        links_m += norm(side.link.parent_from_link.position_m)
        tool_m = max([tool_m, *(shape.reach_m for shape in side.link.shapes)])
    return links_m + slides_m + norm(model.link_from_flange.position_m) + tool_m + 2 * _VOXEL_M
