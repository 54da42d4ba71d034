"""Fits a joint path to a tool path, for one arm or for several that hold one part."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.kinematics.chain import Chain
from agents.kinematics.inverse import REACHED_M, REACHED_RAD, solve
from agents.kinematics.numeric import joint_motion, refine
from agents.motion.joint_path import JointPath, columns_of, show_point
from agents.motion.tool_path import TURN_LENGTH_M_PER_RAD, Segment
from tasks.core.errors import MoveCouldAvoid, PlanningError
from tasks.core.poses import Array, Pose, norm, skew

# How far off in orientation an arm with under six joints may be: at a goal, and on the way along a line.
_JOINT_MOVE = "use a joint move"
MAX_RESIDUAL_RAD = 0.002
_MAX_RESIDUAL_ON_THE_WAY_RAD = 0.02
_LONGEST_JOINT_STEP = 0.25  # From one knot to the next. More could be a change of branch.
_SHORTEST_STEP_M = 1e-4
_LAST_STEP_SHARE = 0.75  # A step that covers this much of what is left of a segment is stretched to its end.
# A joint that must move this many radians for each metre of path is passing through a singularity.
_STEEPEST = 60.0
# Where a piece is checked. The quarters count too, since an S-shaped error is zero at the midpoint.
_CHECKED_FRACTIONS = np.array([0.5, 0.25, 0.75, 1.0])
_TOLERANCE_SHARE = 0.9  # The rest covers the error between those samples.


class Holder(NamedTuple):
    """An arm whose tool keeps a fixed pose from the frame that follows the path."""

    name: str
    chain: Chain
    frame_from_tool: Pose

    def world_from_frame(self, q: Array) -> Pose:
        """Return where this arm has the frame at these joint values."""
        return self.chain.pose(q) @ self.frame_from_tool.inverse()


class _Arm(NamedTuple):
    holder: Holder
    columns: slice  # Its joints, in a posture of all the arms.


class _CannotFollow(Exception):
    """An arm cannot keep to the path over a step this long."""

    def __init__(self, arm: _Arm) -> None:
        self.arm = arm


def fit(section: Sequence[Segment], holders: Sequence[Holder], start_q: Array, tolerance_m: float) -> JointPath:
    """Follow a smooth section of tool path from `start_q`, without changing branch.

    The first arm leads. The others follow where it really goes, since five joints cannot go everywhere. A piece that
    leaves the tolerance is halved. After one that does not, the next is doubled.
    """
    arms = list(map(_Arm, holders, columns_of([holder.chain for holder in holders])))
    knots = [start_q]
    slopes = [_slopes(arms, section[0], 0.0, start_q)]
    lengths = []
    paces = []
    for segment in section:
        along_m = 0.0
        step_m = segment.length_m
        while along_m < segment.length_m:
            left_m = segment.length_m - along_m
            if step_m > _LAST_STEP_SHARE * left_m:
                step_m = left_m
            try:
                q = _next_knot(arms, segment.pose(along_m + step_m), knots[-1] + slopes[-1] * step_m, knots[-1])
                slope = _slopes(arms, segment, along_m + step_m, q)
                piece = JointPath.hermite(np.array([step_m]), np.array([knots[-1], q]), np.array([slopes[-1], slope]))
                _check_piece(arms, piece, segment, along_m, tolerance_m)
            except _CannotFollow as failure:
                if step_m <= min(_SHORTEST_STEP_M, segment.length_m / 8):
                    holder, columns = failure.arm
                    raise _explained(holder, segment, along_m, knots[-1][columns], slopes[-1][columns]) from None
                step_m /= 2
                continue
            knots.append(q)
            slopes.append(slope)
            lengths.append(step_m)
            paces.append(segment.pace)
            along_m = segment.length_m if step_m == left_m else along_m + step_m
            step_m *= 2
    return JointPath.hermite(np.array(lengths), np.array(knots), np.array(slopes), paces)


def _slopes(arms: list[_Arm], segment: Segment, along_m: float, q: Array) -> Array:
    """Return how far every joint moves for each metre of path, at this point of it."""
    (leader, leader_columns), *followers = arms
    leader_q = q[leader_columns]
    slopes = [_arm_slopes(leader, segment.pose(along_m), segment.twist(along_m), leader_q)]
    if followers:
        world_from_frame = leader.world_from_frame(leader_q)
        _, jacobian = leader.chain.pose_and_jacobian(leader_q)
        twist = jacobian @ slopes[0]
        twist[:3] -= skew(twist[3:]) @ world_from_frame.rotation @ leader.frame_from_tool.position_m
        slopes += [_arm_slopes(holder, world_from_frame, twist, q[columns]) for holder, columns in followers]
    return np.concatenate(slopes)


def _arm_slopes(holder: Holder, world_from_frame: Pose, frame_twist: Array, q: Array) -> Array:
    lever_m = world_from_frame.rotation @ holder.frame_from_tool.position_m
    tool_twist = np.concatenate((frame_twist[:3] + skew(frame_twist[3:]) @ lever_m, frame_twist[3:]))
    _, jacobian = holder.chain.pose_and_jacobian(q)
    return joint_motion(jacobian, tool_twist)


def _next_knot(arms: list[_Arm], world_from_frame: Pose, guess_q: Array, last_q: Array) -> Array:
    """Return the posture of all the arms with the frame at this pose, or as near to it as the leader can come."""
    leader, *followers = arms
    leader_q = _solve_nearby(leader, world_from_frame, guess_q, last_q, _MAX_RESIDUAL_ON_THE_WAY_RAD)
    world_from_reached = leader.holder.world_from_frame(leader_q)
    followers_q = [_solve_nearby(arm, world_from_reached, guess_q, last_q, MAX_RESIDUAL_RAD) for arm in followers]
    return np.concatenate([leader_q, *followers_q])


def _solve_nearby(arm: _Arm, world_from_frame: Pose, guess_q: Array, last_q: Array, max_residual_rad: float) -> Array:
    """Return one arm's joints on the branch that it is on. `max_residual_rad` is for an arm with under six."""
    holder, columns = arm
    if np.abs(guess_q[columns] - last_q[columns]).max() > _LONGEST_JOINT_STEP:
        raise _CannotFollow(arm)
    q, error = refine(holder.chain, world_from_frame @ holder.frame_from_tool, guess_q[columns], iterations=12)
    allowed_rad = max_residual_rad if len(q) < 6 else REACHED_RAD
    reached = norm(error[:3]) < REACHED_M and norm(error[3:]) < allowed_rad
    if not (reached and np.abs(q - last_q[columns]).max() < 2 * _LONGEST_JOINT_STEP):
        raise _CannotFollow(arm)
    return q


def _check_piece(arms: list[_Arm], piece: JointPath, segment: Segment, start_m: float, tolerance_m: float) -> None:
    """Raise `_CannotFollow` for the first arm that leaves the path on this piece. Limits are refused outright."""
    samples_m = piece.lengths[0] * _CHECKED_FRACTIONS
    postures, slopes, _ = piece.derivatives(np.zeros(len(samples_m), dtype=np.intp), samples_m)
    leader = arms[0]
    for arm in arms:
        holder, columns = arm
        if arm is leader:
            frames = [segment.pose(start_m + sample_m) for sample_m in samples_m]
        else:
            frames = [leader.holder.world_from_frame(q[leader.columns]) for q in postures]
        allowed_rad = tolerance_m / TURN_LENGTH_M_PER_RAD
        if len(holder.chain.model.joints) < 6:
            allowed_rad += 2 * (_MAX_RESIDUAL_ON_THE_WAY_RAD if arm is leader else MAX_RESIDUAL_RAD)
        if np.abs(slopes[:, columns]).max() > _STEEPEST:
            raise _CannotFollow(arm)
        for world_from_frame, q in zip(frames, postures[:, columns], strict=True):
            off_m, off_rad = holder.chain.pose(q).distance_to(world_from_frame @ holder.frame_from_tool)
            if off_m > _TOLERANCE_SHARE * tolerance_m or off_rad > _TOLERANCE_SHARE * allowed_rad:
                raise _CannotFollow(arm)
    in_path_order = postures[_CHECKED_FRACTIONS.argsort()]
    for holder, columns in arms:
        for q in in_path_order[:, columns]:
            if passed := holder.chain.model.limit_passed(q):
                raise MoveCouldAvoid(
                    f"{holder.name} cannot go straight there: on the way, {passed}; start from another posture",
                    _JOINT_MOVE,
                )


def _explained(holder: Holder, segment: Segment, along_m: float, q: Array, slope: Array) -> PlanningError:
    """Say why the arm can go no further than `q`, by looking at what the rest of the line would need."""
    where = show_point(holder.chain.pose(q).position_m)
    rest_m = np.linspace(along_m, segment.length_m, 12)[1:]
    goals = [segment.pose(sample_m) @ holder.frame_from_tool for sample_m in rest_m]
    ahead = [next(solve(holder.chain, goal, q), None) for goal in goals]
    if not all(ahead):
        return MoveCouldAvoid(f"the line leaves {holder.name}'s reach beyond {where}; move the line", _JOINT_MOVE)
    if any(solution and solution.residual_rad > MAX_RESIDUAL_RAD for solution in ahead):
        return MoveCouldAvoid(
            f"with {len(q)} joints, {holder.name} cannot keep this orientation beyond {where}; "
            "give one that it can keep",
            _JOINT_MOVE,
        )
    joint = holder.chain.model.joints[int(np.abs(slope).argmax())]
    return MoveCouldAvoid(
        f"the line takes {holder.name} through a singularity at {where}, where joint {joint.name} would have to "
        "swing over to another branch; shift the line",
        _JOINT_MOVE,
    )
