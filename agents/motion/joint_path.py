"""Paths in joint space, and the fitting of one to a tool path for one arm or several."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.kinematics.chain import Chain
from agents.kinematics.inverse import REACHED_M, REACHED_RAD, solve
from agents.kinematics.numeric import joint_motion, refine
from agents.motion.tool_path import FULL_PACE, TURN_LENGTH_M_PER_RAD, Pace, Segment
from tasks.core.errors import PlanningError
from tasks.core.poses import Array, Pose, norm, skew

# How far off in orientation an arm with under six joints may be: at a goal, and on the way along a line.
MAX_RESIDUAL_RAD = 0.002
MAX_STRAYING_RAD = 0.02
_LONGEST_JOINT_STEP = 0.25
_SHORTEST_STEP_M = 1e-4
# A joint that must move this many radians for each metre of path is passing through a singularity.
_STEEPEST = 60.0


@dataclass(frozen=True, eq=False)
class JointPath:
    """Cubic pieces with a continuous tangent. Piece i is Σ coefficients[i, k] · x^k for x up to lengths[i]."""

    lengths: Array
    coefficients: Array
    paces: Array  # A `Pace` for each piece.

    @staticmethod
    def hermite(lengths: Array, q: Array, slopes: Array, paces: Sequence[Pace] = ()) -> "JointPath":
        h = lengths[:, None]
        chord = np.diff(q, axis=0) / h
        square = (3 * chord - 2 * slopes[:-1] - slopes[1:]) / h
        cube = (slopes[:-1] + slopes[1:] - 2 * chord) / h**2
        return JointPath(
            lengths, np.stack((q[:-1], slopes[:-1], square, cube), axis=1), np.array(paces or [FULL_PACE] * len(h))
        )

    @staticmethod
    def line(start_q: Array, end_q: Array, pace: Pace = FULL_PACE) -> "JointPath":
        slopes = np.array([end_q - start_q] * 2)
        return JointPath.hermite(np.ones(1), np.array([start_q, end_q]), slopes, [pace])

    def derivatives(self, pieces: NDArray[np.intp], x: Array) -> tuple[Array, Array, Array]:
        """Return q, dq/ds and d²q/ds² at `x` along each of `pieces`."""
        c0, c1, c2, c3 = self.coefficients[pieces].swapaxes(0, 1)
        x = x[:, None]
        return c0 + x * (c1 + x * (c2 + x * c3)), c1 + x * (2 * c2 + 3 * x * c3), 2 * c2 + 6 * x * c3


class Holder(NamedTuple):
    """An arm whose tool keeps a fixed pose from the frame that follows the path."""

    name: str
    chain: Chain
    frame_from_tool: Pose


def columns_of(chains: Sequence[Chain]) -> list[slice]:
    """Several arms' joints stand side by side in one vector. Return each arm's place in it."""
    ends = np.cumsum([len(chain.model.joints) for chain in chains]).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def fit(section: Sequence[Segment], holders: Sequence[Holder], start_q: Array, tolerance_m: float) -> JointPath:
    """Follow a smooth section of tool path from `start_q`, without changing branch.

    The first arm leads: the others follow where it really goes, since five joints cannot go everywhere.
    A piece that strays beyond the tolerance is halved; after one that does not, the next is doubled.
    """
    arms = list(zip(holders, columns_of([holder.chain for holder in holders]), strict=True))

    leader, led = arms[0]

    def slope(segment: Segment, along_m: float, q: Array) -> Array:
        own = _slope(leader, segment.pose(along_m), segment.twist(along_m), q[led])
        frame = _frame_of(leader, q[led])
        twist = leader.chain.pose_and_jacobian(q[led])[1] @ own
        twist[:3] -= skew(twist[3:]) @ frame.rotation @ leader.frame_from_tool.position_m
        return np.concatenate([own, *(_slope(holder, frame, twist, q[columns]) for holder, columns in arms[1:])])

    knots = [start_q]
    slopes = [slope(section[0], 0.0, start_q)]
    lengths = []
    paces = []
    for segment in section:
        along_m = 0.0
        step_m = segment.length_m
        while along_m < segment.length_m:
            left_m = segment.length_m - along_m
            step_m = left_m if step_m > 0.75 * left_m else step_m
            frame = segment.pose(along_m + step_m)
            guess = knots[-1] + slopes[-1] * step_m
            solved = [_follow(leader, frame, guess[led], knots[-1][led], MAX_STRAYING_RAD)]
            frame = frame if solved[0] is None else _frame_of(leader, solved[0])
            solved += [_follow(each, frame, guess[own], knots[-1][own], MAX_RESIDUAL_RAD) for each, own in arms[1:]]
            lost = next((arm for arm, q in zip(arms, solved, strict=True) if q is None), None)
            if lost is None:
                q = np.concatenate([each for each in solved if each is not None])
                ends = np.array([slopes[-1], slope(segment, along_m + step_m, q)])
                piece = JointPath.hermite(np.array([step_m]), np.array([knots[-1], q]), ends)
                lost = _straying(piece, segment, along_m, arms, tolerance_m)
            if lost is None:
                knots.append(q)
                slopes.append(ends[1])
                lengths.append(step_m)
                paces.append(segment.pace)
                along_m = segment.length_m if step_m == left_m else along_m + step_m
                step_m *= 2
            elif step_m > min(_SHORTEST_STEP_M, segment.length_m / 8):
                step_m /= 2
            else:
                raise _cannot_follow(lost[0], segment, along_m, knots[-1][lost[1]], slopes[-1][lost[1]])
    return JointPath.hermite(np.array(lengths), np.array(knots), np.array(slopes), paces)


def _frame_of(holder: Holder, q: Array) -> Pose:
    return holder.chain.pose(q) @ holder.frame_from_tool.inverse()


def _slope(holder: Holder, frame: Pose, twist: Array, q: Array) -> Array:
    lever_m = frame.rotation @ holder.frame_from_tool.position_m
    tool_twist = np.concatenate((twist[:3] + skew(twist[3:]) @ lever_m, twist[3:]))
    return joint_motion(holder.chain.pose_and_jacobian(q)[1], tool_twist)


def _follow(holder: Holder, frame: Pose, guess: Array, last_q: Array, short_of_joints_rad: float) -> Array | None:
    if np.abs(guess - last_q).max() > _LONGEST_JOINT_STEP:
        return None
    q, error = refine(holder.chain, frame @ holder.frame_from_tool, guess, iterations=12)
    residual_rad = short_of_joints_rad if len(q) < 6 else REACHED_RAD
    reached = norm(error[:3]) < REACHED_M and norm(error[3:]) < residual_rad
    return q if reached and np.abs(q - last_q).max() < 2 * _LONGEST_JOINT_STEP else None


def _straying(
    piece: JointPath, segment: Segment, start_m: float, arms: list[tuple[Holder, slice]], tolerance_m: float
) -> tuple[Holder, slice] | None:
    """Return the first arm that leaves the path on this piece. Limits are refused outright."""
    # The quarters too: an S-shaped error is zero at the midpoint.
    x = piece.lengths[0] * np.array([0.5, 0.25, 0.75, 1.0])
    samples, slopes, _ = piece.derivatives(np.zeros(len(x), dtype=np.intp), x)
    leader, led = arms[0]
    for holder, columns in arms:
        frames = [
            segment.pose(start_m + each) if holder is leader else _frame_of(leader, q[led])
            for each, q in zip(x, samples, strict=True)
        ]
        allowed_rad = tolerance_m / TURN_LENGTH_M_PER_RAD
        if columns.stop - columns.start < 6:
            allowed_rad += 2 * (MAX_STRAYING_RAD if holder is leader else MAX_RESIDUAL_RAD)
        if np.abs(slopes[:, columns]).max() > _STEEPEST:
            return holder, columns
        for frame, q in zip(frames, samples[:, columns], strict=True):
            off_m, off_rad = holder.chain.pose(q).distance_to(frame @ holder.frame_from_tool)
            # The margin covers the error between these samples.
            if off_m > 0.9 * tolerance_m or off_rad > 0.9 * allowed_rad:
                return holder, columns
    for holder, columns in arms:
        for q in samples[[1, 0, 2, 3], columns]:
            if passed := holder.chain.model.limit_passed(q):
                raise PlanningError(
                    f"{holder.name} cannot go straight there: on the way, {passed}; "
                    "start from another posture, or use a joint move"
                )
    return None


def _cannot_follow(holder: Holder, segment: Segment, along_m: float, q: Array, slope: Array) -> PlanningError:
    """Say why the arm can go no further than `q`, by looking at what the rest of the line would need."""
    where = show_point(holder.chain.pose(q).position_m)
    rest_m = np.linspace(along_m, segment.length_m, 12)[1:]
    ahead = [next(solve(holder.chain, segment.pose(each) @ holder.frame_from_tool, q), None) for each in rest_m]
    if not all(ahead):
        return PlanningError(f"the line leaves {holder.name}'s reach beyond {where}; move it, or use a joint move")
    if any(each and each.residual_rad > MAX_RESIDUAL_RAD for each in ahead):
        return PlanningError(
            f"with {len(q)} joints, {holder.name} cannot keep this orientation beyond {where}; "
            "use a joint move, or an orientation that it can hold"
        )
    joint = holder.chain.model.joints[int(np.abs(slope).argmax())]
    return PlanningError(
        f"the line takes {holder.name} through a singularity at {where}, where joint {joint.name} would have to "
        "swing over to another branch; shift the line, or use a joint move"
    )


def show_point(point_m: Array) -> str:
    return "(" + ", ".join(str(round(value * 1e3)) for value in point_m.tolist()) + ") mm"
