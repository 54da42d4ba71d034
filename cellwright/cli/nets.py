"""The command that analyses any place/transition net."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellwright.cli.common import Json, print_json
from tasks.core.errors import InputError, suggest

if TYPE_CHECKING:
    from orchestrator.nets.net import Net
    from orchestrator.nets.state_space import StateSpace
    from orchestrator.nets.timing import SteadyState, Timing

_MAX_STATES = 3_000_000
_MAX_MARKING_BITS = 3_000_000_000  # Lowers the default limit for a net of thousands of places.
_SHOWN = 20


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


def _read_rates(path: Path, net: "Net") -> "dict[str, Timing]":
    from orchestrator.nets.timing import Exponential
    from tasks.loading.documents import Document, read_text

    text = read_text(path)
    document = Document.parse(text if text.strip() else "null", str(path), all_names=True)
    if not isinstance(document.data, dict):
        raise InputError(document.problem((), 'expected each transition\'s id and rate, such as {"t1": 0.5}'))
    names = dict.fromkeys(each.name for each in net.transitions)
    problems = []
    missing = [name for name in names if name not in document.data]
    for name, rate in document.data.items():
        if name not in names:
            problems.append(document.problem([name], f"no transition has the id '{name}'; {suggest(name, names)}"))
        elif isinstance(rate, bool) or not isinstance(rate, int | float) or not 1e-100 < rate < 1e100:
            problems.append(document.problem([name], f"{name}: give a rate above zero, as a plain number a second"))
        if len(problems) == _SHOWN:
            break
    if missing:
        problems.append(document.problem((), f"no rate for {_listed(missing)}; give every transition one"))
    if problems:
        raise InputError(*problems)
    return {name: Exponential(rate) for name, rate in document.data.items()}


@contextlib.contextmanager
def _progress_bar(limit: int) -> Iterator[Callable[[str, int], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), "{task.completed:,} states of at most {task.total:,}"
    console = Console(stderr=True)
    hidden = not sys.stderr.isatty()
    with Progress(*columns, TimeElapsedColumn(), console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task("Exploring", total=limit)
        yield lambda stage, states: bar.update(task, description=stage, completed=states)


def _verdicts(space: "StateSpace") -> dict[str, Any]:
    net = space.net
    dead = space.dead_states()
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
        "pumping_prefix": [each.name for each in pump.prefix] if pump else None,
        "pumping_sequence": [each.name for each in pump.cycle] if pump else None,
        "deadlock": space.deadlock,
        "dead_markings": len(dead) if complete else None,
        "deadlock_path": [each.name for each in space.path_to(int(dead[0]))] if dead.size else None,
        "deadlock_marking": space.marking(int(dead[0])) if dead.size else None,
        "live": space.live,
        "dead_transitions": space.dead_transitions,
    }


def _averages(steady: "SteadyState | None") -> dict[str, Any]:
    return {
        "method": steady and steady.method,
        "throughput": steady.throughput_per_s if steady else {},
        "throughput_interval": steady and steady.interval_per_s,
        "mean_tokens": steady.mean_tokens if steady else {},
    }


def _listed(names: Sequence[str], between: str = ", ") -> str:
    return between.join(names[:_SHOWN]) + (f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else "")


def _sum(counts: dict[str, int]) -> str:
    return _listed([name if count == 1 else f"{count} × {name}" for name, count in counts.items()], " + ")


def _lines(report: dict[str, Any]) -> Iterator[str]:
    words = {True: "yes", False: "no", None: "not proved"}
    bounded, deadlock, live = (words[report[key]] for key in ("bounded", "deadlock", "live"))
    if report["complete"]:
        states = f"{report['states']:,}, with {report['edges']:,} edges"
        bounded += f": no place holds more than {report['max_tokens_in_place']:,}"
    elif report["bounded"] is False:
        states = "infinitely many"
        prefix = report["pumping_prefix"]
        bounded += f": tokens pile up in {_listed(report['unbounded_places'])}; "
        bounded += f"{f'after {_listed(prefix)}, ' if prefix else ''}repeat {_listed(report['pumping_sequence'])}"
    elif report["states_seen"] < report["limit"]:
        states = f"more than {report['states_seen']:,}; a place then holds too many tokens to count"
    else:
        states = f"more than the limit of {report['limit']:,}; raise --limit to go on"
    if report["deadlock"]:
        path = report["deadlock_path"]
        deadlock += f": {f'after {_listed(path)}' if path else 'from the start'}, nothing can fire"
        deadlock += f" (tokens: {_sum(report['deadlock_marking']) or 'none'})"
    dead = report["dead_transitions"]
    invariants = report["place_invariants"]
    yield f"{report['name']}: {report['places']:,} places, {report['transitions']:,} transitions"
    yield f"states            {states}\nbounded           {bounded}\ndeadlock          {deadlock}"
    yield f"live              {live}\ndead transitions  {'not proved' if dead is None else _listed(dead) or 'none'}"
    yield f"place invariants  {'too much work to find' if invariants is None else len(invariants) or 'none'}"
    yield from (f"  {_sum(weights)}" for weights in (invariants or [])[:_SHOWN])
    if len(invariants or []) > _SHOWN:
        yield "  … and the others with --json"
    if report["method"]:
        intervals = report["throughput_interval"]
        width = max(map(len, report["throughput"]), default=0)
        yield f"throughput a second, {'simulated, with 95% intervals' if intervals else 'from the Markov chain'}"
        for name, rate in report["throughput"].items():
            value = "{:.4g}  ({:.4g} to {:.4g})".format(rate, *intervals[name]) if intervals else f"{rate:.9g}"
            yield f"  {name:<{width}}  {value}"
