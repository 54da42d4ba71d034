"""Explores the net of a cell and some jobs, and tells what it finds in the user's own names."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from orchestrator.model import compiler
from orchestrator.model.compiler import JobNet, control_place
from orchestrator.model.plan import Node, Plan
from orchestrator.nets.invariants import place_invariants
from orchestrator.nets.net import Marking, Net, Transition
from orchestrator.nets.state_space import StateSpace, explore
from orchestrator.scheduling.policy import safe
from orchestrator.scheduling.reports import resource_name
from tasks.core.errors import FAILURES
from tasks.world.cell import Cell

DEFAULT_LIMIT = 300_000
_ALONE_LIMIT = 100_000
_EXAMINED_DEADLOCKS = 200


class Whole(NamedTuple):
    net: Net
    jobs: list[JobNet]
    urgent: list[str]


class Proof(NamedTuple):
    """None means "not proved"."""

    states: int
    complete: bool
    deadlock: bool | None
    story: str | None
    avoided: bool  # Whether the scheduler keeps out of the deadlocks that were found.
    live: bool | None  # Whether every job can end, whatever has happened so far.
    bound: int | None  # The most tokens in any place.
    dead_steps: list[str]
    dead_transitions: list[str] | None
    conserved: list[str] | None  # The resources that a place invariant keeps from being lost or held twice.
    invariants: int | None


def whole_net(cell: Cell, plans: Sequence[Plan], failures: bool = True) -> Whole:
    """Return the net of these jobs, submitted in this order, with all that agents and people can do but cancel.

    A signal that none of the jobs sends may come from outside at any time.
    """
    jobs = [compiler.compile_job(f"{plan.name}-{number}", plan) for number, plan in enumerate(plans, 1)]
    sent = {f"signal.{node.signal}" for plan in plans for node in plan.walk() if node.kind == "signal"}
    urgent: list[Transition] = []
    rest: list[Transition] = []
    for job in jobs:
        before = [f"{each.job}:before.{job.job}" for each in jobs[: jobs.index(job)] if _ordered(each.plan, job.plan)]
        later = [
            job.place(f"before.{each.job}") for each in jobs[jobs.index(job) + 1 :] if _ordered(job.plan, each.plan)
        ]
        urgent += [job.admit._replace(takes=dict.fromkeys([job.place("queued"), *before], 1)), *job.urgent]
        over = dict.fromkeys([job.place("over"), *later], 1)
        urgent += [job.finish(flag)._replace(gives=over) for flag in ("ok", "failed")]
        for each in job.scheduled:
            takes = {place: n for place, n in each.takes.items() if not place.startswith("signal.") or place in sent}
            rest.append(each._replace(takes=takes))
        for attempt in {attempt.name: attempt for attempt in job.attempts.values()}.values():
            rest.append(attempt.endings["done"])
            if failures:
                rest += [*(attempt.endings[kind] for kind in FAILURES), attempt.doubt, attempt.undo_doubt]
                rest += attempt.decisions.values()
    needed = frozenset[str]().union(*(plan.resources for plan in plans))
    robots = [robot for robot in cell.robots if f"robot.{robot}" in needed]
    kept = {place for each in urgent for place in each.gives if ".keeps." in place}
    for robot in robots:
        zones = [place.partition(".keeps.")[2] for place in sorted(kept) if place.startswith(f"robot.{robot}.")]
        urgent += [*compiler.resets(robot), *(compiler.release(robot, zone) for zone in zones)]
    touched = {place for each in (*urgent, *rest) for place in each.takes}
    marking = {place: n for place, n in compiler.initial_marking(cell).items() if place in touched or not plans}
    marking |= {job.place("queued"): 1 for job in jobs}
    return Whole(Net.of(cell.name, [*urgent, *rest], marking), jobs, [each.name for each in urgent])


def _ordered(earlier: Plan, later: Plan) -> bool:
    first = earlier.footprint
    second = later.footprint
    return bool({*first.alters} & {*second.needs} or {*first.needs} & {*second.alters})


def prove(cell: Cell, plans: Sequence[Plan], limit: int, progress: Callable[[int], None] | None = None) -> Proof:
    whole = whole_net(cell, plans)
    space = explore(whole.net, limit, whole.urgent, progress)
    over, stuck = _ends(whole, space)
    if not stuck and not space.complete:  # A deadlock seldom needs a failure, and without them the net is far smaller.
        faultless = whole_net(cell, plans, failures=False)
        stuck = _ends(faultless, explore(faultless.net, limit, faultless.urgent))[1]
    unavoidable = [marking for marking in stuck if _is_safe(whole.jobs, marking)]
    dead = space.dead_transitions if space.complete else None
    invariants = place_invariants(whole.net)
    resources = [place for place in whole.net.initial if ":" not in place and place.count(".") == 1]
    return Proof(
        states=space.states,
        complete=space.complete,
        deadlock=bool(stuck) if stuck or space.complete else None,
        story=_story(whole.jobs, (unavoidable or stuck)[0])[1] if stuck else None,
        avoided=not unavoidable,
        live=False if stuck else bool(space.can_reach(over).all()) if space.complete else None,
        bound=max(space.bounds.values(), default=0) if space.complete else None,
        dead_steps=[step for job in whole.jobs for step in _dead_steps(job, set(dead or ()))],
        dead_transitions=dead,
        conserved=None if invariants is None else [each for each in resources if any(each in i for i in invariants)],
        invariants=None if invariants is None else len(invariants),
    )


def deadlock_alone(cell: Cell, plan: Plan) -> tuple[str, str] | None:
    """If a job's own branches can deadlock, return a step at which they would, and the story.

    No scheduler could help that. It takes a branch that waits while it holds something, and failures only let go.
    """
    branches = [child for node in plan.walk() if node.kind == "parallel" for child in node.children]
    if not any(each.take or each.hold for branch in branches for each in branch.walk()):
        return None
    whole = whole_net(cell, [Plan(name=plan.name, steps=_shortened(plan.steps))], failures=False)
    space = explore(whole.net, _ALONE_LIMIT, whole.urgent)
    if stuck := _ends(whole, space)[1]:
        number, story = _story(whole.jobs, stuck[0])
        return number, f"this job can deadlock by itself: {story}; hold things in one order, or use 'after'"
    if not space.complete:
        return plan.steps[0].number, (
            f"its parallel branches hold things between steps, and past {_ALONE_LIMIT:,} states it is not proved "
            "that they cannot deadlock; make the branches separate jobs"
        )
    return None


def _shortened(nodes: tuple[Node, ...]) -> tuple[Node, ...]:
    """Every round of a loop takes the same things, so two stand for all. A signal may always come from outside."""
    return tuple(
        node.model_copy(
            update={"times": min(node.times, 2), "children": _shortened(node.children)}
            | ({"kind": "wait"} if node.kind == "signal" else {})
        )
        for node in nodes
    )


def _ends(whole: Whole, space: StateSpace) -> tuple[np.ndarray, list[Marking]]:
    """Return the states in which every job is over, and the nearest dead ones in which they are not."""
    over = np.ones(space.states, dtype=bool)
    for job in whole.jobs:
        over &= space.marked(job.place("over"))
    dead = space.dead_states()
    return over, [space.marking(int(state)) for state in dead[~over[dead]][:_EXAMINED_DEADLOCKS]]


def _holds(job: JobNet, marking: Marking) -> list[str]:
    """With no step running, all that a job holds lies in its own places."""
    own = (place for place in marking if place.startswith(job.place("")) and not place.endswith((".never", ".kept")))
    return [place.rpartition(".has.")[2] for place in own if ".has." in place]


def _is_safe(jobs: list[JobNet], marking: Marking) -> bool:
    holds = {job.job: held for job in jobs if (held := _holds(job, marking))}
    return safe(holds, {job.job: job.plan.resources for job in jobs}.__getitem__)


def _story(jobs: list[JobNet], marking: Marking) -> tuple[str, str]:
    """Return the first step that is stuck, and who holds what and waits for what."""
    told: dict[tuple[str, str], str] = {}
    for job in jobs:
        for way in (each for each in job.scheduled if control_place(each) in marking):
            node = job.nodes[way.name]
            robots = next((each.options[0].assignment.step.robots for each in node.walk() if each.options), ())
            where = f"step {node.number} of {job.plan.name}"
            # In a job with branches, this step's holds are those taken on the way to it.
            mine = [
                resource_name(place)
                for place in marking
                if place.startswith(job.place("")) and ".has." in place and _leads_to(job, place, node.number)
            ]
            wanted = [
                f"the signal {resource_name(place)}" if place.startswith("signal.") else resource_name(place)
                for place in way.lacking(marking)
            ]
            holding = f" holds {_listed(mine)} and" if mine else ""
            who = f"{' and '.join(robots)}, at {where}," if robots else where
            told.setdefault((job.job, node.number), f"{who}{holding} waits for {_listed(wanted)}")
    return next(iter(told), ("", "1"))[1], "; ".join(told.values())


def _leads_to(job: JobNet, place: str, number: str) -> bool:
    taken_at = place.removeprefix(job.place("")).partition(".has.")[0]
    parent = taken_at.rpartition(".")[0]
    in_parallel = any(node.number == parent and node.kind == "parallel" for node in job.plan.walk())
    return f"{number}.".startswith(f"{taken_at if in_parallel else parent}.".lstrip("."))


def _listed(names: list[str]) -> str:
    names = list(dict.fromkeys(names))
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _dead_steps(job: JobNet, dead: set[str]) -> list[str]:
    by_step = itertools.groupby(
        sorted(job.attempts.items(), key=lambda item: item[1].node.number), lambda i: i[1].node.number
    )
    return [
        f"step {number} of {job.plan.name}" for number, starts in by_step if all(name in dead for name, _ in starts)
    ]
