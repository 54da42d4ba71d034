"""From a sensor's raw reading to the contact wrench at the tool point."""

import math
from dataclasses import dataclass, field

import numpy as np

from agents.estimation.filters import smoothing
from tasks.core.poses import GRAVITY_MPS2, Array, Pose, Vector, norm, skew
from tasks.robots.robot import Robot

REPORT_CUTOFF_HZ = 30.0  # Of the filter on every force that is reported, or compared with a limit.
_RESTING_WITHIN_M = 0.004  # Of `Payload.rests_at_m`.


@dataclass(frozen=True, eq=False)
class Payload:
    """What a tool carries: a mass, and its centre in the tool's frame."""

    mass_kg: float = 0.0
    com_m: Array = field(default_factory=lambda: np.zeros(3))
    # Where the tool is while the part rests on a fixture. Near there, its support is not counted as force.
    rests_at_m: Array | None = None


class WrenchPipeline:
    """Finds the contact wrench, by taking the bias, the weight and the inertia out of each raw reading.

    Wrenches are those that act on the tool, about the tool point and in the tool's axes.
    """

    def __init__(self, robot: Robot) -> None:
        tool_from_flange = robot.flange_from_tool.inverse()
        self._wrench_to_tool = robot.tool_from_sensor.wrench_map()
        self._world_from_sensor = robot.world_from_sensor  # None, unless the sensor is under a fixture.
        self._tool = Payload(robot.tool.mass, tool_from_flange.apply(robot.tool.com))
        self._smoothing = np.full(6, smoothing(REPORT_CUTOFF_HZ, 1 / robot.rate))
        self._bias = np.zeros(6)  # In the sensor's frame.
        self.contact = np.zeros(6)  # Unfiltered, for the control laws.
        self.filtered = np.zeros(6)
        self.force_n = 0.0  # The size of the filtered force, less a resting part's support.
        self.torque_nm = 0.0
        self.tared = False
        self._wrench_from_field = np.zeros((6, 3))  # The load of tool and payload, for a given field.
        self._field_mps2 = np.zeros(3)  # Gravity less the tool's acceleration, in the tool's axes.
        self.set_payload(Payload())

    def set_payload(self, payload: Payload) -> None:
        """Take the tool to carry this from here on."""
        self.payload = payload
        moment_kgm = self._tool.mass_kg * self._tool.com_m + payload.mass_kg * payload.com_m
        before = self._wrench_from_field
        self._wrench_from_field = np.vstack(((self._tool.mass_kg + payload.mass_kg) * np.eye(3), skew(moment_kgm)))
        # The filter's memory is of the old load, and would otherwise show as a force that nothing exerted.
        self.filtered = self.filtered + (before - self._wrench_from_field) @ self._field_mps2

    def update(self, raw: Array, world_from_tool: Pose, acceleration_mps2: Vector) -> None:
        """Take one raw reading, with the tool's pose and its acceleration in world axes."""
        rotation = world_from_tool.rotation
        x, y, z = acceleration_mps2
        if self._world_from_sensor is None:
            self._field_mps2 = np.array((-x, -y, -z - GRAVITY_MPS2)).dot(rotation)
        else:  # Under a fixture, a sensor reads the opposite of what the tool does, and none of the tool's weight.
            self._wrench_to_tool = -(world_from_tool.inverse() @ self._world_from_sensor).wrench_map()
        self.contact = self._wrench_to_tool.dot(raw - self._bias) - self._wrench_from_field.dot(self._field_mps2)
        self.filtered = self.filtered + self._smoothing * (self.contact - self.filtered)
        fx, fy, fz, mx, my, mz = self.filtered.tolist()
        self.force_n = math.hypot(fx, fy, fz)
        self.torque_nm = math.hypot(mx, my, mz)
        rests_at_m = self.payload.rests_at_m
        if rests_at_m is not None and norm(world_from_tool.position_m - rests_at_m) < _RESTING_WITHIN_M:
            force = self.filtered[:3]
            up = rotation[2]
            support_n = min(max(force.dot(up), 0.0), self.payload.mass_kg * GRAVITY_MPS2)
            self.force_n = norm(force - up * support_n)

    @property
    def force_bias_n(self) -> Array:
        """The force that is taken for the sensor's bias, in the tool's axes."""
        bias: Array = self._wrench_to_tool.dot(self._bias)
        return bias[:3]

    def rezero(self, residual: Array) -> None:
        """Take this contact wrench to be bias, so that it reads as zero from here on."""
        self._bias = self._bias + np.linalg.solve(self._wrench_to_tool, residual)
        self.filtered = self.filtered - residual
        self.force_n = norm(self.filtered[:3])
        self.torque_nm = norm(self.filtered[3:])
        self.tared = True
