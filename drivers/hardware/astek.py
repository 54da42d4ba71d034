"""The Astek FS6-120A force sensor, on a serial line. The layout of its records is assumed: a line of six numbers."""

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

# The sensor numbers its choices from 1, in these orders.
BAUDS = (38400, 19200, 9600, 4800, 2400, 1200, 600, 300)
PASSBANDS_HZ = (240, 120, 60, 30, 15)
FULL_SCALE = np.repeat([200.0, 4.0], 3)  # In N and N·m.
# Each command, with the range of each of its arguments. The first letter is Enable, Inhibit, Change, Display or
# Reset. The second is Output, Frame, Limits, Passband, Threshold, Rate or Bias.
COMMANDS: dict[str, tuple[range, ...]] = {
    "EO": (range(1, 5), range(10)),
    "CF": (range(1, 4), range(501)),
    "CL": (range(1, 7), range(32768)),
    "CP": (range(1, 6),),
    "CT": (range(4096),),
    "CR": (range(1, 9),),
    **dict.fromkeys(("IO", "RB", "DF", "RF", "DL", "RL", "IL", "DP", "DT", "RT", "IT", "DR"), ()),
}
_FASTEST_BAUD = BAUDS[0]
_PROMPT = b"?"
_IN_BANNER = b"120A"  # The sensor answers an empty line with its name.
_NUMBER = rb"([+-]?(?:\d+\.?\d*|\.\d+))"
_RECORD = re.compile(rb"\??\s*" + rb"[\s,]+".join([_NUMBER] * 6) + rb"\s*")


def command(name: str, *arguments: int) -> bytes:
    """Return the line for a command. Raise ValueError if it does not take these arguments."""
    ranges = COMMANDS[name]
    in_range = all(argument in allowed for argument, allowed in zip(arguments, ranges, strict=False))
    if len(arguments) != len(ranges) or not in_range:
        takes = " and ".join(f"{allowed[0]} to {allowed[-1]}" for allowed in ranges)
        raise ValueError(f"{name} takes {takes or 'nothing'}")
    return " ".join((name, *map(str, arguments))).encode() + b"\r\n"


def record_in(line: bytes) -> Array | None:
    """Return the six numbers of a line, or None if it is not a record."""
    match = _RECORD.fullmatch(line)
    return np.array([float(number) for number in match.groups()]) if match else None


class Astek(Driver):
    """Raises the sensor's baud rate to the fastest, and has it stream records."""

    slots: ClassVar = {"sensor": Capability.FORCE_SENSING}
    _line: SerialLine | None = None

    class Options(Spec):
        baud: Literal[38400, 19200, 9600, 4800, 2400, 1200, 600, 300] = 1200  # As it powers up.
        passband: Literal[240, 120, 60, 30, 15] = 120

    def connect(self) -> None:
        line = self._line = SerialLine(self.address, _FASTEST_BAUD)
        if not _answers(line):  # An agent before this one may have raised the rate already.
            self._raise_baud(line)
        self.ask("RF")
        self.ask("CP", PASSBANDS_HZ.index(self.options.passband) + 1)
        line.write(command("EO", 1, 1))
        line.listen(lambda data: b"\n" in data, wall_s=0.5)
        self._seen_a_line_end = False
        self.await_reading(lambda: line.why_nothing("an Astek FS6"))

    def ask(self, name: str, *arguments: int) -> str:
        """Give any command while the output is off, and return what comes before the next prompt."""
        assert self._line
        self._line.write(command(name, *arguments))
        reply = self._line.listen(lambda data: data.endswith(_PROMPT), wall_s=2.0)
        if not reply.endswith(_PROMPT):
            raise DeviceFault(f"the Astek FS6 on {self.address} gave no prompt after {name}; switch it off and on")
        return reply.removesuffix(_PROMPT).decode(errors="replace").strip()

    def poll(self) -> None:
        assert self._line
        lines = self._line.lines()
        if lines and not self._seen_a_line_end:
            # The first line may lack its start, and with no checksum it could still pass for a record.
            del lines[0]
            self._seen_a_line_end = True
        for line in reversed(lines):
            record = record_in(line)
            if record is not None:
                self.wrench = WrenchReading(SATURATED if self._is_saturated(record) else record, self.heard())
                return

    def close(self) -> None:
        if self._line:
            with contextlib.closing(self._line), contextlib.suppress(DeviceFault):
                self._line.write(command("IO"))

    def _raise_baud(self, line: SerialLine) -> None:
        """Find the sensor at the rate with which it powers up, and raise that. At 1200 baud a record takes 0.3 s."""
        line.set_baud(self.options.baud)
        if not _answers(line):
            raise DeviceFault(line.why_nothing("an Astek FS6"))
        self.ask("CR", BAUDS.index(_FASTEST_BAUD) + 1)
        line.set_baud(_FASTEST_BAUD)

    def _is_saturated(self, record: Array) -> bool:
        sensor = self.robot.sensor if self.robot else None
        wrench = sensor.wrench_from_counts.dot(record) if sensor else record
        return bool((np.abs(wrench) >= FULL_SCALE).any())


def _answers(line: SerialLine) -> bool:
    """Stop any stream, and return whether the sensor gives its name at the line's present rate."""
    line.write(b"\r\n" + command("IO") + b"\r\n")
    hundred_bytes_s = 1000 / line.baud
    answered = _IN_BANNER in line.listen(lambda data: _IN_BANNER in data, wall_s=0.5 + hundred_bytes_s)
    for _ in range(200):  # Until it has no more to say.
        if not line.listen(bool, wall_s=0.2):
            break
    return answered
