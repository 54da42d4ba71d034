"""Settings that go from a job file straight to a control law."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    model_validator,
)

from tasks.core.units import (
    Duration,
    ForceLimit,
    Frequency,
    Length,
    NotNegative,
    Speed,
    Stiffness,
    Unit,
)
from tasks.loading.fields import (
    AnyCase,
    Channel,
    PoseSpec,
    Spec,
)

Gain = Annotated[float, Field(strict=True, ge=0)]


class TorqueLaw(Spec):
    """The force loop of an arm that takes torques. docs/contact.md explains each law, under Torque control."""

    law: Annotated[Literal["dynamic", "hybrid", "learning"], AnyCase] = "dynamic"
    gain: Gain = 0.25
    integral_gain: Annotated[float, Unit("Hz", "Hz"), NotNegative] = 1.5
    learning_rate: Gain = 1.0

    @model_validator(mode="after")
    def _refuse_unused_gains(self) -> Self:
        unused = {"dynamic": ("gain", "integral_gain", "learning_rate"), "hybrid": ("learning_rate",), "learning": ()}
        for key in unused[self.law]:
            if getattr(self, key) != TorqueLaw.model_fields[key].default:
                raise ValueError(f"the {self.law} law has no '{key}'; remove it, or choose another law")
        return self


class TeleopSettings(Spec):
    """How a teleoperated arm follows its leader. docs/cooperation.md explains each key."""

    duration: Duration
    mode: Annotated[Literal["position", "rate"], AnyCase] = "position"
    scale: Annotated[float, Field(strict=True, ge=0.001, le=100)] = 1.0
    gain: Frequency = 2.0  # In rate mode: the speed for each metre of the leader's displacement.
    dead_band: Annotated[Length, NotNegative] = 0.005
    clutch_input: Channel | None = None
    speed: Speed = 0.1
    feedback: Annotated[bool, Field(strict=True)] = True
    stiffness: Stiffness = 500.0
    damping: Annotated[float, Unit("N*s/m", "N*s/m"), NotNegative] = 10.0
    max_force: ForceLimit = 30.0
    walls: tuple[PoseSpec, ...] = Field((), max_length=12)
