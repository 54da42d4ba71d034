"""Plans what follows when a step fails for good, as its `on_failure` says.

A recovery is the user's own failure branch, if there is one, and then a closing step for each arm. That step puts down
a part which is left in hand, and takes the arm to where the step would have left it, since later steps start there.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from agents.skills.recovery import return_step, set_aside_step
from orchestrator.model.keys import StepNumber, in_order
from orchestrator.model.plan import Node
from orchestrator.planning.clashes import Usage
from orchestrator.planning.options import OptionPlanner, PlannedOption, merged, working_robots
from tasks.core.errors import PlanningError, StepFailure
from tasks.jobs.step import SetAside, Step
from tasks.protocol.messages import StepAssignment
from tasks.world.cell import Cell
from tasks.world.scene import Scene

# Dry-runs a step's failure branch from a scene. Returns the branch's nodes, and the scene after it.
PlanFailureBranch: TypeAlias = Callable[[Scene], tuple[tuple[Node, ...], Scene]]


class RecoveryPlanner:
    """Adds recoveries to options. Raises `PlanningError` for one that cannot be done."""

    def __init__(self, cell: Cell, planner: OptionPlanner) -> None:
        self._cell = cell
        self._planner = planner

    def with_recovery(
        self, number: StepNumber, step: Step, planned: PlannedOption, before: Scene, plan_branch: PlanFailureBranch
    ) -> PlannedOption:
        """Return an option with its recovery, which is planned from each way in which the step can fail."""
        if step.on_failure in ("fail", "wait"):
            return planned
        option = planned.option
        fixture = self._set_aside_fixture(step, before)
        failure_scenes = [before]  # After an OBJFAIL, nothing has changed.
        if option.timing.mating_s and (fixture or step.failure_branch):
            failure_scenes.append(self._planner.scene_after_failed_mating(option.assignment, before))

        branch: tuple[Node, ...] = ()
        closings: dict[str, list[PlannedOption]] = {robot: [] for robot in working_robots(option.step)}
        usages = [planned.usage]
        for failure_scene in failure_scenes:
            branch, scene = plan_branch(failure_scene)
            for robot in closings:
                closing = self._plan_closing(robot, step, fixture, scene, planned.after)
                closings[robot].append(closing)
                usages.append(replace(closing.usage, robots_with_part=set()))
                scene = closing.after

        recovery = (*branch, *_closing_nodes(number.child(len(step.failure_branch) + 1), closings))
        uses = set(option.uses).union(*(node.resources for node in recovery))
        option = option.model_copy(update={"recovery": recovery, "uses": in_order(uses)})
        return planned._replace(option=option, usage=Usage.together(usages))

    def _set_aside_fixture(self, step: Step, before: Scene) -> str | None:
        """Return where a part that is left in hand is put. A step that is skipped puts it back where it was."""
        if isinstance(step.on_failure, SetAside):
            return step.on_failure.set_aside
        if step.on_failure != "skip" or not (step.traits.can_set_aside and step.part):
            return None
        source = before.parts[step.part].at
        if source not in self._cell.fixtures or self._cell.fixtures[source].belt:
            raise PlanningError(
                f"'skip' cannot put {step.part} back at {source}; use 'on_failure: {{set_aside: FIXTURE}}'"
            )
        return source

    def _plan_closing(self, robot: str, step: Step, fixture: str | None, scene: Scene, goal: Scene) -> PlannedOption:
        """Plan the step that leaves an arm as it is in `goal`, which is the scene after the failed step's success."""
        end_q = goal.joints[robot]
        if fixture and step.part:
            assignment = StepAssignment(step=set_aside_step(robot, step.part, fixture), end_q=end_q, if_held=True)
        else:
            assignment = StepAssignment(step=return_step(robot, self._cell.robots[robot], end_q), end_q=end_q)
        try:
            closing = self._planner.plan(assignment, scene)
        except StepFailure as error:
            raise PlanningError(f"after a failure, {error}") from None
        in_hand = closing.after.part_at(robot)
        if in_hand and in_hand != goal.part_at(robot):
            raise PlanningError(f"after a MATFAIL, 'on_failure' leaves {in_hand} in {robot}'s hand; `place` it there")
        return closing


def _closing_nodes(number: StepNumber, closings: dict[str, list[PlannedOption]]) -> list[Node]:
    """Return one step for each arm, which does for every kind of failure. Several are numbered inside `number`."""
    nodes = []
    for position, (first, *others) in enumerate(closings.values(), 1):
        option = first.option
        for other in others:
            option = merged(other.option, option)
        own_number = number if len(closings) == 1 else number.child(position)
        nodes.append(Node(number=own_number, kind="skill", options=(option,)))
    return nodes
