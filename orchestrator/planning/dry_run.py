"""Goes through a job in the file's order, planning each step from the scene that the steps before it leave."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from agents.motion.arms import Arms
from orchestrator.model.keys import WHOLE_JOB, Resource, ResourceKind, StepNumber
from orchestrator.model.names import parse_step
from orchestrator.model.plan import Node, Option
from orchestrator.planning.alterations import AlterationLog
from orchestrator.planning.clashes import Branch, BranchSkill, clashes
from orchestrator.planning.occupancy import Occupancy
from orchestrator.planning.options import OptionPlanner, PlannedOption, merged
from orchestrator.planning.parking import parking_last
from orchestrator.planning.recovery import RecoveryPlanner
from orchestrator.planning.robot_choice import Neighbours, RobotChooser
from tasks.core.errors import StepFailure
from tasks.jobs.job import Job
from tasks.jobs.step import Step
from tasks.world.scene import Scene

_PLANNED_ROUNDS = 3  # Of a `repeat`. The last of them stands for all the rest.
# Up to this many repeats, or failure branches, inside each other, every way through them is planned.
_FULLY_PLANNED_NESTING = 3
_FEEDER_RESCHEDULES = 5  # The least for a part from a feeder, where missing one is an everyday thing.
_RESERVABLE: tuple[ResourceKind, ...] = ("robot", "zone", "fixture", "part")


class Finding(NamedTuple):
    """A problem or a warning, and the step that it is about."""

    number: StepNumber
    message: str


@dataclass(frozen=True)
class _Context:
    """What a step inherits from the groups around it."""

    branches: tuple[Branch, ...] = ()  # The parallel branches that it is in.
    named_beside: frozenset[str] = frozenset()  # The robots that the branches beside those name.
    chosen_beside: frozenset[str] = frozenset()  # The robots that the earlier of those branches have been given.
    comes_after: frozenset[StepNumber] = frozenset()  # The steps that `after` makes sure are over before it starts.
    rounds: int = 1  # How many runs of the step this dry run of it stands for.
    in_deep_nest: bool = False  # It is among more repeats inside each other than can be planned in full.
    in_later_round: bool = False  # A repeat around it is past its first round.
    failure_depth: int = 0  # How many failure branches it is in.


class JobDryRun:
    """Plans a whole job when it is built. The plan in `steps` is usable only if there are no `problems`."""

    def __init__(self, arms: Arms, job: Job, scene: Scene) -> None:
        self.scene = scene  # As the steps so far leave it, and in the end as the job does.
        self.problems: list[Finding] = []
        self.warnings: list[Finding] = []
        self.occupancy = Occupancy(arms, scene)
        self.alterations = AlterationLog(self.occupancy)
        self._cell = arms.cell
        planner = OptionPlanner(arms, self.occupancy)
        self._chooser = RobotChooser(arms.cell, self.occupancy, planner)
        self._recoveries = RecoveryPlanner(arms.cell, planner)
        self._written = {parse_step(number): step for number, step, _ in job.walk()}
        self._numbers_by_name: dict[str, StepNumber] = {}
        self._comes_after: dict[StepNumber, frozenset[StepNumber]] = {}
        self._options: dict[StepNumber, tuple[Option, ...]] = {}  # Merged over the rounds planned so far.
        self._rounds: Counter[StepNumber] = Counter()  # How many runs those options' times are the mean of.
        # Of deep failure branches: the latest nodes of each, and how each leaves every scene that it was planned from.
        self._branch_nodes: dict[StepNumber, tuple[Node, ...]] = {}
        self._branch_ends: dict[tuple[StepNumber, str], Scene] = {}
        self._doubtful_parts: set[str] = set()  # Of steps that have a problem. Further errors about them are noise.
        self.steps = self._sequence(job.steps, WHOLE_JOB, _Context())

    def _sequence(self, steps: tuple[Step, ...], parent: StepNumber, context: _Context) -> tuple[Node, ...]:
        nodes = []
        for position, step in enumerate(steps, 1):
            number = parent.child(position)
            nodes.append(self._step(number, step, context))
            context = replace(context, comes_after=self._comes_after[number])
        return tuple(nodes)

    def _step(self, number: StepNumber, step: Step, context: _Context) -> Node:
        after = tuple(dict.fromkeys(self._numbers_by_name[name] for name in step.after))
        self._comes_after[number] = context.comes_after.union(after, *(self._comes_after[other] for other in after))
        context = replace(context, comes_after=self._comes_after[number])
        if step.wait:
            node = Node(number=number, kind="wait", signal=step.wait.signal, fresh=step.wait.fresh)
        elif step.signal:
            node = Node(number=number, kind="signal", signal=step.signal)
        elif step.parallel:
            node = Node(number=number, kind="parallel", children=self._parallel(number, step.parallel, context))
        elif step.repeat:
            children = self._repeat(number, step.repeat.steps, step.repeat.times, context)
            node = Node(number=number, kind="repeat", times=step.repeat.times, children=children)
        elif step.sequence:
            node = Node(number=number, kind="sequence", children=self._sequence(step.sequence, number, context))
        else:
            node = self._skill(number, step, context)
        if step.name:
            self._numbers_by_name[step.name] = number
        return node.model_copy(update={"after": after, "reserve": self._asked_reservations(step)})

    def _asked_reservations(self, step: Step) -> tuple[Resource, ...]:
        """Return what the step's `hold` names. One name may stand for things of several kinds."""
        known = self._cell.names
        resources = (Resource(name, kind) for name in step.hold for kind in _RESERVABLE if name in known[kind])
        return tuple(dict.fromkeys(resources))

    def _repeat(self, number: StepNumber, steps: tuple[Step, ...], times: int, context: _Context) -> tuple[Node, ...]:
        """Plan the first few rounds, each from the scene that the one before leaves. Stop at one with a problem.

        That multiplies the work at each level of nesting. So in a deep nest, a repeat's later rounds plan just one
        round of the repeats inside it. Each way back to the start of a loop is still planned.
        """
        earlier_problems = len(self.problems)
        in_deep_nest = context.in_deep_nest or _repeat_nesting(self._written[number]) > _FULLY_PLANNED_NESTING
        planned_rounds = 1 if in_deep_nest and context.in_later_round else min(times, _PLANNED_ROUNDS)
        nodes: tuple[Node, ...] = ()
        for round_number in range(1, planned_rounds + 1):
            stands_for = 1 if round_number < planned_rounds else times - planned_rounds + 1
            in_round = replace(
                context,
                rounds=context.rounds * stands_for,
                in_deep_nest=in_deep_nest,
                in_later_round=context.in_later_round or round_number > 1,
            )
            nodes = self._sequence(steps, number, in_round)
            if len(self.problems) > earlier_problems:
                break
        return nodes

    def _parallel(self, parent: StepNumber, steps: tuple[Step, ...], outer: _Context) -> tuple[Node, ...]:
        """Plan the branches one after another, and then check that they could also run at once."""
        named = outer.named_beside.union(*map(_named_robots, steps))
        chosen = outer.chosen_beside
        nodes: list[Node] = []
        branches = []
        for position, step in enumerate(steps, 1):
            branch = Branch(parent.child(position))
            branches.append(branch)
            named_beside = named - _named_robots(step)
            context = replace(
                outer, branches=(*outer.branches, branch), named_beside=named_beside, chosen_beside=chosen
            )
            altered_before = self.alterations.altered_in(self.scene)
            node = self._step(branch.number, step, context)
            newly_altered = self.alterations.altered_in(self.scene) - altered_before
            parked_in = {resource for resource in newly_altered if resource.kind == "zone"}
            nodes.append(parking_last(node, parked_in, nodes, self.alterations.altered_after))
            chosen = chosen.union(*(skill.usage.robots for skill in branch.skills))
        self.problems += [Finding(number, message) for number, message in clashes(branches, self._written)]
        return tuple(nodes)

    def _skill(self, number: StepNumber, step: Step, context: _Context) -> Node:
        from_feeder = step.part is not None and self.scene.parts[step.part].at in self._cell.feeders
        options = self._plan_options(number, step, context)
        if not options:
            if step.part:
                self._doubtful_parts.add(step.part)
            return Node(number=number, kind="skill")
        likeliest = options[0]
        self.scene = likeliest.after
        self.warnings += [Finding(number, warning) for planned in options for warning in planned.warnings]
        for branch in context.branches:
            branch.skills.append(BranchSkill(number, context.comes_after, likeliest.usage))
        self.alterations.add(number, options)
        reschedules = step.reschedules
        if reschedules is None:
            reschedules = max(step.retries, _FEEDER_RESCHEDULES) if from_feeder else step.retries
        return Node(
            number=number,
            kind="skill",
            options=self._merge_with_earlier_rounds(number, options, context.rounds),
            retries=step.retries,
            reschedules=reschedules,
            asks_person=step.on_failure == "wait",
        )

    def _plan_options(self, number: StepNumber, step: Step, context: _Context) -> list[PlannedOption]:
        """Return a skill's options with their recoveries. Return none if it has a problem, or builds on one."""
        mates_with = step.traits.mates_with
        base = self._cell.solid_at(mates_with)[0] if mates_with else None
        if step.part in self._doubtful_parts or base in self._doubtful_parts:
            return []
        neighbours = Neighbours(bool(context.branches), context.named_beside, context.chosen_beside)
        plan_branch = partial(self._failure_branch, number, step, context)
        try:
            options = self._chooser.plan_options(step, self.scene, neighbours, self._options.get(number, ()))
            return [self._recoveries.with_recovery(number, step, option, self.scene, plan_branch) for option in options]
        except StepFailure as error:
            self.problems.append(Finding(number, str(error)))
            return []

    def _failure_branch(
        self, number: StepNumber, step: Step, context: _Context, failure_scene: Scene
    ) -> tuple[tuple[Node, ...], Scene]:
        """Return the nodes of a step's failure branch, and the scene after it.

        A branch is planned for each way in which its step can fail, which doubles the work at each level of nesting.
        Most of those ways lead to the same few scenes, so a deep branch is planned only once from each.
        """
        context = replace(context, branches=(), failure_depth=context.failure_depth + 1)
        if context.failure_depth <= _FULLY_PLANNED_NESTING:
            return self._side_trip(number, step, context, failure_scene)
        start = (number, failure_scene.model_dump_json())
        if start not in self._branch_ends:
            nodes, scene_after = self._side_trip(number, step, context, failure_scene)
            self._branch_nodes[number] = nodes
            self._branch_ends[start] = scene_after
        return self._branch_nodes[number], self._branch_ends[start]

    def _side_trip(
        self, number: StepNumber, step: Step, context: _Context, failure_scene: Scene
    ) -> tuple[tuple[Node, ...], Scene]:
        """Plan a failure branch, and leave `scene` as it was."""
        regular_scene = self.scene
        self.scene = failure_scene
        with self.alterations.failure_branch():
            nodes = self._sequence(step.failure_branch, number, context)
        scene_after = self.scene
        self.scene = regular_scene
        return nodes, scene_after

    def _merge_with_earlier_rounds(
        self, number: StepNumber, planned_options: list[PlannedOption], rounds: int
    ) -> tuple[Option, ...]:
        """A step is in the plan once, however often it runs. So its options must do for every round."""
        earlier = {option.robots: option for option in self._options.get(number, ())}
        self._rounds[number] += rounds
        share = rounds / self._rounds[number]
        options = []
        for planned in planned_options:
            option = planned.option
            options.append(merged(option, earlier[option.robots], share) if option.robots in earlier else option)
        self._options[number] = tuple(options)
        return self._options[number]


def _repeat_nesting(step: Step) -> int:
    """Return the most repeats that lie inside each other in a step, counting the step itself."""
    inner = max(map(_repeat_nesting, (*step.children, *step.failure_branch)), default=0)
    return inner + 1 if step.repeat and step.repeat.times > 1 else inner


def _named_robots(step: Step) -> frozenset[str]:
    """Return the robots that the job file names for a step, and for the steps inside it."""
    return frozenset(step.robots or step.traits.named_robots).union(*map(_named_robots, step.children))
