"""The features that parts are mated and worked by: holes and what fastens a peg in them, sides, and pins."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Self

from pydantic import Field, model_validator

from tasks.core.poses import Vector
from tasks.core.units import Angle, ForceLimit, Length, NotNegative, Size, Speed, TorqueLimit
from tasks.loading.fields import Name, PoseSpec, Spec

# How far past the chamfer a thread or a bayonet catches the peg.
ENGAGES_AFTER_M = 8e-4


class Thread(Spec):
    """A right-handed thread. The screw is tight at `torque`, as its tip reaches the floor of the hole."""

    pitch: Size
    torque: TorqueLimit


class Bayonet(Spec):
    """A bayonet lock. At the floor of the hole the part turns clockwise by `turn`, and then withstands `pull`."""

    turn: Angle
    pull: ForceLimit = 15.0

    @model_validator(mode="after")
    def _in_one_stroke(self) -> Self:
        if not 9.99 < math.degrees(self.turn) < 170.01:
            raise ValueError("give a 'turn' from 10 deg to 170 deg")
        return self


class PressFit(Spec):
    """An interference fit. `force` is the least and the most that a good one takes at full depth."""

    force: tuple[ForceLimit, ForceLimit]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.force[0] >= self.force[1]:
            raise ValueError("give 'force' as [least, most]")
        return self


class Retainer(Spec):
    """A second peg that locks this hole's. Once `part` is in the hole `into`, the first peg withstands `pull`."""

    part: Name
    into: Name
    pull: ForceLimit = 15.0


@dataclass(frozen=True)
class Peg:
    """What of a part goes into holes. It lies along the part's z axis, and starts at its bottom face.

    With `pins` it is several pegs of one size, each at its x and y. Without, it is the whole part.
    """

    diameter_m: float
    length_m: float
    pins: dict[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def tip_m(self) -> tuple[float, float, float]:
        """The centre of the lower end, in the part's frame. Of several pins, this is the first one's."""
        x_m, y_m = next(iter(self.pins.values()), (0.0, 0.0))
        return (x_m, y_m, 0.0)


class Hole(PoseSpec):
    """A blind hole. Its frame is at the centre of the mouth, with z pointing out of it."""

    diameter: Size
    depth: Size
    chamfer: Annotated[Length, NotNegative] = 0.0
    thread: Thread | None = None
    bayonet: Bayonet | None = None
    press_fit: PressFit | None = None
    retainer: Retainer | None = None

    @property
    def kind(self) -> str | None:
        """The key of what fastens a peg in it, or None for a plain hole."""
        return self.only_one(("thread", "bayonet", "press_fit", "retainer"), required=False)

    @property
    def engages_m(self) -> float:
        """The depth at which a thread or a bayonet catches the peg."""
        return self.chamfer + ENGAGES_AFTER_M

    @property
    def has_clearance(self) -> bool:
        """Whether a peg is meant to be smaller than the hole. A thread or a press fit has its peg's own size."""
        return not (self.thread or self.press_fit)

    def clearance_m(self, peg: Peg) -> float:
        """Return how much wider the hole is than a peg. This is negative for a peg that is too large."""
        return self.diameter - peg.diameter_m

    @property
    def must_be_turned(self) -> bool:
        """Whether a part goes in and out of it only by turning."""
        return self.kind in ("thread", "bayonet")

    def surrounds(self, point_m: Vector) -> bool:
        """Return whether a point in the hole's frame lies within its outline, at whatever depth."""
        return math.hypot(point_m[0], point_m[1]) < self.diameter / 2

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.kind and self.depth < self.engages_m + 2e-3:
            raise ValueError(f"a hole with a '{self.kind}' must be 3 mm deeper than its chamfer; deepen it")
        return self


class Crimp(Spec):
    """A tab that stands `travel` above its side, and is closed by `force`."""

    travel: Size
    force: ForceLimit

    @model_validator(mode="after")
    def _can_be_felt(self) -> Self:
        if self.travel < 5e-4:
            raise ValueError("give a 'travel' of 0.5 mm or more, or it cannot be told from the tool's own give")
        return self


class Seam(Spec):
    """A line to weld or solder. It runs from its side's origin along x, and the tool presses on it with `force`."""

    length: Size
    speed: Speed = 0.02
    force: ForceLimit = 10.0


class Side(PoseSpec):
    """A frame on a part or a fixture, with z pointing out of it."""

    crimp: Crimp | None = None
    seam: Seam | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        self.only_one(("crimp", "seam"), required=False)
        return self


class Pins(Spec):
    """Round pins that stand down from a box. They are the lowest `length` of its height."""

    diameter: Size
    length: Size
    at: dict[Name, tuple[Length, Length]] = Field(min_length=2, max_length=16)
