"""The description of the true cell, read as data with no engine running."""

import pytest

from simulator.description import names
from simulator.description.build import STEP_S, describe
from simulator.description.elements import JointKind, Weld
from tasks.world.cell_file import load_cell
from tests.support import STARTER_CELL, edited


def described(folder, changes):
    cell, simulation, _ = load_cell(edited(STARTER_CELL, folder, changes))
    world = describe(cell, simulation, seed=0)
    return world, {body.name: body for body in world.bodies}


def test_every_name_that_is_referred_to_exists_and_parents_come_first(tmp_path):
    world, bodies = described(tmp_path, {"fixtures.block.holes.HOLE.thread": {"pitch": "1 mm", "torque": "2 N*m"}})
    order = list(bodies)
    assert len(order) == len(world.bodies)
    assert all(order.index(body.parent) < order.index(body.name) for body in world.bodies if body.parent)
    assert {sensor.body for sensor in world.sensors} <= set(bodies)

    joints = {joint.name for body in world.bodies for joint in body.joints}
    *welds, helix = world.constraints
    assert welds == [Weld(names.pad("arm"), "PEG"), Weld(names.socket("HOLE"), "PEG")]
    assert {helix.follower, helix.leader, *(drive.joint for drive in world.drives)} <= joints


def test_it_has_the_true_values_and_not_the_believed_ones(tmp_path):
    truth = {
        "substeps": 2,
        "friction": 0.7,
        "parts": {"PEG": {"diameter": "19 mm"}},
        "fixtures": {"tray": {"stiffness": "5 N/mm"}},
        "robots": {"arm": {"tool": {"mass": "2 kg"}}},
    }
    world, bodies = described(tmp_path, {"simulation": truth})
    assert (world.step_s, world.friction) == (STEP_S / 2, 0.7)
    assert bodies["PEG"].shapes[0].half_extents_m[0] == pytest.approx(0.0095)
    assert [(joint.kind, joint.stiffness) for joint in bodies["tray"].joints] == [(JointKind.SLIDE, 5000)]
    tool_kg = bodies[names.flange("arm")].inertial.mass_kg + bodies[names.pad("arm")].inertial.mass_kg
    assert tool_kg == pytest.approx(2)


def test_a_missing_part_leaves_nothing_behind(tmp_path):
    world, bodies = described(tmp_path, {"simulation": {"parts": {"PEG": {"missing": True}}}})
    assert "PEG" not in bodies
    assert world.constraints == []
