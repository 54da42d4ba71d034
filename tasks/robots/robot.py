"""A robot as the cell file states it: its model, its devices and its tool."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from tasks.core.errors import InputError, ValueErrorAt, suggest
from tasks.core.poses import Array, Pose, norm
from tasks.core.shapes import Box, Shape, capsule_between
from tasks.core.units import (
    Acceleration,
    Duration,
    ForceLimit,
    Frequency,
    JointPosition,
    JointQuantity,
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
from tasks.loading.fields import AnyCase, Device, FixtureName, Point, PoseSpec, Spec
from tasks.loading.plugins import driver_class
from tasks.loading.shape_specs import ShapeSpec
from tasks.robots.catalog import load_model
from tasks.robots.joint_limits import JointLimits
from tasks.robots.model import RobotModel
from tasks.robots.wrist import LOWER_FROM_UPPER, Wrist

_COMPONENTS = ("fx", "fy", "fz", "mx", "my", "mz")
_Component = Annotated[str, AnyCase]
_GRIP_DAMPING_S = 0.003  # Assumed: damping ÷ stiffness.
_FINGER_OVERHANG_M = 0.006  # How far the fingertips reach beyond the tool point.
_TOOL_RADIUS_M = 0.02
_FIRST_RUN_SPEED = 0.25
_FINGER_HALF_SIZE_M = (0.011, 0.005, 0.025)


class Wiring(Spec):
    """How a force sensor reports: which component is on each of its channels, and what one count is."""

    channels: tuple[_Component, _Component, _Component, _Component, _Component, _Component] = _COMPONENTS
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
    """A force sensor. `mount` is its frame as seen from the flange, or from the fixture that it is `under`."""

    mount: PoseSpec = PoseSpec()
    under: FixtureName | None = None
    rate: Frequency | None = None  # If it is slower than the control loop.
    noisy: Annotated[bool, Field(strict=True)] = True  # If so, readings that stop changing are frozen ones.
    # How its readings trail the force: a first-order filter, and a plain delay.
    cutoff: Frequency | None = None
    delay: Annotated[float, Unit("s", "ms"), NotNegative, Field(le=0.1)] = 0.0
    wrist: Wrist | None = None  # It is a compliant wrist, and `mount` is its lower plate.

    @property
    def frame(self) -> Pose:
        """Where it measures, seen from what it is mounted on."""
        return self.mount.pose @ LOWER_FROM_UPPER if self.wrist else self.mount.pose

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        for key in ("under", *Wiring.model_fields) if self.wrist else ():
            if getattr(self, key) != Sensor.model_fields[key].default:
                raise ValueError(f"a compliant wrist has no '{key}'; remove it")
        return self


class ArmDevice(Device):
    speed_factor: Annotated[float, Field(strict=True, ge=0.01, le=1)] | None = None


class Gripper(Device):
    """Two fingers that close along the tool's y axis."""

    opening: Size = 0.085
    speed: Speed = 0.15  # At which the gap between them changes.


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
    arm: ArmDevice
    sensor: Sensor | None = None
    gripper: Gripper | None = None
    io: Device | None = None
    tool: Tool = Tool()
    limits: Limits = Limits()
    _arm_model: RobotModel = PrivateAttr()
    _world_from_sensor: Pose | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _load_model(self, info: ValidationInfo) -> Self:
        if getattr(self, "_arm_model", None) is None:
            try:
                model = load_model(
                    self.model, (info.context or {}).get("folder", Path()), self.base_link, self.tip_link
                )
            except InputError as error:
                raise ValueErrorAt(("model",), str(error)) from None
            joints = {joint.name: joint for joint in model.joints}
            for name, limits in self.joint_limits.items():
                if name not in joints:
                    message = f"in 'joint_limits', the model has no joint '{name}'; {suggest(name, joints)}"
                    raise ValueErrorAt(("joint_limits", name), message)
                joints[name] = limits.applied_to(joints[name])
            factor = self.speed_factor
            slowed = (
                replace(j, max_speed=factor * j.max_speed, max_acceleration=factor * j.max_acceleration)
                for j in joints.values()
            )
            self._arm_model = replace(model, joints=tuple(slowed))
        self._require_drivers()
        if not 50 <= self.rate <= 2000:
            raise ValueErrorAt(("rate",), "the control rate must be from 50 Hz to 2 kHz")
        self.joint_values(self.home, "home")
        return self

    def _require_drivers(self) -> None:
        for slot, device in self.devices.items():
            device.require_slot(slot)
            if device.driver == "external" or device.on_hardware != self.on_hardware:
                raise ValueErrorAt(
                    (slot,), f"its {slot} has the driver '{device.driver}'; use 'sim' for all its devices, or for none"
                )
            if device.on_hardware and self.devices[self.link_of(slot)].address is None:
                raise ValueErrorAt((slot,), f"its {slot} has no 'address'; add that")
            if device.options and self.link_of(slot) != slot:
                message = f"its {slot} shares the link of its {self.link_of(slot)}; put the 'options' there"
                raise ValueErrorAt((slot,), message)
        for slot, device in self.links.items() if self.on_hardware else ():
            kind = driver_class(device.driver)
            kind(device.address, kind.Options.model_validate(device.options), self, float).check()
            first = next(key for key, each in self.links.items() if each.address == device.address)
            if first != slot and device.on_a_port:
                message = f"its {first} and its {slot} are both on {device.address}; give each its own port"
                raise ValueErrorAt((slot,), message)
        if self.sensor and self.on_hardware and (self.sensor.driver == "compliant-wrist") != bool(self.wrist):
            raise ValueError("the driver 'compliant-wrist' and 'wrist: {}' go together; give both, or neither")

    @cached_property
    def devices(self) -> dict[str, Device]:
        slots = {"arm": self.arm, "sensor": self.sensor, "gripper": self.gripper, "io": self.io}
        return {slot: device for slot, device in slots.items() if device}

    def link_of(self, slot: str) -> str:
        """Return the first slot on the same link."""
        own = self.devices[slot]
        return next(
            key
            for key, each in self.devices.items()
            if each.driver == own.driver and own.address in (None, each.address)
        )

    @property
    def links(self) -> dict[str, Device]:
        return {slot: device for slot, device in self.devices.items() if self.link_of(slot) == slot}

    @property
    def on_hardware(self) -> bool:
        return self.arm.on_hardware

    @property
    def speed_factor(self) -> float:
        """It scales the joints' speeds and accelerations, and the tool's."""
        return self.arm.speed_factor or (_FIRST_RUN_SPEED if self.on_hardware else 1.0)

    @cached_property
    def tool_limits(self) -> Limits:
        keys = ("speed", "acceleration", "turn_speed", "turn_acceleration")
        return self.limits.model_copy(update={key: getattr(self.limits, key) * self.speed_factor for key in keys})

    @cached_property
    def arm_model(self) -> RobotModel:
        return self._arm_model

    @cached_property
    def flange_from_tool(self) -> Pose:
        return self.tool.tcp.pose if self.tool.tcp else self.arm_model.default_tool

    @property
    def wrist_sensor(self) -> Sensor | None:
        return self.sensor if self.sensor and not self.sensor.under else None

    @property
    def wrist(self) -> Wrist | None:
        return self.sensor.wrist if self.sensor else None

    @property
    def tool_from_sensor(self) -> Pose:
        return self.flange_from_tool.inverse() @ (self.sensor.frame if self.sensor else Pose())

    @property
    def world_from_sensor(self) -> Pose | None:
        """Where a sensor under a fixture stands."""
        return self._world_from_sensor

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
            raise ValueErrorAt((key,), f"'{key}' has {len(written)} values; give one each for {names}")
        for joint, value in zip(joints, written, strict=True):
            if joint.sliding != value.sliding:
                kind = "a length" if joint.sliding else "an angle"
                raise ValueErrorAt((key,), f"in '{key}', give {joint.name} as {kind}")
        q = np.array([value.value for value in written])
        if passed := self._arm_model.limit_passed(q):
            raise ValueErrorAt((key,), f"in '{key}', {passed}")
        return q

    def written_joints(self, q: tuple[float, ...]) -> list[str]:
        return [
            f"{value!r} {'m' if joint.sliding else 'rad'}"
            for joint, value in zip(self.arm_model.joints, q, strict=True)
        ]

    @property
    def notes(self) -> tuple[str, ...]:
        """What had to be assumed, for the user to know."""
        guessed = f"the tool has no shapes; a capsule of {_TOOL_RADIUS_M * 1e3:g} mm radius stands in"
        slowed = f"it runs at {_FIRST_RUN_SPEED:.0%} of its speed; once it has run well, give its arm 'speed_factor: 1'"
        notes = {guessed: self._tool_stand_in(), slowed: self.on_hardware and self.arm.speed_factor is None}
        return (*self.arm_model.notes, *(note for note, applies in notes.items() if applies))

    def _tool_stand_in(self) -> Shape | None:
        """A capsule from the flange to the tool point, or to where the fingers begin."""
        tip_m = self.flange_from_tool.position_m
        end_m = norm(tip_m) - _TOOL_RADIUS_M - (2 * _FINGER_HALF_SIZE_M[2] if self.gripper else 0.0)
        if self.tool.shapes or end_m < _TOOL_RADIUS_M:
            return None
        direction = tip_m / norm(tip_m)
        return capsule_between(direction * _TOOL_RADIUS_M, direction * end_m, _TOOL_RADIUS_M)

    @property
    def tool_shapes(self) -> list[Shape]:
        """The tool's solids in the flange's frame, with the fingers wide open."""
        shapes = [spec.shape for spec in self.tool.shapes]
        if stand_in := self._tool_stand_in():
            shapes.append(stand_in)
        if self.gripper:
            shapes += self.fingers_at(-self.gripper.opening / 2, self.gripper.opening / 2)
        return shapes

    def fingers_at(self, low_m: float, high_m: float) -> list[Shape]:
        """The two fingers in the flange's frame, with their pads at these places on the tool's y axis."""
        _, half_thickness_m, half_length_m = _FINGER_HALF_SIZE_M
        z_m = _FINGER_OVERHANG_M - half_length_m
        return [
            Box(_FINGER_HALF_SIZE_M, pose=self.flange_from_tool @ Pose.at(0, y_m, z_m))
            for y_m in (low_m - half_thickness_m, high_m + half_thickness_m)
            if self.gripper
        ]
