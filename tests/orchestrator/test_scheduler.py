"""The net, with the agents' results made up by the test."""

import pytest

from orchestrator.model.cell_net import initial_marking
from orchestrator.scheduling.first_come import PATIENCE
from tasks.core.errors import InputError, Refusal
from tasks.protocol.messages import Result
from tests.fake_plans import end, group, plan, running, started, step


@pytest.fixture
def scheduler(demo_cell):
    return started(demo_cell)


def states(scheduler, robot):
    return [state.state for name, state in scheduler.state_changes if name == robot]


def test_parallel_steps_overlap_only_where_their_zones_allow(scheduler, demo_cell):
    apart = group("parallel", step("left", "left_side"), step("right", "right_side"))
    scheduler.submit("a", plan(apart, group("parallel", step("left", "middle"), step("right", "middle"))))
    assert sorted(running(scheduler)) == ["left", "right"]
    end(scheduler, "left")
    assert list(running(scheduler)) == ["right"]
    end(scheduler, "right")
    for _ in range(2):
        (robot,) = running(scheduler)
        end(scheduler, robot)
    assert scheduler.report("j-1").outcome == "done"
    assert scheduler.state.marking == initial_marking(demo_cell)


def test_retries_are_bounded_and_a_failed_robot_keeps_its_zone_until_reset(scheduler):
    scheduler.submit("a", plan(step("left", "middle", retries=1), step("right")))
    scheduler.submit("b", plan(step("right", "middle")))
    scheduler.submit("c", plan(step("right", "right_side")))
    end(scheduler, "left", "MATFAIL")
    end(scheduler, "left", "MATFAIL")
    assert states(scheduler, "left") == ["ASMFREE", "ASMBUSY", "MATFAIL", "ASMBUSY", "MATFAIL"]
    assert scheduler.report("j-1").outcome == "failed"
    assert running(scheduler) == {"right": "j-3"}
    end(scheduler, "right")
    assert scheduler.report("j-2").waiting_for == "`cellwright reset` of left"
    scheduler.reset(["left"])
    assert running(scheduler) == {"right": "j-2"}


def test_a_zone_that_the_job_held_is_kept_too(scheduler, demo_cell):
    inner = group("sequence", step("left", "middle"), hold=("zone.middle",))
    scheduler.submit("a", plan(group("sequence", inner, step("left"), hold=("zone.middle",))))
    end(scheduler, "left", "FAULT")
    assert scheduler.report("j-1").outcome == "failed"
    assert "zone.middle" not in scheduler.status().marking
    scheduler.reset(job="j-1")
    assert scheduler.state.marking == initial_marking(demo_cell)


def test_a_missed_part_is_rescheduled_and_may_go_to_another_robot(scheduler):
    scheduler.submit("a", plan(step("left|right", rolls_back=True, reschedules=2)))
    scheduler.submit("b", plan(step("left"), priority=1))
    end(scheduler, "left", "OBJFAIL")
    assert states(scheduler, "left")[1:] == ["ASMBUSY", "OBJFAIL", "ASMFREE", "ASMBUSY"]
    assert running(scheduler) == {"left": "j-2", "right": "j-1"}
    end(scheduler, "right", "OBJFAIL")
    end(scheduler, "right", "OBJFAIL")
    assert (scheduler.report("j-1").outcome, len(scheduler.report("j-1").steps)) == ("failed", 3)


def test_a_fault_is_never_retried(scheduler):
    scheduler.submit("a", plan(step("left", retries=3, reschedules=3, recovery=[step("left")])))
    end(scheduler, "left", "FAULT")
    assert len(scheduler.report("j-1").steps) == 1
    assert scheduler.robot_state("left").reason == "why"


def test_a_failure_branch_keeps_the_robot_and_the_job_goes_on(scheduler):
    scheduler.submit("a", plan(step("left", recovery=[step("left")]), step("right")))
    scheduler.submit("b", plan(step("left"), priority=9))
    end(scheduler, "left", "MATFAIL")
    assert running(scheduler) == {"left": "j-1"}
    end(scheduler, "left")
    end(scheduler, "right")
    report = scheduler.report("j-1")
    assert (report.outcome, report.left_out, [attempt.step for attempt in report.steps]) == (
        "done",
        ("1",),
        ["1", "1.1", "2"],
    )


@pytest.mark.parametrize(
    ("decision", "steps", "outcome"),
    [("done", ["1", "2"], "done"), ("retry", ["1", "1", "2"], "done"), ("abandon", ["1"], "failed")],
)
@pytest.mark.parametrize("cause", ["asked", "lost"])
def test_a_person_settles_a_step(cause, decision, steps, outcome, scheduler, demo_cell):
    scheduler.submit("a", plan(step("left", "middle", asks_person=cause == "asked"), step("left")))
    scheduler.submit("b", plan(step("right")))
    if cause == "asked":
        end(scheduler, "left", "MATFAIL")
    else:
        scheduler.set_online("left", None)
        scheduler.set_online("left", "restarted")
        assert scheduler.report("j-1").steps[0].outcome == "uncertain"
        with pytest.raises(Refusal, match="--as done, retry or abandon"):
            scheduler.reset()
    end(scheduler, "right")
    assert scheduler.report("j-2").outcome == "done"
    assert "a person" in scheduler.report("j-1").waiting_for
    scheduler.reset(["left"], decision=decision)
    while running(scheduler):
        end(scheduler, "left")
    assert ([attempt.step for attempt in scheduler.report("j-1").steps], scheduler.report("j-1").outcome) == (
        steps,
        outcome,
    )
    assert scheduler.state.marking == initial_marking(demo_cell)


def test_doubt_ends_if_the_same_agent_is_heard_again(scheduler):
    scheduler.submit("a", plan(step("left+right")))
    scheduler.set_online("right", None)
    assert scheduler.robot_state("left").state == scheduler.robot_state("right").state == "FAULT"
    scheduler.set_online("right", "session")
    assert (scheduler.robot_state("left").state, scheduler.robot_state("left").reason) == ("ASMBUSY", None)
    end(scheduler, "left+right")
    assert [attempt.outcome for attempt in scheduler.report("j-1").steps] == ["done"]


def test_repeated_requests_and_results_change_nothing(scheduler):
    assert {scheduler.submit("a", plan(step("left"), step("left"))) for _ in range(2)} == {"j-1"}
    command = end(scheduler, "left")
    scheduler.take_result(command, "left", Result(outcome="done"))
    assert [attempt.outcome for attempt in scheduler.report("j-1").steps] == ["done", "running"]


def test_a_step_waits_for_its_agent(scheduler):
    scheduler.set_online("left", None)
    scheduler.submit("a", plan(step("left")))
    assert "offline" in scheduler.report("j-1").waiting_for
    scheduler.set_online("left", "new")
    assert running(scheduler) == {"left": "j-1"}


def test_jobs_go_by_priority_and_then_by_age(scheduler):
    scheduler.pause(None)
    for index, priority in enumerate([0, 0, 5, -1, 5, 0]):
        scheduler.submit(str(index), plan(step("left"), priority=priority))
    assert running(scheduler) == {}
    scheduler.resume(None)
    order = []
    while running(scheduler):
        order.append(running(scheduler)["left"])
        end(scheduler, "left")
    assert order == ["j-3", "j-5", "j-1", "j-2", "j-6", "j-4"]


@pytest.mark.parametrize("holding", [False, True])
@pytest.mark.parametrize("within_one_job", [False, True])
def test_a_carry_gets_its_turn_among_endless_one_arm_work(within_one_job, holding, scheduler):
    def endless(robot):
        pair = group("sequence", step(robot), step(robot), hold=[f"robot.{robot}"] if holding else [])
        return group("repeat", pair, times=1_000_000)

    if within_one_job:
        scheduler.submit("a", plan(group("parallel", endless("left"), endless("right"), step("left+right"))))
    else:
        for robot in ("left", "right"):
            scheduler.submit(robot, plan(endless(robot), priority=50))
        scheduler.submit("carry", plan(step("left+right"), priority=-50))
    for turn in range(5 * PATIENCE):
        if any(len(active.awaited) == 2 for active in scheduler.state.running.values()):
            return
        working = sorted(running(scheduler))
        end(scheduler, working[turn % len(working)])
    pytest.fail("the carry never started")


def test_a_job_waits_for_an_earlier_one_that_moves_what_it_needs_even_past_a_cancelled_one(scheduler):
    scheduler.submit("a", plan(step("left"), alters=("part.RAIL",)))
    scheduler.submit("b", plan(step("right"), alters=("part.RAIL",)))
    scheduler.submit("c", plan(step("right", "part.RAIL"), priority=9))
    scheduler.cancel("j-2")
    assert running(scheduler) == {"left": "j-1"}
    assert "job j-1" in scheduler.report("j-3").waiting_for
    end(scheduler, "left")
    assert running(scheduler) == {"right": "j-3"}


def test_a_cancel_is_over_only_when_the_arms_have_reported(scheduler, demo_cell):
    scheduler.submit("a", plan(group("repeat", step("left+right", "middle"), times=9, hold=("fixture.stand",))))
    scheduler.cancel("j-1")
    assert sorted(robot for _, robot in scheduler.to_abort()) == ["left", "right"]
    end(scheduler, "left", "CANCELLED")
    assert scheduler.report("j-1").outcome == "running"
    end(scheduler, "right", "CANCELLED")
    assert scheduler.report("j-1").outcome == "cancelled"
    assert scheduler.state.marking == initial_marking(demo_cell)
    with pytest.raises(Refusal, match="cancelled already"):
        scheduler.cancel("j-1")
    with pytest.raises(InputError, match="no job 'j-9'"):
        scheduler.pause("j-9")


def test_paused_jobs_let_the_ones_behind_them_by(scheduler):
    for index in range(4):
        scheduler.submit(str(index), plan(step("left"), step("left")))
    for job in ("j-1", "j-2", "j-3"):
        scheduler.pause(job)
    end(scheduler, "left")
    assert running(scheduler) == {"left": "j-4"}
    assert scheduler.report("j-1").waiting_for == "`cellwright resume`"
    scheduler.resume("j-1")
    end(scheduler, "left")
    assert running(scheduler) == {"left": "j-1"}


def test_a_signal_lets_one_wait_go_on_and_may_come_first(scheduler):
    scheduler.signal("door")
    for index in range(3):
        scheduler.submit(str(index), plan(group("wait", signal="door"), step("left")))
    end(scheduler, "left")
    assert (running(scheduler), scheduler.report("j-2").waiting_for) == ({}, "the signal door")
    scheduler.submit("sender", plan(group("signal", signal="door")))
    assert running(scheduler) == {"left": "j-2"}


def test_jobs_that_wait_for_each_others_signals_are_all_let_in(scheduler):
    for index in range(5):
        scheduler.submit(str(index), plan(group("signal", signal="ready"), group("wait", signal="go")))
    scheduler.submit("boss", plan(*[group("wait", signal="ready")] * 5, *[group("signal", signal="go")] * 5))
    assert len(scheduler.queue) == 0


def test_a_job_is_not_resumed_while_the_cell_is_paused(scheduler):
    scheduler.submit("a", plan(step("left")))
    scheduler.pause(None)
    with pytest.raises(Refusal, match="nothing was resumed"):
        scheduler.resume("j-1")


def test_jobs_that_take_two_things_in_opposite_orders_are_kept_apart(scheduler):
    for robot, first, second in (("left", "stand", "fixture"), ("right", "fixture", "stand")):
        inner = group("sequence", step(robot), hold=(f"fixture.{second}",))
        scheduler.submit(robot, plan(group("sequence", step(robot), inner, hold=(f"fixture.{first}",))))
    assert "could deadlock" in scheduler.report("j-2").waiting_for
    for robot in ("left", "left", "right", "right"):
        assert list(running(scheduler)) == [robot]
        end(scheduler, robot)
    assert scheduler.report("j-2").outcome == "done"


def test_the_live_net_does_not_grow_with_the_queue(scheduler):
    sizes = []
    for index in range(300):
        scheduler.submit(str(index), plan(step("left")))
        sizes.append(len(scheduler.state.marking))
    assert sizes[10] == sizes[-1]
    for _ in range(300):
        end(scheduler, "left")
    assert (scheduler.net.jobs, len(scheduler.queue)) == ({}, 0)
