"""Writes the believed cell into a MuJoCo specification, for collision checks.

MuJoCo compares two geoms only if one of them has a `contype`. Only those that move are given one.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from agents.kinematics.bodies import add_body, add_shapes, new_spec, span_along_y_m
from agents.motion.collisions import BodyPairs, add_arm
from tasks.core.poses import Pose
from tasks.core.shapes import Box, Shape
from tasks.world.cell import Cell
from tasks.world.model import WorldModel
from tasks.world.scene import Scene

# MuJoCo can overlook two near boxes whose faces lie in exactly one plane, as round numbers make likely.
_ASKEW = Pose.turned((1.0, 2.0, 3.0), 1e-7)


class CollisionObject(NamedTuple):
    """What one body of the model stands for."""

    label: str  # For messages.
    mover: str | None = None  # The moving robot that it belongs to, or is carried by.
    zone: str | None = None  # The zone that it is.
    is_tool: bool = False  # A part in hand counts as the tool.
    is_work: bool = False  # A part or a fixture, which a tool may touch.
    link: str | None = None  # Its name in its arm, if it is a part of one.


def hint_to_allow(first: CollisionObject, second: CollisionObject) -> str:
    """For two links of one arm, return the words that tell how to let them touch. For anything else, return none."""
    if not (first.link and second.link and first.mover == second.mover):
        return ""
    return f" (if only their shapes touch, give {first.mover} 'allowed_collisions: [[{first.link}, {second.link}]]')"


class CollisionModel:
    """The specification of a cell in which `movers` move, and what each of its bodies stands for."""

    def __init__(self, cell: Cell, scene: Scene, movers: Sequence[str], ignored: Mapping[str, BodyPairs]) -> None:
        self.spec = new_spec()
        self.objects: dict[str, CollisionObject] = {}  # By the body's name.
        self.belt_zones: list[str] = []
        self._cell = cell
        self._scene = scene
        self._world = WorldModel(cell, scene)
        self._movers = movers
        self._flanges: dict[str, Any] = {}
        for name in cell.robots:
            self._add_robot(name, ignored[name])
        for name, solid in cell.solids.items():
            if not (name in cell.part_names and self._world.is_awaited(name)):
                self._add_solid(name, solid.shape)
        for name, obstacle in cell.obstacles.items():
            self._add_fixed(name, obstacle.shape, CollisionObject(name))
        for name, zone in cell.zones.items():
            self._add_fixed(name, zone.shape, CollisionObject(f"zone {name}", zone=name))
        for name, fixture in cell.fixtures.items():
            if fixture.belt:
                self._add_belt_zone(name, fixture.shape)

    def _add_robot(self, name: str, ignored: BodyPairs) -> None:
        robot = self._cell.robots[name]
        moves = name in self._movers
        bodies = add_arm(self.spec, name, robot, robot.base.pose, ignored, contype=int(moves))
        flange = self._flanges[name] = bodies[robot.arm_model.tool_body]
        for body, link in zip(bodies, robot.arm_model.body_names, strict=True):
            mover = name if moves else None
            self.objects[body.name] = CollisionObject(f"{name}'s {link}", mover, is_tool=body is flange, link=link)

    def _add_solid(self, name: str, shape: Shape) -> None:
        """Add a part or a fixture: where it stands, or on the flange of the robot that carries it."""
        carrier, pose = self._world.locate(name)
        if not carrier:
            add_shapes(self.spec, add_body(self.spec.worldbody, name, pose @ _ASKEW), [shape], contype=0)
            self.objects[name] = CollisionObject(name, is_work=True)
            return
        robot = self._cell.robots[carrier]
        flange = self._flanges[carrier]
        moves = carrier in self._movers
        if self._scene.parts[name].at == carrier and (span_m := span_along_y_m(shape.placed(pose))):
            # The open fingers count too, as it will be let go. But they may straddle what the closed ones hit.
            add_shapes(self.spec, flange, robot.fingers_at(*span_m), contype=int(moves))
        body = add_body(flange, name, robot.flange_from_tool @ pose @ _ASKEW)
        add_shapes(self.spec, body, [shape], contype=int(moves))
        self.objects[name] = CollisionObject(name, carrier if moves else None, is_tool=True)

    def _add_fixed(self, name: str, shape_in_world: Shape, stands_for: CollisionObject) -> None:
        add_shapes(self.spec, add_body(self.spec.worldbody, name, _ASKEW), [shape_in_world], contype=0)
        self.objects[name] = stands_for

    def _add_belt_zone(self, name: str, belt: Shape) -> None:
        """Parts that pass on a belt are not in the scene, so all the space that they pass through is a zone."""
        zone = f"the parts on {name}"
        half_height_m = (self._cell.traffic_height_m(name) + self._cell.clearance) / 2
        world_from_box = self._world.locate(name).pose @ Pose.at(z_m=half_height_m)
        box = Box((*belt.half_extents_m[:2], half_height_m), pose=world_from_box)
        self._add_fixed(zone, box, CollisionObject(f"the way of {zone}", zone=zone))
        self.belt_zones.append(zone)
