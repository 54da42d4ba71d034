"""Bounds a stretch of a skill by its step's time-out."""

from dataclasses import replace
from typing import TypeVar

from agents.control.primitives import Comply
from agents.skills.context import Script, SkillContext
from tasks.core.errors import MatingFailure, PlanningError, StepFailure

T = TypeVar("T")


def within_timeout(context: SkillContext, script: Script[T]) -> Script[T]:
    """Run `script`, and raise `MatingFailure` inside it once the step's time-out has passed.

    A guarded move is cut short at that moment. A planned move is finished first. Time that the arm spends in a
    controlled stop does not count.
    """
    timeout_s = context.timeout_s or context.traits.timeout_s
    if timeout_s is None:
        raise PlanningError("the skill uses `within_timeout`, but has no time-out; give its traits a `timeout_s`")
    deadline_s = context.working_s + timeout_s
    timed_out = False
    try:
        primitive = next(script)
        while True:
            # After the time-out, the script may still move to clear its work.
            if isinstance(primitive, Comply) and not timed_out:
                primitive = replace(primitive, time_s=min(primitive.time_s, deadline_s - context.working_s))
            try:
                outcome = yield primitive
            except StepFailure as failure:
                primitive = script.throw(failure)
                continue
            if context.working_s >= deadline_s and not timed_out:
                timed_out = True
                reason = f"{context.name} timed out after {timeout_s:g} s; see what held it up, or raise 'timeout'"
                primitive = script.throw(MatingFailure(reason))
            else:
                primitive = script.send(outcome)
    except StopIteration as end:
        result: T = end.value
        return result
