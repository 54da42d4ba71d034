"""Passes a failure on, in a prediction, to the steps that build on the part which was left out."""

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from orchestrator.analysis.outcomes import OutcomeSample
from orchestrator.model.job_net import Attempt, JobNet
from orchestrator.nets.net import Marking, Transition


class _Base(NamedTuple):
    """A part that some step builds on, and where that step expects it."""

    part: str
    at: str


@dataclass(frozen=True)
class _BaseIs:
    """A place that is marked while a base is there, or while it is missing."""

    base: _Base
    there: bool


@dataclass(frozen=True)
class _BaseBecomes:
    """A place that a step marks to put a base there, or to leave it missing."""

    base: _Base
    there: bool


class Bases:
    """Tracks each base in the net. A base is there until the step that was to put it there is given up."""

    def __init__(self, job: JobNet) -> None:
        self._job = job
        self._bases = sorted({base for attempt in job.distinct_attempts for base in _needed_by(attempt)})
        self.initial: Marking[Hashable] = {_BaseIs(base, there=True): 1 for base in self._bases}

    def laid_by(self, attempt: Attempt) -> list[Hashable]:
        """Return the places to mark when this attempt succeeds."""
        return [_BaseBecomes(base, there=True) for base in self._placed_by(attempt)]

    def lost_by(self, transition_name: str) -> list[Hashable]:
        """Return the places to mark when this transition fires. There are some only if it leaves a step out."""
        number = self._job.leaves_out.get(transition_name)
        if not (self._bases and number):
            return []
        attempt = next(attempt for attempt in self._job.attempts.values() if attempt.node.number == number)
        return [_BaseBecomes(base, there=False) for base in self._placed_by(attempt)]

    def with_conditions(
        self, attempt: Attempt, samples: list[OutcomeSample]
    ) -> list[tuple[OutcomeSample, list[Hashable]]]:
        """Return each way in which an attempt can turn out, with the places that must be marked for it.

        The usual ones need all of its bases. For each base that may be missing, it can also fail at once.
        """
        bases = _needed_by(attempt)
        all_there: list[Hashable] = [_BaseIs(base, there=True) for base in bases]
        outcomes = [(sample, all_there) for sample in samples if sample.chance > 0]
        for base in bases:
            outcomes.append((OutcomeSample("OBJFAIL", 1.0, 0.0), [_BaseIs(base, there=False)]))
        return outcomes

    def bookkeeping(self) -> list[Transition[Hashable]]:
        """Return the transitions that change each base as steps ask, and that put it back for the job's next run."""
        transitions: list[Transition[Hashable]] = []
        for base, was_there, there in itertools.product(self._bases, (True, False), (True, False)):
            takes = [_BaseIs(base, was_there), _BaseBecomes(base, there)]
            transitions.append(Transition.of(f"{base} from {was_there} to {there}", takes, [_BaseIs(base, there)]))
        over = self._job.place("over")
        for base in self._bases:
            missing = _BaseIs(base, there=False)
            transitions.append(Transition.of(f"{base} anew", [over, missing], [over, _BaseIs(base, there=True)]))
        return transitions

    def _placed_by(self, attempt: Attempt) -> list[_Base]:
        placed = (_Base(part, placement.at) for part, placement in attempt.option.changes.parts.items())
        return [base for base in placed if base in self._bases]


def _needed_by(attempt: Attempt) -> list[_Base]:
    return [_Base(part, at) for part, at in attempt.option.assignment.expects.items()]
