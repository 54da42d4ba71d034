"""Applies Whitney's conditions for a peg in a hole to the errors that a cell file states.

This only warns the user. No agent hears of it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from tasks.core.poses import norm
from tasks.jobs.step import Step
from tasks.world import fits
from tasks.world.cell import Cell
from tasks.world.model import WorldModel
from tasks.world.scene import Scene
from tasks.world.simulation import PoseError, Range, Simulation


class _ErrorSource(NamedTuple):
    """A pose error that comes between a peg and its hole."""

    error: PoseError
    lever_m: float  # From the axis of its yaw to the hole.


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
    offset_m, tilt_rad = _worst_case(_error_sources(cell, simulation, part, into, step.robot or step.robots[0]))

    fit = f"{part} in {into}"
    friction = simulation.friction.max
    clearance_m = hole.clearance_m(peg)
    blind = step.traits.mates_blind  # It goes by position alone, so it cannot search or use the chamfer.
    wedging_rad = fits.wedging_tilt_rad(peg.diameter_m, hole.diameter, friction) if friction else math.inf
    if tilt_rad >= wedging_rad:
        remedy = "use GUARDED" if blind else "the arm will take time to rock it free"
        yield (
            f"{fit} is likely to wedge: the stated tilts add up to {math.degrees(tilt_rad):.2f}°, and with "
            f"{clearance_m * 1e6:.0f} µm of clearance and a friction of {friction:g}, wedging starts at "
            f"{math.degrees(wedging_rad):.2f}°; {remedy}"
        )
    capture_m = clearance_m / 2 if blind else clearance_m / 2 + hole.chamfer
    if offset_m > capture_m + 1e-9:
        remedy = "use GUARDED" if blind else "the arm will take time to search"
        yield (
            f"{fit} may miss: the stated offsets add up to {offset_m * 1e3:.2f} mm, and it goes in unaided from "
            f"{capture_m * 1e3:.2f} mm; {remedy}"
        )


def _worst_case(sources: Iterator[_ErrorSource]) -> tuple[float, float]:
    """Return the offset in metres and the tilt in radians, if every error is at its largest and they all add up."""
    offset_m = 0.0
    tilt_rad = 0.0
    for error, lever_m in sources:
        rotation = error.pose.rotation
        yaw_rad = abs(math.atan2(rotation[1, 0], rotation[0, 0])) + _largest(error.yaw)
        offset_m += math.hypot(*error.position[:2]) + _largest(error.offset) + yaw_rad * lever_m
        tilt_rad += math.acos(min(rotation[2, 2], 1.0)) + _largest(error.tilt)
    return offset_m, tilt_rad


def _largest(bounds: Range[float] | None) -> float:
    return bounds.max if bounds else 0.0


def _error_sources(cell: Cell, simulation: Simulation, part: str, into: str, robot: str) -> Iterator[_ErrorSource]:
    """Yield the errors of the peg, the hole's owner, the fixtures under the two, and the robot's base."""
    under_peg = cell.start_of(part).at
    owner = cell.owner_of(into)
    under_hole = cell.start_of(owner).at if owner in cell.part_names else owner
    hole_lever_m = norm(cell.holes[into].pose.position_m[:2])
    seen_by_camera = under_peg in cell.feeders  # That takes out all of the peg's error but its fixture's tilt.

    if part in simulation.parts and not seen_by_camera:
        yield _ErrorSource(simulation.parts[part].error, 0.0)
    if owner in simulation.parts:
        yield _ErrorSource(simulation.parts[owner].error, hole_lever_m)
    if under_peg != under_hole and under_peg in simulation.fixtures:
        error = simulation.fixtures[under_peg].error
        yield _ErrorSource(PoseError(tilt=error.tilt) if seen_by_camera else error, 0.0)
    if under_hole in simulation.fixtures:
        yield _ErrorSource(simulation.fixtures[under_hole].error, hole_lever_m)
    if robot in simulation.robots:
        hole_m = WorldModel(cell, Scene.initial(cell)).locate(into).pose.position_m
        base_to_hole_m = hole_m - cell.robots[robot].base.pose.position_m
        yield _ErrorSource(simulation.robots[robot].error, norm(base_to_hole_m[:2]))
