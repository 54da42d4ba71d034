"""Applies Whitney's conditions to the errors that a cell file states. It only warns, and no agent hears of it."""

import math
from collections.abc import Iterator

from tasks.core.poses import norm
from tasks.jobs.skill import Assemble
from tasks.world import fits
from tasks.world.cell import Cell
from tasks.world.scene import Scene
from tasks.world.simulation import PoseError, Simulation


def fit_warnings(cell: Cell, simulation: Simulation, spec: Assemble, robot: str) -> Iterator[str]:
    cylinder = cell.parts[spec.part].cylinder
    if spec.into not in cell.holes or cylinder is None:
        return
    owner, hole = cell.holes[spec.into]
    if hole.thread or hole.press_fit:  # It has no clearance to judge by.
        return
    offset_m = 0.0
    tilt_rad = 0.0
    for error, lever_m in _errors(cell, simulation, spec, owner, robot):
        tilt = math.acos(min(error.pose.rotation[2, 2], 1.0)) + (error.tilt.max if error.tilt else 0.0)
        turn_rad = abs(math.atan2(error.pose.rotation[1, 0], error.pose.rotation[0, 0]))
        turn_rad += error.yaw.max if error.yaw else 0.0
        offset_m += math.hypot(*error.position[:2]) + (error.offset.max if error.offset else 0.0) + turn_rad * lever_m
        tilt_rad += tilt

    fit = f"{spec.part} in {spec.into}"
    friction = simulation.friction.max
    clearance_m = hole.diameter - cylinder.diameter
    blind = spec.motion == "free_move"
    if friction and tilt_rad >= (limit_rad := fits.wedging_tilt_rad(cylinder.diameter, hole.diameter, friction)):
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


def _errors(
    cell: Cell, simulation: Simulation, spec: Assemble, owner: str, robot: str
) -> Iterator[tuple[PoseError, float]]:
    """Yield each error between the peg and the hole, with the lever by which its yaw shifts them apart."""
    source = cell.parts[spec.part].at
    hole_m = cell.holes[spec.into][1].pose.position_m
    under = cell.parts[owner].at if owner in cell.parts else owner
    if spec.part in simulation.parts and source not in cell.feeders:
        yield simulation.parts[spec.part].error, 0.0
    if owner in simulation.parts:
        yield simulation.parts[owner].error, norm(hole_m[:2])
    if source != under and source in simulation.fixtures:
        error = simulation.fixtures[source].error
        yield PoseError(tilt=error.tilt) if source in cell.feeders else error, 0.0  # A camera takes out the offset.
    if under in simulation.fixtures:
        yield simulation.fixtures[under].error, norm(hole_m[:2])
    if robot in simulation.robots:
        away_m = Scene.initial(cell).locate(cell, spec.into)[1].position_m - cell.robots[robot].base.pose.position_m
        yield simulation.robots[robot].error, norm(away_m[:2])
