"""Place/transition nets with weighted arcs, and the rule by which a transition fires.

A place is any hashable key. A net from a PNML file has strings for places, and a cell's net has typed keys.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Generic, NamedTuple, TypeAlias, TypeVar

PlaceT = TypeVar("PlaceT", bound=Hashable)
OtherPlaceT = TypeVar("OtherPlaceT", bound=Hashable)

# A count of tokens for each place. Empty places are left out.
Marking: TypeAlias = dict[PlaceT, int]


class Transition(NamedTuple, Generic[PlaceT]):
    """A transition with its arcs. `takes` and `gives` have the weight of the arc from and to each place."""

    name: str
    takes: Marking[PlaceT]
    gives: Marking[PlaceT]

    @staticmethod
    def of(name: str, takes: Iterable[OtherPlaceT], gives: Iterable[OtherPlaceT]) -> "Transition[OtherPlaceT]":
        """Build a transition from markings, or from lists that name a place once for each token."""
        return Transition(name, dict(Counter(takes)), dict(Counter(gives)))

    def lacking(self, marking: Marking[PlaceT]) -> list[PlaceT]:
        """Return the input places that have too few tokens."""
        return [place for place, count in self.takes.items() if marking.get(place, 0) < count]

    def is_enabled(self, marking: Marking[PlaceT]) -> bool:
        for place, count in self.takes.items():  # noqa: SIM110  A plain loop is quicker, and the scheduler asks often.
            if marking.get(place, 0) < count:
                return False
        return True

    def fire(self, marking: Marking[PlaceT]) -> None:
        """Move the tokens, changing `marking` in place."""
        if lacking := self.lacking(marking):
            raise ValueError(f"{self.name} is not enabled: it lacks {', '.join(map(str, lacking))}")
        for place, count in self.takes.items():
            marking[place] -= count
            if not marking[place]:
                del marking[place]
        for place, count in self.gives.items():
            marking[place] = marking.get(place, 0) + count

    def net_change(self) -> Marking[PlaceT]:
        """Return what a firing adds to each place, leaving out the places that end as they began."""
        counts = Counter(self.gives)
        counts.subtract(self.takes)
        return {place: count for place, count in counts.items() if count}

    def map_places(self, convert: Callable[[PlaceT], OtherPlaceT]) -> "Transition[OtherPlaceT]":
        """Return the same transition with other keys for its places."""
        return Transition(self.name, map_marking(self.takes, convert), map_marking(self.gives, convert))


class Net(NamedTuple, Generic[PlaceT]):
    """A whole net with its initial marking."""

    name: str
    places: tuple[PlaceT, ...]
    transitions: tuple[Transition[PlaceT], ...]
    initial: Marking[PlaceT]

    @staticmethod
    def of(
        name: str, transitions: Iterable[Transition[OtherPlaceT]], initial: Marking[OtherPlaceT]
    ) -> "Net[OtherPlaceT]":
        """Build the net that has just the places that are marked, or that these transitions touch."""
        transitions = tuple(transitions)
        places = list(initial)
        for transition in transitions:
            places += [*transition.takes, *transition.gives]
        return Net(name, tuple(dict.fromkeys(places)), transitions, initial)

    def map_places(self, convert: Callable[[PlaceT], OtherPlaceT]) -> "Net[OtherPlaceT]":
        """Return the same net with other keys for its places."""
        transitions = tuple(transition.map_places(convert) for transition in self.transitions)
        return Net(self.name, tuple(map(convert, self.places)), transitions, map_marking(self.initial, convert))


def map_marking(marking: Marking[PlaceT], convert: Callable[[PlaceT], OtherPlaceT]) -> Marking[OtherPlaceT]:
    """Return the same marking with other keys for its places."""
    return {convert(place): count for place, count in marking.items()}
