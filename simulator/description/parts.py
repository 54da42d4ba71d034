"""Describes loose parts as they truly are, and the magazine in which they wait for a conveyor."""

from collections.abc import Iterable

from simulator.description.elements import Body, ContactSensor, Joint, JointKind, Weld, WorldDescription
from simulator.description.holes import convex_pieces
from tasks.core.poses import Pose
from tasks.core.shapes import Box, Cylinder, Shape, Sphere
from tasks.robots.model import Inertial
from tasks.world.features import Pins
from tasks.world.simulation import TruePart
from tasks.world.solids import PartType

# A conveyor's magazine is a grid of shelves, one for each part, far below the cell.
_MAGAZINE_Z_M = -20.0
_SHELVES_IN_A_ROW = 16
_SHELF_PITCH_M = 2.0
_SHELF_HALF_THICKNESS_M = 0.01
_SHAFT_TO_BALL = 0.999  # The shaft is a little thinner than its ball, so that only the ball touches.


def add_part(
    world: WorldDescription, name: str, part: PartType, truth: TruePart, world_from_part: Pose, holders: Iterable[str]
) -> None:
    """Add a free body, with a weld to each of the bodies that may come to hold it."""
    if truth.diameter:
        part = part.with_diameter(truth.diameter)
    shape = part.shape
    body = Body(
        name,
        world_from_part,
        shapes=_collision_shapes(part, truth),
        joints=[Joint(JointKind.FREE)],
        inertial=Inertial(part.mass, shape.pose.position_m, shape.inertia_kgm2(part.mass)),
        graspable=True,
    )
    world.bodies.append(body)
    if part.is_round:  # The judge measures the force of each insertion.
        world.sensors.append(ContactSensor(name, body=name))
    world.constraints += [Weld(holder, name) for holder in holders]


def add_magazine_shelf(world: WorldDescription, name: str, part: PartType, index: int) -> Pose:
    """Add the shelf on which the part of this index waits for its conveyor. Return the part's pose there."""
    row, column = divmod(index, _SHELVES_IN_A_ROW)
    pose = Pose.at(_SHELF_PITCH_M * column, _SHELF_PITCH_M * row, _MAGAZINE_Z_M)
    reach_m = part.shape.reach_m
    shelf = Box((reach_m, reach_m, _SHELF_HALF_THICKNESS_M), pose=Pose.at(z_m=-_SHELF_HALF_THICKNESS_M))
    world.bodies.append(Body(f"{name} shelf", pose, shapes=[shelf]))
    return pose


def _collision_shapes(part: PartType, truth: TruePart) -> list[Shape]:
    if part.pins:
        return _box_with_pins(part.shape, part.pins, truth.bent_pins)
    if part.tip == "ball":
        return _ball_tipped(part.shape)
    return convex_pieces(part)


def _box_with_pins(outline: Shape, pins: Pins, bends_rad: dict[str, float]) -> list[Shape]:
    """Return a box and the pins below it. A bent pin leans outward from its root."""
    half_x_m, half_y_m, half_z_m = outline.half_extents_m
    half_pin_m = pins.length / 2
    shapes: list[Shape] = [Box((half_x_m, half_y_m, half_z_m - half_pin_m), pose=Pose.at(z_m=half_z_m + half_pin_m))]
    for name, (x_m, y_m) in pins.at.items():
        bend_axis = (y_m, -x_m, 1e-12)  # Never of zero length, even for a pin at the centre.
        root = Pose.at(x_m, y_m, pins.length) @ Pose.turned(bend_axis, bends_rad.get(name, 0.0))
        shapes.append(Cylinder(pins.diameter / 2, half_pin_m, pose=root @ Pose.at(z_m=-half_pin_m)))
    return shapes


def _ball_tipped(outline: Shape) -> list[Shape]:
    """Return a ball and a shaft that together fill a cylinder's length."""
    radius_m, _, half_length_m = outline.half_extents_m
    ball = Sphere(radius_m, pose=Pose.at(z_m=radius_m))
    shaft_centre = Pose.at(z_m=half_length_m + radius_m / 2)
    shaft = Cylinder(_SHAFT_TO_BALL * radius_m, half_length_m - radius_m / 2, pose=shaft_centre)
    return [ball, shaft]
