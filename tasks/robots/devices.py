"""A robot's devices as the cell file states them: its arm, force sensor and gripper."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tasks.core.poses import Array, Pose
from tasks.core.units import (
    ForceLimit,
    Frequency,
    NotNegative,
    Size,
    Speed,
    TorqueLimit,
    Unit,
)
from tasks.loading.devices import Device
from tasks.loading.fields import AnyCase, FixtureName, PoseSpec, Spec
from tasks.robots.wrist import LOWER_FROM_UPPER, Wrist

_COMPONENTS = ("fx", "fy", "fz", "mx", "my", "mz")
_Component = Annotated[str, AnyCase]


class Wiring(Spec):
    """How a force sensor reports: which component is on each of its channels, and what one count is."""

    channels: tuple[_Component, _Component, _Component, _Component, _Component, _Component] = _COMPONENTS
    force_unit: ForceLimit = 1.0
    torque_unit: TorqueLimit = 1.0
    max_force: ForceLimit | None = None
    max_torque: TorqueLimit | None = None

    @model_validator(mode="after")
    def _each_once(self) -> Self:
        if sorted(channel.removeprefix("-") for channel in self.channels) != list(_COMPONENTS):
            raise ValueError(f"'channels' must have each of {', '.join(_COMPONENTS)} once, with or without a minus")
        return self

    @property
    def wrench_from_counts(self) -> Array:
        """The matrix from the six raw channels to a wrench in SI units."""
        matrix = np.zeros((6, 6))
        for column, channel in enumerate(self.channels):
            matrix[_COMPONENTS.index(channel.removeprefix("-")), column] = -1 if channel.startswith("-") else 1
        matrix *= np.repeat([self.force_unit, self.torque_unit], 3)[:, None]
        return matrix

    @property
    def full_scale(self) -> Array:
        """The largest value that each component of the wrench can be read up to."""
        return np.repeat([self.max_force or math.inf, self.max_torque or math.inf], 3)


class Sensor(Device, Wiring):
    """A force sensor. `mount` is its frame as seen from the flange, or from the fixture that it is `under`."""

    mount: PoseSpec = PoseSpec()
    under: FixtureName | None = None
    rate: Frequency | None = None  # If it is slower than the control loop.
    noisy: Annotated[bool, Field(strict=True)] = True  # If so, readings that stop changing are frozen ones.
    # How its readings trail the force: a first-order filter, and a plain delay.
    cutoff: Frequency | None = None
    delay: Annotated[float, Unit("s", "ms"), NotNegative, Field(le=0.1)] = 0.0
    wrist: Wrist | None = None  # It is a compliant wrist, and `mount` is its lower plate.

    @property
    def frame(self) -> Pose:
        """The frame in which it measures, as seen from what it is mounted on."""
        return self.mount.pose @ LOWER_FROM_UPPER if self.wrist else self.mount.pose

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.wrist:
            for key in ("under", *Wiring.model_fields):
                if getattr(self, key) != Sensor.model_fields[key].default:
                    raise ValueError(f"a compliant wrist has no '{key}'; remove it")
        return self


class ArmDevice(Device):
    """The arm's driver. `speed_factor` scales all of its speeds and accelerations."""

    speed_factor: Annotated[float, Field(strict=True, ge=0.01, le=1)] | None = None


class Gripper(Device):
    """Two fingers that close along the tool's y axis."""

    opening: Size = 0.085
    speed: Speed = 0.15  # At which the gap between them changes.
