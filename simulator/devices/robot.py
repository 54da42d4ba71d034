"""Joins one simulated robot's devices to its port: they obey the port's command, and fill in its reading."""

import numpy as np

from drivers.sim import wire
from simulator.backends.interface import Physics
from simulator.description import names
from simulator.description.robots import true_tool
from simulator.description.sampler import Sampler
from simulator.devices.arm import SimulatedArm
from simulator.devices.force_sensor import SimulatedForceSensor
from simulator.devices.grasps import Clamp, Fingers
from tasks.core.poses import Pose, norm
from tasks.world.cell import Cell
from tasks.world.simulation import TrueRobot


class SimulatedRobot:
    """An arm with its force sensor, its gripper and the clamps on its digital outputs."""

    def __init__(self, physics: Physics, cell: Cell, name: str, truth: TrueRobot, seed: int) -> None:
        robot = cell.robots[name]
        self.port = wire.Port(len(robot.home))
        self._arm = SimulatedArm(physics, name, robot, truth)
        self._sensor = SimulatedForceSensor(physics, name, robot, truth.sensor, seed)

        self.fingers = None
        if robot.gripper:
            random = Sampler(seed, f"{name}/grasps").random
            self.fingers = Fingers(physics, name, robot.gripper, lambda: random.random() < truth.failed_grasps)
        self.clamps = [
            Clamp(physics, fixture_name, fixture.clamp.output, cell.part_names)
            for fixture_name, fixture in cell.fixtures.items()
            if fixture.clamp and fixture.clamp.robot == name
        ]

        self._flange = physics.body(names.flange(name))
        self._pad = physics.body(names.pad(name))
        self._grip_stretch_m = physics.joints_of(names.pad(name)).position[:3]
        self._grip_stiffness_n_per_m = true_tool(robot, truth).stiffness
        self._pushes = truth.pushes
        self._protective_stops = truth.protective_stops

        # The command that is in force.
        self._enabled = False
        self._outputs = 0
        self._grip_order = 0.0

    @property
    def grip_force_n(self) -> float:
        """The true force between the tool and the part that it holds."""
        return self._grip_stiffness_n_per_m * norm(self._grip_stretch_m)

    def powers(self, output: int) -> bool:
        """Return whether a process tool on this output is on.

        It is wired through the arm's enable, so it goes off with an agent that dies.
        """
        return self._enabled and self._is_on(output)

    def latch(self) -> None:
        """Act on the port's command from now on. As on a real controller, that is a tick after it was given."""
        command = self.port.command
        _, enable, grip_order, outputs, pace, by_torque = command[: wire.TARGET].tolist()
        enabled = bool(enable) and not self.port.reading[wire.PROTECTED]
        if enabled and by_torque:
            self._arm.apply_torques(command[wire.TARGET :])
        elif enabled:
            self._arm.move_to(command[wire.TARGET :], pace or 1.0)
        elif self._enabled:
            self._arm.stop()
        self._enabled = enabled

        if self.fingers and grip_order != self._grip_order:
            self._grip_order = grip_order
            self.fingers.closing = grip_order > 0
            self.fingers.moving = True

        if int(outputs) != self._outputs:
            self._outputs = int(outputs)
            for clamp in self.clamps:
                clamp.switch(self._is_on(clamp.output))

    def advance(self, time_s: float, dt_s: float) -> None:
        """Bring the devices up to `time_s`, after the physics has stepped by `dt_s`, and fill in the port's reading."""
        reading = self.port.reading
        reading[wire.TIME] = time_s
        if self.fingers and self.fingers.moving:
            self.fingers.advance(dt_s)
        self.report_signals()
        self._sensor.measure(time_s, dt_s, reading)
        if self._protective_stops:
            reading[wire.PROTECTED] = any(stop.covers(time_s) for stop in self._protective_stops)
        if self._pushes:
            self._apply_pushes(time_s)
        reading[wire.JOINTS :] = self._arm.advance(dt_s)

    def report_signals(self) -> None:
        """Fill in the gripper's state and the digital signals of the port's reading."""
        reading = self.port.reading
        reading[wire.SIGNALS] = self._outputs
        if fingers := self.fingers:
            reading[wire.WIDTH] = fingers.width_m
            reading[wire.GRIPPED] = 0.0 if fingers.moving else self._grip_order
            reading[wire.HOLDING] = 1.0 if fingers.part else 0.0

    def _is_on(self, output: int) -> bool:
        return bool(self._outputs >> output & 1)

    def _apply_pushes(self, time_s: float) -> None:
        """Apply the loads that the simulation states for this time. They act at the tool point."""
        active = [np.array(push.values) for push in self._pushes if push.covers(time_s)]
        centre_from_tool = Pose(self._pad.position_m - self._flange.centre_of_mass_m)
        self._flange.applied_wrench[:] = centre_from_tool.wrench_map() @ sum(active, np.zeros(6))
