"""A step runs at most once, however its command is repeated, delayed or altered."""

import pytest

from agents.runtime.ledger import Ledger
from tasks.jobs.step import Step
from tasks.protocol.messages import Command, Result
from tasks.world.scene import Scene


@pytest.fixture
def ledger():
    return Ledger("left")


def command(ledger, serial=1, epoch=10, part="PEG1", session=None):
    return Command(
        id=f"c{serial}",
        serial=serial,
        epoch=epoch,
        sessions={"left": session or ledger.session},
        step=Step.model_validate({"grip": {"part": part}, "robot": "left"}),
        scene=Scene(parts={}, joints={}),
    )


def test_a_repeat_gets_the_stored_answer_even_from_a_restarted_orchestrator(ledger):
    assert ledger.admit(command(ledger)) is None
    again = ledger.admit(command(ledger))
    assert (again.refusal, again.result) == (None, None)
    ledger.finish("c1", Result(outcome="MATFAIL", reason="stuck"))
    assert ledger.admit(command(ledger, epoch=11)).result.reason == "stuck"


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"serial": 5, "part": "PEG2"}, "names another command"),
        ({"serial": 6, "epoch": 9}, "has been replaced"),
        ({"serial": 4}, "older than"),
        ({"serial": 6, "session": "earlier"}, "before it restarted"),
    ],
)
def test_doubtful_commands_are_refused(changes, why, ledger):
    ledger.admit(command(ledger, 5))
    ledger.finish("c5", Result(outcome="done"))
    assert why in ledger.admit(command(ledger, **changes)).refusal
    assert ledger.running is None


def test_one_step_at_a_time(ledger):
    ledger.admit(command(ledger, 1))
    assert "another step" in ledger.admit(command(ledger, 2)).refusal
