"""Tells users how robots, steps and jobs stand, and what each job is waiting for."""

from typing import TYPE_CHECKING, Any, Literal

from orchestrator.model.compiler import Attempt, JobNet, robot_place
from orchestrator.model.plan import OPEN_SPACE
from orchestrator.nets.net import Transition
from orchestrator.scheduling.contenders import is_safe
from orchestrator.storage.state import CELL_PAUSED, Running, paused_place
from tasks.core.errors import FAILURES
from tasks.protocol.messages import ROBOT_STATES, JobReport, RobotState, Status, StepReport

if TYPE_CHECKING:
    from orchestrator.scheduling.scheduler import Scheduler

_LISTED_JOBS = 10


def resource_name(place: str) -> str:
    """Return the user's own name for what a place holds, be it the cell's place or a job's."""
    resource = place.rpartition(".has.")[2]
    return "the space outside the zones" if resource == OPEN_SPACE else resource.split(".")[1]


def step_report(running: Running, attempt: Attempt) -> StepReport:
    step = attempt.option.assignment.step
    results = running.results
    failed = {robot: result for robot, result in results.items() if result.outcome != "done"}
    outcomes = {result.outcome for result in failed.values()}
    failure = next((kind for kind in FAILURES[::-1] if kind in outcomes), None)
    reasons = {result.reason: robot for robot, result in failed.items() if result.reason}
    timed = [result for result in results.values() if result.ended_s > 0]
    started_s = min((result.started_s for result in timed), default=0.0)
    ended: Literal["failed", "cancelled", "done"] = "failed" if failure else "cancelled" if failed else "done"
    return StepReport(
        serial=running.command.serial,
        step=attempt.node.number,
        skill=step.keyword,
        summary=step.summary,
        robots=step.robots,
        outcome="uncertain" if running.doubted else "running" if running.awaited else ended,
        failure=failure,
        reason=" / ".join(f"{robot}: {why}" if len(reasons) > 1 else why for why, robot in reasons.items()) or None,
        measured={robot: result.measured for robot, result in results.items() if result.measured},
        started_s=started_s,
        duration_s=max((result.ended_s for result in timed), default=0.0) - started_s,
        held_s=max((result.held_s for result in timed), default=0.0),
        peak_force_n=max((result.peak_force_n for result in results.values()), default=0.0),
    )


def robot_state(scheduler: "Scheduler", robot: str) -> RobotState:
    state = scheduler.state
    about: dict[str, Any] = {}
    for running in state.running.values():
        if robot in running.command.sessions:
            about = {"job": running.command.job, "step": scheduler.net.attempt(running).node.number}
    if failure := state.failures.get(robot):
        about = failure.model_dump(exclude={"start"})
    name = next(each for each in ROBOT_STATES if robot_place(robot, each) in state.marking)
    return RobotState(
        robot=robot, state=name, online=robot in scheduler.sessions, held=scheduler.held.get(robot), **about
    )


def job_report(scheduler: "Scheduler", job: str, last_steps: int) -> JobReport | None:
    if (report := scheduler.journal.report(job, last_steps)) is None:
        return None
    news: dict[str, object] = {"revision": scheduler.state.revision}
    if live := scheduler.state.jobs.get(job):
        news |= {"cell_time_s": live.cell_time_s, "left_out": live.left_out}
    return report.model_copy(update=news | {"waiting_for": _waiting_for(scheduler, job, report.outcome)})


def status(scheduler: "Scheduler") -> Status:
    state = scheduler.state
    return Status(
        cell=scheduler.cell.name,
        epoch=state.epoch,
        paused=CELL_PAUSED in state.marking,
        queued=len(scheduler.queue) - len(state.jobs),
        robots={robot: robot_state(scheduler, robot) for robot in scheduler.cell.robots},
        jobs=tuple(
            job.model_copy(update={"waiting_for": _waiting_for(scheduler, job.job, job.outcome)})
            for job in scheduler.journal.summaries(_LISTED_JOBS)
        ),
        marking=dict(state.marking),
    )


def _waiting_for(scheduler: "Scheduler", job: str, outcome: str) -> str | None:
    """Say what keeps a job from going on, if that is anything but its own steps."""
    state = scheduler.state
    if outcome not in ("queued", "running"):
        return None
    running = [each for each in state.running.values() if each.command.job == job]
    for robot, failure in state.failures.items():
        if failure.job == job and any(place.startswith(f"{job}:") and ".undecided" in place for place in state.marking):
            return f"a person to look at {robot}, and run `cellwright reset --as done`, `retry` or `abandon`"
    for robot in (robot for each in running for robot in each.awaited):
        if why := _unavailable(scheduler, robot):
            return why
    if running:
        return None
    if CELL_PAUSED in state.marking or paused_place(job) in state.marking:
        return "`cellwright resume`"
    if outcome == "queued":
        ahead = scheduler.queue.ahead_of(job)
        return f"job {ahead}, which moves what it needs" if ahead else "its turn"
    waits = [(net, ways[0]) for _, net, ways in scheduler.net.waiting() if net.job == job]
    return _lacking(scheduler, *waits[0]) if waits else None


def _unavailable(scheduler: "Scheduler", robot: str) -> str | None:
    if robot not in scheduler.sessions:
        return f"{robot}'s agent, which is offline"
    return f"`cellwright resume`: {robot} holds, as {scheduler.held[robot]}" if robot in scheduler.held else None


def _lacking(scheduler: "Scheduler", net: JobNet, way: Transition) -> str:
    state = scheduler.state
    for robot in net.attempts[way.name].robots if way.name in net.attempts else ():
        if why := _unavailable(scheduler, robot):
            return why
    for place in way.lacking(state.marking):
        name = resource_name(place)
        resource = place.rpartition(".has.")[2]
        keepers = [robot for robot in state.failures if robot_place(robot, f"keeps.{resource}") in state.marking]
        if place.startswith("signal."):
            return f"the signal {name}"
        if keepers or (resource.startswith("robot.") and name in state.failures):
            return f"`cellwright reset` of {keepers[0] if keepers else name}"
        holder = next((job for job, live in state.jobs.items() if resource in live.holds and job != net.job), None)
        return f"{name}, which job {holder} holds" if holder else name
    return "its turn" if is_safe(scheduler.net, net, way) else "another job to finish, as the two could deadlock"
