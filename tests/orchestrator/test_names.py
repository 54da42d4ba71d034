"""Typed keys, and the text that they have in journals, messages and exported nets."""

import ast
import json
from pathlib import Path

import pytest

import orchestrator
from orchestrator.analysis.whole_net import whole_net
from orchestrator.model import keys
from orchestrator.model.keys import Resource, Site, StepNumber
from orchestrator.model.names import parse_place, parse_step, place_text, step_text
from orchestrator.model.plan import Plan
from orchestrator.storage.database import JournalError
from tests.fake_plans import end, group, plan, started, step

STEP = Site("j-1", StepNumber((2, 1)))
CARRY = STEP._replace(robots=("left", "right"))
MIDDLE = Resource("middle", "zone")
RELEASED_NAMES = {
    "zone.middle": MIDDLE,
    "space.open": keys.OPEN_SPACE,
    "robot.left.MATFAIL": keys.RobotPlace("left", "MATFAIL"),
    "robot.left.keeps.zone.middle": keys.KeptZone("left", MIDDLE),
    "cell.paused": keys.CELL_PAUSED,
    "j-1:ok": keys.JobPlace("j-1", "ok"),
    "j-1:before.j-2": keys.JobOrder("j-1", "j-2"),
    "j-1:2.1.ready": keys.StepPlace(STEP, "ready"),
    "j-1:2.1.before.2.10": keys.StepOrder(STEP, StepNumber((2, 10))),
    "j-1:2.1.giving.0": keys.Releasing(STEP, 0),
    "j-1:2.1.left": keys.CounterPlace(STEP, "rounds", "left"),
    "j-1:2.1.retries.used": keys.CounterPlace(STEP, "retries", "used"),
    "j-1:2.1.has.zone.middle.kept": keys.Reservation(STEP, MIDDLE, "kept"),
    "j-1:2.1.left+right.FAULT.undecided": keys.FailedAttempt(CARRY, "FAULT", undecided=True),
    "j-1:2.1.left+right/2.1.1.due": keys.StepPlace(Site("j-1", StepNumber((2, 1, 1)), (), CARRY), "due"),
}


@pytest.mark.parametrize(("text", "place"), RELEASED_NAMES.items())
def test_a_place_has_its_released_name(text, place):
    assert (place_text(place), parse_place(text)) == (text, place)


@pytest.mark.parametrize("word", ["left", "has", "zone", "waiting", "retries", "giving", "before", "kept", "FAULT"])
def test_a_robot_or_zone_may_be_called_by_any_word_of_the_net(word, demo_cell):
    inner = step(word, word, retries=1, recovery=[step(word, word)])
    skill = step(word, word, f"part.{word}", retries=1, reschedules=1, recovery=[inner], hold=[word, f"robot.{word}"])
    job = plan(group("repeat", skill, step(word, asks_person=True, after=(StepNumber((1, 1)),)), times=2))
    for place in whole_net(demo_cell, [job]).net.places:
        parsed = parse_place(place_text(place))
        assert (type(parsed), parsed) == (type(place), place)
    assert keys.RobotPlace("zone", "waiting") != Resource("waiting", "zone")


def test_step_numbers_know_their_nesting():
    number = parse_step("2.10")
    assert (step_text(number.child(3)), step_text(number.parent), number.parent.parent) == ("2.10.3", "2", ())
    assert [number.is_within(parse_step(text)) for text in ("", "2", "2.10", "2.1")] == [True, True, True, False]


def test_a_plan_is_stored_under_its_released_keys():
    job = plan(step("left", "middle", hold=["fixture.stand"], acquire=(MIDDLE,), release=(MIDDLE,)))
    text = job.model_dump_json(exclude_defaults=True)
    (stored,) = json.loads(text)["steps"]
    (option,) = stored.pop("options")
    assert stored == {
        "number": "1",
        "kind": "skill",
        "take": ["zone.middle"],
        "give": ["zone.middle"],
        "hold": ["fixture.stand"],
    }
    assert (list(option), option["uses"]) == (["errand", "uses"], ["robot.left", "zone.middle"])
    assert Plan.model_validate_json(text) == job


def test_the_state_is_stored_under_its_released_keys(demo_cell):
    scheduler = started(demo_cell)
    scheduler.submit("a", plan(step("left", "middle", lists_zones=True)))
    scheduler.submit("b", plan(step("right", hold=["fixture.stand"])))
    end(scheduler, "left", "FAULT")
    state = json.loads(scheduler.state.model_dump_json())
    (running,) = scheduler.state.running.values()
    assert (state["astray"], state["last_steps"]["left"]) == ({"left": ["middle"]}, ["j-1", ["middle"]])
    assert (state["jobs"]["j-2"]["holds"], state["failures"]["left"]["step"]) == (["fixture.stand"], "1")
    assert state["marking"]["robot.left.keeps.zone.middle"] == 1
    assert json.loads(running.model_dump_json())["doubted"] is False


def test_a_journal_with_a_place_that_cannot_exist_is_damaged(demo_cell):
    journal = started(demo_cell).journal
    journal._db.execute("UPDATE state SET body = replace(body, 'zone.middle', 'j-1:1.nonsense')")
    with pytest.raises(JournalError, match="it is damaged"):
        journal.load()


def takes_text_apart(node):
    if isinstance(node, ast.Attribute):
        return node.attr.endswith(("split", "partition", "startswith", "endswith", "removeprefix", "removesuffix"))
    is_containment = isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.In | ast.NotIn)
    return is_containment and isinstance(node.left, ast.Constant) and "." in str(node.left.value)


def test_only_the_edge_takes_a_name_apart():
    package = Path(orchestrator.__file__).parent
    modules = {
        path for path in package.rglob("*.py") if any(map(takes_text_apart, ast.walk(ast.parse(path.read_text()))))
    }
    xml_readers = {package / "nets/pnml.py", package / "nets/xml_tree.py"}
    assert modules - xml_readers == {package / "model/names.py"}
