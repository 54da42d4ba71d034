"""Random jobs, failures, cancellations, lost agents and restarts, against agents that answer at once."""

import itertools
import random

import pytest

from orchestrator.analysis.proofs import prove
from orchestrator.model.cell_net import initial_marking
from orchestrator.model.keys import FailedAttempt, Resource, is_signal
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.journal import Journal
from tasks.protocol.messages import ENDED, Result
from tests.fake_plans import replayed, started
from tests.orchestrator.random_plans import random_plan
from tests.support import first_then_long


def times_due(nodes, times=1):
    """Yield each skill's number with how often it is to run, from the plan alone."""
    for node in nodes:
        if node.kind == "skill":
            yield node.number, times
        yield from times_due(node.children, times * node.times)


def predecessors(nodes, parallel=False, before=(), rounds=1):
    """Yield each skill with pairs: an earlier step's skills, and how many rounds the two have in common."""
    by_number = {node.number: node for node in nodes}
    for index, node in enumerate(nodes):
        earlier = [by_number[number] for number in node.after] if parallel else nodes[:index]
        preceding = (*before, *((dict(times_due([other])), rounds) for other in earlier))
        if node.kind == "skill":
            yield node.number, preceding
        yield from predecessors(node.children, node.kind == "parallel", preceding, rounds * node.times)


class Watch:
    """Checks that steps keep their order and share nothing. It judges from the commands and the plans, not the net."""

    def __init__(self):
        self.plans = {}
        self.over = {}  # For each job, how often each of its steps has ended.
        self.seen = set()  # The ids of the commands whose order has been checked.

    def look(self, scheduler):
        steps = [(active.command.job, scheduler.net.attempt(active)) for active in scheduler.state.running.values()]
        for (job, a), (other, b) in itertools.combinations(steps, 2):
            shared = set(a.option.uses) & set(b.option.uses)
            assert not {resource for resource in shared if job != other or resource.kind in ("robot", "zone")}
            assert job == other or not self.reserved(job, a.node.number) & {
                *b.option.uses,
                *self.reserved(other, b.node.number),
            }
            assert job == other or not self.reserved(other, b.node.number) & set(a.option.uses)
        for command, active in scheduler.state.running.items():
            if command not in self.seen:
                self.seen.add(command)
                self.check_order(active.command.job, scheduler.net.attempt(active).node.number)

    def reserved(self, job, number):
        return {
            resource for node in self.plans[job].walk() if number.is_within(node.number) for resource in node.reserve
        }

    def check_order(self, job, number):
        due = dict(times_due(self.plans[job].steps))
        over = self.over[job]
        for skills, rounds in dict(predecessors(self.plans[job].steps)).get(number, ()):
            assert over.get(number, 0) < due[number]
            this_round = over.get(number, 0) // (due[number] // rounds) + 1
            assert all(over.get(skill, 0) >= times * this_round for skill, times in skills.items())
        for earlier in itertools.takewhile(lambda other: other != job, self.plans):
            if set(self.plans[earlier].footprint.alters) & set(self.plans[job].footprint.needs):
                assert self.ended(earlier)

    def count(self, job, number):
        number = number if number in dict(times_due(self.plans[job].steps)) else number.parent
        self.over[job][number] = self.over[job].get(number, 0) + 1


@pytest.mark.parametrize("seed", [*range(9), *first_then_long(*range(9, 60))])
def test_every_job_ends_in_order_with_nothing_taken_twice(seed, demo_cell):
    draw = random.Random(seed)
    journal = Journal(None)
    watch = Watch()
    scheduler = started(demo_cell, journal)
    sessions = dict.fromkeys(demo_cell.robots, "session")
    watch.ended = lambda job: scheduler.report(job, 0).outcome in ENDED
    to_submit = 6
    for turn in range(20_000):
        watch.look(scheduler)
        unfinished = [job for job in watch.plans if not watch.ended(job)]
        if not unfinished and not to_submit:
            break
        working = [
            (key, robot)
            for key, active in scheduler.state.running.items()
            if not active.uncertain
            for robot in active.awaited
        ]
        event = draw.choices(["work", "submit", "cancel", "pause", "lose", "restart"], [200, 40, 1, 3, 2, 2])[0]
        if to_submit and (event == "submit" or not unfinished):
            to_submit -= 1
            made = random_plan(draw, demo_cell)
            job = scheduler.submit(str(turn), made)
            watch.plans[job] = made
            watch.over[job] = {}
        elif event in ("cancel", "pause"):
            getattr(scheduler, event)(draw.choice(unfinished))
        elif event == "lose":
            robot = draw.choice(list(sessions))
            sessions[robot] = f"session{turn}"
            scheduler.set_online(robot, sessions[robot])
        elif event == "restart":
            scheduler = Scheduler(demo_cell, journal)
            for robot, session in sessions.items():
                scheduler.set_online(robot, session)
        elif working:
            key, robot = draw.choice(working)
            active = scheduler.state.running[key]
            outcome = draw.choices(["done", "OBJFAIL", "MATFAIL", "FAULT"], [100, 5, 5, 1])[0]
            outcome = "CANCELLED" if (key, robot) in scheduler.to_abort() else outcome
            if active.awaited == [robot] and {outcome, *(result.outcome for result in active.results.values())} == {
                "done"
            }:
                watch.count(active.command.job, scheduler.net.attempt(active).node.number)
            scheduler.take_result(key, robot, Result(outcome=outcome))
        else:
            attend(scheduler, watch, draw, sessions)
    else:
        pytest.fail(f"stuck at {scheduler.state.marking}")
    scheduler.reset()
    assert replayed(journal) == scheduler.state.marking
    left = {place: n for place, n in scheduler.state.marking.items() if not is_signal(place)}
    assert left == initial_marking(demo_cell)
    for job in (job for job in watch.plans if scheduler.report(job, 0).outcome == "done"):
        assert watch.over[job] == dict(times_due(watch.plans[job].steps))


def attend(scheduler, watch, draw, sessions):
    """Do one thing that a person would for a cell that stands still. That is never to cancel."""
    asking = [place for place in scheduler.state.marking if isinstance(place, FailedAttempt) and place.undecided]
    if asking:
        robot = asking[0].site.robots[0]
        failure = scheduler.state.failures[robot]
        decision = draw.choice(["done", "retry", "retry", "abandon"])
        if decision == "done":
            watch.count(failure.job, failure.step)
        scheduler.reset([robot], decision=decision)
        return
    scheduler.reset()
    scheduler.resume(None)
    if Resource("door", "signal") not in scheduler.state.marking:
        scheduler.signal("door")
    for robot, session in sessions.items():
        scheduler.set_online(robot, session)


@pytest.mark.parametrize("seed", first_then_long(*range(1, 12), 0))
def test_every_deadlock_that_the_proof_finds_is_one_that_the_scheduler_avoids(seed, demo_cell):
    draw = random.Random(seed)
    proof = prove(demo_cell, [random_plan(draw, demo_cell, depth=1) for _ in range(2)], 20_000)
    assert proof.avoided
    assert proof.complete or proof.deadlock is not False
