"""What the skills that work on a surface take in a job file. docs/contact.md explains them."""

import math
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from agents.skills.contact.strokes import MAX_POINTS, strokes_of
from tasks.core.units import (
    Duration,
    Force,
    ForceLimit,
    Frequency,
    Length,
    Size,
    Speed,
    Stiffness,
    Torque,
    TurnStiffness,
)
from tasks.jobs.control_settings import Gain, TorqueLaw
from tasks.jobs.skill import Skill
from tasks.loading.fields import AnyCase, Point, PoseSpec, Spec, refers_to

Surface = Annotated[str, refers_to("side", "fixture", "part")]
Spot = tuple[Length, Length]  # An x and a y in a surface's frame.
Path = Annotated[tuple[Spot, ...], Field(min_length=2, max_length=MAX_POINTS)]
# One force, or a list of forces that take turns.
_Levels = Annotated[
    tuple[ForceLimit, ...],
    Field(min_length=1, max_length=1000),
    BeforeValidator(
        lambda written: written if isinstance(written, list | tuple) else [written],
        json_schema_input_type=ForceLimit | tuple[ForceLimit, ...],
    ),
]


class Sine(Spec):
    """A wave that is added to a force. `force` is its amplitude."""

    force: ForceLimit
    frequency: Frequency


class Controlled(Skill):
    """What every use of hybrid control takes."""

    max_force: ForceLimit | None = None
    compensation: Annotated[Gain, Field(le=1)] = 1.0  # How much of a compliant wrist's sag is cancelled.
    torque_control: TorqueLaw | None = None


class OnSurface(Controlled):
    """A fixture's or a part's name stands for its top."""

    surface: Surface
    within: Size = 0.005  # How far the true surface may be from the stated one.
    approach_speed: Speed | None = None
    force: _Levels = (10.0,)
    every: Duration | None = None  # How long each of several forces lasts.
    wave: Sine | None = None

    @property
    def summary(self) -> str:
        return self.surface

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.surface,)

    @property
    def highest_n(self) -> float:
        return max(self.force) + (self.wave.force if self.wave else 0.0)

    @model_validator(mode="after")
    def _presses(self) -> Self:
        if (len(self.force) > 1) != (self.every is not None):
            raise ValueError("a list of forces and 'every' go together; give both, or neither")
        if self.wave and self.wave.force >= min(self.force):
            raise ValueError("the 'wave' would lift the tool off; keep it under the least 'force'")
        if self.max_force and self.highest_n >= self.max_force:
            raise ValueError("'force' would reach 'max_force'; lower one, or raise the other")
        return self


class Press(OnSurface):
    """Press on one spot."""

    at: Spot = (0.0, 0.0)
    duration: Duration = 1.0


class ProbeSurface(Press):
    """Press on one spot, and find its stiffness. A `sweep` of frequencies finds its damping and mass too."""

    force: _Levels = (20.0,)
    method: Annotated[Literal["rls", "network"], AnyCase] = "rls"
    sweep: tuple[Frequency, Frequency] | None = None
    memory: Duration | None = None  # The time constant with which older readings are forgotten.


class TrackSurface(OnSurface):
    """Slide along a surface, pressing on it."""

    points: Path
    speed: Speed = 0.02


class TrackEdge(TrackSurface):
    """Slide along the corner between a surface and a wall, pressing on both."""

    wall: Annotated[str, refers_to("side")]
    wall_force: ForceLimit | None = None

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.surface, self.wall)


class Write(OnSurface):
    """Draw one stroke through `points`, or the strokes of an SVG path."""

    force: _Levels = (2.0,)
    at: Spot = (0.0, 0.0)
    points: Path | None = None
    svg: Annotated[str, Field(max_length=100_000)] | None = None
    scale: Size = 0.001  # Of one SVG unit.
    speed: Speed = 0.01

    @property
    def strokes(self) -> list[list[tuple[float, float]]]:
        """The points of each stroke, in the surface's frame."""
        strokes = [list(self.points)] if self.points else strokes_of(self.svg or "", self.scale)
        at_x_m, at_y_m = self.at
        return [[(x_m + at_x_m, y_m + at_y_m) for x_m, y_m in stroke] for stroke in strokes]

    @model_validator(mode="after")
    def _draws(self) -> Self:
        if self.only_one(("points", "svg")) == "svg":
            strokes_of(self.svg or "", self.scale)
        elif self.scale != Write.model_fields["scale"].default:
            raise ValueError("'scale' goes with 'svg'; remove it")
        return self


class SlidingAxis(Spec):
    """The tool pushes with `force`, less `stiffness` times how far it has gone that way."""

    force: Force = 0.0
    stiffness: Stiffness | None = None
    wave: Sine | None = None

    @property
    def highest_n(self) -> float:
        return abs(self.force) + (self.wave.force if self.wave else 0.0)


class TurningAxis(Spec):
    """Like `SlidingAxis`, for a turn about an axis."""

    torque: Torque = 0.0
    stiffness: TurnStiffness | None = None


def _frame_word(name: str) -> str:
    return name.lower() if name.lower() in ("world", "tool") else name


_Frame: TypeAlias = Annotated[
    Annotated[str, BeforeValidator(_frame_word), Tag("[name]")] | Annotated[PoseSpec, Tag("[pose]")],
    Discriminator(lambda written: "[name]" if isinstance(written, str) else "[pose]"),
]


class Hybrid(Controlled):
    """From where the tool is, control force on the axes given, and position on the others."""

    frame: _Frame = "world"
    x: SlidingAxis | None = None
    y: SlidingAxis | None = None
    z: SlidingAxis | None = None
    rx: TurningAxis | None = None
    ry: TurningAxis | None = None
    rz: TurningAxis | None = None
    by: Point | None = None
    speed: Speed = 0.02
    duration: Duration | None = None
    within: Size = 0.02  # How far a force axis may travel.

    @property
    def summary(self) -> str:
        return f"in {self.frame}" if isinstance(self.frame, str) else "in a frame"

    @model_validator(mode="after")
    def _ends(self) -> Self:
        self.only_one(("by", "duration"))
        for name, shift_m in zip("xyz", self.by or (), strict=False):
            if shift_m and getattr(self, name):
                raise ValueError(f"'by' moves along {name}, which controls force; make that value zero")
        pushes_n = [axis.highest_n for axis in (self.x, self.y, self.z) if axis]
        if self.max_force and math.hypot(*pushes_n) >= self.max_force:
            raise ValueError("the forces would reach 'max_force'; lower them, or raise it")
        return self
