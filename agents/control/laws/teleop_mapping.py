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
    clutch: bool = False  # While it is on, the follower ignores the leader's translation.
    force_n: tuple[float, ...] = (0.0, 0.0, 0.0)  # What a follower feeds back to the leader, in world axes.
    end: bool = False  # The sender has finished.


def _excess(displacement_m: Array, radius_m: float) -> Array:
    """Return the part of a displacement that lies outside a sphere of this radius."""
    size_m = norm(displacement_m)
    return displacement_m * (max(size_m - radius_m, 0.0) / size_m) if size_m else displacement_m


class LeaderMapping:
    """Turns the leader's samples into the follower's `target`, which starts where the follower is."""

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
        """Move the target as the leader has moved. Rotation is neither scaled nor clutched."""
        spec = self._spec
        position_m = np.array(sample.position_m)
        if spec.mode == "position":
            shift_m = spec.scale * (position_m - self._last_m)
        else:
            shift_m = spec.gain * _excess(position_m - self._centre_m, spec.dead_band) * dt_s
        self._last_m = position_m
        rotation = rotation_from_quaternion(sample.quaternion) @ self._leader_from_follower
        target_m = self.target.position_m if sample.clutch else self.target.position_m + shift_m
        self.target = Pose(target_m, rotation)

    def tether(self, follower_m: Array, length_m: float) -> None:
        """Keep the target this near, so that a blocked follower never has a long way to catch up."""
        excess_m = _excess(self.target.position_m - follower_m, length_m)
        self.target = self.target.shifted(-excess_m)

    def centring_n(self) -> Array:
        """Return the force of the spring that draws the leader back to its centre, in rate control."""
        if self._spec.mode != "rate":
            return np.zeros(3)
        spring_n: Array = (self._centre_m - self._last_m) * self._spec.stiffness
        return spring_n


def inside_walls(point_m: Array, walls: list[Pose]) -> Array:
    """Return the nearest point that is on the +z side of every wall."""
    # Leaving one wall may cross another, so it goes round them as many times as there are walls.
    for wall in walls * len(walls):
        outward = wall.rotation[:, 2]
        point_m = point_m - outward * min(outward.dot(point_m - wall.position_m), 0.0)
    return point_m
