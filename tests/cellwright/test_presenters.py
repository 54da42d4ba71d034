"""REQ and GNT over a real broker."""

import asyncio
import json

import aiomqtt
import pytest

from tests.assembly_cases import CONVEYOR
from tests.live_cell import LiveCell
from tests.support import BROKERS, CONFIGS, PATIENCE_S, STARTER_CELL, cli_json, edited, job_text


@pytest.mark.long
def test_the_conveyors_presenter_is_an_agent_of_its_own(tmp_path):
    cell = edited(CONVEYOR / "cell.yaml", tmp_path, {f"parts.PEG{n}": None for n in range(2, 21) if n not in (7, 11)})
    (tmp_path / "job.yaml").write_text(
        job_text("parallel: [{assemble: {part: PEG1, into: HOLE1}}, {grip: {part: PEG11}, robot: right}]")
    )
    report = cli_json("run", cell, tmp_path / "job.yaml", "--speed", "max")
    parts = report["simulator"]["parts"]
    assert (report["outcome"], parts["PEG1"]["at"], parts["PEG11"]["held_by"]) == ("done", "HOLE1", ["right"])


@pytest.mark.long
@pytest.mark.parametrize("kind", BROKERS)
def test_a_plain_mqtt_client_can_be_the_presenter(kind, tmp_path):
    """The peg lies 15 mm from where the cell file has it, which only this client knows."""
    changes = {
        "fixtures.tray.feeder.driver": "external",
        "simulation.parts.PEG.error.position": ["12 mm", "-9 mm", "0 mm"],
    }
    answers = [
        {"refusal": "the lamp is out"},
        {},
        {"position_m": [0.45, 0.2, 0.04], "refined": False},
        {"position_m": [0.462, 0.191, 0.04], "age_s": 0.2},
    ]

    async def present(live):
        async with aiomqtt.Client(*live.broker[:2]) as client, asyncio.timeout(PATIENCE_S):
            await client.subscribe("cellwright/my-cell/feeders/tray/req/+")
            job = await asyncio.to_thread(live.submit, "assemble: {part: PEG, into: HOLE}")
            async for message in client.messages:
                request = json.loads(message.payload)
                assert (request["part"], request["robot"]) == ("PEG", "arm")
                await client.publish(
                    "cellwright/my-cell/feeders/tray/gnt", json.dumps({"id": request["id"], **answers.pop(0)}), qos=1
                )
                if not answers:
                    break
        return job

    with LiveCell(edited(STARTER_CELL, tmp_path, changes), tmp_path, kind).up() as live:
        report = live.finished(asyncio.run(present(live)))
        assert [(step.failure, step.reason) for step in report.steps] == [("OBJFAIL", "the lamp is out"), (None, None)]
        assert live.truth().parts["PEG"].depth_m == pytest.approx(0.015, abs=1e-4)


@pytest.mark.long
def test_a_steps_second_pick_is_answered_over_the_broker(tmp_path):
    operations = CONFIGS / "operations"
    cell = edited(operations / "cell.yaml", tmp_path, {"fixtures.tray.feeder.driver": "sim"})
    report = cli_json("run", cell, operations / "peg_retain.yaml", "--speed", "max")
    assert [step["outcome"] for step in report["steps"]] == ["done"]
