"""The guarded way to command one arm."""

import operator

import numpy as np

from agents.control.arm.guard import Guard
from agents.control.arm.state import ArmState
from agents.kinematics.dynamics import Dynamics
from agents.kinematics.numeric import damped_step
from drivers.devices import Devices
from tasks.core.poses import Array, Pose
from tasks.robots.robot import Robot

_SINGULAR_DAMPING = 1e-4


class Servo(ArmState):
    """An arm that can be commanded as well as sensed. Every command passes the guard before it reaches the driver."""

    def __init__(self, robot: Robot, devices: Devices) -> None:
        super().__init__(robot, devices)
        self.q = self.measured_q  # As commanded.
        self.guard = Guard(robot)
        self.dynamics = Dynamics.beyond_gravity(robot) if robot.arm_model.takes_torques else None
        self._longest_steps = (robot.arm_model.max_speed * self.dt_s).tolist()

    def write(self, q: Array) -> None:
        """Send this tick's joint target."""
        self.guard.check(q, self.q, self.wrench.filtered)
        self.devices.arm.write(q)
        self.q = q

    def write_torques(self, torques_nm: Array) -> None:
        """Send this tick's joint torques. With no target, it is the measured motion that must keep the limits."""
        max_torque_nm = self.chain.model.max_torque_nm
        self.guard.check_torques(torques_nm, self.measured_q, self.previous_measured_q, self.wrench.filtered)
        self.devices.arm.write_torques(np.clip(torques_nm, -max_torque_nm, max_torque_nm))
        self.q = self.measured_q

    def enable(self) -> None:
        """Have the arm follow joint targets, starting from where it is."""
        self.devices.arm.enable()
        self.q = self.measured_q

    def step_toward(self, world_from_goal: Pose, planned_step: Array | None) -> tuple[Array, Array]:
        """Return the next joint target toward a goal, within the speed limits, and the pose error that it leaves.

        `planned_step` is how far the plan has moved the joints on this tick. Nothing is sent.
        """
        # Closing on the pose, not adding up joint steps, keeps the other axes from drifting.
        pose, jacobian = self.chain.pose_and_jacobian(self.q if planned_step is None else self.q + planned_step)
        error = pose.error_to(world_from_goal)
        correction = damped_step(jacobian, error, _SINGULAR_DAMPING)
        step = correction if planned_step is None else planned_step + correction
        speed_usage = max(map(abs, map(operator.truediv, step.tolist(), self._longest_steps)))
        if speed_usage > 1.0:
            correction = correction - step * (1 - 1 / speed_usage)
            step = step / speed_usage
        return self.q + step, error - jacobian.dot(correction)
