"""The SIR-1's controller: five joints and a gripper, moved by whole steps, from point to point."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers.devices import Capability, GripperReading, JointReading
from drivers.driver import CONNECT_WALL_S, Driver
from drivers.hardware.lines import SerialLine
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array
from tasks.loading.devices import Baud
from tasks.loading.fields import Spec
from tasks.robots.catalog import load_model

AXES = ("base", "shoulder", "elbow", "pitch", "roll", "gripper", "X", "Y")
HOST_MODE = b"\x1b"
HOME = b"H\r\n"
TEACH = b"T\r\n"
LEG_S = 0.3  # It has no command to stop. So it is never told to go further than it can in this time.
_REPLY_S = 0.3
_STALLED_S = 2.0


def _listed(letter: str, values: Sequence[int], blank_zeros: bool) -> bytes:
    if len(values) > len(AXES):
        raise ValueError(f"the SIR-1 has {len(AXES)} axes")
    text = ",".join("" if blank_zeros and not value else str(value) for value in values)
    return f"{letter} {text.rstrip(',') or 0}\r\n".encode()


def move(steps: Sequence[int]) -> bytes:
    return _listed("M", steps, blank_zeros=True)


def speeds(levels: Sequence[int]) -> bytes:
    if not all(0 <= level <= 7 for level in levels):
        raise ValueError("a speed is from 0 to 7")
    return _listed("S", levels, blank_zeros=False)


def pause(time_s: float) -> bytes:
    if not 0 <= (tenths := round(10 * time_s)) <= 32767:
        raise ValueError("a pause is from 0 to 3276.7 s")
    return f"P {tenths}\r\n".encode()


def read(axes: str = "BSEPRG") -> bytes:
    return f"R {','.join(axes)}\r\n".encode()


def counts_in(line: bytes) -> list[int] | None:
    """A reply has no checksum, so only one of exactly the right form is believed."""
    text = line.lstrip(b"?")
    if len(text) == 42 and all(re.fullmatch(rb" *[+-]?\d+", text[at : at + 7]) for at in range(0, 42, 7)):
        return [int(text[at : at + 7]) for at in range(0, 42, 7)]
    return None


class Sir1(Driver):
    slots: ClassVar = {"arm": Capability.POINT_TO_POINT, "gripper": Capability.GRIPPING}
    _line: SerialLine | None = None

    class Options(Spec):
        baud: Baud = 9600
        gripper_steps: Annotated[int, Field(strict=True, ge=10, le=30000)] = 500  # From open, at zero, to shut.

    def check(self) -> None:
        if self.robot and not (self.robot.arm_model.stepped and len(self.robot.home) == 5):
            raise ValueError("the sir1 driver needs a model with five motors that step; use 'model: sir1'")

    def connect(self) -> None:
        self._model = self.robot.arm_model if self.robot else load_model("sir1")
        assert self._model.motors
        self._motors = self._model.motors
        self._counts = np.zeros(6, dtype=int)
        self._goal: Array | None = None
        self._leg_end: Array | None = None
        self._closing: bool | None = None
        self._enabled = False
        self._level = 0
        self._sent_level = -1
        self._asked_s = -math.inf
        self._grip_sent = True
        self._grip_readings = 0
        self._progress_s = 0.0
        line = self._line = SerialLine(self.address, self.options.baud)
        line.listen(lambda _: False, 0.1)  # The rest of a reply to an agent before this one.
        line.write(HOST_MODE)
        if not (working := line.listen(bool, CONNECT_WALL_S)):
            raise DeviceFault(f"{line.why_nothing('a SIR-1')}, and that its controller is in host mode")
        self.await_reading(lambda: line.why_nothing("a SIR-1"))
        if dead := [name for bit, name in enumerate(AXES[:6]) if not working[0] >> bit & 1]:
            raise DeviceFault(f"the SIR-1 says that its {dead[0]} motor does not work; check that motor's lead")

    def enable(self) -> None:
        self._enabled = True
        self._goal = None

    def pace(self, fraction: float) -> None:
        factor = self.robot.speed_factor if self.robot else 1.0
        self._level = min(max(int(8 * fraction * factor) - 1, 0), 7)

    def move_to(self, q: Array) -> None:
        if self._enabled:
            self._goal = self._motors.from_joints(q)

    def stop(self) -> None:
        self._enabled = False
        self._goal = None

    def set_gripper(self, closed: bool) -> None:
        self._closing = closed
        self._grip_sent = False
        self.grip = self.grip._replace(moving=True)

    def poll(self) -> None:
        """It does not say when a move has ended, so its counts are read all the time."""
        assert self._line
        for counts in filter(None, map(counts_in, self._line.lines())):
            self._take(np.array(counts))
            self._asked_s = -math.inf
        if self._leg_end is not None and self.heard_s - self._progress_s > _STALLED_S:
            raise DeviceFault("the SIR-1 stands short of where it was sent; see what blocks it, and check its cable")
        if self.now() - self._asked_s > _REPLY_S:
            self._line.write((self._next_order() if self._asked_s == -math.inf and self.readings else b"") + read())
            self._asked_s = self.now()

    def _take(self, counts: Array) -> None:
        self._progress_s = self.now() if (counts != self._counts).any() else self._progress_s
        shut = self.options.gripper_steps
        before = self._counts[5]
        self._counts = counts
        self.joints = JointReading(self._motors.to_joints(counts[:5]), self.heard())
        if self._leg_end is not None and (counts[:5] == self._leg_end).all():
            self._leg_end = None
        self._grip_readings += 1
        moving = self._closing is not None and (not self._grip_sent or self._grip_readings < 2 or counts[5] != before)
        opening_m = self.robot.gripper.opening if self.robot and self.robot.gripper else 0.0
        # Fingers that have stalled between their two ends have something between them.
        holding = not moving and self._closing is not False and 0.02 * shut < counts[5] < 0.98 * shut
        self.grip = GripperReading(opening_m * (1 - counts[5] / shut), bool(moving), bool(holding))

    def _next_order(self) -> bytes:
        if self._leg_end is not None:
            return b""
        if not self._grip_sent:
            self._grip_sent = True
            self._grip_readings = 0
            return move([0] * 5 + [self.options.gripper_steps * bool(self._closing) - int(self._counts[5])])
        if self._goal is None or not (left := self._goal - self._counts[:5]).any():
            return b""
        full_speed = self._model.max_speed / (self.robot.speed_factor if self.robot else 1.0)
        whole_s = float(np.abs(self._motors.to_joints(left) / full_speed).max()) * 8 / (self._level + 1)
        leg = np.round(left / math.ceil(whole_s / LEG_S))
        order = speeds([self._level] * 6) * (self._level != self._sent_level) + move(leg.astype(int).tolist())
        self._leg_end, self._sent_level, self._progress_s = self._counts[:5] + leg, self._level, self.now()
        return order

    def close(self) -> None:
        if self._line:
            self._line.close()
