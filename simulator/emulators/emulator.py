"""What every emulator has in common."""

import math
from typing import Any

from drivers.devices import Devices
from drivers.sim.devices import devices_on
from drivers.sim.wire import JOINTS, WRENCH, WRENCH_TIME, Port
from tasks.core.poses import Array
from tasks.robots.robot import Robot


class Emulator:
    """It works a simulated robot's port, just as that robot's own simulated drivers would."""

    where: dict[str, Any]  # The address and options with which a driver finds it.

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        self.robot = robot
        self.port = port
        self.options = options
        self.devices: Devices = devices_on(port, robot)
        self.plugged = True
        self._due_s = -math.inf

    def serve(self, now_s: float) -> None:
        """Take what has come, and send what is due. It is still called once unplugged, as watchdogs go on."""
        raise NotImplementedError

    def unplug(self) -> None:
        self.plugged = False

    def close(self) -> None:
        raise NotImplementedError

    def due(self, now_s: float, period_s: float) -> bool:
        if now_s < self._due_s - 1e-9:
            return False
        self._due_s = max(self._due_s + period_s, now_s + period_s / 2)
        return True

    def counts(self, now_s: float) -> Array | None:
        """Return the sensor's raw reading, or None while it is made to be silent or to give no numbers."""
        counts = self.port.reading[WRENCH:JOINTS]
        return counts if now_s - self.port.reading[WRENCH_TIME] < 0.02 and math.isfinite(counts.sum()) else None
