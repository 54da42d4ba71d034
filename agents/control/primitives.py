"""The primitives: the few things that the control loop can do, as plain data.

A skill yields one primitive at a time, and is sent its `Outcome`. `agents.control.activities` carries them out. Fields
whose names begin with `expected` are for the dry run, which has no sensors and takes them to happen.
"""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from agents.control.laws.admittance import Compliance
from agents.control.laws.force_axes import ForceAxis
from agents.control.results import PrimitiveResult
from agents.estimation.identification import Method
from agents.estimation.wrench import Payload
from agents.motion.collision_scene import CollisionScene
from agents.motion.trajectory import Trajectory
from tasks.core.errors import StepFailure
from tasks.core.poses import Array, Pose
from tasks.jobs.control_settings import TeleopSettings, TorqueLaw
from tasks.protocol.messages import Gnt

Ending: TypeAlias = Literal[
    "done",
    "force",  # The force that was to end it was reached.
    "torque",  # The torque that was to end it was reached.
    "travel",  # It went as far, or turned as far, as it may.
    "stall",  # It pushed, and made no progress.
    "time",
    "overload",
    "empty",  # The gripper closed on nothing.
    "contact_lost",
    "deviated",  # A force axis moved further than its leeway.
    "oscillating",  # The force loop was unstable.
]
_Result = TypeVar("_Result", bound=PrimitiveResult)


@dataclass(frozen=True, eq=False)
class Move:
    """Follow a trajectory, of which this arm's joints are `columns`.

    Once the contact force reaches `until_force_n`, it brakes along the path and ends in "force". A `shared` move starts
    with a barrier and runs on the lease. A move that is to start `at_s` ends in "time", without moving, if that is
    past.
    """

    trajectory: Trajectory
    columns: slice = field(default_factory=lambda: slice(None))
    until_force_n: float = math.inf
    compliance: Compliance | None = None  # With this, the tool gives way to forces as it goes.
    shared: bool = False
    leader_lag_s: float | None = None  # If given, this follower matches that servo lag, and gives a `FollowerResult`.
    by_force_alone: bool = False  # The trajectory only keeps time, and all motion comes from the compliance.
    from_s: float = 0.0  # After a controlled stop, it goes on from rest at this time on the trajectory.
    at_s: float | None = None  # The cell time at which to start.
    close_after_s: float = math.inf  # The gripper is closed on the way, at this time on the trajectory.


@dataclass(frozen=True, eq=False)
class Jog:
    """Make one point-to-point move that takes at least `least_s`, come to rest, and read the contact wrench."""

    q: Array
    least_s: float
    expected_wrench_tool: Array = field(default_factory=lambda: np.zeros(6))


@dataclass(frozen=True)
class Ask:
    """Ask a feeder server where a part is. It ends in "time" if no position is granted within `time_s`."""

    feeder: str
    part: str
    refined: bool  # Whether to wait for the camera's position, or to take a rough one.
    time_s: float
    expected: Pose  # The part in the world.
    pick: int = 1  # Which of the step's picks from feeders this is. Each has its own request and its own answer.
    believed_m: Array | None = None  # Where in the world a part on a tray is believed to lie.


@dataclass(frozen=True, eq=False)
class Comply:
    """Run an admittance law from where the tool is, until one of the bounds below is reached.

    Travel and push are along the task frame's z axis. Turn and twist are about it.
    """

    compliance: Compliance
    time_s: float
    travel_m: float = math.inf
    push_n: float = math.inf  # It ends in "force".
    stall_s: float = math.inf  # Pushing, with no travel for this long.
    turn_rad: float = math.inf  # About z, either way. It ends in "travel" too.
    twist_nm: float = math.inf  # It ends in "torque".
    overload_n: float = math.inf  # On the whole force, in any direction.
    overload_nm: float = math.inf
    # The ending, and the travel by then.
    expected: tuple[Ending, float] = ("time", 0.0)
    expected_turn_rad: float = 0.0
    expected_wrench: Array = field(default_factory=lambda: np.zeros(6))  # In the task frame.


@dataclass(frozen=True, eq=False)
class Hybrid:
    """Follow a trajectory on the task frame's position axes, and control force on `axes`. See `HybridResult`.

    Each axis that seeks a surface first finds it, in turn, or ends in "travel". Losing the surface ends in
    "contact_lost", and leaving an axis's leeway ends in "deviated".
    """

    trajectory: Trajectory
    tool_from_task: Pose
    axes: tuple[ForceAxis, ...]
    overload_n: float  # At this force it ends in "overload".
    settles: bool = False  # The trajectory waits until the forces have built up. If they do not, it ends in "time".
    compensation: float = 1.0  # The share of a compliant wrist's sag that is cancelled on the position axes.
    torque_law: TorqueLaw | None = None  # With this the arm is sent torques, and without it positions.
    # Identify the surface along z, by this method and with this memory in seconds.
    identifies: tuple[Method, float | None] | None = None
    # A digital output that is on while the trajectory runs, and goes off at once on any stop.
    output: int | None = None
    from_s: float = 0.0  # As for `Move`.


@dataclass(frozen=True)
class Barrier:
    """Wait until every arm of the step has come this far.

    If it `binds` the arms, then until the next barrier each of them stops as soon as another fails or falls silent.
    """

    binds: bool = False


@dataclass(frozen=True, eq=False)
class Support:
    """Press on a part until a partner reaches the next barrier. If the part moves or is lost, the step fails."""

    compliance: Compliance
    part: str


@dataclass(frozen=True)
class Settle:
    """Wait until the joints have caught up with their targets."""


@dataclass(frozen=True)
class Grip:
    """Close or open the gripper. Closing on nothing ends in "empty"."""

    closed: bool


@dataclass(frozen=True)
class SetOutput:
    """Switch a digital output, then wait `settle_s` for whatever it drives."""

    channel: int
    on: bool
    settle_s: float = 0.1


@dataclass(frozen=True)
class SetPayload:
    """Say what the tool carries from here on, so that its weight and inertia are not taken for contact."""

    payload: Payload


@dataclass(frozen=True)
class Tare:
    """Zero the force sensor. A force that `TareCheck` takes for contact is left."""

    in_free_space: bool  # Whether the tool is meant to touch nothing.


@dataclass(frozen=True)
class Weigh:
    """Come to rest, and average the raw wrench. See `WeighResult`."""


@dataclass(frozen=True, eq=False)
class Nudge:
    """Move the joints by `step_q` and back, to measure stiffness and servo lag. See `NudgeResult`."""

    step_q: Array


@dataclass(frozen=True)
class WorkspaceLimits:
    """What bounds an arm that moves with no plan: the obstacles round it, and how fast its tool may go."""

    collision_scene: CollisionScene
    field_s: float  # The arm approaches nothing so fast that it would reach the clearance sooner than this.
    speed_mps: float
    turn_speed: float  # In rad/s.


@dataclass(frozen=True)
class Guide:
    """Let a person lead the tool by hand, and record each pose at which it rests for `dwell_s`.

    It ends after `time_s`, or once it has that many `poses`. See `GuideResult`.
    """

    workspace: WorkspaceLimits
    time_s: float
    poses: int
    dwell_s: float


@dataclass(frozen=True)
class Steer:
    """Take part in teleoperation, exchanging samples with `source`.

    A follower tracks the poses in those samples. An arm that `leads` is moved by hand, and plays back their forces.
    """

    spec: TeleopSettings
    name: str  # This robot's.
    source: str
    leads: bool
    workspace: WorkspaceLimits
    response_s: float  # The time constant with which a follower closes on its target.
    mobility: float  # Of a follower in contact, in m/s per N.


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
    """How a primitive ended, and the state in which it left the arm."""

    ending: Ending
    q: Array  # As commanded, which is where the next motion starts.
    time_s: float = 0.0  # Cell time.
    wrench_tool: Array = np.zeros(6)  # The filtered contact wrench.
    peak_force_n: float = 0.0  # Since the step began.
    holding: bool | None = None  # Whether the gripper holds something. Unknown without one, and in a dry run.
    failure: StepFailure | None = None
    result: PrimitiveResult | None = None  # What it measured. See `result_as`.
    stopped_s: float = 0.0  # How much of the step's time so far the arm has spent in controlled stops.
    grant: Gnt | None = None  # The best position that a feeder has given in this step, with its cell time filled in.
    sag: Pose = Pose()  # Of a compliant wrist: where the tool truly is, seen from where the joints say it is.

    def result_as(self, kind: type[_Result]) -> _Result | None:
        """Return what the primitive measured, or None if it measured nothing, as in a dry run."""
        assert self.result is None or isinstance(self.result, kind)
        return self.result
