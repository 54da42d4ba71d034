import pytest

from tasks.core.poses import Pose
from tasks.world.features import Peg
from tasks.world.model import WorldModel
from tasks.world.scene import Placement, Scene


def world_with(cell, **placements):
    return WorldModel(cell, Scene.initial(cell).updated(Scene(parts=placements, joints={})))


def test_a_peg_in_a_hole_rests_on_the_holes_owner_and_on_its_fixture(demo_cell):
    world = world_with(demo_cell, PEG1=Placement.of("RAIL_HOLE1", Pose.at(z_m=-0.02)))
    assert list(world.path_to_root("PEG1_TOP")) == ["PEG1_TOP", "PEG1", "RAIL_HOLE1", "RAIL", "stand"]
    assert world.riding_on("stand") == ["RAIL", "PEG1"]
    carrier, pose = world.locate("PEG1_TOP")
    assert (carrier, pose.position_m.tolist()) == (None, pytest.approx([0.3, 0.25, 0.05 + 0.03 - 0.02 + 0.045]))


def test_what_rides_on_a_carried_part_is_located_from_the_tool(demo_cell):
    world = world_with(
        demo_cell, RAIL=Placement.of("left", Pose.at(x_m=0.1)), PEG1=Placement.of("RAIL_HOLE1", Pose.at(z_m=-0.02))
    )
    carrier, pose = world.locate("PEG1")
    assert (carrier, pose.position_m.tolist()) == ("left", pytest.approx([0.1, 0.25, 0.01]))
    assert (world.riding_on("left"), world.riding_on("stand")) == (["RAIL", "PEG1"], [])
    assert world.scene.parts_moved_since(Scene.initial(demo_cell)).keys() == {"RAIL", "PEG1"}


def test_a_cylinder_is_a_peg_and_a_plain_box_is_none(demo_cell):
    peg = demo_cell.part_type("PEG1").peg
    hole = demo_cell.holes["RAIL_HOLE1"]
    assert (peg, demo_cell.part_type("RAIL").peg) == (Peg(pytest.approx(0.025427), 0.045), None)
    assert hole.clearance_m(peg) == pytest.approx(33e-6)
    assert (hole.surrounds((0.0127, 0, 1)), hole.surrounds((0.01, 0.01, 0))) == (True, False)
