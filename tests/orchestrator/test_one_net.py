"""The net that runs is the net that is analysed: what the scheduler fires must be a run of the analysed net."""

import random

import pytest

from orchestrator.analysis.proofs import prove
from orchestrator.analysis.whole_net import whole_net
from orchestrator.model.keys import FailedAttempt, JobOrder, JobPlace, KeptZone, Resource, is_signal
from tests.fake_plans import end, group, plan, running, started, step
from tests.orchestrator.random_plans import random_plan
from tests.support import first_then_long


def by_name(whole):
    return {transition.name: transition for transition in whole.net.transitions}


def is_modelled_outside_the_net(place):
    """The scheduler has a queue for what the analysis has places for, and the analysis has no signals from outside."""
    stands_for_queue = isinstance(place, JobOrder) or (isinstance(place, JobPlace) and place.role in ("queued", "over"))
    return stands_for_queue or is_signal(place)


def assert_is_a_run_of(whole, firings):
    """Play the firings on the analysed net. Each must be enabled there, and have the same arcs."""

    def shared(marking):
        return {place: count for place, count in marking.items() if not is_modelled_outside_the_net(place)}

    transitions = by_name(whole)
    finishes = {job.finish(succeeded).name: job for job in whole.jobs for succeeded in (True, False)}
    marking = dict(whole.net.initial)
    for firing in firings:
        if firing.name in ("cell.file", "cell:signal.door"):
            continue
        analysed = transitions[firing.name]
        takes = shared(analysed.takes)
        if job := finishes.get(firing.name):
            takes |= {place: count for place, count in marking.items() if job.is_cleared_at_end(place)}
        assert (shared(firing.takes), shared(firing.gives)) == (takes, shared(analysed.gives)), firing.name
        analysed.fire(marking)


def run_at_random(scheduler, draw):
    """End steps, lose agents and answer for a person, until every job is over."""
    for turn in range(10_000):
        if not scheduler.queue:
            return
        working = [active.awaited for active in scheduler.state.running.values() if not active.uncertain]
        undecided = [place for place in scheduler.state.marking if isinstance(place, FailedAttempt) and place.undecided]
        if working and draw.random() < 0.05:
            scheduler.set_online(draw.choice(working)[0], f"session{turn}")
        elif working:
            outcome = draw.choices(["done", "OBJFAIL", "MATFAIL", "FAULT"], [20, 3, 3, 1])[0]
            end(scheduler, draw.choice(working)[0], outcome)
        elif undecided:
            scheduler.reset(undecided[0].site.robots, decision=draw.choice(["done", "retry", "abandon"]))
        else:
            scheduler.reset()
            scheduler.signal("door")
            for robot, session in list(scheduler.agents.sessions.items()):
                scheduler.set_online(robot, session)
    pytest.fail(f"stuck at {scheduler.status().marking}")


@pytest.mark.parametrize("seed", [*range(9), *first_then_long(*range(9, 40))])
def test_a_random_run_is_a_run_of_the_analysed_net(seed, demo_cell):
    draw = random.Random(seed)
    plans = [random_plan(draw, demo_cell, depth=2) for _ in range(3)]
    scheduler = started(demo_cell)
    for request, job in enumerate(plans):
        scheduler.submit(str(request), job)
    run_at_random(scheduler, draw)
    assert_is_a_run_of(whole_net(demo_cell, plans), scheduler.journal.firings())


def test_a_job_that_ends_in_a_broken_repeat_takes_its_counters_with_it(demo_cell):
    job = plan(group("repeat", step("left"), times=5))
    scheduler = started(demo_cell)
    scheduler.submit("a", job)
    end(scheduler, "left", "FAULT")
    finish = scheduler.journal.firings()[-1]
    assert (finish.name, sorted(finish.takes.values())) == ("j-1:finish.failed", [1, 1, 1, 4])
    assert_is_a_run_of(whole_net(demo_cell, [job]), scheduler.journal.firings())


def test_a_displaced_arm_takes_the_same_exit_zones_in_both(demo_cell):
    plans = [plan(step("left", "middle", lists_zones=True)), plan(step("left", "left_side", retries=1))]
    scheduler = started(demo_cell)
    for request, job in enumerate(plans):
        scheduler.submit(str(request), job)
    end(scheduler, "left", "FAULT")
    scheduler.reset()
    displaced = scheduler.net.displaced_arms()
    assert (displaced, KeptZone("left", Resource("middle", "zone")) in scheduler.state.marking) == (
        {"left": ["middle"]},
        True,
    )
    end(scheduler, "left", "MATFAIL")
    end(scheduler, "left")
    firings = scheduler.journal.firings()
    assert_is_a_run_of(whole_net(demo_cell, plans, displaced=displaced), firings)
    with pytest.raises(AssertionError, match=r"j-2:1\.left\.start"):
        assert_is_a_run_of(whole_net(demo_cell, plans), firings)
    assert (running(scheduler), prove(demo_cell, plans, 10_000, displaced=displaced).deadlock) == ({}, False)


def test_the_proof_finds_a_deadlock_that_only_exit_zones_cause(demo_cell):
    plans = [
        plan(group("sequence", step("right"), step("left"), hold=["fixture.stand"])),
        plan(group("sequence", step("right", hold=["fixture.stand"]), hold=["middle"])),
    ]
    assert prove(demo_cell, plans, 10_000).deadlock is False
    proof = prove(demo_cell, plans, 10_000, displaced={"left": ["middle"]})
    assert "left, at step 1.2 of j, holds stand and waits for middle" in proof.story
