"""Checks a cell, and turns a job file into a plan. Nothing moves."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from agents.motion.collisions import TOUCHING_M
from agents.motion.planner import Arms
from orchestrator.analysis.proofs import deadlock_alone
from orchestrator.model.plan import Footprint, Plan
from orchestrator.planning.dry_run import JobDryRun
from orchestrator.planning.reservations import with_reservations
from tasks.core.errors import Problem, Refusal
from tasks.jobs.expansion import expanded
from tasks.jobs.job import load_job
from tasks.loading.documents import Document
from tasks.world.scene import Scene


class Checked(NamedTuple):
    plan: Plan
    scene: Scene  # How it leaves the cell.
    warnings: tuple[Problem, ...]
    lines: dict[str, Problem]  # Where each step is in the file, by its number.


def check_cell(arms: Arms, document: Document) -> None:
    scene = Scene.initial(arms.cell)
    problems = []
    for name in arms.cell.robots:
        around = arms.collision_scene(scene, [name])
        around.watch(())
        for (mover, other), gap_m in around.gaps(np.array(scene.joints[name])).items():
            if gap_m < -TOUCHING_M:
                message = f"at home, {mover.label} is inside {other.label}; change 'home', or move one of them"
                problems.append(document.problem(("robots", name, "home"), message))
                break
    if problems:
        raise Refusal(*problems)


def check_job(
    arms: Arms, document: Document, scene: Scene, parameters: Mapping[str, str] = {}, priority: int | None = None
) -> Checked:
    document = expanded(document, parameters)
    job = load_job(document, arms.cell)
    lines = {number: document.problem(location, "") for number, _, location in job.walk()}

    def located(found: list[tuple[str, str]]) -> tuple[Problem, ...]:
        return tuple(dict.fromkeys(Problem(text, lines[number].file, lines[number].line) for number, text in found))

    dry_run = JobDryRun(arms, job, scene)
    if dry_run.problems:
        raise Refusal(*located(dry_run.problems))
    plan = Plan(name=job.name, steps=with_reservations(dry_run.steps, dry_run.altered))
    after = dry_run.scene
    needs = plan.resources
    footprint = Footprint(
        priority=job.priority if priority is None else priority,
        needs=tuple(sorted(needs | {f"signal.{node.signal}" for node in plan.walk() if node.signal})),
        alters=tuple(sorted(dry_run.occupancy.altered(after, needs))),
        end=Scene(
            parts={name: placement for name, placement in after.parts.items() if f"part.{name}" in needs},
            joints={name: q for name, q in after.joints.items() if f"robot.{name}" in needs},
        ),
    )
    plan = Plan(name=plan.name, steps=plan.steps, footprint=footprint)
    if trouble := deadlock_alone(arms.cell, plan):
        raise Refusal(*located([trouble]))
    return Checked(plan, after, located(dry_run.warnings), lines)
