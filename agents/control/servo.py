"""One arm's state on this tick: what it senses, and the guarded way to move it."""

import numpy as np

from agents.control.admittance import Compliance, yielding_speed
from agents.control.guard import Guard
from agents.control.wrench import WrenchPipeline
from agents.kinematics.chain import Chain
from agents.kinematics.numeric import damped_step
from drivers.devices import Devices
from tasks.cell import Robot
from tasks.geometry import Array, Pose, norm, rotation_from_vector

_SINGULAR_DAMPING = 1e-4
# An arm that is this far from its target cannot follow, so the target stops running further away.
_WINDUP_M, _WINDUP_RAD = 1e-3, 5e-3


class Servo:
    def __init__(self, robot: Robot, devices: Devices) -> None:
        self.devices = devices
        self.chain = Chain.of(robot)
        self.guard = Guard(robot)
        self.wrench = WrenchPipeline(robot)
        self.dt_s = 1 / robot.rate
        self.measured_q, self.now_s = devices.arm.read()
        self.q = self.measured_q  # As commanded.
        self.world_from_tool = self.chain.pose(self.q)
        self._follow = 1 - float(np.exp(-self.dt_s / robot.servo_lag_s))
        self._planned_m: Array | None = None
        self._planned_mps = np.zeros(3)
        self._acceleration_mps2 = np.zeros(3)

    def sense(self, now_s: float) -> None:
        self.now_s = now_s
        joints = self.devices.arm.read()
        if self.guard.usable("arm", joints, now_s):
            self.measured_q = joints.q
            self.world_from_tool = self.chain.pose(joints.q)
        if self.devices.sensor is not None:
            sample = self.devices.sensor.read()
            if self.guard.usable("force sensor", sample, now_s):
                self.wrench.update(sample.wrench, self.world_from_tool, self._acceleration_mps2)

    def expect(self, planned_m: Array | None) -> None:
        """Say where the plan has the tool now, or None at rest, so that its inertia is not taken for contact.

        The plan is used, through the servo's lag, because differences of readings would be too noisy.
        """
        speed_mps = 0.0 if planned_m is None or self._planned_m is None else (planned_m - self._planned_m) / self.dt_s
        change_mps = self._follow * (speed_mps - self._planned_mps)
        self._planned_m, self._planned_mps = planned_m, self._planned_mps + change_mps
        self._acceleration_mps2 = change_mps / self.dt_s

    def write(self, q: Array) -> None:
        self.guard.check(q, self.q, self.wrench.filtered)
        self.devices.arm.write(q)
        self.q = q


class Yielding:
    """Applies a compliance on top of a planned motion. `offset` is the task frame's shift and turn."""

    def __init__(self, servo: Servo, law: Compliance) -> None:
        self._servo, self._law = servo, law
        self._task_from_tool = law.tool_from_task.inverse()
        self._to_task = self._task_from_tool.wrench_map()
        self._longest_step = servo.chain.model.max_speed * servo.dt_s
        self._started_s = servo.now_s
        # The last command may have been leading already, so the lead is not added a second time.
        self.offset = -law.lead_s * yielding_speed(law, self.wrench_task(servo.wrench.filtered), 0.0)

    def wrench_task(self, wrench_tool: Array) -> Array:
        wrench: Array = self._to_task.dot(wrench_tool)
        return wrench

    def joints(self, planned: Pose, planned_step: Array | float, yielding: bool = True) -> Array:
        """Return this tick's joint target. `planned_step` is how far the plan has moved the joints."""
        servo, law = self._servo, self._law
        twist = yielding_speed(law, self.wrench_task(servo.wrench.contact), servo.now_s - self._started_s)
        twist *= yielding
        offset = self.offset + twist * servo.dt_s
        ahead = offset + twist * law.lead_s
        task_from_yielded = Pose(ahead[:3], rotation_from_vector(ahead[3:].tolist()))
        goal = planned @ law.tool_from_task @ task_from_yielded @ self._task_from_tool
        # Closing on the pose, not adding up joint steps, keeps the other axes from drifting.
        pose, jacobian = servo.chain.pose_and_jacobian(servo.q + planned_step)
        error = pose.error_to(goal)
        step = planned_step + damped_step(jacobian, error, _SINGULAR_DAMPING)
        following = norm(error[:3]) < _WINDUP_M and norm(error[3:]) < _WINDUP_RAD
        if following or self._unwinds(planned, twist, error):
            self.offset = offset
        usage = float(np.abs(step / self._longest_step).max())
        return servo.q + (step if usage <= 1 else step / usage)

    def _unwinds(self, planned: Pose, twist: Array, error: Array) -> bool:
        axes = planned.rotation @ self._law.tool_from_task.rotation
        linear, angular = error[:3] @ axes @ twist[:3], error[3:] @ axes @ twist[3:]
        return bool(linear / _WINDUP_M**2 + angular / _WINDUP_RAD**2 < 0)
