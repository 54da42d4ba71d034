"""Identifies a surface while the arm presses on it."""

import math
from collections import deque

from agents.control.arm.servo import Servo
from agents.control.primitives import Hybrid
from agents.estimation.filters import smoothing
from agents.estimation.identification import Identifier, Impedance

_TOUCH_SHARE = 0.3  # Of the switching force: below this, contact has ended.
_HYSTERESIS = 1.5  # Contact begins at this many times that.


class Probe:
    """Feeds an `Identifier`, with the position filtered and delayed just as the force sensor's readings are."""

    def __init__(self, primitive: Hybrid, servo: Servo) -> None:
        robot = servo.robot
        dt_s = servo.dt_s
        assert primitive.identifies and robot.sensor
        method, memory_s = primitive.identifies
        tool_mass_kg = 0.0 if robot.wrist else robot.tool.mass + servo.wrench.payload.mass_kg
        self._identifier = Identifier(dt_s, method, memory_s, tool_mass_kg)
        self._touch_n = _TOUCH_SHARE * primitive.axes[0].switch_n
        self._smoothing = smoothing(robot.sensor.cutoff or math.inf, dt_s)
        delay_ticks, self._delay_fraction = divmod(robot.sensor.delay / dt_s, 1.0)
        self._delay_line_length = int(delay_ticks) + 2
        self._delay_line_m: deque[float] = deque(maxlen=self._delay_line_length)
        self._touching = False

    def add(self, x_m: float, force_n: float, filtered_n: float) -> None:
        """Take one tick's position and push along z. The filtered push tells whether the tool is in contact."""
        line_m = self._delay_line_m
        if line_m:
            line_m.append(line_m[-1] + self._smoothing * (x_m - line_m[-1]))
        else:
            line_m.extend([x_m] * self._delay_line_length)
        delayed_m = line_m[1] + self._delay_fraction * (line_m[0] - line_m[1])
        self._touching = filtered_n > self._touch_n * (1.0 if self._touching else _HYSTERESIS)
        self._identifier.add(delayed_m, force_n, self._touching)

    def estimate(self, earlier: Impedance) -> Impedance:
        """Return the surface's impedance. What these samples cannot tell is taken from `earlier`."""
        pairs = zip(self._identifier.estimate(), earlier, strict=True)
        return Impedance(*(old if new is None else new for new, old in pairs))
