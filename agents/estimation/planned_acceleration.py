"""Estimates the tool's acceleration from its plan, so that its inertia is not taken for contact."""

import numpy as np

from tasks.core.poses import Array

_ZERO = (0.0, 0.0, 0.0)


class PlannedAcceleration:
    """Passes the planned motion through the servo's lag. Differences of joint readings would be too noisy."""

    def __init__(self, servo_lag_s: float, dt_s: float) -> None:
        self.world_mps2 = _ZERO
        self._dt_s = dt_s
        self._catch_up_per_s = (1 - float(np.exp(-dt_s / servo_lag_s))) / dt_s
        self._planned_m: list[float] | None = None
        self._velocity_mps = _ZERO

    def update(self, planned_m: Array | None) -> None:
        """Take where the plan has the tool on this tick, in the world, or None if no plan is running."""
        last_m = self._planned_m
        self._planned_m = None if planned_m is None else planned_m.tolist()
        # Plain floats are several times faster here than arrays of three.
        if self._planned_m and last_m:
            x, y, z = self._planned_m
            last_x, last_y, last_z = last_m
        else:
            x, y, z = 0.0, 0.0, 0.0
            last_x, last_y, last_z = 0.0, 0.0, 0.0
        vx, vy, vz = self._velocity_mps
        dt_s = self._dt_s
        rate = self._catch_up_per_s
        ax = rate * ((x - last_x) / dt_s - vx)
        ay = rate * ((y - last_y) / dt_s - vy)
        az = rate * ((z - last_z) / dt_s - vz)
        self._velocity_mps = (vx + ax * dt_s, vy + ay * dt_s, vz + az * dt_s)
        self.world_mps2 = (ax, ay, az)
