"""An arm as the rest of the product sees it, whatever file it came from.

`joints` are the coordinates that users and drivers speak in. `links` are the physical chain. They differ
where joints are absolute, coupled or mimic one another: link values are `coupling @ joint values`.

For collisions, an arm's bodies are numbered: the base is 0, then come the links, the tool, and the side links.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tasks.core.poses import Array, Pose, skew
from tasks.core.shapes import Shape
from tasks.core.units import decimals_to_tell_apart, show_joint
from tasks.robots.motors import Motors

# Assumed where a model is silent. The key of a stiffness says whether the joint slides.
DEFAULT_SERVO_LAG_S = 0.02
DEFAULT_STIFFNESS = {False: 1e5, True: 1e6}


@dataclass(frozen=True)
class Joint:
    """One joint with its limits. Values are in radians, or in metres if `sliding`. A continuous one has no bounds."""

    name: str
    sliding: bool
    lower: float
    upper: float
    max_speed: float
    max_acceleration: float


@dataclass(frozen=True, eq=False)
class Inertial:
    """A rigid body's mass properties, in its owner's frame."""

    mass_kg: float
    com_m: Array
    inertia_kgm2: Array  # About the centre of mass, in the owner's axes.

    @staticmethod
    def together(parts: "Sequence[Inertial]") -> "Inertial":
        """Return the properties of several bodies that are fixed to each other."""
        mass_kg = sum(part.mass_kg for part in parts)
        com_m = np.sum([part.mass_kg * part.com_m for part in parts], axis=0) / mass_kg
        levers = [skew(part.com_m - com_m) for part in parts]
        about_com = [
            part.inertia_kgm2 - part.mass_kg * lever @ lever for part, lever in zip(parts, levers, strict=True)
        ]
        return Inertial(mass_kg, com_m, np.sum(about_com, axis=0))

    def placed(self, owner_pose: Pose) -> "Inertial":
        """Return the same body as seen from the frame that `owner_pose` is given in."""
        rotation = owner_pose.rotation
        return Inertial(self.mass_kg, owner_pose.apply(self.com_m), rotation @ self.inertia_kgm2 @ rotation.T)


@dataclass(frozen=True, eq=False)
class Link:
    """A body whose frame is `parent_from_link` moved about, or along, its own `axis`."""

    name: str
    parent_from_link: Pose
    axis: Array
    sliding: bool
    stiffness: float  # Of its drive: N·m/rad, or N/m if sliding.
    inertial: Inertial | None
    shapes: tuple[Shape, ...]
    max_torque_nm: float = 0.0  # Of a motor that takes torque commands.
    friction_nm: float = 0.0


@dataclass(frozen=True, eq=False)
class SideLink:
    """A link off the chain that moves with the joints, such as the rod of a parallelogram.

    It counts for collisions only. Its mass is part of the link that it branches from.
    """

    link: Link
    parent: int  # The number of the body that it hangs from.
    weights: Array  # Its value is `weights @ joint values`.


@dataclass(frozen=True, eq=False)
class CoupledLimit:
    """A limit on several joints together: `weights @ joint values` stays between two bounds."""

    name: str
    weights: Array
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class RobotModel:
    """An arm's kinematics, limits, masses and collision shapes.

    Its array properties have one entry for each joint or link.
    """

    name: str
    joints: tuple[Joint, ...]
    links: tuple[Link, ...]
    coupling: Array
    link_from_flange: Pose
    base_shapes: tuple[Shape, ...]
    servo_lag_s: float = DEFAULT_SERVO_LAG_S
    default_tool: Pose = field(default_factory=Pose)  # From the flange, for a cell that names no tool point.
    motors: Motors | None = None
    coupled_limits: tuple[CoupledLimit, ...] = ()
    notes: tuple[str, ...] = ()  # What had to be assumed, for the user to know.
    warnings: tuple[str, ...] = ()  # What may make collision checks wrong.
    rated_payload_kg: float | None = None
    side_links: tuple[SideLink, ...] = ()  # Each comes after its parent.
    # For each link of a URDF file that has collision shapes, the number of the body that it is rigid with.
    body_of_link: Mapping[str, int] = field(default_factory=dict)
    allowed_collisions: tuple[tuple[int, int], ...] = ()  # Pairs of bodies that may touch.

    @cached_property
    def body_names(self) -> tuple[str, ...]:
        """What users call each body, by its number."""
        return ("base", *(link.name for link in self.links), "tool", *(side.link.name for side in self.side_links))

    @property
    def tool_body(self) -> int:
        """The number of the tool's body."""
        return len(self.links) + 1

    @cached_property
    def side_coupling(self) -> Array:
        """The side links' values are `side_coupling @ joint values`."""
        return np.array([side.weights for side in self.side_links]).reshape(-1, len(self.joints))

    def path_to(self, body: int) -> list[tuple[Link, Array]]:
        """Return the links from the base out to a body, each with its row of the coupling."""
        if body > self.tool_body:
            side = self.side_links[body - self.tool_body - 1]
            return [*self.path_to(side.parent), (side.link, side.weights)]
        return list(zip(self.links, self.coupling, strict=True))[:body]

    @cached_property
    def stepped(self) -> bool:
        """Whether every motor moves in whole steps. Such an arm goes from point to point."""
        return self.motors is not None and all(self.motors.steps) and not self.takes_torques

    @cached_property
    def takes_torques(self) -> bool:
        """Whether every motor can be commanded by torque."""
        return bool(self.max_torque_nm.all())

    @cached_property
    def max_torque_nm(self) -> Array:
        return np.array([link.max_torque_nm for link in self.links])

    @cached_property
    def friction_nm(self) -> Array:
        return np.array([link.friction_nm for link in self.links])

    @cached_property
    def lower(self) -> Array:
        return np.array([joint.lower for joint in self.joints])

    @cached_property
    def upper(self) -> Array:
        return np.array([joint.upper for joint in self.joints])

    @cached_property
    def max_speed(self) -> Array:
        return np.array([joint.max_speed for joint in self.joints])

    @cached_property
    def max_acceleration(self) -> Array:
        return np.array([joint.max_acceleration for joint in self.joints])

    @cached_property
    def periods(self) -> Array:
        """For each joint, 2π if a whole turn of it leaves every link as it was, and else zero."""
        sliding = np.array([link.sliding for link in self.links])[:, None]
        whole = np.where(sliding, self.coupling == 0, self.coupling == np.round(self.coupling))
        periods: Array = whole.all(axis=0) * 2 * np.pi
        return periods

    @cached_property
    def turn_centres(self) -> tuple[Array, Array]:
        """Two bounds for each joint, which help to choose among an angle's equivalents, a whole turn apart.

        Take any value between the bounds. The equivalent that is nearest to it is within the joint's range, if any is.
        """
        half_rad = np.pi - 1e-5  # Rounding must not lose one that is just at a limit.
        return self.lower + half_rad, self.upper - half_rad

    def limit_passed(self, q: Array, slack: float = 1e-9) -> str | None:
        """Describe the first limit that `q` is beyond, if any."""
        for joint, value in zip(self.joints, q.tolist(), strict=True):
            if not joint.lower - slack <= value <= joint.upper + slack:
                return _beyond(f"joint {joint.name}", value, joint.lower, joint.upper, joint.sliding)
        for limit in self.coupled_limits:
            value = float(limit.weights @ q)
            if not limit.lower - slack <= value <= limit.upper + slack:
                sliding = self.joints[int(np.flatnonzero(limit.weights)[0])].sliding
                return _beyond(limit.name, value, limit.lower, limit.upper, sliding)
        return None


def _beyond(name: str, value: float, lower: float, upper: float, sliding: bool) -> str:
    scale = 1e3 if sliding else 180 / np.pi
    decimals = decimals_to_tell_apart(scale * value, scale * (lower if value < lower else upper))
    at, low, high = (show_joint(each, sliding, decimals) for each in (value, lower, upper))
    return f"{name} would be at {at}, outside its range of {low} to {high}"
