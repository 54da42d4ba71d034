"""Estimates how often the faults that a cell file states will make a step fail, for a prediction before any run."""

from tasks.jobs.step import Step
from tasks.world.cell import Cell
from tasks.world.simulation import Simulation, TruePart, TrueRobot

_ROLLBACK_S = 1.5  # Assumed: the time to go back to where the step began.


def expected_outcomes(
    cell: Cell, simulation: Simulation, step: Step, total_s: float, fetch_s: float | None, mating_s: float
) -> list[tuple[str, float, float]]:
    """Return each outcome of one attempt at a step, with its chance and its duration.

    The times given are the planner's: for the whole step, up to the grasp if the step makes one, and for the mating.
    """
    if step.part is None:
        return [("done", 1.0, total_s)]
    truth = simulation.parts.get(step.part, TruePart())

    outcomes = []
    miss_chance = 0.0
    if fetch_s is not None:
        miss_chance = 1.0 if truth.missing else simulation.robots.get(step.robots[0], TrueRobot()).failed_grasps
        outcomes.append(("OBJFAIL", miss_chance, _missed_grasp_s(cell, step.part, fetch_s)))

    hole = cell.holes.get(step.traits.mates_with or "")
    peg_is_oversize = hole and not hole.kind and truth.diameter and truth.diameter >= hole.diameter
    if peg_is_oversize:
        gives_up_after_s = step.timeout or step.traits.timeout_s or mating_s
        outcomes.append(("MATFAIL", 1 - miss_chance, total_s - mating_s + gives_up_after_s))
    else:
        outcomes.append(("done", 1 - miss_chance, total_s))
    return outcomes


def _missed_grasp_s(cell: Cell, part: str, fetch_s: float) -> float:
    """Return how long a missed grasp costs. On a conveyor, the next attempt must wait for the part to come round."""
    miss_s = fetch_s + _ROLLBACK_S
    fixture = cell.fixtures.get(cell.start_of(part).at)
    if fixture and fixture.belt:
        belt_length_m = 2 * fixture.shape.half_extents_m[0]
        return max(miss_s, belt_length_m / fixture.belt.speed)
    return miss_s
