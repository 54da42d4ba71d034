"""Feed-forward for a follower under the `auto` law, so that little is left for its force loop to correct."""

import math

import numpy as np

from tasks.core.poses import Array, norm, skew

_TRUSTED_AFTER_M = 0.03  # Of travel. Before that, the estimate is drawn toward zero.
_LARGEST_RAD = math.radians(3)


class LagMatch:
    """Reshapes the follower's targets so that it trails its plan just as the leader does."""

    def __init__(self, q: Array, own_lag_s: float, leader_lag_s: float, dt_s: float) -> None:
        self._lagged_q = q  # The plan, as it is after the leader's lag.
        # The share of the way to its target that each servo covers in one tick.
        self._follower_share = 1 - math.exp(-dt_s / own_lag_s)
        self._leader_share = 1 - math.exp(-dt_s / leader_lag_s)

    def target(self, planned_q: Array) -> Array:
        """Return this tick's target for a planned posture."""
        step = self._leader_share * (planned_q - self._lagged_q)
        target = self._lagged_q + step / self._follower_share
        self._lagged_q = self._lagged_q + step
        return target


class MisalignmentEstimator:
    """Estimates by least squares the small turn between the follower's base and the leader's.

    Such a turn makes the follower give way by turn × travel, so knowing it predicts how it must give way next.
    """

    def __init__(self, start_m: Array, dt_s: float) -> None:
        self._start_m = self._last_m = start_m
        self._dt_s = dt_s
        self._information = _TRUSTED_AFTER_M**3 / 3 * np.eye(3)
        self._evidence = np.zeros(3)
        self.turn_rad = np.zeros(3)  # The estimate, as a rotation vector in world axes.

    def update(self, planned_m: Array, offset_m: Array) -> Array:
        """Take where the plan is and how far the arm has given way, in world axes. Return the speed to give way at."""
        step_m = planned_m - self._last_m
        self._last_m = planned_m
        weight_m = norm(step_m)
        if weight_m == 0:
            return step_m
        travel = skew((planned_m - self._start_m).tolist())
        self._information -= weight_m * travel.dot(travel)
        self._evidence += weight_m * travel.dot(offset_m)
        self.turn_rad = np.linalg.solve(self._information, self._evidence).clip(-_LARGEST_RAD, _LARGEST_RAD)
        drift_mps: Array = skew(self.turn_rad.tolist()).dot(step_m) / self._dt_s
        return drift_mps
