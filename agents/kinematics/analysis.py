"""Measures that follow from the Jacobian."""

import math
from typing import Literal

import numpy as np

from agents.kinematics.chain import Chain
from tasks.core.errors import PlanningError
from tasks.core.poses import Array


def manipulability(chain: Chain, q: Array) -> float:
    """Return √det(JJᵀ), or √det(JᵀJ) with under six joints. It is zero at a singularity."""
    _, jacobian = chain.pose_and_jacobian(q)
    return float(np.linalg.svd(jacobian, compute_uv=False).prod())


def analytical_jacobian(chain: Chain, q: Array, angles: Literal["rpy", "zyz"]) -> Array:
    """Return the matrix from joint speeds to the rates of the tool's position and of these angles."""
    pose, jacobian = chain.pose_and_jacobian(q)
    # The last turn is about the tool's own x (roll) or z. The middle one is square to that and to the world's z.
    last_axis = pose.rotation[:, 0 if angles == "rpy" else 2]
    horizontal = math.hypot(last_axis[0], last_axis[1])
    if horizontal < 1e-9:
        raise PlanningError(f"{angles} angles have no rates in this orientation; use the geometric Jacobian")
    middle_axis = np.array([-last_axis[1], last_axis[0], 0.0]) / horizontal
    up = np.array([0.0, 0.0, 1.0])
    axes = np.array([last_axis, middle_axis, up] if angles == "rpy" else [up, middle_axis, last_axis]).T
    return np.vstack((jacobian[:3], np.linalg.solve(axes, jacobian[3:])))
