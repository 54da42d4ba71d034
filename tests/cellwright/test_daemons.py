"""Each daemon started by hand, on the embedded broker and on Mosquitto."""

import asyncio
import contextlib
import json
import signal
import subprocess

import aiomqtt
import psutil
import pytest

from drivers.mqtt.broker import Broker
from simulator.judge.truth import ask_truth
from tests.support import (
    CELLWRIGHT,
    DEMO_CELL,
    DEMO_JOB,
    PATIENCE_S,
    STARTER_CELL,
    STARTER_JOB,
    background,
    cli,
    cli_json,
    edited,
    free_port,
    job_text,
    program,
    shared,
    wait_until,
)


def robot_states(broker):
    done = cli("status", "--broker", broker, "--json")
    robots = json.loads(done.stdout).get("robots", {})
    return [robot["state"] if robot["online"] else "offline" for robot in robots.values()]


def start_starter(daemon, broker, state, cell=STARTER_CELL, speed="max"):
    daemons = {
        "agent": daemon("agent", cell, "arm"),
        "orchestrator": daemon("orchestrator", cell, "--state", state),
        "sim": daemon("sim", cell, "--speed", speed),
    }
    wait_until(lambda: robot_states(broker) == ["ASMFREE"], "the cell")
    return daemons


@pytest.mark.long
def test_the_demo_with_a_plain_mqtt_client_watching(broker, daemon, tmp_path):
    port = Broker.parse(broker).port
    watch = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", port, "-t", "cellwright/demo/robots/left/state"]
    for arguments in (
        ["agent", "left"],
        ["agent", "right"],
        ["orchestrator", "--state", tmp_path],
        ["sim", "--speed", "max"],
    ):
        daemon(arguments[0], DEMO_CELL, *arguments[1:])
    wait_until(lambda: robot_states(broker) == ["ASMFREE"] * 2, "the cell")
    with background(*watch, "-C", 5, "-W", PATIENCE_S, stdout=subprocess.PIPE) as watcher:
        seen = [json.loads(watcher.stdout.readline())]  # The retained one.
        report = cli_json("submit", DEMO_JOB, "--wait", "--broker", broker)
        seen += map(json.loads, watcher.stdout)
    assert [each["state"] for each in seen] == ["ASMFREE", "ASMBUSY", "ASMFREE", "ASMBUSY", "ASMFREE"]
    assert report["outcome"] == "done"
    parts = ask_truth("demo", port).parts
    assert parts["RAIL"].error_m < 1e-3
    assert [parts[peg].depth_m for peg in ("PEG1", "PEG2")] == pytest.approx([0.02] * 2, abs=5e-5)


@pytest.mark.long
@pytest.mark.parametrize("broker", ["mosquitto"], indirect=True)
def test_the_demo_job_on_mosquitto_with_arms_from_a_public_urdf(broker, tmp_path):
    urdf = {"model": str(shared("urdf/ur5e.urdf")), "base_link": "base", "tip_link": "tool0"}
    changes = {f"robots.{robot}.{key}": value for robot in ("left", "right") for key, value in urdf.items()}
    summary = cli_json("run", edited(DEMO_CELL, tmp_path, changes), DEMO_JOB, "--speed", "max", "--broker", broker)
    parts = summary["simulator"]["parts"]
    assert (summary["outcome"], parts["RAIL"]["at"]) == ("done", "fixture")
    assert [parts[peg]["depth_m"] for peg in ("PEG1", "PEG2")] == pytest.approx([0.02] * 2, abs=5e-5)


def test_failure_reset_and_running_again(broker, daemon, tmp_path):
    start_starter(daemon, broker, tmp_path)
    assert cli_json("submit", STARTER_JOB, "--wait", "--broker", broker)["outcome"] == "done"
    refused = cli("submit", STARTER_JOB, "--broker", broker)
    assert (refused.returncode, "reset --parts" in refused.stderr) == (1, True)
    (tmp_path / "job.yaml").write_text(job_text("grip: {prat: PEG}"))
    assert cli_json("submit", tmp_path / "job.yaml", "--broker", broker, code=2)["errors"][0]["line"] == 4

    assert cli("reset", "--parts", "--broker", broker).returncode == 0
    hurried = edited(STARTER_JOB, tmp_path, {"steps.0.timeout": "0.3 s", "steps.0.retries": 0})
    assert cli_json("submit", hurried, "--wait", "--broker", broker, code=1)["steps"][0]["failure"] == "MATFAIL"
    assert robot_states(broker) == ["MATFAIL"]
    job = cli_json("submit", STARTER_JOB, "--broker", broker)["job"]
    assert "reset" in cli_json("status", "--broker", broker)["jobs"][-1]["waiting_for"]
    cli("reset", "arm", "--broker", broker)
    wait_until(
        lambda: (
            cli_json("status", "--broker", broker)["jobs"][-1] == {"job": job, "outcome": "done", "waiting_for": None}
        ),
        job,
    )
    assert ask_truth("my-cell", Broker.parse(broker).port).parts["PEG"].at == "HOLE"


@pytest.mark.long
def test_a_killed_orchestrator_carries_on_and_runs_no_step_twice(broker, daemon, tmp_path):
    daemons = start_starter(daemon, broker, tmp_path, speed="3")
    command = [*CELLWRIGHT, "submit", STARTER_JOB, "--wait", "--json", "--broker", broker]
    with background(*command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as submit:
        assert submit.stderr.readline().startswith("started 1")
        daemons["orchestrator"].kill()
        wait_until(lambda: ask_truth("my-cell", Broker.parse(broker).port).parts["PEG"].at == "HOLE", "the peg")
        daemon("orchestrator", STARTER_CELL, "--state", tmp_path)
        report = json.loads(submit.communicate(timeout=PATIENCE_S)[0])
    assert [(step["step"], step["outcome"]) for step in report["steps"]] == [("1", "done"), ("2", "done")]


@pytest.mark.long
def test_a_second_daemon_of_any_kind_leaves_and_the_first_goes_on(broker, daemon, tmp_path):
    start_starter(daemon, broker, tmp_path / "first")
    for arguments in (["agent", "arm"], ["orchestrator", "--state", tmp_path / "second"], ["sim"]):
        done = cli(arguments[0], STARTER_CELL, *arguments[1:], "--broker", broker)
        assert (done.returncode, "already" in done.stderr) == (1, True)
    assert cli_json("submit", STARTER_JOB, "--wait", "--broker", broker)["outcome"] == "done"


@pytest.mark.long
def test_a_plain_mqtt_client_teleoperates_an_arm(broker, daemon, tmp_path):
    start_starter(daemon, broker, tmp_path, speed="1")
    (tmp_path / "job.yaml").write_text(job_text("teleop: {stream: stick, duration: 5 min}"))
    address = Broker.parse(broker)

    async def lead():
        async with aiomqtt.Client(address.host, address.port) as client, asyncio.timeout(PATIENCE_S):
            await client.subscribe("cellwright/my-cell/robots/arm/stream")
            heights_m = []
            async for message in client.messages:
                heights_m.append(json.loads(message.payload)["position_m"][2])
                risen = heights_m[-1] - heights_m[0] > 0.0495
                sample = {"source": "stick", "position_m": [0, 0, 0.05 * (len(heights_m) > 20)], "end": risen}
                await client.publish("cellwright/my-cell/streams/stick", json.dumps(sample), qos=1)
                if risen:
                    return

    with background(*CELLWRIGHT, "submit", tmp_path / "job.yaml", "--wait", "--broker", broker) as submit:
        asyncio.run(lead())
        assert submit.wait(PATIENCE_S) == 0


@pytest.mark.long
def test_up_serves_until_ctrl_c(tmp_path):
    port = free_port()
    command = [*CELLWRIGHT, "up", STARTER_CELL, "--port", port, "--state", tmp_path, "--speed", "max"]
    with background(*command, stdout=subprocess.PIPE) as up:
        assert "is up" in up.stdout.readline()
        assert "choose another with --port" in cli("up", STARTER_CELL, "--port", port).stderr
        assert cli_json("submit", STARTER_JOB, "--wait", "--broker", f"mqtt://127.0.0.1:{port}")["outcome"] == "done"
        up.send_signal(signal.SIGINT)
        assert up.wait(PATIENCE_S) == 0
    assert (tmp_path / "journal.sqlite").exists()


@pytest.mark.long
def test_up_starts_a_dead_agent_again_and_keeps_the_rest_running(tmp_path):
    broker = f"mqtt://127.0.0.1:{(port := free_port())}"
    with background(*CELLWRIGHT, "up", STARTER_CELL, "--port", port, "--speed", "max", stdout=subprocess.PIPE) as up:
        assert "is up" in up.stdout.readline()

        def agents():
            with contextlib.suppress(psutil.Error):
                return [child for child in psutil.Process(up.pid).children() if "agent" in child.cmdline()]

        (first,) = agents()
        first.kill()
        wait_until(lambda: [agent for agent in agents() or () if agent.pid != first.pid], "a new agent")
        assert cli_json("submit", STARTER_JOB, "--wait", "--broker", broker)["outcome"] == "done"
        assert up.poll() is None


@pytest.mark.long
@pytest.mark.parametrize("broker", ["embedded"], indirect=True)
def test_a_job_waits_until_the_agent_and_the_simulator_have_the_orchestrators_cell(daemon, broker, tmp_path):
    slower = edited(STARTER_CELL, tmp_path, {"robots.arm.limits": {"speed": "400 mm/s"}})
    daemon("orchestrator", slower, "--state", tmp_path / "state")
    outdated = {"agent": daemon("agent", STARTER_CELL, "arm"), "sim": daemon("sim", STARTER_CELL, "--speed", "max")}
    wait_until(lambda: robot_states(broker) == ["ASMFREE"], "the cell")
    assert "arm gets no step" in cli("submit", STARTER_JOB, "--broker", broker).stderr

    def status():
        return cli_json("status", "--broker", broker)

    def replace(name, *arguments):
        outdated[name].terminate()
        outdated[name].join()
        daemon(name, slower, *arguments)

    wait_until(lambda: status()["mismatches"]["arm"].count("in robots.arm.limits") == 2, "both differences")
    assert "arm gets no step" in cli("status", "--broker", broker).stdout
    replace("agent", "arm")
    wait_until(lambda: status()["mismatches"].get("arm", "").startswith("the simulator"), "the new agent")
    assert status()["robots"]["arm"]["state"] == "ASMFREE"
    replace("sim", "--speed", "max")
    wait_until(lambda: status()["jobs"][0]["outcome"] == "done", "the job")
    assert (status()["mismatches"], status()["warnings"]) == ({}, [])
