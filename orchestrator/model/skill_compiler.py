"""Compiles one skill step: its start, each way in which it can end, and what follows each kind of failure."""

import itertools
from collections.abc import Callable
from typing import Literal, TypeAlias

from orchestrator.model.builder import NetBuilder, Scope
from orchestrator.model.job_net import Attempt
from orchestrator.model.keys import (
    CellMarking,
    CellTransition,
    Counted,
    CounterPlace,
    FailedAttempt,
    KeptZone,
    Place,
    Reservation,
    Resource,
    RobotPlace,
    Site,
    StepPlace,
)
from orchestrator.model.names import transition_name
from orchestrator.model.plan import Node, Option
from orchestrator.nets.net import Transition
from tasks.core.errors import FAILURES, FailureKind
from tasks.protocol.messages import Decision, RobotStateName

# Compiles steps from an entry place to an exit place, in a scope, as the recovery of a site.
CompileSequence: TypeAlias = Callable[[tuple[Node, ...], Place, Place, Scope, Site], None]

# The counter that each kind of failure draws on. A FAULT is never tried again.
_COUNTED_BY: dict[FailureKind, Counted] = {"MATFAIL": "retries", "OBJFAIL": "reschedules"}


class SkillCompiler:
    """Compiles what all options of a step share, and then each option."""

    def __init__(
        self, builder: NetBuilder, compile_sequence: CompileSequence, node: Node, site: Site, scope: Scope
    ) -> None:
        self.builder = builder
        self.compile_sequence = compile_sequence
        self.node = node
        self.site = site
        self.scope = scope
        allowed: dict[Counted, int] = {"retries": node.retries, "reschedules": node.reschedules}
        self.further_attempts = {counted: count for counted, count in allowed.items() if count}
        self.abort = StepPlace(site, "abort")

    def compile(self, entry: Place, exit_: Place) -> None:
        builder = self.builder
        ready, closing = self._count_attempts(entry, exit_)
        builder.if_failed(transition_name(self.site, "skip"), [ready], [closing])
        builder.urgent(transition_name(self.site, "fail_job"), [self.abort, builder.ok], [closing, builder.failed])
        builder.if_failed(transition_name(self.site, "fail_too"), [self.abort], [closing])
        for option in self.node.options:
            _OptionCompiler(self, option, ready, closing).compile()

    def _count_attempts(self, entry: Place, exit_: Place) -> tuple[Place, Place]:
        """Lay out a token for each further attempt on the way in, and clear them all on the way out.

        Return the places between which the attempts run.
        """
        if not self.further_attempts:
            return entry, exit_
        ready = StepPlace(self.site, "due")
        closing = StepPlace(self.site, "closing")
        laid_out: CellMarking = {ready: 1}
        for counted, allowed in self.further_attempts.items():
            laid_out[CounterPlace(self.site, counted, "left")] = allowed
        self.builder.urgent(transition_name(self.site, "enter"), [entry], laid_out)

        # An arc has a fixed weight, so each split between used and left needs a transition of its own.
        for used_counts in itertools.product(*(range(allowed + 1) for allowed in self.further_attempts.values())):
            tokens: list[Place] = [closing]
            for (counted, allowed), used in zip(self.further_attempts.items(), used_counts, strict=True):
                tokens += [CounterPlace(self.site, counted, "used")] * used
                tokens += [CounterPlace(self.site, counted, "left")] * (allowed - used)
            self.builder.urgent(transition_name(self.site, "leave", *used_counts), tokens, [exit_])
        return ready, closing


class _OptionCompiler:
    """Compiles the attempts at a step by one choice of robots. They begin at `ready`, and end at `closing`."""

    def __init__(self, skill: SkillCompiler, option: Option, ready: Place, closing: Place) -> None:
        self._skill = skill
        self._builder = skill.builder
        self._option = option
        self._ready = ready
        self._closing = closing
        self._site = skill.site._replace(robots=option.robots)
        self._running = StepPlace(self._site, "running")
        self._again = StepPlace(self._site, "again")
        self._free = self._robots_in("ASMFREE")
        self._busy: list[Place] = [self._running, *self._robots_in("ASMBUSY")]
        # The resources whose tokens an attempt takes, and the places to which it gives them back.
        self._needs = [resource for resource in option.uses if self._needs_token(resource)]
        self._sources = [skill.scope.source(resource) for resource in self._needs]
        self._starts: list[CellTransition] = []
        self._decisions: dict[tuple[FailureKind, Decision], CellTransition] = {}

    def compile(self) -> None:
        builder = self._builder
        self._add_start(self._name("start"), [self._ready, *self._free, *self._sources], self._busy)
        self._add_start(self._name("start_again"), [self._again, *self._free], self._busy)
        builder.if_failed(self._name("skip_again"), [self._again], [self._closing, *self._sources])
        given_back = [*self._free, *self._sources]
        endings = {
            "done": Transition.of(self._name("done"), self._busy, [self._closing, *given_back]),
            "CANCELLED": Transition.of(self._name("cancelled"), self._busy, [self._skill.abort, *given_back]),
        }
        recovering = self._compile_recovery()
        for kind in FAILURES:
            endings[kind] = Transition.of(self._name(kind.lower()), self._busy, self._failed(kind))
            self._compile_failure(kind, recovering)
        uncertain = self._undecided("FAULT")
        attempt = Attempt(
            running=self._running,
            node=self._skill.node,
            option=self._option,
            reserved=self._skill.scope.resources,
            endings=endings,
            agent_lost=Transition.of(self._name("doubt"), self._busy, uncertain),
            agent_back=Transition.of(self._name("heard"), uncertain, self._busy),
            decisions=self._decisions,
        )
        builder.net.attempts |= {start.name: attempt for start in self._starts}

    def _compile_failure(self, kind: FailureKind, recovering: list[Place]) -> None:
        """After a failure, try again while attempts are left. Then ask a person, recover, or give up."""
        builder = self._builder
        node = self._skill.node
        failed = self._failed(kind)
        given_up = [*self._robots_in(kind), *self._left_after_giving_up()]
        builder.if_failed(self._name(kind, "give_up_too"), failed, given_up)
        # These tokens are only read: they are there once the attempts are used up, in a job that is going well.
        exhausted = [*self._compile_further_attempts(kind), builder.ok]
        takes = [*failed, *exhausted]
        if node.asks_person:
            builder.urgent(self._name(kind, "ask"), takes, [*self._undecided(kind), *exhausted])
        elif recovering and kind != "FAULT":
            recover = builder.urgent(self._name(kind, "recover"), takes, [*recovering, *self._free, *exhausted])
            builder.net.leaves_out[recover.name] = node.number
        else:
            builder.urgent(self._name(kind, "give_up"), takes, [*given_up, *exhausted])
        # A lost agent counts as an undecided FAULT, whatever the step's `on_failure` is.
        if node.asks_person or kind == "FAULT":
            self._compile_decisions(kind)

    def _compile_further_attempts(self, kind: FailureKind) -> list[Place]:
        """Add the transition that tries again after this failure, if any. Return the tokens of all attempts used."""
        counted = _COUNTED_BY.get(kind)
        if counted is None or counted not in self._skill.further_attempts:
            return []
        ok = self._builder.ok
        left = CounterPlace(self._skill.site, counted, "left")
        used = CounterPlace(self._skill.site, counted, "used")
        if kind == "OBJFAIL" and self._option.assignment.rolls_back:
            # The arm is back where it began, so the step waits its turn again, and may go to another robot.
            gives = [self._ready, *self._free, *self._sources, used, ok]
            self._builder.urgent(self._name("reschedule"), [*self._failed(kind), left, ok], gives)
        else:
            self._add_start(self._name("retry", kind), [*self._failed(kind), left], [*self._busy, used])
        return [used] * self._skill.further_attempts[counted]

    def _compile_decisions(self, kind: FailureKind) -> None:
        """Add what a person can say of an undecided step. If its job fails meanwhile, the step is given up."""
        undecided = FailedAttempt(self._site, kind, undecided=True)
        self._builder.if_failed(self._name(kind, "undecided", "give_up"), [undecided], self._left_after_giving_up())
        outcomes: dict[Decision, list[Place]] = {
            "done": [self._closing, *self._sources],
            "retry": [self._again],
            "abandon": [self._skill.abort, *self._sources],
        }
        for decision, gives in outcomes.items():
            name = self._name(kind, decision)
            self._decisions[kind, decision] = Transition.of(name, self._undecided(kind), [*gives, *self._free])

    def _compile_recovery(self) -> list[Place]:
        """Return the tokens that set the recovery going, if there is one. It reserves all that its step had."""
        if not self._option.recovery:
            return []
        net = self._builder.net
        entry = StepPlace(self._site, "recovering")
        reservations = [Reservation(self._site, resource) for resource in self._needs]
        scope = self._skill.scope.entering(reservations)
        releases_before = dict(net.releases)
        exit_, _ = self._builder.release(self._site, self._needs, self._closing, scope)
        self._skill.compile_sequence(self._option.recovery, entry, exit_, scope, self._site)
        # The step took these tokens for itself, so they were never among the job's reservations.
        net.releases = releases_before
        return [entry, *reservations]

    def _left_after_giving_up(self) -> list[Place]:
        """Return the tokens of a step that has failed for good. Its leader keeps the zones that it may be in."""
        tokens = [self._skill.abort, *self._robots_in("waiting")]
        for resource in self._needs:
            if resource.kind != "zone":
                tokens.append(self._skill.scope.source(resource))
                continue
            tokens.append(KeptZone(self._site.robots[0], resource))
            if reservation := self._skill.scope.innermost(resource):
                tokens.append(reservation._replace(status="kept"))
        return tokens

    def _needs_token(self, resource: Resource) -> bool:
        """Steps of one job use a shared resource without its token, once the job has reserved it."""
        return not (resource.is_shared_within_job and self._skill.scope.innermost(resource))

    def _add_start(self, name: str, takes: list[Place], gives: list[Place]) -> None:
        self._starts.append(self._builder.scheduled(name, takes, gives))

    def _failed(self, kind: FailureKind) -> list[Place]:
        return [FailedAttempt(self._site, kind), *self._robots_in(kind)]

    def _undecided(self, kind: FailureKind) -> list[Place]:
        return [FailedAttempt(self._site, kind, undecided=True), *self._robots_in(kind)]

    def _robots_in(self, state: RobotStateName | Literal["waiting"]) -> list[Place]:
        return [RobotPlace(robot, state) for robot in self._site.robots]

    def _name(self, *words: str) -> str:
        return transition_name(self._site, *words)
