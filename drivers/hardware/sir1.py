"""The SIR-1's controller, on a serial line: five joints and a gripper, moved by whole steps from point to point."""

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
_JOINTS = 5
_GRIPPER = 5  # Its index among the axes.
_USED_AXES = 6
HOST_MODE = b"\x1b"  # It answers with one byte, which has a bit for each motor that works.
HOME = b"H\r\n"
TEACH = b"T\r\n"
_SPEED_LEVELS = 8  # Level n is taken to be (n + 1) ÷ 8 of full speed.
_COUNT_WIDTH = 7  # Characters for each count in a reply.

LEG_S = 0.3  # It has no command to stop. So it is never told to go further than it can in this time.
_REPLY_WITHIN_S = 0.3
_STALLED_AFTER_S = 2.0
_EMPTY_WITHIN = 0.02  # Of the stroke. Fingers that stop this near to one of their ends hold nothing.


def _listed(letter: str, values: Sequence[int], blank_zeros: bool) -> bytes:
    """Return a command with a value for each axis, from the first."""
    if len(values) > len(AXES):
        raise ValueError(f"the SIR-1 has {len(AXES)} axes")
    text = ",".join("" if blank_zeros and not value else str(value) for value in values)
    return f"{letter} {text.rstrip(',') or 0}\r\n".encode()


def move(steps: Sequence[int]) -> bytes:
    """Return the command to move each axis by so many steps."""
    return _listed("M", steps, blank_zeros=True)


def speeds(levels: Sequence[int]) -> bytes:
    """Return the command to set each axis's speed level."""
    if not all(0 <= level < _SPEED_LEVELS for level in levels):
        raise ValueError("a speed is from 0 to 7")
    return _listed("S", levels, blank_zeros=False)


def pause(time_s: float) -> bytes:
    """Return the command to wait before the next one."""
    tenths = round(10 * time_s)
    if not 0 <= tenths <= 32767:
        raise ValueError("a pause is from 0 to 3276.7 s")
    return f"P {tenths}\r\n".encode()


def read(axes: str = "BSEPRG") -> bytes:
    """Return the command to report the step counts of the axes with these initials."""
    return f"R {','.join(axes)}\r\n".encode()


def counts_in(line: bytes) -> list[int] | None:
    """Return the six counts in a reply to `read`. It has no checksum, so only exactly the right form is believed."""
    text = line.lstrip(b"?")
    if len(text) != _USED_AXES * _COUNT_WIDTH:
        return None
    columns = [text[start : start + _COUNT_WIDTH] for start in range(0, len(text), _COUNT_WIDTH)]
    if not all(re.fullmatch(rb" *[+-]?\d+", column) for column in columns):
        return None
    return [int(column) for column in columns]


class Sir1(Driver):
    """Moves the arm to its goal in short legs, one at a time.

    The controller does not say when a move has ended, so its counts are read all the time.
    """

    slots: ClassVar = {"arm": Capability.POINT_TO_POINT, "gripper": Capability.GRIPPING}
    _line: SerialLine | None = None

    class Options(Spec):
        baud: Baud = 9600
        gripper_steps: Annotated[int, Field(strict=True, ge=10, le=30000)] = 500  # From open, at zero, to shut.

    def check(self) -> None:
        if self.robot and not (self.robot.arm_model.stepped and len(self.robot.home) == _JOINTS):
            raise ValueError("the sir1 driver needs a model with five motors that step; use 'model: sir1'")

    def connect(self) -> None:
        self._reset()
        line = self._line = SerialLine(self.address, self.options.baud)
        line.listen(lambda _: False, wall_s=0.1)  # Let the rest of a reply to an earlier agent go by.
        line.write(HOST_MODE)
        answer = line.listen(bool, CONNECT_WALL_S)
        if not answer:
            raise DeviceFault(f"{line.why_nothing('a SIR-1')}, and that its controller is in host mode")
        self.await_reading(lambda: line.why_nothing("a SIR-1"))
        for bit, axis in enumerate(AXES[:_USED_AXES]):
            if not answer[0] >> bit & 1:
                raise DeviceFault(f"the SIR-1 says that its {axis} motor does not work; check that motor's lead")

    def _reset(self) -> None:
        self._model = self.robot.arm_model if self.robot else load_model("sir1")
        assert self._model.motors
        self._motors = self._model.motors
        self._speed_factor = self.robot.speed_factor if self.robot else 1.0
        self._counts = np.zeros(_USED_AXES, dtype=int)
        self._asked_s: float | None = None  # When the read was sent that has not been answered yet.

        self._enabled = False
        self._goal_steps: Array | None = None
        self._leg_end_steps: Array | None = None  # None unless a leg is under way.
        self._progress_s = 0.0  # When a count last changed, or a leg began.
        self._speed_level = 0
        self._sent_speed_level: int | None = None

        self._closing: bool | None = None  # None until the gripper's first order.
        self._grip_sent = True
        self._readings_since_grip = 0

    def enable(self) -> None:
        self._enabled = True
        self._goal_steps = None

    def pace(self, fraction: float) -> None:
        level = int(_SPEED_LEVELS * fraction * self._speed_factor) - 1
        self._speed_level = min(max(level, 0), _SPEED_LEVELS - 1)

    def move_to(self, q: Array) -> None:
        if self._enabled:
            self._goal_steps = self._motors.from_joints(q)

    def stop(self) -> None:
        self._enabled = False
        self._goal_steps = None

    def set_gripper(self, closed: bool) -> None:
        self._closing = closed
        self._grip_sent = False
        self.grip = self.grip._replace(moving=True)

    def poll(self) -> None:
        assert self._line
        for line in self._line.lines():
            if counts := counts_in(line):
                self._take(np.array(counts))
                self._asked_s = None
        if self._leg_end_steps is not None and self.heard_s - self._progress_s > _STALLED_AFTER_S:
            raise DeviceFault("the SIR-1 stands short of where it was sent; see what blocks it, and check its cable")
        if self._asked_s is None or self.now() - self._asked_s > _REPLY_WITHIN_S:
            # Moves are relative, so one is sent only straight after a reading.
            just_read = self._asked_s is None and self.readings > 0
            order = self._next_order() if just_read else b""
            self._line.write(order + read())
            self._asked_s = self.now()

    def close(self) -> None:
        if self._line:
            self._line.close()

    def _take(self, counts: Array) -> None:
        changed = counts != self._counts
        if changed.any():
            self._progress_s = self.now()
        self._counts = counts
        self.joints = JointReading(self._motors.to_joints(counts[:_JOINTS]), self.heard())
        if self._leg_end_steps is not None and (counts[:_JOINTS] == self._leg_end_steps).all():
            self._leg_end_steps = None
        self._readings_since_grip += 1
        self.grip = self._gripper_reading(counts[_GRIPPER], changed[_GRIPPER])

    def _gripper_reading(self, count: int, changed: bool) -> GripperReading:
        shut = self.options.gripper_steps
        too_soon_to_tell = not self._grip_sent or self._readings_since_grip < 2
        moving = self._closing is not None and (too_soon_to_tell or changed)
        # Fingers that have stalled between their two ends have something between them.
        between_ends = _EMPTY_WITHIN * shut < count < (1 - _EMPTY_WITHIN) * shut
        holding = not moving and self._closing is not False and between_ends
        opening_m = self.robot.gripper.opening if self.robot and self.robot.gripper else 0.0
        return GripperReading(opening_m * (1 - count / shut), bool(moving), bool(holding))

    def _next_order(self) -> bytes:
        """Return the next command, or nothing. None is sent during a leg, and the gripper goes before the arm."""
        if self._leg_end_steps is not None:
            return b""
        if not self._grip_sent:
            return self._start_grip()
        if self._goal_steps is None:
            return b""
        remaining = self._goal_steps - self._counts[:_JOINTS]
        return self._start_leg(remaining) if remaining.any() else b""

    def _start_grip(self) -> bytes:
        self._grip_sent = True
        self._readings_since_grip = 0
        goal = self.options.gripper_steps if self._closing else 0
        return move([0] * _JOINTS + [goal - int(self._counts[_GRIPPER])])

    def _start_leg(self, remaining_steps: Array) -> bytes:
        """Divide what remains into equal legs of at most `LEG_S`, and return the commands for the first."""
        full_speed = self._model.max_speed / self._speed_factor
        at_full_speed_s = float(np.abs(self._motors.to_joints(remaining_steps) / full_speed).max())
        remaining_s = at_full_speed_s * _SPEED_LEVELS / (self._speed_level + 1)
        leg_steps = np.round(remaining_steps / math.ceil(remaining_s / LEG_S))
        self._leg_end_steps = self._counts[:_JOINTS] + leg_steps
        self._progress_s = self.now()

        order = move(leg_steps.astype(int).tolist())
        if self._speed_level != self._sent_speed_level:
            self._sent_speed_level = self._speed_level
            order = speeds([self._speed_level] * _USED_AXES) + order
        return order
