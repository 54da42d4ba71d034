"""Turns the admittance law's offsets into joint targets for one arm."""

import math
from dataclasses import replace

import numpy as np

from agents.control.arm.servo import Servo
from agents.control.laws.admittance import Compliance, initial_state, next_state
from tasks.core.poses import Array, Pose

# An arm that is this far from its target cannot follow, so the target stops running further away.
_WINDUP_M = 1e-3
_WINDUP_RAD = 5e-3


class AdmittanceController:
    """Lets the tool give way to forces, on top of a planned motion or a fixed pose.

    With `pushing`, the law's push counts as applied already, so the first command makes no jump for it.
    """

    def __init__(self, servo: Servo, law: Compliance, pushing: bool) -> None:
        self._servo = servo
        self._law = law
        self._max_speed = law.max_speed
        self._set_task_frame(law.tool_from_task)
        self._started_s = servo.now_s
        self._compliant_axes = law.mobility[:3] > 0
        self._world_from_planned: Pose | None = None
        self._task_axes = servo.chain.pose(servo.q).rotation @ law.tool_from_task.rotation  # In the world.
        self.state = initial_state(law, self.wrench_task(servo.wrench.filtered), pushing)

    def _set_task_frame(self, tool_from_task: Pose) -> None:
        self._tool_from_task = tool_from_task
        self._task_from_tool = tool_from_task.inverse()
        self._wrench_to_task = self._task_from_tool.wrench_map()

    def wrench_task(self, wrench_tool: Array) -> Array:
        """Return a wrench at the tool point as it is in the task frame."""
        wrench: Array = self._wrench_to_task.dot(wrench_tool)
        return wrench

    @property
    def offset_world_m(self) -> Array:
        """How far the tool has given way."""
        offset_m: Array = self._task_axes.dot(self.state.offset[:3])
        return offset_m

    def limit_turning(self, left_rad: float) -> None:
        """Keep the turn about z within the tool's acceleration, both as it starts and to stop within `left_rad`."""
        max_acceleration = self._servo.robot.limits.turn_acceleration
        reachable_speed = abs(self.state.twist[5]) + max_acceleration * self._servo.dt_s
        stoppable_speed = math.sqrt(2 * max_acceleration * left_rad)
        max_speed = self._max_speed.copy()
        max_speed[5] = min(max_speed[5], reachable_speed, stoppable_speed)
        self._law = replace(self._law, max_speed=max_speed)

    def feed_forward(self, shift_world_m: Array) -> None:
        """Give way by this much without waiting to be pushed. Rigid axes stay as they are."""
        shift_task_m = shift_world_m.dot(self._task_axes) * self._compliant_axes
        self.state.offset[:3] = (self.state.offset[:3] + shift_task_m).tolist()

    def next_target(self, world_from_planned: Pose, planned_step: Array | None = None, complying: bool = True) -> Array:
        """Advance the law by one tick, and return the joint target.

        `planned_step` is how far the plan has moved the joints. Unless `complying`, the offset stays as it is.
        """
        servo = self._servo
        law = self._law
        state = self.state
        if world_from_planned is not self._world_from_planned:
            if law.world_axes:
                self._set_task_frame(Pose(law.tool_from_task.position_m, world_from_planned.rotation.T))
            self._world_from_task = world_from_planned @ self._tool_from_task
            self._world_from_planned = world_from_planned
            self._task_axes = self._world_from_task.rotation
        if complying:
            wrench_task = self._wrench_to_task.dot(servo.wrench.contact)
            state = next_state(law, state, wrench_task, servo.now_s - self._started_s, servo.dt_s)
        world_from_goal = self._world_from_task @ Pose.moved(state.command) @ self._task_from_tool
        q, pose_error = servo.step_toward(world_from_goal, planned_step)
        x, y, z, *turn = pose_error.tolist()
        if math.hypot(x, y, z) > _WINDUP_M or math.hypot(*turn) > _WINDUP_RAD:
            # On each axis where the arm is falling behind, the offset waits for it.
            behind = pose_error.reshape(2, 3).dot(self._task_axes).ravel() * state.twist > 0
            state.offset = np.where(behind, self.state.offset, state.offset).tolist()
        self.state = state
        return q
