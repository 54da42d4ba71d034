"""Every message on the broker, and its topic. docs/protocol.md describes the exchanges."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, Field

from tasks.core.errors import FAILURES, FailureKind, Problem, StopKind
from tasks.core.records import Record
from tasks.jobs.job import Priority
from tasks.jobs.step import Step
from tasks.loading.fields import Name
from tasks.protocol.layout import Layout
from tasks.world.scene import Scene

RobotStateName: TypeAlias = Literal["ASMFREE", "ASMBUSY"] | FailureKind
ROBOT_STATES: tuple[RobotStateName, ...] = ("ASMFREE", "ASMBUSY", *FAILURES)
Decision: TypeAlias = Literal["done", "retry", "abandon"]
JobOutcome: TypeAlias = Literal["queued", "running", "done", "failed", "cancelled"]
ENDED = ("done", "failed", "cancelled")
# Figures for a report. Each key ends in its SI unit.
Measured: TypeAlias = dict[str, float | list[float]]
Id: TypeAlias = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,128}$")]
StepNumberText: TypeAlias = Annotated[str, Field(pattern=r"^[0-9]+(\.[0-9]+)*$", max_length=400)]  # Such as "2.1".

# Wall time serves only to resend, and to decide that a process or a link is dead.
HEARTBEAT_WALL_S = 0.1
RESEND_WALL_S = 0.5
DEAD_AFTER_WALL_S = 5.0
# A request expires after this. Its sender waits a little longer, so none takes effect after its sender has given up.
STALE_AFTER_WALL_S = 4.0


_Coordinate: TypeAlias = Annotated[float, Field(ge=-1e4, le=1e4)]


def _of_unit_length(quaternion: tuple[float, ...]) -> tuple[float, ...]:
    if abs(math.hypot(*quaternion) - 1) > 0.01:
        raise ValueError("not of unit length")
    return quaternion


class Topics:
    """The MQTT topics of one cell."""

    def __init__(self, cell: str) -> None:
        self._root = f"cellwright/{cell}"
        self.status = f"{self._root}/status"
        self.requests = f"{self._root}/requests"
        self.queries = f"{self._root}/queries"

    def stop(self, job: str | None) -> str:
        return f"{self._root}/stop/{job or 'cell'}"

    def presenter(self, feeder: str) -> str:
        return f"{self._root}/feeders/{feeder}/alive"

    def answer(self, request_id: str) -> str:
        return f"{self._root}/answers/{request_id}"

    def stream(self, source: str) -> str:
        return f"{self._root}/streams/{source}"

    def req(self, feeder: str, robot: str) -> str:
        return f"{self._root}/feeders/{feeder}/req/{robot}"

    def gnt(self, feeder: str) -> str:
        return f"{self._root}/feeders/{feeder}/gnt"

    def job(self, job_id: str) -> str:
        return f"{self._root}/jobs/{job_id}"

    def robot(
        self, robot: str, leaf: Literal["state", "command", "reply", "heartbeat", "lease", "stream", "trace"]
    ) -> str:
        return f"{self._root}/robots/{robot}/{leaf}"


class Message(Record):
    """The base of every message. `v` is the version of the protocol."""

    v: Literal[1] = 1


class StepAssignment(Record):
    """A step as its robots get it, with its robot and zones settled."""

    step: Step
    end_q: tuple[float, ...] | None = None  # The arm goes on to these joint values, where later steps expect it.
    if_held: bool = False  # The skill is left out unless the arm holds the step's part.
    expects: dict[str, str] = Field(default_factory=dict)  # Where the parts that it builds on must be.
    rolls_back: bool = False  # After OBJFAIL, the arm returns to where it started, so that any step can follow.

    def with_zones(self, zones: Iterable[str]) -> "StepAssignment":
        return self.model_copy(update={"step": self.step.model_copy(update={"zones": tuple(sorted(zones))})})


class Command(Message, StepAssignment):
    """Run one step. The same id goes to every robot of the step, and never names another."""

    kind: Literal["command"] = "command"
    id: Id
    job: str = ""
    number: str = ""  # Of the step, in its job.
    epoch: int  # Grows each time an orchestrator starts.
    serial: int  # Grows with each command.
    sessions: dict[str, str]  # A restarted agent has a new session, and so cannot be made to repeat a step.
    scene: Scene


class Receipt(Message):
    """The orchestrator has stored this command's result."""

    kind: Literal["receipt"] = "receipt"
    id: Id


class Abort(Message):
    """Brake, and end this command."""

    kind: Literal["abort"] = "abort"
    id: Id


class Release(Message):
    """Go on after a controlled stop.

    It names the one stop that it ends, so a late or repeated release cannot undo a later stop.
    """

    kind: Literal["release"] = "release"
    session: str
    hold: int  # The count of controlled stops, as the heartbeat gave it.
    round: int  # The same for all arms of a step, and new each time.


class Stop(Message):
    """Make a controlled stop. Anyone may send this, straight to every agent. With `job`, only its robots stop.

    It is retained until the orchestrator has it in its journal, so an orchestrator that was down still learns of it.
    """

    id: Id
    job: Id | None = None


class Result(Record):
    """How a step ended for one robot, and what that robot changed in the scene."""

    outcome: Literal["done", "CANCELLED"] | FailureKind
    reason: str | None = None
    started_s: float = 0.0
    ended_s: float = 0.0
    held_s: float = 0.0  # Of the time between, how much was spent in controlled stops.
    peak_force_n: float = 0.0
    measured: Measured = Field(default_factory=dict)
    changes: Scene = Scene.empty()


class Reply(Message):
    """An agent's answer to a command: accepted, refused, or finished with a result."""

    id: Id
    robot: str
    refusal: str | None = None
    epoch: int | None = None  # Of the command that is refused.
    session: str | None = None  # Of the agent that refuses it.
    progress: Scene | None = None  # What the step has changed so far, in case its agent is lost.
    result: Result | None = None


class CellProof(Record):
    """Shows which cell a daemon has loaded. `tasks.world.digest` makes the hashes."""

    digest: str  # Of the whole cell.
    # The hash of each thing in it. These tell what differs, but are many, so most messages leave them out.
    details: dict[str, str] = Field(default_factory=dict)


class Heartbeat(Message):
    """An agent's sign of life, with the state of its arm."""

    cell: str = ""
    robot: str
    session: str
    online: bool = True
    cell_time_s: float = 0.0
    joints: tuple[float, ...] = ()
    force_n: float = 0.0
    command: str | None = None  # The latest that it accepted.
    activity: str | None = None  # None when it is not in a step.
    late_ticks: int = 0
    tick_wall_s: float = 0.0  # The median time that its latest ticks took to compute.
    held: str | None = None  # The reason, if the arm is in a controlled stop.
    hold: int = 0  # Counts its controlled stops.
    stops: tuple[str, ...] = ()  # The latest few that it has heard and carried out.
    # After a silence of this length, the agent is to be taken for lost.
    patience_wall_s: Annotated[float, Field(gt=0, le=60)] = DEAD_AFTER_WALL_S
    dropped_messages: int = 0
    proof: CellProof | None = None
    simulator_proof: CellProof | None = None  # The simulator is not on the broker, so its agents speak for it.


class PresenterAlive(Message):
    """A presenter's sign of life."""

    proof: CellProof | None = None


class Sensed(Record):
    """What an arm sensed on one tick.

    The pose is the tool's in the world, and `wrench` is the contact in the tool's frame.
    """

    cell_time_s: float
    joints: list[float]
    position_m: list[float] = Field(min_length=3, max_length=3)
    quaternion: tuple[float, float, float, float]
    wrench: list[float] = Field(min_length=6, max_length=6)
    force_n: float  # After the 30 Hz filter.
    sensor_quaternion: tuple[float, float, float, float]
    sensor_wrench: list[float] = Field(min_length=6, max_length=6)  # Untared.


class Trace(Message):
    """What an arm has sensed in a step."""

    robot: str
    job: str
    step: str
    serial: int
    before_failure: bool = False  # These are every tick of the last seconds, sent again after the step has failed.
    peak_force_n: float = 0.0  # Of every tick, also those that were left out.
    samples: list[Sensed]


class Lease(Message):
    """Tells the arms that share a part how far they may move. `agents.control.coordination.lease` explains it."""

    robot: str
    command: str
    cell_time_s: float
    meeting: int  # The number of the barrier that the arm has come to.
    ready_s: float
    plan_s: float
    start_s: float | None = None
    brake_at_s: float | None = None
    failure: StopKind | None = None
    passed: int = 0
    ahead_s: dict[str, float] | None = None


class Stream(Message):
    """A teleoperation sample, in world axes: from a leader, or the force for it to feel from its follower."""

    source: str
    position_m: tuple[_Coordinate, _Coordinate, _Coordinate]
    quaternion: Annotated[tuple[float, float, float, float], AfterValidator(_of_unit_length)] = (1.0, 0.0, 0.0, 0.0)
    clutch: bool = False
    force_n: tuple[_Coordinate, _Coordinate, _Coordinate] = (0.0, 0.0, 0.0)
    end: bool = False


class Req(Message):
    """REQ: an arm asks a feeder's presenter for a part. It repeats this until it has the part's refined position."""

    id: Id
    feeder: str
    robot: str
    part: str
    cell_time_s: float
    cell_digest: str | None = None  # As in the arm's `CellProof`.
    near_m: tuple[_Coordinate, _Coordinate, _Coordinate] | None = None  # On a tray: where it is believed to lie.


class Gnt(Message):
    """GNT: where the part asked for is, in the world. With no position and no refusal, it says "not yet"."""

    id: Id
    position_m: tuple[_Coordinate, _Coordinate, _Coordinate] | None = None
    quaternion: Annotated[tuple[float, float, float, float], AfterValidator(_of_unit_length)] | None = None
    refined: bool = True
    # When the part was there: in cell time, or else this long before the message was sent.
    cell_time_s: float | None = None
    age_s: Annotated[float, Field(ge=0)] = 0.0
    refusal: Annotated[str, Field(max_length=500)] | None = None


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
Order: TypeAlias = Annotated[Command | Receipt | Abort | Release, Field(discriminator="kind")]
OperatorRequest: TypeAlias = Operate | Signal | ClearSignals | Reset
Request: TypeAlias = Annotated[Submit | OperatorRequest | Query, Field(discriminator="kind")]
