"""Plays a timed net at random, and estimates its long-run averages by batch means."""

import heapq
import random
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from orchestrator.nets.covering import change
from orchestrator.nets.net import Net
from orchestrator.nets.timing import Deterministic, Exponential, Immediate, SteadyState, TimelessLoop, Timing

_BATCHES = 20
_WARM_UP_BATCHES = 2
_BATCH_FIRINGS = 20_000
_BATCH_ARCS = 1_000_000  # Shortens the batches of a net in which many transitions wait on each place.


def simulate(net: Net, timings: Sequence[Timing], seed: int) -> SteadyState:
    """Follow one run for a bounded number of firings. `timings` is in the order of the net's transitions."""
    run = _Run(net, timings, seed)
    names = [each.name for each in net.transitions]
    batches = [run.batch() for _ in range(_WARM_UP_BATCHES + _BATCHES)][_WARM_UP_BATCHES:]
    if run.dead:
        tokens = dict(zip(net.places, map(float, run.tokens), strict=True))
        return SteadyState("simulation", dict.fromkeys(names, 0.0), tokens, dict.fromkeys(names, (0.0, 0.0)))
    durations_s, firings, token_seconds = map(np.array, zip(*batches, strict=True))
    if not durations_s[-1]:
        raise TimelessLoop([name for name, count in zip(names, firings[-1], strict=True) if count])
    total_s = durations_s.sum()
    rates = firings.sum(axis=0) / total_s
    # The batches differ in length, so this is the error of a ratio of two means.
    errors = (firings - np.outer(durations_s, rates)).std(axis=0, ddof=1) * np.sqrt(_BATCHES) / total_s
    # Seeing no firing at all is still consistent with three being expected.
    margins = np.where(rates > 0, stdtrit(_BATCHES - 1, 0.975) * errors, 3 / total_s)
    intervals = zip(np.maximum(rates - margins, 0).tolist(), (rates + margins).tolist(), strict=True)
    return SteadyState(
        "simulation",
        dict(zip(names, rates.tolist(), strict=True)),
        dict(zip(net.places, (token_seconds.sum(axis=0) / total_s).tolist(), strict=True)),
        dict(zip(names, intervals, strict=True)),
    )


class _Run:
    """The state of one run. A firing touches only the transitions that take from the places it changes."""

    def __init__(self, net: Net, timings: Sequence[Timing], seed: int) -> None:
        column = {place: index for index, place in enumerate(net.places)}
        self.tokens = [net.initial.get(place, 0) for place in net.places]
        self.dead = False
        self._timings = timings
        self._random = random.Random(seed)
        self._now_s = 0.0
        self._changes = [[(column[place], count) for place, count in change(each).items()] for each in net.transitions]
        self._consumers: list[list[tuple[int, int]]] = [[] for _ in net.places]
        for label, transition in enumerate(net.transitions):
            for place, count in transition.takes.items():
                self._consumers[column[place]].append((label, count))
        self._lacking = [len(each.lacking(net.initial)) for each in net.transitions]
        self._immediate: dict[int, Immediate] = {}  # Those that are enabled.
        # Each event is (due, started, label), so of two that are due together the one that waited longer wins.
        self._agenda: list[tuple[float, float, int]] = []
        self._clocks: dict[int, tuple[float, float, int]] = {}  # The agenda's other events have been called off.
        for label, lacking in enumerate(self._lacking):
            if not lacking:
                self._enable(label)

    def batch(self) -> tuple[float, list[int], list[float]]:
        """Go on for a while. Return the time that passed, each transition's firings and each place's token-seconds."""
        tokens = self.tokens
        lacking = self._lacking
        started_s = self._now_s
        arcs = 0
        firings = [0] * len(lacking)
        token_seconds = [0.0] * len(tokens)
        since_s = [started_s] * len(tokens)
        for _ in range(_BATCH_FIRINGS):
            if arcs > _BATCH_ARCS or (fired := self._next()) is None:
                break
            firings[fired] += 1
            ready = [fired]
            # Only net changes count, so a token that is taken and given back restarts nobody's clock.
            for place, count in self._changes[fired]:
                before = tokens[place]
                after = tokens[place] = before + count
                token_seconds[place] += before * (self._now_s - since_s[place])
                since_s[place] = self._now_s
                arcs += len(self._consumers[place])
                for label, needed in self._consumers[place]:
                    if before < needed <= after:
                        lacking[label] -= 1
                        if not lacking[label]:
                            ready.append(label)
                    elif after < needed <= before:
                        if not lacking[label]:
                            self._clocks.pop(label, None)
                            self._immediate.pop(label, None)
                        lacking[label] += 1
            for label in ready:
                if not lacking[label]:
                    self._enable(label)
            arcs += len(self._immediate)
        for place, count in enumerate(tokens):
            token_seconds[place] += count * (self._now_s - since_s[place])
        return self._now_s - started_s, firings, token_seconds

    def _enable(self, label: int) -> None:
        match timing := self._timings[label]:
            case Immediate():
                self._immediate[label] = timing
                return
            case Exponential():
                delay_s = self._random.expovariate(timing.rate_per_s)
            case Deterministic():
                delay_s = timing.delay_s
        event = self._clocks[label] = self._now_s + delay_s, self._now_s, label
        heapq.heappush(self._agenda, event)

    def _next(self) -> int | None:
        """Choose the transition that fires next, and move the time on to then."""
        if len(self._immediate) == 1:
            return next(iter(self._immediate))
        if self._immediate:
            highest = max(each.priority for each in self._immediate.values())
            weights = {label: each.weight for label, each in self._immediate.items() if each.priority == highest}
            return self._random.choices(list(weights), list(weights.values()))[0]
        while self._agenda:
            event = heapq.heappop(self._agenda)
            if self._clocks.get(event[2]) is event:
                self._now_s, _, label = self._clocks.pop(event[2])
                return label
        self.dead = True
        return None
