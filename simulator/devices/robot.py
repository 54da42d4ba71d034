"""One simulated robot's devices: they obey its port's command, and fill in its reading."""

from typing import Any

import numpy as np

from agents.estimation.filters import smoothing
from drivers.sim import wire as wire
from simulator.description.sampler import Sampler
from simulator.devices.arm import SimulatedArm
from simulator.devices.grasps import Clamp, Fingers
from simulator.devices.wrist import SimulatedWrist
from tasks.core.poses import Array, Pose, norm
from tasks.robots.devices import Wiring
from tasks.world.cell import Cell
from tasks.world.simulation import TrueRobot

_NOISE_BATCH = 1024


class SimulatedRobot:
    def __init__(self, mj: Any, data: Any, cell: Cell, name: str, truth: TrueRobot, seed: int) -> None:
        robot = cell.robots[name]
        self.port = wire.Port(len(robot.home))
        slips = Sampler(seed, f"{name}/grasps").random
        self.fingers = None
        if robot.gripper:
            self.fingers = Fingers(mj, data, name, robot.gripper, lambda: slips.random() < truth.failed_grasps)
        self.clamps = [
            (fixture.clamp.output, Clamp(mj, data, fixture_name))
            for fixture_name, fixture in cell.fixtures.items()
            if fixture.clamp and fixture.clamp.robot == name
        ]
        self._arm = SimulatedArm(mj, data, name, robot, truth)
        self._enabled = False
        self._outputs = 0
        self._grip = 0.0

        sensor = truth.sensor
        sampler = Sampler(seed, f"{name}/sensor")
        self._sensor_index = mj.sensor(f"{name}/force").adr[0]
        self._bias = np.concatenate((sensor.force_bias * sampler.direction(), sensor.torque_bias * sampler.direction()))
        if sensor.offsets:
            self._bias = np.array(sensor.offsets.values)
        wiring = sensor.wiring or robot.sensor or Wiring()
        self._counts_from_wrench = np.linalg.inv(wiring.wrench_from_counts)
        self._full_scale = wiring.full_scale
        self._pushes = truth.pushes
        self._flange = data.body(f"{name}/flange")
        self._pad = data.body(f"{name}/pad")
        slide = mj.body(f"{name}/pad").jntadr[0]
        self._grip_stiffness = float(mj.jnt_stiffness[slide])
        self._grip_stretch_m = data.qpos[mj.jnt_qposadr[slide] :][:3]
        self._sensor_period_s = 1 / robot.sensor.rate if robot.sensor and robot.sensor.rate else 0.0
        self._faults = sensor.faults
        self._stops = truth.protective_stops
        self._sigma = np.repeat([sensor.force_noise, sensor.torque_noise], 3)
        self._cutoff_hz = sensor.cutoff
        self._random = sampler.random
        self._wrist = None
        if robot.wrist:
            self._wrist = SimulatedWrist(mj, data, name, sensor.wrist or robot.wrist)
            self._bias = np.zeros(6)
            self._sigma = np.full(6, sensor.count_noise)
        self._noise: list[Array] = []
        self._wrench = np.zeros(6)

    def latch(self) -> None:
        """Act on the port's command from now on. As on a real controller, that is a tick after it was given."""
        command = self.port.command
        _, enabled, grip, outputs, pace, by_torque = command[: wire.TARGET].tolist()
        enabled = enabled and not self.port.reading[wire.PROTECTED]
        if enabled and by_torque:
            self._arm.exert(command[wire.TARGET :])
        elif enabled:
            self._arm.aim(command[wire.TARGET :], pace or 1.0)
        elif self._enabled:
            self._arm.hold()
        self._enabled = bool(enabled)
        if self.fingers and grip != self._grip:
            self._grip = grip
            self.fingers.closing = grip > 0
            self.fingers.moving = True
        if int(outputs) != self._outputs:
            self._outputs = int(outputs)
            for output, clamp in self.clamps:
                clamp.switch(bool(self._outputs >> output & 1))

    def powers(self, output: int | None) -> bool:
        """A process tool is wired through the arm's enable, so it goes off with an agent that dies."""
        return output is not None and self._enabled and bool(self._outputs >> output & 1)

    @property
    def grip_force_n(self) -> float:
        return self._grip_stiffness * norm(self._grip_stretch_m)

    def report_signals(self) -> None:
        fingers = self.fingers
        gripper = (fingers.width_m, 0 if fingers.moving else self._grip, bool(fingers.part)) if fingers else (0, 0, 0)
        self.port.reading[wire.WIDTH : wire.PROTECTED] = (*gripper, self._outputs)

    def measure(self, time_s: float, dt_s: float, mean_sensordata: Array) -> None:
        # MuJoCo gives what the wrist puts on the tool. A sensor reports the opposite.
        load = -mean_sensordata[self._sensor_index : self._sensor_index + 6]
        self._wrench += smoothing(self._cutoff_hz, dt_s) * (load - self._wrench)
        if not self._noise:
            self._noise = list(self._bias + self._sigma * self._random.normal(size=(_NOISE_BATCH, 6)))
        reading = self.port.reading
        fingers = self.fingers
        if fingers and fingers.moving:
            fingers.advance(dt_s)
        reading[wire.TIME] = time_s
        self.report_signals()
        signal = (self._wrist.counts() if self._wrist else self._wrench) + self._noise.pop()
        fault = None
        if self._faults and (fault := next((each.kind for each in self._faults if each.covers(time_s)), None)):
            signal = signal + {"nan": np.nan, "saturated": 1e6}.get(fault, 0.0)
        if time_s > 0 and 0 <= time_s - reading[wire.WRENCH_TIME] < self._sensor_period_s - 1e-9:
            fault = "silent"  # Until its next sample.
        if fault != "silent":
            reading[wire.WRENCH_TIME] = time_s
        if fault not in ("silent", "frozen"):
            reading[wire.WRENCH : wire.JOINTS] = self._digitised(signal)
        if self._stops:
            reading[wire.PROTECTED] = any(stop.covers(time_s) for stop in self._stops)
        if self._pushes:
            active = (push.values for push in self._pushes if push.covers(time_s))
            at_centre = Pose(self._pad.xpos - self._flange.xipos).wrench_map()
            self._flange.xfrc_applied[:] = at_centre @ sum(map(np.array, active), np.zeros(6))
        reading[wire.JOINTS :] = self._arm.advance(dt_s)

    def _digitised(self, signal: Array) -> Array:
        if self._wrist:
            return np.round(signal)
        counts: Array = self._counts_from_wrench.dot(
            np.minimum(np.maximum(signal, -self._full_scale), self._full_scale)
        )
        return counts
