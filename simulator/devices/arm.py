"""Models an arm's own controller: what it does with commands, and what its encoders read."""

import math

import numpy as np

from simulator.backends.interface import JointArrays, Physics
from simulator.description import names
from tasks.core.poses import Array, norm
from tasks.robots.model import RobotModel
from tasks.robots.motors import Motors
from tasks.robots.robot import Robot
from tasks.world.simulation import TrueRobot

_WEIGHT_TO_FRICTION = 10  # Beyond this ratio, a link's weight always keeps it on one side of its backlash.


class SimulatedArm:
    """Takes joint targets or torques, and works the drives of the links.

    Commands and readings are joint values. The drives work in link values, which differ where joints are coupled.
    """

    def __init__(self, physics: Physics, name: str, robot: Robot, truth: TrueRobot) -> None:
        model = robot.arm_model
        self._model = model
        self._links_from_joints = np.vstack((model.coupling, model.side_coupling))
        # Side links have no encoders.
        self._joints_from_links = np.hstack((np.linalg.pinv(model.coupling), np.zeros_like(model.side_coupling.T)))
        driven = [names.link(name, index) for index in range(len(model.links))]
        driven += [names.side_link(name, index) for index in range(len(model.side_links))]
        self._drives = physics.drives(driven)
        # Readings come in whole steps from stepping motors, and from a direct drive's encoders.
        self._encoders = model.motors if model.stepped or model.takes_torques else None

        self._point_to_point = None
        start_q = robot.home_q
        if model.stepped and model.motors:
            self._point_to_point = _PointToPointMotion(model, model.motors, robot.home_q)
            start_q = self._point_to_point.setpoint_q
        self._drives.start_at(self._links_from_joints @ start_q)

        self._backlash = [
            physics.joint(names.backlash(name, index))
            for index, link in enumerate(model.links)
            if link.name in truth.backlash
        ]
        if self._backlash:
            physics.update_forces()
        for joint in self._backlash:
            _zero_on_the_loaded_side(joint)

    def apply_torques(self, torques_nm: Array) -> None:
        """Apply these torques, as far as the motors can, until another command comes."""
        self._drives.apply_torques(np.clip(torques_nm, -self._model.max_torque_nm, self._model.max_torque_nm))

    def move_to(self, q: Array, pace: float) -> None:
        """Follow a target. A point-to-point arm sets off for it at `pace` times its full speed."""
        self._drives.control_positions()
        if self._point_to_point:
            self._point_to_point.set_goal(q, pace)
        else:
            np.dot(self._links_from_joints, q, out=self._drives.targets)

    def stop(self) -> None:
        """Stay where the servos have got to."""
        self._drives.control_positions()
        if self._point_to_point:
            self._point_to_point.stop()
        else:
            self._drives.targets[:] = self._drives.lagged_targets

    def advance(self, dt_s: float) -> Array:
        """Let time pass, and return what the encoders read. They are at the motors, and so miss the backlash."""
        q: Array = self._joints_from_links.dot(self._drives.positions())
        for joint in self._backlash:  # No controller can compensate the weight that hangs beyond its gears.
            joint.applied_force[0] = -joint.compensation_force[0]
        if self._point_to_point:
            self._point_to_point.advance(dt_s)
            np.dot(self._links_from_joints, self._point_to_point.setpoint_q, out=self._drives.targets)
        return self._encoders.nearest(q) if self._encoders else q


def _zero_on_the_loaded_side(backlash: JointArrays) -> None:
    """If gravity keeps a link against one side of its backlash, make that side zero, as calibration would have."""
    weight = backlash.compensation_force[0]
    if abs(weight) > _WEIGHT_TO_FRICTION * backlash.friction[0]:
        limits = backlash.limits[0]
        limits += np.sign(weight) * limits[1]


class _PointToPointMotion:
    """A stepping arm's motion to the whole steps nearest to its goal, with all joints arriving together."""

    def __init__(self, model: RobotModel, motors: Motors, start_q: Array) -> None:
        self._model = model
        self._motors = motors
        self.setpoint_q = motors.nearest(start_q)
        self._goal_q = self.setpoint_q
        self._speed = 0.0  # Along the straight line in joint space.
        self._pace = 1.0

    def set_goal(self, q: Array, pace: float) -> None:
        self._goal_q = self._motors.nearest(q)
        self._pace = pace

    def stop(self) -> None:
        self._goal_q = self._motors.nearest(self.setpoint_q)

    def advance(self, dt_s: float) -> None:
        remaining = self._goal_q - self.setpoint_q
        if not remaining.any():
            return
        # A rate is the fraction of the remaining way that is covered in a second.
        top_rate = self._pace / float(np.abs(remaining / self._model.max_speed).max())
        acceleration = 1 / float(np.abs(remaining / self._model.max_acceleration).max())
        accelerated_rate = self._speed / norm(remaining) + acceleration * dt_s
        braking_rate = math.sqrt(2 * acceleration)
        rate = min(accelerated_rate, top_rate, braking_rate)

        arrives = rate * dt_s >= 1
        self._speed = 0.0 if arrives else rate * norm(remaining)
        self.setpoint_q = self.setpoint_q + remaining * rate * dt_s if self._speed else self._goal_q
