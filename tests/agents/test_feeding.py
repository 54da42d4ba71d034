"""Parts from a conveyor and from a tray, and what happens when they are missed."""

import numpy as np
import pytest

from tasks.core.errors import Refusal
from tests.assembly_cases import CONVEYOR
from tests.support import CONFIGS, STARTER_CELL, Bench, edited

SURE = {f"simulation.robots.{robot}.failed_grasps": 0 for robot in ("left", "right")}
TRAY = {"fixtures.tray.feeder.driver": "sim", "simulation.parts.PEG.error.offset": "8 mm"}


def conveyor(tmp_path, changes):
    few = {f"parts.PEG{n}": None for n in range(1, 21) if n not in (1, 2, 7, 11)}
    return Bench(edited(CONVEYOR / "cell.yaml", tmp_path, few | changes))


def fit(n, options=""):
    return f"{{assemble: SIMP_PEG_IN_HOLE PEG{n} PEG{n}_TIP FIT HOLE{n}, {options}}}"


@pytest.mark.long
def test_the_example_seats_every_good_peg_and_sets_the_bad_one_aside():
    bench = Bench(CONVEYOR / "cell.yaml")
    report = bench.do(CONVEYOR / "job.yaml")
    truth = bench.world.truth()
    assert (report.outcome, len(report.left_out), bench.disagreements()) == ("done", 1, [])
    assert {name: part.at for name, part in truth.parts.items()} == {f"PEG{n}": f"HOLE{n}" for n in range(1, 21)} | {
        "PEG7": "left_rejects"
    }
    assert all(part.depth_m > 0.0199 for name, part in truth.parts.items() if name != "PEG7")
    assert [step.summary for step in report.steps if step.failure == "MATFAIL"] == ["PEG7 into HOLE7"] * 2
    assert max(mating.peak_force_n for mating in truth.matings) < 40
    assert truth.max_penetration_m < 16.5e-6
    assert truth.tool_contacts == ()
    # The other arm works on through the failures. Taking turns would give 1, and no waiting at all 0.5.
    assert report.cell_time_s < 0.7 * sum(step.duration_s for step in report.steps)


def test_the_arm_sets_off_on_the_rough_position_and_grasps_while_the_part_moves(tmp_path):
    bench = conveyor(tmp_path, SURE)
    seen = []
    world = bench.world

    def grants():
        return bench.controllers["left"].grants.best

    def watch():
        poses = (world.pose("left").position_m, world.pose("PEG1").position_m)
        seen.append((*poses, grants() and grants().refined, bool(world.robots["left"].fingers.part)))

    assert bench.do("grip: {part: PEG1}", on_tick=watch).outcome == "done"
    tools_m, pegs_m, refined, held = map(np.array, zip(*seen, strict=True))
    first_rough = list(refined).index(False)
    first_refined = list(refined).index(True)
    grasped = held.argmax()
    assert (
        np.linalg.norm(tools_m[first_rough] - tools_m[0])
        < 1e-3
        < 0.1
        < np.linalg.norm(tools_m[first_refined] - tools_m[0])
    )
    for positions_m in (tools_m, pegs_m):
        assert (positions_m[grasped] - positions_m[grasped - 50]) / 0.1 == pytest.approx([0, -0.1, 0], abs=2e-3)
    assert np.linalg.norm((tools_m - pegs_m)[grasped, :2]) < 1e-3


@pytest.mark.long
def test_a_missed_part_comes_round_again_a_bounded_number_of_times(tmp_path):
    bench = conveyor(tmp_path, SURE | {"simulation.robots.left.failed_grasps": 1})
    report = bench.do(f"parallel: [{fit(1, 'reschedules: 1')}, {fit(11)}]")
    assert [step.failure for step in report.steps if step.robots == ("left",)] == ["OBJFAIL"] * 2
    assert all("closed on nothing" in step.reason for step in report.steps if step.failure)
    assert (report.outcome, bench.world.truth().parts["PEG11"].at) == ("failed", "HOLE11")


@pytest.mark.long
def test_a_part_that_is_dropped_is_objfail_and_is_asked_for_again(tmp_path):
    bench = conveyor(tmp_path, SURE)

    def drop():
        if bench.world.pose("PEG1").position_m[1] > 0.75 and bench.world.robots["left"].fingers.part == "PEG1":
            bench.world.robots["left"].fingers.release()

    report = bench.do(fit(1, "reschedules: 1, on_failure: {set_aside: left_rejects}"), fit(2), on_tick=drop)
    assert [step.failure for step in report.steps] == ["OBJFAIL", "OBJFAIL", None, None]
    assert "left the gripper" in report.steps[0].reason
    assert "belt has no PEG1" in report.steps[1].reason
    assert (report.outcome, report.left_out) == ("done", ("1",))


def test_a_joint_move_keeps_above_the_parts_that_pass(tmp_path):
    beside = "{move: {to: {position: [%d mm, 450 mm, 80 mm], rpy: [180 deg, 0 deg, 90 deg]}, planner: %s}, robot: left}"
    with pytest.raises(Refusal, match="the way of the parts on belt"):
        conveyor(tmp_path, {}).plan(beside % (360, "rrt_connect"), beside % (600, "none"))


def test_a_camera_that_is_too_late_is_objfail(tmp_path):
    bench = conveyor(tmp_path, {"simulation.feeders.belt.camera.delay": "5 s"})
    assert "no refined position" in bench.do(fit(1, "reschedules: 0")).steps[0].reason


@pytest.mark.parametrize(
    ("changes", "step", "reason"),
    [
        ({"fixtures.belt.feeder.conveyor.pick.left": ["-480 mm", "-400 mm"]}, fit(1), "lengthen its 'pick'"),
        ({"fixtures.belt.feeder.conveyor.speed": "450 mm/s"}, fit(1), "too fast"),
        ({}, fit(1, "on_failure: skip"), "set_aside"),
        ({}, "place: {part: PEG1, to: belt}", "only brings parts"),
    ],
)
def test_what_a_conveyor_cannot_do_is_refused(changes, step, reason, tmp_path):
    with pytest.raises(Refusal, match=reason):
        conveyor(tmp_path, changes).plan(step)


def test_a_trays_camera_finds_a_part_that_the_arm_would_miss(tmp_path):
    seen = Bench(edited(STARTER_CELL, tmp_path, TRAY))
    assert seen.do("assemble: {part: PEG, into: HOLE}").outcome == "done"
    assert seen.disagreements() == []
    blind = Bench(edited(STARTER_CELL, tmp_path, {"simulation.parts.PEG.error.position": ["0 mm", "8 mm", "0 mm"]}))
    assert blind.do("grip: {part: PEG}").steps[0].failure == "OBJFAIL"


def test_a_step_that_is_skipped_puts_its_part_back(tmp_path):
    bench = Bench(edited(STARTER_CELL, tmp_path, {"simulation.parts.PEG.diameter": "20.3 mm"}))
    report = bench.do("{assemble: {part: PEG, into: HOLE}, timeout: 1 s, on_failure: skip}", "move: {to: home}")
    assert (report.outcome, report.left_out, bench.world.truth().parts["PEG"].at) == ("done", ("1",), "tray")


def test_a_step_waits_for_a_person_if_the_job_says_so(tmp_path):
    bench = Bench(edited(STARTER_CELL, tmp_path, {"simulation.parts.PEG.diameter": "20.3 mm"}))
    report = bench.do("{assemble: {part: PEG, into: HOLE}, timeout: 1 s, on_failure: wait}")
    assert (report.outcome, bench.scheduler.robot_state("arm").state) == ("running", "MATFAIL")
    bench.scheduler.reset()
    bench.carry_on()
    assert [step.failure for step in bench.scheduler.report(report.job).steps] == ["MATFAIL"] * 2


def test_a_part_put_off_centre_on_a_camera_tray_is_found_again(tmp_path):
    shelf = {"position": ["450 mm", "60 mm", "40 mm"], "box": ["140 mm", "60 mm", "40 mm"], "slots": [2, 1]}
    bench = Bench(edited(STARTER_CELL, tmp_path, {"fixtures.shelf": shelf | {"feeder": {"driver": "sim"}}}))
    report = bench.do("place: {part: PEG, to: shelf}", "place: {part: PEG, to: tray}")
    assert (report.outcome, bench.disagreements()) == ("done", []), report.steps[-1].reason


@pytest.mark.long
def test_each_pick_of_a_step_gets_its_own_position(tmp_path):
    operations = CONFIGS / "operations"
    bench = Bench(edited(operations / "cell.yaml", tmp_path, {"fixtures.tray.feeder.driver": "sim"}))
    report = bench.do(operations / "peg_retain.yaml")
    assert (report.outcome, bench.disagreements()) == ("done", []), report.steps[-1].reason
