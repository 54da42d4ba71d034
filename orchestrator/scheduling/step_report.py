"""Sums up the results of a step's robots in one report."""

from collections.abc import Mapping
from typing import Literal

from orchestrator.model.job_net import Attempt
from orchestrator.model.names import step_text
from orchestrator.storage.state import RunningStep
from tasks.core.errors import FAILURES, FailureKind
from tasks.protocol.messages import Result
from tasks.protocol.reports import StepReport


def step_report(running: RunningStep, attempt: Attempt) -> StepReport:
    """Return how an attempt stands, from the results that have come in so far."""
    results = running.results
    failure = _worst_failure(results)
    timed = [result for result in results.values() if result.ended_s > 0]
    started_s = min((result.started_s for result in timed), default=0.0)
    ended_s = max((result.ended_s for result in timed), default=0.0)
    return StepReport(
        serial=running.command.serial,
        step=step_text(attempt.node.number),
        skill=attempt.option.step.keyword,
        summary=attempt.option.step.summary,
        robots=attempt.robots,
        outcome=_outcome(running, failure),
        failure=failure,
        reason=_reason(results),
        measured={robot: result.measured for robot, result in results.items() if result.measured},
        started_s=started_s,
        duration_s=ended_s - started_s,
        held_s=max((result.held_s for result in timed), default=0.0),
        peak_force_n=max((result.peak_force_n for result in results.values()), default=0.0),
    )


def _worst_failure(results: Mapping[str, Result]) -> FailureKind | None:
    outcomes = {result.outcome for result in results.values()}
    return next((kind for kind in reversed(FAILURES) if kind in outcomes), None)


def _outcome(
    running: RunningStep, failure: FailureKind | None
) -> Literal["running", "done", "failed", "cancelled", "uncertain"]:
    if running.uncertain:
        return "uncertain"
    if running.awaited:
        return "running"
    if failure:
        return "failed"
    return "done" if all(result.outcome == "done" for result in running.results.values()) else "cancelled"


def _reason(results: Mapping[str, Result]) -> str | None:
    """Return why the step did not succeed. Robots are named only if they give different reasons."""
    robots = {result.reason: robot for robot, result in results.items() if result.outcome != "done" and result.reason}
    if len(robots) > 1:
        return " / ".join(f"{robot}: {reason}" for reason, robot in robots.items())
    return next(iter(robots), None)
