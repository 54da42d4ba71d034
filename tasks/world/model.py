"""The frame tree of a cell: what each thing rests on, and so where it is believed to be.

    world ─ fixture ─ feature ─ part ─ feature ─ part …
    a robot's tool ─ part ─ feature ─ part …

A tool is a root of its own here, since its place in the world takes kinematics. `SkillContext.locate` adds that.
"""

from collections.abc import Iterator
from typing import NamedTuple

from tasks.core.poses import Pose
from tasks.world.cell import Cell
from tasks.world.scene import Scene


class Location(NamedTuple):
    """A pose in the world, or from the tool of the robot that carries the thing."""

    carrier: str | None
    pose: Pose


class WorldModel(NamedTuple):
    """A cell at one moment."""

    cell: Cell
    scene: Scene

    def locate(self, name: str) -> Location:
        """Return where a fixture, a part, a feature or a robot's tool is believed to be."""
        if name in self.cell.robots:
            return Location(name, Pose())
        if name in self.cell.fixtures:
            return Location(None, self.cell.fixtures[name].pose)
        parent_from_frame = self.cell.features[name] if name in self.cell.features else self.scene.parts[name].pose
        carrier, root_from_parent = self.locate(self._parent_of(name))
        return Location(carrier, root_from_parent @ parent_from_frame)

    def path_to_root(self, name: str) -> Iterator[str]:
        """Yield the frame itself, then what it rests on, and so on down to a fixture or a robot."""
        while name in self.cell.features or name in self.scene.parts:
            yield name
            name = self._parent_of(name)
        yield name

    def riding_on(self, name: str) -> list[str]:
        """Return the parts that move with a fixture, a part or a robot's tool. A part moves with itself."""
        return [part for part in self.scene.parts if name in self.path_to_root(part)]

    def is_awaited(self, part: str) -> bool:
        """Return whether a conveyor has yet to bring this part, so that it is nowhere in particular."""
        fixture = self.cell.fixtures.get(self.scene.parts[part].at)
        return bool(fixture and fixture.belt)

    def _parent_of(self, name: str) -> str:
        return self.cell.owner_of(name) if name in self.cell.features else self.scene.parts[name].at
