"""The fastest timing of a joint path from rest to rest.

The method is reachability analysis (Pham and Pham, 2018): a backward pass finds the highest speed at each
grid point from which the arm can still stop, and a forward pass goes as fast as that allows. As in
`agents.motion.limits`, b is the squared speed along the path.
"""

from operator import add, mul

import numpy as np

from agents.motion.joint_path import JointPath
from agents.motion.limits import Bounds, Grid, MotionLimits, bounds_on, needed_slowing
from agents.motion.trajectory import TERMS, Trajectory
from tasks.core.poses import Array


def fastest(path: JointPath, limits: MotionLimits, intervals: int = 1000) -> Trajectory:
    """Return the quickest motion along a path that keeps the limits, timed on a grid of about so many intervals."""
    grid = Grid.along(path, intervals)
    bounds = bounds_on(path, grid, limits)
    squared_speeds = fastest_squared_speeds(grid.lengths, bounds)
    trajectory = timed(path, grid, bounds, squared_speeds)
    return trajectory.slowed(max(1.0, _worst_usage(grid.lengths, bounds, squared_speeds)))


def interval_rows(lengths: Array, bounds: Bounds) -> tuple[Array, Array]:
    """Return (p, r) such that each acceleration limit, at both ends of interval i, is |p·bᵢ + r·bᵢ₊₁| ≤ 1."""
    per_b = bounds.inertial / (2 * lengths[:, None, None])
    this = np.concatenate((bounds.curving[:, 0] - per_b[:, 0], -per_b[:, 2]), axis=1)
    following = np.concatenate((per_b[:, 0], bounds.curving[:, 2] + per_b[:, 2]), axis=1)
    return this, following


def node_ceilings(bounds: Bounds) -> Array:
    """Return the speed limits' bound on b at each grid point. The ends are at rest."""
    return np.concatenate(([0.0], np.minimum(bounds.ceiling[:-1, 2], bounds.ceiling[1:, 0]), [0.0]))


def fastest_squared_speeds(lengths: Array, bounds: Bounds) -> Array:
    """Return the greatest b at each grid point that the bounds allow."""
    this, following = interval_rows(lengths, bounds)
    # Each limit confines the next b to slope · b ± width.
    tiny = 1e-9 * np.abs(this) + 1e-100
    width = 1 / np.maximum(np.abs(following), tiny)
    slope = -this * np.where(following < 0, -width, width)
    ceiling = node_ceilings(bounds)
    # All those ranges must overlap.
    by_row_slope = slope.T.copy()
    by_row_width = width.T.copy()
    spread = np.full(len(lengths), 1e-100)
    for row in range(1, len(by_row_slope)):
        gaps = np.abs(by_row_slope[:row] - by_row_slope[row]) / (by_row_width[:row] + by_row_width[row])
        np.maximum(spread, gaps.max(axis=0), out=spread)
    # Where a joint turns round, more speed now can force less speed next. Greed could then stall the arm,
    # so there b is limited to what can be kept up.
    steady = np.where(slope < 0, np.abs(this + following), 0.0).max(axis=1)
    ceiling[:-1] = np.minimum(ceiling[:-1], 1 / np.maximum(spread, steady))

    return _two_passes(ceiling, slope, width)


def _two_passes(ceiling: Array, slope: Array, width: Array) -> Array:
    """Return the greatest b under the ceiling, where each limit confines the next b to slope · b ± width."""
    rising = slope > 1e-100
    back_slope = np.where(rising, 1 / np.where(rising, slope, 1.0), 0.0)
    back_slopes = back_slope.tolist()
    back_widths = np.where(rising, width * back_slope, np.inf).tolist()
    b: list[float] = ceiling.tolist()
    # The backward pass, then the forward one. `map` is several times faster here than a loop or small arrays.
    for i in range(len(slope) - 1, 0, -1):
        if b[i] > 0:
            b[i] = min(b[i], *map(add, map(mul, back_slopes[i], [b[i + 1]] * len(back_slopes[i])), back_widths[i]))
    for i, (slopes, widths) in enumerate(zip(slope.tolist(), width.tolist(), strict=True)):
        b[i + 1] = max(min(b[i + 1], *map(add, map(mul, slopes, [b[i]] * len(slopes)), widths)), 0.0)
    return np.array(b)


def timed(path: JointPath, grid: Grid, bounds: Bounds, squared_speeds: Array) -> Trajectory:
    """Return the motion that has these squared path speeds at the grid points."""
    speeds = np.sqrt(squared_speeds)
    accelerations = np.diff(squared_speeds) / (2 * grid.lengths)
    durations_s = 2 * grid.lengths / (speeds[:-1] + speeds[1:])
    q, slope, curvature = path.derivatives(grid.pieces, grid.starts)
    c2 = curvature / 2
    c3 = path.coefficients[grid.pieces, 3]
    # Put s = v·t + h·t² into the cubic.
    v = speeds[:-1, None]
    h = accelerations[:, None] / 2
    terms = (
        q,
        slope * v,
        slope * h + c2 * v**2,
        2 * c2 * v * h + c3 * v**3,
        c2 * h**2 + 3 * c3 * v**2 * h,
        3 * c3 * v * h**2,
        c3 * h**3,
    )
    assert len(terms) == TERMS
    inertial = bounds.inertial[:, ::2]
    curving = bounds.curving[:, ::2]
    end_speeds = np.stack((speeds[:-1], speeds[1:]), axis=1)[..., None]
    return Trajectory(
        breaks_s=np.concatenate(([0.0], np.cumsum(durations_s))),
        coefficients=np.stack(terms, axis=1),
        load=inertial * accelerations[:, None, None] + curving * end_speeds**2,
        inertial=inertial,
        path_speed=end_speeds,
    )


def _worst_usage(lengths: Array, bounds: Bounds, squared_speeds: Array) -> float:
    """Return by how much the motion must be slowed so that it keeps the limits between grid points too."""
    b = np.stack((squared_speeds[:-1], (squared_speeds[:-1] + squared_speeds[1:]) / 2, squared_speeds[1:]), 1)
    a = np.diff(squared_speeds) / (2 * lengths)
    load = bounds.inertial * a[:, None, None] + bounds.curving * b[..., None]
    return needed_slowing(b / bounds.ceiling, load)
