"""What a client may ask of the orchestrator, and the answer that it gets."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from tasks.core.errors import Problem
from tasks.jobs.job import Priority
from tasks.loading.fields import Name
from tasks.protocol.layout import Layout
from tasks.protocol.messages import Decision, Id, Message, StepNumberText
from tasks.protocol.reports import JobReport, Status
from tasks.world.scene import Scene


class Dated(Message):
    """A request that must not take effect long after it was made."""

    seen: float | None = None  # The `stamp` of an answer that its sender has just had.


class Submit(Dated):
    """Check a job file, and queue it."""

    kind: Literal["submit"] = "submit"
    id: Id
    text: str
    file: Annotated[str, Field(max_length=4096)] = "job"
    parameters: dict[str, str] = Field(default_factory=dict)
    priority: Priority | None = None  # Instead of the file's.


class Operate(Dated):
    """Pause, resume or cancel a job, or the whole cell if no job is named."""

    kind: Literal["pause", "resume", "cancel"]
    id: Id
    job: Id | None = None


class Signal(Dated):
    """Let a step go on that waits for this signal."""

    kind: Literal["signal"] = "signal"
    id: Id
    name: Name


class ClearSignals(Dated):
    """Discard the pending signals of this name, or all of them."""

    kind: Literal["clear_signals"] = "clear_signals"
    id: Id
    name: Name | None = None


class Reset(Dated):
    """Clear the failures of `robots`, or of a job's, or of all. With `parts`, every part is back where it started."""

    kind: Literal["reset"] = "reset"
    id: Id
    robots: tuple[str, ...] = ()
    job: Id | None = None
    step: StepNumberText | None = None  # Only the robots that failed in it.
    parts: bool = False
    decision: Decision | None = None  # For a step that waits for a person.


class Query(Message):
    """Ask for the cell's status, and for a job's report if one is named."""

    kind: Literal["query"] = "query"
    id: Id
    job: Id | None = None
    layout: bool = False
    net: bool = False


class Answer(Message):
    """The orchestrator's answer to a request."""

    id: Id
    stamp: float = 0.0  # The orchestrator's wall clock.
    pending: bool = False  # Heard, and still being worked on.
    errors: tuple[Problem, ...] = ()
    warnings: tuple[Problem, ...] = ()
    bad_input: bool = False  # The errors are in the request itself, not in what the cell can do.
    report: JobReport | None = None
    status: Status | None = None
    scene: Scene | None = None
    layout: Layout | None = None
    net_svg: str | None = None


# What the orchestrator sends to an agent, and what a client sends to the orchestrator.
OperatorRequest: TypeAlias = Operate | Signal | ClearSignals | Reset
Request: TypeAlias = Annotated[Submit | OperatorRequest | Query, Field(discriminator="kind")]
