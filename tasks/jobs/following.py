"""How the followers of a carry respond to force. docs/cooperation.md gives the laws."""

from typing import Annotated, Generic, Literal, Self, TypeVar

from pydantic import BeforeValidator, model_validator

from tasks.core.units import Duration, Force, Frequency, NotNegative, Positive, Size, Torque, Unit
from tasks.loading.fields import AnyCase, Point, Spec, Wrench

Gain = TypeVar("Gain", bound=float)
Spring = TypeVar("Spring", bound=float)
Damper = TypeVar("Damper", bound=float)
Inertia = TypeVar("Inertia", bound=float)

# By law, the gains that must be given, and those that may be.
_NEEDS = {"direct": ("gain", "integral_time"), "impedance": ("stiffness", "damping"), "admittance": ("damping",)}
_MAY_HAVE = {"impedance": ("mass",), "admittance": ("stiffness", "mass")}


class Law(Spec, Generic[Gain, Spring, Damper, Inertia]):
    """The force control law of one axis. Its gains have other units for translation than for rotation."""

    law: Annotated[Literal["auto", "position", "direct", "impedance", "admittance"], AnyCase] = "auto"
    gain: Gain | None = None
    integral_time: Duration | None = None
    stiffness: Spring | None = None
    damping: Damper | None = None
    mass: Inertia | None = None

    @model_validator(mode="after")
    def _has_its_gains(self) -> Self:
        needed = _NEEDS.get(self.law, ())
        for key in ("gain", "integral_time", "stiffness", "damping", "mass"):
            if getattr(self, key) is None and key in needed:
                raise ValueError(f"the {self.law} law needs '{key}'; add it")
            if getattr(self, key) is not None and key not in needed + _MAY_HAVE.get(self.law, ()):
                raise ValueError(f"the {self.law} law has no '{key}'; remove it, or choose another law")
        return self


class SlidingLaw(
    Law[
        Annotated[float, Unit("m/N", "mm/N"), Positive],
        Annotated[float, Unit("N/m", "N/mm"), NotNegative],
        Annotated[float, Unit("N*s/m", "N*s/mm"), Positive],
        Annotated[float, Unit("kg", "kg"), NotNegative],
    ]
):
    """For an axis of translation."""


class TurningLaw(
    Law[
        Annotated[float, Unit("rad/N/m", "rad/N/m"), Positive],
        Annotated[float, Unit("N*m/rad", "N*m/rad"), NotNegative],
        Annotated[float, Unit("N*m*s/rad", "N*m*s/rad"), Positive],
        Annotated[float, Unit("kg*m^2", "kg*m^2"), NotNegative],
    ]
):
    """For an axis of rotation."""


def _by_name(law: type[Spec]) -> BeforeValidator:
    """Let a law that has no gains be given by its name alone."""
    return BeforeValidator(
        lambda written: {"law": written} if isinstance(written, str) else written, json_schema_input_type=law | str
    )


Sliding = Annotated[SlidingLaw, _by_name(SlidingLaw)]
Turning = Annotated[TurningLaw, _by_name(TurningLaw)]


class Wave(Wrench):
    """A sine that is added to the followers' push."""

    frequency: Frequency = 1.0


class DeadZone(Spec):
    """The followers do not respond to loads below these."""

    force: Annotated[Force, NotNegative] = 0.0
    torque: Annotated[Torque, NotNegative] = 0.0


class Following(Spec):
    """A carry's `follow` key: the frame that the followers yield in, and the law of each axis."""

    frame: Annotated[Literal["tool", "part", "world"], AnyCase] = "tool"
    point: Point = (0.0, 0.0, 0.0)
    translation: Sliding = SlidingLaw()
    rotation: Turning = TurningLaw()
    x: Sliding | None = None
    y: Sliding | None = None
    z: Sliding | None = None
    rx: Turning | None = None
    ry: Turning | None = None
    rz: Turning | None = None
    push: Wrench = Wrench()
    wave: Wave = Wave()
    cutoff: Frequency | None = None
    dead_zone: DeadZone = DeadZone()
    max_offset: Size = 0.03
    by_force_alone: bool = False
    probe: bool = False

    @model_validator(mode="before")
    @classmethod
    def _law_is_by_axis(cls, written: object) -> object:
        if isinstance(written, dict) and "law" in written:
            raise ValueError("put 'law' and its gains under 'translation' or 'rotation', whose units differ")
        return written

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        if self.by_force_alone and all(each.law == "position" for each in self.laws[:3]):
            raise ValueError("with 'by_force_alone' and the position law, followers could not move; choose another")
        return self

    @property
    def laws(self) -> list[SlidingLaw | TurningLaw]:
        """The laws of the axes x, y, z, rx, ry and rz."""
        sliding = [law or self.translation for law in (self.x, self.y, self.z)]
        return [*sliding, *(law or self.rotation for law in (self.rx, self.ry, self.rz))]
