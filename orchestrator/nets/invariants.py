"""Finds place invariants: weighted sums of tokens that no firing changes."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from orchestrator.nets.net import Net, PlaceT


class _Sum(NamedTuple):
    """A weighted sum of tokens. Places and transitions are given by their positions in the net."""

    weights: dict[int, int]
    changes: dict[int, int]  # What each transition adds to the sum, where that is not zero.


def place_invariants(net: Net[PlaceT], limit: int = 20_000_000) -> list[dict[PlaceT, int]] | None:
    """Return the minimal semi-positive place invariants, or None if that takes over `limit` elementary steps.

    This is Farkas's elimination. It starts with one sum for each place. For each transition in turn, it replaces the
    sums that the transition changes with pairs of them in which the changes cancel.
    """
    singles = {place: _Sum({column: 1}, {}) for column, place in enumerate(net.places)}
    for label, transition in enumerate(net.transitions):
        for place, count in transition.net_change().items():
            singles[place].changes[label] = count
    elimination = _Elimination(limit)
    for column, single in enumerate(singles.values()):
        elimination.add(1 << column, single)
    if not elimination.run(len(net.transitions)):
        return None
    ordered = sorted((invariant.weights for invariant in elimination.sums.values()), key=sorted)
    return [{net.places[column]: weights[column] for column in sorted(weights)} for weights in ordered]


class _Elimination:
    """The sums that are left. Each is known by its support, which has a bit for each of its places.

    No two minimal sums have the same support.
    """

    def __init__(self, limit: int) -> None:
        self.sums: dict[int, _Sum] = {}
        # For each transition, the supports of the sums that it raises, and of those that it lowers.
        self._raised: dict[int, set[int]] = defaultdict(set)
        self._lowered: dict[int, set[int]] = defaultdict(set)
        self._work_left = limit

    def add(self, support: int, weighted_sum: _Sum) -> None:
        self.sums[support] = weighted_sum
        for label, count in weighted_sum.changes.items():
            self._changed_by(label, count).add(support)

    def run(self, transitions: int) -> bool:
        """Eliminate every transition, first those that add the fewest sums. Return False if that is too much work."""
        remaining = set(range(transitions))
        while remaining:
            label = min(remaining, key=self._growth)
            remaining.remove(label)
            self._work_left -= len(remaining)
            if not self._eliminate(label):
                return False
        return True

    def _eliminate(self, label: int) -> bool:
        sums = self.sums
        cancelled = {}
        for raised, lowered in itertools.product(self._raised[label], self._lowered[label]):
            self._work_left -= len(sums)
            if self._work_left < 0:
                return False
            union = raised | lowered
            # The pair is minimal just when no third sum lies within its places.
            if not any(other | union == union and other != raised and other != lowered for other in sums):
                cancelled[union] = _cancel(sums[raised], sums[lowered], label)
                self._work_left -= 4 * (len(cancelled[union].weights) + len(cancelled[union].changes))
        for support in self._raised[label] | self._lowered[label]:
            for other_label, count in sums.pop(support).changes.items():
                self._changed_by(other_label, count).remove(support)
        for support, weighted_sum in cancelled.items():
            self.add(support, weighted_sum)
        return True

    def _growth(self, label: int) -> int:
        """Return about how many more sums there are once this transition has been eliminated."""
        return (len(self._raised[label]) - 1) * (len(self._lowered[label]) - 1)

    def _changed_by(self, label: int, count: int) -> set[int]:
        return self._raised[label] if count > 0 else self._lowered[label]


def _cancel(raised: _Sum, lowered: _Sum, label: int) -> _Sum:
    """Return the smallest mix of two sums that this transition leaves unchanged."""
    raised_factor = -lowered.changes[label]
    lowered_factor = raised.changes[label]
    weights = _mix(raised_factor, raised.weights, lowered_factor, lowered.weights)
    changes = _mix(raised_factor, raised.changes, lowered_factor, lowered.changes)
    divisor = math.gcd(*weights.values())
    return _Sum(
        {column: weight // divisor for column, weight in weights.items()},
        {other_label: count // divisor for other_label, count in changes.items()},
    )


def _mix(first_factor: int, first: dict[int, int], second_factor: int, second: dict[int, int]) -> dict[int, int]:
    """Return a linear combination of two sparse vectors, without its zeros."""
    mixed = {key: first_factor * first.get(key, 0) + second_factor * second.get(key, 0) for key in first | second}
    return {key: value for key, value in mixed.items() if value}
