"""Timing a random six-joint spline, beside toppra. Both have 1,000 grid points."""

from agents.motion.timing import fastest
from benchmarks.speed import timed
from tests.motion_cases import random_spline, toppra_duration_s


def samples_s():
    """Return how long we took to time each spline, and how long toppra did."""
    ours_s = []
    toppra_s = []
    for seed in range(1000, 1100):
        spline, path, limits = random_spline(seed)
        ours_s.append(timed(fastest, path, limits, 999))
        toppra_s.append(timed(toppra_duration_s, spline, limits))
    return ours_s, toppra_s
