"""The dry run of one robot's step: all of it is planned, with nominal outcomes in place of the control loop."""

import inspect
import traceback
from typing import NamedTuple

from agents.control import primitives
from agents.motion.planner import Planner
from agents.skills.context import Script, SkillContext
from agents.steps.nominal_outcomes import NominalOutcomeModel
from agents.steps.script import step_script
from tasks.core.errors import MatingFailure, PlanningError
from tasks.jobs.registry import built_in, registered
from tasks.protocol.messages import Result, StepAssignment
from tasks.world.scene import Scene

# From a plug-in skill, these are reported as its author's mistakes.
_PROGRAMMING_ERRORS = (AttributeError, LookupError, NameError, TypeError, ValueError, ArithmeticError)


class DryRun(NamedTuple):
    """What a step would change, and about how long it would take."""

    changes: Scene
    total_s: float
    fetch_s: float | None  # Until the part is in hand, if it had to be fetched.
    mating_s: float  # Spent in guarded moves.


def dry_run(
    planner: Planner, robot: str, assignment: StepAssignment, scene: Scene, mating_fails: bool = False
) -> DryRun:
    """Plan a whole step, moving nothing: as if all went well, or as if its part would not go to its place."""
    context = SkillContext(planner, robot, scene)
    keyword = assignment.step.keyword
    try:
        fetch_s, mating_s = _run_nominally(context, step_script(context, assignment), mating_fails)
    except _PROGRAMMING_ERRORS as error:
        if keyword in built_in():
            raise
        raise _plug_in_error(keyword, error) from error
    try:
        Result(outcome="done", measured=context.measured)
    except ValueError:
        raise PlanningError("the skill has measured something that is not a finite number; report only those") from None
    return DryRun(changes_since(scene, context), context.time_s, fetch_s, mating_s)


def changes_since(before: Scene, context: SkillContext) -> Scene:
    """Return a scene that has only what this robot's step has changed, and the robot's joints."""
    now = context.scene
    return Scene(
        parts=now.parts_moved_since(before),
        joints={context.name: now.joints[context.name]},
        stiffness_n_per_m=dict(now.stiffness_n_per_m.items() - before.stiffness_n_per_m.items()),
        worked=tuple(side for side in now.worked if side not in before.worked),
    )


def _run_nominally(context: SkillContext, script: Script[None], mating_fails: bool) -> tuple[float | None, float]:
    """Run a script to its end, and return `DryRun`'s `fetch_s` and `mating_s`.

    If `mating_fails`, the first guarded move fails, and the script is left to deal with that.
    """
    nominal = NominalOutcomeModel(context)
    had_part = bool(context.holding)
    fetch_s = None
    mating_s = 0.0
    injected = MatingFailure()
    try:
        primitive = next(script)
        while True:
            outcome = nominal.outcome(primitive)
            if context.holding and not had_part and fetch_s is None:
                fetch_s = context.time_s
            if isinstance(primitive, primitives.Comply | primitives.Jog) and outcome.ending != "time":
                if mating_fails:
                    primitive = script.throw(injected)
                    mating_fails = False
                    continue
                mating_s += outcome.time_s - context.time_s
            context.time_s = outcome.time_s
            # These times are too rough to run a time-out on, so none of them counts as working time.
            context.held_s = outcome.time_s
            context.believe_joints(context.name, outcome.q)
            primitive = script.send(outcome)
    except StopIteration:
        pass
    except MatingFailure as failure:
        if failure is not injected:
            raise
    return fetch_s, mating_s


def _plug_in_error(keyword: str, error: Exception) -> PlanningError:
    """Return an error that names the last line of the plug-in's own file that was running."""
    path = inspect.getfile(registered(keyword).script)
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
    where = f" at {path}:{frames[-1].lineno}" if frames else ""
    return PlanningError(f"the skill '{keyword}' raised {error!r}{where}; mend it")
