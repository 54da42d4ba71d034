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
_SAME_SOLUTION = 1e-5
_FEW_STARTS = 24
_MANY_STARTS = 300
_SINGULAR = 1e-4


class Solution(NamedTuple):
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
        placed = (_within_limits(model, q, near_q) for q in postures)
        postures = np.array([q if own is None else own for q, own in zip(postures, placed, strict=True)])
        postures = postures.reshape(-1, len(near_q))
    else:
        least, most = model.turn_centres
        postures = _nearest_turns(model, postures, np.minimum(np.maximum(near_q, least), most))
    offsets = postures - near_q
    ordered: Array = postures.take(np.vecdot(offsets, offsets).argsort(), axis=0)
    return ordered


def _is_new(q: Array, given: list[Array], same: float) -> bool:
    return all(norm(q - each) > same for each in given)


def _by_iteration(chain: Chain, goal: Pose, near_q: Array) -> Iterator[Solution]:
    branches = unlimited_solutions(chain, goal, near_q)
    found = _allowed(chain, goal, branches, near_q)
    if chain.closed_form.family is None or (not _exact(found) and any(_singular(chain, q) for q in branches)):
        # At a singularity the closed form gives one of endless solutions, which may be past a limit.
        for count, start in enumerate(_starts(chain.model, near_q, _MANY_STARTS)):
            if count >= _FEW_STARTS and (_exact(found) or (len(near_q) < 6 and count > _MANY_STARTS / 3)):
                break
            found += _allowed(chain, goal, [refine_within_ranges(chain, goal, start)], near_q)
    if len(near_q) < 6 and not _exact(found):
        starts = (*branches, *_starts(chain.model, near_q, 8))
        found += _allowed(chain, goal, [nearest_orientation(chain, goal, start) for start in starts], near_q)
    least_rad = min((solution.residual_rad for solution in found), default=0.0)
    same = _SAME_SOLUTION if least_rad < REACHED_RAD else 100 * _SAME_SOLUTION
    given = list[Array]()
    for solution in sorted(found, key=lambda solution: norm(solution.q - near_q)):
        if solution.residual_rad < least_rad + REACHED_RAD and _is_new(solution.q, given, same):
            given.append(solution.q)
            yield solution


def unlimited_solutions(chain: Chain, goal: Pose, near_q: Array) -> list[Array]:
    """Return each branch, or else the solution beside `near_q`, on the nearest turns and heedless of limits."""
    starts = list(chain.closed_form.branches(goal, near_q)) if chain.closed_form.family else [near_q]
    refined = (refine(chain, goal, q) for q in starts)
    return [_nearest_turns(chain.model, q, near_q) for q, error in refined if _reached(q, error)]


def _reached(q: Array, error: Array) -> bool:
    return norm(error[:3]) < REACHED_M and (len(q) < 6 or norm(error[3:]) < REACHED_RAD)


def _exact(found: list[Solution]) -> bool:
    return any(solution.residual_rad < REACHED_RAD for solution in found)


def _singular(chain: Chain, q: Array) -> bool:
    jacobian = chain.pose_and_jacobian(q)[1]
    # With under six joints, the base axis is singular for the position even if not for the whole pose.
    on_axis = len(q) < 6 and norm(jacobian[:3, 0]) < _SINGULAR
    return on_axis or bool(np.linalg.svd(jacobian, compute_uv=False)[-1] < _SINGULAR)


def _starts(model: RobotModel, near_q: Array, count: int) -> Iterator[Array]:
    random = np.random.default_rng(0)
    middle = np.clip(0.0, model.lower, model.upper)
    lower = np.maximum(model.lower, middle - math.tau)
    upper = np.minimum(model.upper, middle + math.tau)
    return itertools.chain([near_q], (random.uniform(lower, upper) for _ in range(count - 1)))


def _allowed(chain: Chain, goal: Pose, candidates: Iterable[Array], near_q: Array) -> list[Solution]:
    allowed = []
    for candidate in candidates:
        q = _within_limits(chain.model, candidate, near_q)
        if q is not None and _reached(q, error := chain.pose(q).error_to(goal)):
            allowed.append(Solution(q, norm(error[3:])))
    return allowed


def _nearest_turns(model: RobotModel, q: Array, near_q: Array) -> Array:
    turned: Array = q + np.rint((near_q - q) / math.tau) * model.periods
    return turned


def _within_limits(model: RobotModel, q: Array, near_q: Array) -> Array | None:
    """Return the same posture on the nearest whole turns that the limits allow, if any do."""
    q = _nearest_turns(model, q, np.clip(near_q, model.lower, model.upper))
    if model.limit_passed(q) is None:
        return q
    options = [
        [
            value + math.tau * turns
            for turns in ((0, -1, 1) if period else (0,))
            if joint.lower - 1e-9 <= value + math.tau * turns <= joint.upper + 1e-9
        ]
        for joint, value, period in zip(model.joints, q.tolist(), model.periods, strict=True)
    ]
    if not model.coupled_limits:
        options = [values[:1] for values in options]
    candidates = sorted(map(np.array, itertools.product(*options)), key=lambda each: norm(each - near_q))
    return next((each for each in candidates if model.limit_passed(each) is None), None)
