"""The whole of one robot's step as a script: the skill, and what every step does before and after it."""

import numpy as np

from agents.control import primitives
from agents.skills.assembly.supporting import keep_supporting
from agents.skills.context import Script, SkillContext
from agents.skills.handling.pick_and_place import give_up_part, require_alone
from tasks.core.errors import ObjectFailure, PartLost, StepFailure
from tasks.jobs.registry import registered
from tasks.jobs.step import Step, Unavailable
from tasks.protocol.messages import StepAssignment


def step_script(context: SkillContext, assignment: StepAssignment) -> Script[None]:
    """Zero the sensor, run the step's skill, and come to rest where the assignment says.

    If the part is missing or lost, and the assignment rolls back, the arm returns to its start before the step fails.
    """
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
            yield from _skill_script(context, step)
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


def _skill_script(context: SkillContext, step: Step) -> Script[None]:
    """Run the skill, or on a supporting arm keep supporting until the skill's own arm has finished."""
    if isinstance(step.skill, Unavailable):
        raise StepFailure(
            f"the skill '{step.keyword}' cannot be used on {context.name}'s host; install its package there"
        )
    if step.supported_by:
        yield primitives.Barrier(binds=True)
    if context.name == step.supported_by:
        yield from keep_supporting(context)
    else:
        yield from registered(step.keyword).script(context, step.skill)
    if step.supported_by:
        yield primitives.Barrier()
