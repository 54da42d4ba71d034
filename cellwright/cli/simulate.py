"""Commands that start a simulated cell, run jobs on it and stop."""

import asyncio
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellwright.cli.common import CellPath, JobPath, Json, OwnBroker, Seed, Speed, parse_speed, print_json
from cellwright.cli.files import checked
from tasks.bundled import CONFIGS

if TYPE_CHECKING:
    from cellwright.launcher import Processes
    from drivers.mqtt import Broker
    from tasks.messages import JobReport
    from tasks.scene import Scene


def demo(speed: Speed = "1", seed: Seed = 0, broker_url: OwnBroker = None, as_json: Json = False) -> None:
    """Two simulated arms carry a rail to a fixture, then each inserts a peg."""
    run(CONFIGS / "demo/cell.yaml", [CONFIGS / "demo/job.yaml"], speed, seed, broker_url, as_json)


def run(
    cell: CellPath,
    jobs: Annotated[list[Path], typer.Argument(metavar="JOB...", help="Run one after the other.")],
    speed: Speed = "1",
    seed: Seed = 0,
    broker_url: OwnBroker = None,
    as_json: Json = False,
) -> None:
    """Start every daemon, run the jobs, report, and stop."""
    from cellwright import display, launcher
    from cellwright.client import require_no_orchestrator
    from drivers.mqtt import Broker
    from simulator.truth import ask_truth

    parse_speed(speed)
    given = Broker.parse(broker_url) if broker_url else None
    loaded, *_ = checked(cell, jobs)
    if given:
        asyncio.run(require_no_orchestrator(given, loaded.cell.name))
    with tempfile.TemporaryDirectory(prefix="cellwright-") as state, launcher.processes() as started:
        display.note(f"Starting cell {loaded.cell.name} in simulation…")
        broker = given or started.start_broker(None)
        launcher.start_cell(started, cell, loaded.cell, broker, Path(state), speed, seed, quiet=True)
        reports, belief = asyncio.run(_run_jobs(started, broker, loaded.cell.name, jobs))
        truth = ask_truth(loaded.cell.name, broker.port)
    untrue = truth.disagreements(loaded.cell, belief, loaded.simulation.tolerance)
    done = reports[-1].outcome == "done" and not untrue
    summary: dict[str, Any] = {
        "outcome": "done" if done else "failed",
        "cell_time_s": sum(report.cell_time_s for report in reports),
        "wall_time_s": sum(report.wall_time_s for report in reports),
        "steps": [{"job": report.job, **step.model_dump()} for report in reports for step in report.steps],
        "simulator": {**truth.model_dump(), "disagreements": untrue},
    }
    if as_json:
        print_json(summary)
    else:
        for report in reports:
            display.show_report(report)
        display.show_truth(truth, untrue)
    raise typer.Exit(0 if done else 1)


async def _run_jobs(
    started: "Processes", broker: "Broker", cell: str, jobs: list[Path]
) -> "tuple[list[JobReport], Scene]":
    from cellwright.client import connect
    from cellwright.display import follow_live
    from cellwright.launcher import START_WALL_S
    from tasks.documents import read_text

    reports = []
    async with connect(broker, cell, started.check) as client:
        await client.ready(START_WALL_S)
        for path in jobs:
            reports.append(await follow_live(client, (await client.submit(read_text(path), str(path)))[0].job))
            if reports[-1].outcome != "done":
                break
        belief = (await client.query()).scene
    assert belief is not None
    return reports, belief


def trial(
    cell: CellPath,
    job: JobPath,
    count: Annotated[int, typer.Option("-n", "--trials", min=1, help="How many.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="Of the first trial. Each further one takes the next.")] = 0,
    speed: Annotated[str, typer.Option(metavar="max", help="Trials always run as fast as they can.")] = "max",
    as_json: Json = False,
) -> None:
    """Repeat a job under the cell's random errors, judging each run by the simulator's state."""
    from rich.progress import track

    from cellwright import display
    from cellwright.trial import run_trials, summarise

    parse_speed(speed)
    _, (plan,), _ = checked(cell, [job])
    running = run_trials(cell.resolve(), plan, range(seed, seed + count))
    console = display.progress_console
    trials = list(track(running, "Trials", count, console=console, transient=True, disable=not console.is_terminal))
    summary = summarise(trials)
    if as_json:
        print_json(summary)
    else:
        display.show_trials(summary, f"cellwright trial {cell} {job} -n 1 --seed")
    raise typer.Exit(1 if summary["failures"] else 0)
