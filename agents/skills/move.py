"""`move`: take the tool somewhere."""

import math

from agents.control import primitives
from agents.motion.tool_path import Waypoint
from agents.skills.hand import Hand, Script
from drivers.devices import Capability
from tasks.errors import MatingFailure, PlanningError
from tasks.geometry import Array, Pose
from tasks.job import Move

_GUARDED_SPEED_MPS = 0.005


def move(hand: Hand, spec: Move) -> Script[None]:
    goal = _goal(hand, spec)
    if spec.path == "joint":
        yield from (hand.go_to(goal, spec.speed) if isinstance(goal, Pose) else hand.go_to_joints(goal, spec.speed))
        return
    pose = goal if isinstance(goal, Pose) else hand.chain.pose(goal)
    if spec.until_force is None:
        yield from hand.go_straight(Waypoint(pose, speed_mps=spec.speed or math.inf))
        return
    hand.needs(Capability.FORCE_SENSING)
    waypoint = Waypoint(pose, speed_mps=spec.speed or _GUARDED_SPEED_MPS)
    trajectory = hand.planner.lines(hand.scene, {hand.name: Pose()}, [waypoint], seeks_contact=True)
    yield from hand.tare(in_free_space=False)
    outcome = yield primitives.Move(trajectory, until_force_n=spec.until_force)
    if outcome.ending != "force":
        raise MatingFailure(f"met nothing that pushed back with {spec.until_force:g} N; check what should be there")


def _goal(hand: Hand, spec: Move) -> Pose | Array:
    if spec.to == "home":
        return hand.robot.home_q
    if spec.to is not None:
        return (hand.cell.poses[spec.to] if isinstance(spec.to, str) else spec.to).pose
    try:
        return hand.robot.joint_values(spec.joints or (), "joints")
    except ValueError as error:
        raise PlanningError(f"for {hand.name}, {error}") from None
