"""The compliant wrist's six potentiometers, read by any microcontroller. docs/hardware.md gives the line."""

import re
from typing import ClassVar

import numpy as np

from drivers.devices import Capability, WrenchReading
from drivers.driver import Driver
from drivers.hardware.lines import SerialLine
from drivers.hardware.modbus import crc16
from drivers.wrist import wrench_from_counts
from tasks.loading.devices import Baud
from tasks.loading.fields import Spec
from tasks.robots.wrist import Wrist

_LINE = re.compile(rb"\$(W(?:,\d{1,5}){6})\*([0-9A-Fa-f]{4})$")


def counts_in(line: bytes) -> list[int] | None:
    match = _LINE.search(line)
    return list(map(int, match[1].split(b",")[1:])) if match and crc16(match[1]) == int(match[2], 16) else None


class Potentiometers(Driver):
    slots: ClassVar = {"sensor": Capability.FORCE_SENSING}
    _line: SerialLine | None = None

    class Options(Spec):
        baud: Baud = 230400

    def connect(self) -> None:
        line = self._line = SerialLine(self.address, self.options.baud)
        self._wrist = (self.robot and self.robot.wrist) or Wrist()
        self.await_reading(lambda: line.why_nothing("a compliant wrist"))

    def poll(self) -> None:
        assert self._line
        if counts := next(filter(None, map(counts_in, reversed(self._line.lines()))), None):
            self._counts = counts
            self.wrench = WrenchReading(wrench_from_counts(self._wrist, np.array(counts, dtype=float)), self.heard())

    def sample(self) -> list[float]:
        """The counts follow the wrench, since they are what a calibration needs."""
        return [*super().sample(), *self._counts]

    def close(self) -> None:
        if self._line:
            self._line.close()
