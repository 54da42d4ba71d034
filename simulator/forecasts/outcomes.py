"""How often the faults that a cell file states will make a step fail, for a prediction before any run."""

from agents.skills.assembly.insertion import DEFAULT_TIMEOUT_S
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
    part = cell.parts[step.part]
    truth = simulation.parts.get(step.part, TruePart())
    missed = 1.0 if truth.missing else simulation.robots.get(step.robots[0], TrueRobot()).failed_grasps
    courses = []
    if fetch_s is not None:
        fixture = cell.fixtures.get(part.at)
        miss_s = fetch_s + _ROLLBACK_S
        if fixture and fixture.belt:  # The next try must wait for the part to come round.
            miss_s = max(miss_s, 2 * fixture.shape.size_m[0] / fixture.belt.speed)
        courses.append(("OBJFAIL", missed, miss_s))
    caught = 1 - missed * (fetch_s is not None)
    hole = cell.holes.get(step.assemble.into) if step.assemble else None
    if hole and not hole[1].kind and truth.diameter and truth.diameter >= hole[1].diameter:
        return [*courses, ("MATFAIL", caught, total_s - mating_s + (step.timeout or DEFAULT_TIMEOUT_S))]
    return [*courses, ("done", caught, total_s)]
