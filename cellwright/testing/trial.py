"""Repeats a job under the cell's random errors. Each trial is judged by the simulator."""

import math
import multiprocessing
import os
import signal
import statistics
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from agents.motion.arms import Arms
from cellwright.testing.local_cell import LocalCell
from orchestrator.model.plan import Plan
from simulator.judge.truth import MatingTruth
from tasks.world.cell_file import load_cell
from tasks.world.simulation import Simulation


class Trial(NamedTuple):
    """How one run went. `failure` is None if both the job and the simulator say that it was done."""

    seed: int
    failure: str | None
    duration_s: float
    peak_force_n: float
    max_penetration_m: float
    matings: tuple[MatingTruth, ...]
    left_out: int


@cache
def _loaded(path: Path) -> tuple[Arms, Simulation]:
    cell, simulation, _ = load_cell(path)
    return Arms(cell), simulation


def run_trial(path: Path, plan: Plan, seed: int) -> Trial:
    """Run a checked job once, in a new cell with this seed."""
    arms, simulation = _loaded(path)
    local = LocalCell(arms.cell, simulation, seed, arms)
    report = local.run(plan)
    if report.outcome == "done":
        failure = "; ".join(local.disagreements()) or None
    else:
        reasons = (f"{step.failure}: {step.reason}" for step in report.steps[::-1] if step.failure)
        failure = f"it waits for {report.waiting_for}" if report.waiting_for else next(reasons)
    peak_force_n = max((step.peak_force_n for step in report.steps), default=0.0)
    truth = local.world.truth()
    return Trial(
        seed, failure, report.cell_time_s, peak_force_n, truth.max_penetration_m, truth.matings, len(report.left_out)
    )


def run_trials(path: Path, plan: Plan, seeds: Sequence[int]) -> Iterator[Trial]:
    """Yield each trial as it ends, using every core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    context = multiprocessing.get_context("spawn")
    with context.Pool(min(cores, len(seeds)), signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap_unordered(partial(run_trial, path, plan), seeds)


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Return the 95% confidence interval of a success rate."""
    z2 = statistics.NormalDist().inv_cdf(0.975) ** 2
    centre = (successes + z2 / 2) / (trials + z2)
    half = math.sqrt(z2 * (successes * (trials - successes) / trials + z2 / 4)) / (trials + z2)
    return max(centre - half, 0.0), min(centre + half, 1.0)


def summarise(trials: Sequence[Trial]) -> dict[str, Any]:
    """Return the figures of `cellwright trial`."""
    durations_s = [trial.duration_s for trial in trials if trial.failure is None]
    in_order = sorted(trials, key=lambda trial: trial.seed)
    matings = [mating for trial in trials for mating in trial.matings]
    matings_s = [mating.duration_s for mating in matings if mating.duration_s is not None]
    return {
        "trials": len(trials),
        "succeeded": len(durations_s),
        "success_interval": wilson_interval(len(durations_s), len(trials)),
        "median_duration_s": statistics.median(durations_s) if durations_s else None,
        "peak_force_n": max(trial.peak_force_n for trial in trials),
        "steps_left_out": sum(trial.left_out for trial in trials),
        "max_duration_s": max(durations_s, default=None),
        "median_mating_s": statistics.median(matings_s) if matings_s else None,
        "peak_mating_force_n": max((mating.peak_force_n for mating in matings), default=None),
        "max_penetration_m": max(trial.max_penetration_m for trial in trials),
        "failures": [{"seed": trial.seed, "reason": trial.failure} for trial in in_order if trial.failure],
    }
