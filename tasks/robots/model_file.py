"""Robot model files: a Denavit–Hartenberg table with limits, masses and shapes."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from tasks.core.errors import InputError, suggest
from tasks.core.poses import X_AXIS, Z_AXIS, Array, Pose
from tasks.core.units import (
    Angle,
    Duration,
    Inertia,
    JointAcceleration,
    JointPosition,
    JointSpeed,
    JointStiffness,
    Length,
    Mass,
    NotNegative,
    Size,
    Torque,
    TorqueLimit,
)
from tasks.loading.documents import Document
from tasks.loading.fields import AnyCase, Format, Name, Point, PoseSpec, Spec
from tasks.loading.magnitudes import doubtful_magnitudes
from tasks.loading.shape_specs import ShapeSpec
from tasks.robots.joint_limits import JointLimits
from tasks.robots.model import DEFAULT_SERVO_LAG_S, DEFAULT_STIFFNESS, CoupledLimit, Inertial, Joint, Link, RobotModel
from tasks.robots.motors import Motors, Screw

# A sum of joints with their factors. A single name stands for that joint alone.
Terms = Annotated[
    dict[Name, float],
    BeforeValidator(
        lambda written: {written: 1.0} if isinstance(written, str) else written,
        json_schema_input_type=str | dict[str, float],
    ),
]


class JointSpec(JointLimits):
    """A joint in a model file, with its limits."""

    type: Annotated[Literal["revolute", "continuous", "prismatic"], AnyCase] = "revolute"
    speed: JointSpeed
    acceleration: JointAcceleration

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.range is None) != (self.type == "continuous"):
            raise ValueError("give a 'range', unless the type is continuous")
        self.named("this")
        return self

    def named(self, name: str) -> Joint:
        """Return this as the joint of that name."""
        return self.applied_to(Joint(name, self.type == "prismatic", -math.inf, math.inf, math.inf, math.inf))


class LinkSpec(Spec):
    """One row of the table. Its mass and shapes are given in the frame that the row ends in."""

    name: Name | None = None
    joint: Terms
    theta: Angle = 0.0
    d: Length = 0.0
    a: Length = 0.0
    alpha: Angle = 0.0
    stiffness: JointStiffness | None = None
    torque: TorqueLimit | None = None
    friction: Annotated[Torque, NotNegative] = 0.0
    mass: Mass | None = None
    com: Point = (0.0, 0.0, 0.0)
    inertia: tuple[Inertia, Inertia, Inertia] | None = None
    shapes: tuple[ShapeSpec, ...] = ()


class CoupledLimitSpec(Spec):
    """A range for a weighted sum of joints."""

    joints: Terms
    range: tuple[JointPosition, JointPosition]


class ScrewSpec(Spec):
    """A screw drive. `Screw` explains its geometry."""

    sides: tuple[Size, Size]
    closed_at: Angle
    lead: Size


class MotorSpec(Spec):
    """What one motor drives, and its step size if it is a stepping motor."""

    joint: Terms
    screw: ScrewSpec | None = None
    step: JointPosition | None = None


class ModelFile(Spec):
    """A whole robot model file. docs/robots.md explains each key."""

    format: Format
    name: Name
    convention: Annotated[Literal["standard", "modified"], AnyCase] = "standard"
    payload: Mass | None = None
    servo_lag: Duration = DEFAULT_SERVO_LAG_S
    joints: dict[Name, JointSpec] = Field(min_length=1)
    links: tuple[LinkSpec, ...] = Field(min_length=1)
    coupled_limits: tuple[CoupledLimitSpec, ...] = ()
    flange: PoseSpec = PoseSpec()
    tool: PoseSpec = PoseSpec()
    base_shapes: tuple[ShapeSpec, ...] = ()
    motors: dict[Name, MotorSpec] = Field(default_factory=dict)


def load_table(path: Path) -> RobotModel:
    """Read a robot model file."""
    return _Table(Document.read(path)).model()


class _Table:
    """Turns a validated model file into a `RobotModel`, and reports what does not fit together."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._spec = document.validate(ModelFile)
        self._joints = tuple(joint.named(name) for name, joint in self._spec.joints.items())

    def model(self) -> RobotModel:
        spec = self._spec
        coupling = np.array([self._weights(link.joint, "links", i) for i, link in enumerate(spec.links)])
        if np.linalg.matrix_rank(coupling) < len(self._joints):
            message = "some joint moves no link of its own; name each joint in a row of 'links'"
            raise InputError(self._document.problem(["links"], message))
        if any(link.torque or link.friction for link in spec.links):
            self._require_fit_for_torque_control(coupling)
        links = []
        previous_from_row = Pose()
        for index, (row, weights) in enumerate(zip(spec.links, coupling, strict=True)):
            along_z = Pose.turned(Z_AXIS, row.theta) @ Pose.at(z_m=row.d)
            along_x = Pose.at(x_m=row.a) @ Pose.turned(X_AXIS, row.alpha)
            # A link's frame is on its joint's axis. In the standard convention, the row goes on past that.
            if spec.convention == "standard":
                row_start_from_link = along_z
                link_from_row = along_x
            else:
                row_start_from_link = along_x @ along_z
                link_from_row = Pose()
            links.append(self._link(index, previous_from_row @ row_start_from_link, link_from_row, weights))
            previous_from_row = link_from_row
        return RobotModel(
            name=spec.name,
            joints=self._joints,
            links=tuple(links),
            coupling=coupling,
            link_from_flange=previous_from_row @ spec.flange.pose,
            base_shapes=tuple(shape.shape for shape in spec.base_shapes),
            servo_lag_s=spec.servo_lag,
            rated_payload_kg=spec.payload,
            warnings=tuple(map(str, doubtful_magnitudes(self._document))),
            default_tool=spec.tool.pose,
            motors=self._motors() if spec.motors else None,
            coupled_limits=tuple(map(self._coupled_limit, range(len(spec.coupled_limits)))),
        )

    def _require_fit_for_torque_control(self, coupling: Array) -> None:
        has_dynamics = all(link.torque and link.inertia for link in self._spec.links)
        uncoupled = np.array_equal(coupling, np.eye(len(coupling)))
        if not (has_dynamics and uncoupled) or any(joint.sliding for joint in self._joints):
            message = "for torque control, every row needs 'torque', 'inertia' and a turning joint of its own; add them"
            raise InputError(self._document.problem(["links"], message))

    def _weights(self, terms: dict[str, float], *location: str | int) -> Array:
        """Return a sum of joints as one factor for each joint. `location` is where it stands in the file."""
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
            max_torque_nm=row.torque or 0.0,
            friction_nm=row.friction,
        )

    def _motors(self) -> Motors:
        motors = self._spec.motors
        gearing = np.array([self._weights(motor.joint, "motors", name) for name, motor in motors.items()])
        if not len(motors) == len(self._joints) == np.linalg.matrix_rank(gearing):
            raise InputError(self._document.problem(["motors"], "give one motor for each joint, or none at all"))
        screws = [motor.screw for motor in motors.values()]
        return Motors(
            names=tuple(motors),
            gearing=gearing,
            screws=tuple(Screw(*each.sides, each.closed_at, each.lead) if each else None for each in screws),
            steps=tuple(motor.step.value if motor.step else None for motor in motors.values()),
        )

    def _coupled_limit(self, index: int) -> CoupledLimit:
        limit = self._spec.coupled_limits[index]
        terms = []
        for name, factor in limit.joints.items():
            sign = "+" if factor > 0 else "−"
            times = "" if abs(factor) == 1 else f"{abs(factor):g}·"
            terms.append(f"{sign} {times}{name}")
        weights = self._weights(limit.joints, "coupled_limits", index)
        lower, upper = sorted(bound.value for bound in limit.range)
        return CoupledLimit(" ".join(terms).removeprefix("+ "), weights, lower, upper)
