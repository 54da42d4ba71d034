"""The long-run behaviour of a timed net: exact where it is a Markov chain, and otherwise simulated."""

from collections.abc import Mapping, Sequence

from orchestrator.nets.markov import solve_chain
from orchestrator.nets.net import Net, PlaceT
from orchestrator.nets.simulation import simulate
from orchestrator.nets.state_space import StateSpace, explore_ranked
from orchestrator.nets.timing import Deterministic, Exponential, Immediate, SteadyState, Timing
from tasks.core.errors import InputError


def steady_state(
    net: Net[PlaceT],
    timings: Mapping[str, Timing],
    seed: int = 0,
    limit: int = 200_000,
    space: StateSpace[PlaceT] | None = None,
) -> SteadyState[PlaceT]:
    """Return each transition's throughput and each place's mean count. A net that has died has no throughput.

    A net with no deterministic time and at most `limit` states is solved exactly. If it has been explored already,
    with nothing urgent, passing that `space` may save doing it again.
    """
    if missing := [transition.name for transition in net.transitions if transition.name not in timings]:
        raise InputError(f"no timing for {', '.join(missing)}; give every transition one")
    ordered = [timings[transition.name] for transition in net.transitions]
    memoryless = [timing for timing in ordered if not isinstance(timing, Deterministic)]
    if len(memoryless) == len(ordered):
        if space is None or any(isinstance(timing, Immediate) for timing in memoryless):
            space = explore_ranked(net, limit, _ranks(memoryless))
        solved = solve_chain(space, memoryless) if space.complete else None
        if solved:
            return solved
    return simulate(net, ordered, seed)


def _ranks(timings: Sequence[Immediate | Exponential]) -> list[int]:
    """Rank the immediate transitions by falling priority, and all timed ones together after them."""
    lowest_priority = min((timing.priority for timing in timings if isinstance(timing, Immediate)), default=0)
    timed_rank = 1 - lowest_priority
    return [-timing.priority if isinstance(timing, Immediate) else timed_rank for timing in timings]
