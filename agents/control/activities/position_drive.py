"""Hybrid control for an arm that takes positions: it yields on force axes, and cancels a wrist's sag on the others."""

import math
from dataclasses import replace

import numpy as np

from agents.control.arm.servo import Servo
from agents.control.laws.admittance import Compliance, Yield, advanced, loop_timing, wrist_mobility
from agents.control.laws.force_axes import Demand, ForceAxis
from agents.control.primitives import Hybrid
from tasks.core.poses import Array, Pose
from tasks.robots.robot import Robot
from tasks.robots.wrist import DAMPING_RATIO

_PHASE = 0.7  # Bandwidth × delay. With more, a step would overshoot.
_FASTEST = np.array([0.025] * 3 + [0.25] * 3)
_APPROACH_MPS = 0.01
_SOFTEST = np.array([5e3] * 3 + [20.0] * 3)  # On anything softer, its damping would rule the loop.


def approach_mps(robot: Robot, axis: ForceAxis, stiffness_n_per_m: float | None = None) -> float:
    """So slow that how far the arm goes on, until it feels the surface, adds well under the force wanted."""
    stiffness_n_per_m = stiffness_n_per_m or axis.stiffest_n_per_m
    return min(_PHASE / loop_timing(robot)[1] / stiffness_n_per_m * axis.levels_n[0] / 2, _APPROACH_MPS)


class PositionDrive:
    def __init__(self, order: Hybrid, servo: Servo, planned: Pose, offset: Array) -> None:
        """`planned` is the task frame on the plan, and `offset` how far the arm is from that."""
        robot = servo.robot
        self._order = order
        self._servo = servo
        self._task_from_tool = order.tool_from_task.inverse()
        lead_s, delay_s = loop_timing(robot)
        self._bandwidth = _PHASE / delay_s
        mass_kg = robot.tool.mass + servo.wrench.payload.mass_kg
        # A rigid sensor also feels the tool's inertia, which at the loop's frequencies acts as a stiffness.
        self._most_mobility = self._bandwidth / (_SOFTEST * max(1.0, mass_kg * 2))
        self._relax_s = 0.05
        if robot.wrist:
            self._most_mobility = np.minimum(
                self._bandwidth / _SOFTEST * 2, wrist_mobility(robot, order.tool_from_task, mass_kg)
            )
            # Any quicker, and cancelling the sag would undo the rubber's damping.
            self._relax_s = math.sqrt(mass_kg / robot.wrist.lateral) / (2 * DAMPING_RATIO) + robot.servo_lag_s
        self._yields = np.isin(np.arange(6), [axis.index for axis in order.axes]).astype(float)
        self._law = Compliance(order.tool_from_task, np.zeros(6), lead_s)
        yielded = (offset * self._yields).tolist()
        self._state = Yield(yielded, [0.0] * 6, [0.0] * 6, yielded)
        commanded = planned @ Pose.moved(self._state.command)
        self._correction = (commanded.inverse() @ servo.chain.pose(servo.q) @ order.tool_from_task).motion

    def step(self, planned: Pose, planned_step: Array, wrench_task: Array, demand: Demand) -> None:
        servo = self._servo
        mobility = demand.forced * np.minimum(self._bandwidth / demand.stiffness, self._most_mobility)
        max_speed = _FASTEST.copy()
        if axis := demand.seeking:
            max_speed[axis.index] = axis.approach_mps or approach_mps(servo.robot, axis, demand.stiffness[axis.index])
            mobility[axis.index] = max(mobility[axis.index], 2 * max_speed[axis.index] / axis.levels_n[0])
        feed = demand.forced * demand.wanted[1] / demand.stiffness
        law = replace(self._law, mobility=mobility, push=demand.wanted[0], feed=feed, max_speed=max_speed)
        self._state = advanced(law, self._state, wrench_task, 0.0, servo.dt_s)
        self._correction += servo.dt_s / self._relax_s * (self._against_sag() - self._correction)
        goal = planned @ Pose.moved(self._state.command) @ Pose.moved(self._correction) @ self._task_from_tool
        servo.write(servo.step_toward(goal, planned_step)[0])

    def _against_sag(self) -> Array | float:
        """Return the motion that leaves only the part of the sag that lies along force axes."""
        if self._servo.robot.wrist is None:
            return 0.0
        sag = self._task_from_tool @ self._servo.sag @ self._order.tool_from_task
        kept = Pose.moved(sag.motion * self._yields)
        return self._order.compensation * (kept @ sag.inverse()).motion

    def release(self) -> None:
        """It stays where it was last sent."""
