"""The assembly examples under their random errors, judged from the simulator's state."""

import tempfile
from pathlib import Path

from cellwright.testing.trial import run_trials, summarise
from tasks.core.bundled import CONFIGS
from tests.assembly_cases import INSERTION, VARIANTS
from tests.support import Bench, edited

FIRST_SEED = 1000  # The gains were settled on seeds under 100.


def trials(name, cell, job, count):
    summary = summarise(list(run_trials(cell, Bench(cell).plan(job), range(FIRST_SEED, FIRST_SEED + count))))
    yield f"{name}: succeeded, of {count}", summary["succeeded"]
    yield f"{name}: median mating time, s", summary["median_mating_s"]
    yield f"{name}: peak contact force, N", summary["peak_mating_force_n"]
    yield f"{name}: deepest penetration, µm", summary["max_penetration_m"] * 1e6


def measure():
    for name, count in (("insertion", 300), ("search", 300), ("sir1", 100)):
        yield from trials(name, CONFIGS / name / "cell.yaml", CONFIGS / name / "job.yaml", count)
    for name, changes in VARIANTS.items():
        with tempfile.TemporaryDirectory() as folder:
            yield from trials(name, edited(INSERTION / "cell.yaml", Path(folder), changes), INSERTION / "job.yaml", 40)
