"""What can be proved of a net that has infinitely many markings."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.nets.net import Marking, Net, Transition
from orchestrator.nets.search import Search

_SAMPLES = 8
_SHORT_STORY = 100
_COVERABILITY_WORK = 3_000_000  # In places and transitions looked at: about a second.


class Pump(NamedTuple):
    """After `prefix`, `cycle` can fire for ever, and each round adds to `places`."""

    prefix: list[Transition]
    cycle: list[Transition]
    places: list[str]


class Coverability(NamedTuple):
    unbounded_places: list[str]
    dead_transitions: list[str]
    never_stops: bool  # False means only that this was not proved.


def labels_to(state: int, parents: Sequence[int], arrivals: Sequence[int]) -> list[int]:
    labels = []
    while state:
        labels.append(arrivals[state])
        state = parents[state]
    return labels[::-1]


def find_pump(search: Search) -> Pump | None:
    """Look for a marking that covers an earlier one on its path, at a small part of the cost of the search so far."""
    net = search.net
    newest = len(search.keys) - 1
    changes = [list(change(transition).items()) for transition in net.transitions]
    frontier = range(newest, search.expanded - 1, -1 - (newest - search.expanded) // _SAMPLES)
    suspects = [state for state in search.overflows[-_SAMPLES:] if state <= newest]
    allowance = 500 + min(newest // 50, 20_000)
    walked = 0
    for state in dict.fromkeys([newest, *reversed(suspects), *frontier]):
        if walked > 2 * _SAMPLES * allowance:
            break
        path = labels_to(state, search.parents, search.arrivals)
        for end in range(len(path), 0, -1)[: 1 + allowance // (len(path) + 1)]:
            walked += end
            if pump := _pump_at(search, path, end, changes):
                # An earlier one on the same path is a shorter story to tell.
                earlier = (_pump_at(search, path, each, changes) for each in range(1, min(end, _SHORT_STORY)))
                return next(filter(None, earlier), pump)
    return None


def change(transition: Transition) -> Marking:
    """Return what a firing adds to each place that it does not leave as it was."""
    counts = Counter(transition.gives)
    counts.subtract(transition.takes)
    return {place: count for place, count in counts.items() if count}


def _pump_at(search: Search, path: list[int], end: int, changes: list[list[tuple[str, int]]]) -> Pump | None:
    """Try as the cycle the shortest stretch of the path that stops at `end` and loses no token."""
    gain: Marking = {}
    losing = 0
    for start in range(end - 1, -1, -1):
        for place, count in changes[path[start]]:
            before = gain.get(place, 0)
            gain[place] = before + count
            losing += (before + count < 0) - (before < 0)
        if not losing:
            places = [place for place in search.net.places if gain.get(place)]
            if not _repeats(search, path[:end], start, set(places)):
                return None
            fired = [search.net.transitions[label] for label in path[:end]]
            return Pump(fired[:start], fired[start:], places)
    return None


def _repeats(search: Search, path: list[int], start: int, growing: set[str]) -> bool:
    """Tell whether the cycle goes on: its own gains might enable a transition that outranks one of its steps."""
    net = search.net
    ranks = search.ranks
    rivals = [(ranks[label], each) for label, each in enumerate(net.transitions) if not growing.isdisjoint(each.takes)]
    marking = dict(net.initial)
    for step, label in enumerate(path):
        if step >= start and any(rank < ranks[label] and growing >= {*each.lacking(marking)} for rank, each in rivals):
            return False
        net.transitions[label].fire(marking)
    return True


def coverability(net: Net) -> Coverability | None:
    """Build Karp and Miller's graph, in which a count may be infinite. Return None if that is too much work."""
    column = {place: index for index, place in enumerate(net.places)}
    needs = [[(column[place], count) for place, count in each.takes.items()] for each in net.transitions]
    changes = [[(column[place], count) for place, count in change(each).items()] for each in net.transitions]
    root: tuple[float, ...] = tuple(net.initial.get(place, 0) for place in net.places)
    parents: dict[tuple[float, ...], tuple[float, ...] | None] = {root: None}
    waiting = [root]
    never_stops = True
    work = 0
    fired: set[int] = set()
    while waiting:
        node = waiting.pop()
        enabled = [label for label, need in enumerate(needs) if all(node[at] >= count for at, count in need)]
        fired.update(enabled)
        # Every reachable marking equals some node where that is finite. Elsewhere it may have no tokens at all.
        never_stops &= any(all(node[at] < math.inf for at, _ in needs[label]) for label in enabled)
        work += len(needs)
        for label in enabled:
            after = list(node)
            for at, count in changes[label]:
                after[at] += count
            ancestor = None if tuple(after) in parents else node
            while ancestor is not None:
                if all(old <= new for old, new in zip(ancestor, after, strict=True)):
                    after = [math.inf if old < new else new for old, new in zip(ancestor, after, strict=True)]
                ancestor = parents[ancestor]
                work += len(root)
            if (found := tuple(after)) not in parents:
                parents[found] = node
                waiting.append(found)
            if (work := work + len(root)) > _COVERABILITY_WORK:
                return None
    return Coverability(
        [place for place, at in column.items() if any(node[at] == math.inf for node in parents)],
        [each.name for label, each in enumerate(net.transitions) if label not in fired],
        never_stops,
    )
