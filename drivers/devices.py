"""What an agent may ask of its devices. Every driver, simulated or real, fits these.

Reads return the newest sample at once, with the cell time at which it was taken; they never wait.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Protocol

import numpy as np

from tasks.core.errors import DeviceFault
from tasks.core.poses import Array, Pose

SATURATED = np.full(6, 1e12)  # What a driver gives for a load that is too large to know.


class Capability(StrEnum):
    """Something that a skill may need of a robot. The values are worded to stand in a message to the user."""

    STREAMED_POSITIONS = "streamed positions"
    POINT_TO_POINT = "point-to-point moves"
    TORQUE = "torque control"
    FORCE_SENSING = "a force sensor on its wrist"
    GRIPPING = "a gripper"
    DIGITAL_IO = "digital outputs"


class JointReading(NamedTuple):
    """An arm's joint values, in radians or metres."""

    q: Array
    time_s: float


class WrenchReading(NamedTuple):
    """What the tool, or the fixture, puts on the sensor, weight and bias included, in the sensor's frame."""

    wrench: Array
    time_s: float


class GripperReading(NamedTuple):
    """The state of a gripper's fingers."""

    width_m: float
    moving: bool  # True from the moment of an order until the fingers have come to rest.
    holding: bool  # They have closed on something.


class Arm(Protocol):
    """An arm's controller. It starts stopped, and moves only once it is enabled."""

    def read(self) -> JointReading: ...

    def protective_stop(self) -> bool:
        """Return whether the arm's own safety system has stopped it. No driver ever clears that."""

    def ready(self) -> bool:
        """Return whether it follows `write` yet. A controller may take a while after `enable`."""

    def enable(self) -> None:
        """Start to follow `write`, from the measured position."""

    def write(self, q: Array) -> None:
        """Give this tick's target. A point-to-point arm sets off for it at its own pace."""

    def write_torques(self, torques_nm: Array) -> None:
        """Give this tick's torques, beyond those that carry the arm's weight. `enable` goes back to positions."""

    def pace(self, fraction: float) -> None:
        """Have a point-to-point arm make its next moves at this much of its full speed."""

    def stop(self) -> None:
        """Stay where the arm is, and ignore `write` until enabled again."""


class ForceSensor(Protocol):
    """A six-axis force and torque sensor."""

    def read(self) -> WrenchReading: ...


class Gripper(Protocol):
    """A gripper that either opens fully or closes until it meets something."""

    def read(self) -> GripperReading: ...

    def write(self, closed: bool) -> None: ...


class DigitalIO(Protocol):
    """A robot's digital signals. `read` takes the number of an input, and `write` that of an output."""

    def read(self, channel: int) -> bool: ...

    def write(self, channel: int, on: bool) -> None: ...


class Detection(NamedTuple):
    """The pose in the world at which a feeder has seen a part. It does not say which part that is."""

    time_s: float
    pose: Pose


class FeederReading(NamedTuple):
    """The latest few of what a feeder's sensors have reported, each with the time that it is about."""

    time_s: float
    trips_s: list[float]  # When a part's centre was at the presence sensor.
    detections: list[Detection]


class PartFeeder(Protocol):
    """A conveyor or a tray, with the sensors that find the parts on it."""

    def read(self) -> FeederReading: ...

    def poll(self) -> None:
        """Serve the wires. This must be called every few milliseconds."""

    def present(self, part: str) -> bool:
        """Let a part onto the belt, or photograph the tray. Return False if the magazine has no such part."""


class Clock(Protocol):
    """Paces an agent's control loop. It is the one place where cell time and wall time meet.

    `inbox` is a file descriptor that becomes readable when the loop has an instruction waiting.
    """

    patience_wall_s: float  # An agent on this clock that is silent for so long is to be taken for lost.

    def tick(self) -> float:
        """Wait one control period, and return the cell time."""

    def idle(self, inbox: int) -> float:
        """Like `tick`, with nothing to control. May wait longer, but not once `inbox` has something."""

    def pause_for(self, inbox: int, wall_s: float) -> bool:
        """Wait for `inbox` without letting cell time pass, if this clock can. Return whether it came."""


@dataclass(frozen=True)
class Devices:
    """One robot's devices, as its control loop uses them. A slot that the cell file leaves empty is None."""

    arm: Arm
    sensor: ForceSensor | None
    gripper: Gripper | None
    io: DigitalIO | None
    shared_clock: bool  # Whether every robot of the cell reads the very same clock.
    # Called once a tick, to serve the wires. A fault that it returns stands until the devices are connected anew.
    poll: Callable[[], DeviceFault | None] = lambda: None


@dataclass(frozen=True)
class Connection:
    """A robot's devices, connected but not enabled, and the clock that they keep."""

    devices: Devices
    clock: Clock
    close: Callable[[], None]
