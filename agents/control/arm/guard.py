"""The one check before every driver write. It is not a safety-rated function."""

import math
import operator

import numpy as np

from drivers.devices import JointReading, WrenchReading
from tasks.core.errors import DeviceFault, StepFailure
from tasks.core.poses import Array, norm
from tasks.robots.robot import Robot

STALE_AFTER_S = 0.05
_POLLED_STALE_S = 0.5
_SPEED_MARGIN = 1.01
_LIVELY = 1e-6
_LIVELY_SAMPLES = 10
_ABSURD = 1e5  # In N or N·m. It stands for the range of a sensor that states none.


class GuardStop(StepFailure):
    """A limit was about to be passed, so the arm holds where it is."""


class Guard:
    def __init__(self, robot: Robot) -> None:
        self._model = robot.arm_model
        self._limits = robot.limits
        self._longest_step = robot.arm_model.max_speed * _SPEED_MARGIN / robot.rate
        if robot.arm_model.stepped:  # Its own controller paces it.
            self._longest_step = robot.arm_model.upper - robot.arm_model.lower
        motors = robot.arm_model.motors
        self._encoder_steps = np.array([step or 0.0 for step in motors.steps]) if motors else 0.0
        self._arm_stale_s = max(STALE_AFTER_S, 3 / robot.rate)
        self._sensor_stale_s = max(self._arm_stale_s, 3 / ((robot.sensor and robot.sensor.rate) or robot.rate))
        if robot.arm_model.stepped and robot.on_hardware:  # It is asked where it is, over a slow line.
            self._arm_stale_s = _POLLED_STALE_S
        full_scale = np.minimum(robot.sensor.full_scale if robot.sensor else np.full(6, _ABSURD), _ABSURD)
        self._full_scale = (full_scale * (1 - 1e-9)).tolist()
        self._noisy = bool(robot.sensor and robot.sensor.noisy)
        self._frozen = False
        self._lively_samples = 0
        self._last_wrench = ([0.0] * 6, -math.inf)
        self._good_s: dict[str, float] = {}
        self.start_from(np.clip(robot.home_q, self._model.lower, self._model.upper), np.zeros(6))

    def start_from(self, q: Array, wrench: Array) -> None:
        """An arm that is past a limit already may move, as long as it makes that no worse."""
        self._force_n = max(self._limits.force, 1.05 * norm(wrench[:3]))
        self._torque_nm = max(self._limits.torque, 1.05 * norm(wrench[3:]))
        lower = np.minimum(self._model.lower, q) - 1e-6
        upper = np.maximum(self._model.upper, q) + 1e-6
        self._joint_bounds = np.column_stack((lower, upper, self._longest_step)).tolist()
        self._coupled = [
            (
                limit,
                min(limit.lower, float(limit.weights @ q)) - 1e-6,
                max(limit.upper, float(limit.weights @ q)) + 1e-6,
            )
            for limit in self._model.coupled_limits
        ]

    def usable(self, device: str, reading: JointReading | WrenchReading, now_s: float) -> bool:
        """Return whether to use this sample. A bad one is skipped; a run of them is a fault."""
        taken_s = reading.time_s
        stale_s = self._sensor_stale_s if isinstance(reading, WrenchReading) else self._arm_stale_s
        flaw = "silent" if now_s - taken_s > stale_s else self._flaw(reading)
        if flaw is None:
            self._good_s[device] = taken_s
            return True
        if now_s - self._good_s.setdefault(device, now_s) > stale_s:
            remedy = "see what overloads it" if flaw == "saturated" else "check its cable and power"
            raise DeviceFault(f"the {device} has been {flaw} for {stale_s * 1e3:.0f} ms; {remedy}")
        return False

    def _flaw(self, reading: JointReading | WrenchReading) -> str | None:
        values = reading[0].tolist()
        taken_s = reading.time_s
        if not math.isfinite(sum(values)):
            return "giving values that are not numbers"
        if isinstance(reading, JointReading):
            return None
        # A saturated sensor says only that the force is too large to know.
        if any(map(operator.ge, map(abs, values), self._full_scale)):
            return "saturated"
        last, last_s = self._last_wrench
        self._last_wrench = (values, taken_s)
        if taken_s != last_s:  # A slow sensor's sample is read more than once.
            change = math.dist(values, last)
            # Values that fade out to a constant are those of a sensor with no noise at all.
            self._frozen = change == 0 and (self._frozen or self._lively_samples >= _LIVELY_SAMPLES)
            self._lively_samples = self._lively_samples + 1 if self._noisy and change > _LIVELY else 0
        return "frozen" if self._frozen else None

    def check(self, q: Array, last_q: Array, wrench: Array) -> None:
        # Written so that a NaN fails.
        for value, last, (lower, upper, longest) in zip(q.tolist(), last_q.tolist(), self._joint_bounds, strict=True):
            if not (lower <= value <= upper and -longest <= value - last <= longest):
                raise GuardStop(f"stopped, as {self._describe(q, last_q)}")
        for limit, lower, upper in self._coupled:
            if not lower <= limit.weights.dot(q) <= upper:
                raise GuardStop(f"stopped, as {self._model.limit_passed(q)}")
        fx, fy, fz, mx, my, mz = wrench.tolist()
        force_n = math.hypot(fx, fy, fz)
        torque_nm = math.hypot(mx, my, mz)
        if force_n > self._force_n or torque_nm > self._torque_nm:
            raise GuardStop(
                f"stopped at {force_n:.0f} N and {torque_nm:.1f} N·m, over the robot's limit of "
                f"{self._limits.force:g} N and {self._limits.torque:g} N·m; see what the tool has hit"
            )

    def check_torques(self, torques_nm: Array, q: Array, last_q: Array, wrench: Array) -> None:
        if not np.isfinite(torques_nm).all():
            raise GuardStop("stopped, as the torque command is not a number")
        # One count of a coarse encoder is no speed.
        self.check(q, q - np.sign(q - last_q) * np.maximum(np.abs(q - last_q) - self._encoder_steps, 0.0), wrench)

    def _describe(self, q: Array, last_q: Array) -> str:
        if not np.isfinite(q).all():
            return "the joint target is not a number"
        excess = np.abs(q - last_q) / self._longest_step
        if excess.max() > 1:
            return f"joint {self._model.joints[int(excess.argmax())].name} would pass its speed limit"
        return str(self._model.limit_passed(q))
