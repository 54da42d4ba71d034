"""Solves a net of immediate and exponential transitions as a Markov chain.

The chain of jumps is solved first, and each state's share of the visits is then weighted by the time spent there.
A marking in which an immediate transition fires takes no time. That eliminates such markings exactly, and leaves the
matrix as sparse as the net's graph. A closed component is a set of states that the net never leaves once it is there.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from orchestrator.nets.net import PlaceT
from orchestrator.nets.state_space import Flags, Indices, StateSpace
from orchestrator.nets.timing import Exponential, Immediate, SteadyState, TimelessLoop
from tasks.core.poses import Array

_DIRECT_WORK = 1e10  # States × bandwidth², a rough count of a factorisation's operations.
_DIRECT_FALLBACK_STATES = 20_000  # Up to this size, a chain on which iterating fails is factored all the same.
_IMBALANCE = 1e-12  # The share of all jumps that an iterative solution may leave unaccounted for.
_SHIFT = 1e-14  # Keeps the matrix that is factored from being exactly singular.
_MOST_INVERSE_STEPS = 100
_LEAST_INVERSE_STEPS = 5
_RESTARTS = 6


def solve_chain(space: StateSpace[PlaceT], timings: Sequence[Immediate | Exponential]) -> SteadyState[PlaceT] | None:
    """Return the averages that are expected from the initial marking, or None if the solver does not converge."""
    net = space.net
    components, closed = space.components
    jumps, stay_s = _jump_chain(space, timings)
    timeless = closed & (np.bincount(components, stay_s) == 0)
    if timeless.any():
        looping = np.unique(space.labels[space.at_sources(components == timeless.argmax())])
        raise TimelessLoop([net.transitions[label].name for label in looping])
    chances = _chances_of_ending_in(jumps, components, closed)
    if chances is None:
        return None
    visits = _shares_of_visits(jumps, components, closed)
    if visits is None:
        return None
    mean_stay_s = np.where(closed, np.bincount(components, visits * stay_s), 1.0)  # In each component.
    visits_per_s = visits * (chances / mean_stay_s)[components]

    throughput = np.zeros(len(timings))
    np.add.at(throughput, space.labels, space.at_sources(visits_per_s) * jumps.data)
    time_shares = visits_per_s * stay_s
    return SteadyState(
        "markov",
        {transition.name: float(rate) for transition, rate in zip(net.transitions, throughput, strict=True)},
        {place: float(time_shares @ space.tokens(place)) if most else 0.0 for place, most in space.bounds.items()},
    )


def _jump_chain(space: StateSpace[PlaceT], timings: Sequence[Immediate | Exponential]) -> tuple[Any, Array]:
    """Return the sparse matrix of the chances of each jump between states, and the mean time spent in each state."""
    rates = np.array(
        [timing.weight if isinstance(timing, Immediate) else timing.rate_per_s for timing in timings], float
    )
    immediate = np.array([isinstance(timing, Immediate) for timing in timings], bool)
    jumps = sparse.csr_array((rates[space.labels], space.targets, space.offsets), (space.states, space.states))
    leaving_rates = jumps @ np.ones(space.states)
    jumps.data /= space.at_sources(leaving_rates)
    alive = leaving_rates > 0
    # A state's edges are all immediate or all timed, so its first edge tells which.
    first_labels = space.labels[space.offsets[:-1][alive]]
    stay_s = np.ones(space.states)  # Any time will do for a dead state, which is a component of its own.
    stay_s[alive] = np.where(immediate[first_labels], 0.0, 1 / leaving_rates[alive])
    return jumps, stay_s


def _shares_of_visits(jumps: Any, components: Indices, closed: Flags) -> Array | None:
    """Return each state's share of the visits to its closed component. The states that the net leaves have none."""
    visits: Array = closed[components].astype(float)
    sizes = np.bincount(components)
    states_by_component = np.argsort(components, kind="stable")
    ends = sizes.cumsum()
    for component in np.flatnonzero(closed & (sizes > 1)):
        members = states_by_component[ends[component] - sizes[component] : ends[component]]
        shares = _stationary(jumps if len(closed) == 1 else jumps[members][:, members])
        if shares is None:
            return None
        visits[members] = shares
    return visits


def _chances_of_ending_in(jumps: Any, components: Indices, closed: Flags) -> Array | None:
    """Return, for each component, the probability that the net stays in it for ever."""
    chances = closed.astype(float)
    classes = int(closed.sum())
    if classes == 1:
        return chances
    # Shrink each closed component to a state that starts the net again. Its visits then count how often it is the end.
    transient = np.flatnonzero(~closed[components])
    merged = (closed.cumsum() - 1)[components]
    merged[transient] = classes + np.arange(len(transient))
    size = classes + len(transient)
    onward = jumps[transient]
    restart = sparse.csr_array((np.ones(classes), (np.arange(classes), np.full(classes, merged[0]))), (classes, size))
    onward = sparse.csr_array((onward.data, merged[onward.indices], onward.indptr), (len(transient), size))
    shares = _stationary(sparse.vstack((restart, onward), "csr"))
    if shares is None:
        return None
    chances[closed] = shares[:classes] / shares[:classes].sum()
    return chances


def _stationary(jumps: Any) -> Array | None:
    """Return each state's share of the visits in an irreducible chain."""
    size = jumps.shape[0]
    # In breadth-first order, the longest jump forward is about the width of the graph.
    width = float((np.maximum.reduceat(jumps.indices, jumps.indptr[:-1]) - np.arange(size)).max())
    if size * width**2 <= _DIRECT_WORK:
        return _by_factoring(jumps)
    shares = _by_iterating(jumps)
    if shares is None and size <= _DIRECT_FALLBACK_STATES:
        return _by_factoring(jumps)
    return shares


def _by_factoring(jumps: Any) -> Array | None:
    """Use inverse iteration. The usual way, to fix one state's share, overflows if that state is very rare."""
    size = jumps.shape[0]
    shifted = (sparse.eye_array(size) * (1 + _SHIFT) - jumps.T).tocsc()
    factors = linalg.splu(shifted, permc_spec="COLAMD", diag_pivot_thresh=0.0)
    before: Array = np.full(size, 1 / size)
    for step in range(1, _MOST_INVERSE_STEPS + 1):
        shares: Array = np.abs(factors.solve(before))
        shares /= shares.sum()
        # The further steps are for the rare states, which matter if they are also slow.
        if step >= _LEAST_INVERSE_STEPS and np.abs(shares - before).sum() < _IMBALANCE:
            return shares
        before = shares
    return None


def _by_iterating(jumps: Any) -> Array | None:
    """Correct an even guess with BiCGSTAB until each state's visits equal the jumps into it."""
    size = jumps.shape[0]
    inflow = jumps.T
    balance = linalg.LinearOperator((size, size), lambda shares: shares - inflow @ shares, dtype=float)
    shares: Array = np.full(size, 1 / size)
    tolerance = _IMBALANCE / np.sqrt(size)
    # The system is singular, but corrections sum to zero and so keep the total. Restarts cure BiCGSTAB's breakdowns.
    for _ in range(_RESTARTS):
        with np.errstate(all="ignore"):
            correction, _ = linalg.bicgstab(balance, -(balance @ shares), rtol=0.0, atol=tolerance, maxiter=1000)
        if not np.isfinite(correction).all():
            return None
        np.maximum(shares + correction, 0.0, out=shares)
        shares /= shares.sum()
        if np.abs(balance @ shares).sum() < _IMBALANCE:
            return shares
    return None
