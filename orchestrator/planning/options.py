"""Dry-runs one step with its robots chosen, and reads off what it uses and how it leaves the cell."""

import itertools
from typing import NamedTuple

from agents.motion.arms import Arms
from agents.motion.planner import Planner
from agents.motion.sweep import Sweep
from agents.steps.dry_run import DryRun, dry_run
from orchestrator.model.keys import OPEN_SPACE, Resource, in_order, names_of, resources_of
from orchestrator.model.plan import Option, Timing
from orchestrator.planning.clashes import Usage
from orchestrator.planning.occupancy import Occupancy
from tasks.core.errors import PlanningError
from tasks.jobs.registry import built_in
from tasks.jobs.step import Step
from tasks.protocol.messages import StepAssignment
from tasks.world.scene import Scene


class PlannedOption(NamedTuple):
    """An option for the plan, with what only the check needs to know of it."""

    option: Option
    after: Scene  # How it leaves the cell, if it goes well.
    usage: Usage
    warnings: list[str]


class OptionPlanner:
    """Plans steps with the agents' own skills, moving nothing. Raises `StepFailure` for one that cannot be done."""

    def __init__(self, arms: Arms, occupancy: Occupancy) -> None:
        self._arms = arms
        self._cell = arms.cell
        self._occupancy = occupancy

    def plan(self, assignment: StepAssignment, before: Scene) -> PlannedOption:
        """Plan a step as if all went well."""
        step = assignment.step
        planner = Planner(self._arms)
        runs = _run_each_robot(planner, assignment, before)
        leader_run = runs[0]
        after = _scene_after(before, runs)

        zones = resources_of("zone", [*step.zones, *planner.sweep.zones(self._cell.zones)])
        zones.update(*map(self._occupancy.home_zones, step.robots))
        robots_and_zones = frozenset(resources_of("robot", step.robots) | zones)
        touched = self._occupancy.touched(step, before, after)
        uses = {*robots_and_zones, *touched}
        moved = after.parts_moved_since(before)
        usage = Usage(
            robots=set(step.robots),
            robots_with_part={robot for robot in working_robots(step) if before.part_at(robot)},
            moved_parts={*moved, step.part} if step.part else set(moved),
            used_parts=names_of("part", touched),
        )
        if planner.sweep.enters_open_space(self._cell, step.robots):
            uses.add(OPEN_SPACE)
            usage.sweeps[robots_and_zones] = planner.sweep

        built_on = sorted(usage.used_parts - usage.moved_parts) if step.traits.mates_with else []
        settled = {
            "step": _for_agents(step, zones),
            "rolls_back": len(step.robots) == 1 and leader_run.fetch_s is not None,
            "expects": {part: before.parts[part].at for part in built_on},
        }
        total_s = max(run.total_s for run in runs)
        option = Option(
            assignment=assignment.model_copy(update=settled),
            uses=in_order(uses),
            changes=Scene(parts=moved, joints={}),
            timing=Timing(total_s=total_s, fetch_s=leader_run.fetch_s, mating_s=leader_run.mating_s),
            plugin_robots=step.robots if step.traits.named_robots and step.keyword not in built_in() else (),
        )
        return PlannedOption(option, after, usage, planner.warnings)

    def scene_after_failed_mating(self, assignment: StepAssignment, before: Scene) -> Scene:
        """Return how a step leaves the cell if its part will not go to its place."""
        planner = Planner(self._arms)
        runs = [dry_run(planner, robot, assignment, before, mating_fails=True) for robot in assignment.step.robots]
        return _scene_after(before, runs)


def working_robots(step: Step) -> list[str]:
    """Return a step's robots, less one that only goes on supporting the part beneath."""
    return [robot for robot in step.robots if robot != step.supported_by]


def merged(option: Option, earlier: Option, share: float = 1.0) -> Option:
    """Return an option that does for two dry runs of one step, such as two rounds of a `repeat`.

    It uses whatever either used, and expects only what both expected. Its times are a weighted mean, in which `option`
    has this share.
    """
    assignment = option.assignment.with_zones({*option.step.zones, *earlier.step.zones})
    expects = {part: at for part, at in assignment.expects.items() if earlier.assignment.expects.get(part) == at}
    earlier_times_s = dict(earlier.timing)
    means_s = {}
    for name, time_s in option.timing:
        if time_s is not None and earlier_times_s[name] is not None:
            means_s[name] = share * time_s + (1 - share) * earlier_times_s[name]
    update = {
        "assignment": assignment.model_copy(update={"expects": expects}),
        "uses": in_order([*option.uses, *earlier.uses]),
        "timing": option.timing.model_copy(update=means_s),
    }
    return option.model_copy(update=update)


def _run_each_robot(planner: Planner, assignment: StepAssignment, before: Scene) -> list[DryRun]:
    """Dry-run the step for each of its robots, the leader first. All their motions end up in `planner.sweep`."""
    runs = []
    sweeps = {}
    for robot in assignment.step.robots:
        first_motion = len(planner.sweep.motions)
        runs.append(dry_run(planner, robot, assignment, before))
        sweeps[robot] = Sweep(planner.sweep.motions[first_motion:])
    # Arms that share a grasp move on one plan, which has been checked as a whole.
    if not assignment.step.traits.shares_grasp:
        _require_apart(sweeps)
    return runs


def _require_apart(sweeps: dict[str, Sweep]) -> None:
    """Refuse a step in which two arms move near each other, since each plans as if the other stayed where it began."""
    moving = [robot for robot, sweep in sweeps.items() if sweep.moves]
    for first, second in itertools.combinations(moving, 2):
        if point := sweeps[first].meets(sweeps[second]):
            raise PlanningError(
                f"{first} and {second} both move near {point}, and may meet there; "
                "bring one of them into place in a step before"
            )


def _scene_after(before: Scene, runs: list[DryRun]) -> Scene:
    """Apply each robot's changes. The followers' come first, so that where they differ the leader's word stands."""
    scene = before
    for run in reversed(runs):
        scene = scene.updated(run.changes)
    return scene


def _for_agents(step: Step, zones: set[Resource]) -> Step:
    """Return a step with all its zones listed, and without the keys that the net takes care of."""
    return step.model_copy(update={"zones": tuple(sorted(names_of("zone", zones))), "on_failure": "fail", "after": ()})
