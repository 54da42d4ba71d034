"""`hybrid`, and what every skill that runs under hybrid control shares."""

import math
from dataclasses import replace

import numpy as np

from agents.control import primitives
from agents.control.laws.force_axes import ForceAxis
from agents.control.laws.tuning import AXES
from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills.contact.specs import Controlled, Hybrid, Sine, SlidingAxis
from agents.skills.context import Script, SkillContext
from agents.skills.guarded_moves import tool_from_tip
from drivers.devices import Capability
from tasks.core.errors import MatingFailure, PlanningError, suggest
from tasks.core.poses import Pose, norm
from tasks.jobs.control_settings import TorqueLaw
from tasks.protocol.messages import Measured

SWINGING = "the force loop was oscillating; go slower, or state a higher 'tool.stiffness' or 'servo_lag'"
_TURN_LEEWAY_RAD = math.radians(20)
_WRIST_SHARE = 0.8  # Of its range. The rest is for friction, and for the tool's weight.


def force_axis(
    context: SkillContext, task: Pose, index: int, levels_n: tuple[float, ...], wave: Sine | None, side: str | None
) -> ForceAxis:
    """`task` is tool_from_task. If the axis meets a `side` that has been probed, the gains start from that."""
    robot = context.robot
    give = 0.0
    if robot.wrist:
        to_sensor = (robot.tool_from_sensor.inverse() @ task).wrench_map()[:, index]
        deflection = robot.wrist.compliance @ to_sensor
        give = float(to_sensor @ deflection)
        most_n = _WRIST_SHARE / float(np.abs(deflection / robot.wrist.max_deflection).max())
        if max(map(abs, levels_n)) + (wave.force if wave else 0.0) > most_n:
            unit = "N" if index < 3 else "N·m"
            way = f"against {side}" if side in context.cell.sides else f"on {AXES[index]}"
            raise PlanningError(f"{context.name}'s wrist takes only {most_n:.2g} {unit} {way}; ask for less there")
    grip = robot.tool.stiffness if index < 3 else robot.tool.turn_stiffness
    stiffest = _stiffest(context, task, index, grip)
    probed = context.scene.stiffness_n_per_m.get(side or "")
    felt = probed and 1 / (1 / probed + give + bool(context.holding) / grip)
    axis = ForceAxis(index, levels_n, stiffest, math.inf, stiffness_n_per_m=felt)
    return replace(axis, wave_n=wave.force, wave_hz=wave.frequency) if wave else axis


def _stiffest(context: SkillContext, task: Pose, index: int, grip: float) -> float:
    """Nothing feels stiffer than what is between it and the motors."""
    robot = context.robot
    if robot.wrist:  # With the other axes held, it is stiffer than it is alone.
        motion = (robot.tool_from_sensor.inverse() @ task).twist_map()[:, index]
        return min(grip, float(motion @ robot.wrist.stiffness @ motion))
    model = context.chain.model
    tool, jacobian = context.chain.pose_and_jacobian(context.q)
    row = (Pose(rotation=tool.rotation) @ task).inverse().twist_map()[index] @ jacobian
    if norm(row) < 1e-3:
        raise PlanningError(
            f"{context.name} cannot move on {AXES[index]} here, so it cannot push there; choose another axis"
        )
    drives = model.coupling.T @ np.diag([link.stiffness for link in model.links]) @ model.coupling
    return grip if context.holding else max(grip, 1 / float(row @ np.linalg.solve(drives, row)))


def ordered(
    context: SkillContext, spec: Controlled, path: Trajectory, task: Pose, *axes: ForceAxis
) -> primitives.Hybrid:
    context.needs(
        Capability.STREAMED_POSITIONS, Capability.FORCE_SENSING, *[Capability.TORQUE] * bool(spec.torque_control)
    )
    push_n = math.hypot(*(max(map(abs, axis.levels_n)) + axis.wave_n for axis in axes if axis.index < 3))
    context.require_within_limit("force", push_n)
    overload_n = spec.max_force or min(2 * push_n + 20, 0.9 * context.robot.limits.force)
    context.require_within_limit("max_force", overload_n)
    law = spec.torque_control or (TorqueLaw() if context.can(Capability.TORQUE) else None)
    if law and law.law == "learning" and not (_is_planar(context) and all(axis.index == 2 for axis in axes)):
        raise PlanningError("the learning law is for a planar arm of three joints that pushes along z; choose another")
    return primitives.Hybrid(path, task, axes, overload_n, compensation=spec.compensation, torque_law=law)


def _is_planar(context: SkillContext) -> bool:
    return (
        len(context.q) == 3 and np.linalg.matrix_rank(context.chain.pose_and_jacobian(context.q)[1][3:], tol=1e-6) == 1
    )


def overloaded(order: primitives.Hybrid) -> str:
    return f"the force passed {order.overload_n:g} N; look for something in the way, or raise 'max_force'"


def reported(outcome: primitives.Outcome) -> Measured:
    return {name: value for name, value in outcome.measured.items() if name != "give_m"}


def hybrid(context: SkillContext, spec: Hybrid) -> Script[None]:
    start = context.world_from_tool
    rotation = _world_from_frame(context, spec).rotation
    task = Pose(tool_from_tip(context).position_m, start.rotation.T @ rotation)
    axes = []
    for index, name in enumerate(AXES):
        if (given := getattr(spec, name)) is not None:
            slides = isinstance(given, SlidingAxis)
            push, wave = (given.force, given.wave) if slides else (given.torque, None)
            axis = force_axis(context, task, index, (push,), wave, str(spec.frame) if index == 2 else None)
            leeway = spec.within if slides else _TURN_LEEWAY_RAD
            axes.append(replace(axis, spring_n_per_m=given.stiffness or 0.0, leeway_m=leeway))
    goal = Waypoint(start.shifted(rotation @ (spec.by or np.zeros(3))), pace=Pace(spec.speed))
    path = context.planner.lines(context.scene, {context.name: Pose()}, [goal])
    order = ordered(context, spec, Trajectory.still(context.q, spec.duration) if spec.duration else path, task, *axes)
    outcome = yield order
    if outcome.ending != "done":  # So that tries do not add up their unchecked travel.
        yield from context.go_straight(Waypoint(start))
    if outcome.ending in ("overload", "swinging"):
        raise MatingFailure(overloaded(order) if outcome.ending == "overload" else SWINGING)
    if outcome.ending != "done":
        index = int(np.ravel(outcome.measured["axis"])[0])
        gone = f"{spec.within * 1e3:g} mm along" if index < 3 else f"{math.degrees(_TURN_LEEWAY_RAD):g}° about"
        raise MatingFailure(f"the tool went {gone} {AXES[index][-1]}, and nothing held it; check what should be there")
    context.measured |= reported(outcome)


def _world_from_frame(context: SkillContext, spec: Hybrid) -> Pose:
    frame = spec.frame
    cell = context.cell
    if not isinstance(frame, str):
        return frame.pose
    things = [*cell.solids, *cell.features]
    poses = {"world": Pose(), "tool": context.world_from_tool} | {name: each.pose for name, each in cell.poses.items()}
    if frame not in (*things, *poses):
        raise PlanningError(f"the cell has no frame '{frame}'; {suggest(frame, (*things, *poses))}")
    return poses[frame] if frame in poses else context.locate(frame)
