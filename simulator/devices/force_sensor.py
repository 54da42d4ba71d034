"""Models a force sensor: its filter, bias, noise, wiring, sample rate and faults."""

import numpy as np

from agents.estimation.filters import smoothing
from drivers.sim import wire
from simulator.backends.interface import Physics
from simulator.description import names
from simulator.description.robots import sensor_mount
from simulator.description.sampler import Sampler
from simulator.devices.wrist import SimulatedWrist
from tasks.core.poses import Array
from tasks.robots.devices import Wiring
from tasks.robots.robot import Robot
from tasks.world.simulation import TrueSensor

_NOISE_BATCH = 1024  # Samples of noise are drawn this many at a time, which is far quicker than singly.
_FAULT_OFFSETS = {"nan": np.nan, "saturated": 1e6}  # What these faults add to every channel.


class SimulatedForceSensor:
    """Turns the true wrench, or the deflection of a compliant wrist, into the counts that a driver would get."""

    def __init__(self, physics: Physics, name: str, robot: Robot, truth: TrueSensor, seed: int) -> None:
        self._true_wrench = physics.sensor(names.force_sensor(name))
        self._filtered_wrench = np.zeros(6)
        self._cutoff_hz = truth.cutoff
        self._period_s = 1 / robot.sensor.rate if robot.sensor and robot.sensor.rate else 0.0
        self._faults = truth.faults

        wiring = truth.wiring or robot.sensor or Wiring()
        self._counts_from_wrench = np.linalg.inv(wiring.wrench_from_counts)
        self._full_scale = wiring.full_scale

        sampler = Sampler(seed, f"{name}/sensor")
        self._random = sampler.random
        # The bias is drawn even where it is replaced, so that the noise that follows is the same.
        self._bias = np.concatenate((truth.force_bias * sampler.direction(), truth.torque_bias * sampler.direction()))
        if truth.offsets:
            self._bias = np.array(truth.offsets.values)
        self._noise_sigma = np.repeat([truth.force_noise, truth.torque_noise], 3)
        self._coming_errors: list[Array] = []  # Bias plus noise, for the next samples.

        self._wrist = None
        if robot.wrist:
            self._wrist = SimulatedWrist(physics, name, truth.wrist or robot.wrist, sensor_mount(robot))
            self._bias = np.zeros(6)
            self._noise_sigma = np.full(6, truth.count_noise)

    def measure(self, time_s: float, dt_s: float, reading: Array) -> None:
        """Write a new sample and its time into a port's reading, unless none is due or a fault prevents it."""
        signal = self._noisy_signal(dt_s)
        fault = self._fault_at(time_s) if self._faults else None
        if fault:
            signal = signal + _FAULT_OFFSETS.get(fault, 0.0)

        between_samples = time_s > 0 and 0 <= time_s - reading[wire.WRENCH_TIME] < self._period_s - 1e-9
        if between_samples or fault == "silent":
            return
        reading[wire.WRENCH_TIME] = time_s
        if fault != "frozen":
            reading[wire.WRENCH : wire.JOINTS] = self._digitised(signal)

    def _noisy_signal(self, dt_s: float) -> Array:
        # The backend gives what the wrist puts on the tool. A sensor reports the opposite.
        load = -self._true_wrench
        self._filtered_wrench += smoothing(self._cutoff_hz, dt_s) * (load - self._filtered_wrench)
        if not self._coming_errors:
            self._coming_errors = list(self._bias + self._noise_sigma * self._random.normal(size=(_NOISE_BATCH, 6)))
        signal = self._wrist.advance() if self._wrist else self._filtered_wrench
        return signal + self._coming_errors.pop()

    def _fault_at(self, time_s: float) -> str | None:
        return next((fault.kind for fault in self._faults if fault.covers(time_s)), None)

    def _digitised(self, signal: Array) -> Array:
        if self._wrist:
            return np.round(signal)
        in_range = np.minimum(np.maximum(signal, -self._full_scale), self._full_scale)
        counts: Array = self._counts_from_wrench.dot(in_range)
        return counts
