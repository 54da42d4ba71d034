"""Commands that start a cell, run jobs on it and stop."""

import asyncio
import contextlib
import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellwright.cli.common import (
    CellPath,
    Emulate,
    JobPath,
    Json,
    OwnBroker,
    Parameters,
    Record,
    RecordLimit,
    Seed,
    Speed,
    parse_parameters,
    parse_speed,
    print_json,
)
from cellwright.cli.files import checked
from drivers.mqtt.broker import Broker
from tasks.core.bundled import CONFIGS
from tasks.core.errors import InputError, Refusal

if TYPE_CHECKING:
    from cellwright.launch.launcher import Processes
    from tasks.protocol.reports import JobReport
    from tasks.world.scene import Scene


def demo(speed: Speed = "1", seed: Seed = 0, broker_url: OwnBroker = None, as_json: Json = False) -> None:
    """Two simulated arms carry a rail to a fixture, then each inserts a peg."""
    run(
        CONFIGS / "demo/cell.yaml",
        [CONFIGS / "demo/job.yaml"],
        speed,
        seed,
        broker_url,
        dashboard=speed != "max" and not as_json,
        as_json=as_json,
    )


def run(
    cell: CellPath,
    jobs: Annotated[list[Path], typer.Argument(metavar="JOB...", help="Submitted together, in this order.")],
    speed: Speed = "1",
    seed: Seed = 0,
    broker_url: OwnBroker = None,
    parameters: Parameters = None,
    state: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the journal in this new folder.")] = None,
    emulate: Emulate = False,
    record: Record = None,
    record_limit: RecordLimit = 1000,
    dashboard: Annotated[bool, typer.Option("--dashboard", help="Serve the live page meanwhile.")] = False,
    as_json: Json = False,
) -> None:
    """Start every daemon, run the jobs, report, and stop."""
    from cellwright.cli import display
    from cellwright.cli.starting import whole_cell
    from cellwright.launch import launcher
    from cellwright.launch.connecting import decide_if_simulated
    from simulator.judge.truth import ask_truth

    parse_speed(speed)
    loaded, *_ = checked(cell, jobs, parameters)
    simulated = decide_if_simulated(loaded.cell, emulate, speed)
    if state and state.exists() and (not state.is_dir() or any(state.iterdir())):
        raise InputError(f"{state} is in use, and a run starts with a new cell; give --state a new folder")
    display.note(f"Starting cell {loaded.cell.name} {'in simulation' if simulated else 'ON ITS HARDWARE'}…")
    with whole_cell(
        cell,
        loaded.cell,
        broker_url,
        state,
        (speed, seed) if simulated else None,
        record=record,
        record_limit_mb=record_limit,
        quiet=simulated,
    ) as (started, broker):
        if dashboard:
            display.note(f"Watch it at {launcher.start_dashboard(started, loaded.cell, broker)}")
        reports, belief, wall_time_s = asyncio.run(
            _run_jobs(started, broker, loaded.cell.name, jobs, parse_parameters(parameters))
        )
        truth = ask_truth(loaded.cell.name, broker.port) if simulated else None
    untrue = truth.disagreements(loaded.cell, belief, loaded.simulation.tolerance) if truth else []
    done = all(report.outcome == "done" for report in reports) and not untrue
    summary: dict[str, Any] = {
        "outcome": "done" if done else "failed",
        "cell_time_s": _cell_time_s(reports),
        "wall_time_s": wall_time_s,
        "left_out": [{"job": report.job, "step": step} for report in reports for step in report.left_out],
        "steps": [{"job": report.job, **step.model_dump()} for report in reports for step in report.steps],
        "simulator": truth and {**truth.model_dump(), "disagreements": untrue},
    }
    if as_json:
        print_json(summary)
    else:
        for report in reports:
            display.show_report(report)
        if truth:
            display.show_truth(truth, untrue)
    raise typer.Exit(0 if done else 1)


def _cell_time_s(reports: "list[JobReport]") -> float:
    """Return the cell time from the start of the first step to the end of the last."""
    steps = [step for report in reports for step in report.steps if step.duration_s]
    if not steps:
        return 0.0
    return max(step.started_s + step.duration_s for step in steps) - min(step.started_s for step in steps)


async def _run_jobs(
    started: "Processes", broker: Broker, cell: str, jobs: list[Path], parameters: dict[str, str]
) -> "tuple[list[JobReport], Scene, float]":
    """Run the jobs together. Return their reports, the orchestrator's scene afterwards, and the wall time."""
    from cellwright.cell_link import connect, new_id, waits_for_person
    from cellwright.cli.display import follow_live, note
    from cellwright.launch.launcher import START_WALL_S
    from tasks.loading.documents import read_text
    from tasks.protocol.requests import Operate

    async def unattended(report: "JobReport") -> None:
        """Cancel a job that waits for a reset or a resume, since nobody is there to give one."""
        if waits_for_person(report):
            with contextlib.suppress(Refusal):
                await client.operate(Operate(id=new_id(), kind="cancel", job=report.job))
        elif report.waiting_for and report.waiting_for.startswith("the signal "):
            note(f"to send it: cellwright signal {report.waiting_for.split()[-1]} --broker {broker}")

    async with connect(broker, cell, started.raise_if_exited) as client:
        await client.ready(START_WALL_S)
        # All are queued before any starts, so that how long a check takes does not change the run.
        await client.operate(Operate(id=new_id(), kind="pause"))
        queued = []
        for path in jobs:
            report, _warnings = await client.submit(read_text(path), str(path), parameters)
            queued.append(report.job)
        await client.operate(Operate(id=new_id(), kind="resume"))
        started_wall_s = time.monotonic()
        reports = await follow_live(client, queued, unattended)
        wall_time_s = time.monotonic() - started_wall_s
        belief = (await client.query()).scene
    assert belief is not None
    return reports, belief, wall_time_s


def trial(
    cell: CellPath,
    job: JobPath,
    count: Annotated[int, typer.Option("-n", "--trials", min=1, help="How many.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="Of the first trial. Each further one takes the next.")] = 0,
    speed: Annotated[str, typer.Option(metavar="max", help="Trials always run as fast as they can.")] = "max",
    parameters: Parameters = None,
    as_json: Json = False,
) -> None:
    """Repeat a job under the cell's random errors, judging each run by the simulator's state."""
    from rich.progress import track

    from cellwright.cli import display
    from cellwright.testing.trial import run_trials, summarise

    parse_speed(speed)
    _, (result,) = checked(cell, [job], parameters)
    running = run_trials(cell.resolve(), result.plan, range(seed, seed + count))
    console = display.progress_console
    trials = list(track(running, "Trials", count, console=console, transient=True, disable=not console.is_terminal))
    summary = summarise(trials)
    if as_json:
        print_json(summary)
    else:
        settings = [word for each in parameters or () for word in ("--set", each)]
        again = shlex.join(["cellwright", "trial", str(cell), str(job), *settings, "-n", "1", "--seed"])
        display.show_trials(summary, again)
    raise typer.Exit(1 if summary["failures"] else 0)
