"""Fingers that meet a part between two ticks, and the judging of parts that no arm has moved."""

import pytest

from simulator.backends.interface import RayHit
from simulator.devices.grasps import Fingers
from simulator.world import World
from tasks.world.cell_file import load_cell
from tests.support import STARTER_CELL, Bench, edited


def test_fingers_grasp_a_part_whose_width_trembles_across_their_own(monkeypatch):
    cell, simulation, _ = load_cell(STARTER_CELL)
    physics = World(cell, simulation, 0).physics
    gripper = cell.robots["arm"].gripper
    fingers = Fingers(physics, "arm", gripper, grasp_fails=lambda: False)
    fingers.closing = True
    # The part seems a hair narrower than the fingers after one tick, and a hair wider before the next.
    width_m = gripper.opening - gripper.speed * 0.002
    for seen_m in (width_m - 1e-7, width_m + 1e-7):
        hit = RayHit(body="PEG", distance_m=(gripper.opening - seen_m) / 2)
        monkeypatch.setattr(physics, "cast_ray", lambda *_, hit=hit: hit)
        fingers.advance(0.002)
    assert fingers.part == "PEG"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"parts.PEG.position": ["150 mm", "0 mm", "0 mm"]}, ["PEG is not at tray"]),
        ({"simulation.parts.PEG.error.position": ["100 mm", "0 mm", "0 mm"]}, ["PEG is not at tray"]),
        ({"simulation.parts.PEG.error.position": ["8 mm", "0 mm", "0 mm"]}, []),
        ({"simulation.parts.PEG.missing": True}, []),
    ],
)
def test_a_part_that_falls_off_its_fixture_is_reported_though_no_arm_touched_it(tmp_path, changes, expected):
    bench = Bench(edited(STARTER_CELL, tmp_path, changes))
    bench.world.advance(2000)
    assert bench.disagreements() == expected
