"""Checks a cell, and turns a job file into a plan. Nothing moves."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.motion.arms import Arms
from agents.motion.collision_model import hint_to_allow
from agents.motion.collisions import TOUCHING_M
from orchestrator.analysis.proofs import deadlock_alone
from orchestrator.model.keys import StepNumber, in_order, names_of
from orchestrator.model.names import parse_step
from orchestrator.model.plan import Footprint, Plan
from orchestrator.planning.dry_run import JobDryRun
from orchestrator.planning.reservations import with_reservations
from tasks.core.errors import Problem, Refusal
from tasks.jobs.expansion import expanded
from tasks.jobs.job import load_job
from tasks.loading.documents import Document
from tasks.loading.magnitudes import doubtful_magnitudes
from tasks.world.scene import Scene


class Checked(NamedTuple):
    """A job that has passed the check."""

    plan: Plan
    scene: Scene  # How it leaves the cell.
    warnings: tuple[Problem, ...]
    lines: dict[StepNumber, Problem]  # Where each step is in the file, as a problem with no message.


def check_cell(arms: Arms, document: Document) -> None:
    """Raise `Refusal` if any arm is inside something when it is at home."""
    scene = Scene.initial(arms.cell)
    problems = []
    for robot in arms.cell.robots:
        collision_scene = arms.collision_scene(scene, [robot])
        collision_scene.watch(())
        for (mover, other), gap_m in collision_scene.gaps(np.array(scene.joints[robot])).items():
            if gap_m < -TOUCHING_M:
                inside = f"{mover.label} is inside {other.label}{hint_to_allow(mover, other)}"
                message = f"at home, {inside}; change 'home', or move one of them"
                problems.append(document.problem(("robots", robot, "home"), message))
                break
    if problems:
        raise Refusal(*problems)


def check_job(
    arms: Arms, document: Document, scene: Scene, parameters: Mapping[str, str] = {}, priority: int | None = None
) -> Checked:
    """Plan a job that starts from `scene`, or raise with every problem in it. A `priority` replaces the file's."""
    document = expanded(document, parameters)
    job = load_job(document, arms.cell)
    lines = {parse_step(number): document.problem(location, "") for number, _, location in job.walk()}

    def located(findings: Iterable[tuple[StepNumber, str]]) -> tuple[Problem, ...]:
        return tuple(dict.fromkeys(replace(lines[number], message=message) for number, message in findings))

    dry_run = JobDryRun(arms, job, scene)
    if dry_run.problems:
        raise Refusal(*located(dry_run.problems))
    steps = with_reservations(dry_run.steps, dry_run.alterations.altered_after)
    footprint = _footprint(Plan(name=job.name, steps=steps), dry_run, job.priority if priority is None else priority)
    plan = Plan(name=job.name, steps=steps, footprint=footprint)
    if deadlock := deadlock_alone(arms.cell, plan):
        raise Refusal(*located([deadlock]))
    return Checked(plan, dry_run.scene, (*doubtful_magnitudes(document), *located(dry_run.warnings)), lines)


def _footprint(plan: Plan, dry_run: JobDryRun, priority: int) -> Footprint:
    after = dry_run.scene
    parts = names_of("part", plan.resources)
    robots = names_of("robot", plan.resources)
    return Footprint(
        priority=priority,
        needs=in_order(plan.resources | plan.signals),
        alters=in_order(dry_run.occupancy.altered(after, plan.resources)),
        end=Scene(
            parts={part: placement for part, placement in after.parts.items() if part in parts},
            joints={robot: q for robot, q in after.joints.items() if robot in robots},
        ),
    )
