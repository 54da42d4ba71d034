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
from tasks.core.errors import MatingFailure, MoveCouldAvoid, PlanningError
from tasks.core.poses import Array, Pose, rotation_z_to
from tasks.core.units import show_joint
from tasks.loading.fields import PoseSpec

_GUARDED_SPEED_MPS = 0.005  # At most, unless the step gives a speed.
_SENSING_S = 0.01  # From a contact until the control loop knows of it.
_EASING_LAGS = 10  # How many servo lags it takes to ease back to the force asked for.


def move(context: SkillContext, spec: Move) -> Script[None]:
    """Make a joint move, a move along lines, or a guarded move along lines that ends at a contact."""
    try:
        yield from _move(context, spec)
    except MoveCouldAvoid as error:
        if spec.until_force:  # It must go along lines.
            raise
        raise PlanningError(f"{error}, or {error.remedy_in_move}") from None


def _move(context: SkillContext, spec: Move) -> Script[None]:
    goal = _goal(context, spec.to) if spec.to else _joints(context, spec)
    default_mps = _guarded_speed_mps(context, spec.until_force) if spec.until_force else math.inf
    pace = pace_of(spec, Pace(default_mps))
    if spec.path == "joint":
        yield from context.go_to(goal, JointStyle(pace, spec.profile, spec.duration, spec.planner, spec.planning_time))
        return

    waypoints = [Waypoint(_pose(context, _goal(context, via.to)), via.blend, pace_of(via, pace)) for via in spec.via]
    waypoints.append(Waypoint(_pose(context, goal), pace=pace))
    trajectory = context.planner.lines(
        context.scene, {context.name: Pose()}, waypoints, spec.tolerance, seeks_contact=bool(spec.until_force)
    )
    if not isinstance(goal, Pose):
        _require_same_branch(context, trajectory.end_q, goal)
    if spec.until_force:
        yield from _guarded(context, trajectory, spec.until_force)
    else:
        yield primitives.Move(trajectory)


def _guarded_speed_mps(context: SkillContext, force_n: float) -> float:
    """Return the default speed of a guarded move. The arm goes on for its lag, which then about doubles the force."""
    robot = context.robot
    return min(_GUARDED_SPEED_MPS, force_n / (robot.tool.stiffness * (robot.servo_lag_s + _SENSING_S)))


def _guarded(context: SkillContext, trajectory: Trajectory, force_n: float) -> Script[None]:
    """Follow the trajectory until the contact force reaches `force_n`, and end pressing with that force."""
    context.needs(Capability.FORCE_SENSING)
    context.require_within_limit("until_force", force_n)
    outcome = yield primitives.Move(trajectory, until_force_n=force_n)
    if outcome.ending != "force":
        raise MatingFailure(f"met nothing that pushed back with {force_n:g} N; check what should be there")
    # Ease back to the force asked for. The arm itself may be stiffer than its grip, hence half the gain.
    tool_from_task = Pose(rotation=rotation_z_to(-outcome.wrench_tool[:3]))
    mobility, lead_s = stiffest_mobility(context.robot, tool_from_task)
    along_z = np.eye(6)[2]
    law = Compliance(tool_from_task, mobility * along_z / 2, lead_s, push=along_z * force_n)
    yield primitives.Comply(law, time_s=_EASING_LAGS * context.robot.servo_lag_s)


def pace_of(spec: Paced, otherwise: Pace) -> Pace:
    """Return the pace that a step gives, with `otherwise` for each limit that it leaves out."""
    given = (spec.speed, spec.acceleration, spec.joint_speed, spec.joint_acceleration)
    return Pace(*(value or default for value, default in zip(given, otherwise, strict=True)))


def _goal(context: SkillContext, target: str | PoseSpec) -> Pose | Array:
    """Return the pose that a target names, or the joint values for `home`."""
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
    """Refuse a line to joint values that ends at their pose, but in another posture."""
    index = int(np.abs(end_q - goal_q).argmax())
    if abs(end_q[index] - goal_q[index]) > 1e-3:
        joint = context.chain.model.joints[index]
        raise PlanningError(
            f"a line would leave joint {joint.name} at {show_joint(end_q[index], joint.sliding)}, not at "
            f"{show_joint(goal_q[index], joint.sliding)}, which is on another branch; use a joint move"
        )
