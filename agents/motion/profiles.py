"""Straight joint moves with a set shape of speed: trapezoid, cubic or quintic."""

import itertools
import math
from typing import Literal, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial

from agents.motion.joint_path import JointPath
from agents.motion.limits import Grid, MotionLimits, bounds_on, needed_slowing
from agents.motion.trajectory import TERMS, Trajectory
from tasks.core.errors import PlanningError
from tasks.core.poses import Array

_POLYNOMIALS = {"cubic": Polynomial([0, 0, 3, -2]), "quintic": Polynomial([0, 0, 0, 10, -15, 6])}
_PIECES = 64  # Tools' limits vary along a line, so they are checked piece by piece.
# Rows of a file that are within this of a straight line are on it, but for the rounding of their digits.
STRAIGHT = 2e-6
_SHARP_BEND = 0.5  # A change of direction this large, in radians, is a corner however short its legs are.

_Span: TypeAlias = tuple[float, Polynomial]  # A duration, and the fraction of the line that is covered over that time.


def shaped(
    line: JointPath,
    limits: MotionLimits,
    profile: Literal["trapezoid", "cubic", "quintic"],
    duration_s: float | None = None,
) -> Trajectory:
    """Time a `JointPath.line`: in `duration_s`, or else as fast as the profile can."""
    count = _PIECES if limits.tools or profile != "trapezoid" else 1
    spans = _trapezoid(line, limits, count, duration_s) if profile == "trapezoid" else [(1.0, _POLYNOMIALS[profile])]
    trajectory, slowing = _along_spans(line, limits, spans, count)
    least_s = trajectory.duration_s * slowing
    if duration_s is not None and duration_s < least_s * (1 - 1e-9):
        quickest = shaped(line, limits, profile)
        if duration_s < quickest.duration_s:
            raise PlanningError(
                f"this {profile} move takes {math.ceil(quickest.duration_s * 100) / 100:g} s at least; allow it that"
            )
        return quickest.slowed(duration_s / quickest.duration_s)
    return trajectory.slowed((duration_s or least_s) / trajectory.duration_s)


def _along_spans(line: JointPath, limits: MotionLimits, spans: list[_Span], count: int) -> tuple[Trajectory, float]:
    """Return the motion with `count` pieces for each span, and the factor by which it must be slowed for its limits."""
    # For each piece: the derivatives of the fraction travelled, at its start, middle and end.
    starts_s = []
    rates = []
    elapsed_s = 0.0
    for span_s, polynomial in spans:
        times_s = span_s / count * (np.arange(count)[:, None] + [0.0, 0.5, 1.0])
        rates.append(np.stack([polynomial.deriv(order)(times_s) for order in range(TERMS)]))
        starts_s.append(elapsed_s + times_s[:, 0])
        elapsed_s += span_s
    derivatives = np.concatenate(rates, axis=1)
    s, speed, acceleration, *_ = derivatives
    grid = Grid(np.zeros(len(s), dtype=np.intp), s[:, 0], s[:, 2] - s[:, 0])
    bounds = bounds_on(line, grid, limits)
    load = bounds.inertial * acceleration[..., None] + bounds.curving * speed[..., None] ** 2
    start_q, step_q = line.coefficients[0, :2]
    taylor = derivatives[:, :, 0].T / [math.factorial(order) for order in range(TERMS)]
    coefficients = taylor[..., None] * step_q
    coefficients[:, 0] += start_q
    breaks_s = np.append(np.concatenate(starts_s), elapsed_s)
    # A trajectory keeps these for the start and the end of each piece, but not for the middle.
    trajectory = Trajectory(breaks_s, coefficients, load[:, ::2], bounds.inertial[:, ::2], speed[:, ::2, None])
    return trajectory, needed_slowing(speed**2 / bounds.ceiling, load)


def _trapezoid(line: JointPath, limits: MotionLimits, count: int, duration_s: float | None) -> list[_Span]:
    """Return the spans in which the move speeds up, cruises and slows down."""
    bounds = bounds_on(line, Grid.along(line, count), limits)
    acceleration = 1 / np.abs(bounds.inertial).max()
    speed = min(math.sqrt(bounds.ceiling.min()), math.sqrt(acceleration))
    if duration_s and duration_s > 1 / speed + speed / acceleration:
        # The same acceleration, and a lower cruising speed.
        speed = 2 / (duration_s + math.sqrt(duration_s**2 - 4 / acceleration))
    ramp_s = speed / acceleration
    ramp = speed * ramp_s / 2
    cruise_s = 1 / speed - ramp_s
    spans = [
        (ramp_s, Polynomial([0, 0, acceleration / 2])),
        (cruise_s, Polynomial([ramp, speed])),
        (ramp_s, Polynomial([1 - ramp, speed, -acceleration / 2])),
    ]
    if cruise_s <= 1e-9 * ramp_s:  # The move is too short to reach a cruising speed.
        del spans[1]
    return spans


def through(points: Array, limits: MotionLimits, tolerance: float = STRAIGHT) -> Trajectory:
    """Return the fastest motion along straight lines through the rows of `points`. It stops at each corner."""
    lines = (JointPath.line(start, end) for start, end in itertools.pairwise(corners(points, tolerance)))
    return Trajectory.joined([Trajectory.still(points[0]), *(shaped(line, limits, "trapezoid") for line in lines)])


def corners(points: Array, tolerance: float) -> Array:
    """Return the ends, and the points where the way turns. Repeated points and those on a line are dropped."""
    noise = 4 * np.finfo(float).eps * np.abs(points).max()
    moved = np.abs(np.diff(points, axis=0)).max(axis=1) > noise
    points = points[np.concatenate(([True], moved))]
    if len(points) < 3:
        return points
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    bends = np.linalg.norm(np.diff(steps / lengths[:, None], axis=0), axis=1)
    sideways = bends * np.minimum(lengths[:-1], lengths[1:])
    turning = (bends > _SHARP_BEND) | (sideways > 2 * tolerance * math.sqrt(points.shape[1]))
    kept = [0, *(np.flatnonzero(turning) + 1).tolist(), len(points) - 1]
    # Many slight bends add up to a curve, which must not be taken for a line.
    runs = [(first, last) for first, last in itertools.pairwise(kept) if last > first + 1]
    while runs:
        first, last = runs.pop()
        offsets = points[first + 1 : last] - points[first]
        chord = points[last] - points[first]
        along = offsets @ chord / max(chord @ chord, 1e-300)
        off_chord = np.abs(offsets - along[:, None] * chord).max(axis=1)
        if off_chord.max() > min(tolerance, 1e-3 * np.abs(chord).max()):
            middle = first + 1 + int(off_chord.argmax())
            kept.append(middle)
            runs += [(start, end) for start, end in ((first, middle), (middle, last)) if end > start + 1]
    return points[sorted(kept)]
