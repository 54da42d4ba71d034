"""Contact work, judged from the simulator's state. As a script, it draws docs/writing.png."""

import multiprocessing
import tempfile
from pathlib import Path

import numpy as np

from cellwright.testing.trial import run_trials, summarise
from tests import contact_cases as cases
from tests.contact_cases import EDGE, MATERIALS, SURFACE, WITH_A_SENSOR, WRIST, Run
from tests.support import Bench, edited

SEEDS = range(1000, 1005)  # The gains were settled on seeds under 10.


def one_seed(seed):
    """Every figure is one of which less is better."""
    found = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        found["sag left by unit gain, %"] = 100 * cases.sag_m(folder, 1, seed) / cases.sag_m(folder, 0, seed)
        for arm, changes, wanted_n in (("sensor", WITH_A_SENSOR, [10, 10]), ("wrist", {}, [15, 3])):
            for what, step, faces in (("surface", SURFACE, ["plate"]), ("edge", EDGE, ["plate", "fence"])):
                run = Run(WRIST, folder, changes, [step.format(*wanted_n)], faces, seed)
                for face, wanted, error_n, least_n in zip(
                    faces, wanted_n, *cases.sliding(run, wanted_n[: len(faces)]), strict=False
                ):
                    found[f"{arm}, {what}, {face}: RMS error, N"] = error_n
                    found[f"{arm}, {what}, {face}: deepest dip, N"] = wanted - least_n
            found[f"{arm}: writing off its line, mm"] = 1e3 * cases.writing(folder, changes, seed)[2]
        for material, stiffness in MATERIALS.items():
            for method, after in (("rls", "0.15 s"), ("network", "0.6 s")):
                probed = cases.probed(folder, material, f"method: {method}, duration: {after}", seed=seed)
                found[f"{material}: K by {method} after {after}, % off"] = 100 * abs(
                    probed["stiffness_n_per_m"] / stiffness - 1
                )
            swept = cases.swept(folder, material, seed)
            found[f"{material}: B, % off"] = abs(swept["damping_ns_per_m"] - 100)
            found[f"{material}: M, % off"] = 200 * abs(swept["mass_kg"] - 0.5)
            for wave_n in (0, 4):
                learned_n, plain_n = (cases.published_test(folder, material, wave_n, rate, seed)[0] for rate in (1, 0))
                found[f"{material}, wave of {wave_n} N: learning's error, N"] = learned_n
                found[f"{material}, wave of {wave_n} N: that ÷ no network's"] = learned_n / plain_n
        for arm in cases.ARMS:
            peaks_n = [cases.pressed(folder, arm, stiffness, seed)[0] for stiffness in (1, 5, 30, 200)]
            found[f"{arm}: overshoot of press, %"] = 10 * (max(peaks_n) - 10)
    return found


def measure():
    with multiprocessing.get_context("spawn").Pool() as pool:
        runs = pool.map(one_seed, SEEDS, chunksize=1)
    for name in runs[0]:
        yield name, max(run[name] for run in runs)
    with tempfile.TemporaryDirectory() as folder:
        # A peg that slips off the chamfer is flung at the wall by the wrist's springs, so the steps must be short.
        cell = edited(WRIST / "cell.yaml", Path(folder), {"parts.STYLUS": None, "simulation.substeps": 4})
        for gains in ("fixed", "fuzzy"):
            plan = Bench(cell).plan(f"assemble: {{part: PEG, into: HOLE, gains: {gains}}}")
            summary = summarise(list(run_trials(cell, plan, range(1000, 1040))))
            for key in ("succeeded", "median_mating_s", "peak_mating_force_n", "max_penetration_m"):
                yield f"wrist insertion, {gains}, of 40: {key}", summary[key]


def draw(path):
    from matplotlib.figure import Figure

    with tempfile.TemporaryDirectory() as folder:
        line_m, ink_m, _ = cases.writing(Path(folder), {}, SEEDS[0])
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.scatter(*1e3 * line_m.T, s=31, color="0.82", linewidths=0, label="the line, ±0.5 mm")
    axes.scatter(*1e3 * ink_m.T, s=0.6, color="navy", linewidths=0, label="the pen")
    axes.set(aspect="equal", xlabel="x, mm", ylabel="y, mm", xticks=np.arange(-40, 41, 10))
    figure.legend(loc="outside upper center", ncols=2, frameon=False, markerscale=2)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(Path(__file__).resolve().parents[1] / "docs/writing.png")
