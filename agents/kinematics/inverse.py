"""Which joint values give a pose: every solution within the limits, nearest first."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from agents.kinematics.chain import Chain
from agents.kinematics.numeric import refine
from tasks.geometry import Array, Pose, norm
from tasks.robot_model import RobotModel

REACHED_M = REACHED_RAD = 1e-7
_SAME_SOLUTION = 1e-4
_FEW_STARTS, _MANY_STARTS = 24, 400


class Solution(NamedTuple):
    q: Array
    residual_rad: float  # The part of the orientation that an arm with under six joints cannot give.


def solve(chain: Chain, goal: Pose, near_q: Array) -> list[Solution]:
    """Return the solutions within the limits, each on the whole turns that are nearest to `near_q`."""
    model, random = chain.model, np.random.default_rng(0)
    lower, upper = np.maximum(model.lower, -math.tau), np.minimum(model.upper, math.tau)
    found: list[Solution] = []
    for attempt in range(_MANY_STARTS):
        if attempt >= _FEW_STARTS and found:
            break
        q, error = refine(chain, goal, random.uniform(lower, upper) if attempt else near_q)
        if norm(error[:3]) > REACHED_M or (len(q) >= 6 and norm(error[3:]) > REACHED_RAD):
            continue
        turned = within_limits(model, q, near_q)
        if turned is not None and all(norm(turned - other.q) > _SAME_SOLUTION for other in found):
            found.append(Solution(turned, norm(error[3:])))
    least_rad = min((solution.residual_rad for solution in found), default=0.0)
    best = [solution for solution in found if solution.residual_rad < least_rad + 1e-6]
    return sorted(best, key=lambda solution: norm(solution.q - near_q))


def nearest_turns(model: RobotModel, q: Array, near_q: Array) -> Array:
    """Return the same posture with each joint on the turn nearest to `near_q`, limits aside."""
    turned: Array = q + math.tau * np.round((near_q - q) / math.tau) * _periodic(model)
    return turned


def within_limits(model: RobotModel, q: Array, near_q: Array) -> Array | None:
    """Return the same posture on the nearest whole turns that the limits allow, if any do."""
    q = nearest_turns(model, q, near_q)
    if model.limit_passed(q) is None:
        return q
    options = [
        [
            value + math.tau * turns
            for turns in ((0, -1, 1, -2, 2) if periodic else (0,))
            if joint.lower - 1e-9 <= value + math.tau * turns <= joint.upper + 1e-9
        ]
        for joint, value, periodic in zip(model.joints, q.tolist(), _periodic(model), strict=True)
    ]
    if not model.coupled_limits:
        options = [values[:1] for values in options]
    candidates = sorted(map(np.array, itertools.product(*options)), key=lambda each: norm(each - near_q))
    return next((each for each in candidates if model.limit_passed(each) is None), None)


def _periodic(model: RobotModel) -> Array:
    """One for each joint whose whole turn leaves every link as it was, else zero."""
    sliding = np.array([link.sliding for link in model.links])[:, None]
    whole = np.where(sliding, model.coupling == 0, model.coupling == np.round(model.coupling))
    periodic: Array = whole.all(axis=0).astype(float)
    return periodic
