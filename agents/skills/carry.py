"""`carry`: several arms lift one part and put it on a fixture.

Every arm works out the same plan for all of them, and runs its own columns of it.
"""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.control import primitives
from agents.control.admittance import Compliance, stiffest_mobility
from agents.motion.joint_path import columns_of
from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills import handling
from agents.skills.hand import Hand, Script
from drivers.devices import Capability
from tasks.errors import ObjectFailure, PlanningError, StepFailure
from tasks.geometry import Array, Pose
from tasks.job import Carry


class _Plan(NamedTuple):
    grasps: dict[str, Pose]  # Each robot's part_from_tool, the leader's first.
    over_q: dict[str, Array]  # Where each waits before it comes in to grip. Empty if all hold the part already.
    trajectory: Trajectory


def carry(hand: Hand, spec: Carry) -> Script[None]:
    hand.needs(Capability.GRIPPING, Capability.FORCE_SENSING, Capability.STREAMED_POSITIONS)
    hand.require_within_limit("max_force", spec.max_force)
    robots, before = spec.robots, hand.scene.parts[spec.part]
    plan = _plan(hand.as_commanded(), spec)
    columns = dict(zip(robots, columns_of([hand.planner.arms.chains[name] for name in robots]), strict=True))
    grasp, follows = plan.grasps[hand.name], hand.name != spec.leader

    def believe_partners(q: Array) -> None:
        for name in set(robots) - {hand.name}:
            hand.believe_joints(name, q[columns[name]])

    yield primitives.Meet()
    if plan.over_q:
        yield from handling.close_on(hand, spec.part, hand.locate(spec.part) @ grasp, plan.over_q[hand.name])
        believe_partners(plan.trajectory.at(0.0))
        hand.believe_part(spec.part, spec.leader, plan.grasps[spec.leader].inverse(), spec.followers)
        try:
            yield primitives.Meet()
        except ObjectFailure:
            # Another arm found nothing to grip. The part has not moved, so this one can simply leave it.
            yield from handling.let_go(hand, spec.part, before.at, before.pose)
            raise
        yield from handling.switch_clamp(hand, before.at, False, robots)
        yield primitives.Bear(replace(hand.load(), rests_at_m=hand.world_from_tool.position_m))

    load = hand.load()
    law = Compliance(Pose(), *stiffest_mobility(hand.robot, Pose())) if follows else None
    move = primitives.Move(plan.trajectory, columns[hand.name], spec.max_force, law, shared=True)
    if (yield move).ending == "force":
        raise StepFailure(f"the force reached {spec.max_force:g} N; look for what holds {spec.part} back")
    believe_partners(plan.trajectory.end_q)
    yield from handling.switch_clamp(hand, spec.to, False, robots)
    yield primitives.Meet()
    resting = replace(load, rests_at_m=(hand.locate(spec.to) @ grasp).position_m)
    yield from handling.set_down(hand, resting, spec.to, follows)
    yield primitives.Meet()
    yield from handling.switch_clamp(hand, spec.to, True, robots)
    yield from handling.let_go(hand, spec.part, spec.to, Pose())


def _plan(hand: Hand, spec: Carry) -> _Plan:
    """`hand` is a scratch copy, which is left with every arm gripping."""
    handling.require_vacant(hand, spec.to, spec.part)
    planner, start, goal = hand.planner, hand.locate(spec.part), hand.locate(spec.to)
    top_m, over_q = max(start.position_m[2], goal.position_m[2]) + spec.lift, {}
    if set(hand.scene.parts[spec.part].holders) == set(spec.robots):
        # An earlier carry was cut short, and this one goes on from there.
        grasps = {name: start.inverse() @ hand.locate(name) for name in spec.robots}
        top_m = max(start.position_m[2], goal.position_m[2] + spec.lift)
    else:
        for name in spec.robots:
            handling.require_free(hand, name, spec.part)
        grasps, parked = _assign_grasps(hand, spec), hand.scene
        for name, grasp in grasps.items():
            over_q[name] = planner.reach(parked, name, handling.backed_off(start @ grasp))[0]
            over = parked.with_joints(name, over_q[name])
            hand.believe_joints(name, planner.lines(over, {name: Pose()}, [Waypoint(start @ grasp)]).end_q)
        hand.believe_part(spec.part, spec.leader, grasps[spec.leader].inverse(), spec.followers)
    corners = [handling.raised(pose, top_m - pose.position_m[2]) for pose in (start, goal)]
    poses = (*corners, handling.raised(goal, handling.HOVER_M))
    waypoints = [Waypoint(pose, spec.lift / 2, Pace(spec.speed)) for pose in poses]
    return _Plan(grasps, over_q, planner.lines(hand.scene, grasps, waypoints))


def _assign_grasps(hand: Hand, spec: Carry) -> dict[str, Pose]:
    """Give each robot a grasp of its own, so that together they reach least far."""
    robots, grasps, world_from_part = spec.robots, hand.cell.parts[spec.part].grasps, hand.locate(spec.part)
    if len(grasps) < len(robots):
        raise PlanningError(f"{spec.part} has {len(grasps)} grasp(s) for {len(robots)} arms; add one for each arm")

    def reach_m2(names: tuple[str, ...]) -> float:
        bases_m = [hand.cell.robots[robot].base.pose.position_m for robot in robots]
        points_m = [world_from_part.apply(grasps[name].position) for name in names]
        return float(np.square(np.subtract(points_m, bases_m)).sum())

    best = min(itertools.permutations(grasps, len(robots)), key=reach_m2)
    return {robot: grasps[name].part_from_tool for robot, name in zip(robots, best, strict=True)}
