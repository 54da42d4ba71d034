"""How often the faults that a cell file states will make a step fail, for a prediction before any run."""

from tasks.jobs.job import Step
from tasks.world.cell import Cell
from tasks.world.simulation import Simulation, TruePart, TrueRobot

_ROLLBACK_S = 1.5  # Assumed: back to where the step began.


def expected_outcomes(
    cell: Cell, simulation: Simulation, step: Step, total_s: float, fetch_s: float | None, mating_s: float
) -> list[tuple[str, float, float]]:
    """Return each outcome of one try, with its chance and its duration. The times given are the planner's."""
    if step.part is None:
        return [("done", 1.0, total_s)]
    truth = simulation.parts.get(step.part, TruePart())
    missed = 1.0 if truth.missing else simulation.robots.get(step.robots[0], TrueRobot()).failed_grasps
    courses = []
    if fetch_s is not None:
        fixture = cell.fixtures.get(cell.start_of(step.part).at)
        miss_s = fetch_s + _ROLLBACK_S
        if fixture and fixture.belt:  # The next try must wait for the part to come round.
            miss_s = max(miss_s, 2 * fixture.shape.half_extents_m[0] / fixture.belt.speed)
        courses.append(("OBJFAIL", missed, miss_s))
    caught = 1 - missed * (fetch_s is not None)
    hole = cell.holes.get(step.traits.mates_with or "")
    if hole and not hole.kind and truth.diameter and truth.diameter >= hole.diameter:
        return [*courses, ("MATFAIL", caught, total_s - mating_s + (step.timeout or step.traits.timeout_s or mating_s))]
    return [*courses, ("done", caught, total_s)]
