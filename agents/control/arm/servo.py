"""One arm's state on this tick: what it senses, and the guarded way to move it."""

import math
import operator
from dataclasses import replace

import numpy as np

from agents.control.arm.guard import Guard
from agents.control.coordination.grants import Grants
from agents.control.laws.admittance import Compliance, advanced, at_rest
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Primitive
from agents.estimation.wrench import WrenchPipeline
from agents.kinematics.chain import Chain
from agents.kinematics.dynamics import Dynamics
from agents.kinematics.numeric import damped_step
from drivers.devices import Devices
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array, Pose
from tasks.protocol.messages import Measured
from tasks.robots.robot import Robot

_SINGULAR_DAMPING = 1e-4
_STILL = (0.0, 0.0, 0.0)
# An arm that is this far from its target cannot follow, so the target stops running further away.
_WINDUP_M = 1e-3
_WINDUP_RAD = 5e-3


class Servo:
    def __init__(self, robot: Robot, devices: Devices) -> None:
        self.robot = robot
        self.devices = devices
        self.chain = Chain.of(robot)
        self.dynamics = Dynamics.beyond_gravity(robot) if robot.arm_model.takes_torques else None
        self.guard = Guard(robot)
        self.wrench = WrenchPipeline(robot)
        self.dt_s = 1 / robot.rate
        self.measured_q, self.now_s = devices.arm.read()
        self.q = self.measured_q  # As commanded.
        self.world_from_tool = self.chain.pose(self.q)
        self._follow = 1 - float(np.exp(-self.dt_s / robot.servo_lag_s))
        self.raw_wrench = np.zeros(6)
        self.sag = Pose()  # Where a compliant wrist has let the tool go, seen from where the joints say it is.
        self._wrist = robot.wrist
        self._tool_from_sensor = robot.tool_from_sensor
        self._sensor_from_tool = self._tool_from_sensor.inverse()
        self._longest_steps = (robot.arm_model.max_speed * self.dt_s).tolist()
        self._last_q = self.measured_q
        self.measured: Measured = {}  # What the running primitive has to report.
        self.heard: tuple[Sample, float] | None = None  # In teleoperation: the latest sample, and when it came.
        self.to_send: list[Sample] = []
        self.remainder: Primitive | None = None  # What is left of a primitive that was held on its way.
        self.grants = Grants()
        self.broken: DeviceFault | None = None
        self.servo_lag_s = robot.servo_lag_s
        self._planned_m: list[float] | None = None
        self._planned_mps = self._acceleration_mps2 = _STILL

    def sense(self, now_s: float) -> None:
        self.now_s, self.broken = now_s, self.devices.poll()
        joints = self.devices.arm.read()
        if self.guard.usable("arm", joints, now_s):
            self._last_q = self.measured_q
            self.measured_q = joints.q
            self.world_from_tool = self.chain.pose(joints.q)
        if self.devices.sensor is not None:
            sample = self.devices.sensor.read()
            if self.guard.usable("force sensor", sample, now_s):
                self.raw_wrench = sample.wrench
                self.wrench.update(sample.wrench, self.world_from_tool, self._acceleration_mps2)
                if self._wrist:
                    deflection = Pose.moved(self._wrist.compliance.dot(sample.wrench))
                    self.sag = self._tool_from_sensor @ deflection @ self._sensor_from_tool

    def expect(self, planned_m: Array | None) -> None:
        """Say where the plan has the tool now, or None at rest, so that its inertia is not taken for contact.

        The plan is used, through the servo's lag, because differences of readings would be too noisy.
        """
        last_m = self._planned_m
        self._planned_m = None if planned_m is None else planned_m.tolist()
        (x, y, z), (u, v, w) = (self._planned_m, last_m) if self._planned_m and last_m else (_STILL, _STILL)
        vx, vy, vz = self._planned_mps
        dt_s = self.dt_s
        rate = self._follow / self.dt_s
        ax = rate * ((x - u) / dt_s - vx)
        ay = rate * ((y - v) / dt_s - vy)
        az = rate * ((z - w) / dt_s - vz)
        self._planned_mps = (vx + ax * dt_s, vy + ay * dt_s, vz + az * dt_s)
        self._acceleration_mps2 = (ax, ay, az)

    def write(self, q: Array) -> None:
        self.guard.check(q, self.q, self.wrench.filtered)
        self.devices.arm.write(q)
        self.q = q

    def write_torques(self, torques_nm: Array) -> None:
        """The arm has no target now, so it is the measured motion that must keep the limits."""
        most_nm = self.chain.model.max_torque_nm
        self.guard.check_torques(torques_nm, self.measured_q, self._last_q, self.wrench.filtered)
        self.devices.arm.write_torques(np.clip(torques_nm, -most_nm, most_nm))
        self.q = self.measured_q

    def enable(self) -> None:
        self.devices.arm.enable()
        self.q = self.measured_q

    def step_toward(self, goal: Pose, planned_step: Array | None) -> tuple[Array, Array]:
        """Return the joint target toward `goal`, within the speed limits, and the pose error that it leaves."""
        # Closing on the pose, not adding up joint steps, keeps the other axes from drifting.
        pose, jacobian = self.chain.pose_and_jacobian(self.q if planned_step is None else self.q + planned_step)
        error = pose.error_to(goal)
        correction = damped_step(jacobian, error, _SINGULAR_DAMPING)
        step = correction if planned_step is None else planned_step + correction
        if (usage := max(map(abs, map(operator.truediv, step.tolist(), self._longest_steps)))) > 1.0:
            correction = correction - step * (1 - 1 / usage)
            step = step / usage
        return self.q + step, error - jacobian.dot(correction)


class AdmittanceController:
    """Applies a compliance on top of a planned motion."""

    def __init__(self, servo: Servo, law: Compliance, pushing: bool) -> None:
        self._servo = servo
        self._law = law
        self._max_speed = law.max_speed
        self._use(law.tool_from_task)
        self._started_s = servo.now_s
        self._slides = law.mobility[:3] > 0
        self._planned: Pose | None = None
        self._axes = servo.chain.pose(servo.q).rotation @ law.tool_from_task.rotation
        self.state = at_rest(law, self.wrench_task(servo.wrench.filtered), pushing)

    def _use(self, tool_from_task: Pose) -> None:
        self._tool_from_task = tool_from_task
        self._task_from_tool = tool_from_task.inverse()
        self._to_task = self._task_from_tool.wrench_map()

    def wrench_task(self, wrench_tool: Array) -> Array:
        wrench: Array = self._to_task.dot(wrench_tool)
        return wrench

    @property
    def yielded_m(self) -> Array:
        """How far the tool has given way, in world axes."""
        yielded_m: Array = self._axes.dot(self.state.offset[:3])
        return yielded_m

    def limit_turning(self, left_rad: float) -> None:
        """Keep the turn about z within the tool's acceleration, as it starts and before it has gone this far."""
        most = self._servo.robot.limits.turn_acceleration
        bounds = self._max_speed.copy()
        bounds[5] = min(bounds[5], abs(self.state.twist[5]) + most * self._servo.dt_s, math.sqrt(2 * most * left_rad))
        self._law = replace(self._law, max_speed=bounds)

    def carry_along(self, shift_m: Array) -> None:
        """Give way by this much, in world axes, without waiting to be pushed. Rigid axes stay as they are."""
        self.state.offset[:3] = (self.state.offset[:3] + shift_m.dot(self._axes) * self._slides).tolist()

    def joints(self, planned: Pose, planned_step: Array | None = None, yielding: bool = True) -> Array:
        """Return this tick's joint target. `planned_step` is how far the plan has moved the joints."""
        servo = self._servo
        law = self._law
        state = self.state
        if planned is not self._planned:
            if law.world_axes:
                self._use(Pose(law.tool_from_task.position_m, planned.rotation.T))
            self._task = planned @ self._tool_from_task
            self._planned = planned
            self._axes = self._task.rotation
        if yielding:
            wrench_task = self._to_task.dot(servo.wrench.contact)
            state = advanced(law, state, wrench_task, servo.now_s - self._started_s, servo.dt_s)
        q, left = servo.step_toward(self._task @ Pose.moved(state.command) @ self._task_from_tool, planned_step)
        x, y, z, *turn = left.tolist()
        if math.hypot(x, y, z) > _WINDUP_M or math.hypot(*turn) > _WINDUP_RAD:
            # On each axis where the arm is falling behind, the offset waits for it.
            behind = left.reshape(2, 3).dot(self._axes).ravel() * state.twist > 0
            state.offset = np.where(behind, self.state.offset, state.offset).tolist()
        self.state = state
        return q
