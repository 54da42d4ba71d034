"""Plans a carry for all of its arms. Every arm works out the same plan, and runs its own columns of it."""

import itertools
from typing import NamedTuple

import numpy as np

from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills.basic.move import pace_of
from agents.skills.context import SkillContext
from agents.skills.cooperation.specs import Carry
from agents.skills.handling import pick_and_place
from tasks.core.errors import PlanningError
from tasks.core.poses import Array, Pose

_DWELL_LAGS = 5  # Unless the step says, the followers go on complying for this many servo lags at the end.


class CarryPlan(NamedTuple):
    """How the arms take hold of the part, and how they then move it."""

    grasps: dict[str, Pose]  # Each robot's part_from_tool, the leader's first.
    over_q: dict[str, Array]  # Where each waits before it comes in to grip. Empty if all hold the part already.
    trajectory: Trajectory  # With the joints of all the arms side by side.


def destination_fixture(context: SkillContext, spec: Carry) -> str | None:
    """Return the fixture on which the part is left, unless the carry ends at a pose."""
    return spec.to if isinstance(spec.to, str) and spec.to in context.cell.fixtures else None


def plan_carry(context: SkillContext, spec: Carry) -> CarryPlan:
    """Return the plan for every arm. `context` must be a scratch copy, as it is left with every arm gripping."""
    world_from_start = context.locate(spec.part)
    if set(context.scene.parts[spec.part].holders) == set(spec.robots):
        # They hold it already, as after a carry to a pose or one that was cut short.
        grasps = {name: world_from_start.inverse() @ context.locate(name) for name in spec.robots}
        over_q = {}
    else:
        for name in spec.robots:
            pick_and_place.require_free(context, name, spec.part)
        if context.scene.parts[spec.part].at in context.cell.feeders:
            raise PlanningError(f"{spec.part} comes from a feeder, which serves one arm; first `place` it on a fixture")
        grasps = _assign_grasps(context, spec)
        over_q = _plan_approaches(context, world_from_start, grasps)
        context.believe_part(spec.part, spec.leader, grasps[spec.leader].inverse(), spec.followers)
    # The frame that follows the path, and each tool as seen from it.
    part_from_frame = grasps[spec.leader] if spec.path_of == "leader" else Pose()
    frame_from_tools = {name: part_from_frame.inverse() @ grasp for name, grasp in grasps.items()}
    waypoints = _waypoints(context, spec, world_from_start, part_from_frame, is_resting=bool(over_q))
    moving = context.planner.lines(context.scene, frame_from_tools, waypoints)
    # The followers go on complying until every servo has caught up.
    dwell_s = spec.dwell or _DWELL_LAGS * max(context.cell.robots[name].servo_lag_s for name in spec.robots)
    return CarryPlan(grasps, over_q, Trajectory.joined([moving, Trajectory.still(moving.end_q, dwell_s)]))


def _plan_approaches(context: SkillContext, world_from_part: Pose, grasps: dict[str, Pose]) -> dict[str, Array]:
    """Return the posture from which each arm comes in to grip, and leave `context` with the arms at their grasps."""
    planner = context.planner
    parked = context.scene
    over_q = {}
    for name, part_from_tool in grasps.items():
        world_from_tool = world_from_part @ part_from_tool
        over_q[name] = planner.reach(parked, name, pick_and_place.backed_off(world_from_tool))[0]
        over = parked.with_joints(name, over_q[name])
        context.believe_joints(name, planner.lines(over, {name: Pose()}, [Waypoint(world_from_tool)]).end_q)
    return over_q


def _waypoints(
    context: SkillContext, spec: Carry, world_from_start: Pose, part_from_frame: Pose, is_resting: bool
) -> list[Waypoint]:
    """Return the way: up from a fixture, through the job's own poses, and down to just above a fixture."""
    pace = Pace(spec.speed, spec.acceleration or np.inf)

    def over(part_pose: Pose, height_m: float) -> Waypoint:
        return Waypoint(pick_and_place.raised(part_pose, height_m) @ part_from_frame, spec.lift / 2, pace)

    vias = [Waypoint(context.cell.pose_of(via.to), via.blend, pace_of(via, pace)) for via in spec.via]
    lift_m = spec.lift if is_resting else 0.0
    fixture = destination_fixture(context, spec)
    if fixture is None:
        return [over(world_from_start, lift_m), *vias, Waypoint(context.cell.pose_of(spec.to), pace=pace)]
    goal = context.locate(fixture) @ pick_and_place.free_slot(context, fixture, spec.part)
    rise_m = goal.position_m[2] - world_from_start.position_m[2]
    # With no way given, it crosses level, at the height of the higher end.
    up_m = lift_m if vias else max(lift_m, rise_m + spec.lift)
    return [
        over(world_from_start, up_m),
        *vias,
        over(goal, spec.lift if vias else up_m - rise_m),
        over(goal, pick_and_place.HOVER_M),
    ]


def _assign_grasps(context: SkillContext, spec: Carry) -> dict[str, Pose]:
    """Give each robot a grasp of its own, so that together they reach least far."""
    robots = spec.robots
    grasps = context.cell.part_type(spec.part).grasps
    world_from_part = context.locate(spec.part)
    if len(grasps) < len(robots):
        raise PlanningError(f"{spec.part} has {len(grasps)} grasp(s) for {len(robots)} arms; add one for each arm")

    def reach_m2(names: tuple[str, ...]) -> float:
        bases_m = [context.cell.robots[robot].base.pose.position_m for robot in robots]
        points_m = [world_from_part.apply(grasps[name].position) for name in names]
        return float(np.square(np.subtract(points_m, bases_m)).sum())

    best = min(itertools.permutations(grasps, len(robots)), key=reach_m2)
    assigned = {robot: grasps[name].part_from_tool for robot, name in zip(robots, best, strict=True)}
    for robot, part_from_tool in assigned.items():
        context.require_span(robot, spec.part, part_from_tool)
    return assigned
