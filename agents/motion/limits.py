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


class ToolLimits(NamedTuple):
    chain: Chain
    columns: slice
    limits: Limits


@dataclass(frozen=True, eq=False)
class MotionLimits:
    max_speed: Array
    max_acceleration: Array
    tools: tuple[ToolLimits, ...] = ()


class Grid(NamedTuple):
    """Intervals along a path. None crosses from one piece to the next, where the curvature jumps."""

    pieces: NDArray[np.intp]
    starts: Array
    lengths: Array

    @staticmethod
    def along(path: JointPath, intervals: int) -> "Grid":
        counts = np.maximum(np.round(intervals * path.lengths / path.lengths.sum()), 4).astype(int)
        pieces = np.repeat(np.arange(len(counts)), counts)
        lengths = (path.lengths / counts)[pieces]
        return Grid(pieces, (np.arange(len(pieces)) - (np.cumsum(counts) - counts)[pieces]) * lengths, lengths)


class Bounds(NamedTuple):
    """For the start, middle and end of each interval: shapes (intervals, 3) and (intervals, 3, limits)."""

    ceiling: Array
    inertial: Array
    curving: Array


def bounds_on(path: JointPath, grid: Grid, limits: MotionLimits) -> Bounds:
    count = len(grid.lengths)
    within = grid.lengths[:, None] * np.array([0.0, 0.5, 1.0])
    flat = path.derivatives(np.repeat(grid.pieces, 3), (grid.starts[:, None] + within).ravel())
    q, slope, curvature = (each.reshape(count, 3, -1) for each in flat)
    speed_mps, acceleration_mps2, speed_factor, acceleration_factor = path.paces[grid.pieces].T[..., None]
    max_speed = limits.max_speed * speed_factor[..., None]
    max_acceleration = limits.max_acceleration * acceleration_factor[..., None]
    usage = np.abs(slope / max_speed).max(axis=2)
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
            usage = np.maximum(usage, size / top_speed)
            change = np.gradient(rate, axis=1, edge_order=2) / (grid.lengths / 2)[:, None, None]
            along = (change * rate).sum(axis=2) / np.maximum(size, 1e-12)
            across = np.sqrt(np.maximum((change**2).sum(axis=2) - along**2, 0.0))
            inertial.append(size[..., None] * _ALONG / top_acceleration)
            curving.append((along[..., None] * _ALONG + across[..., None] * _ACROSS) / top_acceleration)
    ceiling = 1 / np.maximum(usage, 1e-50) ** 2
    return Bounds(ceiling, np.concatenate(inertial, axis=2), np.concatenate(curving, axis=2))


def _tool_twists(chain: Chain, q: Array, slope: Array) -> Array:
    def twists(points: Array, slopes: Array) -> Array:
        jacobians = np.array([chain.pose_and_jacobian(point)[1] for point in points])
        result: Array = np.einsum("nij,nj->ni", jacobians, slopes)
        return result

    # Each interval ends where the next one starts.
    nodes = twists(np.concatenate((q[:, 0], q[-1:, 2])), np.concatenate((slope[:, 0], slope[-1:, 2])))
    return np.stack((nodes[:-1], twists(q[:, 1], slope[:, 1]), nodes[1:]), axis=1)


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
