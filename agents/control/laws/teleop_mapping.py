"""Teleoperation's laws: from where the leader is to where the follower should be."""

from typing import NamedTuple

import numpy as np

from tasks.core.poses import Array, Pose, norm, rotation_from_quaternion
from tasks.jobs.control_settings import TeleopSettings


class Sample(NamedTuple):
    """The content of a `tasks.protocol.messages.Stream`, in a form that is cheap enough for the control loop."""

    source: str
    position_m: tuple[float, ...]
    quaternion: tuple[float, ...] = (1.0, 0.0, 0.0, 0.0)
    clutch: bool = False
    force_n: tuple[float, ...] = (0.0, 0.0, 0.0)
    end: bool = False


def beyond(displacement_m: Array, dead_band_m: float) -> Array:
    size_m = norm(displacement_m)
    return displacement_m * (max(size_m - dead_band_m, 0.0) / size_m) if size_m else displacement_m


class Mapping:
    """The follower starts from where it is, wherever the leader is at first."""

    def __init__(self, spec: TeleopSettings, follower: Pose, first: Sample) -> None:
        self._spec = spec
        self._centre_m = np.array(first.position_m)
        self.rejoin(follower, first)

    def rejoin(self, follower: Pose, sample: Sample) -> None:
        """Take up from where both are now, whatever the leader did meanwhile."""
        self.target = follower
        self._last_m = np.array(sample.position_m)
        self._leader_from_follower = rotation_from_quaternion(sample.quaternion).T @ follower.rotation

    def follow(self, sample: Sample, dt_s: float) -> None:
        """Rotation is neither scaled nor clutched."""
        spec = self._spec
        position_m = np.array(sample.position_m)
        if spec.mode == "position":
            shift_m = spec.scale * (position_m - self._last_m)
        else:
            shift_m = spec.gain * beyond(position_m - self._centre_m, spec.dead_band) * dt_s
        self._last_m = position_m
        rotation = rotation_from_quaternion(sample.quaternion) @ self._leader_from_follower
        self.target = Pose(self.target.position_m + shift_m * (not sample.clutch), rotation)

    def tether(self, follower_m: Array, length_m: float) -> None:
        """Keep the target this near, so that a blocked follower never has a long way to catch up."""
        excess_m = beyond(self.target.position_m - follower_m, length_m)
        self.target = self.target.shifted(-excess_m)

    def centring_n(self) -> Array:
        """In rate control, a spring draws the leader back to its centre."""
        spring_n: Array = (self._centre_m - self._last_m) * self._spec.stiffness * (self._spec.mode == "rate")
        return spring_n


def inside_walls(point_m: Array, walls: list[Pose]) -> Array:
    """Return the nearest point that is on the +z side of every wall."""
    for wall in walls * len(walls):
        outward = wall.rotation[:, 2]
        point_m = point_m - outward * min(outward.dot(point_m - wall.position_m), 0.0)
    return point_m
