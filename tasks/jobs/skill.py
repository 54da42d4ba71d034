"""What each skill takes in a job file."""

import math
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    AliasChoices,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from tasks.core.units import (
    Acceleration,
    Angle,
    Duration,
    ForceLimit,
    Frequency,
    JointPosition,
    Length,
    NotNegative,
    Positive,
    Size,
    Speed,
    Stiffness,
    TorqueLimit,
    Unit,
)
from tasks.jobs.following import Following
from tasks.jobs.instructions import Operation, parse_instruction
from tasks.loading.fields import (
    AnyCase,
    Channel,
    FeatureName,
    FixtureName,
    Name,
    PartName,
    PoseSpec,
    RobotName,
    Spec,
    refers_to,
)

_NAME_OR_POSE = Discriminator(lambda written: "[name]" if isinstance(written, str) else "[pose]")
_HOME_IN_ANY_CASE = AfterValidator(lambda name: "home" if name.lower() == "home" else name)
_POSE: TypeAlias = Annotated[PoseSpec, Tag("[pose]")]
Destination: TypeAlias = Annotated[Annotated[str, refers_to("fixture", "pose"), Tag("[name]")] | _POSE, _NAME_OR_POSE]
Target: TypeAlias = Annotated[
    Annotated[str, _HOME_IN_ANY_CASE, refers_to("pose"), Tag("[name]")] | _POSE, _NAME_OR_POSE
]


Fraction = Annotated[float, Field(strict=True, ge=0.001, le=1)]
DEFAULT_TOLERANCE_M = 2e-5
DEFAULT_PLANNING_WALL_S = 20.0


class Skill(Spec):
    """What a step asks of its robots. One with a field named `part` moves that part."""

    @property
    def summary(self) -> str:
        """A few words that follow the skill's keyword in reports."""
        return ""

    @property
    def touches(self) -> tuple[str, ...]:
        """The fixtures, parts and features that it works on. No other job uses them meanwhile."""
        return ()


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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self.only_one(("to", "joints"))
        other = {
            "line": ("profile", "duration", "planner", "planning_time"),
            "joint": ("via", "tolerance", "until_force"),
        }
        for key in other[self.path]:
            if getattr(self, key) != Move.model_fields[key].default:
                raise ValueError(
                    f"'{key}' goes with 'path: {'joint' if self.path == 'line' else 'line'}'; add that, or remove it"
                )
        if self.tolerance < 1e-6 or self.planning_time > 600:
            raise ValueError("keep 'tolerance' to 1 µm or more, and 'planning_time' to 10 min or less")
        return self


class Grip(Skill):
    """Pick a part up."""

    part: PartName

    @property
    def summary(self) -> str:
        return self.part


class Place(Skill):
    """Put a part on a fixture, fetching it first if need be."""

    part: PartName
    to: FixtureName

    @property
    def summary(self) -> str:
        return f"{self.part} to {self.to}"

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.to,)


class Carry(Skill):
    """Move a part with several arms: to a fixture, where they leave it, or to a pose, where they hold it."""

    part: PartName
    leader: RobotName = Field(validation_alias=AliasChoices("leader", "master"))
    followers: tuple[RobotName, ...] = Field(min_length=1, validation_alias=AliasChoices("followers", "slaves"))
    to: Destination
    via: tuple[Via, ...] = ()
    path_of: Annotated[Literal["part", "leader"], AnyCase] = "part"
    speed: Speed = 0.1
    acceleration: Acceleration | None = None
    lift: Size = 0.06
    dwell: Duration | None = None
    max_force: ForceLimit = 60.0
    follow: Following = Following()

    @property
    def robots(self) -> tuple[str, ...]:
        return (self.leader, *self.followers)

    @property
    def summary(self) -> str:
        return f"{self.part} to {self.to if isinstance(self.to, str) else 'a pose'}"

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.to,) if isinstance(self.to, str) else ()

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.robots)) < len(self.robots):
            raise ValueError("a robot is named twice; each can hold the part once")
        if math.hypot(*self.follow.push.force) + math.hypot(*self.follow.wave.force) >= self.max_force:
            raise ValueError("the followers' 'push' would pass 'max_force'; lower one, or raise the other")
        if "home" in (self.to, *(via.to for via in self.via)):
            raise ValueError("'home' is a robot's posture, not a place for a part; give a fixture or a pose")
        return self


INTO_HOLES = ("push_twist", "mult_peg_in_hole", "peg_retain", "screw", "force_fit")


class Assemble(Skill):
    """Mate a part with a feature, fetching it first if need be."""

    operation: Annotated[Operation, AnyCase] = "simp_peg_in_hole"
    part: PartName
    side: Annotated[str, refers_to("side")] | None = None  # The part's tip, unless given.
    relation: Annotated[Literal["fit", "against", "coplanar"], AnyCase] = "fit"
    into: FeatureName
    motion: Annotated[Literal["guarded", "free_move"], AnyCase] = "guarded"
    max_force: ForceLimit = 40.0
    max_torque: TorqueLimit | None = None
    gains: Annotated[Literal["fuzzy", "fixed"], AnyCase] | None = None  # Of a compliant wrist.

    @property
    def summary(self) -> str:
        named = f"{self.operation.upper()} " * (self.operation != "simp_peg_in_hole")
        word = "into" if self.relation == "fit" else self.relation
        return f"{named}{self.part} {word if not named or self.operation in INTO_HOLES else 'at'} {self.into}"

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.into,)


def _from_instruction(written: Any, info: ValidationInfo) -> Any:
    return parse_instruction(written, (info.context or {}).get("names")) if isinstance(written, str) else written


AssembleOrInstruction: TypeAlias = Annotated[
    Assemble, BeforeValidator(_from_instruction, json_schema_input_type=Assemble | str)
]


class Teleop(Skill):
    """Have the step's robot follow another arm, or a stream on a topic."""

    leader: RobotName | None = Field(None, validation_alias=AliasChoices("leader", "master"))
    stream: Name | None = None
    duration: Duration
    mode: Annotated[Literal["position", "rate"], AnyCase] = "position"
    scale: Annotated[float, Field(strict=True, ge=0.001, le=100)] = 1.0
    gain: Frequency = 2.0
    dead_band: Annotated[Length, NotNegative] = 0.005
    clutch_input: Channel | None = None
    speed: Speed = 0.1
    feedback: Annotated[bool, Field(strict=True)] = True
    stiffness: Stiffness = 500.0
    damping: Annotated[float, Unit("N*s/m", "N*s/m"), NotNegative] = 10.0
    max_force: ForceLimit = 30.0
    walls: tuple[PoseSpec, ...] = Field((), max_length=12)

    @property
    def summary(self) -> str:
        return f"from {self.leader or self.stream}"

    @model_validator(mode="after")
    def _one_leader(self) -> Self:
        self.only_one(("leader", "stream"))
        return self


class Calibrate(Skill):
    """Weigh the tool, and whatever it holds, by tipping the wrist this far each way."""

    sweep: Annotated[Angle, Positive] = math.pi / 3

    @property
    def summary(self) -> str:
        return "payload"
