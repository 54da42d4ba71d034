"""A robot as the cell file states it: its model, its devices and its tool."""

import math
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from tasks.core.errors import InputError, ValueErrorAt, suggest
from tasks.core.poses import Array, Pose
from tasks.core.shapes import Shape
from tasks.core.units import (
    Acceleration,
    Duration,
    ForceLimit,
    Frequency,
    JointPosition,
    JointQuantity,
    Mass,
    Speed,
    TorqueLimit,
    TurnAcceleration,
    TurnSpeed,
)
from tasks.loading.devices import Device
from tasks.loading.fields import Name, PoseSpec, Spec
from tasks.loading.plugins import driver_class
from tasks.robots.allowed_collisions import named_pair, srdf_pairs
from tasks.robots.catalog import load_model
from tasks.robots.devices import ArmDevice, Gripper, Sensor
from tasks.robots.joint_limits import JointLimits
from tasks.robots.model import RobotModel
from tasks.robots.tool import STAND_IN_RADIUS_M, Tool, finger_shapes, stand_in_shape
from tasks.robots.wrist import Wrist

_ROUNDED_LIMIT = 1e-4  # In radians or metres.
_FIRST_RUN_SPEED = 0.25  # The speed factor of a real arm, until its owner gives one.


def _as_text(value: object) -> object:
    """Xacro's arguments are text, so `true` and `0.15` may be written without quotes."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


_Argument = Annotated[
    str,
    Field(max_length=4096, pattern=r"^[^\x00]*$"),
    BeforeValidator(_as_text, json_schema_input_type=str | float | bool),
]


def _require_pairs(written: object) -> object:
    if isinstance(written, list) and any(isinstance(entry, str) for entry in written):
        raise ValueError("give a list of pairs, such as [[link_4, link_6]]")
    return written


class Limits(Spec):
    """Bounds on the tool's straight moves, and the load at which the guard stops the arm."""

    speed: Speed = 0.5
    acceleration: Acceleration = 2.0
    turn_speed: TurnSpeed = math.pi / 2
    turn_acceleration: TurnAcceleration = 2 * math.pi
    force: ForceLimit = 120.0
    torque: TorqueLimit = 15.0


class Robot(Spec):
    """One robot of a cell. docs/cell.md explains each key."""

    model: str
    base_link: str | None = None
    tip_link: str | None = None
    xacro_args: dict[Name, _Argument] = Field(default_factory=dict, max_length=100)
    payload: Mass | None = None  # The rated one, in place of the model's.
    allowed_collisions: Annotated[tuple[tuple[str, str], ...], BeforeValidator(_require_pairs)] = Field(
        (), max_length=1000
    )
    srdf: str | None = None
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
    def _load_and_check(self, info: ValidationInfo) -> Self:
        if getattr(self, "_arm_model", None) is None:
            self._arm_model = self._load_model((info.context or {}).get("folder", Path()))
        self._require_drivers()
        if not 50 <= self.rate <= 2000:
            raise ValueErrorAt(("rate",), "the control rate must be from 50 Hz to 2 kHz")
        self.joint_values(self.home, "home")
        return self

    def _load_model(self, folder: Path) -> RobotModel:
        """Return the arm's model, with this robot's own joint limits, speed factor and allowed collisions."""
        try:
            model = load_model(self.model, folder, self.base_link, self.tip_link, self.xacro_args)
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
            replace(joint, max_speed=factor * joint.max_speed, max_acceleration=factor * joint.max_acceleration)
            for joint in joints.values()
        )
        return replace(model, joints=tuple(slowed), allowed_collisions=self._allowed_bodies(model, folder))

    def _allowed_bodies(self, model: RobotModel, folder: Path) -> tuple[tuple[int, int], ...]:
        try:
            pairs = srdf_pairs(model, folder / self.srdf) if self.srdf else set()
        except InputError as error:
            raise ValueErrorAt(("srdf",), str(error)) from None
        for names in self.allowed_collisions:
            try:
                pairs.add(named_pair(model, names))
            except InputError as error:
                raise ValueErrorAt(("allowed_collisions",), str(error)) from None
        return tuple(sorted((first, second) for first, second in pairs if first != second))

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
        if self.on_hardware:
            self._require_usable_links()

    def _require_usable_links(self) -> None:
        """Let each hardware driver check its settings, without connecting."""
        for slot, device in self.links.items():
            driver = driver_class(device.driver)
            driver(device.address, driver.Options.model_validate(device.options), self, float).check()
            first_user = next(key for key, other in self.links.items() if other.address == device.address)
            if first_user != slot and device.on_a_port:
                message = f"its {first_user} and its {slot} are both on {device.address}; give each its own port"
                raise ValueErrorAt((slot,), message)
        if self.sensor and (self.sensor.driver == "compliant-wrist") != bool(self.wrist):
            raise ValueError("the driver 'compliant-wrist' and 'wrist: {}' go together; give both, or neither")

    @cached_property
    def devices(self) -> dict[str, Device]:
        """The devices that it has, by slot."""
        slots = {"arm": self.arm, "sensor": self.sensor, "gripper": self.gripper, "io": self.io}
        return {slot: device for slot, device in slots.items() if device}

    def link_of(self, slot: str) -> str:
        """Return the slot whose link this one uses: its own, or an earlier one with the same driver."""
        own = self.devices[slot]
        return next(
            key
            for key, each in self.devices.items()
            if each.driver == own.driver and own.address in (None, each.address)
        )

    @property
    def links(self) -> dict[str, Device]:
        """The devices that open a link of their own, by slot."""
        return {slot: device for slot, device in self.devices.items() if self.link_of(slot) == slot}

    @property
    def on_hardware(self) -> bool:
        return self.arm.on_hardware

    @property
    def speed_factor(self) -> float:
        """The factor on the joints' speeds and accelerations, and on the tool's."""
        return self.arm.speed_factor or (_FIRST_RUN_SPEED if self.on_hardware else 1.0)

    @cached_property
    def tool_limits(self) -> Limits:
        """`limits`, scaled by the speed factor."""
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
        """Its force sensor, unless that stands under a fixture."""
        return self.sensor if self.sensor and not self.sensor.under else None

    @property
    def wrist(self) -> Wrist | None:
        """Its compliant wrist, if its force sensor is one."""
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
        return self._within_rounding(np.array([joint.value for joint in self.home]))

    @property
    def rated_payload_kg(self) -> float | None:
        """The most that the arm may carry, its tool included. A URDF does not say."""
        return self.payload or self.arm_model.rated_payload_kg

    @property
    def servo_lag_s(self) -> float:
        """The time by which the joints trail their commands."""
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
        q = self._within_rounding(np.array([value.value for value in written]))
        if passed := self._arm_model.limit_passed(q):
            raise ValueErrorAt((key,), f"in '{key}', {passed}")
        return q

    def _within_rounding(self, q: Array) -> Array:
        """Put values that pass a limit only by its rounding, as 180° passes 3.1415, at that limit."""
        clipped = np.clip(q, self.arm_model.lower, self.arm_model.upper)
        return np.where(np.abs(clipped - q) < _ROUNDED_LIMIT, clipped, q)

    def written_joints(self, q: tuple[float, ...]) -> list[str]:
        """Return joint values as a job file would give them, with their units."""
        return [
            f"{value!r} {'m' if joint.sliding else 'rad'}"
            for joint, value in zip(self.arm_model.joints, q, strict=True)
        ]

    @property
    def notes(self) -> tuple[str, ...]:
        """What had to be assumed, for the user to know."""
        notes = list(self.arm_model.notes)
        if self._tool_stand_in():
            notes.append(f"the tool has no shapes; a capsule of {STAND_IN_RADIUS_M * 1e3:g} mm radius stands in")
        if self.on_hardware and self.arm.speed_factor is None:
            notes.append(
                f"it runs at {_FIRST_RUN_SPEED:.0%} of its speed; once it has run well, give its arm 'speed_factor: 1'"
            )
        return tuple(notes)

    def _tool_stand_in(self) -> Shape | None:
        return None if self.tool.shapes else stand_in_shape(self.flange_from_tool, has_fingers=bool(self.gripper))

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
        """Return its fingers, if it has any, with their pads at these places on the tool's y axis."""
        return finger_shapes(self.flange_from_tool, low_m, high_m) if self.gripper else []
