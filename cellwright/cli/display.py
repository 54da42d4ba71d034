"""What the terminal shows. Progress goes to standard error; piped output has no colour or animation."""

import asyncio
import contextlib
import re
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress import Progress
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from cellwright.cell_link import CellLink
from orchestrator.model.names import parse_resource
from simulator.judge.truth import Truth
from tasks.core.errors import CellError
from tasks.protocol.messages import Measured
from tasks.protocol.reports import JobReport, Status, StepReport, UndecidedStep

# Users' names and messages are text, never markup.
console = Console(markup=False, highlight=False, emoji=False)
progress_console = Console(stderr=True, markup=False, highlight=False, emoji=False)

_LEFT_OUT_OF_MARKING = re.compile(r"(robot|part|fixture|feeder|space|signal)\.[\w-]+")
_COLOURS = {"done": "green", "ASMFREE": "green", "running": "cyan", "ASMBUSY": "cyan", "queued": "dim"}


def note(text: str) -> None:
    """Print a line of progress."""
    progress_console.print(text, style="dim", soft_wrap=True)


def _word(word: str) -> Text:
    """Return a state or an outcome in its colour."""
    return Text(word, style=_COLOURS.get(word, "bold red"))


def _table(*columns: str, right: int = 0) -> Table:
    """Return an empty table, of which the last `right` columns are aligned to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, column in enumerate(columns):
        table.add_column(column, justify="right" if index >= len(columns) - right else "left", overflow="fold")
    return table


async def follow_live(
    client: CellLink, jobs: list[str], on_wait: Callable[[JobReport], Awaitable[None]] | None = None
) -> list[JobReport]:
    """Show the jobs' progress until all have ended, and return their reports."""
    latest: dict[str, JobReport] = {}
    spinner = Spinner("dots")

    def title(job: str, step: StepReport) -> str:
        text = f"{step.step} {step.skill} {step.summary} ({', '.join(step.robots)})"
        return f"{job} {text}" if len(jobs) > 1 else text

    def view() -> RenderableType:
        lines = []
        for job, step in [(job, step) for job, report in list(latest.items()) for step in report.steps]:
            beats = [client.heartbeats[robot] for robot in step.robots if robot in client.heartbeats]
            if step.outcome == "running" and beats:
                force_n = max(beat.force_n for beat in beats)
                lines.append(f"{title(job, step)}: {beats[0].activity or 'start'}, {force_n:.1f} N")
        spinner.update(text=Text("\n  ".join(lines) or "waiting"))
        return spinner

    async def follow(job: str) -> JobReport:
        shown: set[tuple[int, str]] = set()
        waiting_for = None
        async for report in client.follow(job):
            latest[job] = report
            for step in (step for step in report.steps if (step.serial, step.outcome) not in shown):
                shown.add((step.serial, step.outcome))
                if step.outcome != "running":
                    note(f"{step.failure or step.outcome:<7} {title(job, step)} in {step.duration_s:.1f} s")
                elif not progress_console.is_terminal:
                    note(f"started {title(job, step)}")
            if report.waiting_for and report.waiting_for != waiting_for:
                subject = f"{job} is " if len(jobs) > 1 else ""
                note(f"{subject}waiting for {report.waiting_for}")
                if on_wait:
                    await on_wait(report)
            waiting_for = report.waiting_for
        return latest[job]

    live = Live(get_renderable=view, console=progress_console, transient=True, redirect_stdout=False)
    if progress_console.is_terminal:
        live.start()
    try:
        return await asyncio.gather(*map(follow, jobs))
    finally:
        live.stop()


@contextlib.contextmanager
def counting(what: str, total: int) -> Iterator[Callable[[int], None]]:
    """Show a progress bar, and yield the function that sets its count."""
    with Progress(console=progress_console, transient=True, disable=not progress_console.is_terminal) as bar:
        task = bar.add_task(what, total=total)
        yield lambda count: bar.update(task, completed=count)


def figures(measured: Measured, separator: str = ", ") -> str:
    """Return measured values as text, each after its name."""

    def shown(value: float | list[float]) -> str:
        return f"[{', '.join(map(shown, value))}]" if isinstance(value, list) else f"{value:.5g}"

    return separator.join(f"{name} {shown(value)}" for name, value in measured.items())


def _show_measured(heading: str, measured: Measured) -> None:
    """Print what a robot measured. Poses that were taught by hand are printed as steps, ready to paste."""
    poses = {name: value for name, value in measured.items() if name.startswith("pose_") and isinstance(value, list)}
    console.print(heading, figures({name: measured[name] for name in measured if name not in poses}), soft_wrap=True)
    for pose in poses.values():
        position = (f"{each * 1e3:z.2f} mm" for each in pose[:3])
        quaternion = (f"{each:z.6f}" for each in pose[3:])
        to = f"{{position: [{', '.join(position)}], quaternion: [{', '.join(quaternion)}]}}"
        console.print(f"  - move: {{to: {to}}}", soft_wrap=True, markup=False)


def show_report(report: JobReport) -> None:
    """Print a job's steps and its outcome."""
    table = _table("step", "skill", "robots", "outcome", "time", "peak force", right=2)
    for step in report.steps:
        skill = f"{step.skill} {step.summary}"
        robots = ", ".join(step.robots)
        outcome = _word(step.failure or step.outcome)
        table.add_row(step.step, skill, robots, outcome, f"{step.duration_s:.2f} s", f"{step.peak_force_n:.1f} N")
    console.print("", table, "")
    for step in report.steps:
        for robot, measured in step.measured.items():
            _show_measured(f"Step {step.step}, as {robot} measured it:", measured)
        if step.failure:
            console.print(f"Step {step.step}, {step.failure}: {step.reason}", soft_wrap=True)
    if report.left_out:
        console.print(f"The job went on without step {', '.join(report.left_out)}.", style="yellow")
    times = f"{report.cell_time_s:.1f} s of cell time ({report.wall_time_s:.1f} s of wall time)."
    console.print(f"Job {report.job}", _word(report.outcome), "after", times)


def show_truth(truth: Truth, disagreements: list[str]) -> None:
    """Print where the simulator has each part, and what the agents got wrong."""
    if truth.parts or disagreements:
        console.print("As the simulator has it:")
    for name, part in truth.parts.items():
        if part.held_by:
            where = f"is held by {' and '.join(part.held_by)}"
        elif part.depth_m is not None:
            where = f"is {part.depth_m * 1e3:.2f} mm into {part.at}"
        elif part.error_m is not None:
            where = f"is on {part.at}, {part.error_m * 1e3:.2f} mm from its place"
        elif part.at:
            where = f"is in the magazine of {part.at}"
        else:
            where = "is on no fixture"
        console.print(f"  {name} {where}")
    for disagreement in disagreements:
        console.print(f"The run does not count as done: {disagreement}.", style="bold red")


def show_trials(summary: dict[str, Any], rerun: str) -> None:
    """Print the figures of some trials. `rerun` is the command that repeats one, less its seed."""
    low, high = summary["success_interval"]
    console.print(f"{summary['succeeded']} of {summary['trials']} succeeded (95% interval: {low:.1%} to {high:.1%}).")
    if summary["succeeded"]:
        console.print(
            f"Cell time: median {summary['median_duration_s']:.2f} s, most {summary['max_duration_s']:.2f} s."
        )
    console.print(f"Peak force, as sensed: {summary['peak_force_n']:.1f} N.")
    if summary["median_mating_s"] is not None:
        console.print(
            f"From 2 mm above a hole to its bottom: median {summary['median_mating_s']:.2f} s, "
            f"peak contact force {summary['peak_mating_force_n']:.1f} N, "
            f"deepest penetration {summary['max_penetration_m'] * 1e6:.1f} µm.",
            soft_wrap=True,
        )
    if summary["steps_left_out"]:
        console.print(f"Steps that were skipped, or whose parts were set aside: {summary['steps_left_out']}.")
    for failure in summary["failures"]:
        console.print(f"  seed {failure['seed']}: {failure['reason']}", soft_wrap=True)
    if summary["failures"]:
        console.print(f"To see one again: {rerun} {summary['failures'][0]['seed']}", soft_wrap=True)


def show_prediction(found: dict[str, Any], journaled_tries: int) -> None:
    """Print a predicted throughput."""
    interval = found["parts_per_hour_interval"]
    spread = f" (95% interval: {interval[0]:.1f} to {interval[1]:.1f})" if interval else ""
    console.print(f"{found['parts_per_hour']:.1f} parts an hour{spread}, in {found['jobs_per_hour']:.1f} jobs.")
    rates = ", ".join(f"{rate:.1f} {kind}" for kind, rate in found["failures_per_hour"].items())
    console.print(f"In an hour: {rates}; {found['failed_jobs_per_hour']:.1f} jobs fail.")
    table = _table("resource", "", "in use", right=1)
    for resource, share in found["utilisation"].items():
        remark = "the bottleneck" if resource == found["bottleneck"] else ""
        key = parse_resource(resource)
        table.add_row(f"{key.kind} {key.name}", remark, f"{share:.0%}")
    method = "Solved as a Markov chain" if found["method"] == "markov" else "Found by simulating the net"
    source = f"{journaled_tries:,} tries in the journal" if journaled_tries else "the planner and the stated faults"
    console.print("", table, f"\n{method}, with times from {source}.")


def _counted(counts: dict[str, int]) -> str:
    """Return a list such as "door, ready×3"."""
    return ", ".join(name if count == 1 else f"{name}×{count}" for name, count in sorted(counts.items()))


def _question(step: UndecidedStep) -> Text:
    """Return the lines that ask a person about one step, with the command that answers."""
    return Text(
        f"How did step {step.step} of {step.job} end ({step.doing}, by {' and '.join(step.robots)})? Look, then run:\n"
        f"  cellwright reset --job {step.job} --step {step.step} --as {'|'.join(step.decisions)}\n",
        style="yellow",
    )


def status_view(status: Status) -> RenderableType:
    """Return the cell's status as tables."""
    robots = _table("robot", "state", "agent", "step", "reason")
    jobs = _table("job", "state", "waiting for")
    for name, robot in status.robots.items():
        step = f"{robot.step} of {robot.job}" if robot.job else ""
        agent = "online" if robot.online else _word("offline")
        stopped = f"holds, as {robot.held}" if robot.held else ""
        robots.add_row(name, _word(robot.state), agent, step, robot.reason or stopped)
    for job in status.jobs:
        jobs.add_row(job.job, _word(job.outcome), job.waiting_for or "")
    # Places that only say that a thing is free would drown the rest. Signals have a line of their own.
    marking = _counted({place: n for place, n in status.marking.items() if not _LEFT_OUT_OF_MARKING.fullmatch(place)})
    queued = f", {status.queued:,} jobs queued" if status.queued > 1 else ""
    paused = ", paused" if status.paused else ""
    return Group(
        Text(f"Cell {status.cell}{paused}{queued}\n", style="bold"),
        *([Text(f"It takes no new work: {status.trouble}\n", style="bold red")] if status.trouble else []),
        *(Text(f"{name} gets no step: {why}\n", style="bold red") for name, why in status.mismatches.items()),
        *(Text(f"Warning: {warning}\n", style="yellow") for warning in status.warnings),
        robots,
        "",
        jobs if status.jobs else "No jobs yet.",
        "",
        *map(_question, status.undecided),
        *([f"Pending signals: {_counted(status.signals)}\n"] if status.signals else []),
        Text(f"Marking: {marking}", style="dim"),
    )


async def watch_status(client: CellLink) -> None:
    """Show the cell's status anew each time that it changes, until cancelled."""
    last: Status | str | None = None
    with Live(console=console, auto_refresh=False, transient=not console.is_terminal) as live:
        while True:
            now: Status | str
            try:
                now = await client.status()
            except CellError as error:
                now = f"No news: {error}"
            if now != last:
                view = status_view(now) if isinstance(now, Status) else now
                last = now
                if console.is_terminal:
                    live.update(view, refresh=True)
                else:
                    console.print(view, "")
            await asyncio.sleep(0.2)
