"""The cell file's `simulation:` section: how the true cell differs from what its owner believes."""

from typing import Annotated, Any, Generic, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from tasks.core.units import (
    Angle,
    Duration,
    Force,
    ForceLimit,
    Frequency,
    JointPosition,
    Length,
    Mass,
    NotNegative,
    Positive,
    Size,
    Speed,
    Stiffness,
    Torque,
    TorqueLimit,
    TurnStiffness,
    Unit,
)
from tasks.loading.fields import AnyCase, FixtureName, PartName, Point, PoseSpec, RobotName, Spec, Wrench, refers_to
from tasks.robots.devices import Wiring
from tasks.robots.wrist import Wrist
from tasks.world.cell import Cell

Value = TypeVar("Value", bound=float)


class Range(Spec, Generic[Value]):
    """A value that is drawn evenly between two bounds, from the run's seed."""

    min: Value
    max: Value

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not 0 <= self.min <= self.max:
            raise ValueError("'min' must be from zero up to 'max'")
        return self


def _single_value_is_a_range(kind: Any) -> BeforeValidator:
    return BeforeValidator(
        lambda written: written if isinstance(written, dict | Range) else {"min": written, "max": written},
        json_schema_input_type=Range[kind] | kind,
    )


LengthRange = Annotated[Range[Length], _single_value_is_a_range(Length)]
AngleRange = Annotated[Range[Angle], _single_value_is_a_range(Angle)]
NumberRange = Annotated[Range[float], _single_value_is_a_range(float)]


class PoseError(PoseSpec):
    """How a true pose differs from the stated one.

    It is a fixed pose in the thing's own frame, followed by random errors in directions that are drawn from the seed.
    """

    offset: LengthRange | None = None  # In its xy plane.
    tilt: AngleRange | None = None  # About an axis in its xy plane.
    yaw: AngleRange | None = None  # About its z axis, either way.


class TimeWindow(Spec):
    """A stretch of cell time."""

    at: Duration
    duration: Duration

    def covers(self, time_s: float) -> bool:
        return self.at <= time_s < self.at + self.duration


class SensorFault(TimeWindow):
    """A time during which a force sensor fails in this way."""

    kind: Annotated[Literal["nan", "frozen", "saturated", "silent"], AnyCase]


class TrueSensor(Spec):
    """A force sensor's noise, bias and faults."""

    force_noise: Annotated[Force, NotNegative] = 0.1
    torque_noise: Annotated[Torque, NotNegative] = 0.002
    force_bias: Annotated[Force, NotNegative] = 3.0
    torque_bias: Annotated[Torque, NotNegative] = 0.1
    offsets: Wrench | None = None  # A known bias, instead of the random one.
    cutoff: Frequency = 120.0
    wiring: Wiring | None = None
    faults: tuple[SensorFault, ...] = ()
    wrist: Wrist | None = None
    count_noise: Annotated[float, Field(strict=True, ge=0)] = 0.5  # Of a compliant wrist's potentiometers.


class Push(Wrench, TimeWindow):
    """A load from outside, on the tool at its tool point, in world axes."""


class TrueTool(Spec):
    """The true values of a tool, where they differ from the stated ones."""

    mass: Mass | None = None
    com: Point | None = None
    stiffness: Stiffness | None = None
    turn_stiffness: TurnStiffness | None = None


class TrueRobot(Spec):
    """How a robot differs from what the cell file states, and what happens to it."""

    tool: TrueTool = TrueTool()
    pushes: tuple[Push, ...] = ()
    protective_stops: tuple[TimeWindow, ...] = ()
    error: PoseError = PoseError()
    servo_lag: Duration | None = None
    dynamics: Annotated[float, Field(strict=True, ge=0.1, le=10)] = 1.0  # Its links' masses and friction ÷ its model's.
    sensor: TrueSensor = TrueSensor()
    backlash: dict[str, JointPosition] = Field(default_factory=dict)  # By link: the play each way.
    failed_grasps: Annotated[float, Field(strict=True, ge=0, le=1)] = 0.0


class DetectionError(Spec):
    """How a feeder's sensor errs: the standard deviation of its position, and how late it reports."""

    noise: Annotated[Length, NotNegative]
    delay: Annotated[float, Unit("s", "ms"), NotNegative]


class TrueFeeder(Spec):
    """How a feeder's belt and sensors err."""

    speed: Speed | None = None
    error: PoseError = PoseError()  # Of each part as it is let onto a belt.
    presence_sensor: DetectionError = DetectionError.model_construct(noise=0.003, delay=0.02)
    camera: DetectionError = DetectionError.model_construct(noise=2e-4, delay=0.15)


class Waves(Spec):
    """Makes a fixture's top a sine along its x axis, about the stated height."""

    height: Size  # From crest to trough.
    length: Size


class Bend(Spec):
    """Makes a fixture's top climb at an angle, from `at` on along its x axis."""

    at: Length = 0.0
    angle: Annotated[Angle, Field(gt=-0.8, lt=0.8)]


class TrueFixture(Spec):
    """How a fixture differs from the stated one. With a `stiffness`, it is a mass on a spring and a damper along z."""

    error: PoseError = PoseError()
    missing: bool = False
    length: Size | None = None  # Along its x axis.
    waves: Waves | None = None
    bend: Bend | None = None
    stiffness: Stiffness | None = None
    damping: Annotated[float, Unit("N*s/m", "N*s/m"), NotNegative] = 20.0
    mass: Mass = 0.05

    @property
    def reshaped(self) -> bool:
        """Whether its shape differs from the stated one."""
        return bool(self.missing or self.length or self.waves or self.bend)


class TruePart(Spec):
    """How a part differs from the stated one."""

    error: PoseError = PoseError()
    diameter: Size | None = None
    missing: bool = False
    bent_pins: dict[str, Angle] = Field(default_factory=dict)  # Outward from the part's centre.


class TrueHole(Spec):
    """What is wrong with a hole, or with what fastens a peg in it."""

    holds: ForceLimit | None = None  # A peg in it moves only under this force.
    cross_threaded: bool = False
    strips_at: TorqueLimit | None = None
    lugs_through_at: Size | None = None
    no_groove: bool = False  # The retainer does not catch the peg.
    modulus: Annotated[float, Unit("Pa", "GPa"), Positive] = 1e9  # Of the softer side of a press fit.


class Simulation(Spec):
    """The whole section. docs/simulation.md explains each key."""

    friction: NumberRange = Range[float](min=0.3, max=0.3)
    substeps: Annotated[int, Field(strict=True, ge=1, le=10)] = 1  # Of each 0.5 ms. More make contact stiffer.
    tolerance: Size = 1e-3  # How far from its place a part may truly end up, for a run to count as done.
    robots: dict[RobotName, TrueRobot] = Field(default_factory=dict)
    fixtures: dict[FixtureName, TrueFixture] = Field(default_factory=dict)
    feeders: dict[FixtureName, TrueFeeder] = Field(default_factory=dict)
    parts: dict[PartName, TruePart] = Field(default_factory=dict)
    holes: dict[Annotated[str, refers_to("hole")], TrueHole] = Field(default_factory=dict)

    def is_missing(self, name: str) -> bool:
        """Return whether a part or a fixture is absent from the true cell."""
        return any(name in each and each[name].missing for each in (self.parts, self.fixtures))

    def diameter_m(self, cell: Cell, part: str) -> float:
        """Return the true diameter of a round part."""
        return self.parts.get(part, TruePart()).diameter or 2 * cell.part_type(part).shape.half_extents_m[0]
