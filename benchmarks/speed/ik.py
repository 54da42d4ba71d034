"""The nearest solution for a pose on a UR5e, beside each of Robotics Toolbox's compiled solvers.

A success is within the limits, 1 µm and 1 µrad. The peer is the fastest solver that succeeds on 99% of the poses.
"""

import statistics
import time
from functools import partial

import numpy as np
import roboticstoolbox

from agents.kinematics.inverse import solve
from tests.motion_cases import built_in, random_joints

POSES = 1000
BATCH = 100
TOLERANCE = 0.5 * 1e-6**2  # It bounds half the squared error.


def matrix(pose):
    """Return a pose as a homogeneous matrix."""
    return np.vstack((np.column_stack((pose.rotation, pose.position_m)), [0, 0, 0, 1]))


def toolbox_solvers(model):
    """Return each of the toolbox's compiled solvers, for a UR5e with this model's joint limits."""
    # Universal Robots' own table for the UR5e.
    table = zip([0.1625, 0, 0, 0.1333, 0.0997, 0.0996], [0, -0.425, -0.3922, 0, 0, 0], [1, 0, 0, 1, -1, 0], strict=True)
    links = [
        roboticstoolbox.RevoluteDH(d=d, a=a, alpha=quarters * np.pi / 2, qlim=[joint.lower, joint.upper])
        for (d, a, quarters), joint in zip(table, model.joints, strict=True)
    ]
    arm = roboticstoolbox.DHRobot(links).ets()
    damped = [("chan", 1.0), ("chan", 0.1), ("chan", 0.01), ("wampler", 1e-4), ("sugihara", 1e-4)]
    solvers = [partial(arm.ik_LM, method=method, k=k) for method, k in damped]
    solvers += [partial(arm.ik_NR, pinv=False), partial(arm.ik_GN, pinv=False)]
    return [partial(solver, tol=TOLERANCE) for solver in solvers]


def samples_s():
    """Return how long each of our solutions took, and each of the peer's. The solvers take turns in batches."""
    chain = built_in("ur5e")
    random = np.random.default_rng(1)
    cases = [(chain.pose(random_joints(chain.model, random)), random_joints(chain.model, random)) for _ in range(POSES)]

    # Each solver is given the goal in both forms, so that no conversion is timed.
    def ours(goal, goal_matrix, near_q):
        return next(solve(chain, goal, near_q))

    def theirs(toolbox_solver):
        return lambda goal, goal_matrix, near_q: toolbox_solver(goal_matrix, q0=near_q)

    solvers = [ours, *map(theirs, toolbox_solvers(chain.model))]
    taken_s = {solver: [] for solver in solvers}
    solved = dict.fromkeys(solvers, 0)
    for first in range(0, POSES, BATCH):
        for solver in solvers:
            for goal, near_q in cases[first : first + BATCH]:
                goal_matrix = matrix(goal)
                started_s = time.perf_counter()
                q = solver(goal, goal_matrix, near_q).q
                taken_s[solver].append(time.perf_counter() - started_s)
                if max(chain.pose(q).distance_to(goal)) < 1e-6 and not chain.model.limit_passed(q):
                    solved[solver] += 1
    our_samples_s = taken_s.pop(ours)
    assert solved[ours] == POSES, solved[ours]
    reliable = [samples for solver, samples in taken_s.items() if solved[solver] >= 0.99 * POSES]
    return our_samples_s, min(reliable, key=statistics.median)
