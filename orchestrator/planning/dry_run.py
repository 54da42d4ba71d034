"""Rehearses a job with the agents' own skills, and settles who may run each step and what that needs."""

import functools
import itertools
from collections import Counter
from dataclasses import dataclass, field, replace

from agents.motion.planner import Arms, Planner
from agents.motion.sweep import Sweep
from agents.skills.recovery import return_step, set_aside_step
from agents.steps.step_run import DryRun, dry_run
from orchestrator.model.plan import OPEN_SPACE, Node, Option, Timing
from orchestrator.planning.clashes import Branch, Usage, clashes
from orchestrator.planning.occupancy import Occupancy
from tasks.core.errors import PlanningError, StepFailure
from tasks.core.poses import norm
from tasks.jobs.job import Job, SetAside, Step, numbered
from tasks.protocol.messages import StepAssignment
from tasks.world.model import WorldModel
from tasks.world.scene import Scene

_DRY_RUN_REPEATS = 3
_RESCHEDULES = 5  # For a part from a feeder, where missing one is an everyday thing.


@dataclass(frozen=True)
class _Context:
    branches: tuple[Branch, ...] = ()  # Those that the step is in.
    named: frozenset[str] = frozenset()  # Robots that the branches beside them name.
    chosen: frozenset[str] = frozenset()  # And that they were given.
    over: frozenset[str] = frozenset()  # Steps in other branches that this comes after.
    rounds: int = 1  # How many runs of the step this rehearsal of it stands for.


@dataclass
class _Tried:
    option: Option
    after: Scene
    usage: Usage
    warnings: list[str] = field(default_factory=list)


class JobDryRun:
    """Steps come in the file's order. One that is rehearsed again, as in a `repeat`, needs what any round did."""

    def __init__(self, arms: Arms, job: Job, scene: Scene) -> None:
        self.scene = scene
        self.occupancy = Occupancy(arms, scene)
        self.problems: list[tuple[str, str]] = []
        self.warnings: list[tuple[str, str]] = []
        self.altered: dict[str, set[str]] = {}  # After each skill, by its number.
        self._arms = arms
        self._cell = arms.cell
        self._written = {number: step for number, step, _ in job.walk()}
        self._named: dict[str, str] = {}
        self._over: dict[str, frozenset[str]] = {}
        self._options: dict[str, tuple[Option, ...]] = {}
        self._rounds: Counter[str] = Counter()  # By step: the runs that its options' timings are the mean of.
        self._touched: set[str] = set()
        self._order: list[tuple[str, tuple[str, ...]]] = []  # Each skill so far, with its robots.
        self._spoiled: set[str] = set()  # Parts of a step that failed. Later errors about them would be noise.
        self.steps = self._sequence(job.steps, "", _Context())

    def _sequence(self, steps: tuple[Step, ...], parent: str, context: _Context) -> tuple[Node, ...]:
        nodes = []
        for number, step in numbered(steps, parent):
            nodes.append(self._step(number, step, context))
            context = replace(context, over=self._over[number])
        return tuple(nodes)

    def _step(self, number: str, step: Step, context: _Context) -> Node:
        after = tuple(dict.fromkeys(self._named[name] for name in step.after))
        over = self._over[number] = context.over.union(after, *(self._over[each] for each in after))
        context = replace(context, over=over)
        kinds = self._cell.names
        hold = (
            f"{kind}.{name}"
            for name in step.hold
            for kind in ("robot", "zone", "fixture", "part")
            if name in kinds[kind]
        )
        node = Node(number=number, kind="skill", after=after, hold=tuple(dict.fromkeys(hold)))
        own: dict[str, object]
        if step.wait or step.signal:
            own = {"kind": step.keyword, "signal": step.wait.signal if step.wait else step.signal}
        elif step.parallel:
            own = {"kind": "parallel", "children": self._parallel(number, step.parallel, context)}
        elif step.children:
            times = step.repeat.times if step.repeat else 1
            problems = len(self.problems)
            first = min(times, _DRY_RUN_REPEATS) - 1
            for rounds in (*[1] * first, times - first):  # The last stands for all the rest.
                if len(self.problems) == problems:
                    children = self._sequence(step.children, number, replace(context, rounds=context.rounds * rounds))
                    own = {"kind": step.keyword, "times": times, "children": children}
        else:
            own = self._skill(number, step, context)
        if step.name:
            self._named[step.name] = number
        return node.model_copy(update=own)

    def _parallel(self, parent: str, steps: tuple[Step, ...], outer: _Context) -> tuple[Node, ...]:
        named = outer.named.union(*map(_named_robots, steps))
        chosen = outer.chosen
        nodes: list[Node] = []
        branches = []
        for number, step in numbered(steps, parent):
            branches.append(Branch(number))
            context = replace(
                outer, branches=(*outer.branches, branches[-1]), named=named - _named_robots(step), chosen=chosen
            )
            before = self.occupancy.altered(self.scene, self._touched)
            node = self._step(number, step, context)
            parked_in = {each for each in self.occupancy.altered(self.scene, self._touched) - before if "zone." in each}
            nodes.append(self._parking_last(node, parked_in, nodes))
            chosen = chosen.union(*(usage.robots for _, _, usage in branches[-1].skills))
        self.problems += clashes(branches, self._written)
        return tuple(nodes)

    def _parking_last(self, branch: Node, zones: set[str], earlier: list[Node]) -> Node:
        """An arm that ends in a zone stays in the way there. Earlier branches were planned without it, so go first."""
        own = {each for each in branch.resources if each.startswith("robot.")}
        users = [
            node.number
            for node in earlier
            if any(zones & set(o.uses) and own.isdisjoint(o.uses) for each in node.walk() for o in each.options)
        ]
        if not users:
            return branch
        if branch.kind != "sequence":
            return branch.model_copy(update={"after": tuple(dict.fromkeys([*branch.after, *users]))})
        children = list(branch.children)
        clear = [
            index
            for index, child in enumerate(children)
            if child.kind == "skill" and zones.isdisjoint(self.altered.get(child.number, zones))
        ]
        last = min(max(clear, default=-1) + 1, len(children) - 1)
        children[last] = self._parking_last(children[last], zones, earlier)
        return branch.model_copy(update={"children": tuple(children)})

    def _skill(self, number: str, step: Step, context: _Context) -> dict[str, object]:
        mates_with = step.traits.mates_with
        parts = {step.part, self._cell.solid_at(mates_with)[0] if mates_with else None}
        fed = step.part is not None and self.scene.parts[step.part].at in self._cell.feeders
        try:
            ways = self._ways(number, step, context) if not parts & self._spoiled else []
            for way in ways:
                self._add_recovery(number, step, way, context)
        except StepFailure as error:
            self.problems.append((number, str(error)))
            ways = []
        if not ways:
            self._spoiled |= {step.part} if step.part else set()
            return {}
        self.warnings += ((number, warning) for way in ways for warning in way.warnings)
        for branch in context.branches:
            branch.skills.append((number, context.over, ways[0].usage))
        self._note_altered(number, step, ways)
        earlier = {option.assignment.step.robots: option for option in self._options.get(number, ())}
        self._rounds[number] += context.rounds
        share = context.rounds / self._rounds[number]
        options = tuple(_merged(way.option, earlier.get(way.option.assignment.step.robots), share) for way in ways)
        self._options[number] = options
        reschedules = max(step.retries, _RESCHEDULES * fed) if step.reschedules is None else step.reschedules
        asks = step.on_failure == "wait"
        return {"options": options, "retries": step.retries, "reschedules": reschedules, "asks_person": asks}

    def _note_altered(self, number: str, step: Step, ways: list[_Tried]) -> None:
        self.scene = ways[0].after
        robots = ways[0].option.assignment.step.robots
        self._touched.update(*(way.option.uses for way in ways))
        self.altered.setdefault(number, set()).update(self.occupancy.altered(self.scene, self._touched))
        if step.traits.depends_on_start_pose:
            # A line starts wherever the arm is, so no other job may move it after its step before.
            since = next((i for i in range(len(self._order))[::-1] if robots[0] in self._order[i][1]), len(self._order))
            for earlier, _ in self._order[since:]:
                self.altered[earlier].add(f"robot.{robots[0]}")
        self._order.append((number, robots))

    def _ways(self, number: str, step: Step, context: _Context) -> list[_Tried]:
        """Return the step as each robot that may run it would, the likeliest first."""
        # Later steps must find the same cell whoever runs it, so there is a choice only if the hand ends as it began.
        supporter = None if step.traits.named_robots else self.occupancy.supporter(step, self.scene)
        open_choice = step.traits.can_set_aside and not (step.failure_branch or supporter or step.traits.named_robots)
        open_choice = (
            open_choice and WorldModel(self._cell, self.scene).locate(step.part or "").carrier is None
            if step.part
            else False
        )
        ways: list[_Tried] = []
        errors = []
        for candidate in self._candidates(number, step, context):
            robot = candidate.robot or candidate.robots[0]
            if ways and (not open_choice or robot in context.named):
                continue
            try:
                helped = candidate.model_copy(update={"supported_by": supporter if supporter != robot else None})
                way = self._try(StepAssignment(step=helped), self.scene)
            except StepFailure as error:
                errors.append(str(error))
                continue
            open_choice = open_choice and way.after.part_at(robot) is None
            # Outside the zones, only the first choice is proved clear of the steps beside it.
            if not (ways and context.branches and OPEN_SPACE in way.option.uses):
                ways.append(way)
        if not ways:
            raise PlanningError(errors[0] + " (no other robot can do it either)" * (len(set(errors)) > 1))
        if len(ways) == 1:
            return ways
        steps = [way.option.assignment.step for way in ways]
        return [
            self._try(StepAssignment(step=each, end_q=self.scene.joints[each.robots[0]]), self.scene) for each in steps
        ]

    def _candidates(self, number: str, step: Step, context: _Context) -> list[Step]:
        if step.robots:
            return [step]
        carrier, pose = WorldModel(self._cell, self.scene).locate(step.part) if step.part else (None, None)
        if step.part and self.scene.parts[step.part].support_n:
            carrier = self.scene.parts[step.part].helpers[0]

        def rank(name: str) -> tuple[bool, bool, float]:
            base_m = self._cell.robots[name].base.pose.position_m
            taken = name in context.named | context.chosen
            return (
                name != carrier,
                taken or self.scene.part_at(name) is not None,
                0.0 if pose is None else norm(pose.position_m - base_m),
            )

        names = [option.assignment.step.robot for option in self._options.get(number, ())]
        free = [name for name in self._cell.robots if name not in step.traits.named_robots]
        if not free:
            raise PlanningError(f"'{step.keyword}' needs a robot besides its partners; add one to the cell")
        ranked = sorted(free, key=rank)
        return [step.model_copy(update={"robot": name}) for name in names or ranked]

    def _try(self, assignment: StepAssignment, before: Scene) -> _Tried:
        step = assignment.step
        planner = Planner(self._arms)
        cell = self._cell
        runs = []
        sweeps = {}
        for robot in step.robots:
            first_motion = len(planner.sweep.motions)
            runs.append(dry_run(planner, robot, assignment, before))
            sweeps[robot] = Sweep(planner.sweep.motions[first_motion:])
        if not step.traits.shares_grasp:
            _require_apart(sweeps)
        after = _after(before, runs)
        zones = {f"zone.{zone}" for zone in (*step.zones, *planner.sweep.zones(cell.zones))}
        zones.update(*map(self.occupancy.home_zones, step.robots))
        held = frozenset({*(f"robot.{robot}" for robot in step.robots), *zones})
        in_open_space = planner.sweep.enters_open_space(cell, step.robots)
        things = self.occupancy.things(step, before, after)
        plain = {"zones": tuple(sorted(zone.split(".")[1] for zone in zones)), "on_failure": "fail", "after": ()}
        moved = set(after.parts_moved_since(before)) | {step.part or ""} - {""}
        beneath = {thing.split(".")[1] for thing in things if thing.startswith("part.")} - moved
        expects = {part: before.parts[part].at for part in beneath if step.traits.mates_with}
        rolls_back = len(step.robots) == 1 and runs[0].fetch_s is not None
        option = Option(
            assignment=assignment.model_copy(
                update={"step": step.model_copy(update=plain), "rolls_back": rolls_back, "expects": expects}
            ),
            uses=tuple(sorted({*held, *things, *[OPEN_SPACE] * in_open_space})),
            changes=Scene(parts=after.parts_moved_since(before), joints={}),
            timing=Timing(total_s=max(run.total_s for run in runs), fetch_s=runs[0].fetch_s, mating_s=runs[0].mating_s),
        )
        usage = Usage(
            robots=set(step.robots),
            holding_on={robot for robot in step.robots if before.part_at(robot) and robot != step.supported_by},
            moved=moved,
            used={thing.split(".")[1] for thing in things if thing.startswith("part.")},
            sweeps={held: planner.sweep} if in_open_space else {},
        )
        return _Tried(option, after, usage, planner.warnings)

    def _add_recovery(self, number: str, step: Step, way: _Tried, context: _Context) -> None:
        """Rehearse `on_failure` from each way in which the step can fail. It ends where the step would have."""
        if step.on_failure in ("fail", "wait"):
            return
        before = self.scene
        robots = way.option.assignment.step.robots
        nodes: tuple[Node, ...] = ()
        last = f"{number}.{len(step.failure_branch) + 1}"
        endings = []
        aside = self._aside(step, before)
        scenes = [before]
        if way.option.timing.mating_s and (aside or step.failure_branch):
            assignment = way.option.assignment
            planner = Planner(self._arms)
            scenes.append(
                _after(before, [dry_run(planner, each, assignment, before, mating_fails=True) for each in robots])
            )
        for scene in scenes:
            self.scene, order = scene, len(self._order)
            nodes = self._sequence(step.failure_branch, number, replace(context, branches=()))
            scene = self.scene
            self.scene = before
            del self._order[order:]
            for robot in robots:
                if robot == way.option.assignment.step.supported_by:
                    continue
                if aside:
                    closing = set_aside_step(robot, str(step.part), aside)
                else:
                    closing = return_step(robot, self._cell.robots[robot], way.after.joints[robot])
                try:
                    ending = self._try(
                        StepAssignment(step=closing, end_q=way.after.joints[robot], if_held=bool(aside)), scene
                    )
                except StepFailure as error:
                    raise PlanningError(f"after a failure, {error}") from None
                if (part := ending.after.part_at(robot)) and part != way.after.part_at(robot):
                    raise PlanningError(
                        f"after a MATFAIL, 'on_failure' leaves {part} in {robot}'s hand; `place` it there"
                    )
                endings.append(ending)
                scene = ending.after
        robots = tuple(robot for robot in robots if robot != way.option.assignment.step.supported_by)
        for index, robot in enumerate(robots):
            first, *rest = (each.option for each in endings if each.option.assignment.step.robot == robot)
            option = _merged(rest[0], first) if rest else first
            nodes += (
                Node(number=last if len(robots) == 1 else f"{last}.{index + 1}", kind="skill", options=(option,)),
            )
        needs = set[str]().union(*(node.resources for node in nodes))
        way.option = way.option.model_copy(
            update={"recovery": nodes, "uses": tuple(sorted({*way.option.uses, *needs}))}
        )
        way.usage = Usage.together([way.usage, *(replace(each.usage, holding_on=set()) for each in endings)])

    def _aside(self, step: Step, before: Scene) -> str | None:
        """Return where a part that is left in hand is put. A step that is skipped puts it back."""
        if isinstance(step.on_failure, SetAside):
            return step.on_failure.set_aside
        if step.on_failure != "skip" or not (step.traits.can_set_aside and step.part):
            return None
        source = before.parts[str(step.part)].at
        if source not in self._cell.fixtures or self._cell.fixtures[source].belt:
            raise PlanningError(
                f"'skip' cannot put {step.part} back at {source}; use 'on_failure: {{set_aside: FIXTURE}}'"
            )
        return source


def _require_apart(sweeps: dict[str, Sweep]) -> None:
    """Refuse a step in which two arms move near each other. Each plans as if the other stayed where it began."""
    moving = [robot for robot, sweep in sweeps.items() if sweep.moves]
    for first, second in itertools.combinations(moving, 2):
        if point := sweeps[first].meets(sweeps[second]):
            raise PlanningError(
                f"{first} and {second} both move near {point}, and may meet there; "
                "bring one of them into place in a step before"
            )


def _after(before: Scene, runs: list[DryRun]) -> Scene:
    """Followers first, so that where they differ the leader's word stands."""
    return functools.reduce(Scene.updated, (run.changes for run in reversed(runs)), before)


def _merged(option: Option, earlier: Option | None, share: float = 1.0) -> Option:
    """It needs what either did. Its times are their mean, in which `option` has this share."""
    if earlier is None:
        return option
    expects = dict(option.assignment.expects.items() & earlier.assignment.expects.items())
    assignment = option.assignment.with_zones({*option.assignment.step.zones, *earlier.assignment.step.zones})
    assignment = assignment.model_copy(update={"expects": expects})
    means_s = {
        name: share * now_s + (1 - share) * before_s
        for (name, now_s), (_, before_s) in zip(option.timing, earlier.timing, strict=True)
        if None not in (now_s, before_s)
    }
    uses = tuple(sorted({*option.uses, *earlier.uses}))
    timing = option.timing.model_copy(update=means_s)
    return option.model_copy(update={"assignment": assignment, "uses": uses, "timing": timing})


def _named_robots(step: Step) -> frozenset[str]:
    return frozenset(step.robots or step.traits.named_robots).union(*map(_named_robots, step.children))
