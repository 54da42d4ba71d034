"""Markings packed into bit fields, so that firing a transition is one subtraction and one addition.

`a ^ b ^ (a ± b)` has a bit wherever a carry or a borrow came in. At the end of a field, a borrow means that the place
lacks tokens and a carry that the field is too narrow. So every place is tested at once, and a safe one takes one bit.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Generic, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from orchestrator.nets.net import Marking, Net, PlaceT
from tasks.core.errors import InputError

Rows: TypeAlias = NDArray[np.uint64]  # One packed marking in each row.
WORD_BITS = 63  # The top bit of each word stays free, to show the last field's carry.


class PackedArcs(NamedTuple):
    """A packing's `takes`, `gives` and `ends`, as rows of words for NumPy."""

    takes: Rows
    gives: Rows
    ends: Rows


class Packing(Generic[PlaceT]):
    """Says which bits have each place's count. No field crosses from one 64-bit word into the next.

    A packed marking has three forms with the same bits: an integer, a key of bytes, and a row of words.
    """

    def __init__(self, net: Net[PlaceT], widths: dict[PlaceT, int]) -> None:
        self.net = net
        self.widths = widths  # How many bits each place's field has.
        self.shifts: dict[PlaceT, int] = {}  # The lowest bit of each field.
        self.ends = 0  # Has the bit just above each field, where a carry or a borrow shows.
        bit = 0
        for place, width in widths.items():
            if bit % 64 + width > WORD_BITS:
                bit += -bit % 64  # On to the start of the next word.
            self.shifts[place] = bit
            bit += width
            self.ends |= 1 << bit
        self.words = bit // 64 + 1
        self.takes = [self.pack(transition.takes) for transition in net.transitions]
        self.gives = [self.pack(transition.gives) for transition in net.transitions]

    @staticmethod
    def tightest(net: Net[PlaceT]) -> "Packing[PlaceT]":
        """Return the packing that just fits the initial marking and every arc's weight."""
        widths = dict.fromkeys(net.places, 1)
        markings = [net.initial]
        for transition in net.transitions:
            markings += [transition.takes, transition.gives]
        for counts in markings:
            for place, count in counts.items():
                if count >> WORD_BITS:
                    raise InputError(f"{count} tokens in {place} cannot be counted; stay between 0 and 2^{WORD_BITS}")
                widths[place] = max(widths[place], count.bit_length())
        return Packing(net, widths)

    def widened(self, places: Collection[PlaceT]) -> "Packing[PlaceT]":
        """Return a packing in which the fields of these places are twice as wide, and have at least three bits."""
        wider = {place: min(max(2 * self.widths[place], 3), WORD_BITS) for place in places}
        return Packing(self.net, self.widths | wider)

    def pack(self, marking: Marking[PlaceT]) -> int:
        return sum(count << self.shifts[place] for place, count in marking.items())

    def unpack(self, key: bytes) -> Marking[PlaceT]:
        packed = int.from_bytes(key, "little")
        counts = {place: (packed >> shift) & self.most(place) for place, shift in self.shifts.items()}
        return {place: count for place, count in counts.items() if count}

    def most(self, place: PlaceT) -> int:
        """Return the largest count that a place's field can take, which is also the field's mask."""
        return (1 << self.widths[place]) - 1

    def key(self, packed: int) -> bytes:
        return packed.to_bytes(8 * self.words, "little")

    def rows(self, keys: Sequence[bytes]) -> Rows:
        return np.array(keys, f"S{8 * self.words}").view("<u8").reshape(-1, self.words)

    def keys(self, rows: Rows) -> list[bytes]:
        keys: list[bytes] = rows.view(f"V{8 * self.words}").ravel().tolist()
        return keys

    def tokens(self, rows: Rows, place: PlaceT) -> NDArray[np.uint64]:
        """Return a place's count in each row."""
        word, shift = divmod(self.shifts[place], 64)
        return rows[:, word] >> np.uint64(shift) & np.uint64(self.most(place))

    def bounds(self, rows: Rows) -> dict[PlaceT, int]:
        """Return the most tokens that each place has in any row."""
        # The union of the bits settles the safe places in one pass.
        union = self.unpack(np.bitwise_or.reduce(rows).tobytes())
        counted = {place: int(self.tokens(rows, place).max()) for place, bits in union.items() if bits > 1}
        return dict.fromkeys(self.widths, 0) | union | counted

    def repack(self, rows: Rows, old: "Packing[PlaceT]") -> Rows:
        """Return markings that were packed the `old` way, packed this way."""
        # Neighbouring fields mostly move by the same amount, and so can move together.
        # This has the mask of the fields that make each move: from a word, to a word, by so many bits.
        moves: dict[tuple[int, int, int], int] = defaultdict(int)
        for place in self.widths:
            source, before = divmod(old.shifts[place], 64)
            target, after = divmod(self.shifts[place], 64)
            moves[source, target, after - before] |= old.most(place) << before
        repacked = np.zeros((len(rows), self.words), "<u8")
        for (source, target, shift), mask in moves.items():
            fields = rows[:, source] & np.uint64(mask)
            repacked[:, target] |= fields << np.uint64(shift) if shift > 0 else fields >> np.uint64(-shift)
        return repacked

    @cached_property
    def as_rows(self) -> PackedArcs:
        def rows_of(markings: list[int]) -> Rows:
            return self.rows([self.key(packed) for packed in markings])

        return PackedArcs(rows_of(self.takes), rows_of(self.gives), rows_of([self.ends]))
