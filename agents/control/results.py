"""What primitives measure. A skill reads these from an `Outcome`, and decides what goes into the step's report."""

from dataclasses import dataclass, field
from typing import ClassVar

from agents.estimation.identification import Impedance
from tasks.core.poses import Array, Pose


@dataclass(frozen=True, eq=False)
class PrimitiveResult:
    """The base of every result. A dry run reads no sensors, so its outcomes have none."""

    # A primitive's failure is usually raised inside the skill, which then never sees the result. If this is set, the
    # skill is sent the outcome instead, and must raise `Outcome.failure` itself once it has used the result.
    survives_failure: ClassVar[bool] = False


@dataclass(frozen=True, eq=False)
class WeighResult(PrimitiveResult):
    """The sensor's mean reading at rest, with weight and bias included."""

    raw_wrench_sensor: Array


@dataclass(frozen=True, eq=False)
class NudgeResult(PrimitiveResult):
    """How the contact wrench changed with a small step of the joints, and how late the joints followed."""

    wrench_change_tool: Array
    servo_lag_s: float


@dataclass(frozen=True, eq=False)
class FollowerResult(PrimitiveResult):
    """What a follower learned in a shared `Move`: how its base is turned from the leader's, in world axes."""

    misalignment_rad: Array


@dataclass(frozen=True, eq=False)
class GuideResult(PrimitiveResult):
    """The poses of the tool in the world that a person has taught. They are kept however the step ends."""

    survives_failure: ClassVar[bool] = True

    poses: tuple[Pose, ...]


@dataclass(frozen=True, eq=False)
class HybridResult(PrimitiveResult):
    """How a stretch of hybrid control went."""

    # On each linear axis of the task frame, how far the arm must draw back for the force to end.
    deflection_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    failed_axis: int | None = None  # The axis that ended it, unless the ending is "done".
    force_error_n: float | None = None  # RMS, while it followed the trajectory.
    fell_back_after_s: float | None = None  # When the learning law diverged, and plain hybrid control took over.
    impedance: Impedance = field(default_factory=Impedance)  # Of the surface, if it was to be identified.
