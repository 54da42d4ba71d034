"""Emulates the SIR-1's controller, which takes one-letter commands on a serial line."""

import re
from collections import deque
from typing import Any

from drivers.sim.wire import Port
from simulator.emulators.serial_device import SerialDevice
from tasks.core.poses import Array
from tasks.robots.robot import Robot

_ESCAPE = b"\x1b"  # Puts it in host mode.
_ALL_MOTORS_WORK = b"\x3f"  # The answer to that, with a bit for each.
_AXIS_LETTERS = "BSEPRG"  # The five joints, and then the gripper.
_JOINTS = 5
_AXES = 8  # An order may have a value for each of these. Those that it leaves out are zero.
_SPEED_LEVELS = 8

_READ = "R"
_MOVE = "M"
_SPEED = "S"
_PAUSE = "P"
_HOME = "H"
_TEACH = "T"  # Leaves host mode.


class Sir1(SerialDevice):
    """Assumed: moves and pauses take their turn, a read is answered at once, and speed n is (n + 1) ÷ 8 of full."""

    baud = 9600

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        assert robot.arm_model.motors
        self._motors = robot.arm_model.motors
        self._in_host_mode = False
        self._speed_level = _SPEED_LEVELS - 1
        self._paused_until_s = 0.0
        self._goal_steps = self._joint_steps()
        self._orders = deque[tuple[str, list[int]]]()

    def talk(self, now_s: float) -> None:
        if _ESCAPE in self.heard:
            self._in_host_mode = True
            _, _, self.heard = self.heard.rpartition(_ESCAPE)
            self.line.write(_ALL_MOTORS_WORK)
        for line in self.take_lines():
            if self._in_host_mode:
                self._hear(line[:1], [argument.strip() for argument in line[1:].split(",")])
        while self._orders and now_s >= self._paused_until_s and (self._joint_steps() == self._goal_steps).all():
            letter, values = self._orders.popleft()
            self._obey(letter, values, now_s)

    def _hear(self, letter: str, arguments: list[str]) -> None:
        """Answer a read, or queue an order. Anything else is ignored."""
        if letter == _READ:
            steps = dict(zip(_AXIS_LETTERS, (*self._joint_steps(), self._gripper_steps()), strict=True))
            self.line.write(b"?" + b"".join(b"%7d" % steps.get(axis, 0) for axis in arguments) + b"\r\n")
            return
        all_numbers = all(re.fullmatch(r"[+-]?\d*", argument) for argument in arguments)
        if letter in (_MOVE, _SPEED, _PAUSE, _HOME, _TEACH) and all_numbers:
            self._orders.append((letter, [int(argument or 0) for argument in arguments] + [0] * _AXES))

    def _obey(self, letter: str, values: list[int], now_s: float) -> None:
        if letter == _MOVE:
            self._move_to(self._goal_steps + values[:_JOINTS], gripper_steps=values[_JOINTS])
        elif letter == _HOME:
            self._move_to(0 * self._goal_steps, gripper_steps=values[_JOINTS])
        elif letter == _SPEED:
            self._speed_level = min(values[:_JOINTS])
        elif letter == _PAUSE:
            self._paused_until_s = now_s + values[0] / 10  # It is given in tenths of a second.
        self._in_host_mode = letter != _TEACH

    def _move_to(self, goal_steps: Array, gripper_steps: int) -> None:
        """Set off for a goal. Only the sign of the gripper's steps counts: it closes or opens fully."""
        self._goal_steps = goal_steps
        arm = self.devices.arm
        arm.enable()
        arm.pace((self._speed_level + 1) / _SPEED_LEVELS / self.robot.speed_factor)
        arm.write(self._motors.to_joints(goal_steps))
        if gripper_steps and self.devices.gripper:
            self.devices.gripper.write(gripper_steps > 0)

    def _joint_steps(self) -> Array:
        return self._motors.from_joints(self.devices.arm.read().q)

    def _gripper_steps(self) -> int:
        if not (self.devices.gripper and self.robot.gripper):
            return 0
        closed_share = 1 - self.devices.gripper.read().width_m / self.robot.gripper.opening
        steps: int = round(self.options.gripper_steps * closed_share)
        return steps
