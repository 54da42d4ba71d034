"""The few things that the control loop can do. Skills are made of these, and they are plain data."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from agents.control.laws.admittance import Compliance
from agents.control.laws.force_axes import ForceAxis
from agents.estimation.identification import Method
from agents.estimation.wrench import Payload
from agents.motion.collisions import CollisionScene
from agents.motion.trajectory import Trajectory
from tasks.core.errors import StepFailure
from tasks.core.poses import Array, Pose
from tasks.jobs.control_settings import TeleopSettings, TorqueLaw
from tasks.protocol.messages import Gnt, Measured

Ending: TypeAlias = Literal[
    "done", "force", "travel", "stall", "time", "overload", "empty", "lost", "strayed", "swinging", "torque"
]


@dataclass(frozen=True, eq=False)
class Move:
    """Follow a trajectory, of which this arm's joints are `columns`.

    It brakes along the path, and ends in "force", once the contact force reaches `until_force_n`.
    A `shared` move starts with a meeting and runs on the lease. One that is to start `at_s`, in cell time, ends
    in "time" without moving if that is past.
    """

    trajectory: Trajectory
    columns: slice = field(default_factory=lambda: slice(None))
    until_force_n: float = math.inf
    compliance: Compliance | None = None
    shared: bool = False
    leader_lag_s: float | None = None  # If given, a follower matches it, and learns its base's misalignment.
    by_force_alone: bool = False  # The trajectory only keeps time.
    from_s: float = 0.0  # After a hold, it goes on from rest at this point of the trajectory.
    at_s: float | None = None
    close_after_s: float = math.inf  # The gripper closes on the way.


@dataclass(frozen=True, eq=False)
class Jog:
    """Make one point-to-point move, let everything come to rest, and feel."""

    q: Array
    least_s: float
    expected_wrench_tool: Array = field(default_factory=lambda: np.zeros(6))  # What a rehearsal feels.


@dataclass(frozen=True)
class Ask:
    """Ask a feeder's presenter for a part, until a position is granted or `time_s` has passed."""

    feeder: str
    part: str
    refined: bool
    time_s: float
    expected: Pose  # What a rehearsal is granted.


@dataclass(frozen=True, eq=False)
class Comply:
    """Yield to forces until one of these. Travel and push are along the task frame's z axis."""

    compliance: Compliance
    time_s: float
    travel_m: float = math.inf
    push_n: float = math.inf
    stall_s: float = math.inf  # Pushing, with no travel for this long.
    turn_rad: float = math.inf  # About z, either way. It ends in "travel" too.
    twist_nm: float = math.inf
    overload_n: float = math.inf
    overload_nm: float = math.inf
    # What a rehearsal takes to happen: the ending, and the travel by then.
    expected: tuple[Ending, float] = ("time", 0.0)
    expected_turn_rad: float = 0.0
    expected_wrench: Array = field(default_factory=lambda: np.zeros(6))  # In the task frame.


@dataclass(frozen=True, eq=False)
class Hybrid:
    """Follow a trajectory on the task frame's position axes, and push on its force `axes`.

    Each axis that seeks a surface finds it first, in turn, or ends in "travel". Losing it ends in "lost", and
    leaving an axis's leeway in "strayed". What is measured then names the "axis".
    """

    trajectory: Trajectory
    tool_from_task: Pose
    axes: tuple[ForceAxis, ...]
    overload_n: float
    settles: bool = False  # The trajectory waits until the forces have built up. If they do not, it ends in "time".
    compensation: float = 1.0
    torque_law: TorqueLaw | None = None
    identifies: tuple[Method, float | None] | None = None  # Along z, with this memory.
    output: int | None = None  # On while the plan runs, and off at once on any stop.
    from_s: float = 0.0


@dataclass(frozen=True)
class Barrier:
    """Wait until every arm of the step has come this far.

    If it `binds` them, then until the next meeting each stops as soon as another fails or falls silent.
    """

    binds: bool = False


@dataclass(frozen=True, eq=False)
class Support:
    """Keep pushing until a partner comes to the next meeting. If the part moves or is lost, the step fails."""

    compliance: Compliance
    part: str


@dataclass(frozen=True)
class Settle:
    """Wait until the servo has caught up."""


@dataclass(frozen=True)
class Grip:
    """Close or open the gripper. Closing on nothing ends in "empty"."""

    closed: bool


@dataclass(frozen=True)
class SetOutput:
    channel: int
    on: bool
    settle_s: float = 0.1


@dataclass(frozen=True)
class SetPayload:
    """From now on, this is what the tool carries."""

    payload: Payload


@dataclass(frozen=True)
class Tare:
    """Take the sensor's bias from the readings. After the first time, a change over `drift_n` is contact."""

    drift_n: float


@dataclass(frozen=True)
class Weigh:
    """At rest, measure the mean raw "wrench", in the sensor's frame."""


@dataclass(frozen=True, eq=False)
class Nudge:
    """Move the joints a little and back. Measure the change in the contact "wrench", and the servo's "lag_s"."""

    step_q: Array


@dataclass(frozen=True)
class WorkspaceLimits:
    """What bounds an arm that moves with no plan."""

    collision_scene: CollisionScene
    field_s: float  # It approaches nothing so fast that it would reach the clearance sooner than this.
    speed_mps: float
    turn_speed: float


@dataclass(frozen=True)
class Guide:
    """Be led by hand, and measure "pose_1" and so on wherever the hand rests for `dwell_s`."""

    workspace: WorkspaceLimits
    time_s: float
    poses: int
    dwell_s: float


@dataclass(frozen=True)
class Steer:
    """Be teleoperated by the samples from `source`, or if it `leads`, be moved by hand and feel them."""

    spec: TeleopSettings
    name: str
    source: str
    leads: bool
    workspace: WorkspaceLimits
    response_s: float
    mobility: float  # In contact, m/s per N.


Primitive: TypeAlias = (
    Support
    | Steer
    | Guide
    | Hybrid
    | Weigh
    | Nudge
    | Move
    | Jog
    | Comply
    | Barrier
    | Ask
    | Settle
    | Grip
    | SetOutput
    | SetPayload
    | Tare
)


class Outcome(NamedTuple):
    """How a primitive ended."""

    ending: Ending
    q: Array  # As commanded, which is where the next motion starts.
    time_s: float = 0.0
    wrench_tool: Array = np.zeros(6)
    peak_force_n: float = 0.0  # Since the step began.
    holding: bool | None = None  # Unknown without a gripper, and in a rehearsal.
    failure: StepFailure | None = None
    measured: Measured = {}  # noqa: RUF012 (never changed)
    held_s: float = 0.0  # Of the step's time so far, how much the arm has spent waiting to be resumed.
    grant: Gnt | None = None  # The best so far in this step, with its cell time filled in.
    sag: Pose = Pose()  # Of a compliant wrist: where the tool truly is, seen from where the joints say.
