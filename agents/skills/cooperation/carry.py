"""`carry`: several arms move one part.

Every arm works out the same plan for all of them, and runs its own columns of it.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.control import primitives
from agents.control.results import FollowerResult
from agents.motion.joint_path import columns_of
from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills.basic.move import pace_of
from agents.skills.context import Script, SkillContext
from agents.skills.cooperation.following import follower_compliance, warn_of_singularity
from agents.skills.cooperation.specs import Carry
from agents.skills.handling import pick_and_place
from drivers.devices import Capability
from tasks.core.errors import ObjectFailure, PlanningError, StepFailure
from tasks.core.poses import Array, Pose


class _Plan(NamedTuple):
    grasps: dict[str, Pose]  # Each robot's part_from_tool, the leader's first.
    over_q: dict[str, Array]  # Where each waits before it comes in to grip. Empty if all hold the part already.
    trajectory: Trajectory


def carry(context: SkillContext, spec: Carry) -> Script[None]:
    context.needs(Capability.GRIPPING, Capability.STREAMED_POSITIONS)
    fixture = _fixture(context, spec)
    if context.name != spec.leader or fixture:
        context.needs(Capability.FORCE_SENSING)
    context.require_within_limit("max_force", spec.max_force)
    robots = spec.robots
    before = context.scene.parts[spec.part]
    plan = _plan(context.as_commanded(), spec)
    columns = dict(zip(robots, columns_of([context.planner.arms.chains[name] for name in robots]), strict=True))
    grasp = plan.grasps[context.name]
    follows = context.name != spec.leader

    def believe_partners(q: Array) -> None:
        for name in set(robots) - {context.name}:
            context.believe_joints(name, q[columns[name]])

    yield primitives.Barrier()
    if plan.over_q:
        yield from pick_and_place.close_on(
            context, spec.part, context.locate(spec.part) @ grasp, plan.over_q[context.name]
        )
        believe_partners(plan.trajectory.at(0.0))
        context.believe_part(spec.part, spec.leader, plan.grasps[spec.leader].inverse(), spec.followers)
        try:
            yield primitives.Barrier()
        except ObjectFailure:
            # Another arm found nothing to grip. The part has not moved, so this one can simply leave it.
            yield from pick_and_place.let_go(context, spec.part, before.at, before.pose)
            raise
        yield from pick_and_place.switch_clamp(context, before.at, False, robots)
        resting = replace(context.load(), rests_at_m=context.world_from_tool.position_m)
        if context.robot.wrist_sensor:
            yield from pick_and_place.take_weight(context, resting, follows)
        else:
            yield primitives.SetPayload(resting)

    load = context.load()
    law = yield from follower_compliance(context, spec)
    if law and law.mobility.any():
        warn_of_singularity(context, plan.trajectory.sample(plan.trajectory.breaks_s[::4])[:, columns[context.name]])
    auto = follows and spec.follow.translation.law == "auto"
    outcome = yield primitives.Move(
        plan.trajectory,
        columns[context.name],
        spec.max_force,
        law,
        shared=True,
        leader_lag_s=context.cell.robots[spec.leader].servo_lag_s if auto else None,
        by_force_alone=follows and spec.follow.by_force_alone,
    )
    if learned := outcome.result_as(FollowerResult):
        context.measured["misalignment_rad"] = learned.misalignment_rad.tolist()
    if outcome.ending == "force":
        raise StepFailure(f"the force reached {spec.max_force:g} N; look for what holds {spec.part} back")
    believe_partners(plan.trajectory.end_q)
    if fixture is None:
        return
    yield from pick_and_place.switch_clamp(context, fixture, False, robots)
    yield primitives.Barrier()
    yield from pick_and_place.set_down(context, load, fixture, follows)
    yield primitives.Barrier()
    yield from pick_and_place.switch_clamp(context, fixture, True, robots)
    yield from pick_and_place.let_go(context, spec.part, fixture, pick_and_place.free_slot(context, fixture, spec.part))


def _fixture(context: SkillContext, spec: Carry) -> str | None:
    """Return the fixture on which the part is left, unless the carry ends at a pose."""
    return spec.to if isinstance(spec.to, str) and spec.to in context.cell.fixtures else None


def _plan(context: SkillContext, spec: Carry) -> _Plan:
    """`context` is a scratch copy, which is left with every arm gripping."""
    planner = context.planner
    start = context.locate(spec.part)
    over_q = {}
    if set(context.scene.parts[spec.part].holders) == set(spec.robots):
        # They hold it already, as after a carry to a pose or one that was cut short.
        grasps = {name: start.inverse() @ context.locate(name) for name in spec.robots}
    else:
        for name in spec.robots:
            pick_and_place.require_free(context, name, spec.part)
        if context.scene.parts[spec.part].at in context.cell.feeders:
            raise PlanningError(f"{spec.part} comes from a feeder, which serves one arm; first `place` it on a fixture")
        grasps = _assign_grasps(context, spec)
        parked = context.scene
        for name, grasp in grasps.items():
            over_q[name] = planner.reach(parked, name, pick_and_place.backed_off(start @ grasp))[0]
            over = parked.with_joints(name, over_q[name])
            context.believe_joints(name, planner.lines(over, {name: Pose()}, [Waypoint(start @ grasp)]).end_q)
        context.believe_part(spec.part, spec.leader, grasps[spec.leader].inverse(), spec.followers)
    # The frame that follows the path, and each tool as seen from it.
    part_from_frame = grasps[spec.leader] if spec.path_of == "leader" else Pose()
    holds = {name: part_from_frame.inverse() @ grasp for name, grasp in grasps.items()}
    moving = planner.lines(context.scene, holds, _waypoints(context, spec, start, part_from_frame, bool(over_q)))
    # The followers go on yielding until every servo has caught up.
    dwell_s = spec.dwell or 5 * max(context.cell.robots[name].servo_lag_s for name in spec.robots)
    return _Plan(grasps, over_q, Trajectory.joined([moving, Trajectory.still(moving.end_q, dwell_s)]))


def _waypoints(context: SkillContext, spec: Carry, start: Pose, part_from_frame: Pose, resting: bool) -> list[Waypoint]:
    """Return the way: up from a fixture, through the job's own poses, and down to just above a fixture."""
    pace = Pace(spec.speed, spec.acceleration or np.inf)

    def over(part_pose: Pose, height_m: float) -> Waypoint:
        return Waypoint(pick_and_place.raised(part_pose, height_m) @ part_from_frame, spec.lift / 2, pace)

    vias = [Waypoint(context.cell.pose_of(via.to), via.blend, pace_of(via, pace)) for via in spec.via]
    lift_m = spec.lift * resting
    if (fixture := _fixture(context, spec)) is None:
        return [over(start, lift_m), *vias, Waypoint(context.cell.pose_of(spec.to), pace=pace)]
    goal = context.locate(fixture) @ pick_and_place.free_slot(context, fixture, spec.part)
    rise_m = goal.position_m[2] - start.position_m[2]
    # With no way given, it crosses level, at the height of the higher end.
    up_m = lift_m if vias else max(lift_m, rise_m + spec.lift)
    return [
        over(start, up_m),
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
