"""`move`: take the tool somewhere."""

import math

import numpy as np

from agents.control import primitives
from agents.control.laws.admittance import Compliance, stiffest_mobility
from agents.motion.planner import JointStyle
from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills.basic.specs import Move, Paced
from agents.skills.context import Script, SkillContext
from drivers.devices import Capability
from tasks.core.errors import MatingFailure, PlanningError
from tasks.core.poses import Array, Pose, rotation_z_to
from tasks.core.units import show_joint
from tasks.loading.fields import PoseSpec

_GUARDED_SPEED_MPS = 0.005
_SENSING_S = 0.01


def move(context: SkillContext, spec: Move) -> Script[None]:
    goal = _goal(context, spec.to) if spec.to else _joints(context, spec)
    pace = pace_of(spec, Pace(_guarded_speed_mps(context, spec.until_force) if spec.until_force else math.inf))
    if spec.path == "joint":
        yield from context.go_to(goal, JointStyle(pace, spec.profile, spec.duration, spec.planner, spec.planning_time))
        return

    waypoints = [Waypoint(_pose(context, _goal(context, via.to)), via.blend, pace_of(via, pace)) for via in spec.via]
    waypoints.append(Waypoint(_pose(context, goal), pace=pace))
    trajectory = context.planner.lines(
        context.scene, {context.name: Pose()}, waypoints, spec.tolerance, bool(spec.until_force)
    )
    if not isinstance(goal, Pose):
        _require_same_branch(context, trajectory.end_q, goal)
    if spec.until_force:
        yield from _guarded(context, trajectory, spec.until_force)
    else:
        yield primitives.Move(trajectory)


def _guarded_speed_mps(context: SkillContext, force_n: float) -> float:
    """The arm goes on for the length of its lag. At this speed, that adds about as much force again."""
    robot = context.robot
    return min(_GUARDED_SPEED_MPS, force_n / (robot.tool.stiffness * (robot.servo_lag_s + _SENSING_S)))


def _guarded(context: SkillContext, trajectory: Trajectory, force_n: float) -> Script[None]:
    context.needs(Capability.FORCE_SENSING)
    context.require_within_limit("until_force", force_n)
    outcome = yield primitives.Move(trajectory, until_force_n=force_n)
    if outcome.ending != "force":
        raise MatingFailure(f"met nothing that pushed back with {force_n:g} N; check what should be there")
    # Ease back to the force asked for. The arm itself may be stiffer than its grip, hence half the gain.
    pressing = Pose(rotation=rotation_z_to(-outcome.wrench_tool[:3]))
    mobility, lead_s = stiffest_mobility(context.robot, pressing)
    along = np.eye(6)[2]
    law = Compliance(pressing, mobility * along / 2, lead_s, push=along * force_n)
    yield primitives.Comply(law, time_s=10 * context.robot.servo_lag_s)


def pace_of(spec: Paced, otherwise: Pace) -> Pace:
    given = (spec.speed, spec.acceleration, spec.joint_speed, spec.joint_acceleration)
    return Pace(*(value or default for value, default in zip(given, otherwise, strict=True)))


def _goal(context: SkillContext, target: str | PoseSpec) -> Pose | Array:
    if target == "home":
        return context.robot.home_q
    return context.cell.pose_of(target)


def _joints(context: SkillContext, spec: Move) -> Array:
    try:
        return context.robot.joint_values(spec.joints or (), "joints")
    except ValueError as error:
        raise PlanningError(f"for {context.name}, {error}") from None


def _pose(context: SkillContext, goal: Pose | Array) -> Pose:
    return goal if isinstance(goal, Pose) else context.chain.pose(goal)


def _require_same_branch(context: SkillContext, end_q: Array, goal_q: Array) -> None:
    index = int(np.abs(end_q - goal_q).argmax())
    if abs(end_q[index] - goal_q[index]) > 1e-3:
        joint = context.chain.model.joints[index]
        raise PlanningError(
            f"a line would leave joint {joint.name} at {show_joint(end_q[index], joint.sliding)}, not at "
            f"{show_joint(goal_q[index], joint.sliding)}, which is on another branch; use a joint move"
        )
