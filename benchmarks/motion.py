"""Inverse kinematics, timing and planning round obstacles, at their full counts."""

import multiprocessing

from agents.motion.timing import fastest
from tasks.robots.catalog import built_in_models
from tests import motion_cases as cases
from tests.support import SHARED_DATA


def solved(name):
    return cases.ik_solved(cases.shared_urdf(name)[0] if name in cases.URDFS else cases.built_in(name), 1000, seed=1)


def tour(seed):
    return list(cases.clutter_tour(seed, 10))


def measure():
    names = [*built_in_models(), *(cases.URDFS if (SHARED_DATA / "urdf").is_dir() else ())]
    with multiprocessing.get_context("spawn").Pool() as pool:
        for name, count in zip(names, pool.imap(solved, names), strict=True):
            yield f"IK solved, of 1000: {name}", count
        moves = [move for each in pool.map(tour, range(100, 110), chunksize=1) for move in each]
    yield "clutter: moves with no contact, of 100", sum(good for good, _ in moves)
    yield "clutter: moves that were blocked", sum(blocked for _, blocked in moves)

    ratios = []
    usages = []
    for seed in range(1000, 1200):
        spline, path, limits = cases.random_spline(seed)
        trajectory = fastest(path, limits)
        ratios.append(trajectory.duration_s / cases.toppra_duration_s(spline, limits))
        usages.append(cases.worst_usage(trajectory, limits))
    yield "timing: duration ÷ toppra's, least", min(ratios)
    yield "timing: duration ÷ toppra's, most", max(ratios)
    yield "timing: most of any limit used", max(usages)
