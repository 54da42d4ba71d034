"""The net of a cell and some jobs, with all that can happen to it from outside. It is what is proved and exported.

Its transitions are those that the scheduler fires, built by the same code. What the scheduler learns from outside is
added to them: the order that the queue keeps, and signals that no job sends.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.model import cell_net
from orchestrator.model.compiler import compile_job
from orchestrator.model.job_net import NONE_DISPLACED, DisplacedArms, JobNet
from orchestrator.model.keys import (
    CellMarking,
    CellTransition,
    JobOrder,
    KeptZone,
    Place,
    Resource,
    RobotPlace,
    is_signal,
)
from orchestrator.model.names import job_id
from orchestrator.model.plan import Plan
from orchestrator.nets.net import Net
from tasks.core.errors import FAILURES
from tasks.world.cell import Cell


class WholeNet(NamedTuple):
    """A net, the jobs that it was made from, and the names of the transitions that fire as soon as they can."""

    net: Net[Place]
    jobs: list[JobNet]
    urgent: list[str]


def whole_net(
    cell: Cell, plans: Sequence[Plan], failures: bool = True, displaced: DisplacedArms = NONE_DISPLACED
) -> WholeNet:
    """Return the net of these jobs, submitted in this order, with all that agents and people can do but cancel.

    A signal that none of the jobs sends may come from outside at any time. An operator resets a failed robot at once.
    Each step of a `displaced` arm also takes the zones that the arm must leave, as it does at run time.
    """
    jobs = [compile_job(job_id(plan.name, number), plan) for number, plan in enumerate(plans, 1)]
    orders = [
        JobOrder(earlier.job, later.job)
        for earlier, later in itertools.combinations(jobs, 2)
        if earlier.plan.footprint.conflicts_with(later.plan.footprint)
    ]
    sent = {Resource(node.signal, "signal") for plan in plans for node in plan.walk() if node.kind == "signal"}
    urgent: list[CellTransition] = []
    others: list[CellTransition] = []
    for job in jobs:
        job.scheduled = _with_exit_zones(job, displaced)
        urgent += [_admit_from_queue(job, orders), *job.urgent, *_finishes(job, orders)]
        others += [_without_outside_signals(transition, sent) for transition in job.scheduled]
        others += _events(job, failures)
    urgent += _robot_recoveries(cell, plans, [*urgent, *others])

    transitions = [*urgent, *others]
    marking = cell_net.initial_marking(cell)
    if plans:
        taken = {place for transition in transitions for place in transition.takes}
        marking = {place: count for place, count in marking.items() if place in taken}
    marking |= {job.place("queued"): 1 for job in jobs}
    return WholeNet(Net.of(cell.name, transitions, marking), jobs, [transition.name for transition in urgent])


def _admit_from_queue(job: JobNet, orders: list[JobOrder]) -> CellTransition:
    """A job enters once, when the earlier jobs that it conflicts with are over."""
    takes: CellMarking = {job.place("queued"): 1}
    takes |= {order: 1 for order in orders if order.later_job == job.job}
    return job.admit._replace(takes=takes)


def _finishes(job: JobNet, orders: list[JobOrder]) -> list[CellTransition]:
    """What a job's end would clear stays in the marking. No transition can take it then, so no verdict changes."""
    gives: CellMarking = {job.place("over"): 1}
    gives |= {order: 1 for order in orders if order.job == job.job}
    return [job.finish(succeeded)._replace(gives=gives) for succeeded in (True, False)]


def _with_exit_zones(job: JobNet, displaced: DisplacedArms) -> list[CellTransition]:
    """Return a job's scheduled transitions, as the scheduler would offer them while these arms are displaced."""
    transitions = []
    for transition in job.scheduled:
        attempt = job.attempts.get(transition.name)
        # A retry starts from a failed robot, which still keeps its exit zones from the attempt before.
        if displaced and attempt and RobotPlace(attempt.robots[0], "ASMFREE") in transition.takes:
            transition = attempt.start_with_exit_zones(transition, displaced, attempt.reserved, marking={})
        transitions.append(transition)
    return transitions


def _without_outside_signals(transition: CellTransition, sent: set[Resource]) -> CellTransition:
    takes = {place: count for place, count in transition.takes.items() if not is_signal(place) or place in sent}
    return transition._replace(takes=takes)


def _events(job: JobNet, failures: bool) -> list[CellTransition]:
    """Return the transitions that agents and people cause."""
    events = []
    for attempt in job.distinct_attempts:
        events.append(attempt.endings["done"])
        if failures:
            events += [attempt.endings[kind] for kind in FAILURES]
            events += [attempt.agent_lost, attempt.agent_back, *attempt.decisions.values()]
    return events


def _robot_recoveries(cell: Cell, plans: Sequence[Plan], transitions: list[CellTransition]) -> list[CellTransition]:
    """Return the transitions that reset the jobs' robots, and that give back each zone which one can come to keep."""
    kept_zones = {place for transition in transitions for place in transition.gives if isinstance(place, KeptZone)}
    recoveries = []
    for robot in cell.robots:
        if any(Resource(robot, "robot") in plan.resources for plan in plans):
            recoveries += cell_net.resets(robot)
            recoveries += [cell_net.release_zone(kept) for kept in sorted(kept_zones) if kept.robot == robot]
    return recoveries
