"""Settles which robots may run a step, where the job file does not say."""

from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.model.keys import OPEN_SPACE
from orchestrator.model.plan import Option
from orchestrator.planning.occupancy import Occupancy
from orchestrator.planning.options import OptionPlanner, PlannedOption
from tasks.core.errors import PlanningError, StepFailure
from tasks.core.poses import norm
from tasks.jobs.step import Step
from tasks.protocol.messages import StepAssignment
from tasks.world.cell import Cell
from tasks.world.model import WorldModel
from tasks.world.scene import Scene


class Neighbours(NamedTuple):
    """What runs beside a step, in other branches of the `parallel` groups around it."""

    in_parallel: bool = False
    named_robots: frozenset[str] = frozenset()  # Those that the other branches name.
    chosen_robots: frozenset[str] = frozenset()  # Those that the earlier branches have been given.


class RobotChooser:
    """Plans a step for the robot that suits it best, and for others too if the scheduler can be left to choose."""

    def __init__(self, cell: Cell, occupancy: Occupancy, planner: OptionPlanner) -> None:
        self._cell = cell
        self._occupancy = occupancy
        self._planner = planner

    def plan_options(
        self, step: Step, scene: Scene, neighbours: Neighbours, earlier_round: Sequence[Option]
    ) -> list[PlannedOption]:
        """Return a step's options, the likeliest first. Raises `PlanningError` if no robot can do it.

        In a `repeat`, only the robots that could do the step in the `earlier_round` are tried.
        """
        # A skill that names its partners is in charge of all arms in the step, so no supporter joins it.
        supporter = None if step.traits.named_robots else self._occupancy.supporter(step, scene)
        leave_open = supporter is None and self._any_robot_leaves_same_cell(step, scene)
        options: list[PlannedOption] = []
        errors = []
        for candidate in self._candidates(step, scene, neighbours, earlier_round):
            robot = candidate.robot
            if options and (not leave_open or robot in neighbours.named_robots):
                continue
            supported = candidate.model_copy(update={"supported_by": None if supporter == robot else supporter})
            try:
                planned = self._planner.plan(StepAssignment(step=supported), scene)
            except StepFailure as error:
                errors.append(str(error))
                continue
            if robot and planned.after.part_at(robot):
                leave_open = False
            # Outside the zones, only the first option is proved clear of the steps beside it.
            if not (options and neighbours.in_parallel and OPEN_SPACE in planned.option.uses):
                options.append(planned)
        if not options:
            # The first reason may not be the one to act on, as when the only arm in reach is holding another part.
            first, *others = dict.fromkeys(errors)
            rest = f" (no other robot can do it either: {'. '.join(others)})" if others else ""
            raise PlanningError(first + rest)
        if len(options) == 1:
            return options
        return [self._ending_where_it_began(planned.option, scene) for planned in options]

    def _any_robot_leaves_same_cell(self, step: Step, scene: Scene) -> bool:
        """Whether later steps find the same cell whoever runs this one. Only then can the choice wait for run time.

        That is so if one arm by itself fetches a part and delivers it, and no steps of the user's follow a failure.
        """
        traits = step.traits
        if not (step.part and traits.can_set_aside) or traits.named_robots or step.failure_branch:
            return False
        return WorldModel(self._cell, scene).locate(step.part).carrier is None

    def _ending_where_it_began(self, option: Option, scene: Scene) -> PlannedOption:
        """Plan an option again with its arm going back afterwards, so that the arms stand the same whoever ran it."""
        (robot,) = option.robots
        return self._planner.plan(StepAssignment(step=option.step, end_q=scene.joints[robot]), scene)

    def _candidates(
        self, step: Step, scene: Scene, neighbours: Neighbours, earlier_round: Sequence[Option]
    ) -> list[Step]:
        """Return the step once for each robot that might be its own, the likeliest first."""
        if step.robots:
            return [step]
        robots = [option.step.robot for option in earlier_round] or self._ranked_robots(step, scene, neighbours)
        return [step.model_copy(update={"robot": robot}) for robot in robots]

    def _ranked_robots(self, step: Step, scene: Scene, neighbours: Neighbours) -> list[str]:
        """First comes the robot that has the step's part, then those with nothing else to do, then the nearest."""
        robots = [robot for robot in self._cell.robots if robot not in step.traits.named_robots]
        if not robots:
            raise PlanningError(f"'{step.keyword}' needs a robot besides its partners; add one to the cell")
        carrier = None
        distance_m = dict.fromkeys(robots, 0.0)
        if step.part:
            carrier, part_pose = WorldModel(self._cell, scene).locate(step.part)
            placement = scene.parts[step.part]
            if placement.support_n:
                carrier = placement.helpers[0]
            for robot in robots:
                distance_m[robot] = norm(part_pose.position_m - self._cell.robots[robot].base.pose.position_m)
        wanted_elsewhere = neighbours.named_robots | neighbours.chosen_robots

        def rank(robot: str) -> tuple[bool, bool, float]:
            occupied = robot in wanted_elsewhere or scene.part_at(robot) is not None
            return robot != carrier, occupied, distance_m[robot]

        return sorted(robots, key=rank)
