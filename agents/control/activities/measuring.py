"""The activities that bring the arm to rest and read its force sensor: settle, tare, weigh and nudge."""

import math
from collections.abc import Callable, Generator

import numpy as np

from agents.control.arm.servo import Servo
from agents.control.arm.state import ArmState
from agents.control.results import NudgeResult, WeighResult
from tasks.core.poses import Array

_STILL_SPEED = 2e-3  # In radians or metres a second, on every joint.
_LONGEST_SETTLE_S = 2.0
_CONTACT_MEAN_S = 0.06
_WEIGH_S = 0.4
# A noisy sensor is read for longer, until the standard error of its mean force is this small or the time is up.
_MEAN_WITHIN_N = 0.06
_LONGEST_MEAN_S = 1.0
_NUDGE_RAMP_S = 0.1
_NUDGE_DWELL_LAGS = 8  # How many servo lags the joints are given to catch up.


def settle(arm: ArmState) -> Generator[None, None, None]:
    """Wait for the joints to stop moving, but not for ever on an arm that never stops trembling."""
    for _ in range(math.ceil(_LONGEST_SETTLE_S / arm.dt_s)):
        last_q = arm.measured_q
        yield
        if np.abs(arm.measured_q - last_q).max() < _STILL_SPEED * arm.dt_s:
            return


def mean_contact_wrench(arm: ArmState) -> Generator[None, None, Array]:
    """Come to rest, and return the mean contact wrench at the tool point."""
    return _mean_at_rest(arm, lambda: arm.wrench.contact, _CONTACT_MEAN_S)


def weigh(arm: ArmState) -> Generator[None, None, WeighResult]:
    """Carry out a `Weigh`."""
    raw_wrench = yield from _mean_at_rest(arm, lambda: arm.raw_wrench, _WEIGH_S)
    return WeighResult(raw_wrench)


def tare(arm: ArmState, in_free_space: bool) -> Generator[None, None, None]:
    """Carry out a `Tare`."""
    residual = yield from mean_contact_wrench(arm)
    if arm.tare_check.accept(arm.world_from_tool.position_m, residual[:3], arm.wrench.force_bias_n, in_free_space):
        arm.wrench.rezero(residual)


def nudge(step_q: Array, servo: Servo) -> Generator[None, None, NudgeResult]:
    """Carry out a `Nudge`: ramp the joints by `step_q`, dwell there, and ramp back."""
    wrench_before = yield from mean_contact_wrench(servo)
    start_q = servo.q
    rest_q = servo.measured_q
    ramp_ticks = math.ceil(_NUDGE_RAMP_S / servo.dt_s)
    dwell_ticks = math.ceil(_NUDGE_DWELL_LAGS * servo.robot.servo_lag_s / servo.dt_s)
    ramp = (1 - np.cos(np.linspace(0, math.pi, ramp_ticks + 1)[1:])) / 2
    commanded = [*ramp, *[1.0] * dwell_ticks]
    response = []
    for fraction in commanded:
        servo.write(start_q + fraction * step_q)
        yield
        response.append((servo.measured_q - rest_q).dot(step_q))
    wrench_after = yield from mean_contact_wrench(servo)
    lag_s = servo.robot.servo_lag_s
    if response[-1] > 0:
        # The area between the target and the response is the lag, whatever the servo's order.
        lag_s = (sum(commanded) - sum(response) / response[-1]) * servo.dt_s
    for fraction in ramp:
        servo.write(start_q + (1 - fraction) * step_q)
        yield
    for _ in commanded:
        yield
    return NudgeResult(wrench_after - wrench_before, float(lag_s))


def _mean_at_rest(arm: ArmState, read_wrench: Callable[[], Array], duration_s: float) -> Generator[None, None, Array]:
    """Come to rest, and return the mean of a wrench over `duration_s`, or over longer if it is noisy."""
    yield from settle(arm)
    total = np.zeros(6)
    squares_n2 = 0.0
    count = 0
    while True:
        yield
        wrench = read_wrench()
        total = total + wrench
        squares_n2 += wrench[:3].dot(wrench[:3])
        count += 1
        elapsed_s = count * arm.dt_s
        if elapsed_s < duration_s - 1e-9:
            continue
        scatter_n2 = squares_n2 - total[:3].dot(total[:3]) / count
        uncertain = scatter_n2 > 3 * (_MEAN_WITHIN_N * count) ** 2
        if not uncertain or elapsed_s >= _LONGEST_MEAN_S:
            return total / count
