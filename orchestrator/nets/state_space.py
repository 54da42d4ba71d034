"""The markings that a net can reach, and what they prove."""

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any, Generic, TypeAlias

import numpy as np
import scipy  # Its parts load when they are first used, and checking a job needs none.
from numpy.typing import NDArray

from orchestrator.nets.covering import Pump, coverability, find_pump
from orchestrator.nets.net import Marking, Net, PlaceT, Transition
from orchestrator.nets.search import Search, labels_to

Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]

_FIRST_PUMP_CHECK = 4096  # At this many states, and at each fourfold, it is checked whether the net is unbounded.
_PROGRESS_STATES = 20_000


def explore(
    net: Net[PlaceT], limit: int, urgent: Collection[str] = (), progress: Callable[[int], None] | None = None
) -> "StateSpace[PlaceT]":
    """Find up to `limit` markings. Where `urgent` transitions are enabled, only the first in the net's order fires.

    `progress` is told now and then how many have been found.
    """
    urgent_names = set(urgent)
    last_rank = len(net.transitions)
    ranks = [
        label if transition.name in urgent_names else last_rank for label, transition in enumerate(net.transitions)
    ]
    return explore_ranked(net, limit, ranks, progress)


def explore_ranked(
    net: Net[PlaceT], limit: int, ranks: Sequence[int], progress: Callable[[int], None] | None = None
) -> "StateSpace[PlaceT]":
    """Explore a net in which, of the enabled transitions, only those of the least rank may fire."""
    search = Search(net, ranks)
    pump = None
    limit = max(limit, 1)
    check_at = _FIRST_PUMP_CHECK
    stopped = False
    while not (stopped or pump):
        search.run(min(limit, check_at, len(search.keys) + _PROGRESS_STATES))
        stopped = search.complete or search.too_many_tokens or len(search.keys) > limit
        if progress:
            progress(min(len(search.keys), limit))
        if not search.complete and (stopped or len(search.keys) > check_at):
            pump = find_pump(search)
            check_at = 4 * len(search.keys)
    search.truncate(limit)
    return StateSpace(search, pump)


class StateSpace(Generic[PlaceT]):
    """The graph of markings, with the initial one as state 0. A verdict of None means "not proved".

    If it is not `complete`, the counts, the bounds and the methods speak only of the part that was seen.
    The edges of state `s` are `offsets[s]` up to `offsets[s + 1]`: `targets` has their states, and `labels` the
    indices of their transitions.
    """

    def __init__(self, search: Search[PlaceT], pump: Pump[PlaceT] | None) -> None:
        self.net = search.net
        self.pump = pump  # The proof that the net is unbounded, if one was found.
        self.complete: bool = search.complete
        self.states = len(search.keys)
        self.edges = len(search.targets)
        self.targets: Indices = np.frombuffer(search.targets, np.intc)
        self.labels: Indices = np.frombuffer(search.labels, np.intc)
        self.offsets: Indices = np.pad(search.offsets, (0, self.states - search.expanded), "edge")
        if self.edges < 2**31:  # With both of one type, SciPy does not copy the targets.
            self.offsets = self.offsets.astype(np.intc)
        self._expanded = search.expanded
        self._parents = search.parents
        self._arrivals = search.arrivals
        self._packing = search.packing
        self._rows = search.packing.rows(search.keys)

        self.bounded: bool | None = None
        self.deadlock: bool | None = None
        self.unbounded_places: list[PlaceT] = []
        self.dead_transitions: list[str] | None = None
        self._judge_from_states()
        # With ranks, more tokens can forbid a firing, and the coverability graph's argument fails.
        if pump and len(set(search.ranks)) == 1:
            self._judge_from_coverability()

    def _judge_from_states(self) -> None:
        if self.complete:
            self.bounded = True
            self.deadlock = False
        elif self.pump:
            self.bounded = False
            self.unbounded_places = self.pump.places
        if self.dead_states().size:
            self.deadlock = True
        fired = np.zeros(len(self.net.transitions), bool)
        fired[self.labels] = True
        unfired = [transition.name for transition, seen in zip(self.net.transitions, fired, strict=True) if not seen]
        if self.complete or not unfired:
            self.dead_transitions = unfired

    def _judge_from_coverability(self) -> None:
        if cover := coverability(self.net):
            self.unbounded_places = cover.unbounded_places
            self.dead_transitions = cover.dead_transitions
            if cover.never_stops:
                self.deadlock = False

    @cached_property
    def bounds(self) -> dict[PlaceT, int]:
        """The most tokens seen in each place."""
        return self._packing.bounds(self._rows)

    @cached_property
    def live(self) -> bool | None:
        """Whether every transition can fire again, whatever has happened."""
        if self.deadlock or self.dead_transitions:
            return False
        if not self.complete:
            return None
        components, closed = self.components
        if len(closed) == 1:
            return True
        # Every run ends up in a closed component. So each of those must have an edge of every transition.
        sources = self.at_sources(components)
        inside = closed[sources]
        transitions = len(self.net.transitions)
        pairs = np.unique(sources[inside].astype(np.int64) * transitions + self.labels[inside])
        return len(pairs) == int(closed.sum()) * transitions

    def dead_states(self) -> Indices:
        """Return the states in which nothing is enabled, nearest first."""
        return np.flatnonzero(np.diff(self.offsets[: self._expanded + 1]) == 0)

    def tokens(self, place: PlaceT) -> NDArray[np.uint64]:
        """Return the place's count in each state."""
        return self._packing.tokens(self._rows, place)

    def marked(self, place: PlaceT) -> Flags:
        """Return, for each state, whether the place has a token."""
        return self.tokens(place) > 0

    def marking(self, state: int) -> Marking[PlaceT]:
        return self._packing.unpack(self._rows[state].tobytes())

    def path_to(self, state: int) -> list[Transition[PlaceT]]:
        """Return a shortest firing sequence from the initial marking."""
        return [self.net.transitions[label] for label in labels_to(state, self._parents, self._arrivals)]

    def can_reach(self, goal: Flags) -> Flags:
        """Return the states from which some firing sequence, perhaps empty, leads to a goal state."""
        backward = self._graph().T.tocsr()
        goals = np.flatnonzero(goal).astype(np.intc)
        extra = self.states
        # An extra state that leads to every goal lets one search do for all.
        targets = np.concatenate((backward.indices, goals))
        offsets = np.append(backward.indptr, len(targets))
        graph = scipy.sparse.csr_matrix((np.ones(len(targets)), targets, offsets), (extra + 1, extra + 1))
        reached = np.zeros(extra + 1, bool)
        reached[scipy.sparse.csgraph.breadth_first_order(graph, extra, return_predecessors=False)] = True
        return reached[:extra]

    def at_sources(self, values: NDArray[Any]) -> NDArray[Any]:
        """Turn a value for each state into one for each edge that leaves it."""
        return np.repeat(values, np.diff(self.offsets))

    @cached_property
    def components(self) -> tuple[Indices, Flags]:
        """Each state's strongly connected component, and for each component whether no edge leaves it."""
        count, components = scipy.sparse.csgraph.connected_components(self._graph(), connection="strong")
        closed = np.ones(count, bool)
        if count > 1:
            sources = self.at_sources(components)
            closed[sources[sources != components[self.targets]]] = False
        return components, closed

    def _graph(self) -> Any:
        """Return the states' adjacency matrix, for SciPy."""
        edges = np.ones(self.edges, bool), self.targets.copy(), self.offsets.copy()
        graph = scipy.sparse.csr_array(edges, (self.states, self.states))
        graph.sum_duplicates()  # Two transitions may join the same states, and csgraph expects each edge once.
        return graph
