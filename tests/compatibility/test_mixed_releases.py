"""Today's daemons understand the release's, as when the hosts of a cell are upgraded one by one.

Each test runs some of today's daemons, and plays the others' part with payloads captured from the release.
"""

import contextlib
import csv

import pytest

from tests.compatibility.mqtt import wire_to
from tests.compatibility.support import (
    EXAMPLES,
    RELEASE,
    assert_fields_kept,
    broker_url,
    cell_up,
    cellwright,
    changed_values,
    free_port,
    released,
    running,
    wait_until,
)

pytestmark = pytest.mark.long

CELL = RELEASE / "journal/cell.yaml"
ROBOTS = ("left", "right")


@pytest.fixture(scope="module")
def port():
    """The port of a broker. It comes with another cell, which stays idle."""
    port = free_port()
    with cell_up(EXAMPLES / "starter/cell.yaml", "my-cell", port, "--speed", "max"):
        yield port


@pytest.fixture
def start(port):
    """Starts a daemon on that broker, and ends it with the test."""
    with contextlib.ExitStack() as daemons:
        yield lambda *words: daemons.enter_context(running(*words, "--broker", broker_url(port)))


@pytest.fixture
def wire(port):
    with wire_to(port, "pinned") as connected:
        yield connected


def test_the_orchestrator_works_with_a_released_agent(start, wire, tmp_path):
    start("orchestrator", CELL, "--state", tmp_path / "state")
    # The longest patience, so that this test need not beat in time on a busy machine.
    heartbeat = released("messages/heartbeat_of_left") | {"patience_wall_s": 60}
    text = "{format: 1, name: fit, steps: [{assemble: {part: PEG3, into: HOLE1}, robot: left}]}"
    job = wire.ask({"v": 1, "kind": "submit", "text": text})["report"]["job"]

    def order(kind):
        return wire.latest("robots/left/command", lambda order: order["kind"] == kind)

    command = wire.send_until("robots/left/heartbeat", heartbeat, lambda: order("command"))
    assert command["sessions"] == {"left": heartbeat["session"]}
    assert command["step"]["assemble"]["part"] == "PEG3"
    # A step is written as in a job file, so it may leave out any default.
    assert_fields_kept("messages/command_less_step", command | {"step": {}})

    wire.send("robots/left/reply", released("messages/reply_accepted") | {"id": command["id"]})
    wire.send("robots/left/reply", released("messages/reply_progress") | {"id": command["id"]})
    reply = released("messages/reply_result") | {"id": command["id"]}
    assert_fields_kept("messages/receipt", wire.send_until("robots/left/reply", reply, lambda: order("receipt")))

    answer = wire.ask({"v": 1, "kind": "query", "job": job})
    assert answer["report"]["outcome"] == "done"
    assert answer["report"]["steps"][0]["peak_force_n"] == reply["result"]["peak_force_n"]
    assert changed_values(reply["result"]["changes"]["parts"], answer["scene"]["parts"]) == []
    assert answer["status"]["dropped_messages"] == 0


def test_the_agents_work_with_a_released_orchestrator(start, wire):
    start("sim", CELL, "--speed", "max")
    for robot in ROBOTS:
        start("agent", CELL, robot)
    sessions = {
        robot: wire.wait_for(f"robots/{robot}/heartbeat", lambda beat: beat["online"])["session"] for robot in ROBOTS
    }

    def send_command(name):
        command = released(f"messages/{name}")
        command["sessions"] = {robot: sessions[robot] for robot in command["sessions"]}
        for robot in command["sessions"]:
            wire.send(f"robots/{robot}/command", command)
        return command["id"]

    receipted = set()

    def result_so_far(command, robot):
        # A simulated arm holds the world still until its receipt, so a partner's result must get one too.
        replies = wire.on("robots/+/reply")
        results = {each["robot"]: each for each in replies if each["id"] == command and each["result"]}
        for sender in results:
            if (command, sender) not in receipted:
                receipted.add((command, sender))
                wire.send(f"robots/{sender}/command", released("messages/receipt") | {"id": command})
        return results.get(robot)

    def result_of(command, robot):
        return wait_until(lambda: result_so_far(command, robot), f"{robot}'s result")

    carry = send_command("command_carry")
    assert [result_of(carry, robot)["result"]["outcome"] for robot in ROBOTS] == ["done", "done"]
    assert_fields_kept("messages/lease", wire.latest("robots/left/lease"))
    wire.send("robots/left/lease", released("messages/lease"))

    reply = result_of(send_command("command_assemble"), "left")
    assert reply["result"]["outcome"] == "done"
    assert reply["result"]["changes"]["parts"]["PEG3"]["at"] == "HOLE1"
    assert_fields_kept("messages/reply_result", reply)

    def heartbeat():
        return wire.latest("robots/right/heartbeat")

    # The arm is stopped first, so that the move cannot end before it is aborted, however fast time runs.
    wire.send_until("stop/cell", released("messages/stop"), lambda: heartbeat()["held"])
    move = send_command("command_move")
    wait_until(lambda: heartbeat()["command"] == move and heartbeat()["activity"], "the move to be accepted")
    abort = released("messages/abort") | {"id": move}
    reply = wire.send_until("robots/right/command", abort, lambda: result_so_far(move, "right"))
    assert reply["result"]["outcome"] == "CANCELLED"

    held = wire.wait_for("robots/left/heartbeat", lambda beat: beat["held"])
    release = released("messages/release") | {"session": held["session"], "hold": held["hold"]}
    wire.send_until("robots/left/command", release, lambda: not wire.latest("robots/left/heartbeat")["held"])
    assert heartbeat()["dropped_messages"] == 0


def test_the_recorder_keeps_a_released_agents_samples(port, tmp_path):
    trace = released("messages/trace")
    recording = tmp_path / "run"

    def recorded():
        return any(trace["job"].encode() in path.read_bytes() for path in recording.glob("*.mcap"))

    with wire_to(port, "live") as wire, running("record", recording, "--cell", "live", "--broker", broker_url(port)):
        wire.send_until("robots/arm/trace", trace, recorded)
    cellwright("export", "run", "-o", "out.csv", cwd=tmp_path)
    with (tmp_path / "out.csv").open(newline="") as file:
        first = next(csv.DictReader(file))
    assert float(first["fz"]) == pytest.approx(trace["samples"][0]["sensor_wrench"][2])
