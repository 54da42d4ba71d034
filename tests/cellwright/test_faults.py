"""Real processes under real faults, on both brokers. Deadlines are in cell time, as the simulator has it."""

import asyncio
import json
import math
import resource
import subprocess

import aiomqtt
import psutil
import pytest

from tasks.protocol.messages import ENDED
from tests.chaos import FAULTS, Chaos, marked_beam, trip
from tests.live_cell import LiveCell
from tests.support import (
    BROKERS,
    CELLWRIGHT,
    DEMO_CELL,
    PATIENCE_S,
    STARTER_CELL,
    background,
    cli,
    cli_json,
    edited,
    first_then_long,
    job_text,
    wait_until,
)

SWING = "move: {joints: [%d deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]}"


@pytest.fixture(params=BROKERS)
def kind(request):
    return request.param


def beam_height_m(live):
    return live.truth().parts["BEAM"].position_m[2]


def in_mid_carry(live, index=0, speed="250 mm/s"):
    """Start a carry, and return once the beam is under way."""
    rest_m = beam_height_m(live)
    job = live.submit(trip(index, speed))
    wait_until(lambda: beam_height_m(live) > rest_m + 0.03, "the beam to move")
    return job


def beam_cell(tmp_path, kind):
    """Its markers are 300 mm up, so that the carry reaches its full 250 mm/s."""
    return LiveCell(marked_beam(tmp_path, 0.3), tmp_path, kind, speed="1").up()


def markers(live):
    return [pose for robot, pose in live.truth().visits if pose != "rest"]


@pytest.mark.long
def test_a_link_cut_in_mid_carry_one_way_or_both(kind, tmp_path):
    with beam_cell(tmp_path, kind) as live:
        for index, ways in enumerate([["out"], ["in"], ["in", "out"]]):
            job = in_mid_carry(live, index)
            cut_s = live.truth().time_s
            live.link.cut = {("follower", way) for way in ways}
            live.all_held("leader")
            truth = wait_until(lambda: (truth := live.truth()).at_rest and truth, "the arms to rest")
            assert truth.moved_s - cut_s < 1.0
            assert truth.parts["BEAM"].held_by == ("leader", "follower")
            live.link.cut = set()
            live.all_held()
            assert live.truth().moved_s == truth.moved_s
            assert cli("resume", "--broker", live.broker).returncode == 0
            (step,) = live.finished(job).steps
            assert (step.outcome, step.peak_force_n < 30) == ("done", True)
        assert markers(live) == ["m0", "m1", "m2"]


@pytest.mark.long
def test_a_broker_that_restarts_with_nothing_kept(kind, tmp_path):
    with beam_cell(tmp_path, kind) as live:
        job = in_mid_carry(live)
        live.restart_broker()
        live.all_held()
        wait_until(lambda: live.truth().at_rest, "the servos to catch up")

        async def retained():
            async with aiomqtt.Client(*live.broker[:2]) as client, asyncio.timeout(PATIENCE_S):
                await client.subscribe("cellwright/beam/robots/follower/state")
                return await anext(aiter(client.messages))

        message = asyncio.run(retained())
        assert (message.retain, json.loads(message.payload)["state"]) == (True, "ASMBUSY")
        assert "resume" in live.report(job).waiting_for
        live.operate("resume")
        assert ([step.outcome for step in live.finished(job).steps], markers(live)) == (["done"], ["m0"])


@pytest.mark.long
@pytest.mark.parametrize("how", first_then_long("killed", "frozen", "frozen whole"))
def test_an_agent_lost_in_mid_carry(how, kind, tmp_path):
    with beam_cell(tmp_path, kind) as live:
        job = in_mid_carry(live)
        agent = psutil.Process(live.daemons["follower"].pid)
        stopped = [agent, *agent.children()][: {"killed": 0, "frozen": 1, "frozen whole": 2}[how]]
        try:
            lost_s = live.truth().time_s
            for process in stopped:
                process.suspend()
            if how == "killed":
                live.kill("follower")

            async def noticed(client):
                async with asyncio.timeout(PATIENCE_S):
                    async for report in client.follow(job):
                        if report.steps[0].outcome == "uncertain":
                            return live.truth().time_s
                return math.inf

            assert live.ask(noticed) - lost_s < 0.5
            live.all_held("leader")
        finally:
            for process in stopped:
                process.kill()
        wait_until(lambda: "follower" not in live.truth().attached, "the control loop to end")
        live.start("follower")
        live.ask(lambda client: client.ready(PATIENCE_S))
        wait_until(lambda: live.truth().at_rest, "the servos to catch up")
        assert (markers(live), "a person" in live.report(job).waiting_for) == ([], True)
        refused = cli("reset", "--broker", live.broker)
        assert (refused.returncode, "--as" in refused.stderr) == (1, True)
        if how == "frozen whole":  # That arm stopped dead while its partner braked, so the beam is strained.
            assert (live.settle("abandon").robots["leader"].state, live.finished(job).outcome) == ("ASMFREE", "failed")
            return
        assert cli("reset", "--as", "retry", "--broker", live.broker).returncode == 0
        assert ([step.outcome for step in live.finished(job).steps], markers(live)) == (["uncertain", "done"], ["m0"])


@pytest.mark.long
def test_other_robots_go_on_while_a_step_is_uncertain(kind, tmp_path):
    with LiveCell(DEMO_CELL, tmp_path, kind, speed="4").up() as live:
        slow = live.submit(f"{{{SWING[:-1] % 20}, duration: 60 s}}, robot: left}}")
        wait_until(lambda: not live.truth().at_rest, "the arm to move")
        with live.frozen("left"):
            wait_until(lambda: live.report(slow).steps[0].outcome == "uncertain", "the doubt")
            assert live.finished(live.submit("{grip: {part: PEG2}, robot: right}")).outcome == "done"
        live.all_held("left")
        assert cli_json("cancel", slow, "--broker", live.broker)["robots"]["left"]["state"] == "ASMFREE"
        assert (live.report(slow).outcome, live.truth().at_rest) == ("cancelled", True)


@pytest.mark.long
def test_stop_needs_no_orchestrator(kind, tmp_path):
    with beam_cell(tmp_path, kind) as live:
        job = in_mid_carry(live, speed="10 mm/s")
        live.kill("orchestrator")
        assert cli_json("stop", "--broker", live.broker) == {"held": ["follower", "leader"]}
        moved_s = wait_until(lambda: (truth := live.truth()).at_rest and truth, "the servos to catch up").moved_s
        live.start("orchestrator")
        live.all_held()
        assert live.truth().moved_s == moved_s
        assert "nothing was resumed" in cli("resume", job, "--broker", live.broker).stderr
        assert cli("resume", "--broker", live.broker).returncode == 0
        wait_until(lambda: live.truth().moved_s > moved_s + 0.5, "the carry to go on")
        assert cli_json("stop", job, "--broker", live.broker) == {"held": ["follower", "leader"]}
        assert cli("cancel", "--broker", live.broker).returncode == 0
        assert [step.outcome for step in live.report(job).steps] == ["cancelled"]
        wait_until(lambda: not any(robot.held for robot in live.status().robots.values()), "the job's stop to go")


@pytest.mark.long
def test_a_stop_outlasts_restarts_and_stale_requests_do_nothing(kind, tmp_path):
    with LiveCell(STARTER_CELL, tmp_path, kind).up() as live:
        job = live.submit("wait: {signal: go}", SWING % 20)
        before_stop = live.ask(lambda client: client.query()).stamp
        live.kill("orchestrator")

        async def two_stops(client):
            return await asyncio.gather(client.stop(None), client.stop(None))

        assert live.ask(two_stops) == [["arm"], ["arm"]]
        live.kill("arm")
        wait_until(lambda: not live.truth().attached, "the control loop to end")
        live.start("arm")
        live.start("orchestrator")
        live.ask(lambda client: client.ready(PATIENCE_S))
        assert cli_json("signal", "go", "--broker", live.broker)["paused"] is True

        async def late(kind, seen):
            async with aiomqtt.Client(*live.broker[:2]) as client, asyncio.timeout(PATIENCE_S):
                await client.subscribe(f"cellwright/my-cell/answers/{kind}")
                await client.publish(
                    "cellwright/my-cell/requests", json.dumps({"kind": kind, "id": kind, "seen": seen})
                )
                return json.loads((await anext(aiter(client.messages))).payload)["errors"][0]["message"]

        assert "a stop has come since" in asyncio.run(late("resume", before_stop))
        assert "too long on its way" in asyncio.run(late("cancel", before_stop - 10))
        assert (live.report(job).steps, live.truth().moved_s < 0.1) == ((), True)
        with live.frozen("arm"):
            unconfirmed = cli("stop", "--cell", "my-cell", "--broker", live.broker)
        assert (unconfirmed.returncode, "confirm" in unconfirmed.stderr) == (1, True)


@pytest.mark.long
def test_of_two_orchestrators_that_start_together_one_leaves(kind, tmp_path):
    with LiveCell(STARTER_CELL, tmp_path, kind) as live:
        live.restart_broker()
        command = [*CELLWRIGHT, "orchestrator", STARTER_CELL, "--broker", live.broker, "--state"]
        both = [live.enter_context(background(*command, tmp_path / name, stderr=subprocess.PIPE)) for name in "ab"]
        (left,) = wait_until(lambda: [each for each in both if each.poll() is not None], "one to leave")
        assert (left.returncode, "already" in left.stderr.read(), live.status().online) == (1, True, True)


@pytest.mark.long
def test_after_a_protective_stop_nothing_moves_until_resume(kind, tmp_path):
    cell = edited(DEMO_CELL, tmp_path, {"simulation.robots.left.protective_stops": [{"at": "1 s", "duration": "1 s"}]})
    with LiveCell(cell, tmp_path, kind).up() as live:
        job = live.submit(f"{{{SWING[:-1] % 25}, duration: 3 s}}, robot: left}}")
        live.all_held("left")
        assert "protective stop" in live.report(job).waiting_for
        # The other arm's work lets cell time pass, and the stop is released meanwhile.
        assert live.finished(live.submit("{grip: {part: PEG2}, robot: right}")).outcome == "done"
        stopped_rad = live.truth().joints["left"][0]
        assert (live.truth().time_s > 3, 0.01 < stopped_rad < 0.2) == (True, True)
        assert cli("resume", "--broker", live.broker).returncode == 0
        assert live.finished(job).outcome == "done"
        assert live.truth().joints["left"][0] == pytest.approx(math.radians(25), abs=2e-4)


@pytest.mark.long
def test_each_fault_of_a_sensor_is_named(kind, tmp_path):
    kinds = {"nan": "not numbers", "frozen": "frozen", "saturated": "saturated", "silent": "silent"}
    faults = [{"kind": each, "at": f"{2 * index + 1} s", "duration": "0.1 s"} for index, each in enumerate(kinds)]
    with LiveCell(
        edited(STARTER_CELL, tmp_path, {"simulation.robots.arm.sensor.faults": faults}), tmp_path, kind
    ).up() as live:
        for index, word in enumerate(kinds.values()):
            (step,) = live.finished(live.submit(f"{SWING[:-1] % (60 * (-1) ** index)}, duration: 4 s}}")).steps
            assert (step.failure, word in step.reason) == ("FAULT", True)
            assert 0.05 < live.truth().moved_s - (2 * index + 1) < 0.6
            live.settle(None)


@pytest.mark.long
def test_messages_that_are_dropped_repeated_late_retained_or_malformed(kind, tmp_path):
    with LiveCell(marked_beam(tmp_path), tmp_path, kind).up() as live:
        topic = "cellwright/beam/robots/leader/command"

        async def meddle():
            async with aiomqtt.Client(*live.broker[:2]) as client, asyncio.timeout(PATIENCE_S):
                await client.subscribe(topic)
                job = await asyncio.to_thread(live.submit, trip(0))
                command = (await anext(aiter(client.messages))).payload
                await asyncio.to_thread(live.finished, job)
                stale = json.dumps(json.loads(command) | {"id": "stale"})
                await client.publish(topic, stale, qos=1, retain=True)
                for junk in (b"\xff\xfe", b"[" * 100_000, b'{"kind": "command"}', b'{"kind": "signal", "id": "a/#"}'):
                    for each in (
                        topic,
                        "cellwright/beam/requests",
                        "cellwright/beam/robots/leader/reply",
                        "cellwright/beam/stop/cell",
                    ):
                        await client.publish(each, junk, qos=1)

        asyncio.run(meddle())
        wait_until(lambda: live.status().dropped_messages == 12, "the count")
        wait_until(lambda: "refused command stale: it is older" in live.log, "the refusal")
        live.kill("leader")
        wait_until(lambda: "leader" not in live.truth().attached, "the control loop to end")
        live.start("leader")
        wait_until(lambda: "as it is retained" in live.log, "the refusal")
        live.link.chances = (0.05, 0.2, 0.05)
        job = live.submit(*map(trip, range(1, 4)))

        def ended():
            report = live.report(job)
            if "resume" in (report.waiting_for or ""):
                live.operate("resume")
            return report.outcome in ENDED and report

        assert [step.outcome for step in wait_until(ended, job).steps] == ["done"] * 3
        assert [pose for _, pose in live.truth().visits if pose != "rest"] == ["m0", "m1", "m2", "m3"]
        assert live.link.mistreated > 50


@pytest.mark.long
def test_a_full_disk_refuses_new_work_and_loses_none(kind, tmp_path):
    with LiveCell(STARTER_CELL, tmp_path, kind, speed="4").up() as live:
        job = live.submit(f"{SWING[:-1] % 20}, duration: 4 s}}", SWING % 0)
        orchestrator = live.daemons["orchestrator"].pid
        # Past this size, a write fails as it would with no room left.
        size = (tmp_path / "state/journal.sqlite-wal").stat().st_size
        before = resource.prlimit(orchestrator, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
        (tmp_path / "job.yaml").write_text(job_text(SWING % 10))
        refused = cli("submit", tmp_path / "job.yaml", "--broker", live.broker)
        assert (refused.returncode, "cannot use the journal" in refused.stderr) == (1, True)
        wait_until(lambda: live.truth().joints["arm"][0] > 0.349, "the step to end")
        assert "journal" in live.status().trouble
        resource.prlimit(orchestrator, resource.RLIMIT_FSIZE, before)
        assert [step.outcome for step in live.finished(job).steps] == ["done", "done"]
        assert (live.status().trouble, len(live.status().jobs)) == (None, 1)


@pytest.mark.long
def test_a_short_run_of_chaos(kind, tmp_path):
    due, touched, outcomes = Chaos(tmp_path, kind, seed=1).run(FAULTS)
    assert (touched, set(outcomes)) == (due, {"done"})
