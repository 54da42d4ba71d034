"""The demo job and its failures in one process, judged by the simulator's state."""

import numpy as np
import pytest

from agents.control.primitives import Comply, Move
from tasks.core.poses import Pose
from tests.support import DEMO_CELL, DEMO_JOB, Bench, edited, first_then_long

HALF_CLEARANCE_M = (25.460e-3 - 25.427e-3) / 2
CARRY = "carry: {part: RAIL, leader: left, followers: [right], to: fixture, speed: 200 mm/s}"
ASSEMBLE = "{assemble: {part: PEG1, into: RAIL_HOLE1, max_force: 40 N}, timeout: 4 s}"


@pytest.mark.parametrize("seed", first_then_long(*range(10)))
def test_demo(seed):
    bench = Bench(DEMO_CELL, seed)
    rail_m = []
    start_errors = {}
    world = bench.world

    def watch():
        if isinstance(bench.controllers["left"].primitive, Move):
            rail_m.append(world.pose("RAIL").position_m)
        for robot, peg in (("left", "PEG1"), ("right", "PEG2")):
            controller = bench.controllers[robot]
            inserting = isinstance(controller.primitive, Comply) and world.robots[robot].fingers.part == peg
            if inserting and peg not in start_errors:
                grasp = bench.cell.part_type(peg).grasps["top"].part_from_tool
                believed = controller.servo.world_from_tool @ grasp.inverse()
                true = world.pose(peg)
                tilt_rad = np.arccos(believed.rotation[:, 2] @ true.rotation[:, 2])
                start_errors[peg] = np.linalg.norm((believed.position_m - true.position_m)[:2]), tilt_rad

    report = bench.do(DEMO_JOB, on_tick=watch)

    assert [(step.skill, step.outcome) for step in report.steps] == [("carry", "done")] + [("assemble", "done")] * 2
    for end_m in (-0.35, 0.35):
        end = Pose.at(y_m=end_m)
        off_m, _ = (world.pose("RAIL") @ end).distance_to(world.pose("fixture") @ end)
        assert off_m < 1e-3
    for number in "12":
        tip_m = (world.pose(f"RAIL_HOLE{number}").inverse() @ world.pose(f"PEG{number}")).position_m
        assert tip_m == pytest.approx([0, 0, -0.020], abs=5e-5)
        offset_m, tilt_rad = start_errors[f"PEG{number}"]
        assert offset_m >= 0.5e-3
        assert tilt_rad >= np.radians(1)
    assert np.linalg.norm(rail_m[-1] - rail_m[0]) >= 0.3
    speeds_mps = np.linalg.norm(np.subtract(rail_m[25:], rail_m[:-25]), axis=1) / 0.05
    assert speeds_mps.max() == pytest.approx(0.2, rel=0.02)
    assert np.sum(speeds_mps > 0.195) * 0.002 > 1.0
    assert world.max_penetration_m < HALF_CLEARANCE_M
    assert max(step.peak_force_n for step in report.steps) < 40
    assert world.truth().link_contacts == world.truth().tool_contacts == ()
    first, second = report.steps[1:]
    assert abs(first.started_s - second.started_s) < 0.01


@pytest.mark.long
def test_the_follower_yields_where_a_rigid_one_would_fight(tmp_path):
    path = edited(DEMO_CELL, tmp_path, {"simulation.robots.right.error": {"rpy": ["0 deg", "0 deg", "0.3 deg"]}})
    assert Bench(path).do(CARRY).steps[0].peak_force_n < 15
    rigid = CARRY.replace("}", ", follow: {translation: {law: position}, rotation: {law: position}}}")
    assert Bench(path).do(rigid).steps[0].peak_force_n > 30


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
def test_without_force_control_the_same_peg_does_not_go_in(seed):
    bench = Bench(DEMO_CELL, seed)
    over = "{position: [620 mm, 250 mm, %d mm], rpy: [180 deg, 0 deg, 0 deg]}"
    report = bench.do(
        CARRY,
        "grip: {part: PEG1}",
        f"{{move: {{to: {over % 130}}}, robot: left}}",
        f"{{move: {{to: {over % 96}, path: line, until_force: 80 N}}, robot: left}}",
    )
    assert report.steps[-1].peak_force_n >= 80
    assert (bench.world.pose("RAIL_HOLE1").inverse() @ bench.world.pose("PEG1")).position_m[2] > -0.004
    assert bench.world.max_penetration_m < HALF_CLEARANCE_M


@pytest.mark.long
def test_an_oversize_peg_ends_in_matfail_within_its_time_and_force(tmp_path):
    bench = Bench(edited(DEMO_CELL, tmp_path, {"simulation.parts.PEG1.diameter": "25.6 mm"}))
    bench.do(CARRY)
    world = bench.world
    touching_s = []

    def watch():
        if {"PEG1", "RAIL"} in map(set, world.physics.contacts()):
            touching_s.append(world.time_s)

    report = bench.do(ASSEMBLE, on_tick=watch)
    assert (report.outcome, report.steps[0].failure) == ("failed", "MATFAIL")
    assert "after 4 s" in report.steps[0].reason
    assert 3 < touching_s[-1] - touching_s[0] <= 4
    true_n = world.truth().matings[0].peak_force_n
    assert 10 < true_n < 40
    assert report.steps[0].peak_force_n == pytest.approx(true_n, rel=0.2)
    assert world.truth().parts["PEG1"].at is None
    assert world.max_penetration_m < HALF_CLEARANCE_M
    assert bench.scheduler.robot_state("left").state == "MATFAIL"


@pytest.mark.long
def test_a_missing_peg_ends_in_objfail_after_its_retries_while_the_other_goes_in(tmp_path):
    bench = Bench(edited(DEMO_CELL, tmp_path, {"simulation.parts.PEG2.missing": True}))
    report = bench.do(DEMO_JOB)
    assert report.outcome == "failed"
    assert [step.failure for step in report.steps if step.robots == ("right",)] == ["OBJFAIL"] * 3
    assert bench.world.truth().parts["PEG1"].depth_m == pytest.approx(0.02, abs=5e-5)
    assert [bench.scheduler.robot_state(name).state for name in ("left", "right")] == ["ASMFREE", "OBJFAIL"]


def test_a_missing_rail_ends_in_objfail_for_both(tmp_path):
    report = Bench(edited(DEMO_CELL, tmp_path, {"simulation.parts.RAIL.missing": True})).do(DEMO_JOB)
    assert [(step.skill, step.failure) for step in report.steps] == [("carry", "OBJFAIL")]


@pytest.mark.long
def test_the_rail_can_be_carried_back_out_of_its_clamp_with_a_peg_in_it():
    bench = Bench(DEMO_CELL)
    report = bench.do(CARRY, ASSEMBLE.replace("4 s", "10 s"), CARRY.replace("fixture", "stand"))
    assert report.outcome == "done"
    truth = bench.world.truth()
    assert (truth.parts["RAIL"].at, truth.parts["PEG1"].at) == ("stand", "RAIL_HOLE1")
    assert bench.disagreements() == []
