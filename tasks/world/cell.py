"""What stands in a cell, as its owner believes it. The cell file's `simulation:` section is no part of this.

A `Cell` never changes. Where its parts are at some moment is a `Scene`, and `WorldModel` joins the two.
"""

from collections.abc import KeysView
from functools import cached_property
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from tasks.core.poses import Pose, norm
from tasks.core.shapes import Shape
from tasks.core.units import Size
from tasks.loading.fields import Format, Name, PoseSpec, Spec
from tasks.loading.shape_specs import ShapeSpec, box_of_size
from tasks.robots.robot import Robot
from tasks.world.features import Hole, Side
from tasks.world.feeders import Feeder
from tasks.world.solids import Fixture, Part, PartType, Solid


class Zone(PoseSpec):
    """A box of space, centred on its pose, that only one step at a time may reach into."""

    box: tuple[Size, Size, Size]

    @property
    def shape(self) -> Shape:
        return box_of_size(self.box).placed(self.pose)


class PartStart(NamedTuple):
    """Where a part is before any job has run."""

    at: str  # A fixture, a hole or a robot.
    at_from_part: Pose
    also_held_by: tuple[str, ...]


class Cell(Spec):
    """The robots, fixtures and parts of one cell, each by a name that is unique in it."""

    format: Format
    name: Name
    robots: dict[Name, Robot] = Field(min_length=1)
    fixtures: dict[Name, Fixture] = Field(default_factory=dict)
    # This is the file's section. Other code uses `part_names`, `part_type` and `start_of`.
    parts: dict[Name, Part] = Field(default_factory=dict)
    poses: dict[Name, PoseSpec] = Field(default_factory=dict)
    obstacles: dict[Name, ShapeSpec] = Field(default_factory=dict)
    zones: dict[Name, Zone] = Field(default_factory=dict)
    clearance: Size = 0.01

    @model_validator(mode="after")
    def _place_sensors(self) -> Self:
        for robot in self.robots.values():
            if robot.sensor and robot.sensor.under:
                robot._world_from_sensor = self.fixtures[robot.sensor.under].pose @ robot.sensor.mount.pose
        return self

    @property
    def on_hardware(self) -> bool:
        return any(robot.on_hardware for robot in self.robots.values())

    @property
    def part_names(self) -> KeysView[str]:
        """The name of each single part, in the file's order."""
        return self.parts.keys()

    def part_type(self, part: str) -> PartType:
        """Return what a part is, wherever it may be: its shape, mass, features and grasps."""
        return self.parts[part]

    def start_of(self, part: str) -> PartStart:
        """Return where a part is before any job has run."""
        stated = self.parts[part]
        at_from_part = stated.pose
        if part in self._slots_at_start:
            at_from_part = self._slots_at_start[part] @ stated.pose
        if stated.at in self.robots:
            at_from_part = stated.first_grasp.part_from_tool.inverse() @ stated.pose
        elif stated.at in self.holes:
            at_from_part = Pose.at(z_m=-self.holes[stated.at].depth) @ stated.pose
        return PartStart(stated.at, at_from_part, stated.also_held_by)

    @cached_property
    def _slots_at_start(self) -> dict[str, Pose]:
        """Several parts with no `position` on one fixture fill its free slots, in order. A single one is centred."""
        by_fixture: dict[str, list[str]] = {}
        for name, part in self.parts.items():
            by_fixture.setdefault(part.at, []).append(name)
        slots_of: dict[str, Pose] = {}
        for at, names in by_fixture.items():
            unplaced = [name for name in names if "position" not in self.parts[name].model_fields_set]
            if len(unplaced) < 2 or at not in self.fixtures or self.fixtures[at].slots == (1, 1):
                continue
            slots = self.fixtures[at].slot_poses
            placed_m = [self.parts[name].pose.position_m for name in set(names) - set(unplaced)]
            taken = {min(slots, key=lambda slot: norm(slot.position_m - point_m)) for point_m in placed_m}
            slots_of.update(zip(unplaced, (slot for slot in slots if slot not in taken), strict=False))
        return slots_of

    @cached_property
    def solids(self) -> dict[str, Solid]:
        """The fixtures, and then the parts."""
        return {**self.fixtures, **self.parts}

    @cached_property
    def holes(self) -> dict[str, Hole]:
        """The holes of all fixtures and parts."""
        return {name: hole for solid in self.solids.values() for name, hole in solid.holes.items()}

    @cached_property
    def sides(self) -> dict[str, Pose]:
        """Each side by its full name, such as PEG_TIP, with its pose on its owner."""
        return {
            f"{owner}_{key}": pose for owner, solid in self.solids.items() for key, pose in solid.side_poses.items()
        }

    @cached_property
    def declared_sides(self) -> dict[str, Side]:
        """The sides that the file states, which may have a crimp or a seam."""
        return {f"{owner}_{key}": side for owner, solid in self.solids.items() for key, side in solid.sides.items()}

    @cached_property
    def features(self) -> dict[str, Pose]:
        """Each side and hole, with its pose on its owner. A hole may take the name of a side that is not declared."""
        return self.sides | {name: hole.pose for name, hole in self.holes.items()}

    def owner_of(self, feature: str) -> str:
        """Return the fixture or part that a side or a hole belongs to."""
        return self._owners[feature]

    def solid_at(self, place: str) -> tuple[str, Pose]:
        """Return a feature's owner, and its pose there. Any other place stands for itself."""
        if place in self.features:
            return self.owner_of(place), self.features[place]
        return place, Pose()

    @cached_property
    def _owners(self) -> dict[str, str]:
        of_sides = {f"{owner}_{key}": owner for owner, solid in self.solids.items() for key in solid.side_poses}
        return of_sides | {name: owner for owner, solid in self.solids.items() for name in solid.holes}

    @cached_property
    def feeders(self) -> dict[str, Feeder]:
        """The fixtures that present parts on request."""
        return {name: fixture.feeder for name, fixture in self.fixtures.items() if fixture.feeder}

    @property
    def process_outputs(self) -> set[int]:
        """The digital outputs that switch a process tool, such as a torch. Every stop turns them off."""
        return {part.output for part in self.parts.values() if part.output is not None}

    def traffic_height_m(self, belt: str) -> float:
        """Return how far above a conveyor its parts reach."""
        return max((part.shape.height_m for part in self.parts.values() if part.at == belt), default=0.0)

    def pose_of(self, target: str | PoseSpec) -> Pose:
        """Return a pose that a job gives by name or writes out."""
        return (self.poses[target] if isinstance(target, str) else target).pose

    @property
    def names(self) -> dict[str, list[str]]:
        """What a job may refer to, by kind."""
        return {
            "robot": list(self.robots),
            "fixture": list(self.fixtures),
            "part": list(self.parts),
            "hole": list(self.holes),
            "side": list(self.sides),
            "zone": list(self.zones),
            "pose": [*self.poses, "home"],
        }
