"""Finds parallel steps of one job that would get in each other's way."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from agents.motion.sweep import Sweep
from orchestrator.model.keys import Resource, StepNumber
from orchestrator.model.names import step_text
from tasks.jobs.step import Step


@dataclass
class Usage:
    """What one step uses, or several steps together."""

    robots: set[str] = field(default_factory=set)
    robots_with_part: set[str] = field(default_factory=set)  # Those that start a step with a part in hand.
    moved_parts: set[str] = field(default_factory=set)
    used_parts: set[str] = field(default_factory=set)  # Those that it moves, or that must stay where they are.
    # The motions that leave the zones, by the robots and zones that their steps take.
    sweeps: dict[frozenset[Resource], Sweep] = field(default_factory=dict)

    @staticmethod
    def together(usages: "list[Usage]") -> "Usage":
        if len(usages) == 1:
            return usages[0]
        total = Usage()
        for usage in usages:
            total.robots |= usage.robots
            total.robots_with_part |= usage.robots_with_part
            total.moved_parts |= usage.moved_parts
            total.used_parts |= usage.used_parts
            for taken, sweep in usage.sweeps.items():
                total.sweeps.setdefault(taken, Sweep()).motions += sweep.motions
        return total


class BranchSkill(NamedTuple):
    """A skill step somewhere inside a branch."""

    number: StepNumber
    comes_after: frozenset[StepNumber]  # The steps that `after` makes sure are over before it starts.
    usage: Usage


@dataclass
class Branch:
    """One step of a `parallel`, with the skills inside it."""

    number: StepNumber
    skills: list[BranchSkill] = field(default_factory=list)


def clashes(branches: list[Branch], steps: Mapping[StepNumber, Step]) -> Iterator[tuple[StepNumber, str]]:
    """Yield the number of each branch that clashes with an earlier one, and why. `steps` has the job's, as written."""
    totals = {branch.number: Usage.together([skill.usage for skill in branch.skills]) for branch in branches}
    for earlier, later in itertools.combinations(branches, 2):
        if any(skill.comes_after for skill in later.skills):
            pairs = list(_concurrent_usages(earlier, later, steps))
        else:
            pairs = [(totals[earlier.number], totals[later.number])]
        for first, second in pairs:
            if reason := _clash(first, second):
                yield later.number, f"this runs beside step {step_text(earlier.number)}, but {reason}"
                break


def _concurrent_usages(
    earlier: Branch, later: Branch, steps: Mapping[StepNumber, Step]
) -> Iterator[tuple[Usage, Usage]]:
    """Group the later branch's skills by their `after`, and pair each group with what may still run beside it."""
    for awaited in dict.fromkeys(skill.comes_after for skill in later.skills):
        group = [skill.usage for skill in later.skills if skill.comes_after == awaited]
        beside = [
            skill.usage
            for skill in earlier.skills
            if not any(_ends_by(skill.number, other, steps) for other in awaited)
        ]
        yield Usage.together(beside), Usage.together(group)


def _ends_by(number: StepNumber, other: StepNumber, steps: Mapping[StepNumber, Step]) -> bool:
    """Whether a step is over once the other is: it is inside the other, or before it in a sequence."""
    for depth, (position, other_position) in enumerate(zip(number, other, strict=False)):
        if position != other_position:
            common_parent = steps.get(StepNumber(number[:depth]))
            return position < other_position and not (common_parent and common_parent.parallel)
    return True


def _clash(first: Usage, second: Usage) -> str | None:
    """Return why two things cannot happen at once, with the remedy. Return None if they can."""
    if parts := (first.moved_parts & second.used_parts) | (second.moved_parts & first.used_parts):
        return f"one of them moves {min(parts)}, which the other needs; put them one after the other"
    if robots := (first.robots_with_part & second.robots) | (second.robots_with_part & first.robots):
        return f"{min(robots)} holds a part between its steps in one of them; use another robot"
    for first_taken, second_taken in itertools.product(first.sweeps, second.sweeps):
        if first_taken & second_taken:  # The net never runs two steps at once that take the same robot or zone.
            continue
        if point := first.sweeps[first_taken].meets(second.sweeps[second_taken]):
            return f"their arms may meet near {point}; put a zone there in the cell file"
    return None
