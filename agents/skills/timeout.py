"""Bounds a stretch of a skill by its step's time-out."""

import math
from dataclasses import replace
from typing import TypeVar

from agents.control.primitives import Comply
from agents.skills.context import Script, SkillContext
from tasks.core.errors import MatingFailure, PlanningError, StepFailure

T = TypeVar("T")


class Deadline:
    """The moment at which some work has taken too long. Time in a controlled stop does not count."""

    def __init__(self, context: SkillContext, timeout_s: float | None) -> None:
        """The time starts now. With no `timeout_s`, it never runs out."""
        self._context = context
        self._timeout_s = timeout_s or math.inf
        self._end_s = context.working_s + self._timeout_s

    def bound(self, script: Script[T]) -> Script[T]:
        """Run `script`, and raise `MatingFailure` inside it once the deadline has passed.

        A guarded move is cut short at that moment. A planned move is finished first.
        """
        timed_out = False
        try:
            primitive = next(script)
            while True:
                # After the time-out, the script may still move to clear its work.
                if isinstance(primitive, Comply) and not timed_out:
                    left_s = max(self._end_s - self._context.working_s, 0.0)
                    primitive = replace(primitive, time_s=min(primitive.time_s, left_s))
                try:
                    outcome = yield primitive
                except StepFailure as failure:
                    primitive = script.throw(failure)
                    continue
                if self._context.working_s >= self._end_s and not timed_out:
                    timed_out = True
                    primitive = script.throw(self._failure())
                else:
                    primitive = script.send(outcome)
        except StopIteration as end:
            result: T = end.value
            return result

    def check(self) -> None:
        """Raise if the deadline has passed."""
        if self._context.working_s >= self._end_s:
            raise self._failure()

    def _failure(self) -> "TimedOut":
        name = self._context.name
        return TimedOut(f"{name} timed out after {self._timeout_s:g} s; see what held it up, or raise 'timeout'")


class TimedOut(MatingFailure):
    """The step's `timeout` has passed."""


def within_timeout(context: SkillContext, script: Script[T]) -> Script[T]:
    """Run `script`, and raise `MatingFailure` inside it once the step's time-out has passed."""
    timeout_s = context.timeout_s or context.traits.timeout_s
    if timeout_s is None:
        raise PlanningError("the skill uses `within_timeout`, but has no time-out; give its traits a `timeout_s`")
    return (yield from Deadline(context, timeout_s).bound(script))
