"""Decides whether a reading may be used: it must be fresh and finite, and neither saturated nor frozen."""

import math
import operator

import numpy as np

from drivers.devices import JointReading, WrenchReading
from tasks.core.errors import DeviceFault
from tasks.robots.robot import Robot

STALE_AFTER_S = 0.05
_STALE_AFTER_PERIODS = 3  # For a device that is too slow for the time above.
_POLLED_STALE_AFTER_S = 0.5  # For a point-to-point arm, which is asked where it is over a slow line.
# A sensor whose samples have differed by this much, so many times in a row, is frozen if they then repeat exactly.
_LEAST_NOISE = 1e-6
_NOISY_SAMPLES = 10
_DEFAULT_FULL_SCALE = 1e5  # In N or N·m. It stands for the range of a sensor that states none.


class ReadingCheck:
    """Watches the readings of one arm and its force sensor."""

    def __init__(self, robot: Robot) -> None:
        sensor = robot.sensor
        sensor_hz = (sensor and sensor.rate) or robot.rate
        self._arm_stale_s = max(STALE_AFTER_S, _STALE_AFTER_PERIODS / robot.rate)
        self._sensor_stale_s = max(self._arm_stale_s, _STALE_AFTER_PERIODS / sensor_hz)
        if robot.arm_model.stepped and robot.on_hardware:
            self._arm_stale_s = _POLLED_STALE_AFTER_S
        full_scale = np.full(6, _DEFAULT_FULL_SCALE)
        if sensor:
            full_scale = np.minimum(sensor.full_scale, full_scale)
        self._full_scale = (full_scale * (1 - 1e-9)).tolist()
        self._expects_noise = bool(sensor and sensor.noisy)
        self._frozen = False
        self._noisy_samples = 0
        self._last_wrench = [0.0] * 6
        self._last_wrench_s = -math.inf
        self._last_good_s: dict[str, float] = {}  # By device.

    def usable(self, device: str, reading: JointReading | WrenchReading, now_s: float) -> bool:
        """Return whether to use this sample. A bad one is skipped, and a run of them raises `DeviceFault`."""
        taken_s = reading.time_s
        stale_s = self._sensor_stale_s if isinstance(reading, WrenchReading) else self._arm_stale_s
        flaw = "silent" if now_s - taken_s > stale_s else self._flaw(reading)
        if flaw is None:
            self._last_good_s[device] = taken_s
            return True
        if now_s - self._last_good_s.setdefault(device, now_s) > stale_s:
            remedy = "see what overloads it" if flaw == "saturated" else "check its cable and power"
            raise DeviceFault(f"the {device} has been {flaw} for {stale_s * 1e3:.0f} ms; {remedy}")
        return False

    def _flaw(self, reading: JointReading | WrenchReading) -> str | None:
        """Return what is wrong with a fresh reading, in the words of the fault's message."""
        values = (reading.q if isinstance(reading, JointReading) else reading.wrench).tolist()
        if not math.isfinite(sum(values)):
            return "giving values that are not numbers"
        if isinstance(reading, JointReading):
            return None
        # A saturated sensor says only that the force is too large to know.
        if any(map(operator.ge, map(abs, values), self._full_scale)):
            return "saturated"
        if reading.time_s != self._last_wrench_s:  # A slow sensor's sample is read more than once.
            change = math.dist(values, self._last_wrench)
            # Values that fade out to a constant are those of a sensor with no noise at all, which is not frozen.
            self._frozen = change == 0 and (self._frozen or self._noisy_samples >= _NOISY_SAMPLES)
            self._noisy_samples = self._noisy_samples + 1 if self._expects_noise and change > _LEAST_NOISE else 0
        self._last_wrench = values
        self._last_wrench_s = reading.time_s
        return "frozen" if self._frozen else None
