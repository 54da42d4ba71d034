"""The check of a job against its cell: robots and zones, and what cannot be done."""

import contextlib

import pytest

from agents.motion.arms import Arms
from orchestrator.planning.check import check_cell
from tasks.core.errors import Refusal
from tasks.world.cell_file import load_cell
from tests.support import DEMO_CELL, DEMO_JOB, STARTER_CELL, Bench, edited


def move(robot, x, y, z, path="joint"):
    pose = f"{{position: [{x} mm, {y} mm, {z} mm], rpy: [180 deg, 0 deg, 0 deg]}}"
    return f"{{move: {{to: {pose}, path: {path}}}, robot: {robot}}}"


@pytest.fixture(scope="module")
def bench():
    return Bench(DEMO_CELL)


def test_robots_and_zones_are_worked_out(bench):
    steps = [option.assignment.step for node in bench.plan(DEMO_JOB).walk() for option in node.options]
    assert [(step.robots, step.zones) for step in steps] == [
        (("left", "right"), ("left_side", "middle", "right_side")),
        (("left",), ("left_side",)),
        (("right",), ("right_side",)),
    ]


@pytest.mark.parametrize(
    ("steps", "line", "reason"),
    [
        ([move("left", 400, 400, 300), move("left", 2000, 0, 300)], 5, "left cannot reach (2000, 0, 300) mm"),
        (["{move: {to: {position: [2 m, 0 m, 0 m]}}, robot: left}"], 4, "With no orientation the tool points up"),
        ([move("left", 480, 520, 20)], 4, "left's tool would hit"),
        ([move("left", 480, 400, 60), move("left", 480, 640, 60, "line")], 5, "left_tray"),
        (["grip: {part: PEG1}", "{grip: {part: RAIL}, robot: left}"], 5, "left is holding PEG1"),
        (["assemble: {part: PEG1, into: RAIL_HOLE1, max_force: 400 N}"], 4, "guard stops it at 120 N"),
        (["assemble: {part: RAIL, into: RAIL_HOLE1}"], 4, "on RAIL itself"),
        (["place: {part: PEG1, to: stand}"], 4, "RAIL is at stand already"),
        (["{place: {part: PEG2, to: fixture}, robot: right}"], 4, "only left can work the clamp"),
        (["repeat: {times: 2, steps: [{assemble: {part: PEG1, into: RAIL_HOLE1}}]}"], 4, "already in RAIL_HOLE1"),
        (["parallel: [{grip: {part: PEG1}}, {place: {part: PEG1, to: left_tray}}]"], 4, "one after the other"),
    ],
)
def test_what_cannot_be_done_is_reported_by_line(steps, line, reason, bench):
    with pytest.raises(Refusal) as caught:
        bench.plan(*steps)
    (problem,) = caught.value.problems
    assert problem.line == line
    assert reason in problem.message


@pytest.mark.parametrize(("height_mm", "fits"), [(12, False), (20, False), (22, True)])
def test_closed_fingers_must_clear_what_open_ones_would_straddle(height_mm, fits, tmp_path):
    """The hole is 15 mm deep, and the fingers end 6 mm beyond the grasp."""
    changes = {
        "fixtures.block.box": ["60 mm", "60 mm", "40 mm"],
        "parts.PEG.grasps.top.position": ["0 mm", "0 mm", f"{height_mm} mm"],
    }
    with contextlib.nullcontext() if fits else pytest.raises(Refusal, match="arm's tool would hit block"):
        assert Bench(edited(STARTER_CELL, tmp_path, changes)).plan("assemble: {part: PEG, into: HOLE}")


def test_a_part_that_is_wider_than_the_gripper_opens(tmp_path):
    with pytest.raises(Refusal, match="PEG is 20 mm wide at its grasp, and arm's gripper opens to 15 mm"):
        Bench(edited(STARTER_CELL, tmp_path, {"robots.arm.gripper.opening": "15 mm"})).plan("grip: {part: PEG}")


def test_a_missing_device_is_named(tmp_path):
    with pytest.raises(Refusal, match="needs a force sensor on its wrist, which right lacks"):
        Bench(edited(DEMO_CELL, tmp_path, {"robots.right.sensor": None})).plan(DEMO_JOB)


def test_arms_that_could_meet_outside_every_zone_may_not_run_in_parallel(tmp_path, bench):
    def there_and_back(robot):
        return f"{{sequence: [{move(robot, 450, 0, 300)}, {{move: {{to: home}}, robot: {robot}}}]}}"

    step = f"parallel: [{there_and_back('left')}, {there_and_back('right')}]"
    with pytest.raises(Refusal, match="their arms may meet"):
        Bench(edited(DEMO_CELL, tmp_path, {"zones": None})).plan(step)


def test_an_arm_that_starts_inside_something_is_reported(tmp_path):
    post = {"position": ["300 mm", "580 mm", "400 mm"], "box": ["400 mm", "100 mm", "800 mm"]}
    cell, _, document = load_cell(edited(DEMO_CELL, tmp_path, {"obstacles.post": post}))
    with pytest.raises(Refusal, match=r"at home, left's .* is inside post"):
        check_cell(Arms(cell), document)
