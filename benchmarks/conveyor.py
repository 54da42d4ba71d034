"""Runs 200 parts through configs/conveyor, and compares the throughput with what `predict` said."""

import statistics
import tempfile
from pathlib import Path
from typing import NamedTuple

from orchestrator.storage.journal import Journal
from tasks.protocol.reports import JobReport
from tests.assembly_cases import CONVEYOR
from tests.support import Bench, cli_json

CELL = CONVEYOR / "cell.yaml"
JOB = CONVEYOR / "job.yaml"
BAD_PEG = "PEG7"  # It is oversize, and must be set aside.
HOLES_OF_GOOD_PEGS = {f"PEG{n}": f"HOLE{n}" for n in range(1, 21) if f"PEG{n}" != BAD_PEG}
SEATED_DEPTH_M = 0.0199
FAILURE_KINDS = ("OBJFAIL", "MATFAIL")


class Batch(NamedTuple):
    """One run of the job, with what the simulator says that it left."""

    report: JobReport
    seated: int
    bad_peg_set_aside: bool


def run_batches(bench, count):
    """Run the job so often on one cell, with the pallets emptied in between."""
    plan = bench.plan(JOB)
    batches = []
    for _ in range(count):
        report = bench.run(plan)
        parts = bench.world.truth().parts
        in_their_holes = [parts[peg] for peg, hole in HOLES_OF_GOOD_PEGS.items() if parts[peg].at == hole]
        seated = sum(peg.depth_m > SEATED_DEPTH_M for peg in in_their_holes)
        batches.append(Batch(report, seated, parts[BAD_PEG].at == "left_rejects"))
        bench.world.restock()
        bench.scheduler.reset(parts=True)
    return batches


def measure():
    """Yield each figure with its label."""
    with tempfile.TemporaryDirectory() as state:
        # The journal comes from another seed than the run that it is to predict.
        earlier = Bench(CELL, 2000, Journal(Path(state)))
        journaled_per_hour = sum(batch.seated for batch in run_batches(earlier, 3)) * 3600 / earlier.world.time_s
        predictions = {
            "planner": cli_json("predict", CELL, JOB),
            "journal": cli_json("predict", CELL, JOB, "--state", state),
        }
    bench = Bench(CELL, 1000)
    batches = run_batches(bench, 10)
    seated = sum(batch.seated for batch in batches)
    truth = bench.world.truth()
    steps = [step for batch in batches for step in batch.report.steps]
    hours = bench.world.time_s / 3600
    yield "good pegs seated, of 190", seated
    yield "bad pegs set aside, of 10", sum(batch.bad_peg_set_aside for batch in batches)
    yield "median cell time for 20 parts, s", statistics.median_high(batch.report.cell_time_s for batch in batches)
    yield "peak contact force, N", max(mating.peak_force_n for mating in truth.matings)
    yield "deepest penetration, µm", truth.max_penetration_m * 1e6
    yield "parts an hour", seated / hours
    for kind in FAILURE_KINDS:
        yield f"{kind} an hour", sum(step.failure == kind for step in steps) / hours
    yield "predicted ÷ the journal's own parts an hour", predictions["journal"]["parts_per_hour"] / journaled_per_hour
    for source, predicted in predictions.items():
        yield f"predicted ÷ simulated parts an hour, by the {source}", predicted["parts_per_hour"] * hours / seated
        for kind in FAILURE_KINDS:
            yield f"predicted {kind} an hour, by the {source}", predicted["failures_per_hour"][kind]
