"""Puts times and chances on a job's net, runs it round and round, and reads off the long-run figures."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from orchestrator.analysis.outcomes import OutcomeModel, OutcomeSample
from orchestrator.analysis.proofs import whole_net
from orchestrator.model import compiler
from orchestrator.model.compiler import Attempt, JobNet
from orchestrator.model.plan import Node, Plan
from orchestrator.nets.net import Net, Transition
from orchestrator.nets.stochastic import steady_state
from orchestrator.nets.timing import Deterministic, Exponential, Immediate, Timing
from tasks.core.errors import FAILURES, Refusal
from tasks.world.cell import Cell

_INSTANT_S = 1e-3
_ROUGH = 0.05  # Of the rate of jobs, the half-width of its interval.


class Prediction(NamedTuple):
    method: Literal["markov", "simulation"]
    jobs_per_hour: float
    parts_per_hour: float
    parts_per_hour_interval: tuple[float, float] | None
    utilisation: dict[str, float]
    bottleneck: str | None
    failures_per_hour: dict[str, float]
    failed_jobs_per_hour: float
    rough: bool  # The simulation saw too few ends of the job.


def predict(cell: Cell, plan: Plan, courses: OutcomeModel, exponential: bool = False, seed: int = 0) -> Prediction:
    """The job starts anew as soon as it ends, with its parts put back, and people answer at once."""
    whole = whole_net(cell, [plan])
    (job,) = whole.jobs
    attempts = {attempt.name: attempt for attempt in job.attempts.values()}
    replaced = {each.name for attempt in attempts.values() for each in _outside_events(attempt)}
    transitions = [each for each in whole.net.transitions if each.name not in replaced]
    timings: dict[str, Timing] = {
        each.name: Immediate(priority=2 if each.name in whole.urgent else 0) for each in transitions
    }
    own = {node.number for step in plan.steps for node in _without_recoveries(step)}
    bases = _Bases(job)
    transitions = [_giving(each, bases.lost_by(each)) for each in transitions]
    ends: list[tuple[str, str]] = []
    for attempt in attempts.values():
        delivers = attempt.node.number in own and attempt.option.assignment.step.traits.delivers_part
        for index, ((outcome, chance, duration_s), tested) in enumerate(bases.courses(attempt, courses)):
            ending = attempt.endings[outcome]
            under_way = f"{attempt.name}.{index}"
            takes = {under_way if place == attempt.name else place: count for place, count in ending.takes.items()}
            made = [*["delivered"] * delivers, *bases.laid_by(attempt)] if outcome == "done" else []
            transitions += [
                Transition.of(f"{under_way}.begins", [attempt.name, *tested], [under_way, *tested]),
                _giving(Transition(f"{under_way}.ends", takes, ending.gives), made),
            ]
            duration_s = max(duration_s, _INSTANT_S)
            timings[f"{under_way}.begins"] = Immediate(chance, priority=1)
            timings[f"{under_way}.ends"] = Exponential(1 / duration_s) if exponential else Deterministic(duration_s)
            ends.append((f"{under_way}.ends", outcome))
        for (_, word), decision in attempt.decisions.items():
            if word == "done":  # A person who is asked finishes the step by hand.
                transitions.append(decision)
                timings[decision.name] = Immediate()
    if not ends:
        raise Refusal(f"job {plan.name} has no step that takes time, so it has no throughput; add one")
    # What a job leaves behind goes with it: signals that it sent and nobody took, and counters of broken loops.
    leftovers = [
        p for p in whole.net.places if p.startswith("signal.") or (p.endswith((".left", ".used")) and ":" in p)
    ]
    transitions = [_without(each, _untaken(whole.net.transitions, leftovers)) for each in transitions]
    for place in leftovers:
        transitions.append(Transition.of(f"clear.{place}", [job.place("over"), place], [job.place("over")]))
        timings[f"clear.{place}"] = Immediate(priority=3)
    transitions.append(Transition.of("again", [job.place("over")], [job.place("queued")]))
    timings["again"] = Immediate(priority=2)
    # Each goes before all else and in a fixed order, so that this bookkeeping adds few states.
    for rank, each in enumerate([Transition.of("deliver", ["delivered"], []), *bases.bookkeeping()]):
        transitions.append(each)
        timings[each.name] = Immediate(priority=4 + rank)

    steady = steady_state(Net.of(plan.name, transitions, whole.net.initial | bases.initial), timings, seed)
    per_hour = {name: rate * 3600 for name, rate in steady.throughput_per_s.items()}
    if not any(per_hour[name] for name, _ in ends):
        raise Refusal(f"job {plan.name} can come to a standstill, so it has no throughput; `check` tells where")
    interval = None
    rough = False
    if steady.interval_per_s:
        low, high = steady.interval_per_s["deliver"]
        interval = (low * 3600, high * 3600) if per_hour["deliver"] else None
        rough = steady.interval_per_s["again"][1] * 3600 > per_hour["again"] * (1 + _ROUGH)
    utilisation = _utilisation(attempts.values(), steady.mean_tokens, compiler.initial_marking(cell))
    return Prediction(
        method=steady.method,
        jobs_per_hour=per_hour["again"],
        parts_per_hour=per_hour["deliver"],
        parts_per_hour_interval=interval,
        utilisation=utilisation,
        bottleneck=max(
            utilisation, key=lambda each: (round(utilisation[each], 3), each.startswith("robot.")), default=None
        ),
        failures_per_hour={kind: sum(per_hour[name] for name, outcome in ends if outcome == kind) for kind in FAILURES},
        failed_jobs_per_hour=per_hour[job.finish("failed").name],
        rough=rough,
    )


class _Bases:
    """The parts that steps build on. Each is `there` until the step that was to put it there is given up."""

    def __init__(self, job: JobNet) -> None:
        self._job = job
        self._names = sorted({name for each in job.attempts.values() for name in self._needed(each)})
        self.initial = {f"{name}.there": 1 for name in self._names}

    @staticmethod
    def _needed(attempt: Attempt) -> list[str]:
        return [f"base.{part}.{at}" for part, at in attempt.option.assignment.expects.items()]

    def _placed(self, attempt: Attempt) -> list[str]:
        names = (f"base.{part}.{now.at}" for part, now in attempt.option.changes.parts.items())
        return [name for name in names if name in self._names]

    def laid_by(self, attempt: Attempt) -> list[str]:
        return [f"{name}.becomes.there" for name in self._placed(attempt)]

    def lost_by(self, transition: Transition) -> list[str]:
        if not (self._names and (number := self._job.recoveries.get(transition.name))):
            return []
        attempt = next(each for each in self._job.attempts.values() if each.node.number == number)
        return [f"{name}.becomes.missing" for name in self._placed(attempt)]

    def courses(self, attempt: Attempt, courses: OutcomeModel) -> list[tuple[OutcomeSample, list[str]]]:
        """Return each course with the places that must be marked for it."""
        needed = self._needed(attempt)
        usual = [(each, [f"{name}.there" for name in needed]) for each in courses(attempt.node, attempt.option)]
        at_once = [(OutcomeSample("OBJFAIL", 1.0, 0.0), [f"{name}.missing"]) for name in needed]
        return [(course, tested) for course, tested in usual + at_once if course.chance > 0]

    def bookkeeping(self) -> list[Transition]:
        states = ("there", "missing")
        over = self._job.place("over")
        changes = [
            Transition.of(f"{name}.{old}.{new}", [f"{name}.{old}", f"{name}.becomes.{new}"], [f"{name}.{new}"])
            for name, old, new in itertools.product(self._names, states, states)
        ]
        anew = [
            Transition.of(f"{name}.anew", [over, f"{name}.missing"], [over, f"{name}.there"]) for name in self._names
        ]
        return changes + anew


def _giving(transition: Transition, places: list[str]) -> Transition:
    return transition._replace(gives={**transition.gives, **dict.fromkeys(places, 1)})


def _outside_events(attempt: Attempt) -> list[Transition]:
    return [*attempt.endings.values(), attempt.doubt, attempt.undo_doubt, *attempt.decisions.values()]


def _untaken(transitions: Sequence[Transition], places: list[str]) -> set[str]:
    return set(places) - {place for each in transitions for place in each.takes}


def _without(transition: Transition, places: set[str]) -> Transition:
    return transition._replace(gives={place: n for place, n in transition.gives.items() if place not in places})


def _without_recoveries(node: Node) -> list[Node]:
    return [node, *(inner for child in node.children for inner in _without_recoveries(child))]


def _utilisation(
    attempts: Iterable[Attempt], mean_tokens: dict[str, float], tokens: dict[str, int]
) -> dict[str, float]:
    """Return the share of the time for which steps are using each robot, zone, feeder and fixture."""
    running: dict[str, float] = defaultdict(float)
    for place, mean in mean_tokens.items():
        running[place.rpartition(".")[0]] += mean
    busy: dict[str, float] = defaultdict(float)
    for attempt in attempts:
        for resource in attempt.option.uses:
            busy[resource] += running[attempt.name] / tokens[resource]
    shown = [
        each for kind in ("robot.", "zone.", "feeder.", "fixture.") for each in sorted(busy) if each.startswith(kind)
    ]
    return {each: min(busy[each], 1.0) for each in shown}
