"""Takes one robot through one step for real, between the step's script and the control loop."""

from agents.control.primitives import Outcome, Primitive
from agents.motion.arms import Arms
from agents.motion.planner import Planner
from agents.skills.context import Script, SkillContext
from agents.steps.dry_run import changes_since, dry_run
from agents.steps.script import step_script
from tasks.core.errors import ObjectFailure, StepFailure
from tasks.protocol.messages import Result, StepAssignment
from tasks.world.scene import Scene


class StepRun:
    """One robot's step as it runs.

    Give `advance` the outcome of `Begin`, and then the outcome of each primitive that it returns, until it returns a
    result.
    """

    def __init__(self, arms: Arms, robot: str, assignment: StepAssignment, scene: Scene) -> None:
        self._assignment = assignment
        self._start_scene = scene
        self._reported_parts = scene.parts
        closed_zones = set(arms.cell.zones) - set(assignment.step.zones)
        self._context = SkillContext(Planner(arms, closed_zones), robot, scene)
        self._parts_reported_moved: set[str] = set()
        self._script: Script[None] | None = None
        self._started_s = 0.0
        self._peak_force_n = 0.0

    def advance(self, outcome: Outcome) -> Primitive | Result:
        """Hand an outcome to the script. Return the next primitive, or the step's result. Planning makes this slow."""
        context = self._context
        context.time_s = outcome.time_s
        context.held_s = outcome.stopped_s
        self._peak_force_n = outcome.peak_force_n
        context.believe_joints(context.name, outcome.q)
        context.sag = outcome.sag
        try:
            if self._script is None:
                self._started_s = outcome.time_s
                self._check_start(outcome)
                self._script = step_script(context, self._assignment)
                return next(self._script)
            if outcome.failure and not (outcome.result and outcome.result.survives_failure):
                return self._script.throw(outcome.failure)
            return self._script.send(outcome)
        except StopIteration:
            return self.result(None)
        except StepFailure as failure:
            return self.result(failure)

    def progress(self) -> Scene | None:
        """Return the parts that have moved since this was last asked."""
        before = self._reported_parts
        self._reported_parts = self._context.scene.parts
        moved = {name: placement for name, placement in self._reported_parts.items() if placement != before[name]}
        self._parts_reported_moved.update(moved)
        return Scene(parts=moved, joints={}) if moved else None

    def result(self, failure: StepFailure | None) -> Result:
        """Return how the step stands as of the last outcome."""
        kind = failure.kind if failure else "done"
        assert kind != "HELD"  # A controlled stop does not end a step.
        # A part that is back where it started must be named too, since the news of its return may have been lost.
        parts = self._context.scene.parts
        reported = Scene(parts={name: parts[name] for name in sorted(self._parts_reported_moved)}, joints={})
        return Result(
            outcome=kind,
            reason=(str(failure) or None) if failure else None,
            started_s=self._started_s,
            ended_s=self._context.time_s,
            held_s=self._context.held_s,
            peak_force_n=self._peak_force_n,
            measured=self._context.measured,
            changes=changes_since(self._start_scene, self._context).updated(reported),
        )

    def _check_start(self, outcome: Outcome) -> None:
        """Raise before anything moves, unless the gripper and parts are as believed and the step can be planned."""
        context = self._context
        remedy = "put the parts back, then run `cellwright reset --parts`"
        if outcome.failure:
            raise outcome.failure
        if context.holding and outcome.holding is False:
            raise ObjectFailure(f"{context.name} should be holding {context.holding}, but is not; {remedy}")
        if not context.holding and outcome.holding:
            raise StepFailure(f"{context.name} is holding something that it should not be; {remedy}")
        for part, at in self._assignment.expects.items():
            actual = context.scene.parts[part].at
            if actual != at:
                raise ObjectFailure(
                    f"{part} is at {actual}, not at {at}; the step that was to put it there was not done"
                )
        dry_run(context.planner, context.name, self._assignment, context.scene)
