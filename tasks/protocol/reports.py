"""What the orchestrator publishes about the cell, its robots and its jobs."""

from typing import Literal

from pydantic import Field

from tasks.core.errors import FailureKind
from tasks.core.records import Record
from tasks.protocol.messages import Decision, JobOutcome, Measured, Message, RobotStateName


class RobotState(Message):
    """A robot's state in the net, and what it is working on."""

    robot: str = ""
    state: RobotStateName
    online: bool
    held: str | None = None  # The reason, if it is in a controlled stop and waits for `resume`.
    job: str | None = None
    step: str | None = None
    reason: str | None = None


class StepReport(Record):
    """One attempt at one step."""

    serial: int  # Of its command.
    step: str
    skill: str
    summary: str
    robots: tuple[str, ...]
    outcome: Literal["running", "done", "failed", "cancelled", "uncertain"]
    failure: FailureKind | None = None
    reason: str | None = None
    started_s: float = 0.0
    duration_s: float = 0.0
    held_s: float = 0.0  # Of the duration, how much was spent in controlled stops.
    peak_force_n: float = 0.0
    measured: dict[str, Measured] = Field(default_factory=dict)  # By robot.


class JobSummary(Record):
    """How a job stands."""

    job: str
    outcome: JobOutcome
    waiting_for: str | None = None


class JobReport(Message, JobSummary):
    """How a job stands, with every attempt at its steps."""

    revision: int = 0  # Grows with each change, so that a late message is never taken for news.
    cell_time_s: float = 0.0
    wall_time_s: float = 0.0
    steps: tuple[StepReport, ...] = ()
    left_out: tuple[str, ...] = ()  # Steps that failed for good, and that the job went on without.


class UndecidedStep(Record):
    """A step of which a person must say how it ended. A `Reset` names it by its `job` and `step`."""

    job: str
    step: str
    robots: tuple[str, ...]
    doing: str  # Its skill, with a summary.
    reason: str
    decisions: tuple[Decision, ...]  # Those that can be made. A step whose job has failed meanwhile has no "retry".


class Status(Message):
    """The whole cell's state, as the orchestrator publishes it."""

    cell: str
    online: bool = True
    epoch: int = 0
    paused: bool = False
    trouble: str | None = None  # Why it takes no new work.
    queued: int = 0
    dropped_messages: int = 0
    robots: dict[str, RobotState]
    jobs: tuple[JobSummary, ...]
    marking: dict[str, int]
    signals: dict[str, int] = Field(default_factory=dict)  # How many of each have been sent, and not yet taken.
    undecided: tuple[UndecidedStep, ...] = ()
    # By robot or feeder: why it gets no step, if its daemon or its simulator has another cell than the orchestrator.
    mismatches: dict[str, str] = Field(default_factory=dict)
    warnings: tuple[str, ...] = ()
