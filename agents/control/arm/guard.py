"""The one check before every driver write: joint range, speed and force. It is not a safety-rated function."""

import math

import numpy as np

from tasks.core.errors import StepFailure
from tasks.core.poses import Array, norm
from tasks.robots.robot import Robot

_SPEED_MARGIN = 1.01
_LOAD_MARGIN = 1.05  # On a force or torque that is over its limit when a step starts.
_RANGE_MARGIN = 1e-6  # For rounding, in radians or metres.


class GuardStop(StepFailure):
    """A limit was about to be passed, so the arm stops where it is, without braking along its path."""


class Guard:
    """Raises `GuardStop` for a command that would take one robot past its limits."""

    def __init__(self, robot: Robot) -> None:
        self._model = robot.arm_model
        self._limits = robot.limits
        self._longest_step = robot.arm_model.max_speed * _SPEED_MARGIN / robot.rate
        if robot.arm_model.stepped:  # Its own controller paces it.
            self._longest_step = robot.arm_model.upper - robot.arm_model.lower
        motors = robot.arm_model.motors
        self._encoder_steps = np.array([step or 0.0 for step in motors.steps]) if motors else 0.0
        self.start_from(np.clip(robot.home_q, self._model.lower, self._model.upper), np.zeros(6))

    def start_from(self, q: Array, wrench: Array) -> None:
        """Set the bounds for a step. An arm that is past a limit may move, as long as it makes that no worse."""
        self._max_force_n = max(self._limits.force, _LOAD_MARGIN * norm(wrench[:3]))
        self._max_torque_nm = max(self._limits.torque, _LOAD_MARGIN * norm(wrench[3:]))
        lower = np.minimum(self._model.lower, q) - _RANGE_MARGIN
        upper = np.maximum(self._model.upper, q) + _RANGE_MARGIN
        self._joint_bounds = np.column_stack((lower, upper, self._longest_step)).tolist()
        self._coupled_bounds = [
            (
                limit,
                min(limit.lower, float(limit.weights @ q)) - _RANGE_MARGIN,
                max(limit.upper, float(limit.weights @ q)) + _RANGE_MARGIN,
            )
            for limit in self._model.coupled_limits
        ]

    def check(self, q: Array, last_q: Array, wrench: Array) -> None:
        """Check a joint target, given the last tick's target and the contact wrench."""
        # Written so that a NaN fails.
        for value, last, (lower, upper, longest) in zip(q.tolist(), last_q.tolist(), self._joint_bounds, strict=True):
            if not (lower <= value <= upper and -longest <= value - last <= longest):
                raise GuardStop(f"stopped, as {self._describe_breach(q, last_q)}")
        for limit, lower, upper in self._coupled_bounds:
            if not lower <= limit.weights.dot(q) <= upper:
                raise GuardStop(f"stopped, as {self._model.limit_passed(q)}")
        fx, fy, fz, mx, my, mz = wrench.tolist()
        force_n = math.hypot(fx, fy, fz)
        torque_nm = math.hypot(mx, my, mz)
        if force_n > self._max_force_n or torque_nm > self._max_torque_nm:
            raise GuardStop(
                f"stopped at {force_n:.0f} N and {torque_nm:.1f} N·m, over the robot's limit of "
                f"{self._limits.force:g} N and {self._limits.torque:g} N·m; see what the tool has hit"
            )

    def check_torques(self, torques_nm: Array, q: Array, last_q: Array, wrench: Array) -> None:
        """Check a torque command. The arm has no target then, so `q` and `last_q` are as measured."""
        if not np.isfinite(torques_nm).all():
            raise GuardStop("stopped, as the torque command is not a number")
        # One count of a coarse encoder is not evidence of speed.
        step_q = q - last_q
        certain_step_q = np.sign(step_q) * np.maximum(np.abs(step_q) - self._encoder_steps, 0.0)
        self.check(q, q - certain_step_q, wrench)

    def _describe_breach(self, q: Array, last_q: Array) -> str:
        if not np.isfinite(q).all():
            return "the joint target is not a number"
        excess = np.abs(q - last_q) / self._longest_step
        if excess.max() > 1:
            return f"joint {self._model.joints[int(excess.argmax())].name} would pass its speed limit"
        return str(self._model.limit_passed(q))
