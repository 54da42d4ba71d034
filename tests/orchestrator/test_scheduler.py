"""The net and its journal, with the agents' results made up by the test."""

import random
import sqlite3

import pytest

from orchestrator import compiler
from orchestrator.journal import FILE_NAME, Journal
from orchestrator.scheduler import Scheduler
from tasks.errors import CellError
from tasks.job import Job
from tasks.messages import Result


def step(robot, *zones, retries=0):
    return {"move": {"to": "home"}, "robot": robot, "zones": zones, "retries": retries}


def job(*steps):
    return Job.model_validate({"format": 1, "name": "j", "steps": steps})


def started(cell, journal=None):
    scheduler = Scheduler(cell, journal or Journal(None))
    for robot in cell.robots:
        scheduler.set_online(robot, "session")
    return scheduler


def running(scheduler):
    return sorted(robot for each in scheduler.state.running.values() for robot in each.command.sessions)


def end(scheduler, robot, outcome="done"):
    command = next(key for key, each in scheduler.state.running.items() if robot in each.command.sessions)
    scheduler.take_result(command, robot, Result(outcome=outcome, reason=None if outcome == "done" else "why"))
    return command


def test_parallel_steps_overlap_only_where_their_zones_allow(demo_cell):
    scheduler = started(demo_cell)
    apart = {"parallel": [step("left", "left_side"), step("right", "right_side")]}
    scheduler.submit("a", job(apart, {"parallel": [step("left", "middle"), step("right", "middle")]}))
    assert running(scheduler) == ["left", "right"]
    end(scheduler, "left")
    assert running(scheduler) == ["right"]
    end(scheduler, "right")
    for _ in range(2):
        (robot,) = running(scheduler)
        end(scheduler, robot)
    assert scheduler.report("j-1").outcome == "done"
    assert scheduler.state.marking == compiler.initial_marking(demo_cell)


def test_retries_are_bounded_and_a_failed_robot_keeps_its_zone_until_reset(demo_cell):
    scheduler = started(demo_cell)
    scheduler.submit("a", job(step("left", "middle", retries=1), step("right")))
    scheduler.submit("b", job(step("right", "middle")))
    end(scheduler, "left", "OBJFAIL")
    end(scheduler, "left", "MATFAIL")
    states = [state.state for robot, state in scheduler.state_changes if robot == "left"]
    assert states == ["ASMFREE", "ASMBUSY", "OBJFAIL", "ASMBUSY", "MATFAIL"]
    assert scheduler.report("j-1").outcome == "failed"
    assert running(scheduler) == []
    assert "reset" in scheduler.report("j-2").waiting_for
    scheduler.reset(["left"], parts=False)
    assert running(scheduler) == ["right"]


def test_a_fault_is_never_retried(demo_cell):
    scheduler = started(demo_cell)
    scheduler.submit("a", job(step("left", retries=3)))
    end(scheduler, "left", "FAULT")
    assert len(scheduler.report("j-1").steps) == 1
    assert scheduler.robot_state("left").reason == "why"


def test_repeated_requests_and_results_change_nothing(demo_cell):
    scheduler = started(demo_cell)
    assert {scheduler.submit("a", job(step("left"), step("left"))) for _ in range(2)} == {"j-1"}
    command = end(scheduler, "left")
    scheduler.take_result(command, "left", Result(outcome="done"))
    assert [each.outcome for each in scheduler.report("j-1").steps] == ["done", "running"]


def test_a_step_waits_for_its_agent_and_is_not_rerun_on_a_restarted_one(demo_cell):
    scheduler = started(demo_cell)
    scheduler.set_online("left", None)
    scheduler.submit("a", job(step("left", retries=2)))
    assert "offline" in scheduler.report("j-1").waiting_for
    scheduler.set_online("left", "first")
    assert running(scheduler) == ["left"]
    scheduler.set_online("left", "second")
    assert running(scheduler) == []
    assert "unknown" in scheduler.robot_state("left").reason


def test_a_carry_whose_partner_has_died_ends_in_a_fault_for_both(demo_cell):
    scheduler = started(demo_cell)
    scheduler.submit("a", job({"carry": {"part": "RAIL", "leader": "left", "followers": ["right"], "to": "stand"}}))
    end(scheduler, "left", "FAULT")
    assert scheduler.robot_state("left").state == "ASMBUSY"
    scheduler.set_online("right", None)
    assert scheduler.robot_state("left").state == scheduler.robot_state("right").state == "FAULT"
    assert "right: its agent is offline" in scheduler.robot_state("left").reason


def test_a_restart_carries_on_with_the_same_command_in_a_new_epoch(demo_cell, tmp_path):
    journal = Journal(tmp_path)
    before = started(demo_cell, journal)
    before.submit("a", job({"repeat": {"times": 3, "steps": [step("left")]}}))
    before.submit("b", job(step("right")))
    end(before, "left")
    journal.close()
    after = started(demo_cell, Journal(tmp_path))
    assert after.state.running == before.state.running
    assert after.state.epoch > before.state.epoch
    for robot in ("left", "left", "right"):
        end(after, robot)
    assert [len(after.report(name).steps) for name in ("j-1", "j-2")] == [3, 1]


def test_a_journal_in_use_damaged_or_newer_is_refused_and_left_alone(demo_cell, tmp_path):
    journal = Journal(tmp_path)
    with pytest.raises(CellError, match="another orchestrator"):
        Journal(tmp_path)
    journal.close()
    with sqlite3.connect(tmp_path / FILE_NAME) as db:
        db.execute("PRAGMA user_version = 99")
    db.close()
    with pytest.raises(CellError, match="newer release"):
        Journal(tmp_path)
    (tmp_path / FILE_NAME).write_text("not a database" * 100)
    with pytest.raises(CellError, match="cannot use the journal"):
        Journal(tmp_path)
    assert (tmp_path / FILE_NAME).read_text() == "not a database" * 100


def random_step(draw, cell, depth=0):
    kind = draw.choice(["skill"] * 2 + ["carry", "sequence", "parallel", "repeat"][: 4 if depth < 3 else 1])
    zones = draw.sample(list(cell.zones), draw.randint(0, 2))
    if kind == "skill":
        return step(draw.choice(list(cell.robots)), *zones, retries=draw.randint(0, 2))
    if kind == "carry":
        return {"carry": {"part": "RAIL", "leader": "left", "followers": ["right"], "to": "stand"}, "zones": zones}
    children = [random_step(draw, cell, depth + 1) for _ in range(draw.randint(1, 3))]
    return {kind: {"times": draw.randint(1, 3), "steps": children} if kind == "repeat" else children}


@pytest.mark.parametrize("seed", range(40))
def test_random_jobs_and_failures_all_end_with_nothing_held_twice(seed, demo_cell):
    draw, journal = random.Random(seed), Journal(None)
    scheduler = started(demo_cell, journal)
    jobs = [scheduler.submit(str(i), job(*(random_step(draw, demo_cell) for _ in range(2)))) for i in range(3)]
    for _ in range(5000):
        commands = scheduler.state.running
        held = [name for each in commands.values() for name in (*each.command.step.robots, *each.command.step.zones)]
        assert len(held) == len(set(held))
        waiting = [
            (key, robot)
            for key, each in commands.items()
            for robot in each.command.sessions
            if robot not in each.results
        ]
        if waiting:
            outcome = draw.choices(["done", "OBJFAIL", "MATFAIL", "FAULT"], [30, 2, 2, 1])[0]
            scheduler.take_result(*draw.choice(waiting), Result(outcome=outcome, reason=outcome.strip("done") or None))
        elif scheduler.state.failures:
            scheduler.reset([], parts=False)
        else:
            break
    assert {scheduler.report(name).outcome for name in jobs} <= {"done", "failed"}
    replayed = compiler.initial_marking(demo_cell)
    for transition in journal.firings():
        transition.fire(replayed)
    assert replayed == scheduler.state.marking == compiler.initial_marking(demo_cell)
