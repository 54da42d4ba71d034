"""From a sensor's raw reading to the contact wrench at the tool point."""

import math
from dataclasses import dataclass, field

import numpy as np

from agents.estimation.filters import smoothing
from tasks.core.poses import GRAVITY_MPS2, Array, Pose, Vector, norm, skew
from tasks.robots.robot import Robot

REPORT_CUTOFF_HZ = 30.0
_RESTING_WITHIN_M = 0.004


@dataclass(frozen=True, eq=False)
class Payload:
    """What a tool carries: a mass, and its centre in the tool's frame."""

    mass_kg: float = 0.0
    com_m: Array = field(default_factory=lambda: np.zeros(3))
    # Where the tool is while the part rests on a fixture. Near there, its support is not counted as force.
    rests_at_m: Array | None = None


class WrenchPipeline:
    """Removes bias, weight and inertia. Wrenches are about the tool point, in the tool's axes."""

    def __init__(self, robot: Robot) -> None:
        tool_from_flange = robot.flange_from_tool.inverse()
        self._tool_from_sensor = robot.tool_from_sensor.wrench_map()
        self._world_from_sensor = robot.world_from_sensor
        self._tool = Payload(robot.tool.mass, tool_from_flange.apply(robot.tool.com))
        self._smoothing = np.full(6, smoothing(REPORT_CUTOFF_HZ, 1 / robot.rate))
        self._bias = np.zeros(6)  # In the sensor's frame.
        self.contact = np.zeros(6)
        self.filtered = np.zeros(6)
        self.force_n = 0.0
        self.torque_nm = 0.0
        self.tared = False
        self._wrench_from_field = np.zeros((6, 3))
        self._field_mps2 = np.zeros(3)
        self.set_payload(Payload())

    def set_payload(self, payload: Payload) -> None:
        self.payload = payload
        moment_kgm = self._tool.mass_kg * self._tool.com_m + payload.mass_kg * payload.com_m
        before = self._wrench_from_field
        self._wrench_from_field = np.vstack(((self._tool.mass_kg + payload.mass_kg) * np.eye(3), skew(moment_kgm)))
        # The filter's memory is of the old load, and would otherwise show as a force that nothing exerted.
        self.filtered = self.filtered + (before - self._wrench_from_field) @ self._field_mps2

    def update(self, raw: Array, world_from_tool: Pose, acceleration_mps2: Vector) -> None:
        rotation = world_from_tool.rotation
        x, y, z = acceleration_mps2
        if self._world_from_sensor is None:
            self._field_mps2 = np.array((-x, -y, -z - GRAVITY_MPS2)).dot(rotation)
        else:  # Under a fixture, it feels the opposite of what the tool does, and none of the tool's weight.
            self._tool_from_sensor = -(world_from_tool.inverse() @ self._world_from_sensor).wrench_map()
        self.contact = self._tool_from_sensor.dot(raw - self._bias) - self._wrench_from_field.dot(self._field_mps2)
        self.filtered = self.filtered + self._smoothing * (self.contact - self.filtered)
        fx, fy, fz, mx, my, mz = self.filtered.tolist()
        self.force_n, self.torque_nm, rests_at_m = (
            math.hypot(fx, fy, fz),
            math.hypot(mx, my, mz),
            self.payload.rests_at_m,
        )
        if rests_at_m is not None and norm(world_from_tool.position_m - rests_at_m) < _RESTING_WITHIN_M:
            force = self.filtered[:3]
            up = rotation[2]
            self.force_n = norm(force - up * min(max(force.dot(up), 0.0), self.payload.mass_kg * GRAVITY_MPS2))

    def rezero(self, residual: Array) -> None:
        self._bias = self._bias + np.linalg.solve(self._tool_from_sensor, residual)
        self.filtered = self.filtered - residual
        self.force_n, self.torque_nm = norm(self.filtered[:3]), norm(self.filtered[3:])
        self.tared = True
