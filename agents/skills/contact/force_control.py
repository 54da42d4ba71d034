"""What every skill that runs under hybrid control shares: setting up the primitive, and reading its result."""

import math

import numpy as np

from agents.control import primitives
from agents.control.laws.force_axes import ForceAxis
from agents.control.laws.tuning import AXES
from agents.control.results import HybridResult
from agents.motion.trajectory import Trajectory
from agents.skills.contact.specs import Controlled, Sine
from agents.skills.context import SkillContext
from drivers.devices import Capability
from tasks.core.errors import PlanningError
from tasks.core.poses import Pose, norm
from tasks.jobs.control_settings import TorqueLaw
from tasks.protocol.messages import Measured

OSCILLATING_REASON = "the force loop was oscillating; go slower, or state a higher 'tool.stiffness' or 'servo_lag'"
_WRIST_SHARE = 0.8  # Of its range. The rest is for friction, and for the tool's weight.
# With no `max_force`, the overload is twice the push and this margin, but at most this share of the guard's limit.
_OVERLOAD_MARGIN_N = 20
_GUARD_SHARE = 0.9


def force_axis(
    context: SkillContext,
    tool_from_task: Pose,
    index: int,
    levels_n: tuple[float, ...],
    wave: Sine | None,
    side: str | None,
) -> ForceAxis:
    """Return a force axis of the task frame. If it meets a `side` that has been probed, its gains start from that."""
    robot = context.robot
    wave_n = wave.force if wave else 0.0
    wrist_compliance = 0.0  # In m/N or rad/N·m, along this axis.
    if robot.wrist:
        unit_wrench_sensor = (robot.tool_from_sensor.inverse() @ tool_from_task).wrench_map()[:, index]
        deflection = robot.wrist.compliance @ unit_wrench_sensor
        wrist_compliance = float(unit_wrench_sensor @ deflection)
        max_n = _WRIST_SHARE / float(np.abs(deflection / robot.wrist.max_deflection).max())
        if max(map(abs, levels_n)) + wave_n > max_n:
            unit = "N" if index < 3 else "N·m"
            way = f"against {side}" if side in context.cell.sides else f"on {AXES[index]}"
            raise PlanningError(f"{context.name}'s wrist takes only {max_n:.2g} {unit} {way}; ask for less there")
    grip_stiffness = robot.tool.stiffness if index < 3 else robot.tool.turn_stiffness
    stiffness = context.scene.stiffness_n_per_m.get(side or "")
    if stiffness:  # The surface, the wrist and the grip on a part are springs in series.
        grip_compliance = 1 / grip_stiffness if context.holding else 0.0
        stiffness = 1 / (1 / stiffness + wrist_compliance + grip_compliance)
    return ForceAxis(
        index,
        levels_n,
        stiffest_n_per_m=_stiffest(context, tool_from_task, index, grip_stiffness),
        leeway_m=math.inf,
        wave_n=wave_n,
        wave_hz=wave.frequency if wave else 0.0,
        stiffness_n_per_m=stiffness,
    )


def _stiffest(context: SkillContext, tool_from_task: Pose, index: int, grip_stiffness: float) -> float:
    """Return the stiffness of what lies between the motors and the contact. No contact can seem stiffer than that."""
    robot = context.robot
    if robot.wrist:  # With the other axes kept still, it is stiffer than it is alone.
        motion = (robot.tool_from_sensor.inverse() @ tool_from_task).twist_map()[:, index]
        return min(grip_stiffness, float(motion @ robot.wrist.stiffness @ motion))
    world_from_tool, jacobian = context.chain.pose_and_jacobian(context.q)
    axis_jacobian = (Pose(rotation=world_from_tool.rotation) @ tool_from_task).inverse().twist_map()[index] @ jacobian
    if norm(axis_jacobian) < 1e-3:
        raise PlanningError(
            f"{context.name} cannot move on {AXES[index]} here, so it cannot push there; choose another axis"
        )
    if context.holding:
        return grip_stiffness
    model = context.chain.model
    joint_stiffness = model.coupling.T @ np.diag([link.stiffness for link in model.links]) @ model.coupling
    arm_stiffness = 1 / float(axis_jacobian @ np.linalg.solve(joint_stiffness, axis_jacobian))
    return max(grip_stiffness, arm_stiffness)


def hybrid_primitive(
    context: SkillContext, spec: Controlled, trajectory: Trajectory, tool_from_task: Pose, *axes: ForceAxis
) -> primitives.Hybrid:
    """Return the primitive for a step, after checking that this robot has the devices and the limits for it."""
    needed = [Capability.STREAMED_POSITIONS, Capability.FORCE_SENSING]
    if spec.torque_control:
        needed.append(Capability.TORQUE)
    context.needs(*needed)
    peaks_n = [max(map(abs, axis.levels_n)) + axis.wave_n for axis in axes if axis.index < 3]
    push_n = math.hypot(*peaks_n)
    context.require_within_limit("force", push_n)
    overload_n = spec.max_force or min(2 * push_n + _OVERLOAD_MARGIN_N, _GUARD_SHARE * context.robot.limits.force)
    context.require_within_limit("max_force", overload_n)
    law = spec.torque_control
    if law is None and context.can(Capability.TORQUE):
        law = TorqueLaw()
    if law and law.law == "learning" and not (_is_planar(context) and all(axis.index == 2 for axis in axes)):
        raise PlanningError("the learning law is for a planar arm of three joints that pushes along z; choose another")
    return primitives.Hybrid(
        trajectory, tool_from_task, axes, overload_n, compensation=spec.compensation, torque_law=law
    )


def _is_planar(context: SkillContext) -> bool:
    """Whether the arm has three joints, which all turn about one direction."""
    if len(context.q) != 3:
        return False
    _, jacobian = context.chain.pose_and_jacobian(context.q)
    return bool(np.linalg.matrix_rank(jacobian[3:], tol=1e-6) == 1)


def overload_reason(primitive: primitives.Hybrid) -> str:
    """Return the message for the ending "overload"."""
    return f"the force passed {primitive.overload_n:g} N; look for something in the way, or raise 'max_force'"


def report_figures(result: HybridResult | None) -> Measured:
    """Return the figures that a step reports of its force control. A dry run has none."""
    if result is None:
        return {}
    figures = {"fell_back_after_s": result.fell_back_after_s, "force_error_n": result.force_error_n}
    return {name: value for name, value in figures.items() if value is not None}
