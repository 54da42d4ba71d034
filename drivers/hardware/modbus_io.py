"""Remote I/O on Modbus TCP: a robot's outputs and inputs, or a conveyor with its gate and presence sensor."""

import contextlib
import math
import struct
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from drivers.devices import Capability
from drivers.driver import Driver
from drivers.hardware.lines import TcpLine, check_host, host_and_port
from drivers.hardware.modbus import EXCEPTION_BIT
from tasks.core.errors import DeviceFault
from tasks.loading.fields import Spec

_USUAL_PORT = 502
_HEADER = struct.Struct(">HHHB")  # The transaction, a protocol of zero, the length from the unit on, and the unit.
_REQUEST = struct.Struct(">BHH")  # The function, the first address, and a count or a value.
_READ_INPUTS = 2
_WRITE_COIL = 5
_COIL_ON = 0xFF00
_EXCEPTIONS = {
    1: "does not know that function",
    2: "has no such address; check 'first_coil', 'first_input' and 'channels'",
}
_READ_EVERY_S = 0.004
_REPLY_WITHIN_S = 0.5
_Address = Annotated[int, Field(strict=True, ge=0, le=65520)]


class Frame(NamedTuple):
    """One Modbus TCP message."""

    transaction: int
    unit: int
    data: bytes  # The function, and what follows it.


def take_frames(buffer: bytearray) -> list[Frame]:
    """Take the whole frames out of a buffer."""
    frames = []
    while len(buffer) >= _HEADER.size:
        transaction, protocol, length, unit = _HEADER.unpack_from(buffer)
        if protocol or not 2 <= length <= 254:
            raise DeviceFault("what comes from the I/O module is not Modbus TCP; check the address and the port")
        end = _HEADER.size - 1 + length
        if len(buffer) < end:
            break
        frames.append(Frame(transaction, unit, bytes(buffer[_HEADER.size : end])))
        del buffer[:end]
    return frames


class ModbusIo(Driver):
    """Writes coils, and reads the inputs in between. One request is out at a time, as small modules take no more."""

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
        self._line = TcpLine("the I/O module", host_and_port(self.address, _USUAL_PORT))
        self._buffer = bytearray()
        self._queued_writes: list[bytes] = []
        self._transaction = 0
        self._asked_s = -math.inf
        self._awaiting_reply = False
        self.await_reading(lambda: f"{self.address} does not answer as Modbus does; check the port and 'unit'")

    def set_output(self, channel: int, on: bool) -> None:
        self._queued_writes.append(_REQUEST.pack(_WRITE_COIL, self.options.first_coil + channel, _COIL_ON if on else 0))
        self.poll()

    def poll(self) -> None:
        assert self._line
        self._buffer += self._line.read()
        for reply in take_frames(self._buffer):
            self._take_reply(reply)
        waited_s = self.now() - self._asked_s
        if self._awaiting_reply:
            if waited_s > _REPLY_WITHIN_S:
                raise DeviceFault(f"the I/O module at {self.address} does not answer; check its cable and power")
        elif self._queued_writes:
            self._send(self._queued_writes.pop(0))
        elif waited_s >= _READ_EVERY_S:
            self._send(_REQUEST.pack(_READ_INPUTS, self.options.first_input, self.options.channels))

    def close(self) -> None:
        """Send the writes that are still queued, without waiting for replies. They may switch a tool off."""
        if self._line:
            with contextlib.closing(self._line), contextlib.suppress(DeviceFault):
                for request in self._queued_writes:
                    self._send(request)

    def _take_reply(self, reply: Frame) -> None:
        if reply.transaction == self._transaction:
            self._awaiting_reply = False
        function = reply.data[0]
        if function & EXCEPTION_BIT:
            code = reply.data[-1]
            why = _EXCEPTIONS.get(code, f"reports exception {code}; see its manual")
            raise DeviceFault(f"the I/O module at {self.address} {why}")
        if function == _READ_INPUTS:
            self.inputs = int.from_bytes(reply.data[2:4], "little")  # They follow the function and a count of bytes.
            self.heard()

    def _send(self, request: bytes) -> None:
        assert self._line
        self._transaction = (self._transaction + 1) % 2**16
        self._asked_s = self.now()
        self._awaiting_reply = True
        self._line.write(_HEADER.pack(self._transaction, 0, 1 + len(request), self.options.unit) + request)
