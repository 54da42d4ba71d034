"""The command `net analyze`, for any place/transition net. It imports NumPy and SciPy only when it runs."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellwright.cli.common import Json, print_json
from tasks.core.errors import InputError, suggest

if TYPE_CHECKING:
    from orchestrator.nets.net import Net, Transition
    from orchestrator.nets.state_space import StateSpace
    from orchestrator.nets.timing import SteadyState, Timing

_MAX_STATES = 3_000_000
_MAX_MARKING_BITS = 3_000_000_000  # Lowers the default limit for a net of thousands of places.
_SHOWN = 20  # The most names, invariants or problems that are listed.
_LEAST_RATE_PER_S = 1e-100
_MOST_RATE_PER_S = 1e100
_VERDICTS = {True: "yes", False: "no", None: "not proved"}


def analyze(
    file: Annotated[Path, typer.Argument(metavar="FILE.pnml", help="A place/transition net.")],
    rates: Annotated[
        Path | None, typer.Option(metavar="RATES.json", help="Each transition's id and rate a second.")
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(min=1, max=10**9, metavar="N", help=f"The most states to explore. Default: {_MAX_STATES:,}."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Count a Petri net's states, look for deadlock, prove bounds and liveness, and find its throughput."""
    from orchestrator.nets.invariants import place_invariants
    from orchestrator.nets.pnml import read_pnml
    from orchestrator.nets.state_space import explore
    from orchestrator.nets.stochastic import steady_state

    net = read_pnml(file)
    timings = _read_rates(rates, net) if rates else None
    limit = limit or min(_MAX_STATES, _MAX_MARKING_BITS // max(len(net.places), 1))
    with _progress_bar(limit) as show:
        space = explore(net, limit, progress=lambda states: show("Exploring", states))
        show("Proving", space.states)
        report = _verdicts(space) | {"limit": limit, "place_invariants": place_invariants(net)}
        show("Solving", space.states)
        report |= _averages(None if timings is None else steady_state(net, timings, space=space))
    if as_json:
        print_json(report)
    else:
        print(*_lines(report), sep="\n")


def _read_rates(path: Path, net: "Net[str]") -> "dict[str, Timing]":
    """Read a JSON file that gives every transition a rate, or raise with what is wrong in it."""
    from orchestrator.nets.timing import Exponential
    from tasks.loading.documents import Document, read_text

    text = read_text(path)
    document = Document.parse(text if text.strip() else "null", str(path), all_names=True)
    if not isinstance(document.data, dict):
        raise InputError(document.problem((), 'expected each transition\'s id and rate, such as {"t1": 0.5}'))
    names = dict.fromkeys(transition.name for transition in net.transitions)
    problems = []
    missing = [name for name in names if name not in document.data]
    for name, rate in document.data.items():
        if name not in names:
            problems.append(document.problem([name], f"no transition has the id '{name}'; {suggest(name, names)}"))
        elif not _is_rate(rate):
            problems.append(document.problem([name], f"{name}: give a rate above zero, as a plain number a second"))
        if len(problems) == _SHOWN:
            break
    if missing:
        problems.append(document.problem((), f"no rate for {_listed(missing)}; give every transition one"))
    if problems:
        raise InputError(*problems)
    return {name: Exponential(rate) for name, rate in document.data.items()}


def _is_rate(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return _LEAST_RATE_PER_S < value < _MOST_RATE_PER_S


@contextlib.contextmanager
def _progress_bar(limit: int) -> Iterator[Callable[[str, int], None]]:
    """Yield a function that shows the stage and the states found so far. It shows nothing off a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), "{task.completed:,} states of at most {task.total:,}"
    console = Console(stderr=True)
    hidden = not sys.stderr.isatty()
    with Progress(*columns, TimeElapsedColumn(), console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task("Exploring", total=limit)
        yield lambda stage, states: bar.update(task, description=stage, completed=states)


def _verdicts(space: "StateSpace[str]") -> dict[str, Any]:
    """Return the keys of the report that the state space gives. None means "not proved", or that there is none."""
    net = space.net
    dead_states = space.dead_states()
    nearest_dead = int(dead_states[0]) if dead_states.size else None
    pump = space.pump
    complete = space.complete
    return {
        "name": net.name,
        "places": len(net.places),
        "transitions": len(net.transitions),
        "complete": complete,
        "states_seen": space.states,
        "states": space.states if complete else None,
        "edges": space.edges if complete else None,
        "bounded": space.bounded,
        "max_tokens_in_place": max(space.bounds.values(), default=0) if complete else None,
        "bounds": space.bounds if complete else None,
        "unbounded_places": space.unbounded_places,
        "pumping_prefix": _names(pump.prefix) if pump else None,
        "pumping_sequence": _names(pump.cycle) if pump else None,
        "deadlock": space.deadlock,
        "dead_markings": len(dead_states) if complete else None,
        "deadlock_path": None if nearest_dead is None else _names(space.path_to(nearest_dead)),
        "deadlock_marking": None if nearest_dead is None else space.marking(nearest_dead),
        "live": space.live,
        "dead_transitions": space.dead_transitions,
    }


def _names(transitions: "list[Transition[str]]") -> list[str]:
    return [transition.name for transition in transitions]


def _averages(steady: "SteadyState[str] | None") -> dict[str, Any]:
    """Return the keys of the report that need rates."""
    return {
        "method": steady and steady.method,
        "throughput": steady.throughput_per_s if steady else {},
        "throughput_interval": steady and steady.interval_per_s,
        "mean_tokens": steady.mean_tokens if steady else {},
    }


def _listed(names: Sequence[str], separator: str = ", ") -> str:
    """Join the first names, and say how many more there are."""
    shown = separator.join(names[:_SHOWN])
    return f"{shown} and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else shown


def _as_sum(counts: dict[str, int]) -> str:
    """Write a marking or an invariant as "a + 2 × b"."""
    return _listed([name if count == 1 else f"{count} × {name}" for name, count in counts.items()], " + ")


def _lines(report: dict[str, Any]) -> Iterator[str]:
    """Yield the report for a person to read."""
    dead_transitions = report["dead_transitions"]
    dead = _VERDICTS[None] if dead_transitions is None else _listed(dead_transitions)
    yield f"{report['name']}: {report['places']:,} places, {report['transitions']:,} transitions"
    yield f"states            {_states_text(report)}"
    yield f"bounded           {_bounded_text(report)}"
    yield f"deadlock          {_deadlock_text(report)}"
    yield f"live              {_VERDICTS[report['live']]}"
    yield f"dead transitions  {dead or 'none'}"
    yield from _invariant_lines(report["place_invariants"])
    if report["method"]:
        yield from _throughput_lines(report["throughput"], report["throughput_interval"])


def _states_text(report: dict[str, Any]) -> str:
    if report["complete"]:
        return f"{report['states']:,}, with {report['edges']:,} edges"
    if report["bounded"] is False:
        return "infinitely many"
    if report["states_seen"] < report["limit"]:
        return f"more than {report['states_seen']:,}; a place then holds too many tokens to count"
    return f"more than the limit of {report['limit']:,}; raise --limit to go on"


def _bounded_text(report: dict[str, Any]) -> str:
    if report["complete"]:
        return f"yes: no place holds more than {report['max_tokens_in_place']:,}"
    if report["bounded"] is None:
        return _VERDICTS[None]
    pumping = f"repeat {_listed(report['pumping_sequence'])}"
    if report["pumping_prefix"]:
        pumping = f"after {_listed(report['pumping_prefix'])}, {pumping}"
    return f"no: tokens pile up in {_listed(report['unbounded_places'])}; {pumping}"


def _deadlock_text(report: dict[str, Any]) -> str:
    if not report["deadlock"]:
        return _VERDICTS[report["deadlock"]]
    path = report["deadlock_path"]
    when = f"after {_listed(path)}" if path else "from the start"
    return f"yes: {when}, nothing can fire (tokens: {_as_sum(report['deadlock_marking']) or 'none'})"


def _invariant_lines(invariants: list[dict[str, int]] | None) -> Iterator[str]:
    if invariants is None:
        yield "place invariants  too much work to find"
        return
    yield f"place invariants  {len(invariants) or 'none'}"
    for weights in invariants[:_SHOWN]:
        yield f"  {_as_sum(weights)}"
    if len(invariants) > _SHOWN:
        yield "  … and the others with --json"


def _throughput_lines(rates: dict[str, float], intervals: dict[str, tuple[float, float]] | None) -> Iterator[str]:
    yield f"throughput a second, {'simulated, with 95% intervals' if intervals else 'from the Markov chain'}"
    width = max(map(len, rates), default=0)
    for name, rate in rates.items():
        if intervals:
            low, high = intervals[name]
            yield f"  {name:<{width}}  {rate:.4g}  ({low:.4g} to {high:.4g})"
        else:
            yield f"  {name:<{width}}  {rate:.9g}"
