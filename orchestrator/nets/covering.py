"""What can be proved of a net that has infinitely many markings.

A marking covers another if it has at least as many tokens in every place. If a marking leads to a larger one that
covers it, the same firings can repeat for ever, and the net is unbounded.
"""

import math
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeAlias

from orchestrator.nets.net import Marking, Net, PlaceT, Transition
from orchestrator.nets.search import Search, labels_to

_SAMPLED_STATES = 8  # How many states of the frontier, and how many at which a place overflowed, are looked at.
_SHORT_PATH = 100  # In firings.
_COVERABILITY_WORK = 3_000_000  # In places and transitions looked at: about a second.

_Counts: TypeAlias = tuple[float, ...]  # The tokens in each place, in the net's order. A count may be infinite.


class Pump(NamedTuple, Generic[PlaceT]):
    """The proof that a net is unbounded: after `prefix`, `cycle` can fire for ever, and each round adds to `places`."""

    prefix: list[Transition[PlaceT]]
    cycle: list[Transition[PlaceT]]
    places: list[PlaceT]


class Coverability(NamedTuple, Generic[PlaceT]):
    """What the coverability graph shows of an unbounded net."""

    unbounded_places: list[PlaceT]
    dead_transitions: list[str]
    never_stops: bool  # False means only that this was not proved.


def find_pump(search: Search[PlaceT]) -> Pump[PlaceT] | None:
    """Look for a marking that covers an earlier one on its path, at a small part of the cost of the search so far."""
    newest = len(search.keys) - 1
    changes = [transition.net_change() for transition in search.net.transitions]
    stride = 1 + (newest - search.expanded) // _SAMPLED_STATES
    frontier = range(newest, search.expanded - 1, -stride)
    overflowed = [state for state in search.overflows[-_SAMPLED_STATES:] if state <= newest]
    allowance = 500 + min(newest // 50, 20_000)  # How many firings may be walked back over, for each state.
    walked = 0
    for state in dict.fromkeys([newest, *reversed(overflowed), *frontier]):
        if walked > 2 * _SAMPLED_STATES * allowance:
            break
        path = labels_to(state, search.parents, search.arrivals)
        ends_to_try = 1 + allowance // (len(path) + 1)
        for end in range(len(path), 0, -1)[:ends_to_try]:
            walked += end
            if pump := _pump_ending_at(search, path, end, changes):
                # An earlier one on the same path is easier for the user to follow.
                shorter_ends = range(1, min(end, _SHORT_PATH))
                shorter = (_pump_ending_at(search, path, shorter_end, changes) for shorter_end in shorter_ends)
                return next(filter(None, shorter), pump)
    return None


def _pump_ending_at(
    search: Search[PlaceT], path: list[int], end: int, changes: list[Marking[PlaceT]]
) -> Pump[PlaceT] | None:
    """Try as the cycle the shortest stretch of the path that stops at `end` and loses no token."""
    gain: Marking[PlaceT] = {}
    losing_places = 0
    for start in range(end - 1, -1, -1):
        for place, count in changes[path[start]].items():
            before = gain.get(place, 0)
            gain[place] = before + count
            if before < 0:
                losing_places -= 1
            if gain[place] < 0:
                losing_places += 1
        if not losing_places:
            growing = [place for place in search.net.places if gain.get(place)]
            if not _repeats(search, path[:end], start, set(growing)):
                return None
            fired = [search.net.transitions[label] for label in path[:end]]
            return Pump(fired[:start], fired[start:], growing)
    return None


def _repeats(search: Search[PlaceT], path: list[int], start: int, growing: set[PlaceT]) -> bool:
    """Whether the cycle from `start` goes on. Its gains might enable a transition that outranks one of its steps."""
    net = search.net
    ranks = search.ranks
    rivals = [label for label, transition in enumerate(net.transitions) if not growing.isdisjoint(transition.takes)]
    marking = dict(net.initial)
    for position, label in enumerate(path):
        if position >= start:
            for rival in rivals:
                if ranks[rival] < ranks[label] and growing.issuperset(net.transitions[rival].lacking(marking)):
                    return False
        net.transitions[label].fire(marking)
    return True


def coverability(net: Net[PlaceT]) -> Coverability[PlaceT] | None:
    """Build Karp and Miller's graph, in which a count may be infinite. Return None if that is too much work."""
    column_of = {place: column for column, place in enumerate(net.places)}
    indexed = [transition.map_places(column_of.__getitem__) for transition in net.transitions]
    needs = [transition.takes for transition in indexed]
    changes = [transition.net_change() for transition in indexed]
    root: _Counts = tuple(net.initial.get(place, 0) for place in net.places)
    parents: dict[_Counts, _Counts | None] = {root: None}
    waiting = [root]
    fired: set[int] = set()
    never_stops = True
    work = 0
    while waiting:
        node = waiting.pop()
        enabled = [label for label, need in enumerate(needs) if all(node[column] >= n for column, n in need.items())]
        fired.update(enabled)
        # Every reachable marking equals some node where that is finite. Elsewhere it may have no tokens at all.
        never_stops &= any(all(node[column] < math.inf for column in needs[label]) for label in enabled)
        work += len(needs)
        for label in enabled:
            successor = tuple(count + changes[label].get(column, 0) for column, count in enumerate(node))
            ancestor = None if successor in parents else node
            while ancestor is not None:
                successor = _accelerated(successor, ancestor)
                ancestor = parents[ancestor]
                work += len(root)
            if successor not in parents:
                parents[successor] = node
                waiting.append(successor)
            work += len(root)
            if work > _COVERABILITY_WORK:
                return None
    return Coverability(
        [place for place, column in column_of.items() if any(node[column] == math.inf for node in parents)],
        [transition.name for label, transition in enumerate(net.transitions) if label not in fired],
        never_stops,
    )


def _accelerated(counts: _Counts, ancestor: Sequence[float]) -> _Counts:
    """If `counts` covers its ancestor, what has grown can grow without end. Return it with those places infinite."""
    if any(old > new for old, new in zip(ancestor, counts, strict=True)):
        return counts
    return tuple(math.inf if old < new else new for old, new in zip(ancestor, counts, strict=True))
