"""What is mounted on a robot's flange, and the shapes that stand for it in collision checks."""

from typing import Annotated

from tasks.core.overlap import bounds_m
from tasks.core.poses import Pose, norm
from tasks.core.shapes import Box, Shape, capsule_between
from tasks.core.units import (
    Mass,
    Positive,
    Stiffness,
    TurnStiffness,
    Unit,
)
from tasks.loading.fields import Point, PoseSpec, Spec
from tasks.loading.shape_specs import ShapeSpec

_GRIP_DAMPING_S = 0.003  # Assumed: damping ÷ stiffness.
_FINGER_OVERHANG_M = 0.006  # How far the fingertips reach beyond the tool point.
STAND_IN_RADIUS_M = 0.02
_FINGER_HALF_SIZE_M = (0.011, 0.005, 0.025)


class Tool(Spec):
    """Everything on the flange. `tcp` and `com` are given from the flange; the tool's z axis points out."""

    tcp: PoseSpec | None = None
    mass: Mass = 0.5
    com: Point = (0.0, 0.0, 0.0)
    stiffness: Stiffness = 150e3
    turn_stiffness: TurnStiffness = 650.0
    damping: Annotated[float, Unit("N*s/m", "N*s/mm"), Positive] | None = None
    shapes: tuple[ShapeSpec, ...] = ()

    @property
    def damping_ns_per_m(self) -> float:
        return self.damping or _GRIP_DAMPING_S * self.stiffness

    @property
    def turn_damping_nms_per_rad(self) -> float:
        return _GRIP_DAMPING_S * self.turn_stiffness


def stand_in_shape(flange_from_tool: Pose, has_fingers: bool) -> Shape | None:
    """Return a shape for a tool that has none: a capsule from the flange to the tool point, or up to the fingers.

    A tool that is too short for that gets no shape.
    """
    tip_m = flange_from_tool.position_m
    fingers_m = 2 * _FINGER_HALF_SIZE_M[2] if has_fingers else 0.0
    end_m = norm(tip_m) - STAND_IN_RADIUS_M - fingers_m
    if end_m < STAND_IN_RADIUS_M:
        return None
    direction = tip_m / norm(tip_m)
    return capsule_between(direction * STAND_IN_RADIUS_M, direction * end_m, STAND_IN_RADIUS_M)


def finger_shapes(flange_from_tool: Pose, low_m: float, high_m: float) -> list[Shape]:
    """Return the two fingers in the flange's frame, with their pads at these places on the tool's y axis."""
    _, half_thickness_m, half_length_m = _FINGER_HALF_SIZE_M
    z_m = _FINGER_OVERHANG_M - half_length_m
    return [
        Box(_FINGER_HALF_SIZE_M, pose=flange_from_tool @ Pose.at(0, y_m, z_m))
        for y_m in (low_m - half_thickness_m, high_m + half_thickness_m)
    ]


def fingers_can_touch(shape: Shape) -> bool:
    """Return whether the closing fingers could meet a shape that is given in the tool's frame."""
    half_width_m, _, half_length_m = _FINGER_HALF_SIZE_M
    low_m, high_m = bounds_m(shape)
    across = low_m[0] < half_width_m and high_m[0] > -half_width_m
    along = low_m[2] < _FINGER_OVERHANG_M and high_m[2] > _FINGER_OVERHANG_M - 2 * half_length_m
    return bool(across and along)
