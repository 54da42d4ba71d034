"""The instrumented compliant wrist: two plates joined by rubber, and a linkage that measures how they move.

The figures are those of Y. Xu, "Control Software of Robot Compliant Wrist System" (Pennsylvania, 1989).
A deflection is the shift of the upper plate's centre from rest, then its rotation vector, in the lower plate's axes.
"""

import math
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tasks.core.poses import Array, Pose
from tasks.core.units import Angle, NotNegative, Size, Stiffness, TurnStiffness, Unit
from tasks.loading.fields import Spec

LOWER_FROM_UPPER = Pose.at(z_m=0.062)  # At rest.
LINKAGE_AXES = np.array([(0, 0, 1), (-1, 0, 0), (-1, 0, 0), (0, 0, 1), (0, 1, 0), (-1, 0, 0)], dtype=float)
LINKAGE_POINTS_M = 1e-3 * np.array([(-28, 15, 0), (0, 15, 23), (0, 0, 23), (-35, -26, 0), (-35, 0, 49), (0, 0, 49)])
DAMPING_RATIO = 0.25  # Assumed, of the rubber with its load, on every axis.
_PER_DEGREE = 180 / math.pi


class Potentiometer(Spec):
    """One of the linkage's sensors. Its joint's angle from rest is (count − `zero`) × `step`.

    The default is assumed: 12 bits over 300°.
    """

    zero: Annotated[float, Field(strict=True)] = 2048.0
    step: Angle = math.radians(300 / 4096)

    @model_validator(mode="after")
    def _measures(self) -> Self:
        if self.step == 0:
            raise ValueError("'step' is the angle of one count; give it, with a minus if the count falls")
        return self


class Wrist(Spec):
    """A compliant wrist's stiffnesses, travel and sensors, as a cell file gives them."""

    lateral: Stiffness = 441.0
    axial: Stiffness = 5512.5
    bending: TurnStiffness = 0.34 * _PER_DEGREE
    torsion: TurnStiffness = 0.056 * _PER_DEGREE
    force_from_bending: Annotated[float, Unit("N/rad", "N/deg"), NotNegative] = 1.19 * _PER_DEGREE
    moment_from_shift: Annotated[float, Unit("N", "N*m/m"), NotNegative] = 43.09
    max_shift: Size = 0.02
    max_turn: Annotated[Angle, Field(gt=0)] = math.radians(20)
    potentiometers: tuple[Potentiometer, ...] = Field(default=(Potentiometer(),) * 6, min_length=6, max_length=6)

    @model_validator(mode="after")
    def _springs_back(self) -> Self:
        if self.force_from_bending * self.moment_from_shift >= self.lateral * self.bending:
            raise ValueError("with so much coupling the wrist would collapse; check the units of all four values")
        return self

    @cached_property
    def stiffness(self) -> Array:
        """The matrix from a deflection to the wrench that causes it. As measured, it is not quite symmetric."""
        matrix = np.diag([self.lateral, self.lateral, self.axial, self.bending, self.bending, self.torsion])
        matrix[0, 4] = self.force_from_bending
        matrix[1, 3] = -self.force_from_bending
        matrix[4, 0] = self.moment_from_shift
        matrix[3, 1] = -self.moment_from_shift
        return matrix

    @cached_property
    def compliance(self) -> Array:
        """The matrix from a wrench to the deflection that it causes."""
        return np.linalg.inv(self.stiffness).astype(float)

    @cached_property
    def max_deflection(self) -> Array:
        return np.repeat([self.max_shift, self.max_turn], 3)

    @cached_property
    def zeros(self) -> Array:
        return np.array([each.zero for each in self.potentiometers])

    @cached_property
    def steps_rad(self) -> Array:
        return np.array([each.step for each in self.potentiometers])
