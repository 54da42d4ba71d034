"""Rehearses a job with the agents' own skills, moving nothing, and settles each step's robot and zones."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from agents.motion.collisions import TOUCHING_M
from agents.motion.planner import Arms, Planner
from agents.motion.sweep import Sweep
from agents.step_run import rehearse
from tasks.documents import Document
from tasks.errors import Problem, Refusal, StepFailure
from tasks.geometry import norm
from tasks.job import Job, Step, load_job, numbered
from tasks.scene import Scene

_REHEARSED_REPEATS = 3


class Checked(NamedTuple):
    plan: Job  # The job, with a robot and the zones filled in on every step.
    scene: Scene  # How it leaves the cell.
    warnings: tuple[Problem, ...]


def check_cell(arms: Arms, document: Document) -> None:
    scene, problems = Scene.initial(arms.cell), []
    for name in arms.cell.robots:
        around = arms.surroundings(scene, [name])
        around.watch(())
        for (mover, other), gap_m in around.gaps(np.array(scene.joints[name])).items():
            if gap_m < -TOUCHING_M:
                message = f"at home, {mover.label} is inside {other.label}; change 'home', or move one of them"
                problems.append(document.problem(("robots", name, "home"), message))
                break
    if problems:
        raise Refusal(*problems)


def check_job(arms: Arms, document: Document, scene: Scene) -> Checked:
    job = load_job(document, arms.cell)
    rehearsal = _Rehearsal(arms, job, document, scene)
    steps = rehearsal.sequence(job.steps, "", _Branch())
    if rehearsal.problems:
        raise Refusal(*dict.fromkeys(rehearsal.problems))
    return Checked(job.model_copy(update={"steps": steps}), rehearsal.scene, tuple(dict.fromkeys(rehearsal.warnings)))


@dataclass
class _Branch:
    """What a run of steps uses, to be compared with the branches that run beside it."""

    taken: set[str] = field(default_factory=set)  # Robots that the branches beside it have.
    compared: bool = False
    robots: set[str] = field(default_factory=set)
    holding_on: set[str] = field(default_factory=set)  # Robots that start one of its steps with a part in hand.
    moved: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)
    sweeps: dict[frozenset[str], Sweep] = field(default_factory=dict)  # By the robots and zones held.

    def absorb(self, other: "_Branch") -> None:
        self.robots |= other.robots
        self.holding_on |= other.holding_on
        self.moved |= other.moved
        self.used |= other.used
        for held, sweep in other.sweeps.items() if self.compared else ():
            self.sweeps.setdefault(held, Sweep()).motions += sweep.motions


class _Rehearsal:
    def __init__(self, arms: Arms, job: Job, document: Document, scene: Scene) -> None:
        self.scene = scene
        self.problems: list[Problem] = []
        self.warnings: list[Problem] = []
        self._arms, self._cell, self._document, self._locations = arms, arms.cell, document, job.locations()
        self._spoiled: set[str] = set()  # Parts of a step that failed. Later errors about them would be noise.

    def _report(self, number: str, message: str) -> None:
        self.problems.append(self._document.problem(self._locations[number], message))

    def sequence(self, steps: tuple[Step, ...], parent: str, branch: _Branch) -> tuple[Step, ...]:
        return tuple(self._step(number, step, branch) for number, step in numbered(steps, parent))

    def _step(self, number: str, step: Step, branch: _Branch) -> Step:
        if step.parallel:
            return step.with_children(self._parallel(number, step.parallel, branch))
        if not step.children:
            return self._skill(number, step, branch)
        # Later rounds start from where the earlier ones ended, and may need other zones.
        steps, problems = step.children, len(self.problems)
        for _ in range(min(step.repeat.times, _REHEARSED_REPEATS) if step.repeat else 1):
            if len(self.problems) == problems:
                steps = self.sequence(steps, number, branch)
        return step.with_children(steps)

    def _parallel(self, parent: str, steps: tuple[Step, ...], outer: _Branch) -> tuple[Step, ...]:
        taken = outer.taken | {robot for step in steps for robot in _named_robots(step)}
        planned, branches = [], {}
        for number, step in numbered(steps, parent):
            branch = branches[number] = _Branch(taken - _named_robots(step), compared=True)
            planned.append(self._step(number, step, branch))
            taken |= branch.robots
            outer.absorb(branch)
        for (first, a), (second, b) in itertools.combinations(branches.items(), 2):
            if clash := self._clash(a, b):
                self._report(second, f"this runs beside step {first}, but {clash}")
        return tuple(planned)

    @staticmethod
    def _clash(a: _Branch, b: _Branch) -> str | None:
        if parts := a.moved & b.used | b.moved & a.used:
            return f"one of them moves {min(parts)}, which the other needs; put them one after the other"
        if robots := a.holding_on & b.robots | b.holding_on & a.robots:
            return f"{min(robots)} holds a part between its steps in one of them; use another robot"
        for (held_a, sweep_a), (held_b, sweep_b) in itertools.product(a.sweeps.items(), b.sweeps.items()):
            if not held_a & held_b and (point := sweep_a.meets(sweep_b)):
                return f"their arms may meet near {point}; put a zone there in the cell file"
        return None

    def _skill(self, number: str, step: Step, branch: _Branch) -> Step:
        moved = {step.part} if step.part else set()
        used = moved | ({self._cell.holes[step.assemble.into][0]} if step.assemble else set())
        errors = []
        for candidate in self._candidates(step, branch) if not used & self._spoiled else ():
            planner = Planner(self._arms)
            try:
                changes = [rehearse(planner, robot, candidate, self.scene) for robot in candidate.robots]
            except StepFailure as error:
                errors.append(str(error))
                continue
            self.warnings += (self._document.problem(self._locations[number], each) for each in planner.warnings)
            zones = sorted({*step.zones, *planner.sweep.zones(self._cell.zones)})
            held, robots = frozenset((*candidate.robots, *zones)), set(candidate.robots)
            holding = {robot for robot in robots if self.scene.part_at(robot)}
            branch.absorb(_Branch(set(), False, robots, holding, moved, used, {held: planner.sweep}))
            for change in reversed(changes):
                self.scene = self.scene.updated(change)
            return candidate.model_copy(update={"zones": tuple(zones)})
        if errors:
            self._report(number, errors[0] + (" (no other robot can do it either)" if len(errors) > 1 else ""))
        self._spoiled |= moved
        return step

    def _candidates(self, step: Step, branch: _Branch) -> list[Step]:
        """Return the step with each robot that might run it, the likeliest first."""
        if step.robots:
            return [step]
        if step.part is None:
            carrier, point_m = None, None
        else:
            carrier, pose = self.scene.locate(self._cell, step.part)
            point_m = pose.position_m

        def rank(name: str) -> tuple[bool, bool, float]:
            base_m = self._cell.robots[name].base.pose.position_m
            return name != carrier, name in branch.taken, 0.0 if point_m is None else norm(point_m - base_m)

        return [step.model_copy(update={"robot": name}) for name in sorted(self._cell.robots, key=rank)]


def _named_robots(step: Step) -> set[str]:
    return {*step.robots, *(robot for child in step.children for robot in _named_robots(child))}
