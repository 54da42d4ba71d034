"""Each operation under the example's start errors, judged from the simulator's state."""

from agents.skills.assembly.instructions import OPERATIONS
from cellwright.testing.trial import run_trials, summarise
from tasks.core.bundled import CONFIGS
from tests.support import Bench

CELL = CONFIGS / "operations/cell.yaml"
SEEDS = range(1000, 1040)  # The operations were settled on seeds under 10.


def measure():
    for name in map(str.lower, OPERATIONS):
        summary = summarise(list(run_trials(CELL, Bench(CELL).plan(CELL.with_name(f"{name}.yaml")), SEEDS)))
        yield f"{name}: succeeded, of {len(SEEDS)}", summary["succeeded"]
        yield f"{name}: median time, s", summary["median_duration_s"]
        yield f"{name}: peak force, N", summary["peak_force_n"]
