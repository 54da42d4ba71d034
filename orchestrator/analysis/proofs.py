"""Explores the net of a cell and some jobs, to prove that they cannot deadlock and that every step can run."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from orchestrator.analysis.deadlocks import explain, scheduler_avoids
from orchestrator.analysis.whole_net import WholeNet, whole_net
from orchestrator.model.job_net import NONE_DISPLACED, DisplacedArms, JobNet
from orchestrator.model.keys import CellMarking, Place, Resource, StepNumber
from orchestrator.model.names import resource_text, step_text
from orchestrator.model.plan import Node, Plan
from orchestrator.nets.invariants import place_invariants
from orchestrator.nets.net import Net
from orchestrator.nets.state_space import Flags, StateSpace, explore
from tasks.world.cell import Cell

DEFAULT_LIMIT = 300_000
_ALONE_LIMIT = 100_000  # For the search that every job goes through when it is checked.
_EXAMINED_DEADLOCKS = 200


class Proof(NamedTuple):
    """What exploring a net has shown. None means "not proved". The fields are the keys of `net` in `check --json`."""

    states: int
    complete: bool  # Every reachable state was seen.
    deadlock: bool | None
    story: str | None  # The explanation of one deadlock.
    avoided: bool  # Whether the scheduler keeps out of the deadlocks that were found.
    live: bool | None  # Whether every job can end, whatever has happened so far.
    bound: int | None  # The most tokens in any place.
    dead_steps: list[str]  # Those that can never start.
    dead_transitions: list[str] | None
    conserved: list[str] | None  # The resources that a place invariant keeps from being lost or taken twice.
    invariants: int | None  # How many place invariants there are.


def prove(
    cell: Cell,
    plans: Sequence[Plan],
    limit: int,
    progress: Callable[[int], None] | None = None,
    displaced: DisplacedArms = NONE_DISPLACED,
) -> Proof:
    """Explore up to `limit` states of the jobs' net. `progress` is told now and then how many have been found."""
    whole = whole_net(cell, plans, displaced=displaced)
    space = explore(whole.net, limit, whole.urgent, progress)
    stuck = _stuck_markings(whole, space)
    if not stuck and not space.complete:
        # A deadlock seldom needs a failure, and without failures the net is far smaller.
        faultless = whole_net(cell, plans, failures=False, displaced=displaced)
        stuck = _stuck_markings(faultless, explore(faultless.net, limit, faultless.urgent))
    unavoidable = [marking for marking in stuck if not scheduler_avoids(whole.jobs, marking)]

    deadlock = None
    live = None
    explanation = None
    if stuck:
        deadlock = True
        live = False
        explanation = explain(whole.jobs, (unavoidable or stuck)[0]).explanation
    elif space.complete:
        deadlock = False
        live = bool(space.can_reach(_all_jobs_over(whole, space)).all())
    dead_transitions = space.dead_transitions if space.complete else None
    invariants = place_invariants(whole.net)
    return Proof(
        states=space.states,
        complete=space.complete,
        deadlock=deadlock,
        story=explanation,
        avoided=not unavoidable,
        live=live,
        bound=max(space.bounds.values(), default=0) if space.complete else None,
        dead_steps=[step for job in whole.jobs for step in _dead_steps(job, set(dead_transitions or ()))],
        dead_transitions=dead_transitions,
        conserved=None if invariants is None else _conserved(whole.net, invariants),
        invariants=None if invariants is None else len(invariants),
    )


def deadlock_alone(cell: Cell, plan: Plan) -> tuple[StepNumber, str] | None:
    """If a job's own branches may deadlock, return a step at which they would, and a message for the user.

    No scheduler could prevent that. It needs a branch that waits while it has a reservation. Failures only release
    reservations, so they are left out of the search.
    """
    branches = [child for node in plan.walk() if node.kind == "parallel" for child in node.children]
    if not any(node.acquire or node.reserve for branch in branches for node in branch.walk()):
        return None
    whole = whole_net(cell, [Plan(name=plan.name, steps=_shortened(plan.steps))], failures=False)
    space = explore(whole.net, _ALONE_LIMIT, whole.urgent)
    if stuck := _stuck_markings(whole, space):
        number, explanation = explain(whole.jobs, stuck[0])
        return number, f"this job can deadlock by itself: {explanation}; hold things in one order, or use 'after'"
    if not space.complete:
        return plan.steps[0].number, (
            f"its parallel branches hold things between steps, and past {_ALONE_LIMIT:,} states it is not proved "
            "that they cannot deadlock; make the branches separate jobs"
        )
    return None


def _shortened(nodes: tuple[Node, ...]) -> tuple[Node, ...]:
    """Return steps that can deadlock just when these can, but that have fewer states.

    Every round of a loop takes the same things, so two rounds stand for all. A signal may always come from outside,
    and the net assumes that of signals which no step sends. So each step that sends one becomes a wait.
    """
    shortened = []
    for node in nodes:
        kind = "wait" if node.kind == "signal" else node.kind
        update = {"kind": kind, "times": min(node.times, 2), "children": _shortened(node.children)}
        shortened.append(node.model_copy(update=update))
    return tuple(shortened)


def _all_jobs_over(whole: WholeNet, space: StateSpace[Place]) -> Flags:
    """Return, for each state, whether every job is over in it."""
    over = np.ones(space.states, dtype=bool)
    for job in whole.jobs:
        over &= space.marked(job.place("over"))
    return over


def _stuck_markings(whole: WholeNet, space: StateSpace[Place]) -> list[CellMarking]:
    """Return the nearest markings in which nothing can fire although a job is not over."""
    dead_states = space.dead_states()
    stuck_states = dead_states[~_all_jobs_over(whole, space)[dead_states]]
    return [space.marking(int(state)) for state in stuck_states[:_EXAMINED_DEADLOCKS]]


def _dead_steps(job: JobNet, dead_transitions: set[str]) -> list[str]:
    """Name the steps that no transition can ever start."""
    starts: dict[str, set[str]] = defaultdict(set)
    for start, attempt in job.attempts.items():
        starts[step_text(attempt.node.number)].add(start)
    return [f"step {number} of {job.plan.name}" for number in sorted(starts) if starts[number] <= dead_transitions]


def _conserved(net: Net[Place], invariants: list[dict[Place, int]]) -> list[str]:
    """Name the resources that are in some place invariant."""
    covered = {place for invariant in invariants for place in invariant}
    return [resource_text(place) for place in net.initial if isinstance(place, Resource) and place in covered]
