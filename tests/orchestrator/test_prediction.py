"""Predicted throughput, against closed forms and against what the simulated cell then does."""

import pytest

from agents.control.kernel.instructions import StopAndWait
from orchestrator.analysis import prediction
from orchestrator.analysis.outcomes import JournaledOutcomes, OutcomeSample
from orchestrator.model.names import step_text
from orchestrator.storage.journal import Journal
from tasks.core.bundled import CONFIGS
from tasks.core.errors import ControlledStop, Refusal
from tasks.protocol.reports import StepReport
from tests.fake_plans import group, plan, step
from tests.support import STARTER_CELL, Bench, cli_json, edited, first_then_long, job_text

DEADLOCK = [CONFIGS / "deadlock" / name for name in ("cell.yaml", "job.yaml")]
AWAY = "{move: {to: {position: [450 mm, %d mm, 200 mm], rpy: [180 deg, 0 deg, 0 deg]}, speed: %d mm/s}}"
HOME = "{move: {to: home}}"


def job_file(folder, *steps):
    (folder / "job.yaml").write_text(job_text(*steps))
    return folder / "job.yaml"


def takes_10_s(node, option):
    return [OutcomeSample("done", 1.0, 10.0)]


@pytest.mark.parametrize("exponential", first_then_long(True, False))
def test_a_prediction_agrees_with_the_closed_form(exponential, demo_cell):
    """One step of 10 s that fails one try in five after 4 s, with one retry, and then two of 6 s side by side."""

    def outcomes(node, option):
        if step_text(node.number) == "1":
            return [OutcomeSample("done", 0.8, 10.0), OutcomeSample("MATFAIL", 0.2, 4.0)]
        return [OutcomeSample("done", 1.0, 6.0)]

    job = plan(step("left+right", retries=1), group("parallel", step("left", "middle"), step("right")))
    predicted = prediction.predict(demo_cell, job, outcomes, exponential)
    carrying_s = 1.2 * (0.8 * 10 + 0.2 * 4)
    round_s = carrying_s + 0.96 * (9.0 if exponential else 6.0)  # The longer of two exponential times is 1.5 means.
    close = {"rel": 1e-9 if exponential else 0.03}
    assert predicted.method == ("markov" if exponential else "simulation")
    assert predicted.parts_per_hour == pytest.approx(0.96 * 3600 / round_s, **close)
    assert predicted.failures_per_hour["MATFAIL"] == pytest.approx(0.24 * 3600 / round_s, rel=close["rel"] * 3)
    assert predicted.utilisation["robot.left"] == pytest.approx((carrying_s + 0.96 * 6) / round_s, **close)
    assert predicted.utilisation["zone.middle"] == pytest.approx(0.96 * 6 / round_s, **close)
    assert predicted.bottleneck.startswith("robot.")


@pytest.mark.parametrize("steps", [3, 10])
def test_a_prediction_gives_back_the_journals_own_rates_however_the_failures_fell(steps, demo_cell):
    """In three runs the first step was missed twice. So it alone has tries enough to stand by itself."""
    job = plan(*(step("left", reschedules=8, rolls_back=True) for _ in range(steps)))
    like = {
        "serial": 0,
        "skill": "move",
        "summary": job.steps[0].options[0].assignment.step.summary,
        "robots": ("left",),
    }
    attempts = [
        StepReport(step=step_text(node.number), outcome="done", duration_s=10, **like) for node in job.steps
    ] * 3
    attempts += [StepReport(step="1", outcome="failed", failure="OBJFAIL", duration_s=8, **like)] * 2
    predicted = prediction.predict(demo_cell, job, JournaledOutcomes(job, attempts, fallback=None), exponential=True)
    hours = sum(attempt.duration_s for attempt in attempts) / 3600
    assert (predicted.jobs_per_hour, predicted.failures_per_hour["OBJFAIL"]) == pytest.approx(
        (3 / hours, 2 / hours), rel=1e-3
    )


@pytest.mark.long
def test_a_prediction_takes_its_times_from_the_journal_once_there_is_one(tmp_path):
    ran = cli_json("run", *DEADLOCK, "--speed", "max", "--state", tmp_path / "state")
    planned, journaled = (cli_json("predict", *DEADLOCK, *more) for more in ((), ("--state", tmp_path / "state")))
    assert (planned["journaled_tries"], journaled["journaled_tries"]) == (0, 4)
    assert journaled["jobs_per_hour"] == pytest.approx(3600 / ran["cell_time_s"], rel=0.02)
    assert planned["jobs_per_hour"] == pytest.approx(3600 / ran["cell_time_s"], rel=0.15)


@pytest.mark.long
def test_the_time_that_an_arm_was_stopped_is_not_part_of_its_step(tmp_path):
    job = job_file(tmp_path, AWAY % (300, 100), HOME)
    bench = Bench(STARTER_CELL, journal=Journal(tmp_path))
    usual_s = Bench(STARTER_CELL).do(job).cell_time_s
    arm = bench.controllers["arm"]

    def stop_once():
        if bench.world.time_s > 1 and not arm.stop_count:
            arm.receive(StopAndWait(ControlledStop("it was told to stop")))

    stopped = bench.do(job, on_tick=stop_once)
    bench.world.advance(20_000)
    bench._wake_steps["arm"] = bench.world.steps
    bench._tick("arm")
    bench.resume()
    bench.carry_on()
    assert bench.scheduler.report(stopped.job).steps[0].held_s == pytest.approx(10, abs=0.01)
    predicted = cli_json("predict", STARTER_CELL, job, "--state", tmp_path)
    assert 3600 / predicted["jobs_per_hour"] == pytest.approx(usual_s, abs=0.3)  # It also had to brake and start again.


@pytest.mark.long
def test_attempts_from_when_a_step_had_other_values_do_not_count(tmp_path):
    Bench(STARTER_CELL, journal=Journal(tmp_path)).do(AWAY % (300, 250), HOME)
    slower = job_file(tmp_path, AWAY % (300, 50), HOME)
    predicted = cli_json("predict", STARTER_CELL, slower, "--state", tmp_path)
    assert predicted["journaled_tries"] == 1
    assert 3600 / predicted["jobs_per_hour"] == pytest.approx(Bench(STARTER_CELL).do(slower).cell_time_s, rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize("times", [2, 8])
def test_the_long_way_into_a_repeat_counts_once(times, tmp_path):
    job = job_file(tmp_path, f"repeat: {{times: {times}, steps: [{AWAY % (300, 50)}, {AWAY % (340, 50)}]}}", HOME)
    predicted = cli_json("predict", STARTER_CELL, job)
    assert 3600 / predicted["jobs_per_hour"] == pytest.approx(Bench(STARTER_CELL).do(job).cell_time_s, rel=0.1)


def stacking(folder, more_changes):
    """Write a cell in which a grasp can fail, and a job that puts a cap on a peg and skips what fails."""
    box = {"box": ["60 mm", "60 mm", "40 mm"]}
    peg = {"cylinder": {"diameter": "20 mm", "length": "50 mm"}, "mass": "120 g"}
    changes = {
        "fixtures.stand": {"position": ["350 mm", "200 mm", "40 mm"], **box},
        "parts.CAP": {"at": "stand", "grasps": {"top": {"position": ["0 mm", "0 mm", "40 mm"]}}, **peg},
        "simulation.robots.arm.failed_grasps": 0.25,
    }
    job = job_file(
        folder,
        "{assemble: {part: PEG, into: HOLE}, on_failure: skip}",
        "{assemble: SIMP_PEG_IN_HOLE CAP CAP_TIP AGAINST PEG_TOP, on_failure: skip}",
    )
    return edited(STARTER_CELL, folder, changes | more_changes), job


def test_a_step_that_builds_on_a_part_which_was_left_out_fails_too(tmp_path):
    predicted = cli_json("predict", *stacking(tmp_path, {}), "--exponential")
    parts = 0.75 + 0.75**2
    assert predicted["parts_per_hour"] / predicted["jobs_per_hour"] == pytest.approx(parts)
    assert predicted["failures_per_hour"]["OBJFAIL"] / predicted["jobs_per_hour"] == pytest.approx(2 - parts)


@pytest.mark.long
def test_a_failure_that_was_passed_on_is_not_counted_from_the_journal(tmp_path):
    cell, job = stacking(tmp_path, {"simulation.parts.PEG.missing": True})
    ran = Bench(cell, journal=Journal(tmp_path)).do(job)
    predicted = cli_json("predict", cell, job, "--state", tmp_path)
    assert (predicted["parts_per_hour"], predicted["journaled_tries"]) == (0, len(ran.steps) - 1)


@pytest.mark.parametrize(("times", "rough"), first_then_long((5000, True), (2, False)))
def test_the_interval_is_that_of_the_parts_however_long_the_job(times, rough, demo_cell):
    predicted = prediction.predict(demo_cell, plan(group("repeat", step("left+right"), times=times)), takes_10_s)
    assert (predicted.parts_per_hour_interval, predicted.rough) == (pytest.approx((360, 360), rel=1e-3), rough)


@pytest.mark.parametrize("exponential", [False, True])
def test_a_job_that_comes_to_a_standstill_has_no_throughput(exponential, demo_cell):
    job = plan(step("left"), group("wait", signal="turn"), group("signal", signal="turn"))
    with pytest.raises(Refusal, match="standstill"):
        prediction.predict(demo_cell, job, takes_10_s, exponential)
