"""Robotiq's FT 300 force sensor and two-finger grippers."""

import contextlib
import struct
import time
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers.devices import SATURATED, Capability, GripperReading, WrenchReading
from drivers.driver import Driver
from drivers.hardware.lines import SerialLine
from drivers.hardware.modbus import Frames, read_registers, write_registers
from tasks.core.errors import DeviceFault
from tasks.loading.devices import Baud
from tasks.loading.fields import Spec

UNIT = 9
START_STREAM = write_registers(UNIT, 410, b"\x02\x00")
FT_SCALE = np.repeat([0.01, 0.001], 3)

READ_STATUS = read_registers(UNIT, 0x07D0, 3)
ACTIVATE = 0x01
GO = 0x08
_ACTIVE = 0x31
OPEN_COUNT = 3
CLOSED_COUNT = 230
SPEEDS_MPS = (0.02, 0.15)
_REPLY_S = 0.1
_ACTIVATION_S = 10.0
_FAULTS = {
    0x8: "is too hot; let it cool",
    0xA: "has too low a voltage; check its supply, then switch it off and on",
    0xB: "is releasing in an emergency; let it finish, then switch it off and on",
    0xC: "has an internal fault; switch it off and on",
    0xD: "could not activate; see what is between its fingers, then switch it off and on",
    0xE: "drew too much current; see what blocks it, then switch it off and on",
    0xF: "has released in an emergency; switch it off and on",
}


def command(action: int, position: int = 0, speed: int = 0, force: int = 0) -> bytes:
    return write_registers(UNIT, 0x03E8, bytes((action, 0, 0, position, speed, force)))


class Ft300(Driver):
    slots: ClassVar = {"sensor": Capability.FORCE_SENSING}
    _line: SerialLine | None = None

    class Options(Spec):
        baud: Baud = 19200

    def connect(self) -> None:
        line = self._line = SerialLine(self.address, self.options.baud)
        self._frames = Frames({b"\x20\x4e": 16})
        self._stop_stream(line)  # While it streams it ignores Modbus.
        line.read()
        before = line.received
        line.write(START_STREAM)
        self.await_reading(lambda: self._why_nothing(line, before))

    def _why_nothing(self, line: SerialLine, before: int) -> str:
        if line.received - before == 8:  # The length of its acknowledgement.
            return f"the FT 300 on {self.address} answers, but does not stream; switch it off and on"
        return line.why_nothing("an FT 300")

    @staticmethod
    def _stop_stream(line: SerialLine) -> None:
        for _ in range(50):
            line.write(b"\xff")
            time.sleep(0.01)

    def poll(self) -> None:
        assert self._line
        if frames := self._frames.feed(self._line.read()):
            counts = np.array(struct.unpack_from("<6h", frames[-1], 2))
            self.wrench = WrenchReading(counts * FT_SCALE if np.abs(counts).max() < 32767 else SATURATED, self.heard())

    def close(self) -> None:
        if self._line:
            with contextlib.closing(self._line), contextlib.suppress(DeviceFault):
                self._stop_stream(self._line)


class TwoFinger(Driver):
    """Activation moves the fingers, so it waits for the first order. A gripper that is active keeps what it holds."""

    slots: ClassVar = {"gripper": Capability.GRIPPING}
    _line: SerialLine | None = None

    class Options(Spec):
        baud: Baud = 115200
        effort: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.5  # Across its range of force.

    def connect(self) -> None:
        line = self._line = SerialLine(self.address, self.options.baud)
        self._frames = Frames(
            {bytes((UNIT, 3, 6)): 11, bytes((UNIT, 16)): 8, bytes((UNIT, 0x83)): 5, bytes((UNIT, 0x90)): 5}
        )
        self._wanted: int | None = None
        self._orders: list[bytes] = []
        self._asked: tuple[bytes, float] | None = None
        self._activating_s: float | None = None
        self._status = bytes(6)
        self._was_active = False
        self.await_reading(lambda: line.why_nothing("a Robotiq gripper"))

    def set_gripper(self, closed: bool) -> None:
        self._wanted = 255 * closed
        self._digest(self._status)

    def poll(self) -> None:
        """One request is out at a time. Asking for the status all the while also keeps its own watchdog quiet."""
        assert self._line
        for frame in self._frames.feed(self._line.read()):
            if frame[1] & 0x80:
                raise DeviceFault(f"the gripper on {self.address} refused a request; check that it is a Robotiq 2F")
            if self._asked and self._asked[0][1] == frame[1]:
                self._orders = self._orders[frame[1] == 16 :]
                self._asked = None
            if frame[1] == 3:
                self.heard()
                self._digest(frame[3:9])
        if trouble := self._trouble():
            raise DeviceFault(f"the gripper {trouble}")  # Before anything is sent: an order could drop the part.
        if self._asked is None or self.now() - self._asked[1] > _REPLY_S:
            self._asked = (self._orders[0] if self._orders else READ_STATUS, self.now())
            self._line.write(self._asked[0])

    def _trouble(self) -> str | None:
        """Once seen, it stands until the link is made anew."""
        if (fault := self._status[2] & 0x0F) in _FAULTS:
            return _FAULTS[fault]
        if self._was_active and self._status[0] & _ACTIVE != _ACTIVE:
            return "has lost its activation; check its supply, and take out any part: its next order moves the fingers"
        if self._activating_s is not None and self.now() - self._activating_s > _ACTIVATION_S:
            return "does not finish activating; see what blocks its fingers"
        return None

    def _digest(self, status: bytes) -> None:
        self._status = status
        flags, _, _, echo, position, _ = status
        active = flags & _ACTIVE == _ACTIVE
        going = bool(flags & GO)
        found = flags >> 6
        # Its object detection counts only for the order that it echoes.
        current = active and going and not self._orders and self._wanted in (None, echo)
        gripper = self.robot.gripper if self.robot else None
        if active:
            self._activating_s = None
            self._was_active = True
        if self._wanted is not None and not current and not self._orders:
            if active:
                speed = np.interp(gripper.speed if gripper else 0.0, SPEEDS_MPS, (0, 255))
                self._orders = [command(ACTIVATE | GO, self._wanted, round(speed), round(255 * self.options.effort))]
            elif self._activating_s is None:
                self._orders, self._activating_s = [command(0), command(ACTIVATE)], self.now()
        width_m = np.interp(position, (OPEN_COUNT, CLOSED_COUNT), (gripper.opening if gripper else 0.085, 0.0))
        moving = (current and found == 0) or (self._wanted is not None and not current)
        self.grip = GripperReading(float(width_m), moving, active and going and found == 2)

    def close(self) -> None:
        if self._line:
            with contextlib.closing(self._line), contextlib.suppress(DeviceFault):
                if self.readings and self._wanted is not None and self.grip.moving and not self._trouble():
                    self._line.write(command(ACTIVATE))
