"""Which joint values give a pose: every solution within the limits, nearest first."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from agents.kinematics.chain import Chain
from agents.kinematics.numeric import nearest_orientation, refine, refine_within_ranges
from tasks.core.poses import Array, Pose, norm
from tasks.robots.model import RobotModel

REACHED_M = 1e-7
REACHED_RAD = 1e-7
_SAME_SOLUTION = 1e-5  # Postures that are nearer than this count as one.
_SAME_INEXACT_SOLUTION = 100 * _SAME_SOLUTION
# Iteration always tries the few starts, and goes on to the many while it has no exact solution.
_FEW_STARTS = 24
_MANY_STARTS = 300
_ORIENTATION_STARTS = 8  # For the nearest orientation, when there is no exact solution.
_SINGULAR = 1e-4  # For the Jacobian's least singular value.


class Solution(NamedTuple):
    """Joint values that reach a goal."""

    q: Array
    residual_rad: float  # The part of the orientation that an arm with under six joints cannot give.


def solve(chain: Chain, goal: Pose, near_q: Array) -> Iterator[Solution]:
    """Yield the solutions within the limits, nearest first, each on the whole turns that are nearest to `near_q`.

    With a closed form that is all of them. Otherwise it is those that iteration finds from a few dozen starts.
    An arm with under six joints reaches the position, as nearly in the orientation as it can.
    """
    given: list[Array] = []
    for start in _nearest_first(chain.model, chain.closed_form.branches(goal, near_q), near_q):
        q, error = refine(chain, goal, start)
        allowed = q if chain.model.limit_passed(q) is None else _within_limits(chain.model, q, near_q)
        if allowed is not None and norm(error) < REACHED_M and _is_new(allowed, given, _SAME_SOLUTION):
            given.append(allowed)
            yield Solution(allowed, norm(error[3:]))
    if not given:
        yield from _by_iteration(chain, goal, near_q)


def _nearest_first(model: RobotModel, postures: Array, near_q: Array) -> Array:
    """Put each row on the nearest whole turns that the limits allow, where any do, and sort them."""
    if model.coupled_limits:
        postures = postures.copy()
        for row, q in enumerate(postures):
            allowed_q = _within_limits(model, q, near_q)
            if allowed_q is not None:
                postures[row] = allowed_q
    else:
        least, most = model.turn_centres
        postures = _nearest_turns(model, postures, np.minimum(np.maximum(near_q, least), most))
    offsets = postures - near_q
    ordered: Array = postures.take(np.vecdot(offsets, offsets).argsort(), axis=0)
    return ordered


def _is_new(q: Array, given: list[Array], same: float) -> bool:
    return all(norm(q - earlier_q) > same for earlier_q in given)


def _by_iteration(chain: Chain, goal: Pose, near_q: Array) -> Iterator[Solution]:
    """Yield what a search from many starts finds. Of inexact solutions, only those with the least residual count."""
    solutions = _search(chain, goal, near_q)
    least_rad = min((solution.residual_rad for solution in solutions), default=0.0)
    same = _SAME_SOLUTION if least_rad < REACHED_RAD else _SAME_INEXACT_SOLUTION
    given: list[Array] = []
    for solution in sorted(solutions, key=lambda solution: norm(solution.q - near_q)):
        if solution.residual_rad < least_rad + REACHED_RAD and _is_new(solution.q, given, same):
            given.append(solution.q)
            yield solution


def _search(chain: Chain, goal: Pose, near_q: Array) -> list[Solution]:
    """Return solutions within the limits, in no order and with repeats."""
    few_joints = len(near_q) < 6
    branches = unlimited_solutions(chain, goal, near_q)
    solutions = _allowed(chain, goal, branches, near_q)
    # At a singularity the closed form gives one of endless solutions, which may be past a limit.
    if chain.closed_form.family is None or (not _exact(solutions) and any(_singular(chain, q) for q in branches)):
        for count, start in enumerate(_starts(chain.model, near_q, _MANY_STARTS)):
            giving_up = few_joints and count > _MANY_STARTS / 3
            if count >= _FEW_STARTS and (_exact(solutions) or giving_up):
                break
            solutions += _allowed(chain, goal, [refine_within_ranges(chain, goal, start)], near_q)
    if few_joints and not _exact(solutions):
        starts = (*branches, *_starts(chain.model, near_q, _ORIENTATION_STARTS))
        solutions += _allowed(chain, goal, [nearest_orientation(chain, goal, start) for start in starts], near_q)
    return solutions


def unlimited_solutions(chain: Chain, goal: Pose, near_q: Array) -> list[Array]:
    """Return each branch, or else the solution beside `near_q`, on the nearest turns and heedless of limits."""
    starts = list(chain.closed_form.branches(goal, near_q)) if chain.closed_form.family else [near_q]
    refined = (refine(chain, goal, q) for q in starts)
    return [_nearest_turns(chain.model, q, near_q) for q, error in refined if _reached(q, error)]


def _reached(q: Array, error: Array) -> bool:
    return norm(error[:3]) < REACHED_M and (len(q) < 6 or norm(error[3:]) < REACHED_RAD)


def _exact(solutions: list[Solution]) -> bool:
    return any(solution.residual_rad < REACHED_RAD for solution in solutions)


def _singular(chain: Chain, q: Array) -> bool:
    _, jacobian = chain.pose_and_jacobian(q)
    # With under six joints, the base axis is singular for the position even if not for the whole pose.
    on_axis = len(q) < 6 and norm(jacobian[:3, 0]) < _SINGULAR
    return on_axis or bool(np.linalg.svd(jacobian, compute_uv=False)[-1] < _SINGULAR)


def _starts(model: RobotModel, near_q: Array, count: int) -> Iterator[Array]:
    """Return `near_q` and then random postures, which are the same each time."""
    random = np.random.default_rng(0)
    middle = np.clip(0.0, model.lower, model.upper)
    lower = np.maximum(model.lower, middle - math.tau)
    upper = np.minimum(model.upper, middle + math.tau)
    return itertools.chain([near_q], (random.uniform(lower, upper) for _ in range(count - 1)))


def _allowed(chain: Chain, goal: Pose, candidates: Iterable[Array], near_q: Array) -> list[Solution]:
    """Return those candidates that reach the goal, once they are put within the limits."""
    allowed = []
    for candidate in candidates:
        q = _within_limits(chain.model, candidate, near_q)
        if q is None:
            continue
        error = chain.pose(q).error_to(goal)
        if _reached(q, error):
            allowed.append(Solution(q, norm(error[3:])))
    return allowed


def _nearest_turns(model: RobotModel, q: Array, near_q: Array) -> Array:
    """Return `q` with whole turns added to bring it nearest to `near_q`."""
    turned: Array = q + np.rint((near_q - q) / math.tau) * model.periods
    return turned


def _within_limits(model: RobotModel, q: Array, near_q: Array) -> Array | None:
    """Return the same posture on the nearest whole turns that the limits allow, if any do."""
    q = _nearest_turns(model, q, np.clip(near_q, model.lower, model.upper))
    if model.limit_passed(q) is None:
        return q
    options = []
    for joint, value, period in zip(model.joints, q.tolist(), model.periods, strict=True):
        values = [value, value - math.tau, value + math.tau] if period else [value]
        in_range = [option for option in values if joint.lower - 1e-9 <= option <= joint.upper + 1e-9]
        # Where no limit couples the joints, each one's first choice is the best.
        options.append(in_range if model.coupled_limits else in_range[:1])
    candidates = sorted(map(np.array, itertools.product(*options)), key=lambda candidate: norm(candidate - near_q))
    return next((candidate for candidate in candidates if model.limit_passed(candidate) is None), None)
