"""Applies Whitney's conditions to the errors that a cell file states. It only warns, and no agent hears of it."""

import math
from collections.abc import Iterator

from tasks.core.poses import norm
from tasks.jobs.job import Step
from tasks.world import fits
from tasks.world.cell import Cell
from tasks.world.model import WorldModel
from tasks.world.scene import Scene
from tasks.world.simulation import PoseError, Simulation


def fit_warnings(cell: Cell, simulation: Simulation, step: Step) -> Iterator[str]:
    """Yield a warning for each way in which the stated errors may keep a step's peg from going in at once."""
    part = step.part
    into = step.traits.mates_with
    if part is None or into is None or into not in cell.holes:
        return
    peg = cell.part_type(part).peg
    hole = cell.holes[into]
    if peg is None or peg.pins or not hole.has_clearance:
        return
    offset_m = 0.0
    tilt_rad = 0.0
    for error, lever_m in _errors(cell, simulation, part, into, step.robot or step.robots[0]):
        tilt = math.acos(min(error.pose.rotation[2, 2], 1.0)) + (error.tilt.max if error.tilt else 0.0)
        turn_rad = abs(math.atan2(error.pose.rotation[1, 0], error.pose.rotation[0, 0]))
        turn_rad += error.yaw.max if error.yaw else 0.0
        offset_m += math.hypot(*error.position[:2]) + (error.offset.max if error.offset else 0.0) + turn_rad * lever_m
        tilt_rad += tilt

    fit = f"{part} in {into}"
    friction = simulation.friction.max
    clearance_m = hole.clearance_m(peg)
    blind = step.traits.mates_blind
    if friction and tilt_rad >= (limit_rad := fits.wedging_tilt_rad(peg.diameter_m, hole.diameter, friction)):
        yield (
            f"{fit} is likely to wedge: the stated tilts add up to {math.degrees(tilt_rad):.2f}°, and with "
            f"{clearance_m * 1e6:.0f} µm of clearance and a friction of {friction:g}, wedging starts at "
            f"{math.degrees(limit_rad):.2f}°; {'use GUARDED' if blind else 'the arm will take time to rock it free'}"
        )
    if offset_m > (catch_m := clearance_m / 2 + hole.chamfer * (not blind)) + 1e-9:
        yield (
            f"{fit} may miss: the stated offsets add up to {offset_m * 1e3:.2f} mm, and it goes in unaided from "
            f"{catch_m * 1e3:.2f} mm; {'use GUARDED' if blind else 'the arm will take time to search'}"
        )


def _errors(cell: Cell, simulation: Simulation, part: str, into: str, robot: str) -> Iterator[tuple[PoseError, float]]:
    """Yield each error between the peg and the hole, with the lever by which its yaw shifts them apart."""
    source = cell.start_of(part).at
    hole_m = cell.holes[into].pose.position_m
    owner = cell.owner_of(into)
    under = cell.start_of(owner).at if owner in cell.part_names else owner
    if part in simulation.parts and source not in cell.feeders:
        yield simulation.parts[part].error, 0.0
    if owner in simulation.parts:
        yield simulation.parts[owner].error, norm(hole_m[:2])
    if source != under and source in simulation.fixtures:
        error = simulation.fixtures[source].error
        yield PoseError(tilt=error.tilt) if source in cell.feeders else error, 0.0  # A camera takes out the offset.
    if under in simulation.fixtures:
        yield simulation.fixtures[under].error, norm(hole_m[:2])
    if robot in simulation.robots:
        away_m = (
            WorldModel(cell, Scene.initial(cell)).locate(into).pose.position_m - cell.robots[robot].base.pose.position_m
        )
        yield simulation.robots[robot].error, norm(away_m[:2])
