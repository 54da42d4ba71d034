import numpy as np
import pytest

from tests.support import STARTER_CELL, Bench, edited

SHELF = {"fixtures.shelf": {"position": ["400 mm", "-250 mm", "90 mm"], "box": ["60 mm", "60 mm", "90 mm"]}}
DOWN = "{position: [500 mm, -100 mm, %d mm], rpy: [180 deg, 0 deg, 0 deg]}"


@pytest.mark.long
def test_a_part_goes_back_and_forth_in_a_repeat(tmp_path):
    bench = Bench(edited(STARTER_CELL, tmp_path, SHELF))
    there = "place: {part: PEG, to: shelf}"
    back = "place: {part: PEG, to: tray}"
    report = bench.do(f"repeat: {{times: 2, steps: [{{{there}}}, {{{back}}}]}}", there)
    assert [step.step for step in report.steps] == ["1.1", "1.2", "1.1", "1.2", "2"]
    peg = bench.world.truth().parts["PEG"]
    assert (peg.at, peg.held_by) == ("shelf", ())
    assert peg.error_m < 5e-4


def test_placing_on_a_fixture_that_is_too_low_is_matfail_and_keeps_the_part(tmp_path):
    low = {"simulation.fixtures.shelf.error.position": ["0 mm", "0 mm", "-10 mm"]}
    bench = Bench(edited(STARTER_CELL, tmp_path, SHELF | low))
    assert bench.do("place: {part: PEG, to: shelf}").steps[0].failure == "MATFAIL"
    assert bench.world.truth().parts["PEG"].held_by == ("arm",)


def test_a_line_is_straight_and_keeps_its_speed():
    bench = Bench(STARTER_CELL)
    points_m = []
    bench.do(
        f"move: {{to: {DOWN % 200}, path: line, speed: 100 mm/s}}",
        on_tick=lambda: points_m.append(bench.world.pose("arm").position_m),
    )
    offsets_m = np.subtract(points_m, points_m[0])
    direction = np.subtract([0.5, -0.1, 0.2], points_m[0])
    assert np.linalg.norm(np.cross(offsets_m, direction), axis=1).max() / np.linalg.norm(direction) < 5e-4
    assert np.linalg.norm(np.diff(points_m, axis=0), axis=1).max() / 0.002 == pytest.approx(0.1, rel=0.02)


def test_a_guarded_move_stops_on_contact_and_the_arm_can_leave_again():
    bench = Bench(STARTER_CELL)
    beside = DOWN.replace("500", "475")
    report = bench.do(
        "grip: {part: PEG}",
        f"move: {{to: {beside % 92}}}",
        f"move: {{to: {beside % 70}, path: line, until_force: 10 N}}",
    )
    assert 10 <= report.steps[-1].peak_force_n < 20
    assert bench.controllers["arm"].servo.wrench.force_n == pytest.approx(10, abs=0.5)
    assert bench.world.pose("PEG").position_m[2] == pytest.approx(0.04, abs=1e-3)
    assert bench.do(f"move: {{to: {beside % 150}, path: line}}").outcome == "done"
    # Had the sensor been zeroed while pressing, it would now show a force in free air.
    assert bench.controllers["arm"].servo.wrench.force_n < 1


def test_a_guarded_move_with_bare_fingers_rests_at_its_force():
    bench = Bench(STARTER_CELL)
    beside = DOWN.replace("-100", "-60")
    report = bench.do(f"move: {{to: {beside % 60}}}", f"move: {{to: {beside % 40}, path: line, until_force: 10 N}}")
    assert report.steps[-1].peak_force_n < 25
    assert bench.do(f"move: {{to: {beside % 100}, path: line}}").steps[0].peak_force_n == pytest.approx(10, abs=1.5)


def test_a_guarded_move_that_meets_nothing_fails():
    report = Bench(STARTER_CELL).do(
        f"move: {{to: {DOWN % 200}}}", f"move: {{to: {DOWN % 195}, path: line, until_force: 5 N}}"
    )
    assert report.steps[-1].failure == "MATFAIL"


@pytest.mark.long
@pytest.mark.parametrize(("shift", "failure"), [("4 mm", None), ("30 mm", "MATFAIL")])
def test_a_hole_beyond_the_chamfer_is_searched_for_within_bounds(shift, failure, tmp_path):
    changes = {"simulation.fixtures.block.error": {"position": [shift, "0 mm", "0 mm"], "tilt": "1 deg"}}
    bench = Bench(edited(STARTER_CELL, tmp_path, changes))
    assert bench.do("assemble: {part: PEG, into: HOLE}").steps[0].failure == failure
    assert bench.disagreements() == []


def test_a_peg_that_stops_short_is_not_called_seated(tmp_path):
    bench = Bench(
        edited(STARTER_CELL, tmp_path, {"simulation.fixtures.block.error.position": ["0 mm", "0 mm", "2 mm"]})
    )
    assert bench.do("{assemble: {part: PEG, into: HOLE}, timeout: 5 s}").steps[0].failure == "MATFAIL"
    assert bench.world.truth().parts["PEG"].at is None
