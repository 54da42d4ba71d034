"""Typed keys for resources, step numbers and the places of the cell's net. `names.py` turns them into text.

They are named tuples because the scheduler looks up thousands for each step, and tuples hash quickly. Tuples of
different classes are equal if their fields are, so no two classes of place may have the same fields: each has its own
length, or its own type or words in the second field.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple, TypeAlias

from orchestrator.nets.net import Marking, Transition
from tasks.core.errors import FailureKind
from tasks.protocol.messages import RobotStateName

ResourceKind: TypeAlias = Literal["robot", "zone", "fixture", "feeder", "part", "space", "signal"]


class Resource(NamedTuple):
    """Something that steps compete for. As a place, it has a token while the resource is free.

    A signal counts as a resource too. Its place has a token for each time that it was sent and not yet taken.
    """

    name: str
    kind: ResourceKind

    @property
    def is_shared_within_job(self) -> bool:
        """Whether parallel steps of one job may use it at once. The check has proved that they keep apart."""
        return self.kind in ("fixture", "part", "space")


# Wherever two arms can both reach, outside every zone.
OPEN_SPACE = Resource("open", "space")


def resources_of(kind: ResourceKind, names: Iterable[str]) -> set[Resource]:
    return {Resource(name, kind) for name in names}


def names_of(kind: ResourceKind, resources: Iterable[Resource]) -> set[str]:
    """Return the names of those resources that are of this kind."""
    return {resource.name for resource in resources if resource.kind == kind}


def in_order(resources: Iterable[Resource]) -> tuple[Resource, ...]:
    """Return each resource once, sorted by kind and then by name, so that equal jobs compile to equal nets."""
    return tuple(sorted(set(resources), key=lambda resource: (resource.kind, resource.name)))


class StepNumber(tuple[int, ...]):
    """Where a step is in its job. (2, 1) is the first step inside the second, and () is the job itself."""

    __slots__ = ()

    @property
    def parent(self) -> "StepNumber":
        return StepNumber(self[:-1])

    def child(self, position: int) -> "StepNumber":
        """Return the number of a step inside this one. Positions count from 1."""
        return StepNumber((*self, position))

    def is_within(self, other: "StepNumber") -> bool:
        """Whether this is the other step, or lies anywhere inside it."""
        return self[: len(other)] == other


WHOLE_JOB = StepNumber()


class Site(NamedTuple):
    """The part of a job's net that belongs to one step, or to one choice of robots for that step."""

    job: str
    step: StepNumber
    robots: tuple[str, ...] = ()
    # A recovery is compiled once for each choice of robots for the step that failed. This tells the copies apart.
    recovery_of: "Site | None" = None


class RobotPlace(NamedTuple):
    """Marked while a robot is in this state. "waiting" is marked as well once it has failed for good."""

    robot: str
    state: RobotStateName | Literal["waiting"]


class KeptZone(NamedTuple):
    """Has the token of a zone in which the robot may be standing, until the robot is next free."""

    robot: str
    zone: Resource


class CellPlace(NamedTuple):
    """A flag for the whole cell."""

    role: Literal["paused"]


CELL_PAUSED = CellPlace("paused")

# "ok" is marked while the job goes well, and "failed" while it winds down. Only the analysis has "queued" and "over".
JobRole: TypeAlias = Literal["begin", "end", "ok", "failed", "paused", "queued", "over"]


class JobPlace(NamedTuple):
    """Says how a job as a whole stands."""

    job: str
    role: JobRole


class JobOrder(NamedTuple):
    """Marked once a job is over, for a later one that must wait for it. In the analysis, it stands for the queue."""

    job: str
    later_job: str


StepRole: TypeAlias = Literal[
    "ready",  # Its turn in the job has come.
    "may_go",  # The steps that it comes `after` are over.
    "holding",  # It has made its reservations.
    "listening",  # A fresh wait has discarded the signals that came before it.
    "loop",  # A repeat is between rounds.
    "body",  # A repeat begins a round.
    "due",  # A skill's attempts have been laid out, and it may start.
    "running",  # Its robots are at it.
    "again",  # A person has asked for another attempt.
    "recovering",  # Its recovery begins.
    "abort",  # It has failed for good, and its job is to fail.
    "closing",  # It has ended, and its counters are to be cleared.
    "to_tell",  # It has ended, and the steps that come `after` it are to be told.
    "over",  # A branch has ended, and waits for the others.
]


class StepPlace(NamedTuple):
    """Says how far a job has come in one step."""

    site: Site
    role: StepRole


class StepOrder(NamedTuple):
    """Marked once a step is over, for a later one that comes `after` it."""

    site: Site
    later_step: StepNumber


class Releasing(NamedTuple):
    """A step has ended, and has given back this many of the reservations that end with it."""

    site: Site
    released: int


class FailedAttempt(NamedTuple):
    """An attempt at a step has failed. If `undecided`, a person is to say how the job goes on."""

    site: Site
    kind: FailureKind
    undecided: bool = False


Counted: TypeAlias = Literal["rounds", "retries", "reschedules"]


class CounterPlace(NamedTuple):
    """Has a token for each round or further attempt that is left, or that has been used."""

    site: Site
    counted: Counted
    side: Literal["left", "used"]


# "never": the job failed before it could make the reservation. "kept": a robot that failed in the zone has its token.
ReservationStatus: TypeAlias = Literal["has", "never", "kept"]


class Reservation(NamedTuple):
    """Has the token of a resource that a job reserved at this site, while none of the job's steps is using it."""

    site: Site
    resource: Resource
    status: ReservationStatus = "has"


SitePlace: TypeAlias = StepPlace | StepOrder | Releasing | FailedAttempt | CounterPlace | Reservation
Place: TypeAlias = Resource | RobotPlace | KeptZone | CellPlace | JobPlace | JobOrder | SitePlace
CellMarking: TypeAlias = Marking[Place]
CellTransition: TypeAlias = Transition[Place]


def resource_at(place: Place) -> Resource | None:
    """Return the resource that a step lacks if this place is empty, or None if the place only steers a job."""
    match place:
        case Resource():
            return place
        case Reservation():
            return place.resource
        case RobotPlace():
            return Resource(place.robot, "robot")
    return None


def is_signal(place: object) -> bool:
    return isinstance(place, Resource) and place.kind == "signal"
