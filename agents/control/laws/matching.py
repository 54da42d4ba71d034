"""What an `auto` follower does besides yielding, so that there is little left to yield to."""

import math

import numpy as np

from tasks.core.poses import Array, norm, skew

_TRUSTED_AFTER_M = 0.03  # Of travel. Before that, the estimate is held back toward zero.
_LARGEST_RAD = math.radians(3)


class LagMatch:
    """Reshapes the follower's targets so that it trails its plan just as the leader does."""

    def __init__(self, q: Array, own_lag_s: float, leader_lag_s: float, dt_s: float) -> None:
        self._as_leader = q
        self._own, self._leader = (1 - math.exp(-dt_s / lag_s) for lag_s in (own_lag_s, leader_lag_s))

    def target(self, planned_q: Array) -> Array:
        step = self._leader * (planned_q - self._as_leader)
        target = self._as_leader + step / self._own
        self._as_leader = self._as_leader + step
        return target


class Misalignment:
    """Estimates by least squares the small turn between the follower's base and the leader's.

    Such a turn makes the follower yield by turn × travel, so knowing it gives the yielding that is still to come.
    """

    def __init__(self, start_m: Array, dt_s: float) -> None:
        self._start_m = self._last_m = start_m
        self._dt_s = dt_s
        self._information = _TRUSTED_AFTER_M**3 / 3 * np.eye(3)
        self._evidence = np.zeros(3)
        self.turn_rad = np.zeros(3)

    def expected_mps(self, planned_m: Array, yielded_m: Array) -> Array:
        """Take where the plan is and how far the arm has yielded, in world axes. Return the yielding speed due."""
        step_m = planned_m - self._last_m
        self._last_m = planned_m
        if (weight_m := norm(step_m)) == 0:
            return step_m
        travel = skew((planned_m - self._start_m).tolist())
        self._information -= weight_m * travel.dot(travel)
        self._evidence += weight_m * travel.dot(yielded_m)
        self.turn_rad = np.linalg.solve(self._information, self._evidence).clip(-_LARGEST_RAD, _LARGEST_RAD)
        expected_mps: Array = skew(self.turn_rad.tolist()).dot(step_m) / self._dt_s
        return expected_mps
