"""What a driver for a real device is. Packages name theirs in the entry point group `cellwright.drivers`."""

import math
import time
from collections.abc import Callable
from typing import Any, ClassVar

from drivers.devices import Capability, GripperReading, JointReading, WrenchReading
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array
from tasks.loading.fields import Spec
from tasks.robots.robot import Robot

CONNECT_WALL_S = 2.0
LOST_AFTER_S = 1.0  # Of silence. The guard has stopped the arm long before; after this the link is made anew.


class Driver:
    """One link to one device, which may fill several of a robot's slots.

    `connect` may wait, for a bounded time, and moves nothing. Nothing else ever waits. `poll` is called on every
    tick, and keeps the newest of what has come in `joints`, `wrench`, `grip` or `inputs`.
    """

    slots: ClassVar[dict[str, Capability | None]]  # Of "arm", "sensor", "gripper", "io" and "feeder".
    Options: ClassVar[type[Spec]] = Spec

    joints: JointReading
    wrench: WrenchReading
    grip: GripperReading
    inputs: int  # One bit for each.
    protective_stop = False
    ready = True  # An arm that has been enabled, but does not follow yet, clears this.

    def __init__(self, address: str, options: Any, robot: Robot | None, now: Callable[[], float]) -> None:
        """`now` gives cell time. There is no `robot` when the device is only being probed."""
        self.address = address
        self.options = options
        self.robot = robot
        self.now = now
        self.heard_s = -math.inf
        self.readings = 0

    def check(self) -> None:
        """Raise ValueError if the address or the robot cannot work. Touch no device: a cell file is being read."""

    def connect(self) -> None:
        """Return with a first reading."""
        raise NotImplementedError

    def poll(self) -> None:
        raise NotImplementedError

    def close(self) -> None:
        """Leave the device stopped. This must cope with a `connect` that failed half-way."""

    def enable(self) -> None:
        """Have the arm start to follow `move_to`, from the measured position."""

    def move_to(self, q: Array) -> None:
        raise NotImplementedError

    def pace(self, fraction: float) -> None:
        """Have a point-to-point arm make its next moves at this much of its model's speed."""

    def stop(self) -> None:
        """Have the arm hold, and ignore `move_to` until it is enabled again."""

    def set_gripper(self, closed: bool) -> None:
        raise NotImplementedError

    def set_output(self, channel: int, on: bool) -> None:
        raise NotImplementedError

    def sample(self) -> list[float]:
        """What `cellwright probe` shows: joint values, then a wrench; or a gripper's width; or the inputs."""
        values = [
            *(self.joints.q if "arm" in self.slots else ()),
            *(self.wrench.wrench if "sensor" in self.slots else ()),
        ]
        if not values and "gripper" in self.slots:
            values = [self.grip.width_m, self.grip.moving, self.grip.holding]
        return [float(each) for each in values or [self.inputs >> channel & 1 for channel in range(16)]]

    def heard(self) -> float:
        """Count a good reading, and return the time to stamp it with."""
        self.heard_s, self.readings = self.now(), self.readings + 1
        return self.heard_s

    def await_reading(self, why_not: Callable[[], str]) -> None:
        """For `connect`: poll until a reading comes."""
        deadline_wall_s = time.monotonic() + CONNECT_WALL_S
        before = self.readings
        while self.readings == before:
            if time.monotonic() > deadline_wall_s:
                raise DeviceFault(why_not())
            time.sleep(0.001)
            self.poll()
