"""Whole jobs, from their files, sharing a simulated cell."""

import pytest

from orchestrator.analysis.proofs import prove
from orchestrator.analysis.whole_net import whole_net
from orchestrator.nets.pnml import read_pnml
from orchestrator.nets.state_space import explore
from tasks.core.bundled import CONFIGS
from tasks.core.errors import Refusal
from tests.fake_plans import group, plan, resources, step
from tests.support import DEMO_CELL, DEMO_JOB, Bench, cli, cli_json, edited, first_then_long

DEADLOCK = [CONFIGS / "deadlock" / name for name in ("cell.yaml", "job.yaml", "opposite.yaml")]
HOME = "{move: {to: home}, robot: %s}"


def overlap_s(first, second):
    return min(attempt.started_s + attempt.duration_s for attempt in (first, second)) - max(
        first.started_s, second.started_s
    )


def test_check_tells_the_deadlock():
    answer = cli_json("check", *DEADLOCK)
    assert (answer["ok"], answer["net"]["deadlock"], answer["net"]["avoided"], answer["net"]["live"]) == (
        True,
        True,
        True,
        False,
    )
    left, right = answer["net"]["story"].split("; ")
    assert (left.startswith("left"), "holds PRESS" in left, left.endswith("waits for GAUGE")) == (True,) * 3
    assert (right.startswith("right"), "holds GAUGE" in right, right.endswith("waits for PRESS")) == (True,) * 3


@pytest.mark.long
def test_one_of_those_jobs_alone_cannot_deadlock():
    assert cli_json("check", *DEADLOCK[:2])["net"]["deadlock"] is False


@pytest.mark.long
def test_running_two_jobs_that_could_deadlock_completes():
    report = cli_json("run", *DEADLOCK, "--speed", "max")
    assert (report["outcome"], len(report["steps"])) == ("done", 8)


@pytest.mark.long
def test_past_the_limit_the_answer_is_not_proved():
    net = cli_json("check", DEMO_CELL, DEMO_JOB, "--limit", 100)["net"]
    assert [net[key] for key in ("deadlock", "live", "bound", "dead_transitions")] == [None] * 4
    said = cli("check", DEMO_CELL, DEMO_JOB, "--limit", 100).stdout
    assert ("not proved" in said, "cannot deadlock" in said) == (True, False)


@pytest.mark.parametrize("run", first_then_long(False, True))
def test_reservations_are_found_without_being_written(run):
    bench = Bench(DEADLOCK[0])

    def tour(robot, part, *fixtures):
        return bench.plan(*(f"{{place: {{part: {part}, to: {fixture}}}, robot: {robot}}}" for fixture in fixtures))

    first = tour("left", "PIN", "PRESS", "GAUGE", "left_tray")
    second = tour("right", "BUSH", "GAUGE", "PRESS", "right_tray")
    assert first.steps[0].acquire == resources(
        ["fixture.PRESS", "fixture.left_tray", "part.PIN", "robot.left", "zone.middle"]
    )
    assert first.footprint.alters == ()
    if run:
        assert (bench.run(first, second).outcome, bench.disagreements()) == ("done", [])


def test_a_job_that_can_deadlock_by_itself_is_refused():
    def branch(robot, first, second):
        return f"{{hold: [{first}], sequence: [{HOME % robot}, {{hold: [{second}], sequence: [{HOME % robot}]}}]}}"

    with pytest.raises(Refusal, match=r"left, at step 1\.1\.2 of test, holds PRESS and waits for GAUGE; right"):
        Bench(DEADLOCK[0]).plan(f"parallel: [{branch('left', 'PRESS', 'GAUGE')}, {branch('right', 'GAUGE', 'PRESS')}]")


def test_a_step_that_can_never_start_is_named(demo_cell):
    stuck = plan(group("wait", signal="a"), step("left"), group("signal", signal="a"))
    proof = prove(demo_cell, [stuck], 1000)
    assert (proof.dead_steps, proof.avoided, proof.story) == (
        ["step 2 of j"],
        False,
        "step 1 of j waits for the signal a",
    )


@pytest.mark.long
def test_jobs_in_different_zones_run_at_once_but_with_no_zones_they_take_turns(tmp_path):
    for changes, together in (({}, True), ({"zones": None}, False)):
        bench = Bench(edited(DEMO_CELL, tmp_path, changes))
        bench.run(bench.plan("{grip: {part: PEG1}, robot: left}"), bench.plan("{grip: {part: PEG2}, robot: right}"))
        assert (overlap_s(*(bench.scheduler.report(f"test-{n}").steps[0] for n in (1, 2))) > 0) == together


@pytest.mark.parametrize(("busy", "free"), first_then_long(("left", "right"), ("right", "left")))
def test_a_step_with_no_robot_goes_to_whichever_is_free(busy, free, tmp_path):
    cell = edited(DEADLOCK[0], tmp_path, {"parts.PIN.at": "PRESS"})
    bench = Bench(cell)
    slow = bench.plan(
        f"{{move: {{joints: [0 deg, -100 deg, 105 deg, -95 deg, -90 deg, 20 deg], duration: 8 s}}, robot: {busy}}}"
    )
    report = bench.run(slow, bench.plan("place: {part: PIN, to: GAUGE}"))
    assert (report.outcome, report.steps[0].robots, bench.disagreements()) == ("done", (free,), [])
    assert bench.scheduler.scene.joints[free] == pytest.approx(bench.cell.robots[free].home_q, abs=1e-6)


def test_after_orders_steps_of_two_branches_and_lets_them_share_a_part():
    bench = Bench(DEADLOCK[0])
    giving = f"{{sequence: [{{place: {{part: PIN, to: PRESS}}, robot: left}}, {HOME % 'left'}], name: given}}"
    taking = "{place: {part: PIN, to: GAUGE}, robot: right%s}"
    with pytest.raises(Refusal, match="one of them moves PIN"):
        bench.plan(f"parallel: [{giving}, {taking % ''}]")
    report = bench.do(f"parallel: [{giving}, {taking % ', after: [given]'}]")
    assert ([attempt.step for attempt in report.steps], bench.world.truth().parts["PIN"].at) == (
        ["1.1.1", "1.1.2", "1.2"],
        "GAUGE",
    )


MIDDLE = "{move: {to: {position: [450 mm, 0 mm, 300 mm], rpy: [180 deg, 0 deg, 0 deg]}}, robot: %s}"


def test_a_branch_that_stays_in_a_zone_goes_there_last():
    passing = f"{{sequence: [{HOME % 'right'}, {MIDDLE % 'right'}, {HOME % 'right'}]}}"
    report = Bench(DEADLOCK[0]).do(f"parallel: [{passing}, {MIDDLE % 'left'}]")
    assert (report.outcome, report.steps[-1].step) == ("done", "1.2")


def test_after_a_cancel_the_next_job_fetches_the_arm_from_where_it_is():
    bench = Bench(DEADLOCK[0])
    plans = bench.plan(MIDDLE % "left", "wait: {signal: never}", HOME % "left"), bench.plan(HOME % "left")
    bench.run(*plans)
    bench.scheduler.cancel("test-1")
    assert "zone.middle" not in bench.scheduler.status().marking
    bench.carry_on()
    assert (bench.scheduler.report("test-2").outcome, bench.scheduler.status().marking["zone.middle"]) == ("done", 1)


def test_what_a_failure_leaves_is_not_built_on(tmp_path):
    bench = Bench(edited(DEADLOCK[0], tmp_path, {"simulation.parts.PIN.missing": True}))
    with pytest.raises(Refusal, match="leaves PIN in left's hand"):
        bench.plan(f"{{place: {{part: PIN, to: PRESS}}, robot: left, on_failure: [{HOME % 'left'}]}}")
    stack = "{assemble: SIMP_PEG_IN_HOLE BUSH BUSH_BOTTOM AGAINST PIN_TOP, robot: right}"
    report = bench.do("{place: {part: PIN, to: PRESS}, robot: left, on_failure: skip}", HOME % "left", stack)
    assert (report.steps[-1].failure, report.steps[-1].reason[:36]) == (
        "OBJFAIL",
        "PIN is at left_tray, not at PRESS; t",
    )


@pytest.mark.long
def test_a_failure_branch_runs_and_the_job_goes_on(tmp_path):
    bench = Bench(edited(DEADLOCK[0], tmp_path, {"simulation.parts.PIN.missing": True}))
    instead = "[{signal: empty}, {place: {part: PIN, to: left_tray}, robot: left, on_failure: {set_aside: GAUGE}}]"
    report = bench.do(f"{{place: {{part: PIN, to: PRESS}}, robot: left, on_failure: {instead}}}", HOME % "left")
    assert [(attempt.step, attempt.failure) for attempt in report.steps] == [
        ("1", "OBJFAIL"),
        ("1.2", "OBJFAIL"),
        ("1.2.1", None),
        ("1.3", None),
        ("2", None),
    ]
    assert (report.outcome, bench.scheduler.status().marking["signal.empty"]) == ("done", 1)


def test_the_exported_net_is_the_one_that_is_proved(tmp_path):
    files = [tmp_path / f"net.{suffix}" for suffix in ("pnml", "dot", "svg")]
    assert cli("net", "export", *DEADLOCK[:2], *(word for file in files for word in ("-o", file))).returncode == 0
    bench = Bench(DEADLOCK[0])
    ours = explore(whole_net(bench.cell, [bench.plan(DEADLOCK[1])]).net, 10**5)
    read = explore(read_pnml(files[0]), 10**5)
    assert (read.complete, read.states, read.edges) == (True, ours.states, ours.edges)
    assert all("fixture.PRESS" in file.read_text() for file in files)
