"""A journal that the release wrote opens whole, and its unfinished jobs can be carried on."""

import shutil

import pytest

from tests.compatibility.mqtt import wire_to
from tests.compatibility.support import (
    PATIENCE_WALL_S,
    RELEASE,
    assert_values_kept,
    broker_url,
    cell_up,
    cellwright,
    cellwright_json,
    free_port,
)

pytestmark = pytest.mark.long

FOLDER = RELEASE / "journal"
JOBS = ["finished-1", "cancelled-2", "uncertain-3", "queued-4"]


@pytest.fixture
def state(tmp_path):
    """A copy of the journal, since opening one writes to it."""
    return shutil.copytree(FOLDER / "state", tmp_path / "state")


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def client(state, port):
    """A client of a cell that has been started on the copy."""
    with cell_up(FOLDER / "cell.yaml", "pinned", port, "--state", state, "--speed", "max") as connected:
        yield connected


def stored_values(wire):
    """Return all that the cell tells of its past, less what it words or counts afresh at each start."""
    reports = {}
    for job in JOBS:
        answer = wire.ask({"v": 1, "kind": "query", "job": job})
        report = answer["report"]
        del report["revision"]
        del report["waiting_for"]
        if report["outcome"] == "running":
            del report["wall_time_s"]
        reports[job] = report
    status = answer["status"]
    return {
        "reports": reports,
        "jobs": [[job["job"], job["outcome"]] for job in status["jobs"]],
        "robots": {name: [robot["state"], robot["job"], robot["step"]] for name, robot in status["robots"].items()},
        "queued": status["queued"],
        "paused": status["paused"],
        "marking": status["marking"],
        "parts": answer["scene"]["parts"],
    }


def steps_done(report):
    return [step.step for step in report.steps if step.outcome == "done"]


def test_it_reads_the_same_and_its_jobs_run_to_their_end(client, port):
    with wire_to(port, "pinned") as wire:
        before = stored_values(wire)
        assert_values_kept("journal", before)

        cellwright("reset", "--as", "retry", "--broker", broker_url(port))
        uncertain = client.wait("uncertain-3", PATIENCE_WALL_S)
        queued = client.wait("queued-4", PATIENCE_WALL_S)
        after = stored_values(wire)

    assert uncertain.outcome == "done"
    assert steps_done(uncertain) == ["1", "2", "3"]
    assert queued.outcome == "done"
    assert sorted(steps_done(queued)) == ["1", "2.1.1.1", "2.1.2", "2.2.1.1", "3.1", "3.1", "3.2", "3.2"]
    assert {name: part["at"] for name, part in after["parts"].items()} == {
        "RAIL": "fixture",
        "PEG1": "RAIL_HOLE1",
        "PEG2": "RAIL_HOLE2",
        "PEG3": "HOLE1",
        "PEG4": "HOLE3",
        "PEG5": "HOLE2",
        "ABSENT": "rack",
    }
    assert after["reports"]["finished-1"] == before["reports"]["finished-1"]
    # What the uncertain job had taken under the release has been given back, and only once.
    for resource in ("robot.left", "zone.left_side", "fixture.block", "fixture.rack", "fixture.rejects", "part.PEG4"):
        assert resource not in before["marking"]
        assert after["marking"][resource] == 1


def test_its_uncertain_step_can_be_abandoned_and_new_jobs_are_numbered_on(client):
    client.cancel("queued-4")
    assert client.wait("queued-4", PATIENCE_WALL_S).outcome == "cancelled"
    client.reset(decision="abandon")
    assert client.wait("uncertain-3", PATIENCE_WALL_S).outcome == "failed"
    assert client.submit(FOLDER / "cancelled.yaml") == "cancelled-5"


def test_a_prediction_learns_from_its_tries(client, state):
    # Only an orchestrator upgrades a journal, so this reads beside one.
    predicted = cellwright_json("predict", "cell.yaml", "finished.yaml", "--state", state, cwd=FOLDER)
    assert_values_kept("journal_tries", {"journaled_tries": predicted["journaled_tries"]})
