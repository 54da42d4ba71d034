"""How far convex solids reach, and how deeply two of them overlap. Both come from their support points alone."""

import itertools

import numpy as np

from tasks.core.poses import Array
from tasks.core.shapes import Shape

_AROUND_RAD = np.linspace(0, np.pi, 48, endpoint=False)
_RING = np.column_stack([np.cos(_AROUND_RAD), np.sin(_AROUND_RAD), np.zeros(len(_AROUND_RAD))])


def bounds_m(shape: Shape) -> tuple[Array, Array]:
    """Return the least and the greatest x, y and z of a shape, in its owner's frame."""
    return -_reach_along_m(shape, -np.eye(3)), _reach_along_m(shape, np.eye(3))


def overlap_m(first: Shape, second: Shape) -> float:
    """Return about how far one shape must move to come clear of the other. It is negative if they are apart.

    This is the separating axis test. It is exact for boxes, and may give a little too much for round shapes.
    """
    first_axes = first.pose.rotation.T
    second_axes = second.pose.rotation.T
    axes = np.vstack(
        [
            first_axes,
            second_axes,
            [np.cross(a, b) for a, b in itertools.product(first_axes, second_axes)],
            _RING @ first_axes,
            _RING @ second_axes,
            second.pose.position_m - first.pose.position_m,
        ]
    )
    lengths = np.linalg.norm(axes, axis=1)
    axes = axes[lengths > 1e-9] / lengths[lengths > 1e-9, None]
    directions = np.vstack([axes, -axes])
    return float((_reach_along_m(first, directions) + _reach_along_m(second, -directions)).min())


def _reach_along_m(shape: Shape, directions: Array) -> Array:
    own_directions = directions @ shape.pose.rotation
    own_m = (shape.support_points_m(own_directions) * own_directions).sum(axis=1)
    return np.asarray(own_m + directions @ shape.pose.position_m)
