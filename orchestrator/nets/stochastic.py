"""The long-run behaviour of a timed net: exact where it is a Markov chain, and otherwise simulated."""

from collections.abc import Mapping

from orchestrator.nets.markov import solve_chain
from orchestrator.nets.net import Net
from orchestrator.nets.simulation import simulate
from orchestrator.nets.state_space import StateSpace, explore_ranked
from orchestrator.nets.timing import Deterministic, Exponential, Immediate, SteadyState, Timing
from tasks.core.errors import InputError

__all__ = ["Deterministic", "Exponential", "Immediate", "SteadyState", "Timing", "steady_state"]


def steady_state(
    net: Net, timings: Mapping[str, Timing], seed: int = 0, limit: int = 200_000, space: StateSpace | None = None
) -> SteadyState:
    """Return each transition's throughput and each place's mean count. A net that has died has no throughput.

    If the net has been explored already, with nothing urgent, passing that `space` may save doing it again.
    """
    if missing := [each.name for each in net.transitions if each.name not in timings]:
        raise InputError(f"no timing for {', '.join(missing)}; give every transition one")
    ordered = [timings[each.name] for each in net.transitions]
    racing = [each for each in ordered if not isinstance(each, Deterministic)]
    if len(racing) == len(ordered):
        priorities = [each.priority for each in racing if isinstance(each, Immediate)]
        if space is None or priorities:
            timed = 1 - min(priorities, default=0)
            ranks = [-each.priority if isinstance(each, Immediate) else timed for each in racing]
            space = explore_ranked(net, limit, ranks)
        if space.complete and (solved := solve_chain(space, racing)):
            return solved
    return simulate(net, ordered, seed)
