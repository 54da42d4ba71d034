"""Speed and acceleration limits, turned into linear bounds on a grid along a joint path.

With b = (ds/dt)² and a = d²s/dt², a speed limit reads b ≤ ceiling, and an acceleration limit reads
|inertial · a + curving · b| ≤ 1.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.kinematics.chain import Chain
from agents.motion.joint_path import JointPath
from tasks.core.poses import Array
from tasks.robots.robot import Limits

# A limit on the length of an acceleration is a circle. An octagon inside it is linear, and is exact for
# motion along a line or at steady speed round a curve.
_SIDES_RAD = math.pi / 8 * np.array([1, 3, 5, 7])
_ALONG = np.cos(_SIDES_RAD) / math.cos(math.pi / 8)
_ACROSS = np.sin(_SIDES_RAD) / math.cos(math.pi / 8)
_LEAST_INTERVALS = 4  # In each piece of a path.


class ToolLimits(NamedTuple):
    """The limits on one arm's tool. `columns` are that arm's joints in a posture."""

    chain: Chain
    columns: slice
    limits: Limits


@dataclass(frozen=True, eq=False)
class MotionLimits:
    """The limits on a motion: for each joint, and for the tool of each arm that takes part."""

    max_speed: Array
    max_acceleration: Array
    tools: tuple[ToolLimits, ...] = ()


class Grid(NamedTuple):
    """Intervals along a path. None crosses from one piece to the next, where the curvature jumps."""

    pieces: NDArray[np.intp]  # The piece of the path that each interval lies in.
    starts: Array  # From the start of that piece.
    lengths: Array

    @staticmethod
    def along(path: JointPath, intervals: int) -> "Grid":
        """Return a grid of about so many intervals, shared among the pieces by their lengths."""
        counts = np.maximum(np.round(intervals * path.lengths / path.lengths.sum()), _LEAST_INTERVALS).astype(int)
        pieces = np.repeat(np.arange(len(counts)), counts)
        lengths = (path.lengths / counts)[pieces]
        first_of_piece = np.cumsum(counts) - counts
        number_in_piece = np.arange(len(pieces)) - first_of_piece[pieces]
        return Grid(pieces, number_in_piece * lengths, lengths)


class Bounds(NamedTuple):
    """The terms of the limits at the start, middle and end of each interval, as this module's docstring has them.

    `ceiling` has the shape (intervals, 3), and the other two (intervals, 3, limits).
    """

    ceiling: Array
    inertial: Array
    curving: Array


def bounds_on(path: JointPath, grid: Grid, limits: MotionLimits) -> Bounds:
    """Return the bounds that joint limits, tool limits and the path's own paces set on a grid."""
    count = len(grid.lengths)
    within = grid.lengths[:, None] * np.array([0.0, 0.5, 1.0])
    flat = path.derivatives(np.repeat(grid.pieces, 3), (grid.starts[:, None] + within).ravel())
    q, slope, curvature = (values.reshape(count, 3, -1) for values in flat)
    speed_mps, acceleration_mps2, speed_factor, acceleration_factor = path.paces[grid.pieces].T[..., None]
    max_speed = limits.max_speed * speed_factor[..., None]
    max_acceleration = limits.max_acceleration * acceleration_factor[..., None]
    speed_usage = np.abs(slope / max_speed).max(axis=2)
    inertial = [slope / max_acceleration]
    curving = [curvature / max_acceleration]
    for tool in limits.tools:
        twist = _tool_twists(tool.chain, q[..., tool.columns], slope[..., tool.columns])
        top_mps2 = np.minimum(acceleration_mps2, tool.limits.acceleration)[..., None]
        for rate, top_speed, top_acceleration in (
            (twist[..., :3], np.minimum(speed_mps, tool.limits.speed), top_mps2),
            (twist[..., 3:], tool.limits.turn_speed, tool.limits.turn_acceleration),
        ):
            size = np.linalg.norm(rate, axis=2)
            speed_usage = np.maximum(speed_usage, size / top_speed)
            change = np.gradient(rate, axis=1, edge_order=2) / (grid.lengths / 2)[:, None, None]
            along = (change * rate).sum(axis=2) / np.maximum(size, 1e-12)
            across = np.sqrt(np.maximum((change**2).sum(axis=2) - along**2, 0.0))
            inertial.append(size[..., None] * _ALONG / top_acceleration)
            curving.append((along[..., None] * _ALONG + across[..., None] * _ACROSS) / top_acceleration)
    ceiling = 1 / np.maximum(speed_usage, 1e-50) ** 2
    return Bounds(ceiling, np.concatenate(inertial, axis=2), np.concatenate(curving, axis=2))


def _tool_twists(chain: Chain, q: Array, slope: Array) -> Array:
    """Return the tool's twist for each unit of path, at the start, middle and end of each interval."""

    def twists(points: Array, slopes: Array) -> Array:
        jacobians = np.array([chain.pose_and_jacobian(point)[1] for point in points])
        result: Array = np.einsum("nij,nj->ni", jacobians, slopes)
        return result

    # Each interval ends where the next one starts.
    at_nodes = twists(np.concatenate((q[:, 0], q[-1:, 2])), np.concatenate((slope[:, 0], slope[-1:, 2])))
    return np.stack((at_nodes[:-1], twists(q[:, 1], slope[:, 1]), at_nodes[1:]), axis=1)


def needed_slowing(squared_usage: Array, load: Array) -> float:
    """Return the factor on a motion's duration at which it just keeps its limits, between samples too."""
    return math.sqrt(max(_peak(squared_usage), _peak(load)))


def _peak(samples: Array) -> float:
    """Return the greatest magnitude on the parabolas through each start, middle and end."""
    start = samples[:, 0]
    middle = samples[:, 1]
    end = samples[:, 2]
    tilt = (end - start) / 2
    bend = (start + end) / 2 - middle
    x = np.clip(-tilt / np.where(np.abs(bend) > 1e-12, 2 * bend, np.inf), -1, 1)
    return float(max(np.abs(middle + x * (tilt + x * bend)).max(), np.abs(samples).max()))
