"""What stands in a cell, as its owner believes it. The `simulation:` section is not part of this."""

from functools import cached_property
from typing import Self

from pydantic import Field, model_validator

from tasks.core.poses import Pose
from tasks.core.shapes import Shape
from tasks.core.units import (
    Size,
)
from tasks.loading.fields import (
    Format,
    Name,
    PoseSpec,
    ShapeSpec,
    Spec,
    box_or_cylinder,
)
from tasks.robots.robot import Robot
from tasks.world.features import Hole, Side
from tasks.world.feeders import Feeder
from tasks.world.solids import Fixture, Part, Solid


class Zone(PoseSpec):
    """A box of space, centred on its pose, that only one step at a time may reach into."""

    box: tuple[Size, Size, Size]

    @property
    def shape(self) -> Shape:
        return box_or_cylinder(self.box, None).placed(self.pose)


class Cell(Spec):
    format: Format
    name: Name
    robots: dict[Name, Robot] = Field(min_length=1)
    fixtures: dict[Name, Fixture] = Field(default_factory=dict)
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

    @cached_property
    def holes(self) -> dict[str, tuple[str, Hole]]:
        """Each hole by name, with the name of the fixture or part that it is in."""
        owners: dict[str, Solid] = {**self.fixtures, **self.parts}
        return {name: (owner, hole) for owner in owners for name, hole in owners[owner].holes.items()}

    @cached_property
    def sides(self) -> dict[str, tuple[str, Pose]]:
        """Each side by its full name, such as PEG_TIP, with its owner and its pose there."""
        owners: dict[str, Solid] = {**self.fixtures, **self.parts}
        return {
            f"{owner}_{key}": (owner, pose) for owner, solid in owners.items() for key, pose in solid.side_poses.items()
        }

    @cached_property
    def declared_sides(self) -> dict[str, Side]:
        owners: dict[str, Solid] = {**self.fixtures, **self.parts}
        return {f"{owner}_{key}": side for owner, solid in owners.items() for key, side in solid.sides.items()}

    @cached_property
    def features(self) -> dict[str, tuple[str, Pose]]:
        """The sides and the holes. A hole may take the name of a side that was not declared."""
        return self.sides | {name: (owner, hole.pose) for name, (owner, hole) in self.holes.items()}

    @cached_property
    def feeders(self) -> dict[str, Feeder]:
        return {name: fixture.feeder for name, fixture in self.fixtures.items() if fixture.feeder}

    @property
    def process_outputs(self) -> set[int]:
        return {part.output for part in self.parts.values() if part.output is not None}

    def start_of(self, name: str) -> Pose:
        """Return a part's pose at the start, from what it is `at`."""
        part = self.parts[name]
        if part.at in self.robots:
            return next(iter(part.grasps.values())).part_from_tool.inverse() @ part.pose
        return Pose.at(z_m=-self.holes[part.at][1].depth) @ part.pose if part.at in self.holes else part.pose

    def traffic_height_m(self, belt: str) -> float:
        """How far above a conveyor its parts reach."""
        return max((2 * part.shape.size_m[-1] for part in self.parts.values() if part.at == belt), default=0.0)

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
