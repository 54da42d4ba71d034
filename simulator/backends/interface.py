"""What the simulator asks of a physics engine.

Device models look up their handles by name once, as they are set up, and use only those while the world runs.
An array that is called *live* always shows the engine's present state. Copy it to keep a value, and write into it
(`array[:] = ...`) only where that is allowed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

from simulator.description.elements import WorldDescription
from tasks.core.poses import Array, Pose


class BodyHandle(Protocol):
    """One rigid body. Everything is in the world's frame."""

    position_m: Array  # Live.
    centre_of_mass_m: Array  # Live.
    applied_wrench: Array  # Live and writable: a load from outside, at the centre of mass. It stays until changed.

    def pose(self) -> Pose:
        """Return where it is."""

    def described_pose(self) -> Pose:
        """Return where the description put a free body."""

    def place(self, pose: Pose) -> None:
        """Put a free body at a pose, at rest."""


@dataclass(frozen=True, eq=False)
class JointArrays:
    """Live arrays for one or more joints of a body, in the order of the description.

    Each has a value for every degree of freedom, except that a ball joint's position is a quaternion, and that
    `limits` has a row for every joint.
    """

    # These are writable.
    position: Array
    velocity: Array
    applied_force: Array  # It stays until changed.
    friction: Array
    limits: Array  # Lower and upper. They act only on a joint that was described with limits.

    # These are results of the last step.
    spring_force: Array
    damper_force: Array
    compensation_force: Array  # What cancels the weight of the compensated bodies beyond the joint.


class Drives(Protocol):
    """The position servos of one arm."""

    targets: Array  # Live and writable.
    lagged_targets: Array  # Live: how far the servos have got on their way to the targets.

    def positions(self) -> Array:
        """Return the positions of the driven joints."""

    def start_at(self, positions: Array) -> None:
        """Put the joints at these positions, with the servos settled there."""

    def apply_torques(self, torques_nm: Array) -> None:
        """Switch the servos off, and apply these torques until others are given."""

    def control_positions(self) -> None:
        """If the servos are off, switch them on again with their targets where the joints are."""


class Constraint(Protocol):
    """A weld or a coupling, which can be switched on and off."""

    def engage(self) -> None:
        """Switch it on. A weld keeps its two bodies just as they stand."""

    def release(self) -> None:
        """Switch it off."""


class RayHit(NamedTuple):
    """The first body that a ray meets."""

    body: str
    distance_m: float


class Physics(Protocol):
    """A running simulation of a `WorldDescription`. Names are those of the description."""

    max_penetration_m: float  # The deepest that any two shapes have overlapped so far.
    drive_speeds: Array  # Live: the speed of every driven joint in the world.

    def step(self, count: int) -> None:
        """Take this many of the description's time steps. Raise `CellError` if the state is no longer finite."""

    def update_poses(self) -> None:
        """Bring the bodies' poses up to date after joint positions were written, with no time passing."""

    def update_forces(self) -> None:
        """Like `update_poses`, but also work out the joints' forces."""

    def contacts(self) -> list[tuple[str, str]]:
        """Return the two bodies of each point of contact in the last step."""

    def cast_ray(self, start_m: Array, direction: Array) -> RayHit | None:
        """Return the first graspable body along a unit vector from a point, if there is one."""

    def body(self, name: str) -> BodyHandle: ...

    def position_reader(self, bodies: Sequence[str]) -> Callable[[], Array]:
        """Return a function that gives the positions of these bodies, one to a row."""

    def joint(self, name: str) -> JointArrays: ...

    def joints_of(self, body: str) -> JointArrays: ...

    def drives(self, joints: Sequence[str]) -> Drives:
        """Return the drives of these joints, which must follow one another in the description."""

    def weld(self, holder: str, part: str) -> Constraint: ...

    def coupling(self, name: str) -> Constraint: ...

    def sensor(self, name: str) -> Array:
        """Return a live array of a sensor's values, averaged over the last call of `step`."""


Backend: TypeAlias = Callable[[WorldDescription], Physics]
