"""Timing a path and playing it back, against toppra, a linear programme and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from agents.control.laws.playback import Playback
from agents.motion.joint_path import JointPath
from agents.motion.limits import MotionLimits
from agents.motion.profiles import shaped, through
from agents.motion.timing import fastest
from agents.motion.tool_path import Pace
from tasks.core.errors import PlanningError
from tests.motion_cases import random_spline, toppra_duration_s, worst_usage


def limits_of(speed, acceleration, joints=1):
    return MotionLimits(np.full(joints, float(speed)), np.full(joints, float(acceleration)))


def linear_programme_duration_s(spline, max_speed, max_acceleration, count=1000):
    """The reference: maximise Σ b under b' = 2a, q'²b ≤ v² and |q''b + q'a| ≤ A, with b = ṡ² and a = s̈.

    The limits are functions of s. It shares nothing with the fast method but the statement of the problem.
    """
    s = np.linspace(0, 1, count + 1)
    middle = (s[:-1] + s[1:]) / 2
    mean = sparse.diags([0.5, 0.5], [0, 1], (count, count + 1))
    a = sparse.diags([-count / 2, count / 2], [0, 1], (count, count + 1))
    slope, curvature = (spline(middle, order) / max_acceleration(middle) for order in (1, 2))
    rows = sparse.vstack(
        [sparse.diags(c) @ mean + sparse.diags(d) @ a for c, d in zip(curvature.T, slope.T, strict=True)]
    )
    ceiling = ((max_speed(s) / spline(s, 1)) ** 2).min(axis=1)
    ceiling[[0, -1]] = 0
    bounds = np.column_stack((np.zeros(count + 1), ceiling))
    b = optimize.linprog(-np.ones(count + 1), sparse.vstack((rows, -rows)), np.ones(2 * rows.shape[0]), bounds=bounds).x
    return (2 / count / (np.sqrt(b[:-1]) + np.sqrt(b[1:]))).sum()


@pytest.mark.parametrize("seed", range(20))
def test_as_fast_as_toppra_and_inside_the_limits(seed):
    spline, path, limits = random_spline(seed)
    trajectory = fastest(path, limits)
    assert trajectory.duration_s == pytest.approx(toppra_duration_s(spline, limits), rel=0.01)
    assert 0.99 < worst_usage(trajectory, limits) < 1.001
    assert_allclose(trajectory.sample(np.array([0, trajectory.duration_s])), spline([0, 1]), atol=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_as_fast_as_the_linear_programme_under_limits_that_vary(seed):
    spline, path, limits = random_spline(seed)
    factors = np.random.default_rng(seed).uniform(0.3, 1, (len(path.lengths), 2))
    paces = [Pace(joint_speed=speed, joint_acceleration=acceleration) for speed, acceleration in factors]
    varied = JointPath.hermite(path.lengths, spline(spline.x), spline(spline.x, 1), paces)

    def factor(s, column):
        return factors[np.minimum((s * len(factors)).astype(int), len(factors) - 1), column, None]

    expected_s = linear_programme_duration_s(
        spline, lambda s: limits.max_speed * factor(s, 0), lambda s: limits.max_acceleration * factor(s, 1)
    )
    assert fastest(varied, limits).duration_s == pytest.approx(expected_s, rel=0.01)


def test_there_and_back_stops_at_the_turn():
    trajectory = through(np.array([[0.0], [1.0], [0.0]]), limits_of(1, 0.2))
    assert trajectory.duration_s == pytest.approx(4 * np.sqrt(5), abs=1e-12)  # 8.94 s
    turn_s = np.array([trajectory.duration_s / 2])
    assert_allclose([trajectory.sample(turn_s), trajectory.sample(turn_s, 1)], [[[1]], [[0]]], atol=1e-12)


@pytest.mark.parametrize(
    ("points", "duration_s"),
    [
        ([[1, 2]], 0),
        ([[1, 2]] * 3, 0),
        ([[0, 0], [1e-12, 0]], 2 * np.sqrt(1e-12 / 2)),
        ([[0, 0], [1e-9, 0], [1e-9, 1e-9]], 4 * np.sqrt(1e-9 / 2)),
        ([[0, 0], [0, 0], [1, 0], [1, 0], [3, 0], [3, 0]], 3.5),
        (np.linspace([0, 0], [3, 1], 1000), 3.5),
        (np.linspace([0, 0], [3, 1], 101).round(6), 3.5),
        (np.linspace([0, 0], [0.5, 0.137], 20001).round(6), 1),
        ([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], 6),
        ([[0, 0], [2, 0], [1, 0], [3, 0]], 6.5),
        ([[0, 0], [1, 0], [2, 0.001]], 3),
        ([[0, 0], [0.5, 0]], 1),
        ([[0, 0], [1e6, 0]], 1e6 + 0.5),
    ],
    ids=lambda value: "" if np.ndim(value) else f"{value:.3g}s",
)
def test_degenerate_paths_give_their_exact_answers(points, duration_s):
    points = np.array(points, dtype=float)
    trajectory = through(points, limits_of(1, 2, joints=2))
    assert trajectory.duration_s == pytest.approx(duration_s, rel=1e-12)
    assert_allclose(trajectory.end_q, points[-1], rtol=1e-12, atol=1e-15)


def test_a_finely_sampled_curve_is_not_taken_for_a_line():
    angles = np.linspace(0, 1, 3000)
    trajectory = through(np.column_stack((np.cos(angles), np.sin(angles))), limits_of(1, 2, joints=2))
    radii = np.linalg.norm(trajectory.sample(np.linspace(0, trajectory.duration_s, 5000)), axis=1)
    assert np.abs(radii - 1).max() < 5e-6


@pytest.mark.parametrize(
    ("profile", "acceleration", "duration_s"),
    [
        ("cubic", 9, 3),
        ("cubic", 0.5, 24**0.5),
        ("quintic", 9, 3.75),
        ("quintic", 0.5, (40 / 3**0.5) ** 0.5),
        ("trapezoid", 2, 2.5),
    ],
)
def test_profiles_take_their_closed_form_times(profile, acceleration, duration_s):
    limits = limits_of(1, acceleration)
    trajectory = shaped(JointPath.line(np.zeros(1), np.full(1, 2.0)), limits, profile)
    assert trajectory.duration_s == pytest.approx(duration_s, rel=1e-5)
    assert worst_usage(trajectory, limits) == pytest.approx(1, abs=1e-3)
    assert trajectory.end_q == pytest.approx([2])


def test_a_set_duration_is_kept_or_refused_with_the_least():
    line = JointPath.line(np.zeros(1), np.full(1, 2.0))
    limits = limits_of(1, 2)
    trajectory = shaped(line, limits, "trapezoid", 4.25)
    assert trajectory.duration_s == pytest.approx(4.25)
    assert trajectory.sample(np.array([2.0]), 1)[0] == pytest.approx([0.5])
    with pytest.raises(PlanningError, match=r"takes 3\.75 s at least"):
        shaped(line, limits, "quintic", 3)


def test_cancelled_at_speed_it_stops_in_half_a_second_and_a_quarter_radian():
    playback = Playback(through(np.array([[0.0], [5.0]]), limits_of(1, 2)))
    for _ in range(1000):
        q = playback.advance(0.002)
    ticks = 0
    end_q = q
    while playback.rate > 0:
        end_q = playback.advance(0.002, 0.0)
        ticks += 1
    assert ticks * 0.002 == pytest.approx(0.5, abs=0.002)
    assert end_q - q == pytest.approx([0.25], abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_overrides_and_pauses_stay_on_the_path_and_inside_the_limits(seed):
    spline, path, limits = random_spline(seed)
    playback = Playback(fastest(path, limits))
    random = np.random.default_rng(seed)
    samples = [spline(0.0)] * 2
    rates = []
    wanted = 1.0
    while not playback.finished:
        if random.random() < 0.005:
            wanted = random.choice([0, 0.3, 0.7, 1, 1])
        samples.append(playback.advance(0.002, wanted))
        rates.append(playback.rate)
    assert min(rates) < 0.5
    assert np.abs(np.diff(samples, axis=0) / 0.002 / limits.max_speed).max() < 1.001
    assert np.abs(np.diff(samples, 2, axis=0) / 0.002**2 / limits.max_acceleration).max() < 1.001
    dense = spline(np.linspace(0, 1, 100_000))
    assert max(np.linalg.norm(dense - q, axis=1).min() for q in samples[::200]) < 1e-3
