"""A job's part of the net. The scheduler fires these transitions, and the analysis explores the same ones.

Nearly all arcs are fixed when the job is compiled. Two kinds depend on how the cell stands, and both are defined here
and nowhere else: `Attempt.start_with_exit_zones` and `JobNet.is_cleared_at_end`. Besides, a fresh wait empties
its signal's place (`JobNet.discards`). The analysis leaves that out, since an operator can always send another.
"""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias, get_args

from orchestrator.model.keys import (
    CellMarking,
    CellTransition,
    CounterPlace,
    JobPlace,
    JobRole,
    KeptZone,
    Place,
    Resource,
    StepNumber,
    StepPlace,
)
from orchestrator.model.names import transition_name
from orchestrator.model.plan import Node, Option, Plan
from orchestrator.nets.net import Transition
from tasks.core.errors import FailureKind
from tasks.protocol.messages import Decision

# The arms that are not where a plan left them, since a step or a job was cut short. Each has the names of the zones
# in which it may be standing.
DisplacedArms: TypeAlias = Mapping[str, Iterable[str]]
NONE_DISPLACED: DisplacedArms = {}


class Attempt(NamedTuple):
    """A step with its robots chosen, and every transition that can follow once it has started."""

    running: StepPlace  # Marked while the robots are at it.
    node: Node
    option: Option
    reserved: frozenset[Resource]  # What its job has reserved on the way to it.
    endings: dict[str, CellTransition]  # By the outcome that the agents report.
    agent_lost: CellTransition  # Makes the outcome uncertain.
    agent_back: CellTransition  # Undoes that, if the same agent is heard again.
    decisions: dict[tuple[FailureKind, Decision], CellTransition]  # A person's, by the robots' state and the choice.

    @property
    def robots(self) -> tuple[str, ...]:
        return self.running.site.robots

    def zones(self, displaced: DisplacedArms) -> tuple[str, ...]:
        """Return the zones that its arms may enter: the planned ones, and any that a displaced arm must leave."""
        zones = set(self.option.step.zones)
        for robot in self.robots:
            zones.update(displaced.get(robot, ()))
        return tuple(sorted(zones))

    def start_with_exit_zones(
        self, start: CellTransition, displaced: DisplacedArms, reserved: Container[Resource], marking: CellMarking
    ) -> CellTransition:
        """Return `start` with further arcs that take the zones which a displaced arm must move out of.

        The leader keeps those zones until it is next free, as a failed robot does. No arc is needed for a zone that
        the step uses anyway, that its job has `reserved`, or that the leader is keeping already.
        """
        takes = dict(start.takes)
        gives = dict(start.gives)
        for name in self.zones(displaced):
            zone = Resource(name, "zone")
            kept = KeptZone(self.robots[0], zone)
            if zone not in self.option.uses and zone not in reserved and kept not in marking:
                takes[zone] = 1
                gives[kept] = 1
        return Transition(start.name, takes, gives)


@dataclass
class JobNet:
    """The transitions of one job. Each dictionary is by the name of a transition."""

    job: str
    plan: Plan
    # Bookkeeping, which fires as soon as it is enabled: forks, joins, counters, releases and failures.
    urgent: list[CellTransition] = field(default_factory=list)
    # These fire when the dispatch policy chooses them. They start steps, make reservations, and send or take signals.
    scheduled: list[CellTransition] = field(default_factory=list)
    nodes: dict[str, Node] = field(default_factory=dict)  # The step that a scheduled transition belongs to.
    attempts: dict[str, Attempt] = field(default_factory=dict)  # The attempt that a transition starts.
    acquires: dict[str, tuple[Resource, ...]] = field(default_factory=dict)  # What the job has reserved from then on.
    releases: dict[str, Resource] = field(default_factory=dict)  # The reservation that it ends.
    discards: dict[str, Resource] = field(default_factory=dict)  # The signal whose pending tokens go when it fires.
    leaves_out: dict[str, StepNumber] = field(default_factory=dict)  # The step that it gives up for a recovery.

    def __post_init__(self) -> None:
        # The scheduler asks every live job for these after every event, so they are built only once.
        self._places = {role: JobPlace(self.job, role) for role in get_args(JobRole)}

    def place(self, role: JobRole) -> JobPlace:
        return self._places[role]

    @property
    def distinct_attempts(self) -> list[Attempt]:
        """Each attempt once, although several transitions start it."""
        return list({attempt.running: attempt for attempt in self.attempts.values()}.values())

    @property
    def admit(self) -> CellTransition:
        """The transition by which the job enters the net."""
        return Transition.of(transition_name(self.job, "admit"), [], [self.place("begin"), self.place("ok")])

    @property
    def cancel(self) -> CellTransition:
        """The transition by which an operator makes the job wind down."""
        return Transition.of(transition_name(self.job, "cancel"), [self.place("ok")], [self.place("failed")])

    def finish(self, succeeded: bool, marking: CellMarking | None = None) -> CellTransition:
        """Return the transition by which the job leaves the net. It also takes what the job has left in `marking`."""
        flag: JobRole = "ok" if succeeded else "failed"
        takes: CellMarking = {self.place("end"): 1, self.place(flag): 1}
        takes |= {place: count for place, count in (marking or {}).items() if self.is_cleared_at_end(place)}
        return Transition(transition_name(self.job, "finish", flag), takes, {})

    def is_cleared_at_end(self, place: Place) -> bool:
        """Whether the job's end empties this place of however many tokens it has, as a reset arc does.

        A `repeat` that is broken off leaves its counters behind, and a job can end while it is paused.
        """
        if isinstance(place, CounterPlace):
            return place.site.job == self.job
        return place == self._places["paused"]


def control_place(transition: CellTransition) -> Place:
    """Return the input place that says how far the transition's job has come. The compiler always lists it first."""
    return next(iter(transition.takes))
