"""Draws the true cell's errors from a seed."""

import math
import zlib

import numpy as np

from tasks.core.poses import Z_AXIS, Array, Pose, norm
from tasks.world.simulation import PoseError, Range


class Sampler:
    """Each thing has a stream of its own, so adding one to a cell leaves the others' errors as they were."""

    def __init__(self, seed: int, name: str) -> None:
        self.random = np.random.default_rng([seed, zlib.crc32(name.encode())])

    def within(self, bounds: Range[float] | None) -> float:
        fraction = self.random.random()
        return bounds.min + fraction * (bounds.max - bounds.min) if bounds else 0.0

    def direction(self) -> Array:
        vector = self.random.normal(size=3)
        return vector / norm(vector)

    def pose(self, error: PoseError) -> Pose:
        """Return believed_from_true."""
        shift_rad, tilt_rad = self.random.uniform(0, math.tau, 2)
        offset_m = self.within(error.offset)
        yaw_rad = self.random.choice([-1, 1]) * self.within(error.yaw)
        shift = Pose.at(offset_m * math.cos(shift_rad), offset_m * math.sin(shift_rad))
        tilt = Pose.turned((math.cos(tilt_rad), math.sin(tilt_rad), 0.0), self.within(error.tilt))
        return error.pose @ shift @ tilt @ Pose.turned(Z_AXIS, yaw_rad)
