"""ABB's Externally Guided Motion. The robot speaks first; its side is configs/robot_side/Cellwright.mod."""

import contextlib
import errno
import ipaddress
import socket
import struct
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from drivers.devices import Capability, JointReading
from drivers.driver import Driver
from drivers.hardware.lines import check_host, datagrams, host_and_port
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array
from tasks.loading.fields import Spec

MOTORS_ON = 1
MCI_ERROR = 1
MCI_RUNNING = 3
RAPID_RUNNING = 2
_START_S = 3.0
_RATE_HZ = 250


# A few fields of one fixed message need no generated code, which would tie users to one release of protobuf.
def _varint(value: int) -> bytes:
    return bytes((value,)) if value < 0x80 else bytes((value & 0x7F | 0x80,)) + _varint(value >> 7)


def field(number: int, value: int | float | bytes) -> bytes:
    if isinstance(value, bytes):
        return _varint(number << 3 | 2) + _varint(len(value)) + value
    return (
        _varint(number << 3) + _varint(value)
        if isinstance(value, int)
        else _varint(number << 3 | 1) + struct.pack("<d", value)
    )


def fields(message: bytes) -> dict[int, list[Any]]:
    """Return the values of each field. Raises ValueError if the message is not protobuf."""
    found: dict[int, list[Any]] = {}
    at = 0

    def take(count: int) -> bytes:
        nonlocal at
        if (at := at + count) > len(message):
            raise ValueError("cut short")
        return message[at - count : at]

    def varint() -> int:
        value = 0
        for shift in range(0, 70, 7):
            value |= ((byte := take(1)[0]) & 0x7F) << shift
            if byte < 0x80:
                return value
        raise ValueError("too long a number")

    readers: dict[int, Callable[[], Any]] = {
        0: varint,
        1: lambda: struct.unpack("<d", take(8))[0],
        2: lambda: take(varint()),
        5: lambda: take(4),
    }
    while at < len(message):
        if (key := varint()) & 7 not in readers:
            raise ValueError("an unknown kind of field")
        found.setdefault(key >> 3, []).append(readers[key & 7]())
    return found


def joints_message(q: Array) -> bytes:
    return field(1, b"".join(field(1, each) for each in np.degrees(q).tolist()))


def joints_in(message: bytes) -> Array:
    q: Array = np.radians(np.array(fields(fields(message)[1][0])[1], dtype=float))
    if not np.isfinite(q).all():
        raise ValueError("not numbers")
    return q


class Egm(Driver):
    """The address is this host's own, to which the controller sends."""

    slots: ClassVar = {"arm": Capability.STREAMED_POSITIONS}
    _socket: socket.socket | None = None

    class Options(Spec):
        controller: str | None = None  # Its IP address. Without it, the first to send is taken for it.

    def check(self) -> None:
        check_host(self.address)
        try:
            ipaddress.IPv4Address(self.options.controller or 0)
        except ValueError:
            raise ValueError("'controller' is compared with each sender's address; give it in numbers") from None
        if self.robot and self.robot.rate > _RATE_HZ:
            raise ValueError(f"EGM takes a target every 4 ms; give the robot 'rate: {_RATE_HZ} Hz'")

    def connect(self) -> None:
        self._socket, self._controller = socket.socket(socket.AF_INET, socket.SOCK_DGRAM), self.options.controller
        self._target_q: Array | None = None
        self._enabled = False
        self._enabled_s = 0.0
        self._sent = 0
        self._newest = -1
        try:
            self._socket.bind(host_and_port(self.address, 6510))
        except OSError as error:
            remedy = (
                "end the program that has it" if error.errno == errno.EADDRINUSE else "give an address of this host"
            )
            raise DeviceFault(f"cannot listen for EGM on {self.address} ({error.strerror}); {remedy}") from None
        self._socket.setblocking(False)
        self.await_reading(
            lambda: f"no EGM messages come to {self.address}; run Cellwright.mod, with its device set to that"
        )

    def poll(self) -> None:
        assert self._socket
        newest = None
        for data, sender in datagrams(self._socket):
            with contextlib.suppress(ValueError, KeyError, TypeError):
                message = fields(data)
                number = fields(message[1][0]).get(1, [0])[0]
                q = joints_in(message[2][0])
                states = [fields(message[each][0]).get(1, [0])[0] if each in message else 0 for each in (4, 5, 8)]
                # A new session counts from zero again, and its first message may have been lost.
                fresh = number > self._newest or number == 0 or self.now() - self.heard_s > 0.04
                if self._controller in (None, sender[0]) and fresh:
                    self._controller = sender[0]
                    self._newest = number
                    newest = (sender, q, states)
        if newest:
            self._take(*newest)

    def _take(self, sender: tuple[str, int], q: Array, states: list[int]) -> None:
        assert self._socket
        motors, control, rapid = states
        if self.robot and len(q) != len(self.robot.home):
            raise DeviceFault(
                f"the ABB arm reports {len(q)} joints, and its model has {len(self.robot.home)}; check that"
            )
        running = control == MCI_RUNNING and rapid == RAPID_RUNNING
        new_session = self.now() - self.heard_s > 0.25
        self.joints = JointReading(q, self.heard())
        self.protective_stop = motors != MOTORS_ON
        # Unanswered, the module would start again and again. So an idle arm is told to stay wherever it was found.
        if self.robot and (self.protective_stop or (not self._enabled and (new_session or not running))):
            self._target_q = q
        if self._target_q is not None:
            # No speed reference is sent: it would go on being followed if this process died.
            self._sent = (self._sent + 1) % 2**32
            header = field(1, self._sent) + field(2, int(self.now() * 1e3) % 2**32) + field(3, 3)
            with contextlib.suppress(OSError):
                self._socket.sendto(field(1, header) + field(2, joints_message(self._target_q)), sender)
        if self._enabled and not self.protective_stop:
            if not running and (self.ready or control == MCI_ERROR or self.now() - self._enabled_s > _START_S):
                raise DeviceFault(
                    "EGM is not running on the ABB controller; see its log, and start Cellwright.mod again"
                )
            self.ready = running

    def enable(self) -> None:
        self._target_q, self._enabled, self._enabled_s, self.ready = self.joints.q, True, self.now(), False

    def move_to(self, q: Array) -> None:
        if self._enabled:
            self._target_q = q

    def stop(self) -> None:
        """The arm lags its target, and would go on pressing if it were left to reach that."""
        self._target_q = self.joints.q if self._enabled else self._target_q
        self._enabled = False
        self.ready = True

    def close(self) -> None:
        if self._socket:
            self._socket.close()
