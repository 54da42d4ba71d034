"""Breadth-first search of a net's markings.

A state is the number of a marking, and a label is the position of a transition in the net.
"""

import itertools
from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Generic

import numpy as np
from numpy.typing import NDArray

from orchestrator.nets.net import Net, PlaceT
from orchestrator.nets.packing import WORD_BITS, Packing, Rows

_BATCH_WORDS = 1 << 18  # Of each temporary array.
_NARROW_FRONTIER = 12  # Below this, NumPy's cost per call outweighs its speed.
_SPARSE_NET_WORDS = 1500  # Above this, trying every transition costs more than finding the few that may be enabled.
_WORTH_SORTING = 500  # In successors of one batch.
_PATIENT_REPACKS = 32  # After so many overflows, each also widens fields that have not overflowed yet.


def labels_to(state: int, parents: Sequence[int], arrivals: Sequence[int]) -> list[int]:
    """Return the transitions by which a search first came from the initial marking to this state."""
    labels = []
    while state:
        labels.append(arrivals[state])
        state = parents[state]
    return labels[::-1]


class Search(Generic[PlaceT]):
    """Numbers the markings in the order found. Of the enabled transitions, only those of the least rank fire.

    The edges of state `s` are `offsets[s]` up to `offsets[s + 1]`, in `targets` and `labels`.
    """

    def __init__(self, net: Net[PlaceT], ranks: Sequence[int]) -> None:
        self.net = net
        self.ranks = ranks
        self.offsets = array("q", [0])
        self.targets = array("i")
        self.labels = array("i")
        # The edge by which each state was found: its source, and its label.
        self.parents = array("i", [-1])
        self.arrivals = array("i", [-1])
        self.overflows: list[int] = []  # The states at which a place outgrew its field.
        self.too_many_tokens = False  # A place outgrew the widest field, so the search has stopped.
        packing = Packing.tightest(net)
        self._adopt(packing, [packing.key(packing.pack(net.initial))])

    @property
    def expanded(self) -> int:
        """How many states have all their edges. The later ones are the frontier."""
        return len(self.offsets) - 1

    @property
    def complete(self) -> bool:
        return self.expanded == len(self.keys)

    def run(self, until: int) -> None:
        """Go on until the search is complete, or has a little more than `until` states."""
        while not self.complete and len(self.keys) <= until and not self.too_many_tokens:
            words = len(self.ranks) * self.packing.words
            if 0 < words <= _SPARSE_NET_WORDS and len(self.keys) - self.expanded >= _NARROW_FRONTIER:
                self._expand_many(_BATCH_WORDS // words)
            else:
                self._expand_one()

    def truncate(self, limit: int) -> None:
        """End the search. Forget the states past the limit, and the edges of every state from the first to need one."""
        self._numbers.clear()
        if len(self.keys) > limit:
            first = self.parents[limit]
            first_edge = self.offsets[first]
            del self.targets[first_edge:]
            del self.labels[first_edge:]
            del self.offsets[first + 1 :]
            del self.keys[limit:]
            del self.parents[limit:]
            del self.arrivals[limit:]

    def _adopt(self, packing: Packing[PlaceT], keys: list[bytes]) -> None:
        """Go on with this packing. `keys` has each state's marking, packed that way."""
        self.packing = packing
        self.keys = keys
        # The whole marking is the key, so no two can be confused. Looking up a new one gives it the next number.
        self._numbers = defaultdict(itertools.count(len(keys)).__next__, zip(keys, itertools.count()))
        self._index_triggers()

    def _index_triggers(self) -> None:
        """Give each transition a trigger, which is the input place that is least likely to be marked.

        `_expand_one` tries a transition only when its trigger is marked. Transitions are listed as (rank, label).
        """
        packing = self.packing
        consumers = Counter(place for transition in self.net.transitions for place in transition.takes)
        triggered: dict[PlaceT | None, list[tuple[int, int]]] = defaultdict(list)
        for label, transition in enumerate(self.net.transitions):
            inputs = (place for place, count in transition.takes.items() if count)
            trigger = min(inputs, key=lambda place: (place in self.net.initial, consumers[place]), default=None)
            triggered[trigger].append((self.ranks[label], label))
        self._without_inputs = triggered.pop(None, [])
        self._trigger_bits = 0
        # By the length of a marking whose top bit is in a trigger's field: a mask of the fields below that one, and
        # the transitions that it triggers.
        self._triggers: dict[int, tuple[int, list[tuple[int, int]]]] = {}
        for place, shift in packing.shifts.items():
            if place in triggered:
                self._trigger_bits |= packing.most(place) << shift
                for length in range(shift + 1, shift + packing.widths[place] + 1):
                    self._triggers[length] = (1 << shift) - 1, triggered[place]

    def _expand_one(self) -> None:
        """Find the edges of the next state, with Python's integers."""
        packing = self.packing
        state = self.expanded
        marking = int.from_bytes(self.keys[state], "little")
        candidates = self._without_inputs.copy()
        bits = marking & self._trigger_bits
        while bits:
            lower_fields, triggered = self._triggers[bits.bit_length()]
            candidates += triggered
            bits &= lower_fields
        candidates.sort()
        successors: list[tuple[int, bytes]] = []
        enabled_rank = 0
        for rank, label in candidates:
            if successors and rank > enabled_rank:
                break
            takes = packing.takes[label]
            gives = packing.gives[label]
            between = marking - takes
            if between < 0 or (marking ^ takes ^ between) & packing.ends:
                continue
            after = between + gives
            if (between ^ gives ^ after) & packing.ends:
                self._widen(state, label)
                return
            enabled_rank = rank
            successors.append((label, packing.key(after)))
        for label, key in successors:
            target = self._numbers[key]
            if target == len(self.keys):
                self.keys.append(key)
                self.parents.append(state)
                self.arrivals.append(label)
            self.targets.append(target)
            self.labels.append(label)
        self.offsets.append(len(self.targets))

    def _expand_many(self, most: int) -> None:
        """Find the edges of up to `most` states at once, with NumPy. The result is that of taking them one by one."""
        packing = self.packing
        first = self.expanded
        takes, gives, ends = packing.as_rows
        rows = packing.rows(self.keys[first : first + most])
        enabled = self._may_fire(rows)
        sources, labels = np.nonzero(enabled)
        between = rows[sources] - takes[labels]
        given = gives[labels]
        after = between + given
        overflowed = np.flatnonzero((between ^ given ^ after) & ends)
        if overflowed.size:
            edge = overflowed[0] // packing.words
            self._widen(first + int(sources[edge]), int(labels[edge]))
            return
        targets = self._number(after)
        # New states are numbered in order, so the edges that found them are those that raise the highest number.
        highest = np.maximum.accumulate(np.concatenate(([len(self.keys) - 1], targets)))
        new = np.flatnonzero(np.diff(highest))
        self.keys += reversed(list(itertools.islice(reversed(self._numbers), len(new))))
        self.parents.frombytes((first + sources[new]).astype(np.intc).tobytes())
        self.arrivals.frombytes(labels[new].astype(np.intc).tobytes())
        self.offsets.frombytes((len(self.targets) + enabled.sum(axis=1).cumsum()).astype(np.int64).tobytes())
        self.targets.frombytes(targets.tobytes())
        self.labels.frombytes(labels.astype(np.intc).tobytes())

    def _may_fire(self, rows: Rows) -> NDArray[np.bool_]:
        """Return, for each marking and each transition, whether that is enabled and not outranked."""
        takes, _, ends = self.packing.as_rows
        enabled = np.ones((len(rows), len(takes)), bool)
        for word in range(self.packing.words):
            have = rows[:, word, None]
            need = takes[:, word]
            enabled &= (have ^ need ^ (have - need)) & ends[0, word] == 0
        last_rank = max(self.ranks)
        if min(self.ranks) < last_rank:
            ranks = np.where(enabled, self.ranks, last_rank)
            enabled &= ranks == ranks.min(axis=1, keepdims=True)
        return enabled

    def _number(self, rows: Rows) -> NDArray[np.intc]:
        """Return each marking's number. The new ones get theirs in the order in which they first appear."""
        distinct = np.arange(len(rows))  # The rows to look up.
        first_equal = distinct  # For each row, one of those that has the same marking.
        if len(rows) > _WORTH_SORTING and self.packing.words == 1:
            # A frontier reaches most markings several times, and a sort costs less than the cache misses it saves.
            _, firsts, inverse = np.unique(rows[:, 0], return_index=True, return_inverse=True)
            distinct = np.sort(firsts)
            first_equal = firsts[inverse]
        numbers = np.empty(len(rows), np.intc)
        numbers[distinct] = np.fromiter(map(self._numbers.__getitem__, self.packing.keys(rows[distinct])), np.intc)
        return numbers[first_equal]

    def _widen(self, state: int, label: int) -> None:
        """Make room for what this firing gives, and repack every marking."""
        old = self.packing
        marking = self.packing.unpack(self.keys[state])
        self.net.transitions[label].fire(marking)
        places = [place for place, count in marking.items() if count > old.most(place)]
        self.overflows.append(state)
        if any(old.widths[place] == WORD_BITS for place in places):
            self.too_many_tokens = True
            return
        if len(self.overflows) > _PATIENT_REPACKS:  # Or thousands of places might each ask for a repacking.
            narrowest = min(old.widths.values())
            places += [place for place, width in old.widths.items() if width == narrowest]
        new = old.widened(places)
        self._numbers.clear()
        rows = new.repack(old.rows(self.keys), old)
        self.keys.clear()
        self._adopt(new, new.keys(rows))
