"""Finds parallel steps of one job that would get in each other's way."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from agents.motion.sweep import Sweep
from tasks.jobs.job import Step


@dataclass
class Usage:
    """What one step uses, or several together."""

    robots: set[str] = field(default_factory=set)
    holding_on: set[str] = field(default_factory=set)  # Robots that start a step with a part in hand.
    moved: set[str] = field(default_factory=set)
    used: set[str] = field(default_factory=set)
    sweeps: dict[frozenset[str], Sweep] = field(
        default_factory=dict
    )  # Outside the zones, by the robots and zones held.

    @staticmethod
    def together(usages: "list[Usage]") -> "Usage":
        total = Usage()
        for each in usages:
            total.robots |= each.robots
            total.holding_on |= each.holding_on
            total.moved |= each.moved
            total.used |= each.used
            for held, sweep in each.sweeps.items():
                total.sweeps.setdefault(held, Sweep()).motions += sweep.motions
        return usages[0] if len(usages) == 1 else total


@dataclass
class Branch:
    number: str
    # For each skill: its number, the named steps that are over before it starts, and what it uses.
    skills: list[tuple[str, frozenset[str], Usage]] = field(default_factory=list)


def clashes(branches: list[Branch], steps: Mapping[str, Step]) -> Iterator[tuple[str, str]]:
    """Yield the number of each branch that clashes with an earlier one, and why."""
    wholes = [Usage.together([usage for _, _, usage in branch.skills]) for branch in branches]
    for (first, a), (second, b) in itertools.combinations(zip(branches, wholes, strict=True), 2):
        pairs = [(a, b)]
        if any(over for _, over, _ in second.skills):
            pairs = [
                (
                    Usage.together([u for n, _, u in first.skills if not any(_ends_by(n, e, steps) for e in over)]),
                    Usage.together([usage for _, own, usage in second.skills if own == over]),
                )
                for over in {over for _, over, _ in second.skills}
            ]
        if why := next(filter(None, itertools.starmap(_clash, pairs)), None):
            yield second.number, f"this runs beside step {first.number}, but {why}"


def _ends_by(number: str, other: str, steps: Mapping[str, Step]) -> bool:
    """Whether a step is inside the other, or before it in a sequence."""
    path = number.split(".")
    other_path = other.split(".")
    for depth, (own, theirs) in enumerate(zip(path, other_path, strict=False)):
        if own != theirs:
            parent = steps.get(".".join(path[:depth]))
            return int(own) < int(theirs) and not (parent and parent.parallel)
    return True


def _clash(a: Usage, b: Usage) -> str | None:
    if parts := a.moved & b.used | b.moved & a.used:
        return f"one of them moves {min(parts)}, which the other needs; put them one after the other"
    if robots := a.holding_on & b.robots | b.holding_on & a.robots:
        return f"{min(robots)} holds a part between its steps in one of them; use another robot"
    for (held_a, sweep_a), (held_b, sweep_b) in itertools.product(a.sweeps.items(), b.sweeps.items()):
        if not held_a & held_b and (point := sweep_a.meets(sweep_b)):
            return f"their arms may meet near {point}; put a zone there in the cell file"
    return None
