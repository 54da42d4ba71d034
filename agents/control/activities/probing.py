"""Identifies a surface while the arm presses on it."""

import math
from collections import deque

from agents.control.arm.servo import Servo
from agents.control.primitives import Hybrid
from agents.estimation.filters import smoothing
from agents.estimation.identification import Identifier


class Probe:
    """Feeds an identifier, with the position made to trail as the force sensor's readings do."""

    def __init__(self, order: Hybrid, servo: Servo) -> None:
        robot = servo.robot
        dt_s = servo.dt_s
        assert order.identifies and robot.sensor
        own_mass_kg = 0.0 if robot.wrist else robot.tool.mass + servo.wrench.payload.mass_kg
        self.identifier = Identifier(dt_s, *order.identifies, own_mass_kg)
        self._touch_n = 0.3 * order.axes[0].switch_n
        self._smoothing = smoothing(robot.sensor.cutoff or math.inf, dt_s)
        ticks, self._fraction = divmod(robot.sensor.delay / dt_s, 1.0)
        self._xs_m: deque[float] = deque(maxlen=int(ticks) + 2)
        self._touching = False

    def add(self, x_m: float, force_n: float, filtered_n: float) -> None:
        xs_m = self._xs_m
        xs_m.extend([xs_m[-1] + self._smoothing * (x_m - xs_m[-1])] if xs_m else [x_m] * (xs_m.maxlen or 1))
        self._touching = filtered_n > self._touch_n * (1.0 if self._touching else 1.5)
        self.identifier.add(xs_m[1] + self._fraction * (xs_m[0] - xs_m[1]), force_n, self._touching)
