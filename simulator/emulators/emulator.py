"""What every emulator has in common."""

import math
from abc import ABC, abstractmethod
from typing import Any

from drivers.devices import Devices
from drivers.sim.devices import devices_on
from drivers.sim.wire import JOINTS, WRENCH, WRENCH_TIME, Port
from tasks.core.poses import Array
from tasks.robots.robot import Robot

_STALE_S = 0.02  # A simulated sensor whose last sample is older than this has been made silent.


class Emulator(ABC):
    """A device at the far end of a wire."""

    where: dict[str, Any]  # The address and options with which a driver finds it.
    plugged = True

    @abstractmethod
    def serve(self, now_s: float) -> None:
        """Take what has come, and send what is due. It is still called once unplugged, as watchdogs go on."""

    @abstractmethod
    def close(self) -> None:
        """Close its ports and sockets."""

    def unplug(self) -> None:
        """Pull its cable."""
        self.plugged = False


class RobotDeviceEmulator(Emulator):
    """One of a robot's devices. It works the robot's port, just as that robot's simulated drivers would."""

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        self.robot = robot
        self.port = port
        self.options = options
        self.devices: Devices = devices_on(port, robot)
        self._due_s = -math.inf

    def due(self, now_s: float, period_s: float) -> bool:
        """Return whether the next message of a stream is due, and if so count it as sent. A gap is not made up for."""
        if now_s < self._due_s - 1e-9:
            return False
        self._due_s = max(self._due_s + period_s, now_s + period_s / 2)
        return True

    def counts(self, now_s: float) -> Array | None:
        """Return the force sensor's raw reading, or None while a fault makes it silent or not a number."""
        counts = self.port.reading[WRENCH:JOINTS]
        fresh = now_s - self.port.reading[WRENCH_TIME] < _STALE_S
        return counts if fresh and math.isfinite(counts.sum()) else None
