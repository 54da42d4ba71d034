"""Turns the compliant wrist's six potentiometer counts into its deflection, and that into a wrench."""

import math

import numpy as np

from drivers.devices import SATURATED
from tasks.core.poses import Array, Pose, skew
from tasks.robots.wrist import LINKAGE_AXES, LINKAGE_POINTS_M, LOWER_FROM_UPPER, Wrist


def _generator(axis: Array, point_m: Array) -> Array:
    """Return the 4 × 4 twist matrix of a unit turn about an axis through a point."""
    matrix = np.zeros((4, 4))
    matrix[:3, :3] = skew(axis)
    matrix[:3, 3] = np.cross(point_m, axis)
    return matrix


_GENERATORS = np.array(list(map(_generator, LINKAGE_AXES, LINKAGE_POINTS_M)))
_IDENTITY = np.eye(4)
_SQUARES = _GENERATORS @ _GENERATORS


def lower_from_upper(angles_rad: Array) -> Pose:
    """Return the pose across the linkage, as a product of exponentials, each by Rodrigues' formula."""
    angles = angles_rad[:, None, None]
    a, b, c, d, e, f = _IDENTITY + np.sin(angles) * _GENERATORS + (1 - np.cos(angles)) * _SQUARES
    motion = a.dot(b).dot(c).dot(d).dot(e).dot(f)
    return Pose(motion[:3, 3], motion[:3, :3]) @ LOWER_FROM_UPPER


def wrench_from_counts(wrist: Wrist, counts: Array) -> Array:
    """Return the springs' wrench. It is NaN if a count is, and `SATURATED` at a stop or with a broken wire."""
    angles_rad = (counts - wrist.zeros) * wrist.steps_rad
    if not math.isfinite(angles_rad.dot(angles_rad)):
        return np.full(6, np.nan)
    if max(map(abs, angles_rad.tolist())) >= math.pi / 2:
        return SATURATED
    deflection = LOWER_FROM_UPPER.error_to(lower_from_upper(angles_rad))
    at_a_stop = (np.abs(deflection) >= wrist.max_deflection).any()
    return SATURATED if at_a_stop else wrist.stiffness.dot(deflection)
