"""Where the parts and arms are believed to be at one moment.

The orchestrator keeps the cell's scene, and sends it with each step. A step's result has a scene too, which holds
only what the step changed. Each change to the cell's scene is saved in the journal.
"""

from typing import Self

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
    helpers: tuple[str, ...] = ()  # Further robots that grasp it.
    support_n: float = 0.0  # Its helper presses it onto what it is at, with this force.

    @classmethod
    def of(cls, at: str, at_from_part: Pose, helpers: tuple[str, ...] = ()) -> Self:
        position_m = at_from_part.position_m.tolist()
        return cls(at=at, position_m=position_m, quaternion=at_from_part.quaternion, helpers=helpers)

    @property
    def holders(self) -> tuple[str, ...]:
        """All that keeps the part where it is: what it is at, and its helpers."""
        return (self.at, *self.helpers)

    @property
    def pose(self) -> Pose:
        """The pose `at_from_part`."""
        return Pose(np.array(self.position_m), rotation_from_quaternion(self.quaternion))


class Scene(Record):
    """The believed state of a cell, or a change to it."""

    parts: dict[str, Placement]
    joints: dict[str, tuple[float, ...]]
    stiffness_n_per_m: dict[str, float] = Field(default_factory=dict)  # Of each side that has been probed.
    worked: tuple[str, ...] = ()  # The sides that have been crimped or welded.

    @staticmethod
    def empty() -> "Scene":
        """Return the change that changes nothing."""
        return Scene(parts={}, joints={})

    @staticmethod
    def initial(cell: Cell) -> "Scene":
        """Return the cell as its file states it, with every arm at home."""
        return Scene(
            parts={name: Placement.of(*cell.start_of(name)) for name in cell.part_names},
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

    def parts_moved_since(self, before: "Scene") -> dict[str, Placement]:
        """Return the parts whose placement differs from that in an earlier scene."""
        return {name: placement for name, placement in self.parts.items() if placement != before.parts[name]}

    def part_at(self, name: str) -> str | None:
        """Return the part on a fixture, in a hole, or in a robot's gripper."""
        return next((part for part, placement in self.parts.items() if name in placement.holders), None)
