"""The compliant wrist's six potentiometers, read by any microcontroller. docs/hardware.md gives the format."""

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
    """Return the six counts at the end of a line, or None if its form or its checksum is wrong."""
    match = _LINE.search(line)
    if match is None:
        return None
    body, checksum = match.groups()
    if crc16(body) != int(checksum, 16):
        return None
    return [int(count) for count in body.removeprefix(b"W,").split(b",")]


class Potentiometers(Driver):
    """Makes a force sensor of the wrist: its deflection times its stiffness is the wrench."""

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
        for line in reversed(self._line.lines()):  # Only the newest good one matters.
            if counts := counts_in(line):
                self._counts = counts
                wrench = wrench_from_counts(self._wrist, np.array(counts, dtype=float))
                self.wrench = WrenchReading(wrench, self.heard())
                return

    def sample(self) -> list[float]:
        """Return the wrench and then the counts, which a calibration needs."""
        return [*super().sample(), *self._counts]

    def close(self) -> None:
        if self._line:
            self._line.close()
