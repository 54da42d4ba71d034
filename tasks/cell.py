"""What stands in a cell, as its owner believes it. The `simulation:` section is not part of this."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from tasks.errors import InputError, suggest
from tasks.fields import (
    AnyCase,
    Count,
    Cylinder,
    Format,
    JointLimits,
    Name,
    Point,
    PoseSpec,
    RobotName,
    ShapeSpec,
    Spec,
    box_or_cylinder,
    refers_to,
)
from tasks.geometry import X_AXIS, Array, Pose, Shape, norm
from tasks.models import load_model
from tasks.robot_model import RobotModel
from tasks.units import (
    Acceleration,
    Duration,
    ForceLimit,
    Frequency,
    JointPosition,
    JointQuantity,
    Length,
    Mass,
    NotNegative,
    Positive,
    Size,
    Speed,
    Stiffness,
    TorqueLimit,
    TurnAcceleration,
    TurnSpeed,
    TurnStiffness,
    Unit,
)

OUTPUT_COUNT = 16
_COMPONENTS = ("fx", "fy", "fz", "mx", "my", "mz")
Channel = Annotated[str, AnyCase]
_GRIP_DAMPING_S = 0.003  # Assumed: damping ÷ stiffness.
FINGER_OVERHANG_M = 0.006  # How far the fingertips reach beyond the tool point.
_TOOL_RADIUS_M = 0.02
_FINGER_HALF_SIZE_M = (0.011, 0.005, 0.025)


class Device(Spec):
    driver: Annotated[Literal["sim"], AnyCase]


class Wiring(Spec):
    """How a force sensor reports: which component is on each of its channels, and what one count is."""

    channels: tuple[Channel, Channel, Channel, Channel, Channel, Channel] = _COMPONENTS
    force_unit: ForceLimit = 1.0
    torque_unit: TorqueLimit = 1.0
    max_force: ForceLimit | None = None
    max_torque: TorqueLimit | None = None

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        if sorted(channel.removeprefix("-") for channel in self.channels) != list(_COMPONENTS):
            raise ValueError(f"'channels' must have each of {', '.join(_COMPONENTS)} once, with or without a minus")
        return self

    @property
    def wrench_from_counts(self) -> Array:
        matrix = np.zeros((6, 6))
        for column, channel in enumerate(self.channels):
            matrix[_COMPONENTS.index(channel.removeprefix("-")), column] = -1 if channel.startswith("-") else 1
        matrix *= np.repeat([self.force_unit, self.torque_unit], 3)[:, None]
        return matrix

    @property
    def full_scale(self) -> Array:
        return np.repeat([self.max_force or math.inf, self.max_torque or math.inf], 3)


class Sensor(Device, Wiring):
    """A wrist force sensor. `mount` is its frame as seen from the flange."""

    mount: PoseSpec = PoseSpec()


class Gripper(Device):
    """Two fingers that close along the tool's y axis."""

    opening: Size = 0.085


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


class Limits(Spec):
    """Bounds on the tool's straight moves, and the load at which the guard stops the arm."""

    speed: Speed = 0.5
    acceleration: Acceleration = 2.0
    turn_speed: TurnSpeed = math.pi / 2
    turn_acceleration: TurnAcceleration = 2 * math.pi
    force: ForceLimit = 120.0
    torque: TorqueLimit = 15.0


class Robot(Spec):
    model: str
    base_link: str | None = None
    tip_link: str | None = None
    joint_limits: dict[str, JointLimits] = Field(default_factory=dict)
    base: PoseSpec = PoseSpec()
    home: tuple[JointPosition, ...]
    rate: Frequency = 500.0
    servo_lag: Duration | None = None
    arm: Device
    sensor: Sensor | None = None
    gripper: Gripper | None = None
    io: Device | None = None
    tool: Tool = Tool()
    limits: Limits = Limits()
    _arm_model: RobotModel = PrivateAttr()

    @model_validator(mode="after")
    def _load_model(self, info: ValidationInfo) -> Self:
        if getattr(self, "_arm_model", None) is None:
            try:
                model = load_model(
                    self.model, (info.context or {}).get("folder", Path()), self.base_link, self.tip_link
                )
            except InputError as error:
                raise ValueError(str(error)) from None
            joints = {joint.name: joint for joint in model.joints}
            for name, limits in self.joint_limits.items():
                if name not in joints:
                    raise ValueError(f"in 'joint_limits', the model has no joint '{name}'; {suggest(name, joints)}")
                joints[name] = limits.applied_to(joints[name])
            self._arm_model = replace(model, joints=tuple(joints.values()))
        if not 50 <= self.rate <= 2000:
            raise ValueError("the control rate must be from 50 Hz to 2 kHz")
        self.joint_values(self.home, "home")
        return self

    @cached_property
    def arm_model(self) -> RobotModel:
        return self._arm_model

    @cached_property
    def flange_from_tool(self) -> Pose:
        return self.tool.tcp.pose if self.tool.tcp else self.arm_model.default_tool

    @property
    def home_q(self) -> Array:
        return np.array([joint.value for joint in self.home])

    @property
    def servo_lag_s(self) -> float:
        return self.servo_lag or self.arm_model.servo_lag_s

    def joint_values(self, written: tuple[JointQuantity, ...], key: str) -> Array:
        """Return joint values from a file, after checking their number, units and range."""
        joints = self._arm_model.joints
        if len(written) != len(joints):
            names = ", ".join(joint.name for joint in joints)
            raise ValueError(f"'{key}' has {len(written)} values; give one each for {names}")
        for joint, value in zip(joints, written, strict=True):
            if joint.sliding != value.sliding:
                raise ValueError(f"in '{key}', give {joint.name} as {'a length' if joint.sliding else 'an angle'}")
        q = np.array([value.value for value in written])
        if passed := self._arm_model.limit_passed(q):
            raise ValueError(f"in '{key}', {passed}")
        return q

    @property
    def notes(self) -> tuple[str, ...]:
        """What had to be assumed, for the user to know."""
        guessed = f"the tool has no shapes; a capsule of {_TOOL_RADIUS_M * 1e3:g} mm radius stands in"
        return (*self.arm_model.notes, *([guessed] if self._tool_stand_in() else []))

    def _tool_stand_in(self) -> Shape | None:
        """A capsule from the flange to the tool point, or to where the fingers begin."""
        tip_m = self.flange_from_tool.position_m
        end_m = norm(tip_m) - _TOOL_RADIUS_M - (2 * _FINGER_HALF_SIZE_M[2] if self.gripper else 0.0)
        if self.tool.shapes or end_m < _TOOL_RADIUS_M:
            return None
        direction = tip_m / norm(tip_m)
        return Shape.capsule(direction * _TOOL_RADIUS_M, direction * end_m, _TOOL_RADIUS_M)

    @property
    def tool_shapes(self) -> list[Shape]:
        """The tool's solids in the flange's frame, with the fingers wide open."""
        shapes = [spec.shape for spec in self.tool.shapes]
        if stand_in := self._tool_stand_in():
            shapes.append(stand_in)
        if self.gripper:
            _, half_thickness_m, half_length_m = _FINGER_HALF_SIZE_M
            for side in (-1, 1):
                y_m = side * (self.gripper.opening / 2 + half_thickness_m)
                tool_from_finger = Pose.at(0, y_m, FINGER_OVERHANG_M - half_length_m)
                shapes.append(Shape("box", _FINGER_HALF_SIZE_M, self.flange_from_tool @ tool_from_finger))
        return shapes


class Hole(PoseSpec):
    """A blind hole. Its frame is at the centre of the mouth, with z pointing out of it."""

    diameter: Size
    depth: Size
    chamfer: Annotated[Length, NotNegative] = 0.0


class Grasp(PoseSpec):
    """Where the tool point goes on a part. Unturned, the tool comes from above and closes along y."""

    @property
    def part_from_tool(self) -> Pose:
        return self.pose @ Pose.turned(X_AXIS, math.pi)


class Solid(PoseSpec):
    """A box or an upright cylinder. Holes are drilled square into the faces of a box."""

    box: tuple[Size, Size, Size] | None = None
    cylinder: Cylinder | None = None
    holes: dict[Name, Hole] = Field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        raise NotImplementedError

    @model_validator(mode="after")
    def _holes_fit(self) -> Self:
        self.only_one(("box", "cylinder"))
        if self.holes and self.box is None:
            raise ValueError("only a box can have holes")
        for name, hole in self.holes.items():
            box_from_hole = self.shape.pose.inverse() @ hole.pose
            outward, half_m = box_from_hole.rotation[:, 2], np.array(self.shape.size_m)
            across = np.abs(outward) < 0.5
            if np.abs(outward).max() < 1 - 1e-9:
                raise ValueError(f"hole {name} is not square to a face; turn it by multiples of 90 deg")
            if abs(box_from_hole.position_m @ outward - half_m @ np.abs(outward)) > 1e-6:
                raise ValueError(f"hole {name} does not start on a face; put its position on the surface")
            if hole.depth >= 2 * half_m @ np.abs(outward) or hole.chamfer >= hole.depth:
                raise ValueError(f"hole {name} must be deeper than its chamfer and shallower than the box")
            if (np.abs(box_from_hole.position_m) + hole_block_m(hole) > half_m)[across].any():
                raise ValueError(f"hole {name} is too near an edge; leave 1 mm beside its chamfer")
            for other_name, other in self.holes.items():
                apart_m = np.abs(np.subtract(hole.position, other.position)).max()
                if other_name < name and apart_m < hole_block_m(hole) + hole_block_m(other):
                    raise ValueError(f"holes {other_name} and {name} are too close; move them apart")
        return self


def hole_block_m(hole: Hole) -> float:
    """Half the side of the square of material that a hole needs for itself."""
    return (hole.diameter / 2 + hole.chamfer) * 1.02 + 0.0005


class Clamp(Spec):
    """Holds the part on a fixture while a robot's digital output is on."""

    robot: RobotName
    output: Annotated[Count, Field(lt=OUTPUT_COUNT)]


class Fixture(Solid):
    """Something to put a part on. Its frame is the centre of its top face."""

    clamp: Clamp | None = None

    @property
    def shape(self) -> Shape:
        solid = box_or_cylinder(self.box, self.cylinder)
        return solid.placed(Pose.at(z_m=-solid.size_m[-1]))


class Part(Solid):
    """Something to move. Its frame is the centre of its bottom face, and is given from where it is `at`.

    A part that starts at a robot is in its gripper, held by its first grasp.
    """

    at: Annotated[str, refers_to("fixture", "robot")]
    also_held_by: tuple[RobotName, ...] = ()
    mass: Mass
    grasps: dict[Name, Grasp] = Field(min_length=1)

    @property
    def shape(self) -> Shape:
        solid = box_or_cylinder(self.box, self.cylinder)
        return solid.placed(Pose.at(z_m=solid.size_m[-1]))

    def at_from_part(self, cell: "Cell") -> Pose:
        held = next(iter(self.grasps.values())).part_from_tool.inverse() if self.at in cell.robots else Pose()
        return held @ self.pose


class Zone(PoseSpec):
    """A box of space, centred on its pose, that only one step at a time may reach into."""

    box: tuple[Size, Size, Size]

    @property
    def shape(self) -> Shape:
        return box_or_cylinder(self.box, None).placed(self.pose)


class Cell(Spec):
    format: Format
    name: Name
    robots: dict[Name, Robot] = Field(min_length=1)
    fixtures: dict[Name, Fixture] = Field(default_factory=dict)
    parts: dict[Name, Part] = Field(default_factory=dict)
    poses: dict[Name, PoseSpec] = Field(default_factory=dict)
    obstacles: dict[Name, ShapeSpec] = Field(default_factory=dict)
    zones: dict[Name, Zone] = Field(default_factory=dict)
    clearance: Size = 0.01

    @cached_property
    def holes(self) -> dict[str, tuple[str, Hole]]:
        """Each hole by name, with the name of the fixture or part that it is in."""
        owners: dict[str, Solid] = {**self.fixtures, **self.parts}
        return {name: (owner, hole) for owner in owners for name, hole in owners[owner].holes.items()}

    def pose_of(self, target: str | PoseSpec) -> Pose:
        """Return a pose that a job gives by name or writes out."""
        return (self.poses[target] if isinstance(target, str) else target).pose

    @property
    def names(self) -> dict[str, list[str]]:
        """What a job may refer to, by kind."""
        return {
            "robot": list(self.robots),
            "fixture": list(self.fixtures),
            "part": list(self.parts),
            "hole": list(self.holes),
            "zone": list(self.zones),
            "pose": [*self.poses, "home"],
        }
