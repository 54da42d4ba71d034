"""Several steps wait for a person at once, and each is settled by itself."""

import pytest

from orchestrator.model.cell_net import initial_marking
from tasks.core.errors import Refusal
from tasks.core.poses import Pose
from tasks.world.scene import Placement, Scene
from tests.fake_plans import end, group, plan, running, started, step


def inserting(robot, number):
    node = step(robot)
    changes = Scene(parts={f"PEG{number}": Placement.of(f"RAIL_HOLE{number}", Pose())}, joints={})
    return node.model_copy(update={"options": (node.options[0].model_copy(update={"changes": changes}),)})


def restart_agents(scheduler):
    for robot in ("left", "right"):
        scheduler.set_online(robot, "restarted")


def inserted(scheduler):
    return [part for part, placement in scheduler.scene.parts.items() if placement.at.startswith("RAIL_HOLE")]


def asked(scheduler):
    return [(question.job, question.step, question.robots) for question in scheduler.status().undecided]


@pytest.fixture
def scheduler(demo_cell):
    """Both agents have been lost, each while it inserted a peg."""
    scheduler = started(demo_cell)
    scheduler.submit("a", plan(group("parallel", inserting("left", 1), inserting("right", 2))))
    restart_agents(scheduler)
    return scheduler


def test_one_peg_is_in_and_the_other_is_tried_again(scheduler):
    assert asked(scheduler) == [("j-1", "1.1", ("left",)), ("j-1", "1.2", ("right",))]
    scheduler.reset(decision="done", job="j-1", step="1.1")
    assert (inserted(scheduler), asked(scheduler)) == (["PEG1"], [("j-1", "1.2", ("right",))])
    assert "look at right, and run `cellwright reset --job j-1 --step 1.2 --as" in scheduler.report("j-1").waiting_for
    with pytest.raises(Refusal, match="needs no reset"):
        scheduler.reset(decision="done", step="1.1")
    scheduler.reset(decision="retry", step="1.2")
    assert running(scheduler) == {"right": "j-1"}
    end(scheduler, "right")
    assert scheduler.report("j-1").outcome == "done"


def test_a_decision_that_names_no_step_applies_to_all(scheduler):
    scheduler.reset(decision="done")
    assert (inserted(scheduler), scheduler.report("j-1").outcome) == (["PEG1", "PEG2"], "done")


@pytest.mark.parametrize("ending", ["abandoned", "cancelled"])
def test_a_step_can_be_taken_as_done_after_its_job_has_ended(ending, scheduler, demo_cell):
    if ending == "cancelled":
        scheduler.cancel("j-1")
    scheduler.reset(decision="abandon", step="1.1")
    scheduler = started(demo_cell, scheduler.journal)
    (question,) = scheduler.status().undecided
    assert (question.step, question.decisions) == ("1.2", ("done", "abandon"))
    with pytest.raises(Refusal, match="cannot be tried again"):
        scheduler.reset(decision="retry", step="1.2")
    with pytest.raises(Refusal, match="no step waits"):
        scheduler.reset(decision="done")
    scheduler.reset(decision="done", step="1.2")
    assert (inserted(scheduler), asked(scheduler)) == (["PEG2"], [])
    assert scheduler.state.marking == initial_marking(demo_cell)


def test_a_number_that_two_jobs_have_needs_the_job_too(demo_cell):
    scheduler = started(demo_cell)
    scheduler.submit("a", plan(inserting("left", 1)))
    scheduler.submit("b", plan(inserting("right", 2)))
    restart_agents(scheduler)
    with pytest.raises(Refusal, match="j-1 and j-2 each"):
        scheduler.reset(decision="done", step="1")
    scheduler.reset(decision="done", job="j-2", step="1")
    assert (inserted(scheduler), asked(scheduler)) == (["PEG2"], [("j-1", "1", ("left",))])


def test_a_step_of_two_arms_is_asked_about_once(demo_cell):
    scheduler = started(demo_cell)
    scheduler.submit("a", plan(step("left+right")))
    restart_agents(scheduler)
    assert asked(scheduler) == [("j-1", "1", ("left", "right"))]
