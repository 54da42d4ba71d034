"""The map between an arm's joint values and its motors' positions."""

import math
from dataclasses import dataclass

import numpy as np

from tasks.core.poses import Array


@dataclass(frozen=True)
class Screw:
    """A screw that is the third side of a triangle, whose other two sides meet at the joint."""

    first_m: float
    second_m: float
    closed_rad: float  # The joint's angle when those two sides lie on each other.
    lead_m: float

    def turn_rad(self, angle_rad: float) -> float:
        """Return how far the screw is turned at this joint angle, by the law of cosines."""
        a = self.first_m
        b = self.second_m
        return math.tau * math.sqrt(a * a + b * b - 2 * a * b * math.cos(self.closed_rad - angle_rad)) / self.lead_m

    def angle_rad(self, turn_rad: float) -> float:
        """Return the joint angle with the screw turned this far."""
        a = self.first_m
        b = self.second_m
        length_m = turn_rad * self.lead_m / math.tau
        return self.closed_rad - math.acos((a * a + b * b - length_m**2) / (2 * a * b))


@dataclass(frozen=True, eq=False)
class Motors:
    """One motor for each joint. Its position is `gearing @ q`, then through its screw, if it has one.

    That is in radians of its shaft, or in whole steps if it has a step size.
    """

    names: tuple[str, ...]
    gearing: Array
    screws: tuple[Screw | None, ...]
    steps: tuple[float | None, ...]

    def from_joints(self, q: Array) -> Array:
        """Return the motors' positions for these joint values."""
        shafts = [screw.turn_rad(x) if screw else x for x, screw in zip(self.gearing @ q, self.screws, strict=True)]
        return np.array([round(x / step) if step else x for x, step in zip(shafts, self.steps, strict=True)], float)

    def nearest(self, q: Array) -> Array:
        """Return the joint values nearest to `q` that whole steps can give."""
        return self.to_joints(self.from_joints(q))

    def to_joints(self, positions: Array) -> Array:
        """Return the joint values for these motor positions."""
        shafts = [x * (step or 1.0) for x, step in zip(positions, self.steps, strict=True)]
        geared = [screw.angle_rad(x) if screw else x for x, screw in zip(shafts, self.screws, strict=True)]
        return np.linalg.solve(self.gearing, geared).astype(float)
