"""A client of RTDE, the protocol by which Universal Robots' controllers exchange data in real time.

The client first agrees on recipes, which are lists of named fields with their types. The controller then streams the
values of the output recipe, and takes those of any input recipe at any time.
"""

import struct
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from drivers.driver import CONNECT_WALL_S
from drivers.hardware.lines import TcpLine, host_and_port
from tasks.core.errors import DeviceFault

_USUAL_PORT = 30004
_HEADER = struct.Struct(">HB")  # A package's whole length, and its kind.
# The kinds of package.
_PROTOCOL_VERSION = "V"
_SOFTWARE_VERSION = "v"
_SET_UP_OUTPUTS = "O"
_SET_UP_INPUTS = "I"
_START = "S"
_DATA = "U"

_ACCEPTED = b"\x01"
_VERSION_2 = struct.pack(">H", 2)
_FIRST_E_SERIES = struct.pack(">I", 5)  # The major version of its software.
_FORMATS = {"UINT8": "B", "UINT32": "I", "UINT64": "Q", "INT32": "i", "DOUBLE": "d", "VECTOR3D": "3d", "VECTOR6D": "6d"}


def package(kind: str, body: bytes = b"") -> bytes:
    """Return a package of the kind with this letter."""
    return _HEADER.pack(_HEADER.size + len(body), ord(kind)) + body


def packages(buffer: bytearray) -> Iterator[tuple[str, bytes]]:
    """Take the whole packages out of a buffer, and yield the kind and the body of each."""
    while len(buffer) >= _HEADER.size:
        length, kind = _HEADER.unpack_from(buffer)
        if length < _HEADER.size:
            raise DeviceFault("what comes from the robot is not RTDE; check the address and the port")
        if len(buffer) < length:
            return
        body = bytes(buffer[_HEADER.size : length])
        del buffer[:length]
        yield chr(kind), body


def layout(types: list[str]) -> struct.Struct:
    """Return the layout of a data package's body: the recipe's number, and then values of these types."""
    return struct.Struct(">B" + "".join(_FORMATS[name] for name in types))


class Recipe(NamedTuple):
    """A list of fields that the controller has agreed to."""

    number: int
    layout: struct.Struct


class RtdeClient:
    """One connection. Setting it up waits for the controller's answers; `send` and `newest` never wait."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._line = TcpLine("the UR controller", host_and_port(address, _USUAL_PORT))
        self._buffer = bytearray()
        self.controller_ip = self._line.peer

    def require_e_series(self) -> None:
        """Agree on the protocol's version, and refuse an older controller."""
        speaks_version_2 = self._ask(_PROTOCOL_VERSION, _VERSION_2) == _ACCEPTED
        if not speaks_version_2 or self._ask(_SOFTWARE_VERSION)[:4] < _FIRST_E_SERIES:
            raise DeviceFault(f"{self._address} is not an e-Series controller; this driver serves no other")

    def set_up_outputs(self, fields: Mapping[str, str], rate_hz: float) -> Recipe:
        """Agree on what the controller will send. `fields` gives the type that each must have."""
        return self._set_up(_SET_UP_OUTPUTS, struct.pack(">d", rate_hz), fields)

    def set_up_inputs(self, fields: Mapping[str, str]) -> Recipe:
        """Claim fields to write. No other client can have them at the same time."""
        return self._set_up(_SET_UP_INPUTS, b"", fields)

    def start(self) -> None:
        """Start the stream of outputs."""
        if self._ask(_START) != _ACCEPTED:
            raise DeviceFault("the UR controller will not start RTDE; restart it")

    def send(self, inputs: Recipe, *values: Any) -> None:
        """Write the fields of an input recipe."""
        self._line.write(package(_DATA, inputs.layout.pack(inputs.number, *values)))

    def newest(self, outputs: Recipe) -> tuple[Any, ...] | None:
        """Return the latest values that have come since the last call. A vector gives one for each component."""
        self._buffer += self._line.read()
        latest = None
        for kind, body in packages(self._buffer):
            if kind == _DATA and len(body) == outputs.layout.size and body[0] == outputs.number:
                latest = body
        return outputs.layout.unpack(latest)[1:] if latest else None

    def close(self) -> None:
        self._line.close()

    def _ask(self, kind: str, body: bytes = b"") -> bytes:
        """Send a request, and wait for the body of its answer."""
        self._line.write(package(kind, body))
        deadline_wall_s = time.monotonic() + CONNECT_WALL_S
        while time.monotonic() < deadline_wall_s:
            self._buffer += self._line.read()
            for answer_kind, answer in packages(self._buffer):
                if answer_kind == kind:
                    return answer
            time.sleep(0.001)
        raise DeviceFault(f"{self._address} does not answer as RTDE does; check the address, and enable RTDE there")

    def _set_up(self, kind: str, preamble: bytes, fields: Mapping[str, str]) -> Recipe:
        """Ask for a recipe. The answer is its number, and then each field's type or what is wrong with it."""
        answer = self._ask(kind, preamble + ",".join(fields).encode())
        verdicts = dict(zip(fields, answer[1:].decode(errors="replace").split(","), strict=False))
        for name, wanted_type in fields.items():
            if verdicts.get(name) == "IN_USE":
                raise DeviceFault(f"another client of the UR controller has {name}; end it, or turn that fieldbus off")
            if verdicts.get(name) != wanted_type:
                raise DeviceFault(f"the UR controller has no {name}; update its software")
        return Recipe(answer[0], layout(list(fields.values())))
