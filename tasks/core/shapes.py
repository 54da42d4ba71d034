"""Convex solids, as collision checks and the simulator take them."""

import math
from dataclasses import dataclass, field

import numpy as np

from tasks.core.poses import Array, Pose, Vector, norm, rotation_z_to


@dataclass(frozen=True, eq=False)
class Shape:
    """A convex solid, centred on `pose` in its owner's frame.

    `size_m` holds half-lengths for a box, (radius,) for a sphere, and (radius, half-length along z) for a
    cylinder or capsule. A mesh has `vertices_m` instead, and stands for their convex hull.
    """

    kind: str
    size_m: tuple[float, ...] = ()
    pose: Pose = field(default_factory=Pose)
    vertices_m: Array | None = None

    @staticmethod
    def capsule(start_m: Vector, end_m: Vector, radius_m: float) -> "Shape":
        start = np.asarray(start_m, dtype=float)
        end = np.asarray(end_m, dtype=float)
        if norm(end - start) < 1e-6:
            return Shape("sphere", (radius_m,), Pose(start))
        pose = Pose((start + end) / 2, rotation_z_to(end - start))
        return Shape("capsule", (radius_m, norm(end - start) / 2), pose)

    def placed(self, owner_pose: Pose) -> "Shape":
        """Return this shape in the frame that `owner_pose` is given in."""
        return Shape(self.kind, self.size_m, owner_pose @ self.pose, self.vertices_m)

    @property
    def reach_m(self) -> float:
        """No point of the shape is further than this from its owner's origin."""
        if self.vertices_m is not None:
            radius_m = float(np.linalg.norm(self.vertices_m, axis=1).max())
        else:
            radius_m = sum(self.size_m) if self.kind == "capsule" else math.hypot(*self.size_m)
        return norm(self.pose.position_m) + radius_m
