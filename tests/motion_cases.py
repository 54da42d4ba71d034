"""Seeded scenarios for kinematics and planning. The tests run a few of each, and the benchmarks all."""

import json

import numpy as np
from scipy.interpolate import CubicSpline

from agents.kinematics.chain import Chain
from agents.kinematics.inverse import solve
from agents.motion.joint_path import JointPath
from agents.motion.limits import MotionLimits
from agents.motion.planner import DEFAULT_PLANNING_WALL_S, Planner
from tasks.core.bundled import CONFIGS
from tasks.core.errors import PlanningError, Refusal
from tasks.core.poses import Pose, rotation_from_rpy
from tasks.robots.catalog import load_model
from tests.support import SHARED_DATA, Bench

CLUTTER = CONFIGS / "clutter/cell.yaml"
URDFS = (
    "ur5e.urdf",
    "franka_panda.urdf",
    "abb_irb120.urdf",
    "abb_irb5400_mimic.urdf",
    "fanuc_lrmate200id7h_5axis.urdf",
    "puma560.urdf",
    "kinova_gen3_7dof.urdf",
    "scara_rrpr.urdf",
)


def built_in(name):
    """Return the chain of a built-in model, with its default tool."""
    model = load_model(name)
    return Chain(model, flange_from_tool=model.default_tool)


def shared_urdf(name):
    """Return the arm in a public URDF file, and its expected answers."""
    expected = json.loads((SHARED_DATA / "urdf/expected.json").read_text())[name]
    return Chain(load_model(name, SHARED_DATA / "urdf", expected["base"], expected["tip"])), expected


def random_joints(model, random):
    """Return a random posture within the limits, and within a turn of zero."""
    while True:
        q = random.uniform(np.maximum(model.lower, -2 * np.pi), np.minimum(model.upper, 2 * np.pi))
        if model.limit_passed(q) is None:
            return q


def ik_solved(chain, count, seed=0):
    """Return how many of `count` reachable poses get only solutions that are within limits, 1 µm and 1 µrad."""
    random = np.random.default_rng(seed)
    solved = 0
    for _ in range(count):
        goal = chain.pose(random_joints(chain.model, random))
        solutions = list(solve(chain, goal, random_joints(chain.model, random)))
        good = [max(chain.pose(q).distance_to(goal)) < 1e-6 and not chain.model.limit_passed(q) for q, _ in solutions]
        solved += bool(good) and all(good)
    return solved


def random_spline(seed):
    """Return a six-joint spline through 3 to 8 random points, as SciPy's and as ours, and random limits."""
    random = np.random.default_rng(seed)
    knots = np.linspace(0, 1, random.integers(3, 9))
    spline = CubicSpline(knots, random.normal(size=(len(knots), 6)))
    path = JointPath.hermite(np.diff(knots), spline(knots), spline(knots, 1))
    return spline, path, MotionLimits(random.uniform(0.5, 4, 6), random.uniform(1, 15, 6))


def toppra_duration_s(spline, limits):
    """Return how long toppra makes the motion along a spline, with 1,000 grid points."""
    import toppra

    constraints = [
        toppra.constraint.JointVelocityConstraint(limits.max_speed),
        toppra.constraint.JointAccelerationConstraint(limits.max_acceleration),
    ]
    path = toppra.SplineInterpolator(spline.x, spline(spline.x))
    grid = np.linspace(0, 1, 1000)
    return (
        toppra.algorithm.TOPPRA(constraints, path, grid, parametrizer="ParametrizeConstAccel")
        .compute_trajectory()
        .duration
    )


def worst_usage(trajectory, limits):
    """Return the greatest fraction of a limit that is used, at 1 kHz, both exactly and by finite differences."""
    times_s = np.arange(0, trajectory.duration_s + 1e-3, 1e-3)
    q = trajectory.sample(times_s)
    speeds = np.vstack((trajectory.sample(times_s, 1), np.diff(q, axis=0) / 1e-3))
    accelerations = np.vstack((trajectory.sample(times_s, 2), np.diff(q, 2, axis=0) / 1e-6))
    return max(np.abs(speeds / limits.max_speed).max(), np.abs(accelerations / limits.max_acceleration).max())


def clutter_tour(seed, moves, planning_s=DEFAULT_PLANNING_WALL_S):
    """Move to random free poses low among the obstacles. For each, yield whether it went well and needed a detour."""
    bench = Bench(CLUTTER, seed)
    random = np.random.default_rng(seed)
    while moves:
        position_m = random.uniform([-0.6, -0.75, 0.05], [0.75, 0.75, 0.45])
        rpy_rad = [np.pi + random.uniform(-0.8, 0.8), random.uniform(-0.8, 0.8), random.uniform(-np.pi, np.pi)]
        goal = Pose(position_m, rotation_from_rpy(*rpy_rad))
        try:
            Planner(bench.arms).reach(bench.scheduler.scene, "arm", goal)
        except PlanningError:
            continue  # Out of reach or inside something: not a goal at all.
        moves -= 1
        written = json.dumps({"position": [f"{x} m" for x in position_m], "rpy": [f"{x} rad" for x in rpy_rad]})
        try:
            bench.plan(f"move: {{to: {written}, planner: none}}")
        except Refusal:
            blocked = True
        else:
            blocked = False
        outcome = bench.do(f"move: {{to: {written}, planning_time: {planning_s} s}}").outcome
        for _ in range(100):
            bench.world.advance(4)
        truth = bench.world.truth()
        off_m, _ = bench.world.pose("arm").distance_to(goal)
        touched = truth.link_contacts or truth.tool_contacts
        yield outcome == "done" and off_m < 2e-3 and not touched, blocked
