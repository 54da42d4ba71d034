"""Weighted sums of tokens that no firing changes."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple, TypeVar

from orchestrator.nets.covering import change
from orchestrator.nets.net import Net

Key = TypeVar("Key")


class _Sum(NamedTuple):
    weights: dict[str, int]
    changes: dict[int, int]  # What each transition adds to the sum, where that is not zero.


def place_invariants(net: Net, limit: int = 20_000_000) -> list[dict[str, int]] | None:
    """Return the minimal semi-positive place invariants, or None if that takes over `limit` elementary steps.

    This is Farkas's elimination. It starts with one sum for each place. For each transition in turn, it replaces the
    sums that the transition changes with pairs of them in which the changes cancel.
    """
    single = {place: _Sum({place: 1}, {}) for place in net.places}
    for label, transition in enumerate(net.transitions):
        for place, count in change(transition).items():
            single[place].changes[label] = count
    sums: dict[int, _Sum] = {}  # By their places, as bits. No two minimal sums have the same places.
    raised: dict[int, set[int]] = defaultdict(set)
    lowered: dict[int, set[int]] = defaultdict(set)

    def add(support: int, each: _Sum) -> None:
        sums[support] = each
        for label, count in each.changes.items():
            (raised if count > 0 else lowered)[label].add(support)

    def growth(label: int) -> int:
        return (len(raised[label]) - 1) * (len(lowered[label]) - 1)

    for index, each in enumerate(single.values()):
        add(1 << index, each)
    remaining = set(range(len(net.transitions)))
    work = 0
    while remaining:
        label = min(remaining, key=growth)
        remaining.remove(label)
        work += len(remaining)
        cancelled = {}
        for up, down in itertools.product(raised[label], lowered[label]):
            if (work := work + len(sums)) > limit:
                return None
            union = up | down
            # The pair is minimal just when no third sum lies within its places.
            if not any(other | union == union and other != up and other != down for other in sums):
                cancelled[union] = _cancel(sums[up], sums[down], label)
                work += 4 * (len(cancelled[union].weights) + len(cancelled[union].changes))
        for support in raised[label] | lowered[label]:
            for other, count in sums.pop(support).changes.items():
                (raised if count > 0 else lowered)[other].remove(support)
        for support, each in cancelled.items():
            add(support, each)
    order = {place: index for index, place in enumerate(net.places)}
    found = [dict(sorted(each.weights.items(), key=lambda item: order[item[0]])) for each in sums.values()]
    return sorted(found, key=lambda weights: [order[place] for place in weights])


def _cancel(up: _Sum, down: _Sum, label: int) -> _Sum:
    ups = -down.changes[label]
    downs = up.changes[label]
    weights = _mix(ups, up.weights, downs, down.weights)
    changes = _mix(ups, up.changes, downs, down.changes)
    divisor = math.gcd(*weights.values())
    return _Sum(
        {place: weight // divisor for place, weight in weights.items()},
        {other: count // divisor for other, count in changes.items()},
    )


def _mix(a: int, first: dict[Key, int], b: int, second: dict[Key, int]) -> dict[Key, int]:
    return {key: value for key in first | second if (value := a * first.get(key, 0) + b * second.get(key, 0))}
