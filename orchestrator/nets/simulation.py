"""Plays a timed net at random, and estimates its long-run averages by the method of batch means.

Places and transitions are given by their positions in the net. A transition's is called its label.
"""

import heapq
import random
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import stdtrit

from orchestrator.nets.net import Net, PlaceT
from orchestrator.nets.timing import Deterministic, Exponential, Immediate, SteadyState, TimelessLoop, Timing

_BATCHES = 20
_WARM_UP_BATCHES = 2
_BATCH_FIRINGS = 20_000
_BATCH_ARCS = 1_000_000  # Shortens the batches of a net in which many transitions wait on each place.
_UPPER_QUANTILE = 0.975  # Of a two-sided 95% interval.
_UNSEEN_FIRINGS = 3  # Seeing no firing at all is still consistent, at 95%, with this many being expected.

# When a timed transition is due, when its clock started, and its label. Of two that are due together, the one that has
# waited longer therefore sorts first.
_Event: TypeAlias = tuple[float, float, int]


class _Batch(NamedTuple):
    """What happened in one stretch of the run."""

    duration_s: float
    firings: list[int]  # Of each transition.
    token_seconds: list[float]  # Of each place: its tokens, integrated over time.


def simulate(net: Net[PlaceT], timings: Sequence[Timing], seed: int) -> SteadyState[PlaceT]:
    """Follow one run for a bounded number of firings. `timings` is in the order of the net's transitions."""
    run = _Run(net, timings, seed)
    names = [transition.name for transition in net.transitions]
    for _ in range(_WARM_UP_BATCHES):
        run.batch()
    batches = [run.batch() for _ in range(_BATCHES)]
    if run.dead:
        tokens = dict(zip(net.places, map(float, run.tokens), strict=True))
        return SteadyState("simulation", dict.fromkeys(names, 0.0), tokens, dict.fromkeys(names, (0.0, 0.0)))
    if not batches[-1].duration_s:
        raise TimelessLoop([name for name, count in zip(names, batches[-1].firings, strict=True) if count])

    durations_s = np.array([batch.duration_s for batch in batches])
    firings = np.array([batch.firings for batch in batches])
    token_seconds = np.array([batch.token_seconds for batch in batches])
    total_s = durations_s.sum()
    rates = firings.sum(axis=0) / total_s
    # The batches differ in length, so this is the standard error of a ratio of two means.
    errors = (firings - np.outer(durations_s, rates)).std(axis=0, ddof=1) * np.sqrt(_BATCHES) / total_s
    margins = np.where(rates > 0, stdtrit(_BATCHES - 1, _UPPER_QUANTILE) * errors, _UNSEEN_FIRINGS / total_s)
    intervals = zip(np.maximum(rates - margins, 0).tolist(), (rates + margins).tolist(), strict=True)
    return SteadyState(
        method="simulation",
        throughput_per_s=dict(zip(names, rates.tolist(), strict=True)),
        mean_tokens=dict(zip(net.places, (token_seconds.sum(axis=0) / total_s).tolist(), strict=True)),
        interval_per_s=dict(zip(names, intervals, strict=True)),
    )


class _Run:
    """The state of one run. A firing touches only the transitions that take from the places which it changes."""

    def __init__(self, net: Net[PlaceT], timings: Sequence[Timing], seed: int) -> None:
        self.tokens = [net.initial.get(place, 0) for place in net.places]
        self.dead = False
        self._timings = timings
        self._random = random.Random(seed)
        self._now_s = 0.0
        column_of = {place: column for column, place in enumerate(net.places)}
        indexed = [transition.map_places(column_of.__getitem__) for transition in net.transitions]
        self._changes = [list(transition.net_change().items()) for transition in indexed]
        # For each place, the transitions that take from it, and how many tokens each needs.
        self._consumers: list[list[tuple[int, int]]] = [[] for _ in net.places]
        for label, transition in enumerate(indexed):
            for place, count in transition.takes.items():
                self._consumers[place].append((label, count))
        # For each transition, how many of its input places have too few tokens.
        self._lacking = [len(transition.lacking(net.initial)) for transition in net.transitions]
        self._immediate: dict[int, Immediate] = {}  # Those that are enabled.
        self._agenda: list[_Event] = []  # A heap.
        self._clocks: dict[int, _Event] = {}  # The agenda's other events have been called off.
        for label, lacking in enumerate(self._lacking):
            if not lacking:
                self._enable(label)

    def batch(self) -> _Batch:
        """Go on for one batch. This is the inner loop of a prediction, so it is kept in one piece."""
        tokens = self.tokens
        lacking = self._lacking
        started_s = self._now_s
        visited_arcs = 0
        firings = [0] * len(lacking)
        token_seconds = [0.0] * len(tokens)
        changed_s = [started_s] * len(tokens)
        for _ in range(_BATCH_FIRINGS):
            if visited_arcs > _BATCH_ARCS:
                break
            fired = self._next()
            if fired is None:
                break
            firings[fired] += 1
            maybe_enabled = [fired]
            # Only net changes count, so a token that is taken and given back restarts nobody's clock.
            for place, count in self._changes[fired]:
                before = tokens[place]
                after = tokens[place] = before + count
                token_seconds[place] += before * (self._now_s - changed_s[place])
                changed_s[place] = self._now_s
                visited_arcs += len(self._consumers[place])
                for label, needed in self._consumers[place]:
                    if before < needed <= after:
                        lacking[label] -= 1
                        if not lacking[label]:
                            maybe_enabled.append(label)
                    elif after < needed <= before:
                        if not lacking[label]:  # It was enabled until here.
                            self._clocks.pop(label, None)
                            self._immediate.pop(label, None)
                        lacking[label] += 1
            for label in maybe_enabled:
                if not lacking[label]:
                    self._enable(label)
            visited_arcs += len(self._immediate)
        for place, count in enumerate(tokens):
            token_seconds[place] += count * (self._now_s - changed_s[place])
        return _Batch(self._now_s - started_s, firings, token_seconds)

    def _enable(self, label: int) -> None:
        """Make an immediate transition a candidate, or start a timed one's clock."""
        timing = self._timings[label]
        match timing:
            case Immediate():
                self._immediate[label] = timing
                return
            case Exponential():
                delay_s = self._random.expovariate(timing.rate_per_s)
            case Deterministic():
                delay_s = timing.delay_s
        event = (self._now_s + delay_s, self._now_s, label)
        self._clocks[label] = event
        heapq.heappush(self._agenda, event)

    def _next(self) -> int | None:
        """Choose the transition that fires next, and move the time on to then. Return None if the net is dead."""
        immediate = self._immediate
        if len(immediate) == 1:
            return next(iter(immediate))
        if immediate:
            highest = max(timing.priority for timing in immediate.values())
            weights = {label: timing.weight for label, timing in immediate.items() if timing.priority == highest}
            return self._random.choices(list(weights), list(weights.values()))[0]
        while self._agenda:
            event = heapq.heappop(self._agenda)
            due_s, _, label = event
            if self._clocks.get(label) is event:
                del self._clocks[label]
                self._now_s = due_s
                return label
        self.dead = True
        return None
