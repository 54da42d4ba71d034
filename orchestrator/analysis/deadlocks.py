"""Reads a marking in which jobs are stuck: who has what, who waits for what, and whether the scheduler avoids it."""

from collections.abc import Iterable
from typing import NamedTuple

from orchestrator.model.avoidance import can_all_finish
from orchestrator.model.job_net import JobNet, control_place
from orchestrator.model.keys import WHOLE_JOB, CellMarking, CellTransition, Reservation, StepNumber
from orchestrator.model.names import step_text, user_name
from orchestrator.model.plan import Plan


class Deadlock(NamedTuple):
    """A deadlock in the user's own names."""

    first_step: StepNumber  # The first step that is stuck.
    explanation: str


def scheduler_avoids(jobs: list[JobNet], marking: CellMarking) -> bool:
    """Whether the scheduler would have refused one of the reservations in this marking, in which no step runs."""
    reservations = {}
    for job in jobs:
        if resources := [place.resource for place in _reservations(job, marking) if place.status == "has"]:
            reservations[job.job] = resources
    may_need = {job.job: job.plan.resources for job in jobs}
    return not can_all_finish(reservations, may_need.__getitem__)


def explain(jobs: list[JobNet], marking: CellMarking) -> Deadlock:
    """Say, for each step that is stuck, what it has reserved and what it waits for."""
    clauses: dict[tuple[str, StepNumber], str] = {}
    for job in jobs:
        for transition in job.scheduled:
            step = (job.job, job.nodes[transition.name].number)
            if control_place(transition) in marking and step not in clauses:
                clauses[step] = _describe_wait(job, transition, marking)
    first_step = next((number for _, number in clauses), WHOLE_JOB.child(1))
    return Deadlock(first_step, "; ".join(clauses.values()))


def _describe_wait(job: JobNet, transition: CellTransition, marking: CellMarking) -> str:
    node = job.nodes[transition.name]
    subject = f"step {step_text(node.number)} of {job.plan.name}"
    if skill := next((inner for inner in node.walk() if inner.options), None):
        subject = f"{' and '.join(skill.options[0].robots)}, at {subject},"
    reserved = [place for place in _reservations(job, marking) if _is_on_way_to(place, node.number, job.plan)]
    wanted = _listed(map(user_name, transition.lacking(marking)))
    if reserved:
        return f"{subject} holds {_listed(map(user_name, reserved))} and waits for {wanted}"
    return f"{subject} waits for {wanted}"


def _reservations(job: JobNet, marking: CellMarking) -> list[Reservation]:
    return [place for place in marking if isinstance(place, Reservation) and place.site.job == job.job]


def _is_on_way_to(reservation: Reservation, number: StepNumber, plan: Plan) -> bool:
    """Whether a reservation was made on the way to this step, and not in a branch beside it."""
    site = reservation.site
    if site.recovery_of:
        return False
    if site.robots:  # It is made for the step's recovery.
        return number.is_within(site.step)
    is_branch = any(node.number == site.step.parent and node.kind == "parallel" for node in plan.walk())
    return number.is_within(site.step if is_branch else site.step.parent)


def _listed(names: Iterable[str]) -> str:
    """Return "A, B and C", with each name once."""
    distinct = list(dict.fromkeys(names))
    if len(distinct) < 2:
        return "".join(distinct)
    return f"{', '.join(distinct[:-1])} and {distinct[-1]}"
