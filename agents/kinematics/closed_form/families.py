"""Tells which family an arm belongs to, from the lines about which its joints turn."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np

from agents.kinematics.closed_form.subproblems import ALIGNED
from tasks.core.poses import Array, norm, skew
from tasks.robots.model import RobotModel


class Family(StrEnum):
    """The shapes of arm that have a closed form here."""

    PLANAR = "three parallel joints"
    FIVE_JOINTS = "five joints, three parallel"
    SPHERICAL_WRIST = "a spherical wrist"
    OFFSET_WRIST = "six joints, three parallel"


class JointAxis(NamedTuple):
    """The line about which a link turns, in the world, with the arm at zero."""

    direction: Array
    point_m: Array

    def nearest(self, point_m: Array) -> Array:
        """Return the point of this line that is nearest to another."""
        foot_m: Array = self.point_m + self.direction * self.direction.dot(point_m - self.point_m)
        return foot_m


def recognise(model: RobotModel, axes: list[JointAxis], tool_m: Array) -> tuple[Family, Array] | None:
    """Return an arm's family and its wrist's centre, or None if it has no closed form here.

    The centre is the point that the joints after the parallel ones do not move.
    """
    if not _has_plain_turns(model):
        return None
    if len(axes) == 3 and _parallel(*axes):
        return Family.PLANAR, tool_m
    if len(axes) not in (5, 6):
        return None
    waist, shoulder, elbow, fourth, fifth = axes[:5]
    if _parallel(waist, shoulder) or not _parallel(shoulder, elbow) or _parallel(fourth, fifth):
        return None
    three_parallel = _parallel(shoulder, elbow, fourth)
    if len(axes) == 5:
        square = abs(fourth.direction @ fifth.direction) < ALIGNED
        return (Family.FIVE_JOINTS, fifth.nearest(tool_m)) if square and three_parallel else None
    centre_m = _crossing_point(fifth, axes[5])
    if centre_m is None:
        return None
    if norm(fourth.nearest(centre_m) - centre_m) < ALIGNED:
        return Family.SPHERICAL_WRIST, centre_m
    return (Family.OFFSET_WRIST, centre_m) if three_parallel else None


def _has_plain_turns(model: RobotModel) -> bool:
    """Whether no link slides, and whole turns of the joints are just the whole turns of the links."""
    coupling = model.coupling
    if len(model.joints) != len(model.links) or any(link.sliding for link in model.links):
        return False
    return bool((coupling == np.round(coupling)).all() and abs(abs(np.linalg.det(coupling)) - 1) <= 1e-9)


def _parallel(first: JointAxis, *others: JointAxis) -> bool:
    return all(norm(skew(first.direction) @ other.direction) < ALIGNED for other in others)


def _crossing_point(first: JointAxis, second: JointAxis) -> Array | None:
    """Return the point where two lines meet, if they do."""
    if _parallel(first, second):
        return None
    along = np.linalg.lstsq(np.array([first.direction, -second.direction]).T, second.point_m - first.point_m)[0]
    point_m: Array = first.point_m + along[0] * first.direction
    return point_m if norm(second.nearest(point_m) - point_m) < ALIGNED else None
