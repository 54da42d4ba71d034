"""configs/conveyor: one run of 200 parts, and how well its throughput was predicted."""

import tempfile
from pathlib import Path

from orchestrator.storage.journal import Journal
from tests.assembly_cases import CONVEYOR
from tests.support import Bench, cli_json

FILES = (CONVEYOR / "cell.yaml", CONVEYOR / "job.yaml")
GOOD = {f"PEG{n}": f"HOLE{n}" for n in range(1, 21) if n != 7}


def batches(bench, count):
    """Run the job so often on one cell, with the pallets emptied in between. Yield what each left."""
    plan = bench.plan(FILES[1])
    for _ in range(count):
        report = bench.run(plan)
        truth = bench.world.truth()
        seated = sum(truth.parts[peg].at == hole and truth.parts[peg].depth_m > 0.0199 for peg, hole in GOOD.items())
        yield report, seated, truth.parts["PEG7"].at == "left_rejects"
        bench.world.restock()
        bench.scheduler.reset(parts=True)


def measure():
    with tempfile.TemporaryDirectory() as state:
        # The journal comes from another seed than the run that it is to predict.
        earlier = Bench(FILES[0], 2000, Journal(Path(state)))
        journaled_per_hour = sum(seated for _, seated, _ in batches(earlier, 3)) * 3600 / earlier.world.time_s
        predictions = {"planner": cli_json("predict", *FILES), "journal": cli_json("predict", *FILES, "--state", state)}
    bench = Bench(FILES[0], 1000)
    reports, seated, set_aside = zip(*batches(bench, 10), strict=True)
    truth = bench.world.truth()
    steps = [step for report in reports for step in report.steps]
    hours = bench.world.time_s / 3600
    yield "good pegs seated, of 190", sum(seated)
    yield "bad pegs set aside, of 10", sum(set_aside)
    yield "median cell time for 20 parts, s", sorted(report.cell_time_s for report in reports)[5]
    yield "peak contact force, N", max(mating.peak_force_n for mating in truth.matings)
    yield "deepest penetration, µm", truth.max_penetration_m * 1e6
    yield "parts an hour", sum(seated) / hours
    for kind in ("OBJFAIL", "MATFAIL"):
        yield f"{kind} an hour", sum(step.failure == kind for step in steps) / hours
    yield "predicted ÷ the journal's own parts an hour", predictions["journal"]["parts_per_hour"] / journaled_per_hour
    for source, predicted in predictions.items():
        yield f"predicted ÷ simulated parts an hour, by the {source}", predicted["parts_per_hour"] * hours / sum(seated)
        for kind in ("OBJFAIL", "MATFAIL"):
            yield f"predicted {kind} an hour, by the {source}", predicted["failures_per_hour"][kind]
