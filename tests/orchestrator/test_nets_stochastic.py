"""The long-run figures of timed nets, against closed forms."""

import json
import math

import pytest
from pytest import approx

from orchestrator.nets import markov
from orchestrator.nets.net import Net, Transition
from orchestrator.nets.pnml import read_pnml
from orchestrator.nets.stochastic import steady_state
from orchestrator.nets.timing import Deterministic, Exponential, Immediate
from tasks.core.errors import CellError, InputError
from tests.support import first_then_long, shared


def solve(initial, *rows, **options):
    """Each row is a name, the places taken from and given to, and a timing."""
    transitions = [Transition.of(name, takes.split(), gives.split()) for name, takes, gives, _ in rows]
    return steady_state(Net.of("test", transitions, initial), {row[0]: row[3] for row in rows}, **options)


def near(steady, name, exact):
    low, high = steady.interval_per_s[name]
    return high - low < 0.04 * exact and abs(steady.throughput_per_s[name] - exact) < high - low


@pytest.mark.parametrize(("room", "load"), [(5, 0.7), (3000, 2.0), (3000, 0.999)])
def test_a_finite_queue(room, load):
    arrive = ("arrive", "room", "queue", Exponential(load))
    serve = ("serve", "queue", "room", Exponential(1))
    steady = solve({"room": room}, arrive, serve)
    shares = [load ** (length - room) for length in range(room + 1)]
    assert (steady.method, steady.interval_per_s) == ("markov", None)
    assert steady.throughput_per_s["serve"] == approx(1 - shares[0] / sum(shares), rel=1e-8)
    assert steady.mean_tokens["queue"] == approx(sum(n * share for n, share in enumerate(shares)) / sum(shares))


@pytest.mark.parametrize("direct_work", [0, math.inf])
@pytest.mark.parametrize(("cards", "exact"), [(1, 0.0925846346), (2, 0.1738717062)])
def test_kanban_by_both_solvers(cards, exact, direct_work, monkeypatch):
    monkeypatch.setattr(markov, "_DIRECT_WORK", direct_work)
    monkeypatch.setattr(markov, "_DIRECT_FALLBACK_STATES", 0)
    net = read_pnml(shared("pnml/Kanban-PT-00005.pnml"))
    rates = json.loads(shared("pnml/kanban-rates.json").read_text())
    timings = {name: Exponential(rate) for name, rate in rates.items()}
    steady = steady_state(net._replace(initial=dict.fromkeys(net.initial, cards)), timings)
    assert steady.throughput_per_s["tin4"] == approx(exact, abs=1e-9)


@pytest.mark.parametrize(
    ("limit", "method", "tolerance"), first_then_long((100, "markov", 1e-9), (1, "simulation", 0.02))
)
def test_immediate_choices_go_by_priority_and_then_weight(limit, method, tolerance):
    steady = solve(
        {"busy": 1},
        ("work", "busy", "made", Exponential(2)),
        ("pass", "made", "busy", Immediate(3, priority=1)),
        ("fail", "made", "broken", Immediate(1, priority=1)),
        ("look again", "made", "made", Immediate(4, priority=1)),
        ("never", "made", "busy", Immediate(100)),
        ("mend", "broken", "busy", Exponential(0.5)),
        limit=limit,
    )
    expected = {"work": 1, "pass": 0.75, "fail": 0.25, "look again": 1, "never": 0, "mend": 0.25}
    assert steady.method == method and steady.throughput_per_s == approx(expected, rel=tolerance)
    assert steady.mean_tokens == approx({"busy": 0.5, "made": 0, "broken": 0.5}, rel=tolerance)


def test_each_fate_counts_by_its_chance():
    steady = solve(
        {"start": 1},
        ("dither", "start", "aside", Exponential(9)),
        ("return", "aside", "start", Immediate()),
        ("left", "start", "a", Exponential(1)),
        ("right", "start", "c", Exponential(2)),
        ("die", "start", "dead", Exponential(1)),
        ("ab", "a", "b", Exponential(1)),
        ("ba", "b", "a", Exponential(1)),
        ("spin", "c", "c", Exponential(10)),
    )
    assert [steady.throughput_per_s[name] for name in ("dither", "ab", "spin")] == approx([0, 0.125, 5])
    assert steady.mean_tokens["dead"] == approx(0.25)


def test_a_queue_with_a_fixed_service_time():
    steady = solve({}, ("arrive", "", "queue", Exponential(0.5)), ("serve", "queue", "", Deterministic(1)))
    assert steady.method == "simulation" and near(steady, "serve", 0.5)
    assert steady.mean_tokens["queue"] == approx(0.5 + 0.5**2 / (2 * (1 - 0.5)), rel=0.03)


def test_a_time_out_races_an_activity():
    steady = solve(
        {"busy": 1},
        ("finish", "busy", "idle", Exponential(1)),
        ("time out", "busy", "idle", Deterministic(1.5)),
        ("glance", "busy", "busy", Exponential(1)),
        ("start", "idle", "busy", Immediate()),
    )
    assert near(steady, "finish", 1) and near(steady, "time out", math.exp(-1.5) / (1 - math.exp(-1.5)))


@pytest.mark.parametrize("timing", [Exponential(1), Deterministic(1)])
def test_a_net_that_dies_has_no_throughput(timing):
    steady = solve({"left": 3}, ("use", "left", "used", timing))
    assert (steady.throughput_per_s, steady.mean_tokens) == ({"use": 0}, {"left": 0, "used": 3})


@pytest.mark.parametrize("timing", [Immediate(), Deterministic(0)])
def test_a_loop_that_takes_no_time_is_named(timing):
    with pytest.raises(CellError, match="keeps firing spin while no time passes"):
        solve({"a": 1}, ("enter", "a", "b", Exponential(1)), ("spin", "b", "b", timing))


def test_bad_timings_are_refused():
    for kind, value in ((Exponential, 0), (Exponential, math.nan), (Immediate, -1), (Deterministic, math.inf)):
        with pytest.raises(InputError, match="must be finite"):
            kind(value)
    with pytest.raises(InputError, match="no timing for t"):
        steady_state(Net.of("test", [Transition.of("t", [], [])], {}), {})
