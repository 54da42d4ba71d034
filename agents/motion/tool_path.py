"""A tool's path in space: straight lines that turn evenly, rounded inside blend zones."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tasks.core.poses import Array, Pose, norm, rotation_from_vector

# A turn counts as this much path for each radian, so that a pure turn has a length too.
TURN_LENGTH_M_PER_RAD = 0.2
_SHORTEST_M = 1e-9


class Pace(NamedTuple):
    """Limits for a stretch of path: on the tool, and as fractions of the joints' own."""

    speed_mps: float = np.inf
    acceleration_mps2: float = np.inf
    joint_speed: float = 1.0
    joint_acceleration: float = 1.0


FULL_PACE = Pace()


class Waypoint(NamedTuple):
    """A pose in the world that a path goes to, or passes near."""

    pose: Pose
    blend_m: float = 0.0  # Within this distance of the pose, the path may cut the corner.
    pace: Pace = FULL_PACE  # On the way to this pose.


def between(start: Pose, end: Pose, fraction: float) -> Pose:
    """Return the pose that is this fraction of the way from `start` to `end`, in position and in rotation."""
    motion = start.error_to(end) * fraction
    return Pose(start.position_m + motion[:3], rotation_from_vector(motion[3:].tolist()).dot(start.rotation))


@dataclass(frozen=True)
class Segment:
    """A piece of tool path: a line between two poses, or a quadratic blend with three control poses."""

    poses: tuple[Pose, ...]
    length_m: float
    pace: Pace

    def pose(self, along_m: float) -> Pose:
        """Return the pose at this distance from the start of the segment."""
        poses = self.poses
        while len(poses) > 1:  # De Casteljau's construction, which serves rotations as well.
            poses = tuple(between(a, b, along_m / self.length_m) for a, b in itertools.pairwise(poses))
        return poses[0]

    def twist(self, along_m: float) -> Array:
        """Return the motion for each metre of path, in world axes."""
        if len(self.poses) == 2:
            return self.poses[0].error_to(self.poses[1]) / self.length_m
        step_m = 1e-4 * self.length_m
        return self.pose(along_m - step_m).error_to(self.pose(along_m + step_m)) / (2 * step_m)


def tool_path(start: Pose, waypoints: Sequence[Waypoint]) -> list[list[Segment]]:
    """Return the path as smooth sections. The tool must stop between one section and the next."""
    points = [Waypoint(start)]
    for waypoint in waypoints:
        if _length_m(points[-1].pose, waypoint.pose) > _SHORTEST_M:
            points.append(waypoint)
    lines = [Segment((a.pose, b.pose), _length_m(a.pose, b.pose), b.pace) for a, b in itertools.pairwise(points)]
    sections: list[list[Segment]] = [[]]
    used_m = 0.0  # How much of the next line's start the last blend has taken.
    for line, following, corner in zip(lines, [*lines[1:], None], points[1:], strict=False):
        smooth = following is not None and norm(line.twist(0) - following.twist(0)) < 1e-9
        blend_m = 0.0 if following is None or smooth else _blend_m(line, following, corner.blend_m)
        entry = line.pose(used_m)
        leave = line.pose(line.length_m - blend_m)
        length_m = line.length_m - blend_m - used_m
        if length_m > _SHORTEST_M:
            sections[-1].append(Segment((entry, leave), length_m, line.pace))
        if following is not None and blend_m > _SHORTEST_M:
            pace = Pace(*map(min, line.pace, following.pace))
            sections[-1].append(Segment((leave, corner.pose, following.pose(blend_m)), 2 * blend_m, pace))
        elif not smooth:
            sections.append([])
        used_m = blend_m
    return [section for section in sections if section]


def _blend_m(line: Segment, following: Segment, wanted_m: float) -> float:
    """Return how far from the corner between two lines its blend starts."""
    before = line.twist(0)
    # A reversal has no corner to round: a blend would only turn back short of the point.
    if norm(before + following.twist(0)) <= 1e-3 * norm(before):
        return 0.0
    return min(wanted_m, line.length_m / 2, following.length_m / 2)


def _length_m(start: Pose, end: Pose) -> float:
    distance_m, angle_rad = start.distance_to(end)
    return max(distance_m, TURN_LENGTH_M_PER_RAD * angle_rad)
