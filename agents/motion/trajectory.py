"""A timed joint motion, as polynomials in time."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tasks.core.poses import Array

TERMS = 7  # A cubic path under constant path acceleration is of degree six in time.
_POWERS = np.arange(TERMS, dtype=float)


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Joint values as a function of time, from rest to rest.

    Piece i starts at `breaks_s[i]`, and is Σ coefficients[i, k] · (t − breaks_s[i])^k.

    The other fields let it be played at a changing rate r inside the limits that it was timed for. Each acceleration
    limit then reads |load · r² + inertial · path_speed · dr/dt| ≤ 1. These terms are given at the two ends of each
    piece, with the shape (pieces, 2, limits), or (pieces, 2, 1) for the speed.
    """

    breaks_s: Array
    coefficients: Array
    load: Array
    inertial: Array
    path_speed: Array

    @staticmethod
    def still(q: Array, duration_s: float = 0.0) -> "Trajectory":
        """Return a trajectory that stays at one posture."""
        coefficients = np.zeros((1, TERMS, len(q)))
        coefficients[0, 0] = q
        load, inertial, path_speed = np.zeros((3, 1, 2, 1))
        return Trajectory(np.array([0.0, duration_s]), coefficients, load, inertial, path_speed)

    @staticmethod
    def joined(parts: "Sequence[Trajectory]") -> "Trajectory":
        """Return these trajectories one after another. Each must start where the last one ends."""
        moving = [part for part in parts if part.duration_s > 0] or list(parts[:1])
        starts_s = np.cumsum([0.0] + [part.duration_s for part in moving])
        limit_count = max(part.load.shape[2] for part in moving)

        def padded(rows: Array) -> Array:
            return np.pad(rows, ((0, 0), (0, 0), (0, limit_count - rows.shape[2])))

        ends_s = [part.breaks_s[1:] + start_s for part, start_s in zip(moving, starts_s, strict=False)]
        return Trajectory(
            np.concatenate([[0.0], *ends_s]),
            np.concatenate([part.coefficients for part in moving]),
            np.concatenate([padded(part.load) for part in moving]),
            np.concatenate([padded(part.inertial) for part in moving]),
            np.concatenate([part.path_speed for part in moving]),
        )

    @cached_property
    def _starts_s(self) -> list[float]:
        starts_s: list[float] = self.breaks_s[:-1].tolist()
        return starts_s

    @cached_property
    def duration_s(self) -> float:
        return float(self.breaks_s[-1])

    @property
    def end_q(self) -> Array:
        return self.at(self.duration_s)

    def piece_at(self, time_s: float) -> int:
        """Return the index of the piece that a time falls in."""
        return max(bisect_right(self._starts_s, time_s) - 1, 0)

    def at(self, time_s: float) -> Array:
        """Return the joint values at one time. It is cheap enough for the control loop."""
        time_s = min(time_s, self.duration_s)
        piece = self.piece_at(time_s)
        q: Array = ((time_s - self._starts_s[piece]) ** _POWERS).dot(self.coefficients[piece])
        return q

    def sample(self, times_s: Array, derivative: int = 0) -> Array:
        """Return one row for each time: positions, or their first or second derivative."""
        times_s = np.clip(times_s, 0.0, self.duration_s)
        pieces = np.searchsorted(self.breaks_s[1:-1], times_s, side="right")
        since_s = (times_s - self.breaks_s[pieces])[:, None]
        factors = np.prod([_POWERS - k for k in range(derivative)], axis=0)
        terms = factors * since_s ** np.maximum(_POWERS - derivative, 0)
        values: Array = np.einsum("tk,tkj->tj", terms, self.coefficients[pieces])
        return values

    def slowed(self, factor: float) -> "Trajectory":
        """Return the same motion, taking `factor` times as long."""
        coefficients = self.coefficients / (factor**_POWERS)[:, None]
        return Trajectory(
            self.breaks_s * factor, coefficients, self.load / factor**2, self.inertial, self.path_speed / factor
        )
