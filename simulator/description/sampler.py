"""Draws the true cell's errors from a seed."""

import math
import zlib

import numpy as np

from tasks.core.poses import Z_AXIS, Array, Pose, norm
from tasks.world.simulation import PoseError, Range


class Sampler:
    """The random numbers of one named thing.

    Each name has a stream of its own, so adding a thing to a cell leaves the others' errors as they were.
    """

    def __init__(self, seed: int, name: str) -> None:
        self.random = np.random.default_rng([seed, zlib.crc32(name.encode())])

    def within(self, bounds: Range[float] | None) -> float:
        """Draw evenly from a range, or return zero if there is none."""
        fraction = self.random.random()  # Drawn in any case, so that stating one error does not change the next.
        return bounds.min + fraction * (bounds.max - bounds.min) if bounds else 0.0

    def direction(self) -> Array:
        """Draw a unit vector, with every direction equally likely."""
        vector = self.random.normal(size=3)
        return vector / norm(vector)

    def pose(self, error: PoseError) -> Pose:
        """Draw a pose error, and return it as believed_from_true."""
        shift_heading_rad, tilt_heading_rad = self.random.uniform(0, math.tau, 2)
        offset_m = self.within(error.offset)
        yaw_rad = self.random.choice([-1, 1]) * self.within(error.yaw)
        shift = Pose.at(offset_m * math.cos(shift_heading_rad), offset_m * math.sin(shift_heading_rad))
        tilt = Pose.turned((math.cos(tilt_heading_rad), math.sin(tilt_heading_rad), 0.0), self.within(error.tilt))
        return error.pose @ shift @ tilt @ Pose.turned(Z_AXIS, yaw_rad)
