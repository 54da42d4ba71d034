"""Plays a trajectory at a rate that may change. Slowing, stopping and going on all stay on its path."""

import math

import numpy as np

from agents.motion.trajectory import Trajectory
from tasks.core.poses import Array


class Playback:
    """A position on a trajectory, and how fast that advances.

    `plan_s` is the time reached on the trajectory. A `rate` of 1 is as planned, and 0 is at rest.
    """

    def __init__(self, trajectory: Trajectory, plan_s: float = 0.0) -> None:
        self.trajectory = trajectory
        self.plan_s = plan_s
        self.rate = 1.0

    @property
    def finished(self) -> bool:
        return self.plan_s >= self.trajectory.duration_s

    def advance(self, dt_s: float, wanted_rate: float = 1.0) -> Array:
        """Move on by one tick, changing the rate as fast as the limits allow. Return the joint values."""
        ramp_s = 0.0
        rate = self.rate
        if wanted_rate != rate:
            fastest_per_s = self._fastest_change(dt_s, wanted_rate)
            ramp_s = min(dt_s, abs(wanted_rate - rate) / max(fastest_per_s, 1e-12))
            change = math.copysign(fastest_per_s * dt_s, wanted_rate - rate)
            self.rate = wanted_rate if ramp_s < dt_s else rate + change
        self.plan_s += (rate + self.rate) / 2 * ramp_s + self.rate * (dt_s - ramp_s)
        return self.trajectory.at(self.plan_s)

    def _fastest_change(self, dt_s: float, wanted_rate: float) -> float:
        """Return the greatest |d rate/dt| toward `wanted_rate` that keeps every limit all through this tick.

        `Trajectory` gives the inequality. The arrays below are indexed by (piece, end of piece, end of tick, limit).
        """
        trajectory = self.trajectory
        top_rate = max(self.rate, wanted_rate)
        window_s = np.array([self.plan_s, self.plan_s + top_rate * dt_s])
        pieces = np.arange(trajectory.piece_at(window_s[0]), trajectory.piece_at(window_s[1]) + 1)
        starts_s = trajectory.breaks_s[pieces, None]
        ends_s = trajectory.breaks_s[pieces + 1, None]
        fractions = np.clip((window_s - starts_s) / np.maximum(ends_s - starts_s, 1e-12), 0, 1)[..., None]
        speeds = trajectory.path_speed[pieces]
        # The speed is linear in time. The other terms are not, so they are taken at both ends of their piece.
        speed = (speeds[:, :1] + fractions * (speeds[:, 1:] - speeds[:, :1]))[:, None]
        load = trajectory.load[pieces][:, :, None]
        load_per_change = trajectory.inertial[pieces][:, :, None] * speed
        # Keep the side of each limit that the change moves toward: load · r² + load_per_change · change ≤ 1.
        load = load * np.sign(load_per_change) * math.copysign(1.0, wanted_rate - self.rate)
        load_per_change = np.maximum(np.abs(load_per_change), 1e-12)

        def allowed_change(rate: float) -> float:
            return max(float(((1 - load * rate**2) / load_per_change).min()), 0.0)

        change = allowed_change(self.rate)
        rate_step = min(change * dt_s, abs(wanted_rate - self.rate))
        return min(change, allowed_change(self.rate + math.copysign(rate_step, wanted_rate - self.rate)))
