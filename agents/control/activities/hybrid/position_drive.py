"""Hybrid control for an arm that takes positions.

Force axes run the admittance law. On the other axes it follows the plan, and cancels the sag of a compliant wrist.
"""

import math
from dataclasses import replace

import numpy as np

from agents.control.arm.servo import Servo
from agents.control.laws.admittance import AdmittanceState, Compliance, loop_timing, next_state, wrist_mobility
from agents.control.laws.force_axes import Demand, ForceAxis
from agents.control.primitives import Hybrid
from tasks.core.poses import Array, Pose
from tasks.robots.robot import Robot
from tasks.robots.wrist import DAMPING_RATIO

_DELAY_PHASE_RAD = 0.7  # Bandwidth × delay. With more, a step would overshoot.
_MAX_SPEED = np.array([0.025] * 3 + [0.25] * 3)  # In m/s and rad/s.
_MAX_APPROACH_MPS = 0.01
_RIGID_CORRECTION_S = 0.05  # The time constant with which an offset on the position axes is taken out.
# In N/m and N·m/rad. On any softer surface, its damping would rule the loop.
_SOFTEST = np.array([5e3] * 3 + [20.0] * 3)


def approach_mps(robot: Robot, axis: ForceAxis, stiffness_n_per_m: float | None = None) -> float:
    """Return how fast to approach a surface.

    The arm goes on for a while before it senses contact. At this speed, that adds well under the force wanted.
    """
    stiffness_n_per_m = stiffness_n_per_m or axis.stiffest_n_per_m
    mobility = _DELAY_PHASE_RAD / loop_timing(robot).delay_s / stiffness_n_per_m
    return min(mobility * axis.levels_n[0] / 2, _MAX_APPROACH_MPS)


class PositionDrive:
    """Turns each tick's `Demand` into a joint target."""

    fell_back_after_s: float | None = None  # It has only one law, so it never falls back.

    def __init__(self, primitive: Hybrid, servo: Servo, world_from_planned: Pose, offset: Array) -> None:
        """`world_from_planned` is the task frame on the plan, and `offset` is how far the arm is from that."""
        robot = servo.robot
        self._primitive = primitive
        self._servo = servo
        self._task_from_tool = primitive.tool_from_task.inverse()
        lead_s, delay_s = loop_timing(robot)
        self._bandwidth = _DELAY_PHASE_RAD / delay_s
        mass_kg = robot.tool.mass + servo.wrench.payload.mass_kg
        # A rigid sensor also reads the tool's inertia, which at the loop's frequencies acts as a stiffness.
        self._max_mobility = self._bandwidth / (_SOFTEST * max(1.0, mass_kg * 2))
        self._correction_s = _RIGID_CORRECTION_S
        if robot.wrist:
            self._max_mobility = np.minimum(
                self._bandwidth / _SOFTEST * 2, wrist_mobility(robot, primitive.tool_from_task, mass_kg)
            )
            # Any quicker, and cancelling the sag would undo the rubber's damping.
            self._correction_s = math.sqrt(mass_kg / robot.wrist.lateral) / (2 * DAMPING_RATIO) + robot.servo_lag_s
        self._force_axes = np.isin(np.arange(6), [axis.index for axis in primitive.axes]).astype(float)
        self._law = Compliance(primitive.tool_from_task, np.zeros(6), lead_s)
        force_offset = (offset * self._force_axes).tolist()
        self._state = AdmittanceState(offset=force_offset, twist=[0.0] * 6, error=[0.0] * 6, command=force_offset)
        commanded = world_from_planned @ Pose.moved(self._state.command)
        # What is added on the position axes. It starts as whatever keeps the first command from jumping.
        self._correction = (commanded.inverse() @ servo.chain.pose(servo.q) @ primitive.tool_from_task).motion

    def step(self, world_from_planned: Pose, planned_step: Array, wrench_task: Array, demand: Demand) -> None:
        """Send this tick's target. `planned_step` is how far the plan has moved the joints."""
        servo = self._servo
        mobility = demand.force_selection * np.minimum(self._bandwidth / demand.stiffness, self._max_mobility)
        max_speed = _MAX_SPEED.copy()
        if axis := demand.seeking:  # It has the mobility to keep its approach speed until half the force is reached.
            max_speed[axis.index] = axis.approach_mps or approach_mps(servo.robot, axis, demand.stiffness[axis.index])
            mobility[axis.index] = max(mobility[axis.index], 2 * max_speed[axis.index] / axis.levels_n[0])
        push, push_rate, _ = demand.wanted
        feed = demand.force_selection * push_rate / demand.stiffness
        law = replace(self._law, mobility=mobility, push=push, feed=feed, max_speed=max_speed)
        self._state = next_state(law, self._state, wrench_task, 0.0, servo.dt_s)
        self._correction += servo.dt_s / self._correction_s * (self._sag_correction() - self._correction)
        world_from_task = world_from_planned @ Pose.moved(self._state.command) @ Pose.moved(self._correction)
        q, _ = servo.step_toward(world_from_task @ self._task_from_tool, planned_step)
        servo.write(q)

    def _sag_correction(self) -> Array | float:
        """Return the motion that leaves only the part of the sag that lies along force axes."""
        if self._servo.robot.wrist is None:
            return 0.0
        sag = self._task_from_tool @ self._servo.sag @ self._primitive.tool_from_task
        force_axes_sag = Pose.moved(sag.motion * self._force_axes)
        return self._primitive.compensation * (force_axes_sag @ sag.inverse()).motion

    def release(self) -> None:
        """End force control. The arm stays where it was last sent."""
