"""Finds what a cell file may state, but what probably cannot be so: parts in mid-air, overlaps, impossible masses.

These are warnings, since a real tray may have a pocket that its box does not show. A step that could not work
because of one of them is refused by its own dry run.
"""

import itertools

import numpy as np

from tasks.core.overlap import bounds_m, overlap_m
from tasks.core.poses import Pose, norm
from tasks.core.shapes import Shape
from tasks.loading.yaml_text import Mistakes
from tasks.robots.tool import fingers_can_touch
from tasks.world.cell import Cell
from tasks.world.model import WorldModel
from tasks.world.scene import Scene

_GAP_M = 1e-3  # A gap or an overlap of up to this is taken for rounding.
_FALL_M = 5e-3  # A part that would drop by more than this is no longer where the arm looks for it.
_DENSEST_KG_PER_M3 = 23_000  # That of osmium.
_LIGHTEST_KG_PER_M3 = 3  # A little over that of air.


def doubts(cell: Cell) -> Mistakes:
    """Yield each such thing, with its place in the file."""
    world = WorldModel(cell, Scene.initial(cell))
    yield from _overloaded_arms(cell)
    yield from _tool_centres(cell)
    for part in cell.part_names:
        yield from _mass(cell, part)
        yield from _grasps(cell, part)
        yield from _seating(world, part)
    yield from _overlaps(world)


def why_not_there(world: WorldModel, part: str) -> str | None:
    """Return why a part cannot be where it is believed to rest, if it cannot: it would fall, or another is there."""
    placement = world.scene.parts[part]
    if placement.at not in world.cell.fixtures or world.is_awaited(part):
        return None
    own = _placed(world, part)
    low_m, high_m = bounds_m(own)
    for other, elsewhere in world.scene.parts.items():
        if other != part and elsewhere.at == placement.at and _share_a_spot(world, part, other):
            return f"{other} is on the same spot of {placement.at}; give each a 'position', or the fixture more 'slots'"
    for name, shape in _solids_at_rest(world):
        other_low_m, other_high_m = bounds_m(shape)
        beneath = (other_low_m[:2] < high_m[:2]).all() and (low_m[:2] < other_high_m[:2]).all()
        if name != part and beneath and other_low_m[2] < high_m[2] and low_m[2] - other_high_m[2] < _FALL_M:
            return None
    return f"nothing is under it, so it would fall; correct its 'position' on {placement.at}"


def _share_a_spot(world: WorldModel, part: str, other: str) -> bool:
    """Whether two parts on one fixture are too deep in each other for both to stay. One may stand in another's hole."""
    parts = world.scene.parts
    if norm(parts[other].pose.position_m - parts[part].pose.position_m) < _GAP_M:
        return True
    if any(world.cell.part_type(name).holes for name in (part, other)):
        return False
    return overlap_m(_placed(world, part), _placed(world, other)) > _FALL_M


def _overloaded_arms(cell: Cell) -> Mistakes:
    for name, robot in cell.robots.items():
        rated_kg = robot.rated_payload_kg
        if rated_kg and robot.tool.mass > rated_kg:
            message = f"{name}'s tool weighs {robot.tool.mass:g} kg, and the arm is rated for {rated_kg:g} kg"
            yield ("robots", name, "tool", "mass"), f"{message}; check its unit, or correct 'payload'"


def _tool_centres(cell: Cell) -> Mistakes:
    for name, robot in cell.robots.items():
        shapes = robot.tool_shapes
        reach_m = max([norm(robot.flange_from_tool.position_m), *(shape.reach_m for shape in shapes)])
        if robot.tool.shapes and norm(np.array(robot.tool.com)) > reach_m + _GAP_M:
            message = (
                f"the centre of mass lies beyond {name}'s tool, which reaches {reach_m * 1e3:.0f} mm from the flange"
            )
            yield ("robots", name, "tool", "com"), f"{message}; check its unit, or the tool's 'shapes'"


def _mass(cell: Cell, part: str) -> Mistakes:
    part_type = cell.part_type(part)
    bounding_m3 = 8 * float(np.prod(part_type.shape.half_extents_m))
    location = ("parts", part, "mass")
    if part_type.mass > _DENSEST_KG_PER_M3 * bounding_m3:
        yield location, f"at {part_type.mass:g} kg, {part} would be denser than any metal; check its mass and its size"
    elif part_type.mass < _LIGHTEST_KG_PER_M3 * bounding_m3:
        yield location, f"at {part_type.mass:g} kg, {part} would be as light as air; check its mass and its size"


def _grasps(cell: Cell, part: str) -> Mistakes:
    part_type = cell.part_type(part)
    # A part that starts in a gripper is known to be held, even if only by the edges of the fingers.
    starts_held = cell.start_of(part).at in cell.robots
    for name, grasp in part_type.grasps.items():
        from_tool = part_type.shape.placed(grasp.part_from_tool.inverse())
        low_m, high_m = bounds_m(from_tool)
        outside_m = float(np.maximum(low_m, -high_m).max())
        if (outside_m > _GAP_M and not starts_held) or not fingers_can_touch(from_tool):
            message = f"grasp '{name}' is {outside_m * 1e3:.3g} mm outside {part}"
            yield ("parts", part, "grasps", name), f"{message}; give its position from the centre of the bottom face"


def _seating(world: WorldModel, part: str) -> Mistakes:
    start = world.cell.start_of(part)
    if start.at not in world.cell.fixtures:
        return
    from_fixture = world.cell.part_type(part).shape.placed(start.at_from_part)
    top = world.cell.fixtures[start.at].shape
    height_m = bounds_m(from_fixture)[0][2]
    centre_m = from_fixture.pose.position_m[:2]
    off = norm(centre_m) > top.half_extents_m[0] if top.is_round else (np.abs(centre_m) > top.half_extents_m[:2]).any()
    location = ("parts", part, "position")
    remedy = "a position is that of the bottom face's centre, from the centre of the fixture's top"
    if off and not world.is_awaited(part):
        yield location, f"{part}'s centre is beyond the edge of {start.at}; {remedy}"
    elif abs(height_m) > _GAP_M:
        where = "above" if height_m > 0 else "sunk into"
        yield location, f"{part} is {abs(height_m) * 1e3:.3g} mm {where} {start.at}; {remedy}"


def _overlaps(world: WorldModel) -> Mistakes:
    """Obstacles and fixtures may overlap each other, as a tray that is let into a table does. Parts may not."""
    cell = world.cell
    solids = _solids_at_rest(world)
    if not solids:
        return
    lows_m, highs_m = np.transpose([bounds_m(shape) for _, shape in solids], (1, 0, 2))
    for index, (name, shape) in enumerate(solids):
        near = ((lows_m[:index] < highs_m[index] - _GAP_M) & (lows_m[index] < highs_m[:index] - _GAP_M)).all(axis=1)
        for other, other_shape in itertools.compress(solids, near):
            if name in cell.part_names:
                meant = other in world.path_to_root(name) or name in world.path_to_root(other)
                location = ("parts", name)
            else:
                # Of two fixtures, only tops that lie in each other leave no room for a part.
                tops_m = (highs_m[index][2], bounds_m(other_shape)[1][2])
                meant = name not in cell.fixtures or other not in cell.fixtures or abs(tops_m[0] - tops_m[1]) > _GAP_M
                location = ("fixtures", name)
            if not meant and (depth_m := overlap_m(shape, other_shape)) > _GAP_M:
                yield location, f"{name} and {other} overlap by {depth_m * 1e3:.3g} mm; move one of them"
                break


def _solids_at_rest(world: WorldModel) -> list[tuple[str, Shape]]:
    """Return the obstacles, then the fixtures, then the parts that rest on those, each in the world."""
    cell = world.cell
    resting = [part for part in cell.part_names if world.locate(part).carrier is None and not world.is_awaited(part)]
    obstacles = [(name, obstacle.shape.placed(Pose())) for name, obstacle in cell.obstacles.items()]
    return obstacles + [(name, _placed(world, name)) for name in (*cell.fixtures, *resting)]


def _placed(world: WorldModel, name: str) -> Shape:
    return world.cell.solids[name].shape.placed(world.locate(name).pose)
