"""Keys under which a planner remembers its plans."""

from typing import Any

import numpy as np

from tasks.core.poses import Pose
from tasks.world.scene import Scene

_DIGITS = 8


def plan_key(value: Any) -> object:
    """Return a hashable key for a plan's arguments, which is the same for those that differ only by rounding."""
    if isinstance(value, float):
        return round(value, _DIGITS)
    if isinstance(value, Scene):
        placements = [(part.at, part.position_m, part.quaternion) for part in value.parts.values()]
        return plan_key((value.joints, placements))
    if isinstance(value, Pose):
        return plan_key((value.position_m, value.rotation))
    if isinstance(value, dict):
        return plan_key(list(value.items()))
    if isinstance(value, np.ndarray):
        return plan_key(value.ravel().tolist())
    if isinstance(value, list | tuple):
        return tuple(map(plan_key, value))
    return value
