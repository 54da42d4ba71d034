"""Convex solids, as collision checks, the simulator and the viewer take them.

Code elsewhere asks a shape about its extent, its symmetry or its inertia. Only the code that hands shapes to
MuJoCo, in `agents/kinematics/bodies.py`, asks for their kind. Any further convex solid is a `ConvexMesh`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np

from tasks.core.poses import Array, Pose, Vector, norm, rotation_z_to


@dataclass(frozen=True, eq=False)
class Shape(ABC):
    """A convex solid. Its own frame is at `pose` in its owner's frame, and its sizes are given in its own."""

    pose: Pose = field(default_factory=Pose, kw_only=True)
    # Whether the solid is the same however it is turned about its z axis.
    is_round: ClassVar[bool] = True

    @property
    @abstractmethod
    def half_extents_m(self) -> tuple[float, float, float]:
        """How far the solid reaches from its origin along x, y and z."""

    @property
    @abstractmethod
    def bounding_radius_m(self) -> float:
        """How far the solid reaches from its origin in any direction."""

    @abstractmethod
    def support_points_m(self, directions: Array) -> Array:
        """Return the point of the solid that lies furthest in each direction. Both are one to a row."""

    @property
    def second_moments_m2(self) -> Array:
        """The mean of x², y² and z² over the volume. Unless a kind knows better, it is the bounding box's."""
        return np.square(self.half_extents_m) / 3

    @property
    def height_m(self) -> float:
        return 2 * self.half_extents_m[2]

    @property
    def reach_m(self) -> float:
        """No point of the solid is further than this from its owner's origin."""
        return norm(self.pose.position_m) + self.bounding_radius_m

    def inertia_kgm2(self, mass_kg: float) -> Array:
        """Return the inertia about the solid's own origin, if its density is even."""
        moments_m2 = self.second_moments_m2
        return np.asarray(mass_kg * np.diag(moments_m2.sum() - moments_m2))

    def placed(self, frame_from_owner: Pose) -> Self:
        """Return the same solid as seen from another frame."""
        return replace(self, pose=frame_from_owner @ self.pose)


@dataclass(frozen=True, eq=False)
class Box(Shape):
    """A box, centred on its origin."""

    half_sizes_m: tuple[float, float, float]
    is_round: ClassVar[bool] = False

    @property
    def half_extents_m(self) -> tuple[float, float, float]:
        return self.half_sizes_m

    @property
    def bounding_radius_m(self) -> float:
        return math.hypot(*self.half_sizes_m)

    def support_points_m(self, directions: Array) -> Array:
        return np.asarray(np.sign(directions) * self.half_sizes_m)


@dataclass(frozen=True, eq=False)
class Sphere(Shape):
    """A ball, centred on its origin."""

    radius_m: float

    @property
    def half_extents_m(self) -> tuple[float, float, float]:
        return (self.radius_m, self.radius_m, self.radius_m)

    @property
    def bounding_radius_m(self) -> float:
        return self.radius_m

    @property
    def second_moments_m2(self) -> Array:
        return np.square(self.half_extents_m) / 5

    def support_points_m(self, directions: Array) -> Array:
        return self.radius_m * _unit_rows(directions)


@dataclass(frozen=True, eq=False)
class Cylinder(Shape):
    """A cylinder along z, centred on its origin."""

    radius_m: float
    half_length_m: float

    @property
    def half_extents_m(self) -> tuple[float, float, float]:
        return (self.radius_m, self.radius_m, self.half_length_m)

    @property
    def bounding_radius_m(self) -> float:
        return math.hypot(self.radius_m, self.half_length_m)

    @property
    def second_moments_m2(self) -> Array:
        return np.square(self.half_extents_m) / (4, 4, 3)

    def support_points_m(self, directions: Array) -> Array:
        ends_m = np.sign(directions) * (0.0, 0.0, self.half_length_m)
        return np.asarray(ends_m + self.radius_m * _unit_rows(directions * (1, 1, 0)))


@dataclass(frozen=True, eq=False)
class Capsule(Shape):
    """All points within `radius_m` of a stretch of the z axis, which is centred on the origin."""

    radius_m: float
    half_length_m: float

    @property
    def half_extents_m(self) -> tuple[float, float, float]:
        return (self.radius_m, self.radius_m, self.radius_m + self.half_length_m)

    @property
    def bounding_radius_m(self) -> float:
        return self.radius_m + self.half_length_m

    def support_points_m(self, directions: Array) -> Array:
        ends_m = np.sign(directions) * (0.0, 0.0, self.half_length_m)
        return np.asarray(ends_m + self.radius_m * _unit_rows(directions))


@dataclass(frozen=True, eq=False)
class ConvexMesh(Shape):
    """The convex hull of some points."""

    vertices_m: Array
    is_round: ClassVar[bool] = False

    @property
    def half_extents_m(self) -> tuple[float, float, float]:
        x_m, y_m, z_m = np.abs(self.vertices_m).max(axis=0).tolist()
        return (x_m, y_m, z_m)

    @property
    def bounding_radius_m(self) -> float:
        return float(np.linalg.norm(self.vertices_m, axis=1).max())

    def support_points_m(self, directions: Array) -> Array:
        return np.asarray(self.vertices_m[(self.vertices_m @ directions.T).argmax(axis=0)])


def capsule_between(start_m: Vector, end_m: Vector, radius_m: float) -> Shape:
    """Return the capsule round the line from one point to another. If they coincide, that is a sphere."""
    start = np.asarray(start_m, dtype=float)
    end = np.asarray(end_m, dtype=float)
    if norm(end - start) < 1e-6:
        return Sphere(radius_m, pose=Pose(start))
    return Capsule(radius_m, norm(end - start) / 2, pose=Pose((start + end) / 2, rotation_z_to(end - start)))


def _unit_rows(vectors: Array) -> Array:
    """Scale each row to a length of one. A row of zeros stays as it is."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1.0))
