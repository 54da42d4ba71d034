"""Robotiq's FT 300 force sensor and two-finger grippers, on serial lines that speak Modbus RTU."""

import contextlib
import struct
import time
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from drivers.devices import SATURATED, Capability, GripperReading, WrenchReading
from drivers.driver import Driver
from drivers.hardware.lines import SerialLine
from drivers.hardware.modbus import (
    EXCEPTION_BIT,
    READ_REGISTERS,
    WRITE_REGISTERS,
    Frames,
    read_registers,
    write_registers,
)
from tasks.core.errors import DeviceFault
from tasks.loading.devices import Baud
from tasks.loading.fields import Spec

UNIT = 9
_ACKNOWLEDGEMENT_BYTES = 8  # The length of the reply to a write.

# The FT 300.
START_STREAM = write_registers(UNIT, 410, b"\x02\x00")
_STREAM_HEADER = b"\x20\x4e"
_STREAM_FRAME_BYTES = 16
_SI_PER_COUNT = np.repeat([0.01, 0.001], 3)
_FULL_SCALE_COUNTS = 32767

# The gripper.
_ORDER_REGISTER = 0x03E8
READ_STATUS = read_registers(UNIT, 0x07D0, 3)
_REPLY_LENGTHS = {
    bytes((UNIT, READ_REGISTERS, 6)): 11,
    bytes((UNIT, WRITE_REGISTERS)): _ACKNOWLEDGEMENT_BYTES,
    bytes((UNIT, READ_REGISTERS | EXCEPTION_BIT)): 5,
    bytes((UNIT, WRITE_REGISTERS | EXCEPTION_BIT)): 5,
}
# Bits of an order's action, which the status echoes.
ACTIVATE = 0x01
GO = 0x08
_ACTIVATED = 0x31  # The bits of a status once activation is complete.
# Values of its object detection.
_MOVING = 0
_CLOSED_ON_OBJECT = 2

_FULL = 255  # An order's position, speed and force run from zero to this.
_OPEN_COUNT = 3  # The positions that it reports at its two ends.
_CLOSED_COUNT = 230
_SPEED_RANGE_MPS = (0.02, 0.15)
_USUAL_OPENING_M = 0.085  # That of a 2F-85, for when there is no cell file to say.
_REPLY_WITHIN_S = 0.1
_ACTIVATION_WITHIN_S = 10.0
_FAULTS = {
    0x8: "is too hot; let it cool",
    0xA: "has too low a voltage; check its supply, then switch it off and on",
    0xB: "is releasing in an emergency; let it finish, then switch it off and on",
    0xC: "has an internal fault; switch it off and on",
    0xD: "could not activate; see what is between its fingers, then switch it off and on",
    0xE: "drew too much current; see what blocks it, then switch it off and on",
    0xF: "has released in an emergency; switch it off and on",
}


class Ft300(Driver):
    """Has the sensor stream its readings, and keeps the newest."""

    slots: ClassVar = {"sensor": Capability.FORCE_SENSING}
    _line: SerialLine | None = None

    class Options(Spec):
        baud: Baud = 19200

    def connect(self) -> None:
        line = self._line = SerialLine(self.address, self.options.baud)
        self._frames = Frames({_STREAM_HEADER: _STREAM_FRAME_BYTES})
        _stop_stream(line)  # While it streams it ignores Modbus.
        line.read()
        received_before = line.received
        line.write(START_STREAM)
        self.await_reading(lambda: self._why_nothing(line, line.received - received_before))

    def poll(self) -> None:
        assert self._line
        if frames := self._frames.feed(self._line.read()):
            counts = np.array(struct.unpack_from("<6h", frames[-1], len(_STREAM_HEADER)))
            in_range = np.abs(counts).max() < _FULL_SCALE_COUNTS
            self.wrench = WrenchReading(counts * _SI_PER_COUNT if in_range else SATURATED, self.heard())

    def close(self) -> None:
        if self._line:
            with contextlib.closing(self._line), contextlib.suppress(DeviceFault):
                _stop_stream(self._line)

    def _why_nothing(self, line: SerialLine, answered_bytes: int) -> str:
        if answered_bytes == _ACKNOWLEDGEMENT_BYTES:
            return f"the FT 300 on {self.address} answers, but does not stream; switch it off and on"
        return line.why_nothing("an FT 300")


def _stop_stream(line: SerialLine) -> None:
    """Interrupt an FT 300's stream, which takes half a second of 0xFF bytes."""
    for _ in range(50):
        line.write(b"\xff")
        time.sleep(0.01)


def command(action: int, position: int = 0, speed: int = 0, force: int = 0) -> bytes:
    """Return the request that gives a gripper an order."""
    return write_registers(UNIT, _ORDER_REGISTER, bytes((action, 0, 0, position, speed, force)))


class _Status(NamedTuple):
    """What a gripper's status registers say."""

    active: bool = False
    going: bool = False  # It has an order to move, whether or not it has got there.
    detection: int = _MOVING
    fault: int = 0
    ordered_position: int = 0
    position: int = 0

    @staticmethod
    def in_reply(frame: bytes) -> "_Status":
        flags, _, fault, ordered_position, position, _ = frame[3:9]
        active = flags & _ACTIVATED == _ACTIVATED
        return _Status(active, bool(flags & GO), flags >> 6, fault & 0x0F, ordered_position, position)


class TwoFinger(Driver):
    """A 2F gripper.

    Activation moves the fingers, so it is put off until the first order. A gripper that is active already keeps what
    it holds. One request is out at a time, and asking for the status all the while keeps its own watchdog quiet.
    """

    slots: ClassVar = {"gripper": Capability.GRIPPING}
    _line: SerialLine | None = None

    class Options(Spec):
        baud: Baud = 115200
        effort: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.5  # Across its range of force.

    def connect(self) -> None:
        line = self._line = SerialLine(self.address, self.options.baud)
        self._frames = Frames(_REPLY_LENGTHS)
        self._gripper = self.robot.gripper if self.robot else None
        self._status = _Status()
        self._was_active = False
        self._activating_since_s: float | None = None
        self._wanted_position: int | None = None  # None until the first order.
        self._orders: list[bytes] = []  # Each is sent again and again until it is acknowledged.
        self._awaited_function: int | None = None
        self._asked_s = 0.0
        self.await_reading(lambda: line.why_nothing("a Robotiq gripper"))

    def set_gripper(self, closed: bool) -> None:
        self._wanted_position = _FULL if closed else 0
        self._act_on_status()

    def poll(self) -> None:
        assert self._line
        for frame in self._frames.feed(self._line.read()):
            self._take_reply(frame)
        if trouble := self._trouble():
            raise DeviceFault(f"the gripper {trouble}")  # Before anything is sent: an order could drop the part.
        if self._awaited_function is None or self.now() - self._asked_s > _REPLY_WITHIN_S:
            self._awaited_function = WRITE_REGISTERS if self._orders else READ_REGISTERS
            self._asked_s = self.now()
            self._line.write(self._orders[0] if self._orders else READ_STATUS)

    def close(self) -> None:
        """Stop the fingers if an order of this driver is moving them. The gripper stays active."""
        if self._line:
            with contextlib.closing(self._line), contextlib.suppress(DeviceFault):
                if self.readings and self._wanted_position is not None and self.grip.moving and not self._trouble():
                    self._line.write(command(ACTIVATE))

    def _take_reply(self, frame: bytes) -> None:
        function = frame[1]
        if function & EXCEPTION_BIT:
            raise DeviceFault(f"the gripper on {self.address} refused a request; check that it is a Robotiq 2F")
        if function == self._awaited_function:
            self._awaited_function = None
            if function == WRITE_REGISTERS:
                self._orders = self._orders[1:]
        if function == READ_REGISTERS:
            self.heard()
            self._status = _Status.in_reply(frame)
            self._act_on_status()

    def _trouble(self) -> str | None:
        """Say what is wrong with the gripper. Nothing more is asked of it then, so this stands until reconnection."""
        if self._status.fault in _FAULTS:
            return _FAULTS[self._status.fault]
        if self._was_active and not self._status.active:
            return "has lost its activation; check its supply, and take out any part: its next order moves the fingers"
        if self._activating_since_s is not None and self.now() - self._activating_since_s > _ACTIVATION_WITHIN_S:
            return "does not finish activating; see what blocks its fingers"
        return None

    def _act_on_status(self) -> None:
        """Queue whatever orders the gripper still needs, and bring `grip` up to date."""
        status = self._status
        if status.active:
            self._activating_since_s = None
            self._was_active = True

        # Its object detection counts only for the order that it echoes.
        echoes_order = self._wanted_position in (None, status.ordered_position)
        up_to_date = status.active and status.going and echoes_order and not self._orders
        if self._wanted_position is not None and not up_to_date and not self._orders:
            self._queue_orders(self._wanted_position)

        opening_m = self._gripper.opening if self._gripper else _USUAL_OPENING_M
        width_m = np.interp(status.position, (_OPEN_COUNT, _CLOSED_COUNT), (opening_m, 0.0))
        moving = status.detection == _MOVING if up_to_date else self._wanted_position is not None
        holding = status.active and status.going and status.detection == _CLOSED_ON_OBJECT
        self.grip = GripperReading(float(width_m), moving, holding)

    def _queue_orders(self, position: int) -> None:
        """Send the fingers to a position, or else reset and activate the gripper first."""
        if self._status.active:
            speed = np.interp(self._gripper.speed if self._gripper else 0.0, _SPEED_RANGE_MPS, (0, _FULL))
            self._orders = [command(ACTIVATE | GO, position, round(speed), round(_FULL * self.options.effort))]
        elif self._activating_since_s is None:
            self._orders = [command(0), command(ACTIVATE)]
            self._activating_since_s = self.now()
