"""The rule that keeps jobs from deadlocking each other. The scheduler obeys it, and the proof relies on it."""

from collections.abc import Callable, Collection, Mapping
from graphlib import CycleError, TopologicalSorter

from orchestrator.model.keys import Resource


def can_all_finish(
    reservations: Mapping[str, Collection[Resource]], may_need: Callable[[str], frozenset[Resource]]
) -> bool:
    """Whether jobs with these reservations could finish one after another, each with all that it may need.

    This is the banker's algorithm. A job with no reservations can always wait for the rest, so it need not be listed.
    """
    waits_for: dict[str, list[str]] = {}
    for job in reservations:
        needs = may_need(job)
        others = (other for other in reservations if other != job)
        waits_for[job] = [other for other in others if not needs.isdisjoint(reservations[other])]
    try:
        TopologicalSorter(waits_for).prepare()
    except CycleError:
        return False
    return True
