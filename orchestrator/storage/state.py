"""All that the orchestrator needs to carry on after a restart. It is saved with the firings that led to it."""

from pydantic import Field

from orchestrator.nets.net import Marking
from tasks.core.records import Record
from tasks.protocol.messages import Command, Result
from tasks.world.scene import Scene

CELL_PAUSED = "cell.paused"


def paused_place(job: str | None) -> str:
    """While this is marked, nothing new of that job, or of the whole cell, is started."""
    return f"{job}:paused" if job else CELL_PAUSED


class Running(Record, frozen=False):
    """A command that is out, and the results that have come back from its robots."""

    start: str  # The transition that sent it.
    command: Command
    results: dict[str, Result] = Field(default_factory=dict)
    doubted: bool = False  # One of its agents is lost, so what it has done is unknown.

    @property
    def awaited(self) -> list[str]:
        return [robot for robot in self.command.step.robots if robot not in self.results]


class Failure(Record):
    job: str
    step: str
    reason: str
    start: str  # The transition that began the try.


class LiveJob(Record, frozen=False):
    number: int
    span_s: tuple[float, float] | None = None
    holds: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    cancelled: bool = False

    @property
    def cell_time_s(self) -> float:
        return self.span_s[1] - self.span_s[0] if self.span_s else 0.0


class State(Record, frozen=False):
    cell: str
    journal: str  # Tells this journal's commands from those of any other.
    epoch: int = 0
    serial: int = 0
    revision: int = 0
    resources: Marking = Field(default_factory=dict)  # The cell's own tokens, as of the last start.
    marking: Marking = Field(default_factory=dict)
    moved: Scene = Scene.empty()  # Only what is not where the cell file has it, so that the file may be edited.
    jobs: dict[str, LiveJob] = Field(default_factory=dict)
    failures: dict[str, Failure] = Field(default_factory=dict)
    last_steps: dict[str, tuple[str, tuple[str, ...]]] = Field(default_factory=dict)  # By robot: the job and zones.
    astray: dict[str, tuple[str, ...]] = Field(default_factory=dict)  # Arms that are not where a plan left them.
    running: dict[str, Running] = Field(default_factory=dict, exclude=True)  # Large, so each is saved by itself.
