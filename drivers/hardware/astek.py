"""The Astek FS6-120A force sensor. The layout of its records is assumed: a line of six numbers."""

import contextlib
import re
from typing import ClassVar, Literal

import numpy as np

from drivers.devices import SATURATED, Capability, WrenchReading
from drivers.driver import Driver
from drivers.hardware.lines import SerialLine
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array
from tasks.loading.fields import Spec

BAUDS = (38400, 19200, 9600, 4800, 2400, 1200, 600, 300)
PASSBANDS_HZ = (240, 120, 60, 30, 15)
FULL_SCALE = np.repeat([200.0, 4.0], 3)
# Each command, with the range of each of its arguments.
COMMANDS: dict[str, tuple[range, ...]] = {
    "EO": (range(1, 5), range(10)),
    "CF": (range(1, 4), range(501)),
    "CL": (range(1, 7), range(32768)),
    "CP": (range(1, 6),),
    "CT": (range(4096),),
    "CR": (range(1, 9),),
    **dict.fromkeys(("IO", "RB", "DF", "RF", "DL", "RL", "IL", "DP", "DT", "RT", "IT", "DR"), ()),
}
_NUMBER = rb"[+-]?(?:\d+\.?\d*|\.\d+)"
_RECORD = re.compile(rb"\??\s*" + rb"[\s,]+".join([b"(" + _NUMBER + b")"] * 6) + rb"\s*")


def command(name: str, *arguments: int) -> bytes:
    ranges = COMMANDS[name]
    if len(arguments) != len(ranges) or not all(
        each in allowed for each, allowed in zip(arguments, ranges, strict=True)
    ):
        raise ValueError(f"{name} takes {' and '.join(f'{each[0]} to {each[-1]}' for each in ranges) or 'nothing'}")
    return " ".join((name, *map(str, arguments))).encode() + b"\r\n"


def record_in(line: bytes) -> Array | None:
    match = _RECORD.fullmatch(line)
    return np.array(list(map(float, match.groups()))) if match else None


class Astek(Driver):
    slots: ClassVar = {"sensor": Capability.FORCE_SENSING}
    _line: SerialLine | None = None

    class Options(Spec):
        baud: Literal[38400, 19200, 9600, 4800, 2400, 1200, 600, 300] = 1200  # As it powers up.
        passband: Literal[240, 120, 60, 30, 15] = 120

    def connect(self) -> None:
        line = self._line = SerialLine(self.address, BAUDS[0])
        # An agent before this one may have raised the rate already.
        if not self._answers(line):
            line.set_baud(self.options.baud)
            if not self._answers(line):
                raise DeviceFault(line.why_nothing("an Astek FS6"))
            self.ask("CR", 1)  # At 1200 baud a record would take 0.3 s.
            line.set_baud(BAUDS[0])
        self.ask("RF")
        self.ask("CP", PASSBANDS_HZ.index(self.options.passband) + 1)
        line.write(command("EO", 1, 1))
        line.listen(lambda data: b"\n" in data, 0.5)
        self._in_step = False
        self.await_reading(lambda: line.why_nothing("an Astek FS6"))

    @staticmethod
    def _answers(line: SerialLine) -> bool:
        line.write(b"\r\n" + command("IO") + b"\r\n")
        answered = b"120A" in line.listen(lambda data: b"120A" in data, 0.5 + 1000 / line.baud)
        for _ in range(200):  # Until it has no more to say.
            if not line.listen(bool, 0.2):
                break
        return answered

    def ask(self, name: str, *arguments: int) -> str:
        """Give any command while the output is off, and return what comes before the next prompt."""
        assert self._line
        self._line.write(command(name, *arguments))
        if not (reply := self._line.listen(lambda data: data.endswith(b"?"), 2.0)).endswith(b"?"):
            raise DeviceFault(f"the Astek FS6 on {self.address} gave no prompt after {name}; switch it off and on")
        return reply[:-1].decode(errors="replace").strip()

    def poll(self) -> None:
        assert self._line
        lines = self._line.lines()
        # The first may lack its start, and with no checksum it could still pass for a record.
        lines, self._in_step = lines[not self._in_step :], self._in_step or bool(lines)
        if records := [record for line in lines if (record := record_in(line)) is not None]:
            in_si = (
                self.robot.sensor.wrench_from_counts.dot(records[-1])
                if self.robot and self.robot.sensor
                else records[-1]
            )
            self.wrench = WrenchReading(SATURATED if (np.abs(in_si) >= FULL_SCALE).any() else records[-1], self.heard())

    def close(self) -> None:
        if self._line:
            with contextlib.closing(self._line), contextlib.suppress(DeviceFault):
                self._line.write(command("IO"))
