"""Markings packed into bit fields, so that firing a transition is one subtraction and one addition.

`a ^ b ^ (a ± b)` has a bit wherever a carry or a borrow came in. At the end of a field, a borrow means that the place
lacks tokens and a carry that the field is too narrow. So every place is tested at once, and a safe one takes one bit.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from orchestrator.nets.net import Marking, Net
from tasks.core.errors import InputError

Rows: TypeAlias = NDArray[np.uint64]  # One packed marking in each row.
WORD_BITS = 63  # The top bit of each word stays free, to show the last field's carry.


class Packing:
    """Where each place's count lies. A marking is an integer, its bytes, or a row of words: all the same bits."""

    def __init__(self, net: Net, widths: dict[str, int]) -> None:
        self.net = net
        self.widths = widths
        self.shifts: dict[str, int] = {}
        self.ends = 0
        bit = 0
        for place, width in widths.items():
            if bit % 64 + width > WORD_BITS:
                bit += -bit % 64
            self.shifts[place] = bit
            bit += width
            self.ends |= 1 << bit
        self.words = bit // 64 + 1
        self.takes = [self.pack(transition.takes) for transition in net.transitions]
        self.gives = [self.pack(transition.gives) for transition in net.transitions]

    @staticmethod
    def tightest(net: Net) -> "Packing":
        """Return the packing that just holds the initial marking and every arc's weight."""
        widths = dict.fromkeys(net.places, 1)
        for counts in (net.initial, *(side for each in net.transitions for side in (each.takes, each.gives))):
            for place, count in counts.items():
                if count >> WORD_BITS:
                    raise InputError(f"{count} tokens in {place} cannot be counted; stay between 0 and 2^{WORD_BITS}")
                widths[place] = max(widths[place], count.bit_length())
        return Packing(net, widths)

    def widened(self, places: Collection[str]) -> "Packing":
        wider = {place: min(max(2 * self.widths[place], 3), WORD_BITS) for place in places}
        return Packing(self.net, self.widths | wider)

    def pack(self, marking: Marking) -> int:
        return sum(count << self.shifts[place] for place, count in marking.items())

    def unpack(self, key: bytes) -> Marking:
        packed = int.from_bytes(key, "little")
        return {place: count for place, shift in self.shifts.items() if (count := packed >> shift & self.most(place))}

    def most(self, place: str) -> int:
        return (1 << self.widths[place]) - 1

    def key(self, packed: int) -> bytes:
        return packed.to_bytes(8 * self.words, "little")

    def rows(self, keys: Sequence[bytes]) -> Rows:
        return np.array(keys, f"S{8 * self.words}").view("<u8").reshape(-1, self.words)

    def keys(self, rows: Rows) -> list[bytes]:
        keys: list[bytes] = rows.view(f"V{8 * self.words}").ravel().tolist()
        return keys

    def tokens(self, rows: Rows, place: str) -> NDArray[np.uint64]:
        word, shift = divmod(self.shifts[place], 64)
        return rows[:, word] >> np.uint64(shift) & np.uint64(self.most(place))

    def bounds(self, rows: Rows) -> dict[str, int]:
        """Return the most tokens that each place has in any row."""
        # The union of the bits settles the safe places in one pass.
        union = self.unpack(np.bitwise_or.reduce(rows).tobytes())
        counted = {place: int(self.tokens(rows, place).max()) for place, bits in union.items() if bits > 1}
        return dict.fromkeys(self.widths, 0) | union | counted

    def repack(self, rows: Rows, old: "Packing") -> Rows:
        # Neighbouring fields mostly move by the same amount, and so can move together.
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
    def as_rows(self) -> tuple[Rows, Rows, Rows]:
        """`takes`, `gives` and `ends`."""
        takes, gives, ends = (self.rows(list(map(self.key, each))) for each in (self.takes, self.gives, [self.ends]))
        return takes, gives, ends
