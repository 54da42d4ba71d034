"""Follows, step by step, which resources a job has changed. Its reservations are worked out from this."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

from orchestrator.model.keys import Resource, StepNumber
from orchestrator.planning.occupancy import Occupancy
from orchestrator.planning.options import PlannedOption, working_robots
from tasks.world.scene import Scene


class _PlannedSkill(NamedTuple):
    number: StepNumber
    robots: tuple[str, ...]


class AlterationLog:
    """Is told of each skill step in the file's order."""

    def __init__(self, occupancy: Occupancy) -> None:
        # For each skill, the resources that are not as the job found them once it is done, in any round.
        self.altered_after: dict[StepNumber, set[Resource]] = {}
        self._occupancy = occupancy
        self._used: set[Resource] = set()
        self._skills: list[_PlannedSkill] = []

    def altered_in(self, scene: Scene) -> set[Resource]:
        """Return those of the resources used so far that are changed in this scene."""
        return self._occupancy.altered(scene, self._used)

    def add(self, number: StepNumber, options: list[PlannedOption]) -> None:
        """Note a skill step. All its options leave the same cell, so the first stands for them."""
        likeliest = options[0]
        step = likeliest.option.step
        self._used.update(*(planned.option.uses for planned in options))
        self.altered_after.setdefault(number, set()).update(self.altered_in(likeliest.after))
        if step.traits.depends_on_start_pose:
            for robot in working_robots(step):
                self._reserve_since_last_step(robot)
        self._skills.append(_PlannedSkill(number, step.robots))

    @contextlib.contextmanager
    def failure_branch(self) -> Iterator[None]:
        """Steps that are added inside run only after a failure, so no later step counts on them to place its arm."""
        regular_skills = len(self._skills)
        yield
        del self._skills[regular_skills:]

    def _reserve_since_last_step(self, robot: str) -> None:
        """Count a robot as changed from its last step on, so that no other job moves it before its next."""
        since_last_step = []
        for skill in reversed(self._skills):
            since_last_step.append(skill.number)
            if robot in skill.robots:
                for number in since_last_step:
                    self.altered_after[number].add(Resource(robot, "robot"))
                return
