"""Paths in joint space, before they are timed."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from agents.kinematics.chain import Chain
from agents.motion.tool_path import FULL_PACE, Pace
from tasks.core.poses import Array


@dataclass(frozen=True, eq=False)
class JointPath:
    """Cubic pieces with a continuous tangent. Piece i is Σ coefficients[i, k] · x^k for x up to lengths[i]."""

    lengths: Array
    coefficients: Array
    paces: Array  # A `Pace` for each piece.

    @staticmethod
    def hermite(lengths: Array, q: Array, slopes: Array, paces: Sequence[Pace] = ()) -> "JointPath":
        """Return the path through the rows of `q`, with these slopes there and pieces of these lengths between."""
        h = lengths[:, None]
        chord = np.diff(q, axis=0) / h
        square = (3 * chord - 2 * slopes[:-1] - slopes[1:]) / h
        cube = (slopes[:-1] + slopes[1:] - 2 * chord) / h**2
        coefficients = np.stack((q[:-1], slopes[:-1], square, cube), axis=1)
        return JointPath(lengths, coefficients, np.array(paces or [FULL_PACE] * len(lengths)))

    @staticmethod
    def line(start_q: Array, end_q: Array, pace: Pace = FULL_PACE) -> "JointPath":
        """Return the straight path between two postures. Its length is one."""
        slopes = np.array([end_q - start_q] * 2)
        return JointPath.hermite(np.ones(1), np.array([start_q, end_q]), slopes, [pace])

    def derivatives(self, pieces: NDArray[np.intp], x: Array) -> tuple[Array, Array, Array]:
        """Return q, dq/ds and d²q/ds² at `x` along each of `pieces`."""
        c0, c1, c2, c3 = self.coefficients[pieces].swapaxes(0, 1)
        x = x[:, None]
        q = c0 + x * (c1 + x * (c2 + x * c3))
        slope = c1 + x * (2 * c2 + 3 * x * c3)
        curvature = 2 * c2 + 6 * x * c3
        return q, slope, curvature


def columns_of(chains: Sequence[Chain]) -> list[slice]:
    """Return each arm's place in a posture that has the joints of several arms side by side."""
    ends = np.cumsum([len(chain.model.joints) for chain in chains]).tolist()
    return [slice(start, end) for start, end in itertools.pairwise([0, *ends])]


def show_point(point_m: Array) -> str:
    """Return a position as messages give it, in whole millimetres."""
    return "(" + ", ".join(str(round(value * 1e3)) for value in point_m.tolist()) + ") mm"
