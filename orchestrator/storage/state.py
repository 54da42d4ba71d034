"""All that the orchestrator needs to carry on after a restart. It is saved with the firings that led to it.

Where a field has an alias, that is its key in the journal.
"""

from typing import Annotated, NamedTuple

from pydantic import Field

from orchestrator.model.cell_net import paused_place
from orchestrator.model.keys import Resource
from orchestrator.model.names import StoredMarking, StoredResource, StoredStepNumber
from orchestrator.model.plan import StoredRecord
from tasks.protocol.messages import Command, Result
from tasks.world.scene import Scene


class RunningStep(StoredRecord, frozen=False):
    """A command that is out, and the results that have come back from its robots."""

    start: str  # The name of the transition that started it.
    command: Command
    results: dict[str, Result] = Field(default_factory=dict)  # By robot.
    # One of its agents is lost, so what it has done is unknown.
    uncertain: Annotated[bool, Field(alias="doubted")] = False

    @property
    def robots(self) -> list[str]:
        """Its robots, the leader first. The step itself cannot tell them if its skill has been uninstalled."""
        return list(self.command.sessions)

    @property
    def awaited(self) -> list[str]:
        """The robots that have not reported a result."""
        return [robot for robot in self.command.sessions if robot not in self.results]


class OpenQuestion(StoredRecord):
    """What it takes to ask a person about an attempt, and to believe the answer, even after its job has ended."""

    doing: str
    changes_if_done: Scene


class Failure(StoredRecord):
    """Why a robot is in a failed state."""

    job: str
    step: StoredStepNumber
    reason: str
    start: str  # The name of the transition that started the attempt.
    question: OpenQuestion | None = None  # Set if only a person can say how the attempt ended.


class LiveJob(StoredRecord, frozen=False):
    """What is known of a job in the net, besides its tokens."""

    number: int  # Jobs are numbered in the order in which they were submitted.
    span_s: tuple[float, float] | None = None  # From its first step's start to its latest step's end, in cell time.
    reservations: Annotated[tuple[StoredResource, ...], Field(alias="holds")] = ()
    left_out: tuple[StoredStepNumber, ...] = ()  # Steps that failed for good, and that the job went on without.
    cancelled: bool = False

    @property
    def cell_time_s(self) -> float:
        if self.span_s is None:
            return 0.0
        started_s, ended_s = self.span_s
        return ended_s - started_s


class LastStep(NamedTuple):
    """The job of a robot's latest step, and the names of that step's zones."""

    job: str
    zones: tuple[str, ...]


class State(StoredRecord, frozen=False):
    """The state of a cell's orchestrator."""

    cell: str
    journal: str  # A random id, which tells this journal's commands from those of any other.
    epoch: int = 0  # Grows each time that an orchestrator starts.
    serial: int = 0  # Grows with each command.
    revision: int = 0  # Grows with each change.
    resources: StoredMarking = Field(default_factory=dict)  # The idle cell's marking, as of the last start.
    marking: StoredMarking = Field(default_factory=dict)
    moved: Scene = Scene.empty()  # Only what is not where the cell file has it, so that the file may be edited.
    stated_places: dict[str, str] = Field(default_factory=dict)  # By name, in the cell file that `moved` refers to.
    jobs: dict[str, LiveJob] = Field(default_factory=dict)
    failures: dict[str, Failure] = Field(default_factory=dict)  # By robot.
    last_steps: dict[str, LastStep] = Field(default_factory=dict)  # By robot.
    # The arms that are not where a plan left them, each with the zones in which it may be standing.
    displaced: Annotated[dict[str, tuple[str, ...]], Field(alias="astray")] = Field(default_factory=dict)
    # By command id. These are large, so each is saved in a row of its own, and only when it changes.
    running: dict[str, RunningStep] = Field(default_factory=dict, exclude=True)

    @property
    def pending_signals(self) -> dict[str, int]:
        """How many of each signal have been sent, and not yet taken."""
        resources = ((place, count) for place, count in self.marking.items() if isinstance(place, Resource))
        return {resource.name: count for resource, count in resources if resource.kind == "signal"}

    def is_paused(self, job: str | None = None) -> bool:
        """Whether this job itself is paused. With no job, whether the whole cell is."""
        return paused_place(job) in self.marking
