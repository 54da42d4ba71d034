"""The Python client and the `sim_cell` fixture, as docs/python.md has them; and a client with no Python at all."""

import asyncio
import json
import subprocess
import sys

import jsonschema
import psutil
import pytest

from cellwright import AsyncClient, CellError, Job
from tests.support import CONFIGS, PATIENCE_S, STARTER_CELL, background, job_text, program

HOME = {"move": {"to": "home"}}
TURNED = ["170 deg", "-100 deg", "105 deg", "-95 deg", "-90 deg", "0 deg"]
LONG = Job("long").add(move={"joints": TURNED, "speed": "10 mm/s"})


def test_a_job_built_in_code_is_watched_stopped_resumed_and_cancelled(sim_cell):
    cell = sim_cell(STARTER_CELL, speed=3)
    client = cell.client
    with pytest.raises(CellError, match=r"bad:3: .*nowhere"):
        client.submit(Job("bad", HOME, {"move": {"to": "nowhere"}}))
    job = client.submit(LONG)
    cell.wait_until(lambda: not cell.truth().at_rest)
    with pytest.raises(TimeoutError):
        client.wait(job, timeout_s=0.1)
    with pytest.raises(CellError, match="nope"):
        client.stop("nope")
    client.stop()
    assert "resume" in cell.wait(job).waiting_for
    cell.wait_until(lambda: cell.truth().at_rest)
    client.resume()
    cell.wait_until(lambda: not cell.truth().at_rest)
    client.cancel(job)
    assert client.wait(job).outcome == "cancelled"

    async def talk():
        async with AsyncClient(cell.broker) as other:
            return [report.outcome async for report in other.watch(await other.submit(Job("back", HOME)))]

    assert asyncio.run(talk())[-1] == "done"


@pytest.mark.long
def test_a_job_takes_numbers_as_parameters_and_runs_again_once_the_parts_are_reset(sim_cell, tmp_path):
    job = tmp_path / "job.yaml"
    cell = sim_cell(STARTER_CELL)
    homes = "repeat: {times: $n, steps: [{move: {to: home}}]}"
    job.write_text(job_text("assemble: {part: PEG, into: HOLE}", homes) + "parameters: {n: 1}\n")
    with pytest.raises(CellError, match="the parameter 'n' is neither"):
        cell.submit(job, parameters={"n": [2]})
    assert len(cell.run(job, parameters={"n": 2}).steps) == 3
    cell.client.reset(parts=True)
    assert (cell.truth().parts["PEG"].at, cell.run(job).outcome) == ("tray", "done")


@pytest.mark.long
def test_a_dropped_part_is_objfail(sim_cell):
    cell = sim_cell(STARTER_CELL, speed=3)
    job = cell.submit(Job("drop", {"grip": {"part": "PEG"}}, *LONG.steps))
    cell.wait_until(lambda: len(next(cell.client.watch(job)).steps) == 2 and not cell.truth().at_rest)
    cell.drop_part("arm")
    assert (cell.wait(job).steps[1].failure, cell.truth().parts["PEG"].held_by) == ("OBJFAIL", ())


@pytest.mark.long
def test_a_cut_link_holds_the_arm_and_a_killed_agent_leaves_its_step_uncertain(sim_cell):
    cell = sim_cell(STARTER_CELL, speed=3)
    job = cell.submit(LONG)
    cell.wait_until(lambda: not cell.truth().at_rest)
    with cell.cut_link("arm"):
        cell.wait_until(lambda: cell.truth().at_rest)
    cell.wait_until(lambda: (arm := cell.client.status().robots["arm"]).online and arm.held)
    cell.restart_agent("arm")
    cell.wait_until(lambda: next(cell.client.watch(job)).steps[0].outcome == "uncertain")
    assert cell.wait(job).outcome == "running"
    cell.client.reset(decision="abandon")
    assert cell.client.wait(job, PATIENCE_S).outcome == "failed"


@pytest.mark.long
def test_the_fixture_costs_nothing_unused_and_leaves_nothing_after_a_failure(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTEST_ADDOPTS", raising=False)
    (tmp_path / "test_own.py").write_text(
        "import sys, psutil\n"
        "def test_unused():\n"
        "    assert not {'numpy', 'pydantic', 'cellwright.client'} & set(sys.modules)\n"
        "def test_fails(sim_cell):\n"
        f"    sim_cell({str(STARTER_CELL)!r})\n"
        "    print('children', *(each.pid for each in psutil.Process().children(True)))\n"
        "    assert False\n"
    )
    command = [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "1 failed, 1 passed" in said, said
    pids = list(map(int, said.partition("\nchildren ")[2].splitlines()[0].split()))
    assert (len(pids) > 3, list(filter(psutil.pid_exists, pids))) == (True, [])


@pytest.mark.long
def test_mosquitto_pub_and_sub_alone_submit_and_follow_a_job(sim_cell):
    where = ["-h", "127.0.0.1", "-p", sim_cell(STARTER_CELL).broker.rpartition(":")[2]]
    schemas = json.loads((CONFIGS / "schemas/messages.json").read_text())
    request = {"v": 1, "kind": "submit", "id": "plc-1", "text": job_text("move: {to: home}")}
    jsonschema.validate(request, schemas | {"$ref": "#/$defs/Submit"})
    topics = [part for leaf in ("status", "answers/plc-1", "jobs/+") for part in ("-t", f"cellwright/my-cell/{leaf}")]
    with background(program("mosquitto_sub"), *where, *topics, "-v", "-W", 120, stdout=subprocess.PIPE) as listener:
        heard = {"status": json.loads(listener.stdout.readline().partition(" ")[2])}
        publish = [program("mosquitto_pub"), *where, "-t", "cellwright/my-cell/requests", "-m", json.dumps(request)]
        subprocess.run(publish, check=True)
        while heard.get("jobs", {}).get("outcome") != "done":
            topic, _, payload = listener.stdout.readline().partition(" ")
            heard[topic.split("/")[2]] = json.loads(payload)
    assert heard["answers"]["report"]["job"] == heard["jobs"]["job"]
    for leaf, name in (("status", "Status"), ("answers", "Answer"), ("jobs", "JobReport")):
        jsonschema.validate(heard[leaf], schemas | {"$ref": f"#/$defs/{name}"})


@pytest.mark.long
def test_cancel_returns_once_the_arm_has_stopped(sim_cell):
    cell = sim_cell(STARTER_CELL, speed=1)
    far = ["170 deg", "-100 deg", "105 deg", "-95 deg", "-90 deg", "0 deg"]
    job = cell.submit(Job("far").add(move={"joints": far, "joint_speed": 0.1, "joint_acceleration": 0.02}))
    cell.wait_until(lambda: cell.truth().joints["arm"][0] > 0.3)
    cell.client.cancel(job)
    assert [summary.outcome for summary in cell.client.status().jobs] == ["cancelled"]
