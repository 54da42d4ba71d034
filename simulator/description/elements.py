"""What a simulated world is made of: bodies, joints, drives, constraints and sensors.

This is plain data. Where a value depends on the kind of joint, it is in metres and newtons for one that slides,
and in radians and newton-metres for one that turns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from tasks.core.poses import Z_AXIS, Pose, Vector
from tasks.core.shapes import Shape
from tasks.robots.model import Inertial

# For a moving body whose mass is of no account. A backend may give it the least that its engine allows.
MASSLESS = Inertial(0.0, np.zeros(3), np.zeros((3, 3)))


class JointKind(Enum):
    """How a joint lets a body move."""

    SLIDE = auto()
    HINGE = auto()
    BALL = auto()
    FREE = auto()  # In all six directions, like a loose part.


class Hardness(Enum):
    """How far a joint's end stop or its friction may yield to a load that it should withstand."""

    SOFT = auto()  # As far as the engine lets it by default.
    HARD = auto()  # By microns, like a contact.
    RIGID = auto()  # As little as the engine can manage, like a weld.


@dataclass(frozen=True, eq=False)
class Joint:
    """A freedom of a body relative to its parent. It is at zero in the pose that the body is described in."""

    kind: JointKind
    name: str = ""  # Needed only if something refers to this one joint.
    axis: Vector = Z_AXIS  # In the body's frame, as is the anchor.
    anchor_m: Vector = (0.0, 0.0, 0.0)
    stiffness: float = 0.0  # Of a spring that pulls it back to zero.
    damping: float = 0.0
    armature: float = 0.0  # Inertia that moves with this joint alone, such as a motor's rotor.
    friction: float = 0.0  # The load at which it starts to slip.
    friction_hardness: Hardness = Hardness.SOFT
    limits: tuple[float, float] | None = None  # A ball joint's are zero and its largest angle.
    limit_hardness: Hardness = Hardness.SOFT


@dataclass(frozen=True, eq=False)
class Body:
    """A rigid body. With no joints it is fixed to its parent, and with no parent it stands in the world."""

    name: str
    parent_from_body: Pose
    parent: str | None = None
    shapes: Sequence[Shape] = ()
    joints: Sequence[Joint] = ()
    inertial: Inertial | None = None  # A body that has joints needs one.
    mass_factor: float = 1.0  # Scales its mass and its inertia.
    weight_compensated: bool = False  # A force at its centre of mass cancels its weight.
    passive: bool = False  # Two passive bodies never collide with each other.
    graspable: bool = False  # Rays hit only graspable bodies.
    surface_speed_mps: float = 0.0  # Its surface runs along x like a belt, though the body stays where it is.


@dataclass(frozen=True)
class Drive:
    """A position servo. It follows its target with a first-order lag, and pulls its joint along by a damped spring."""

    joint: str
    stiffness: float
    damping: float
    lag_s: float


@dataclass(frozen=True)
class Weld:
    """A rigid constraint that can fix a part to another body. It starts released."""

    holder: str
    part: str


@dataclass(frozen=True)
class Coupling:
    """A rigid constraint that can keep one joint's position at `ratio` times another's. It starts released."""

    name: str
    follower: str
    leader: str
    ratio: float


@dataclass(frozen=True)
class ContactSensor:
    """Measures the net force that a body puts on all that it touches, in world axes: three values."""

    name: str
    body: str


@dataclass(frozen=True, eq=False)
class WrenchSensor:
    """Measures the force and torque that a body's parent puts on it, in the sensor's frame: six values."""

    name: str
    body: str
    body_from_sensor: Pose


@dataclass(eq=False)
class WorldDescription:
    """All that a backend needs to simulate a cell.

    Parents come before their children. An engine's rounding depends on the order of each list, so a change of order
    changes the figures that a seed gives.
    """

    step_s: float  # Contacts are as stiff as this time step allows.
    friction: float  # The coefficient at every contact.
    bodies: list[Body] = field(default_factory=list)
    drives: list[Drive] = field(default_factory=list)
    constraints: list[Weld | Coupling] = field(default_factory=list)
    sensors: list[ContactSensor | WrenchSensor] = field(default_factory=list)
    never_colliding: list[tuple[str, str]] = field(default_factory=list)  # Pairs of bodies.
