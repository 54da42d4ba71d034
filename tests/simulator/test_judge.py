"""The judge's measures and logs, fed with poses and contacts that no engine made."""

import numpy as np
import pytest

from simulator.description import names
from simulator.judge.contacts import robot_contacts
from simulator.judge.matings import MatingLog
from simulator.judge.measures import PartGauge, RestingPlace, resting_place
from tasks.core.poses import Pose
from tasks.world.cell_file import load_cell
from tests.support import STARTER_CELL


@pytest.fixture(scope="module")
def cell():
    return load_cell(STARTER_CELL).cell


def test_a_part_is_found_in_a_hole_or_on_a_fixture_or_nowhere(cell):
    places = {"tray": Pose.at(x_m=1.0), "block": Pose(), "HOLE": Pose()}
    assert resting_place(cell, "PEG", Pose.at(z_m=-0.01), places) == RestingPlace("HOLE", depth_m=0.01)
    on_tray = resting_place(cell, "PEG", Pose.at(1.0, 0.004), places)
    assert on_tray == RestingPlace("tray", error_m=pytest.approx(0.004))
    assert resting_place(cell, "PEG", Pose.at(z_m=0.1), places) == RestingPlace()


def test_a_mating_is_timed_from_just_above_the_hole_to_its_floor(cell):
    poses = {"HOLE": Pose()}
    gauges = {"PEG": PartGauge(cell.part_type("PEG"))}
    log = MatingLog(cell.holes, gauges, poses.get, {"PEG": np.array([0.0, 3.0, 4.0])})
    for tick, height_mm in enumerate(range(10, -16, -1)):
        poses["PEG"] = Pose.at(z_m=height_mm / 1000)
        log.watch(0.01 * tick, 0.01, held_pegs=["PEG"])
    (mating,) = log.matings
    assert (mating.hole, mating.duration_s) == ("HOLE", pytest.approx(0.17))
    assert mating.peak_force_n == pytest.approx(5, rel=1e-3)


def test_only_a_tool_may_touch_something_and_never_another_robot(demo_cell):
    touched = [
        ("PEG1", "RAIL"),
        (names.flange("left"), "RAIL"),
        (names.flange("left"), names.flange("right")),
        ("PEG1", names.base("right")),
    ]
    contacts = robot_contacts(demo_cell, touched)
    assert contacts.of_tools == (("left's tool", "RAIL"),)
    assert contacts.of_links == (("PEG1", "right's base"), ("left's tool", "right's tool"))
