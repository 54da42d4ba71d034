"""The base of all messages, and those that agents send and receive. docs/protocol.md describes the exchanges."""

import math
from collections.abc import Iterable
from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, Field

from tasks.core.errors import FAILURES, FailureKind, StopKind
from tasks.core.records import Record
from tasks.jobs.step import Step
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

# These wall times serve to resend, and to decide that a process or a link is dead.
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


Order: TypeAlias = Annotated[Command | Receipt | Abort | Release, Field(discriminator="kind")]
