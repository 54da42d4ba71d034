"""A cell file that is probably wrong gets a warning, and a step that cannot work because of it is refused."""

import numpy as np
import pytest

from tasks.core.errors import InputError, Refusal
from tasks.core.overlap import overlap_m
from tasks.core.poses import Z_AXIS, Pose
from tasks.core.shapes import Box, Cylinder
from tasks.loading.documents import Document
from tasks.loading.magnitudes import doubtful_magnitudes
from tasks.world.cell_file import load_cell
from tests.support import CONFIGS, STARTER_CELL, Bench, edited, job_text

PEG = {
    "at": "tray",
    "cylinder": {"diameter": "20 mm", "length": "50 mm"},
    "mass": "120 g",
    "grasps": {"top": {"position": ["0 mm", "0 mm", "40 mm"]}},
}
WIDE_TRAY = {"fixtures.tray.box": ["240 mm", "60 mm", "40 mm"], "fixtures.tray.slots": [3, 1]}


def at_mm(*values):
    return [f"{value} mm" for value in values]


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*/cell.yaml")), ids=lambda path: path.parent.name)
def test_no_example_gets_a_warning(path):
    assert load_cell(path).warnings() == []
    assert [each for job in path.parent.glob("*.yaml") for each in doubtful_magnitudes(Document.read(job))] == []


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"parts.PEG.mass": "120 kg"}, "PEG would be denser than any metal"),
        ({"parts.PEG.mass": "0.012 g"}, "PEG would be as light as air"),
        ({"robots.arm.tool.mass": "90 kg"}, "weighs 90 kg, and the arm is rated for 5 kg"),
        ({"robots.arm.payload": "0.5 kg"}, "rated for 0.5 kg"),
        ({"robots.arm.tool.com": ["0 mm", "0 mm", "58 m"]}, "com: 58 m is very large"),
        ({"robots.arm.gripper.opening": "85 m"}, "opening: 85 m is very large"),
        ({"robots.arm.gripper.opening": "0.085 mm"}, "opening: 0.085 mm is very small"),
        ({"robots.arm.gripper.opening": "85 ft"}, "opening: 85 ft is very large"),
        ({"robots.arm.servo_lag": "20 s"}, "servo_lag: 20 s is very large"),
        ({"robots.arm.tool.stiffness": "150 N/m"}, "stiffness: 150 N/m is very small"),
        ({"fixtures.tray.rpy": ["0 rad", "0 rad", "90 rad"]}, "rpy: 90 rad is very large"),
        ({"parts.PEG.grasps.top.position": at_mm(0, 0, 90)}, "grasp 'top' is 40 mm outside PEG"),
        ({"parts.PEG.grasps.top.position": at_mm(15, 0, 40)}, "grasp 'top' is 5 mm outside PEG"),
        ({"parts.PEG.position": at_mm(150, 0, 0)}, "PEG's centre is beyond the edge of tray"),
        ({"parts.PEG.position": at_mm(0, 0, 25)}, "PEG is 25 mm above tray"),
        ({"parts.PEG.position": at_mm(0, 0, -25)}, "PEG is 25 mm sunk into tray"),
        ({"parts.PEG2": PEG | {"position": at_mm(12, 0, 0)}}, "PEG2 and PEG overlap by 8 mm"),
        ({"obstacles.post": {"position": at_mm(450, 215, 80), "box": at_mm(20, 20, 20)}}, "PEG and post overlap by 5"),
        ({"fixtures.twin": {"position": at_mm(450, 200, 40), "box": at_mm(60, 60, 40)}}, "twin and tray overlap"),
    ],
)
def test_what_is_probably_wrong_is_named(tmp_path, changes, warning):
    warnings = load_cell(edited(STARTER_CELL, tmp_path, changes)).warnings()
    assert [each.line > 1 for each in warnings if warning in each.message] == [True], warnings


def test_a_jobs_values_are_judged_too():
    job = Document.parse(job_text("{move: {to: home, speed: 200 m/s}}", "{assemble: {}, timeout: 10 ms}"), "job")
    assert [(each.line, each.message.split()[0]) for each in doubtful_magnitudes(job)] == [
        (4, "speed:"),
        (5, "timeout:"),
    ]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"parts.PEG.grasps.top.position": at_mm(0, 0, 90)}, "the fingers would close beside PEG"),
        ({"parts.PEG.position": at_mm(150, 0, 0)}, "nothing is under it"),
        ({"parts.PEG.position": at_mm(0, 0, 25)}, "nothing is under it"),
        ({"parts.PEG2": PEG}, "PEG2 is on the same spot of tray"),
    ],
)
def test_a_step_that_could_not_grasp_its_part_is_refused_and_others_run(tmp_path, changes, reason):
    bench = Bench(edited(STARTER_CELL, tmp_path, changes))
    with pytest.raises(Refusal, match=reason):
        bench.plan("grip: {part: PEG}")
    assert bench.do("move: {to: home}").outcome == "done"


def test_parts_with_no_position_fill_the_free_slots(tmp_path):
    changes = {"parts.PEG2": PEG | {"position": at_mm(0, 0, 0)}, "parts.PEG3": PEG}
    loaded = load_cell(edited(STARTER_CELL, tmp_path, WIDE_TRAY | changes))
    starts_m = [loaded.cell.start_of(part).at_from_part.position_m[0] for part in loaded.cell.part_names]
    assert (starts_m, loaded.warnings()) == (pytest.approx([-0.08, 0, 0.08]), [])


def test_a_single_part_stays_at_the_centre_of_a_fixture_with_slots(tmp_path):
    cell = load_cell(edited(STARTER_CELL, tmp_path, WIDE_TRAY)).cell
    assert cell.start_of("PEG").at_from_part.position_m.tolist() == [0, 0, 0]


def test_overlap_agrees_with_closed_forms():
    diamond = Box((1, 1, 1), pose=Pose.at(2.2) @ Pose.turned(Z_AXIS, np.pi / 4))
    assert overlap_m(Box((1, 1, 1)), diamond) == pytest.approx(1 + np.sqrt(2) - 2.2)
    assert overlap_m(Cylinder(1, 5), Cylinder(1, 5, pose=Pose.at(1.5, 1.5))) == pytest.approx(2 - 1.5 * np.sqrt(2))


@pytest.mark.parametrize(("limit", "outcome"), [("3.14159", None), ("3.141", "at 180.00°, outside .* to 179.97°")])
def test_a_limit_that_is_only_rounded_is_met_and_one_that_is_passed_shows_by_how_much(tmp_path, limit, outcome):
    (tmp_path / "arm.urdf").write_text(
        '<robot name="r"><link name="base"/><link name="arm"/><joint name="a" type="revolute"><parent link="base"/>'
        f'<child link="arm"/><limit lower="0" upper="{limit}" velocity="1"/></joint></robot>'
    )
    cell = tmp_path / "cell.yaml"
    cell.write_text("format: 1\nname: c\nrobots:\n  arm: {model: arm.urdf, home: [180 deg], arm: {driver: sim}}")
    if outcome:
        with pytest.raises(InputError, match=outcome):
            load_cell(cell)
    else:
        assert load_cell(cell).cell.robots["arm"].home_q.tolist() == [3.14159]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"parts.PEG.grasps.top.position": at_mm(0, 25, 40)}, "the fingers would close beside PEG"),
        ({"parts.OTHER": PEG | {"position": at_mm(10, 0, 0)}}, "OTHER is on the same spot"),
    ],
)
def test_a_pick_that_would_shove_or_lose_its_part_is_refused(tmp_path, changes, expected):
    with pytest.raises(Refusal, match=expected):
        Bench(edited(STARTER_CELL, tmp_path, changes)).plan("grip: {part: PEG}")


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("tool.com", at_mm(0, 0, 580), "lies beyond"),
        ("tool.mass", "0.9 g", "small"),
        ("limits.torque", "15 N*mm", "small"),
    ],
)
def test_a_robots_unlikely_figures_are_warned_of(tmp_path, key, value, expected):
    (warning,) = load_cell(edited(STARTER_CELL, tmp_path, {f"robots.arm.{key}": value})).warnings()
    assert expected in warning.message
