"""Remote I/O on Modbus TCP: a robot's outputs and inputs, or a conveyor with its gate and presence sensor."""

import contextlib
import math
import struct
from typing import Annotated, ClassVar

from pydantic import Field

from drivers.devices import Capability
from drivers.driver import Driver
from drivers.hardware.lines import TcpLine, check_host, host_and_port
from tasks.core.errors import DeviceFault
from tasks.loading.fields import Spec

READ_INPUTS = 2
WRITE_COIL = 5
HEADER = struct.Struct(">HHHB")
_EXCEPTIONS = {
    1: "does not know that function",
    2: "has no such address; check 'first_coil', 'first_input' and 'channels'",
}
_EVERY_S = 0.004
_REPLY_S = 0.5
_Address = Annotated[int, Field(strict=True, ge=0, le=65520)]


def take_frames(buffer: bytearray) -> list[tuple[int, int, bytes]]:
    """Take the whole frames out of a buffer: each a transaction, a unit, and a function with its data."""
    frames = []
    while len(buffer) >= HEADER.size:
        number, protocol, length, unit = HEADER.unpack_from(buffer)
        if protocol or not 2 <= length <= 254:
            raise DeviceFault("what comes from the I/O module is not Modbus TCP; check the address and the port")
        if len(buffer) < 6 + length:
            break
        frames.append((number, unit, bytes(buffer[HEADER.size : 6 + length])))
        del buffer[: 6 + length]
    return frames


def frame(number: int, unit: int, data: bytes) -> bytes:
    return HEADER.pack(number, 0, len(data) + 1, unit) + data


class ModbusIo(Driver):
    slots: ClassVar = {"io": Capability.DIGITAL_IO, "feeder": None}
    _line: TcpLine | None = None

    class Options(Spec):
        unit: Annotated[int, Field(strict=True, ge=0, le=255)] = 1
        first_coil: _Address = 0
        first_input: _Address = 0
        channels: Annotated[int, Field(strict=True, ge=1, le=16)] = 16

    def check(self) -> None:
        check_host(self.address)

    def connect(self) -> None:
        self._line = TcpLine("the I/O module", host_and_port(self.address, 502))
        self._buffer = bytearray()
        self._writes: list[bytes] = []
        self._number = 0
        self._asked_s = -math.inf
        self._awaited = False
        self.await_reading(lambda: f"{self.address} does not answer as Modbus does; check the port and 'unit'")

    def set_output(self, channel: int, on: bool) -> None:
        self._writes.append(struct.pack(">BHH", WRITE_COIL, self.options.first_coil + channel, 0xFF00 * on))
        self.poll()

    def poll(self) -> None:
        """One request is out at a time, since small modules take no more."""
        assert self._line
        self._buffer += self._line.read()
        for number, _, data in take_frames(self._buffer):
            self._awaited &= number != self._number
            if data[0] & 0x80:
                why = _EXCEPTIONS.get(data[-1], f"reports exception {data[-1]}; see its manual")
                raise DeviceFault(f"the I/O module at {self.address} {why}")
            if data[0] == READ_INPUTS:
                self.inputs = int.from_bytes(data[2:4], "little")
                self.heard()
        waited_s = self.now() - self._asked_s
        if self._awaited and waited_s > _REPLY_S:
            raise DeviceFault(f"the I/O module at {self.address} does not answer; check its cable and power")
        if not self._awaited and (self._writes or waited_s >= _EVERY_S):
            read = struct.pack(">BHH", READ_INPUTS, self.options.first_input, self.options.channels)
            self._send(self._writes.pop(0) if self._writes else read)

    def _send(self, data: bytes) -> None:
        assert self._line
        self._number, self._asked_s, self._awaited = (self._number + 1) % 65536, self.now(), True
        self._line.write(frame(self._number, self.options.unit, data))

    def close(self) -> None:
        if self._line:
            with contextlib.closing(self._line), contextlib.suppress(DeviceFault):
                for data in self._writes:
                    self._send(data)
