"""The base class of drivers for real devices. Packages name theirs in the entry point group `cellwright.drivers`."""

import math
import time
from collections.abc import Callable
from typing import Any, ClassVar

from drivers.devices import Capability, GripperReading, JointReading, WrenchReading
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array
from tasks.loading.fields import Spec
from tasks.robots.robot import Robot

CONNECT_WALL_S = 2.0  # How long each stage of connecting may take.
# A device that is silent for this long is connected anew. The guard will have stopped the arm long before.
LOST_AFTER_S = 1.0
_CHANNELS = 16


class Driver:
    """One link to one device, which may fill several of a robot's slots.

    `connect` may wait, for a bounded time, and moves nothing. Nothing else ever waits. `poll` is called on every
    tick, and keeps the newest of what has come in `joints`, `wrench`, `grip` or `inputs`.
    """

    # Which of "arm", "sensor", "gripper", "io" and "feeder" it can fill, and what a robot gains by each.
    slots: ClassVar[dict[str, Capability | None]]
    Options: ClassVar[type[Spec]] = Spec  # The further keys that it takes in a cell file.

    joints: JointReading
    wrench: WrenchReading
    grip: GripperReading
    inputs: int  # One bit for each.
    protective_stop = False  # Whether the arm's own safety system has stopped it.
    ready = True  # An arm that has been enabled, but does not follow yet, clears this.

    def __init__(self, address: str, options: Any, robot: Robot | None, now: Callable[[], float]) -> None:
        """`now` gives cell time. There is no `robot` when the device is only being probed."""
        self.address = address
        self.options = options
        self.robot = robot
        self.now = now
        self.heard_s = -math.inf  # When the last good reading came.
        self.readings = 0  # How many have come.

    def check(self) -> None:
        """Raise ValueError if the address or the robot cannot work. Touch no device: a cell file is being read."""

    def connect(self) -> None:
        """Open the link, and return once there is a first reading. Raise `DeviceFault` if that fails."""
        raise NotImplementedError

    def poll(self) -> None:
        """Take in what has come, and call `heard` for a good reading. Raise `DeviceFault` if the device has one."""
        raise NotImplementedError

    def close(self) -> None:
        """Leave the device stopped. This must cope with a `connect` that failed half-way."""

    def enable(self) -> None:
        """Have the arm start to follow `move_to`, from the measured position."""

    def move_to(self, q: Array) -> None:
        """Give the arm this tick's joint target."""
        raise NotImplementedError

    def pace(self, fraction: float) -> None:
        """Have a point-to-point arm make its next moves at this much of its model's speed."""

    def stop(self) -> None:
        """Have the arm stay where it is, and ignore `move_to` until it is enabled again."""

    def set_gripper(self, closed: bool) -> None:
        """Have the gripper start to close or to open."""
        raise NotImplementedError

    def set_output(self, channel: int, on: bool) -> None:
        """Switch one digital output."""
        raise NotImplementedError

    def sample(self) -> list[float]:
        """Return what `cellwright probe` shows: joint values and a wrench, else a gripper's state, else the inputs."""
        values: list[float] = []
        if "arm" in self.slots:
            values.extend(self.joints.q)
        if "sensor" in self.slots:
            values.extend(self.wrench.wrench)
        if not values and "gripper" in self.slots:
            values = [self.grip.width_m, self.grip.moving, self.grip.holding]
        if not values:
            values = [self.inputs >> channel & 1 for channel in range(_CHANNELS)]
        return [float(value) for value in values]

    def heard(self) -> float:
        """Count a good reading, and return the time to stamp it with."""
        self.heard_s = self.now()
        self.readings += 1
        return self.heard_s

    def await_reading(self, why_not: Callable[[], str]) -> None:
        """Poll until a reading comes, for use in `connect`. If none does, raise a fault with the text of `why_not`."""
        deadline_wall_s = time.monotonic() + CONNECT_WALL_S
        before = self.readings
        while self.readings == before:
            if time.monotonic() > deadline_wall_s:
                raise DeviceFault(why_not())
            time.sleep(0.001)
            self.poll()
