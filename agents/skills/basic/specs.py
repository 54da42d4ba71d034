"""What `move` and `calibrate` take in a job file."""

import math
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    Tag,
    model_validator,
)

from agents.motion.planner import DEFAULT_PLANNING_WALL_S, DEFAULT_TOLERANCE_M
from tasks.core.units import (
    Acceleration,
    Angle,
    Duration,
    ForceLimit,
    JointPosition,
    Length,
    NotNegative,
    Positive,
    Speed,
)
from tasks.jobs.skill import Skill, Traits
from tasks.loading.fields import (
    AnyCase,
    PoseSpec,
    Spec,
    refers_to,
)

_NAME_OR_POSE = Discriminator(lambda written: "[name]" if isinstance(written, str) else "[pose]")
_HOME_IN_ANY_CASE = AfterValidator(lambda name: "home" if name.lower() == "home" else name)
_POSE: TypeAlias = Annotated[PoseSpec, Tag("[pose]")]
# Where a part may be taken: a fixture, a named pose, or a pose written out.
Destination: TypeAlias = Annotated[
    Annotated[str, refers_to("fixture", "pose", never_offered="home"), Tag("[name]")] | _POSE, _NAME_OR_POSE
]
# Where a tool may be taken: `home`, a named pose, or a pose written out.
Target: TypeAlias = Annotated[
    Annotated[str, _HOME_IN_ANY_CASE, refers_to("pose"), Tag("[name]")] | _POSE, _NAME_OR_POSE
]
Fraction = Annotated[float, Field(strict=True, ge=0.001, le=1)]
# The keys of `move` that go with only one kind of path.
_KEYS_OF_PATH = {
    "joint": ("profile", "duration", "planner", "planning_time"),
    "line": ("via", "tolerance", "until_force"),
}


class Paced(Spec):
    """Limits on the way: for the tool, and as fractions of the joints' own."""

    speed: Speed | None = None
    acceleration: Acceleration | None = None
    joint_speed: Fraction | None = None
    joint_acceleration: Fraction | None = None


class Via(Paced):
    """A pose on the way. Within `blend` of it the corner is cut; with none, the tool stops there."""

    to: Target
    blend: Annotated[Length, NotNegative] = 0.0


class Move(Paced, Skill):
    """Take the tool to a pose or to joint values."""

    to: Target | None = None
    joints: tuple[JointPosition, ...] | None = None
    path: Annotated[Literal["joint", "line"], AnyCase] = "joint"
    via: tuple[Via, ...] = ()
    tolerance: Annotated[Length, Positive] = DEFAULT_TOLERANCE_M
    until_force: ForceLimit | None = None
    profile: Annotated[Literal["fastest", "trapezoid", "cubic", "quintic"], AnyCase] = "fastest"
    duration: Duration | None = None
    planner: Annotated[Literal["rrt_connect", "prm", "none"], AnyCase] = "rrt_connect"
    planning_time: Duration = DEFAULT_PLANNING_WALL_S

    @property
    def summary(self) -> str:
        return f"to {self.to}" if isinstance(self.to, str) else "to a pose"

    @property
    def traits(self) -> Traits:
        return Traits(depends_on_start_pose=self.path == "line")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.only_one(("to", "joints"))
        other_path = "joint" if self.path == "line" else "line"
        for key in _KEYS_OF_PATH[other_path]:
            if getattr(self, key) != Move.model_fields[key].default:
                raise ValueError(f"'{key}' goes with 'path: {other_path}'; add that, or remove it")
        if self.tolerance < 1e-6 or self.planning_time > 600:
            raise ValueError("keep 'tolerance' to 1 µm or more, and 'planning_time' to 10 min or less")
        return self


class Calibrate(Skill):
    """Weigh the tool, and whatever it holds, by tipping the wrist this far each way."""

    sweep: Annotated[Angle, Positive] = math.pi / 3

    @property
    def summary(self) -> str:
        return "payload"
