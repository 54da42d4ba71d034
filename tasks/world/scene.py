"""Where everything is believed to be. The orchestrator keeps it; each step starts from a copy."""

import numpy as np
from pydantic import Field

from tasks.core.poses import Pose, Vector, rotation_from_quaternion
from tasks.core.records import Record
from tasks.world.cell import Cell


class Placement(Record):
    """A part's pose as seen from what it is `at`: a fixture, a hole, a side, or a robot's tool."""

    at: str
    position_m: tuple[float, float, float]
    quaternion: tuple[float, float, float, float]
    helpers: tuple[str, ...] = ()  # Further robots that hold it.
    support_n: float = 0.0  # With this force, its helper presses it onto what it is at.

    @staticmethod
    def of(at: str, at_from_part: Pose, helpers: tuple[str, ...] = ()) -> "Placement":
        position_m = at_from_part.position_m.tolist()
        return Placement(at=at, position_m=position_m, quaternion=at_from_part.quaternion, helpers=helpers)

    @property
    def holders(self) -> tuple[str, ...]:
        return (self.at, *self.helpers)

    @property
    def pose(self) -> Pose:
        return Pose(np.array(self.position_m), rotation_from_quaternion(self.quaternion))


class Scene(Record):
    parts: dict[str, Placement]
    joints: dict[str, tuple[float, ...]]
    stiffness_n_per_m: dict[str, float] = Field(default_factory=dict)  # Of each side that has been probed.
    worked: tuple[str, ...] = ()  # The sides that have been crimped or welded.

    @staticmethod
    def empty() -> "Scene":
        return Scene(parts={}, joints={})

    @staticmethod
    def initial(cell: Cell) -> "Scene":
        return Scene(
            parts={
                name: Placement.of(part.at, cell.start_of(name), part.also_held_by) for name, part in cell.parts.items()
            },
            joints={name: tuple(robot.home_q.tolist()) for name, robot in cell.robots.items()},
        )

    def updated(self, changes: "Scene") -> "Scene":
        return Scene(
            parts=self.parts | changes.parts,
            joints=self.joints | changes.joints,
            stiffness_n_per_m=self.stiffness_n_per_m | changes.stiffness_n_per_m,
            worked=tuple(dict.fromkeys(self.worked + changes.worked)),
        )

    def with_joints(self, robot: str, q: Vector) -> "Scene":
        return self.model_copy(update={"joints": self.joints | {robot: tuple(map(float, q))}})

    def part_at(self, name: str) -> str | None:
        """Return the part on a fixture, in a hole, or in a robot's gripper."""
        return next((part for part, placement in self.parts.items() if name in placement.holders), None)

    def locate(self, cell: Cell, name: str) -> tuple[str | None, Pose]:
        """Return the pose of a fixture, part or feature: in the world, or from the tool of the robot named."""
        if name in cell.robots:
            return name, Pose()
        if name in cell.fixtures:
            return None, cell.fixtures[name].pose
        parent, parent_from_thing = self._parent(cell, name)
        carrier, pose = self.locate(cell, parent)
        return carrier, pose @ parent_from_thing

    def awaited(self, cell: Cell, part: str) -> bool:
        """Whether a part is one that a conveyor has yet to bring, and so is nowhere in particular."""
        fixture = cell.fixtures.get(self.parts[part].at)
        return bool(fixture and fixture.belt)

    def riding_on(self, cell: Cell, name: str) -> list[str]:
        """Return the parts that move with a part or a robot's tool, a part itself included."""

        def rides(thing: str) -> bool:
            if thing == name or thing in cell.robots or thing in cell.fixtures:
                return thing == name
            return rides(self._parent(cell, thing)[0])

        return [part for part in self.parts if rides(part)]

    def _parent(self, cell: Cell, name: str) -> tuple[str, Pose]:
        if name in cell.features:
            return cell.features[name]
        return self.parts[name].at, self.parts[name].pose
