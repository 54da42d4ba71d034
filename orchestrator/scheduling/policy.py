"""Whose turn it is: which of the transitions that compete for resources fires next."""

from collections.abc import Callable, Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from orchestrator.model.compiler import JobNet
from orchestrator.nets.net import Marking, Transition
from tasks.core.errors import FAILURES

PATIENCE = 8  # A step that has been passed over this often goes before all others.


class Contender(NamedTuple):
    """A step that waits, with each way in which it could go on."""

    place: str
    net: JobNet
    rank: tuple[int, int]  # Its job's priority, negated, and its job's number.
    ways: list[Transition]


def safe(holds: Mapping[str, Collection[str]], claims: Callable[[str], frozenset[str]]) -> bool:
    """Whether the jobs could all finish, one after another. Each may yet need all that its plan names.

    A job that holds nothing between its steps can always wait for the rest, so only the holders count.
    """
    waits = {
        job: [other for other, held in holds.items() if other != job and not claims(job).isdisjoint(held)]
        for job in holds
    }
    try:
        TopologicalSorter(waits).prepare()
    except CycleError:
        return False
    return True


class FirstComePolicy:
    def __init__(self) -> None:
        self._passed_over: dict[str, int] = {}  # By place, the one that has waited longest first.

    def next(
        self,
        contenders: list[Contender],
        marking: Marking,
        coming_back: Collection[str],
        holders: Collection[str],
        allowed: Callable[[JobNet, Transition], bool],
    ) -> tuple[JobNet, Transition] | None:
        """`coming_back` are the places whose tokens running steps will return, and `holders` the jobs with holds."""
        waiting = {contender.place for contender in contenders}
        passed = {place: count for place, count in self._passed_over.items() if place in waiting}
        for contender in contenders:
            passed.setdefault(contender.place, 0)
        self._passed_over = passed
        age = {place: index for index, place in enumerate(passed)}

        def order(each: Contender) -> tuple[int, ...]:
            return (0, age[each.place]) if passed[each.place] >= PATIENCE else (1, *each.rank, age[each.place])

        # What a step keeps for itself while it waits for the rest. A job with holds must be let finish, as it
        # may be what the step waits for; so it heeds only those that wait for running steps.
        promised: set[str] = set()
        asked_for: set[str] = set()
        for contender in sorted(contenders, key=order):
            net = contender.net
            soon = None
            for way in contender.ways:
                lacking = way.lacking(marking)
                wants = _wants(net, way)
                if not lacking and promised.isdisjoint(wants) and (net.job in holders or asked_for.isdisjoint(wants)):
                    if allowed(net, way):
                        self._note(contender, wants, contenders)
                        return net, way
                elif soon is None and lacking and all(place in coming_back for place in lacking):
                    soon = wants
            if soon:
                promised |= soon
            elif holders and passed[contender.place] >= PATIENCE and _waits_for_holds(contender, marking):
                asked_for |= _wants(net, contender.ways[0])
        return None

    def _note(self, chosen: Contender, taken: set[str], contenders: list[Contender]) -> None:
        del self._passed_over[chosen.place]
        for other in contenders:
            if other is not chosen and any(not taken.isdisjoint(way.takes) for way in other.ways):
                self._passed_over[other.place] += 1


def _wants(net: JobNet, way: Transition) -> set[str]:
    return way.takes.keys() - {net.place("ok")}


def _waits_for_holds(contender: Contender, marking: Marking) -> bool:
    """One that waits for a person, a signal or a failed robot must not keep others from working."""
    stuck = {place.split(".")[1] for place in marking if place.startswith("robot.") and place.endswith(FAILURES)}
    kept = {place.partition(".keeps.")[2] for place in marking if ".keeps." in place}
    return not any(
        place.startswith("signal.") or place in kept or (place.startswith("robot.") and place.split(".")[1] in stuck)
        for place in contender.ways[0].takes
    )
