"""Compiles a cell, and each job's plan, to the Petri net that the orchestrator runs. See docs/scheduling.md."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from orchestrator.model.plan import OPEN_SPACE, Node, Option, Plan, is_shared_within_job
from orchestrator.nets.net import Marking, Transition
from tasks.core.errors import FAILURES, FailureKind
from tasks.world.cell import Cell

# For each resource that the job holds at some point of its net, the place where its token then is.
Scope: TypeAlias = Mapping[str, tuple[str, ...]]


def robot_place(robot: str, state: str) -> str:
    return f"robot.{robot}.{state}"


def initial_marking(cell: Cell) -> Marking:
    robots = [place for robot in cell.robots for place in (f"robot.{robot}", robot_place(robot, "ASMFREE"))]
    fixtures = [f"fixture.{name}" for name in cell.fixtures if name not in cell.feeders]
    things = [*(f"zone.{zone}" for zone in cell.zones), *fixtures, *(f"part.{part}" for part in cell.part_names)]
    feeders = {f"feeder.{name}": len(each.conveyor.pick) if each.conveyor else 1 for name, each in cell.feeders.items()}
    return dict.fromkeys([*robots, *things, OPEN_SPACE], 1) | feeders


def resets(robot: str) -> list[Transition]:
    """What a person fires to put a failed robot back to work."""
    waiting = robot_place(robot, "waiting")
    free = robot_place(robot, "ASMFREE")
    return [Transition.of(f"{robot}.reset.{kind}", [robot_place(robot, kind), waiting], [free]) for kind in FAILURES]


def release(robot: str, zone: str) -> Transition:
    """A failed robot keeps its step's zones. This gives one back once it has been reset."""
    free = robot_place(robot, "ASMFREE")
    return Transition.of(f"{robot}.release.{zone}", [robot_place(robot, f"keeps.{zone}"), free], [zone, free])


class Attempt(NamedTuple):
    """A step with its robots chosen, and the transitions that end a try at it."""

    name: str  # The place that is marked while it runs.
    node: Node
    option: Option
    endings: dict[str, Transition]  # By outcome.
    doubt: Transition  # Its agent is lost.
    undo_doubt: Transition
    decisions: dict[tuple[FailureKind, str], Transition]  # A person's, by the robots' state and the word.

    @property
    def robots(self) -> tuple[str, ...]:
        return self.option.assignment.step.robots


@dataclass
class JobNet:
    """A job's part of the net. Its places all begin with its id and a colon."""

    job: str
    plan: Plan
    urgent: list[Transition] = field(default_factory=list)  # Fired as soon as they are enabled.
    scheduled: list[Transition] = field(default_factory=list)  # Fired in their turn: they start steps, or take holds.
    attempts: dict[str, Attempt] = field(default_factory=dict)  # By the transition that starts each.
    nodes: dict[str, Node] = field(default_factory=dict)  # By the scheduled transitions of each.
    takes: dict[str, tuple[str, ...]] = field(default_factory=dict)  # By transition: what the job holds from then on.
    gives: dict[str, str] = field(default_factory=dict)
    recoveries: dict[str, str] = field(default_factory=dict)  # By transition: the step that is given up.

    def place(self, name: str) -> str:
        return f"{self.job}:{name}"

    @property
    def admit(self) -> Transition:
        return Transition.of(self.place("admit"), [], [self.place("begin"), self.place("ok")])

    @property
    def cancel(self) -> Transition:
        return Transition.of(self.place("cancel"), [self.place("ok")], [self.place("failed")])

    def finish(self, flag: str) -> Transition:
        return Transition.of(self.place(f"finish.{flag}"), [self.place("end"), self.place(flag)], [])


def control_place(transition: Transition) -> str:
    """Return the place that says how far its job has come. The compiler lists it first."""
    return next(iter(transition.takes))


def compile_job(job_id: str, plan: Plan) -> JobNet:
    net = JobNet(job_id, plan)
    _Compiler(net).sequence(plan.steps, net.place("begin"), net.place("end"), {}, "")
    return net


class _Compiler:
    """Every construct takes one token from its entry place to its exit place, even in a job that has failed."""

    def __init__(self, net: JobNet) -> None:
        self._net = net
        self._place = net.place
        self._ok = net.place("ok")
        self._failed = net.place("failed")
        self._followers: dict[str, list[str]] = {}
        for node in net.plan.walk():
            for number in node.after:
                self._followers.setdefault(number, []).append(node.number)

    def _transition(self, name: str, takes: Iterable[str] | Marking, gives: Iterable[str] | Marking) -> Transition:
        return Transition.of(self._place(name), takes, gives)

    def _urgent(self, name: str, takes: Iterable[str] | Marking, gives: Iterable[str] | Marking) -> Transition:
        self._net.urgent.append(self._transition(name, takes, gives))
        return self._net.urgent[-1]

    def _scheduled(self, name: str, takes: list[str], gives: list[str]) -> Transition:
        self._net.scheduled.append(self._transition(name, [*takes, self._ok], [*gives, self._ok]))
        return self._net.scheduled[-1]

    def _if_failed(self, name: str, takes: list[str], gives: list[str]) -> None:
        self._urgent(name, [*takes, self._failed], [*gives, self._failed])

    def sequence(self, nodes: tuple[Node, ...], entry: str, leave: str, scope: Scope, prefix: str) -> None:
        """`prefix` tells apart the copies of a recovery, of which each option has one."""
        places = [entry, *(self._place(f"{prefix}{node.number}.ready") for node in nodes[1:]), leave]
        for node, (before, after) in zip(nodes, itertools.pairwise(places), strict=True):
            name = prefix + node.number
            if node.after:
                over = [self._place(f"{prefix}{number}.before.{node.number}") for number in node.after]
                self._urgent(f"{name}.after", [before, *over], [before := self._place(f"{name}.may_go")])
            if waiting := self._followers.get(node.number):
                told = [after, *(self._place(f"{name}.before.{number}") for number in waiting)]
                self._urgent(f"{name}.tell", [after := self._place(f"{name}.to_tell")], told)
            # One firing takes all, so a step never holds some of what it needs while it waits for the rest.
            wanted = (*node.take, *(each for each in node.hold if each not in node.take))
            first = len(self._net.scheduled)
            before, scope = self._take(name, wanted, before, scope)
            after, outer = self._give(name, (*wanted[len(node.take) :], *node.give), after, scope)
            self._node(node, prefix, before, after, scope)
            for transition in self._net.scheduled[first:]:
                self._net.nodes.setdefault(transition.name, node)
            scope = outer

    def _take(self, name: str, resources: tuple[str, ...], entry: str, scope: Scope) -> tuple[str, Scope]:
        """Move tokens to places of the job's own. Return the place after that, and the scope there."""
        if not resources:
            return entry, scope
        leave = self._place(f"{name}.holding")
        own = [self._place(f"{name}.has.{each}") for each in resources]
        take = self._scheduled(f"{name}.take", [entry, *_sources(resources, scope)], [leave, *own])
        self._net.takes[take.name] = tuple(each for each in resources if not scope.get(each))
        self._if_failed(f"{name}.take_nothing", [entry], [leave, *(f"{place}.never" for place in own)])
        return leave, _inside(scope, resources, own)

    def _give(self, name: str, resources: tuple[str, ...], leave: str, scope: Scope) -> tuple[str, Scope]:
        """Give tokens back, one after another. Return the place before that, and the scope after it."""
        places = [*(self._place(f"{name}.giving.{index}") for index in range(len(resources))), leave]
        for index, (resource, (before, after)) in enumerate(zip(resources, itertools.pairwise(places), strict=True)):
            *outer, own = scope[resource]
            label = f"{name}.give.{index}.{resource}"
            given = [self._urgent(label, [before, own], [after, outer[-1] if outer else resource])]
            self._urgent(f"{label}.never", [before, f"{own}.never"], [after])
            if resource.startswith("zone."):  # A robot that failed in it has it now.
                kept = [f"{place}.kept" for place in outer[-1:]]
                given.append(self._urgent(f"{label}.kept", [before, f"{own}.kept"], [after, *kept]))
            self._net.gives |= {each.name: resource for each in given if not outer}
            scope = {**scope, resource: tuple(outer)}
        return places[0], scope

    def _node(self, node: Node, prefix: str, entry: str, leave: str, scope: Scope) -> None:
        name = prefix + node.number
        match node.kind:
            case "sequence":
                self.sequence(node.children, entry, leave, scope, prefix)
            case "parallel":
                starts, ends = (
                    [self._place(f"{prefix}{child.number}.{word}") for child in node.children]
                    for word in ("ready", "over")
                )
                self._urgent(f"{name}.fork", [entry], starts)
                for child, start, end in zip(node.children, starts, ends, strict=True):
                    self.sequence((child,), start, end, scope, prefix)
                self._urgent(f"{name}.join", ends, [leave])
            case "repeat":
                loop, body, left, used = (self._place(f"{name}.{word}") for word in ("loop", "body", "left", "used"))
                self._urgent(f"{name}.enter", [entry], {loop: 1, left: node.times})
                self._urgent(f"{name}.again", [loop, left, self._ok], [body, used, self._ok])
                self.sequence(node.children, body, loop, scope, prefix)
                self._urgent(f"{name}.leave", {loop: 1, used: node.times}, [leave])
                self._if_failed(f"{name}.break", [loop], [leave])
            case "wait" | "signal":
                signal = [f"signal.{node.signal}"]
                waits = node.kind == "wait"
                self._scheduled(f"{name}.{node.kind}", [entry, *signal * waits], [leave, *signal * (not waits)])
                self._if_failed(f"{name}.skip", [entry], [leave])
            case "skill":
                self._skill(node, prefix, entry, leave, scope)

    def _skill(self, node: Node, prefix: str, entry: str, leave: str, scope: Scope) -> None:
        name = prefix + node.number
        ready = entry
        closing = leave
        abort = self._place(f"{name}.abort")
        # Tries are counted with tokens, which are laid out on the way in and cleared on the way out.
        if counters := {word: n for word, n in (("retries", node.retries), ("reschedules", node.reschedules)) if n}:
            ready = self._place(f"{name}.due")
            closing = self._place(f"{name}.closing")
            left, used = (
                {word: self._place(f"{name}.{word}.{each}") for word in counters} for each in ("left", "used")
            )
            self._urgent(f"{name}.enter", [entry], {ready: 1, **{left[word]: n for word, n in counters.items()}})
            for spent in itertools.product(*(range(n + 1) for n in counters.values())):
                tokens = Counter({closing: 1})
                for (word, n), count in zip(counters.items(), spent, strict=True):
                    tokens += Counter({used[word]: count, left[word]: n - count})
                self._urgent(f"{name}.leave.{'.'.join(map(str, spent))}", dict(tokens), [leave])
        self._if_failed(f"{name}.skip", [ready], [closing])
        self._urgent(f"{name}.fail_job", [abort, self._ok], [closing, self._failed])
        self._if_failed(f"{name}.fail_too", [abort], [closing])
        for option in node.options:
            self._option(node, option, name, (ready, closing, abort), scope)

    def _option(self, node: Node, option: Option, step: str, places: tuple[str, str, str], scope: Scope) -> None:
        ready, closing, abort = places
        who = option.assignment.step.robots
        name = f"{step}.{'+'.join(who)}"
        running = self._place(f"{name}.running")
        again = self._place(f"{name}.again")

        def robots(state: str) -> list[str]:
            return [robot_place(robot, state) for robot in who]

        needs = tuple(each for each in option.uses if not (is_shared_within_job(each) and scope.get(each)))
        held = _sources(needs, scope)
        busy = [running, *robots("ASMBUSY")]
        free = robots("ASMFREE")
        # What a step that fails for good leaves. Its robot keeps the zones that it may be standing in.
        left_behind = [abort, *robots("waiting")]
        for resource, source in zip(needs, held, strict=True):
            kept = [robot_place(who[0], f"keeps.{resource}"), *[f"{source}.kept"] * (source != resource)]
            left_behind += kept if resource.startswith("zone.") else [source]

        starts = [self._scheduled(f"{name}.start", [ready, *free, *held], busy)]
        starts.append(self._scheduled(f"{name}.start_again", [again, *free], busy))
        self._if_failed(f"{name}.skip_again", [again], [closing, *held])
        endings = {
            "done": self._transition(f"{name}.done", busy, [closing, *free, *held]),
            "CANCELLED": self._transition(f"{name}.cancelled", busy, [abort, *free, *held]),
        }
        recovering = self._recovery(option, name, needs, closing, scope)
        decisions = {}
        for kind in FAILURES:
            failed = [self._place(f"{name}.{kind}"), *robots(kind)]
            undecided = self._place(f"{name}.{kind}.undecided")
            endings[kind] = self._transition(f"{name}.{kind.lower()}", busy, failed)
            self._if_failed(f"{name}.{kind}.give_up_too", failed, [*robots(kind), *left_behind])
            word, tries = {"OBJFAIL": ("reschedules", node.reschedules), "MATFAIL": ("retries", node.retries)}.get(
                kind, ("", 0)
            )
            left = self._place(f"{step}.{word}.left")
            used = self._place(f"{step}.{word}.used")
            if tries and kind == "OBJFAIL" and option.assignment.rolls_back:
                gives = [ready, *free, *held, used, self._ok]
                self._urgent(f"{name}.reschedule", [*failed, left, self._ok], gives)
            elif tries:
                starts.append(self._scheduled(f"{name}.retry.{kind}", [*failed, left], [*busy, used]))
            spent = [*[used] * tries, self._ok]
            if node.asks_person:
                self._urgent(f"{name}.{kind}.ask", [*failed, *spent], [undecided, *robots(kind), *spent])
            elif recovering and kind != "FAULT":
                recover = self._urgent(f"{name}.{kind}.recover", [*failed, *spent], [*recovering, *free, *spent])
                self._net.recoveries[recover.name] = node.number
            else:
                self._urgent(f"{name}.{kind}.give_up", [*failed, *spent], [*robots(kind), *left_behind, *spent])
            if node.asks_person or kind == "FAULT":
                self._if_failed(f"{name}.{kind}.undecided.give_up", [undecided], left_behind)
                for word, gives in {"done": [closing, *held], "retry": [again], "abandon": [abort, *held]}.items():
                    takes = [undecided, *robots(kind)]
                    decisions[kind, word] = self._transition(f"{name}.{kind}.{word}", takes, [*gives, *free])
        doubted = [self._place(f"{name}.FAULT.undecided"), *robots("FAULT")]
        doubt = self._transition(f"{name}.doubt", busy, doubted)
        undo = self._transition(f"{name}.heard", doubted, busy)
        attempt = Attempt(running, node, option, endings, doubt, undo, decisions)
        self._net.attempts |= {start.name: attempt for start in starts}

    def _recovery(self, option: Option, name: str, needs: tuple[str, ...], leave: str, scope: Scope) -> list[str]:
        """Return the tokens that set a recovery going. It has all that its step had."""
        if not option.recovery:
            return []
        entry = self._place(f"{name}.recovering")
        own = [self._place(f"{name}.has.{each}") for each in needs]
        inside = _inside(scope, needs, own)
        before = set(self._net.gives)
        self.sequence(option.recovery, entry, self._give(name, needs, leave, inside)[0], inside, f"{name}/")
        for transition in set(self._net.gives) - before:  # A step took these, so they were never among the holds.
            del self._net.gives[transition]
        return [entry, *own]


def _sources(resources: Iterable[str], scope: Scope) -> list[str]:
    return [(scope.get(resource) or (resource,))[-1] for resource in resources]


def _inside(scope: Scope, resources: tuple[str, ...], own: list[str]) -> Scope:
    return {**scope, **{each: (*scope.get(each, ()), place) for each, place in zip(resources, own, strict=True)}}
