"""`hybrid`: from where the tool is, control force on some axes of a frame, and position on the others."""

import math
from dataclasses import replace

import numpy as np

from agents.control import primitives
from agents.control.laws.force_axes import ForceAxis
from agents.control.laws.tuning import AXES
from agents.control.results import HybridResult
from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills.contact.force_control import (
    OSCILLATING_REASON,
    force_axis,
    hybrid_primitive,
    overload_reason,
    report_figures,
)
from agents.skills.contact.specs import Hybrid, SlidingAxis
from agents.skills.context import Script, SkillContext
from agents.skills.guarded_moves import tool_from_tip
from tasks.core.errors import MatingFailure, PlanningError, suggest
from tasks.core.poses import Pose

_TURN_LEEWAY_RAD = math.radians(20)  # How far an axis that controls torque may turn.


def hybrid(context: SkillContext, spec: Hybrid) -> Script[None]:
    """Push as the step says, while standing still or moving along a line. If that fails, go back to the start."""
    world_from_start = context.world_from_tool
    frame_axes = _world_from_frame(context, spec).rotation
    tool_from_task = Pose(tool_from_tip(context).position_m, world_from_start.rotation.T @ frame_axes)
    axes = _force_axes(context, spec, tool_from_task)
    goal = Waypoint(world_from_start.shifted(frame_axes @ (spec.by or np.zeros(3))), pace=Pace(spec.speed))
    # Planning a line that goes nowhere still claims the zones that the arm stands in.
    trajectory = context.planner.lines(context.scene, {context.name: Pose()}, [goal])
    if spec.duration:
        trajectory = Trajectory.still(context.q, spec.duration)
    primitive = hybrid_primitive(context, spec, trajectory, tool_from_task, *axes)
    outcome = yield primitive
    if outcome.ending != "done":
        # No plan has checked the travel on force axes, so it must not add up over several attempts.
        yield from context.go_straight(Waypoint(world_from_start))
        raise MatingFailure(_failure_reason(spec, primitive, outcome))
    context.measured |= report_figures(outcome.result_as(HybridResult))


def _force_axes(context: SkillContext, spec: Hybrid, tool_from_task: Pose) -> list[ForceAxis]:
    axes = []
    for index, name in enumerate(AXES):
        given = getattr(spec, name)
        if given is None:
            continue
        side = str(spec.frame) if name == "z" else None
        if isinstance(given, SlidingAxis):
            axis = force_axis(context, tool_from_task, index, (given.force,), given.wave, side)
            leeway = spec.within
        else:
            axis = force_axis(context, tool_from_task, index, (given.torque,), None, side)
            leeway = _TURN_LEEWAY_RAD
        axes.append(replace(axis, spring_n_per_m=given.stiffness or 0.0, leeway_m=leeway))
    return axes


def _failure_reason(spec: Hybrid, primitive: primitives.Hybrid, outcome: primitives.Outcome) -> str:
    if outcome.ending == "overload":
        return overload_reason(primitive)
    if outcome.ending == "oscillating":
        return OSCILLATING_REASON
    result = outcome.result_as(HybridResult)
    assert result is not None and result.failed_axis is not None
    if result.failed_axis < 3:
        travel = f"{spec.within * 1e3:g} mm along"
    else:
        travel = f"{math.degrees(_TURN_LEEWAY_RAD):g}° about"
    return f"the tool went {travel} {AXES[result.failed_axis % 3]}, and nothing held it; check what should be there"


def _world_from_frame(context: SkillContext, spec: Hybrid) -> Pose:
    """Return the frame that the step gives: a pose, or the name of anything in the cell that has one."""
    frame = spec.frame
    if not isinstance(frame, str):
        return frame.pose
    cell = context.cell
    poses = {"world": Pose(), "tool": context.world_from_tool}
    poses |= {name: named.pose for name, named in cell.poses.items()}
    if frame in poses:
        return poses[frame]
    names = (*cell.solids, *cell.features, *poses)
    if frame not in names:
        raise PlanningError(f"the cell has no frame '{frame}'; {suggest(frame, names)}")
    return context.locate(frame)
