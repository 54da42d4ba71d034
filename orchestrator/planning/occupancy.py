"""What a step touches, and how it leaves each resource, so that other jobs can be kept out of its way."""

import math
from collections.abc import Hashable, Iterable

import numpy as np

from agents.motion.arms import Arms
from agents.motion.sweep import Sweep
from orchestrator.model.keys import OPEN_SPACE, Resource, names_of, resources_of
from tasks.jobs.step import Step
from tasks.world.model import WorldModel
from tasks.world.scene import Scene

_SAME_POSTURE_RAD = 1e-3  # An arm whose joint values differ by less than this, as a vector, has not moved.


class Occupancy:
    """Answers which resources steps and arms occupy. `start` is how the job finds the cell."""

    def __init__(self, arms: Arms, start: Scene) -> None:
        self._arms = arms
        self._cell = arms.cell
        self._start = start
        self._home = Scene.initial(arms.cell)
        self._spaces_by_posture: dict[Hashable, frozenset[Resource]] = {}

    def home_zones(self, robot: str) -> frozenset[Resource]:
        """Return the zones in which an arm stands at home. All its steps take them, so it may stop anywhere there."""
        return self._spaces_occupied(self._home, robot) - {OPEN_SPACE}

    def touched(self, step: Step, before: Scene, after: Scene) -> set[Resource]:
        """Return the parts that a step moves, what it works on, and whatever those rest on before and after."""
        cell = self._cell
        world = WorldModel(cell, before)
        moved = after.parts_moved_since(before)
        destinations = [placement.at for placement in moved.values()]
        resources = set()
        for start in (step.part or "", *step.skill.touches, *moved, *destinations):
            for name in world.path_to_root(start):
                if name in cell.part_names:
                    resources.add(Resource(name, "part"))
                elif name in cell.fixtures:
                    resources.add(Resource(name, "feeder" if name in cell.feeders else "fixture"))
        return resources

    def supporter(self, step: Step, before: Scene) -> str | None:
        """Return the robot that is supporting the part on which a step works, if there is one."""
        for part in sorted(names_of("part", self.touched(step, before, before))):
            placement = before.parts[part]
            if part != step.part and placement.support_n:
                return placement.helpers[0]
        return None

    def altered(self, scene: Scene, among: Iterable[Resource]) -> set[Resource]:
        """Return those of the resources that are not as the job found them."""
        return {resource for resource in among if self._is_altered(scene, resource)}

    def _is_altered(self, scene: Scene, resource: Resource) -> bool:
        start = self._start
        name = resource.name
        match resource.kind:
            case "part":
                return scene.parts[name].holders != start.parts[name].holders
            case "fixture" if self._cell.fixtures[name].slots == (1, 1):
                return _parts_on(scene, name) != _parts_on(start, name)
            case "robot":
                zones = self._spaces_away_from_home(scene, name) - {OPEN_SPACE}
                start_zones = self._spaces_away_from_home(start, name) - {OPEN_SPACE}
                return scene.part_at(name) != start.part_at(name) or zones != start_zones
            case "zone" | "space":
                return any(
                    resource in self._spaces_away_from_home(scene, robot) | self._spaces_away_from_home(start, robot)
                    for robot in scene.joints
                    if _has_moved(robot, start, scene)
                )
        return False

    def _spaces_away_from_home(self, scene: Scene, robot: str) -> frozenset[Resource]:
        """Return the spaces in which an arm stands, and where another arm might not expect it."""
        if not _has_moved(robot, self._home, scene):
            return frozenset()
        return self._spaces_occupied(scene, robot) - self.home_zones(robot)

    def _spaces_occupied(self, scene: Scene, robot: str) -> frozenset[Resource]:
        """Return the zones in which an arm stands, and the open space if it stands there."""
        cell = self._cell
        if not cell.zones and len(cell.robots) == 1:
            return frozenset()
        posture = (robot, scene.joints[robot], scene.part_at(robot))
        if posture not in self._spaces_by_posture:
            sweep = Sweep([(self._arms.collision_scene(scene, [robot]), np.array([scene.joints[robot]]))])
            spaces = resources_of("zone", sweep.zones(cell.zones))
            if sweep.enters_open_space(cell, [robot]):
                spaces.add(OPEN_SPACE)
            self._spaces_by_posture[posture] = frozenset(spaces)
        return self._spaces_by_posture[posture]


def _has_moved(robot: str, before: Scene, after: Scene) -> bool:
    return math.dist(after.joints[robot], before.joints[robot]) > _SAME_POSTURE_RAD


def _parts_on(scene: Scene, fixture: str) -> set[str]:
    return {part for part, placement in scene.parts.items() if placement.at == fixture}
