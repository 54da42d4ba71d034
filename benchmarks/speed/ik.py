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
    return np.vstack((np.column_stack((pose.rotation, pose.position_m)), [0, 0, 0, 1]))


def toolbox_solvers(model):
    # Universal Robots' own table for the UR5e.
    table = zip([0.1625, 0, 0, 0.1333, 0.0997, 0.0996], [0, -0.425, -0.3922, 0, 0, 0], [1, 0, 0, 1, -1, 0], strict=True)
    links = [
        roboticstoolbox.RevoluteDH(d=d, a=a, alpha=quarters * np.pi / 2, qlim=[joint.lower, joint.upper])
        for (d, a, quarters), joint in zip(table, model.joints, strict=True)
    ]
    arm = roboticstoolbox.DHRobot(links).ets()
    damped = [("chan", 1.0), ("chan", 0.1), ("chan", 0.01), ("wampler", 1e-4), ("sugihara", 1e-4)]
    solvers = [partial(arm.ik_LM, method=method, k=k) for method, k in damped]
    return [
        partial(each, tol=TOLERANCE) for each in (*solvers, *(partial(f, pinv=False) for f in (arm.ik_NR, arm.ik_GN)))
    ]


def samples_s():
    chain = built_in("ur5e")
    random = np.random.default_rng(1)
    cases = [(chain.pose(random_joints(chain.model, random)), random_joints(chain.model, random)) for _ in range(POSES)]
    solvers = [lambda goal, _, near_q: next(solve(chain, goal, near_q))]
    solvers += [lambda _, goal, near_q, f=f: f(goal, q0=near_q) for f in toolbox_solvers(chain.model)]
    taken_s = [[] for _ in solvers]
    solved = [0] * len(solvers)
    for first in range(0, POSES, BATCH):
        for index, solver in enumerate(solvers):
            for goal, near_q in cases[first : first + BATCH]:
                as_matrix = matrix(goal)
                started_s = time.perf_counter()
                q = solver(goal, as_matrix, near_q).q
                taken_s[index].append(time.perf_counter() - started_s)
                solved[index] += max(chain.pose(q).distance_to(goal)) < 1e-6 and not chain.model.limit_passed(q)
    assert solved[0] == POSES, solved
    peers = [each for each, count in zip(taken_s[1:], solved[1:], strict=True) if count >= 0.99 * POSES]
    return taken_s[0], min(peers, key=statistics.median)
