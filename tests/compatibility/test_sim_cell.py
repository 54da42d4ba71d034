"""The `sim_cell` fixture and the clients still offer, and do, what they did."""

import asyncio

import pytest

from cellwright import AsyncClient, CellError, Job, JobReport, Status
from tests.compatibility.signatures import differences
from tests.compatibility.support import PATIENCE_WALL_S, changed_values, released

SURFACE = released("sim_cell")


def as_attributes(payload, thing):
    """Return the values that an object has under the names of a JSON payload."""
    if isinstance(payload, dict):
        read = thing.get if isinstance(thing, dict) else lambda name: getattr(thing, name)
        return {name: as_attributes(value, read(name)) for name, value in payload.items()}
    if isinstance(payload, list):
        return [as_attributes(value, item) for value, item in zip(payload, thing, strict=True)]
    return thing


@pytest.mark.parametrize(("kind", "name"), [(JobReport, "job_report"), (Status, "status")])
def test_the_clients_results_have_every_released_field_as_an_attribute(kind, name):
    payload = released(f"messages/{name}")
    assert changed_values(payload, as_attributes(payload, kind(**payload))) == []


def test_the_fixture_takes_the_same_arguments(sim_cell):
    assert differences(SURFACE["sim_cell"], sim_cell) == []


@pytest.mark.long
def test_a_users_test_still_runs(sim_cell):
    # These paths are found beside the test.
    cell = sim_cell("release_1/examples/starter/cell.yaml", seed=3)
    assert differences(SURFACE["cell"], cell) == []
    assert cell.run("release_1/examples/starter/job.yaml").outcome == "done"
    truth = cell.truth()
    assert truth.parts["PEG"].at == "HOLE"
    assert differences(SURFACE["truth"], truth) == []
    assert differences(SURFACE["part"], truth.parts["PEG"]) == []

    cell.client.reset(parts=True)
    assert cell.wait(cell.submit(Job("take").add(grip={"part": "PEG"}))).outcome == "done"
    assert list(cell.truth().parts["PEG"].held_by) == ["arm"]
    cell.drop_part("arm")
    cell.wait_until(lambda: not cell.truth().parts["PEG"].held_by)

    def online():
        return cell.client.status().robots["arm"].online

    with cell.cut_link("arm"):
        cell.wait_until(lambda: not online())
    cell.wait_until(online)
    cell.kill_agent("arm")
    cell.wait_until(lambda: not online())
    cell.restart_agent("arm")
    assert online()

    with pytest.raises(CellError):
        cell.client.submit(Job("mistaken").add(grip={"part": "NO_SUCH_PART"}))
    asyncio.run(wait_for_a_signal(cell.broker))


async def wait_for_a_signal(broker):
    async with AsyncClient(broker) as client:
        await client.resume()
        job = await client.submit(Job("waiting").add(wait={"signal": "go"}))
        with pytest.raises(TimeoutError):
            await client.wait(job, timeout_s=0.1)
        await client.signal("go")
        async with asyncio.timeout(PATIENCE_WALL_S):
            reports = [report async for report in client.watch(job)]
        assert reports[-1].outcome == "done"
