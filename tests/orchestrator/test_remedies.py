"""What a refusal advises must be possible for the step that was refused."""

import pytest

from orchestrator.planning.check import check_job
from tasks.core.errors import CellError
from tasks.loading.documents import Document
from tests.support import CONFIGS, STARTER_CELL, Bench, edited, job_text

DEMO = CONFIGS / "demo/cell.yaml"
OPERATIONS = CONFIGS / "operations"
CARRY = "carry: {part: RAIL, leader: left, followers: [right], to: %s}"
FAR = "{position: [2 m, 0 m, 0.3 m], rpy: [180 deg, 0 deg, 0 deg]}"


def refusal(bench, *steps):
    with pytest.raises(CellError) as raised:
        bench.plan(*steps)
    return str(raised.value)


@pytest.mark.parametrize("wrong", ["RAIL_HOLE1", "hom", "nowhere"])
def test_a_carry_is_not_offered_home(wrong):
    assert "home" not in refusal(Bench(DEMO), CARRY % wrong)


def test_only_a_move_that_can_be_one_is_told_to_use_a_joint_move():
    assert "joint move" not in refusal(Bench(DEMO), CARRY % "{position: [2 m, 0 m, 0.3 m]}")
    bench = Bench(STARTER_CELL)
    assert refusal(bench, f"move: {{to: {FAR}, path: line}}").endswith("move the line, or use a joint move")
    assert "joint move" not in refusal(bench, f"move: {{to: {FAR}, path: line, until_force: 5 N}}")


def test_a_screw_is_not_said_to_come_out_by_extract():
    bench = Bench(OPERATIONS / "cell.yaml")
    screw = "assemble: SCREW BOLT BOLT_TIP FIT THREAD"
    assert "take it out by hand" in refusal(bench, screw, "grip: {part: BOLT}")


def test_a_force_above_the_guard_is_advised_together_with_the_guard(tmp_path):
    limits = {f"robots.{robot}.limits": {"force": "45 N"} for robot in ("left", "right")}
    bench = Bench(edited(OPERATIONS / "cell.yaml", tmp_path, limits))
    job = "assemble: FORCE_FIT BUSH BUSH_TIP FIT SEAT FORCETHR.EQ.40"
    assert "'s 'limits.force' to" in refusal(bench, job)


def test_when_no_robot_can_do_a_step_each_gives_its_reason(tmp_path):
    beside_left = {"fixtures.right_tray.position": ["-300 mm", "800 mm", "40 mm"]}
    bench = Bench(edited(DEMO, tmp_path, beside_left))
    message = refusal(bench, "{grip: {part: PEG1}, robot: left}", "grip: {part: PEG2}")
    assert "left is holding PEG1" in message
    assert "right cannot reach" in message


def test_a_part_that_overloads_the_arm_is_warned_of(tmp_path):
    bench = Bench(edited(STARTER_CELL, tmp_path, {"robots.arm.payload": "1 kg"}))
    checked = check_job(bench.arms, Document.parse(job_text("grip: {part: PEG}"), "job"), bench.scheduler.scene)
    assert [warning.message.split(";")[0] for warning in checked.warnings] == [
        "arm would carry 1.02 kg with its tool, and is rated for 1 kg"
    ]
