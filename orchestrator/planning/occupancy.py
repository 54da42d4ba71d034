"""What a step touches, and how it leaves each resource, so that other jobs can be kept out of its way."""

import math
from collections.abc import Hashable, Iterable

import numpy as np

from agents.motion.planner import Arms
from agents.motion.sweep import Sweep
from orchestrator.model.plan import OPEN_SPACE
from tasks.jobs.job import Step
from tasks.world.model import WorldModel
from tasks.world.scene import Scene

_SAME = 1e-3


class Occupancy:
    """`start` is how the job finds the cell."""

    def __init__(self, arms: Arms, start: Scene) -> None:
        self._arms = arms
        self._cell = arms.cell
        self._start = start
        self._initial = Scene.initial(arms.cell)
        self._standing: dict[Hashable, frozenset[str]] = {}

    def home_zones(self, robot: str) -> frozenset[str]:
        """Every step of a robot takes these, so it may be left anywhere in them."""
        return self._stands_in(self._initial, robot) - {OPEN_SPACE}

    def things(self, step: Step, before: Scene, after: Scene) -> set[str]:
        """Return the parts that a step moves, what it works on, and whatever those rest on before and after."""
        cell = self._cell
        found = set()
        moved = after.parts_moved_since(before)
        for start in (step.part or "", *step.skill.touches, *moved, *(placement.at for placement in moved.values())):
            for name in WorldModel(cell, before).path_to_root(start):
                if name in cell.part_names:
                    found.add(f"part.{name}")
                elif name in cell.fixtures:
                    found.add(f"{'feeder' if name in cell.feeders else 'fixture'}.{name}")
        return found

    def supporter(self, step: Step, before: Scene) -> str | None:
        """Return the robot that supports what a step works on, if any."""
        parts = (each.removeprefix("part.") for each in sorted(self.things(step, before, before)) if "part." in each)
        beneath = (before.parts[part] for part in parts if part != step.part)
        return next((placement.helpers[0] for placement in beneath if placement.support_n), None)

    def altered(self, scene: Scene, among: Iterable[str]) -> set[str]:
        """Return the resources that are not as the job found them."""
        return {each for each in among if self._state(scene, each) != self._state(self._start, each)}

    def _state(self, scene: Scene, resource: str) -> Hashable:
        kind, name = resource.split(".")
        if kind == "part":
            return scene.parts[name].holders
        if kind == "fixture" and self._cell.fixtures[name].slots == (1, 1):
            return frozenset(part for part, placement in scene.parts.items() if placement.at == name)
        if kind == "robot":
            return scene.part_at(name), self._away_in(scene, name) - {OPEN_SPACE}
        if kind in ("zone", "space"):
            moved = [robot for robot, q in scene.joints.items() if math.dist(q, self._start.joints[robot]) > _SAME]
            return any(resource in self._away_in(each, robot) for robot in moved for each in (scene, self._start))
        return None

    def _away_in(self, scene: Scene, robot: str) -> frozenset[str]:
        """Return the places in which an arm stands, and where another might not expect it."""
        if math.dist(scene.joints[robot], self._initial.joints[robot]) <= _SAME:
            return frozenset()
        return self._stands_in(scene, robot) - self.home_zones(robot)

    def _stands_in(self, scene: Scene, robot: str) -> frozenset[str]:
        if not self._cell.zones and len(self._cell.robots) == 1:
            return frozenset()
        key = (robot, scene.joints[robot], scene.part_at(robot))
        if key not in self._standing:
            sweep = Sweep([(self._arms.collision_scene(scene, [robot]), np.array([scene.joints[robot]]))])
            zones = [f"zone.{zone}" for zone in sweep.zones(self._cell.zones)]
            self._standing[key] = frozenset([*zones, *[OPEN_SPACE] * sweep.enters_open_space(self._cell, [robot])])
        return self._standing[key]
