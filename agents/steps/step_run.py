"""Takes one robot through one step: a skill on one side, outcomes of its primitives on the other."""

import inspect
import traceback
from typing import NamedTuple

import numpy as np

from agents.control import primitives
from agents.control.primitives import Outcome, Primitive
from agents.motion.planner import Arms, Planner
from agents.skills.assembly.supporting import keep_supporting
from agents.skills.context import Script, SkillContext
from agents.skills.handling.pick_and_place import give_up_part, require_alone
from agents.steps.nominal_outcomes import NominalOutcomeModel
from tasks.core.errors import MatingFailure, ObjectFailure, PartLost, PlanningError, StepFailure
from tasks.jobs import job
from tasks.jobs.registry import built_in, registered
from tasks.protocol.messages import Result, StepAssignment
from tasks.world.scene import Scene


def _script(context: SkillContext, assignment: StepAssignment) -> Script[None]:
    step = assignment.step
    start_q = context.q
    context.robots = step.robots
    context.timeout_s = step.timeout
    context.traits = step.traits
    if not (step.traits.shares_grasp or context.name == step.supported_by):
        require_alone(context, context.name)
    yield primitives.SetPayload(context.load())
    yield from context.tare(in_free_space=False)
    try:
        if context.holding == step.part or not assignment.if_held:
            yield from _skill(context, step)
    except ObjectFailure as failure:
        if isinstance(failure, PartLost):
            yield from give_up_part(context)
        if assignment.rolls_back and not context.holding:
            yield from context.go_to(start_q)
            yield primitives.Settle()
        raise
    if assignment.end_q:
        yield from context.go_to(np.array(assignment.end_q))
    yield primitives.Settle()


def _skill(context: SkillContext, step: job.Step) -> Script[None]:
    if isinstance(step.skill, job.Unavailable):
        raise StepFailure(
            f"the skill '{step.keyword}' cannot be used on {context.name}'s host; install its package there"
        )
    if step.supported_by:
        yield primitives.Barrier(binds=True)
    yield from (
        keep_supporting(context)
        if context.name == step.supported_by
        else registered(step.keyword).script(context, step.skill)
    )
    if step.supported_by:
        yield primitives.Barrier()


class DryRun(NamedTuple):
    changes: Scene
    total_s: float
    fetch_s: float | None  # Until the part is in hand, if it had to be fetched.
    mating_s: float


def dry_run(
    planner: Planner, robot: str, assignment: StepAssignment, scene: Scene, mating_fails: bool = False
) -> DryRun:
    """Plan a whole step, moving nothing: as if all went well, or as if its part would not go to its place."""
    context = SkillContext(planner, robot, scene)
    script = _script(context, assignment)
    nominal = NominalOutcomeModel(context)
    had_part = bool(context.holding)
    fetch_s = None
    mating_s = 0.0
    planted = MatingFailure()
    try:
        primitive = next(script)
        while True:
            outcome = nominal.outcome(primitive)
            if context.holding and not had_part and fetch_s is None:
                fetch_s = context.time_s
            if isinstance(primitive, primitives.Comply | primitives.Jog) and outcome.ending != "time":
                if mating_fails:
                    primitive = script.throw(planted)
                    mating_fails = False
                    continue
                mating_s += outcome.time_s - context.time_s
            context.time_s = context.held_s = outcome.time_s  # The times are too rough to run a time-out on.
            context.believe_joints(robot, outcome.q)
            primitive = script.send(outcome)
    except (StopIteration, MatingFailure) as ending:
        if isinstance(ending, MatingFailure) and ending is not planted:
            raise
    except (AttributeError, LookupError, NameError, TypeError, ValueError, ArithmeticError) as error:
        if assignment.step.keyword in built_in():
            raise
        own = inspect.getfile(registered(assignment.step.keyword).script)
        lines = [
            f" at {own}:{each.lineno}" for each in traceback.extract_tb(error.__traceback__) if each.filename == own
        ]
        raise PlanningError(
            f"the skill '{assignment.step.keyword}' raised {error!r}{''.join(lines[-1:])}; mend it"
        ) from error
    try:
        Result(outcome="done", measured=context.measured)
    except ValueError:
        raise PlanningError("the skill has measured something that is not a finite number; report only those") from None
    return DryRun(_changes(scene, context), context.time_s, fetch_s, mating_s)


def _changes(before: Scene, context: SkillContext) -> Scene:
    parts = context.scene.parts_moved_since(before)
    worked = tuple(side for side in context.scene.worked if side not in before.worked)
    probed = dict(context.scene.stiffness_n_per_m.items() - before.stiffness_n_per_m.items())
    return Scene(
        parts=parts, joints={context.name: context.scene.joints[context.name]}, stiffness_n_per_m=probed, worked=worked
    )


class StepRun:
    """Give `advance` the outcome of `Begin`, then of each primitive that it returns, until a result."""

    def __init__(self, arms: Arms, robot: str, assignment: StepAssignment, scene: Scene) -> None:
        self._assignment = assignment
        self._scene = scene
        self._told = scene.parts
        self._context = SkillContext(Planner(arms, set(arms.cell.zones) - set(assignment.step.zones)), robot, scene)
        self._script: Script[None] | None = None
        self._started_s = 0.0
        self._peak_force_n = 0.0

    def advance(self, outcome: Outcome) -> Primitive | Result:
        context = self._context
        failure = None
        context.time_s = outcome.time_s
        context.held_s = outcome.stopped_s
        self._peak_force_n = outcome.peak_force_n
        context.believe_joints(context.name, outcome.q)
        context.sag = outcome.sag
        try:
            if self._script is None:
                self._started_s = outcome.time_s
                self._check_start(outcome)
                self._script = _script(context, self._assignment)
                return next(self._script)
            if outcome.failure and not (outcome.result and outcome.result.survives_failure):
                return self._script.throw(outcome.failure)
            return self._script.send(outcome)
        except StopIteration:
            pass
        except StepFailure as error:
            failure = error
        return self.result(failure)

    def progress(self) -> Scene | None:
        """Return the parts that have moved since this was last asked."""
        before = self._told
        self._told = self._context.scene.parts
        moved = {name: now for name, now in self._told.items() if now != before[name]}
        return Scene(parts=moved, joints={}) if moved else None

    def result(self, failure: StepFailure | None) -> Result:
        """Return how the step stands as of the last outcome."""
        kind = failure.kind if failure else "done"
        assert kind != "HELD"
        return Result(
            outcome=kind,
            reason=(str(failure) or None) if failure else None,
            started_s=self._started_s,
            ended_s=self._context.time_s,
            held_s=self._context.held_s,
            peak_force_n=self._peak_force_n,
            measured=self._context.measured,
            changes=_changes(self._scene, self._context),
        )

    def _check_start(self, outcome: Outcome) -> None:
        """Nothing moves unless the gripper is as believed and the whole step can be planned."""
        context = self._context
        remedy = "put the parts back, then run `cellwright reset --parts`"
        if outcome.failure:
            raise outcome.failure
        if context.holding and outcome.holding is False:
            raise ObjectFailure(f"{context.name} should be holding {context.holding}, but is not; {remedy}")
        if not context.holding and outcome.holding:
            raise StepFailure(f"{context.name} is holding something that it should not be; {remedy}")
        for part, at in self._assignment.expects.items():
            if (now := context.scene.parts[part].at) != at:
                raise ObjectFailure(f"{part} is at {now}, not at {at}; the step that was to put it there was not done")
        dry_run(context.planner, context.name, self._assignment, context.scene)
