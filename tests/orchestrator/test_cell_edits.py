"""The cell file is edited while the journal has parts somewhere else than at their start."""

import pytest

from tasks.core.errors import Refusal
from tasks.core.poses import Pose
from tasks.protocol.messages import Result
from tasks.world.cell_file import load_cell
from tasks.world.scene import Placement, Scene
from tests.fake_plans import plan, running, started, step
from tests.support import DEMO_CELL

TEXT = DEMO_CELL.read_text()


@pytest.fixture
def cell_of(tmp_path):
    def load(text):
        (tmp_path / "cell.yaml").write_text(text)
        return load_cell(tmp_path / "cell.yaml").cell

    return load


def swapped(first, second):
    return TEXT.replace(first, "\0").replace(second, first).replace("\0", second)


def peg_at(*holders, worked=()):
    return Scene(parts={"PEG1": Placement.of(holders[0], Pose(), holders[1:])}, joints={}, worked=worked)


def report(scheduler, changes):
    (command,) = scheduler.state.running
    scheduler.take_result(command, "left", Result(outcome="done", changes=changes))


def after_a_job(cell, changes):
    scheduler = started(cell)
    scheduler.submit("first", plan(step("left")))
    report(scheduler, changes)
    return scheduler


@pytest.mark.parametrize(
    ("changes", "text", "message"),
    [
        (peg_at("stand"), TEXT.replace("PEG1", "DOWEL"), "PEG1 at stand, but the cell file has no PEG1"),
        (peg_at("stand"), TEXT.replace("stand", "shelf"), "has no stand"),
        (peg_at("RAIL_HOLE1"), TEXT.replace("RAIL_HOLE1", "BORE"), "has no RAIL_HOLE1"),
        (peg_at("right"), TEXT.replace("right:", "other:"), "has no right"),
        (peg_at("stand", "right"), TEXT.replace("right:", "other:"), "at stand and right"),
        (peg_at("stand", worked=("PEG2_TIP",)), TEXT.replace("PEG2", "DOWEL"), "PEG2_TIP crimped"),
        (peg_at("stand"), swapped("PEG1", "PEG2"), "name PEG1 to something else"),
        (peg_at("right"), swapped("left:", "right:"), "name right to something else"),
    ],
    ids=["part", "fixture", "hole", "robot", "helper", "side", "swapped parts", "swapped robots"],
)
def test_nothing_starts_until_a_person_says_where_things_are(changes, text, message, demo_cell, cell_of):
    before = after_a_job(demo_cell, changes)
    before.pause(None)
    before.submit("queued", plan(step("left")))
    edited = cell_of(text)
    for _ in range(2):  # Starting it again does not make it forget.
        scheduler = started(edited, before.journal)
        scheduler.resume(None)
        assert message in scheduler.status().trouble
        assert (running(scheduler), "where the parts are" in scheduler.report("j-2").waiting_for) == ({}, True)
        with pytest.raises(Refusal, match="reset --parts"):
            scheduler.submit("new", plan(step("left")))
    scheduler.reset(parts=True)
    assert (running(scheduler), scheduler.scene) == ({"left": "j-2"}, Scene.initial(edited))
    assert started(edited, before.journal).status().trouble is None


def test_restoring_the_file_restores_the_belief(demo_cell, cell_of):
    journal = after_a_job(demo_cell, peg_at("stand")).journal
    assert started(cell_of(TEXT.replace("PEG1", "DOWEL")), journal).status().trouble
    restored = started(demo_cell, journal)
    assert (restored.status().trouble, restored.scene.parts["PEG1"].at) == (None, "stand")


def test_what_has_not_moved_may_be_renamed(demo_cell, cell_of):
    journal = after_a_job(demo_cell, peg_at("stand")).journal
    scheduler = started(cell_of(TEXT.replace("PEG2", "DOWEL").replace("right:", "other:")), journal)
    assert (scheduler.status().trouble, scheduler.scene.parts["PEG1"].at) == (None, "stand")


def test_a_step_that_ran_through_the_edit_is_not_forgotten(demo_cell, cell_of):
    before = started(demo_cell)
    before.submit("a", plan(step("left"), step("left")))
    scheduler = started(cell_of(TEXT.replace("RAIL_HOLE1", "BORE")), before.journal)
    report(scheduler, peg_at("RAIL_HOLE1"))
    assert (running(scheduler), "has no RAIL_HOLE1" in scheduler.status().trouble) == ({}, True)
