"""Robot model files: a Denavit–Hartenberg table with limits, masses and shapes."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tasks.bundled import CONFIGS
from tasks.documents import Document
from tasks.errors import InputError, suggest
from tasks.fields import AnyCase, Format, Name, Point, PoseSpec, ShapeSpec, Spec
from tasks.geometry import X_AXIS, Z_AXIS, Array, Pose
from tasks.robot_model import CoupledLimit, Inertial, Joint, Link, RobotModel
from tasks.units import (
    Angle,
    Duration,
    Inertia,
    JointAcceleration,
    JointPosition,
    JointSpeed,
    JointStiffness,
    Length,
    Mass,
)

# Assumed where a model is silent. Stiffness errs on the high side, which gives gentler force gains.
DEFAULT_SERVO_LAG_S = 0.02
DEFAULT_STIFFNESS = {False: 1e5, True: 1e6}


class JointSpec(Spec):
    type: Annotated[Literal["revolute", "continuous", "prismatic"], AnyCase] = "revolute"
    range: tuple[JointPosition, JointPosition] | None = None
    speed: JointSpeed
    acceleration: JointAcceleration

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.range is None) != (self.type == "continuous"):
            raise ValueError("give a 'range', unless the type is continuous")
        sliding = self.type == "prismatic"
        if any(each.sliding != sliding for each in (*(self.range or ()), self.speed, self.acceleration)):
            raise ValueError(f"a {self.type} joint takes {'lengths' if sliding else 'angles'}; mend the units")
        if self.range and self.range[0].value >= self.range[1].value:
            raise ValueError("write the range as [lower, upper]")
        if min(self.speed.value, self.acceleration.value) <= 0:
            raise ValueError("speed and acceleration must be more than zero")
        return self


class LinkSpec(Spec):
    """One row of the table. Its mass and shapes are given in the frame that the row ends in."""

    name: Name | None = None
    joint: Name | dict[Name, float]
    theta: Angle = 0.0
    d: Length = 0.0
    a: Length = 0.0
    alpha: Angle = 0.0
    stiffness: JointStiffness | None = None
    mass: Mass | None = None
    com: Point = (0.0, 0.0, 0.0)
    inertia: tuple[Inertia, Inertia, Inertia] | None = None
    shapes: tuple[ShapeSpec, ...] = ()


class CoupledLimitSpec(Spec):
    joints: dict[Name, float] = Field(min_length=1)
    range: tuple[JointPosition, JointPosition]


class ModelFile(Spec):
    format: Format
    name: Name
    convention: Annotated[Literal["standard", "modified"], AnyCase] = "standard"
    servo_lag: Duration = DEFAULT_SERVO_LAG_S
    joints: dict[Name, JointSpec] = Field(min_length=1)
    links: tuple[LinkSpec, ...] = Field(min_length=1)
    coupled_limits: tuple[CoupledLimitSpec, ...] = ()
    flange: PoseSpec = PoseSpec()
    base_shapes: tuple[ShapeSpec, ...] = ()


def built_in_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted((CONFIGS / "robots").glob("*.yaml"))}


def load_model(source: str, folder: Path = Path()) -> RobotModel:
    """Load a built-in model by name, or a model file by its path from `folder`."""
    built_in = built_in_models()
    if not source.lower().endswith((".yaml", ".yml", ".json")) and source.lower() not in built_in:
        raise InputError(f"no built-in robot model '{source}'; {suggest(source, built_in)}")
    document = Document.read(built_in.get(source.lower(), folder / source))
    return _Table(document).model()


class _Table:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._spec = document.validate(ModelFile)
        self._joints = tuple(_joint(name, joint) for name, joint in self._spec.joints.items())

    def model(self) -> RobotModel:
        spec = self._spec
        rows = [self._weights(link.joint, "links", i) for i, link in enumerate(spec.links)]
        if np.linalg.matrix_rank(np.array(rows)) < len(self._joints):
            message = "some joint moves no link of its own; name each joint in a row of 'links'"
            raise InputError(self._document.problem(["links"], message))
        links, previous_from_row = [], Pose()
        for i, (row, weights) in enumerate(zip(spec.links, rows, strict=True)):
            along_z = Pose.turned(Z_AXIS, row.theta) @ Pose.at(z_m=row.d)
            along_x = Pose.at(x_m=row.a) @ Pose.turned(X_AXIS, row.alpha)
            standard = spec.convention == "standard"
            before, link_from_row = (along_z, along_x) if standard else (along_x @ along_z, Pose())
            links.append(self._link(i, previous_from_row @ before, link_from_row, weights))
            previous_from_row = link_from_row
        return RobotModel(
            name=spec.name,
            joints=self._joints,
            links=tuple(links),
            coupling=np.array(rows),
            link_from_flange=previous_from_row @ spec.flange.pose,
            base_shapes=tuple(shape.shape for shape in spec.base_shapes),
            servo_lag_s=spec.servo_lag,
            coupled_limits=tuple(map(self._coupled_limit, range(len(spec.coupled_limits)))),
        )

    def _weights(self, terms: str | dict[str, float], *location: str | int) -> Array:
        terms = {terms: 1.0} if isinstance(terms, str) else terms
        for name in terms:
            if name not in self._spec.joints:
                message = f"no joint '{name}'; {suggest(name, self._spec.joints)}"
                raise InputError(self._document.problem(location, message))
        if len({joint.sliding for joint in self._joints if terms.get(joint.name)}) != 1:
            message = "name one joint, or several of the same type with their factors"
            raise InputError(self._document.problem(location, message))
        return np.array([terms.get(joint.name, 0.0) for joint in self._joints])

    def _link(self, index: int, parent_from_link: Pose, link_from_row: Pose, weights: Array) -> Link:
        row = self._spec.links[index]
        sliding = self._joints[int(np.flatnonzero(weights)[0])].sliding
        if row.stiffness and (row.stiffness.sliding != sliding or row.stiffness.value <= 0):
            message = f"give the stiffness as a positive value in {'N/mm' if sliding else 'N*m/rad'}"
            raise InputError(self._document.problem(["links", index, "stiffness"], message))
        if row.inertia and (row.mass is None or 2 * max(row.inertia) > sum(row.inertia) * (1 + 1e-9)):
            message = "an inertia needs a mass, and none of its three values may exceed the other two together"
            raise InputError(self._document.problem(["links", index, "inertia"], message))
        inertial = None
        if row.mass is not None:
            inertia_kgm2 = np.diag(row.inertia or (0.0, 0.0, 0.0))
            inertial = Inertial(row.mass, np.array(row.com), inertia_kgm2).placed(link_from_row)
        return Link(
            name=row.name or f"link{index + 1}",
            parent_from_link=parent_from_link,
            axis=np.array(Z_AXIS),
            sliding=sliding,
            stiffness=row.stiffness.value if row.stiffness else DEFAULT_STIFFNESS[sliding],
            inertial=inertial,
            shapes=tuple(shape.shape.placed(link_from_row) for shape in row.shapes),
        )

    def _coupled_limit(self, index: int) -> CoupledLimit:
        limit = self._spec.coupled_limits[index]
        terms = (
            f"{'+' if factor > 0 else '−'} {'' if abs(factor) == 1 else f'{abs(factor):g}·'}{name}"
            for name, factor in limit.joints.items()
        )
        weights = self._weights(limit.joints, "coupled_limits", index)
        lower, upper = sorted(bound.value for bound in limit.range)
        return CoupledLimit(" ".join(terms).removeprefix("+ "), weights, lower, upper)


def _joint(name: str, spec: JointSpec) -> Joint:
    lower, upper = (bound.value for bound in spec.range) if spec.range else (-math.inf, math.inf)
    return Joint(name, spec.type == "prismatic", lower, upper, spec.speed.value, spec.acceleration.value)
