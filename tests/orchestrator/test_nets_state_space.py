"""The search of a net's states and its invariants, against public answers and plain searches."""

import itertools
import json
import math
import random

import numpy as np
import pytest

from orchestrator.nets.invariants import place_invariants
from orchestrator.nets.net import Net, Transition
from orchestrator.nets.pnml import read_pnml
from orchestrator.nets.state_space import explore
from tests.support import shared

T = Transition.of
BOUNDED = [
    "Philosophers-PT-000005",
    "RobotManipulation-PT-00002",
    "FMS-PT-00002",
    "GPPP-PT-C0001N0000000001",
    "ParamProductionCell-PT-1",
    "pipe_readers_writers",
    "prom_running_example",
]


def random_net(rng, conserving):
    places = [f"p{index}" for index in range(rng.randint(2, 7))]
    transitions = []
    for index in range(rng.randint(1, 9)):
        takes = rng.choices(places, k=rng.randint(1, 3))
        transitions.append(
            T(f"t{index}", takes, rng.choices(places, k=len(takes) if conserving else rng.randint(0, 3)))
        )
    # The idle places spread a marking over several words.
    every = places + [f"idle{index}" for index in range(rng.choice([0, 55, 130]))]
    rng.shuffle(every)
    return Net("random", tuple(every), tuple(transitions), {place: rng.randint(1, 4) for place in places[:3]})


def plain_search(net, urgent, limit):
    """Return the markings in breadth-first order, and the (name, target) pairs of those that were expanded."""
    markings = [net.initial]
    numbers = {frozenset(net.initial.items()): 0}
    edges = []
    while len(edges) < len(markings) <= limit:
        marking = markings[len(edges)]
        row = []
        enabled = [transition for transition in net.transitions if not transition.lacking(marking)]
        for transition in [rival for rival in enabled if rival.name in urgent][:1] or enabled:
            transition.fire(after := dict(marking))
            row.append((transition.name, numbers.setdefault(frozenset(after.items()), len(numbers))))
            if len(numbers) > len(markings):
                markings.append(after)
        edges.append(row)
    return markings, edges


def ancestors(edges, goals):
    sources = [[] for _ in edges]
    for state, row in enumerate(edges):
        for _, target in row:
            sources[target].append(state)
    reached = set(goals)
    waiting = list(goals)
    while waiting:
        new = set(sources[waiting.pop()]) - reached
        reached |= new
        waiting += new
    return reached


def played(net, transitions):
    marking = dict(net.initial)
    for transition in transitions:
        transition.fire(marking)
    return marking


@pytest.mark.parametrize("name", BOUNDED)
def test_public_nets_give_their_known_answers(name):
    expected = json.loads(shared("pnml/expected.json").read_text())[f"{name}.pnml"]
    space = explore(read_pnml(shared(f"pnml/{name}.pnml")), 100_000)
    verdicts = {key: getattr(space, key) for key in ("states", "edges", "deadlock", "live")}
    verdicts |= {"max_tokens_in_place": max(space.bounds.values()), "quasi_live": not space.dead_transitions}
    assert space.complete and space.bounded and verdicts == {key: expected[key] for key in verdicts}


def test_random_nets_agree_with_a_plain_search():
    for seed in range(150):
        rng = random.Random(seed)
        net = random_net(rng, conserving=True)
        names = [transition.name for transition in net.transitions]
        urgent = [name for name in names if seed % 2 and rng.random() < 0.25]
        markings, edges = plain_search(net, urgent, math.inf)
        space = explore(net, len(markings), urgent)
        assert space.complete and [space.marking(state) for state in range(space.states)] == markings
        pairs = [(names[label], target) for label, target in zip(space.labels, space.targets, strict=True)]
        assert pairs == list(itertools.chain(*edges))
        assert space.bounds == {place: max(marking.get(place, 0) for marking in markings) for place in net.places}
        assert list(space.dead_states()) == [state for state, row in enumerate(edges) if not row]
        enabling = [[state for state, row in enumerate(edges) if name in dict(row)] for name in names]
        assert space.dead_transitions == [name for name, states in zip(names, enabling, strict=True) if not states]
        assert space.live == all(len(ancestors(edges, states)) == len(edges) for states in enabling)
        goals = [state for state, marking in enumerate(markings) if "p1" in marking]
        assert set(np.flatnonzero(space.can_reach(space.marked("p1")))) == ancestors(edges, goals)
        assert played(net, space.path_to(space.states - 1)) == markings[-1]


def test_verdicts_on_growing_nets_are_never_wrong():
    pumps = 0
    for seed in range(80):
        rng = random.Random(seed)
        net = random_net(rng, conserving=False)
        urgent = [transition.name for transition in net.transitions if seed % 2 and rng.random() < 0.3]
        space = explore(net, 60, urgent)
        markings, edges = plain_search(net, urgent, 1500)
        assert space.states <= 60 and space.complete == (len(markings) <= 60)
        assert space.deadlock is None or space.deadlock == (not all(edges))
        assert not {name for row in edges for name, _ in row} & {*(space.dead_transitions or [])}
        if space.pump:
            pumps += 1
            once, twice = (played(net, space.pump.prefix + space.pump.cycle * rounds) for rounds in (1, 2))
            assert len(markings) > 1500 and all(twice[place] > once[place] for place in space.pump.places)
    assert pumps > 10


def test_an_unbounded_net_is_recognised_long_before_the_limit():
    space = explore(read_pnml(shared("pnml/woped_mailbox_unbounded.pnml")), 10**8)
    assert (space.complete, space.bounded, space.unbounded_places, space.deadlock) == (False, False, ["p3"], False)
    assert space.states < 10_000


def test_a_pile_that_an_urgent_transition_clears_is_bounded():
    net = Net.of("pile", [T("add", [], ["pile"]), T("clear", {"pile": 6000}, [])], {})
    assert explore(net, 10_000).bounded is False
    assert explore(net, 10_000, ["clear"]).states == 6001
    assert explore(net, 100, ["clear"]).bounded is None


def test_nothing_is_called_safe_past_the_limit():
    transitions = [T("step", ["left"], ["done"]), T("again", {"done": 1000}, {"left": 1000})]
    space = explore(Net.of("loop", transitions, {"left": 1000}), 1000)
    assert (space.complete, space.states) == (False, 1000)
    assert space.bounded is space.deadlock is space.live is space.dead_transitions is None
    space = explore(Net.of("trap", [*transitions, T("quit", {"left": 1000}, [])], {"left": 1000}), 100)
    assert (space.complete, space.deadlock, space.live) == (False, True, False)


def test_a_count_too_large_to_hold_ends_the_search():
    space = explore(Net.of("huge", [T("mint", ["left"], {"coins": 2**62})], {"left": 3}), 100)
    assert not space.complete and space.bounded is space.deadlock is None


def test_long_jobs_with_large_counters():
    transitions = [T(f"step{index}", [f"at{index}", "arm"], [f"at{index + 1}", "arm"]) for index in range(2999)]
    transitions.append(T("again", {"at2999": 1, "left": 250_000}, {"at0": 1, "done": 250_000}))
    seen = []
    space = explore(Net.of("job", transitions, {"at0": 1, "arm": 1, "left": 10**6}), 10**5, progress=seen.append)
    assert (space.states, space.bounds["done"], seen[-1]) == (15_000, 10**6, 15_000)
    assert space.marking(space.dead_states()[0]) == {"at2999": 1, "arm": 1, "done": 10**6}


def test_a_net_with_nothing_in_it():
    space = explore(Net("empty", (), (), {}), 10)
    assert (space.states, space.edges, space.deadlock, space.bounds) == (1, 0, True, {})


def test_invariants_agree_with_trying_every_set_of_places():
    for seed in range(60):
        made = random_net(random.Random(seed), conserving=seed % 3 > 0)
        net = Net.of("small", made.transitions[:4], made.initial)
        changes = {
            p: [transition.gives.get(p, 0) - transition.takes.get(p, 0) for transition in net.transitions]
            for p in net.places
        }
        minimal = set()
        for size in range(1, len(net.places) + 1):
            for places in itertools.combinations(net.places, size):
                matrix = np.array([changes[place] for place in places])
                null = np.linalg.svd(matrix)[0][:, -1]
                if np.linalg.matrix_rank(matrix) == size - 1 and (null * null[0] > 1e-9).all():
                    minimal.add(places)
        invariants = place_invariants(net)
        assert sorted(map(tuple, invariants)) == sorted(minimal)
        for weights in invariants:
            assert math.gcd(*weights.values()) == 1
            assert not sum(weight * np.array(changes[place]) for place, weight in weights.items()).any()


def test_too_many_invariants_are_given_up():
    def ring(stages):
        pairs = [[f"a{stage}", f"b{stage}"] for stage in range(stages)]
        return Net.of("ring", [T(f"t{stage}", pairs[stage - 1], pairs[stage]) for stage in range(stages)], {})

    assert len(place_invariants(ring(6))) == 2**6
    assert place_invariants(ring(40), limit=100_000) is None
