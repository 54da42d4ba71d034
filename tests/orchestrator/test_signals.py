"""Signals that nobody has taken: they are shown, can be cleared, and lock nothing out."""

import pytest

from agents.motion.arms import Arms
from orchestrator.model.cell_net import initial_marking
from orchestrator.planning.check import check_job
from orchestrator.scheduling import operator_actions
from tasks.core.errors import Refusal
from tasks.loading.documents import Document
from tests.fake_plans import end, group, plan, replayed, running, started, step
from tests.support import job_text


@pytest.fixture
def scheduler(demo_cell):
    return started(demo_cell)


def test_pending_signals_are_shown_and_cleared_by_name_or_all_together(scheduler, demo_cell):
    for name in ("door", "door", "ready", "full"):
        scheduler.signal(name)
    assert scheduler.status().signals == {"door": 2, "ready": 1, "full": 1}
    scheduler.clear_signals("door")
    scheduler.clear_signals("never_sent")
    assert scheduler.status().signals == {"ready": 1, "full": 1}
    scheduler.clear_signals()
    assert replayed(scheduler.journal) == scheduler.state.marking == initial_marking(demo_cell)


def test_a_fresh_wait_takes_only_a_signal_that_comes_after_it_in_every_round(scheduler, demo_cell):
    text = job_text("repeat: {times: 2, steps: [{wait: {signal: door, fresh: true}}, {move: {to: home}, robot: left}]}")
    scheduler.signal("door")
    scheduler.submit("a", check_job(Arms(demo_cell), Document.parse(text, "job"), scheduler.scene).plan)
    for _ in range(2):
        assert (running(scheduler), scheduler.status().signals) == ({}, {})
        assert scheduler.status().jobs[0].waiting_for == "the signal door"
        scheduler.signal("door")
        scheduler.signal("door")
        end(scheduler, "left")
    assert scheduler.status().jobs[0].outcome == "done"
    assert replayed(scheduler.journal) == scheduler.state.marking


def test_a_fresh_signal_outlasts_a_pause_and_a_restart(scheduler, demo_cell):
    scheduler.submit("a", plan(group("wait", signal="door", fresh=True), step("left")))
    scheduler.pause(None)
    scheduler.signal("door")
    restarted = started(demo_cell, scheduler.journal)
    restarted.resume(None)
    assert running(restarted) == {"left": "j-1"}


def test_a_cancelled_job_discards_nothing_at_the_waits_that_it_skips(scheduler):
    scheduler.submit("a", plan(group("wait", signal="go", fresh=True), group("wait", signal="door", fresh=True)))
    scheduler.signal("door")
    scheduler.cancel("j-1")
    assert (scheduler.report("j-1").outcome, scheduler.status().signals) == ("cancelled", {"door": 1})


def test_strays_never_lock_out_a_signal_that_a_job_waits_for(scheduler, monkeypatch):
    monkeypatch.setattr(operator_actions, "MAX_STRAY_SIGNALS", 3)
    for name in ("stray", "stray", "stray", "second", "third"):
        scheduler.signal(name)
    with pytest.raises(Refusal, match="signal stray --clear"):
        scheduler.signal("stray")
    with pytest.raises(Refusal, match="signal --clear"):
        scheduler.signal("go")
    scheduler.pause(None)
    scheduler.submit("a", plan(group("wait", signal="go"), *[group("wait", signal="stray")] * 4))
    scheduler.signal("go")
    scheduler.signal("stray")
    scheduler.resume(None)
    assert scheduler.report("j-1").outcome == "done"
