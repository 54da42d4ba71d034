"""Times the search of a public net's states, FMS-PT-00002, beside the same search in the SNAKES library."""

import sys
import warnings

from benchmarks.speed import timed
from orchestrator.nets.pnml import read_pnml
from orchestrator.nets.state_space import explore
from tests.support import SHARED_DATA

FMS = SHARED_DATA / "pnml/FMS-PT-00002.pnml"
STATE_LIMIT = 100_000
RUNS = 3


def snakes_graph(net):
    """Return the same net in SNAKES, with black tokens, ready to be explored."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        from snakes.nets import MultiArc, PetriNet, Place, StateGraph, Transition, Value, dot

    def arc(weight):
        return Value(dot) if weight == 1 else MultiArc([Value(dot)] * weight)

    peer = PetriNet(net.name)
    for place in net.places:
        peer.add_place(Place(place, [dot] * net.initial.get(place, 0)))
    for transition in net.transitions:
        peer.add_transition(Transition(transition.name))
        for place, weight in transition.takes.items():
            peer.add_input(place, transition.name, arc(weight))
        for place, weight in transition.gives.items():
            peer.add_output(place, transition.name, arc(weight))
    return StateGraph(peer)


def samples_s():
    """Return our times and SNAKES's, or None if the net is not at hand."""
    if not FMS.is_file():
        print("net: skipped, because the public nets are not beside this checkout", file=sys.stderr)
        return None
    net = read_pnml(FMS)
    ours_s = []
    theirs_s = []
    for _ in range(RUNS):
        graph = snakes_graph(net)
        theirs_s.append(timed(graph.build))
        ours_s.append(timed(explore, net, STATE_LIMIT))
    assert explore(net, STATE_LIMIT).states == len(graph)
    return ours_s, theirs_s
