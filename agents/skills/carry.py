"""`carry`: several arms lift one part and put it on a fixture.

Every arm works out the same plan for all of them, and runs its own columns of it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from agents.control import primitives
from agents.control.admittance import Compliance, stiffest_mobility
from agents.control.wrench import Payload
from agents.motion.joint_path import columns_of
from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills import handling
from agents.skills.hand import Hand, Script
from drivers.devices import Capability
from tasks.errors import PlanningError, StepFailure
from tasks.geometry import Array, Pose, norm
from tasks.job import Carry
from tasks.scene import Scene


class _Plan(NamedTuple):
    grasps: dict[str, Pose]  # Each robot's part_from_tool, the leader's first.
    over_q: dict[str, Array]  # Where each waits before it comes in to grip.
    trajectory: Trajectory


def carry(hand: Hand, spec: Carry) -> Script[None]:
    hand.needs(Capability.GRIPPING, Capability.FORCE_SENSING, Capability.STREAMED_POSITIONS)
    robots, origin = (spec.leader, *spec.followers), hand.scene.parts[spec.part].at
    plan = _plan(hand, spec, robots)
    columns = dict(zip(robots, columns_of([hand.planner.arms.chains[name] for name in robots]), strict=True))
    grasp, follows = plan.grasps[hand.name], hand.name != spec.leader

    yield primitives.Meet()
    yield from handling.close_on(hand, spec.part, hand.locate(spec.part) @ grasp, plan.over_q[hand.name])
    if origin in hand.cell.fixtures and hand.cell.fixtures[origin].clamp:
        yield primitives.Meet()
        yield from handling.switch_clamp(hand, origin, False, robots)
    share = _share(hand, spec.part, plan.grasps)
    yield primitives.Bear(Payload(share.mass_kg, share.com_m, hand.world_from_tool.position_m))

    law = Compliance(Pose(), *stiffest_mobility(hand.robot, Pose())) if follows else None
    try:
        move = primitives.Move(plan.trajectory, columns[hand.name], spec.max_force, law, shared=True)
        if (yield move).ending == "force":
            raise StepFailure(f"the force reached {spec.max_force:g} N; look for what holds {spec.part} back")
        for name in robots:
            if name != hand.name:
                hand.believe_joints(name, plan.trajectory.end_q[columns[name]])
        yield from handling.switch_clamp(hand, spec.to, False, robots)
        yield primitives.Meet()
        rests_at_m = (hand.locate(spec.to) @ grasp).position_m
        yield from handling.set_down(hand, Payload(share.mass_kg, share.com_m, rests_at_m), spec.to, follows)
        yield primitives.Meet()
    except StepFailure:
        if not follows and norm(hand.q - plan.trajectory.at(0.0)[columns[hand.name]]) > 1e-6:
            hand.believe_part(spec.part, hand.name, grasp.inverse())
        raise
    yield from handling.switch_clamp(hand, spec.to, True, robots)
    yield from handling.let_go(hand, spec.part, spec.to, Pose())


def _plan(hand: Hand, spec: Carry, robots: tuple[str, ...]) -> _Plan:
    handling.require_vacant(hand, spec.to, spec.part)
    for name in robots:
        handling.require_free(hand, name, spec.part)
    planner, start, goal = hand.planner, hand.locate(spec.part), hand.locate(spec.to)
    grasps = _assign_grasps(hand, spec.part, robots)
    over_q, gripping = {}, Hand(planner, spec.leader, hand.scene)
    for name, grasp in grasps.items():
        over_q[name] = planner.reach(hand.scene, name, handling.backed_off(start @ grasp))[0]
        over = hand.scene.updated(Scene(parts={}, joints={name: tuple(over_q[name].tolist())}))
        gripping.believe_joints(name, planner.lines(over, {name: Pose()}, [Waypoint(start @ grasp)]).end_q)
    gripping.believe_part(spec.part, spec.leader, grasps[spec.leader].inverse())

    top_m = max(start.position_m[2], goal.position_m[2]) + spec.lift
    corners = [handling.raised(pose, top_m - pose.position_m[2]) for pose in (start, goal)]
    waypoints = [
        Waypoint(pose, spec.lift / 2, Pace(spec.speed)) for pose in (*corners, handling.raised(goal, handling.HOVER_M))
    ]
    return _Plan(grasps, over_q, planner.lines(gripping.scene, grasps, waypoints))


def _assign_grasps(hand: Hand, part: str, robots: tuple[str, ...]) -> dict[str, Pose]:
    """Give each robot a grasp of its own, so that together they reach least far."""
    grasps, world_from_part = hand.cell.parts[part].grasps, hand.locate(part)
    if len(grasps) < len(robots):
        raise PlanningError(f"{part} has {len(grasps)} grasp(s) for {len(robots)} arms; add one for each arm")

    def reach_m2(names: tuple[str, ...]) -> float:
        bases_m = [hand.cell.robots[robot].base.pose.position_m for robot in robots]
        points_m = [world_from_part.apply(grasps[name].position) for name in names]
        return float(np.square(np.subtract(points_m, bases_m)).sum())

    best = min(itertools.permutations(grasps, len(robots)), key=reach_m2)
    return {robot: grasps[name].part_from_tool for robot, name in zip(robots, best, strict=True)}


def _share(hand: Hand, part: str, grasps: dict[str, Pose]) -> Payload:
    """Return this arm's share of the weight, by the lever rule. All bear any moment that is left over."""
    whole, world_from_tool = hand.payload(part), hand.world_from_tool
    centre_m = world_from_tool.apply(whole.com_m)
    levers_m = np.array([(hand.locate(part) @ grasp).position_m - centre_m for grasp in grasps.values()])
    # Least squares, with the rule that the shares add up to one weighted far above the moments.
    balance = np.vstack((1e3 * np.ones(len(grasps)), levers_m[:, :2].T))
    shares = np.linalg.lstsq(balance, np.array([1e3, 0.0, 0.0]), rcond=1e-6)[0]
    left_over_m = -(shares @ levers_m)
    share = max(float(shares[list(grasps).index(hand.name)]), 1e-6)
    return Payload(whole.mass_kg * share, left_over_m @ world_from_tool.rotation)
