"""The built-in arms against their sources' check values, and model files of one's own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from agents.kinematics.analysis import manipulability
from agents.kinematics.chain import Chain
from agents.kinematics.dynamics import Dynamics
from tasks.core.errors import InputError
from tasks.robots.catalog import built_in_models, load_model
from tests.motion_cases import built_in, random_joints, shared_urdf
from tests.support import shared


@pytest.mark.parametrize(
    ("name", "degrees", "position_mm"),
    [
        ("irb2000", [0] * 6, [1341, 0, 1585]),
        ("irb2000", [30, 20, -10, 40, -50, 60], [1263.1687, 450.1185, 2026.4418]),
        ("irb6", [0] * 5, [765, 0, 1307]),
        ("irb6", [30, 20, 10, -40, 50], [767.7354, 443.2522, 1224.5822]),
        ("planar", np.degrees([-0.5377671, 1.3205011, -0.7827340]), [454, 0, 0]),
        ("puma560", [0] * 6, [431.8 + 20.3, -150.05, 671.8 + 431.8 + 55.88]),
        ("ur5e", [0] * 6, [-425 - 392.2, -133.3 - 99.6, 162.5 - 99.7]),
        ("ur10e", [0] * 6, [-612.7 - 571.55, -174.15 - 116.55, 180.7 - 119.85]),
        ("sir1", [0] * 5, [250, 0, 204]),
    ],
)
def test_check_positions(name, degrees, position_mm):
    assert_allclose(built_in(name).pose(np.radians(degrees)).position_m * 1e3, position_mm, atol=1e-4)


def test_irb2000_tool_axes():
    for sixth, column in ((-50, 0), (-140, 1)):
        assert_allclose(
            built_in("irb2000").pose(np.radians([0] * 5 + [sixth])).rotation[:, column], [0, 0, 1], atol=1e-12
        )


def test_irb6_follows_its_published_formula():
    chain = built_in("irb6")
    random = np.random.default_rng(0)
    for _ in range(20):
        q = random_joints(chain.model, random)
        turn = Rotation.from_euler("ZYX", q[[0, 3, 4]])
        links = Rotation.from_euler("y", q[1:3, None]).apply([[0, 0, 0.45], [0.67, 0, 0]]).sum(axis=0)
        position_m = np.array([0, 0, 0.857]) + Rotation.from_euler("z", q[0]).apply(links) + turn.apply([0.095, 0, 0])
        assert_allclose(chain.pose(q).position_m, position_m, atol=1e-12)
        assert_allclose(chain.pose(q).rotation, turn.as_matrix(), atol=1e-12)


@pytest.mark.parametrize(
    ("steps", "motion_mm"),
    [([0, 3, -1, 0, 0], [0.3, 0, 0.1]), ([1, 0, 0, 0, 0], [0, 1, 0]), ([0, 1, 5, 0, 0], [0.1, 0, -0.5])],
)
def test_sir1_fine_motions(steps, motion_mm):
    chain = built_in("sir1")
    moved_m = chain.pose(chain.model.motors.to_joints(np.array(steps))).position_m - chain.pose(np.zeros(5)).position_m
    assert_allclose(moved_m * 1e3, motion_mm, atol=0.05)


def test_sir1_ranges_in_steps():
    model = load_model("SIR-1")
    assert model.motors.from_joints(model.lower).tolist() == [-600, -910, -810, -280, -280]
    assert model.motors.from_joints(model.upper).tolist() == [600, 1200, 1270, 630, 490]


def test_the_planar_arm_has_its_published_inertia():
    arms_m = np.array([0.1731, 0.2207 + 0.0984, 0.2207 + 0.1603 + 0.0590])
    expected = np.array([12.88, 5.95, 0.44]) @ arms_m**2 + 0.138841 + 0.039523 + 0.001339
    assert Dynamics(load_model("planar")).mass_matrix(np.zeros(3))[0, 0] == pytest.approx(expected, rel=1e-9)


def test_ur5e_agrees_with_the_vendors_urdf():
    shared("urdf")
    theirs = Chain(load_model("ur5e.urdf", shared("urdf"), "base", "tool0"))
    ours = built_in("ur5e")
    for case in shared_urdf("ur5e.urdf")[1]["cases"]:
        assert max(ours.pose(np.array(case["q"])).distance_to(theirs.pose(np.array(case["q"])))) < 1e-8


def test_coupled_limits():
    assert "j2 − j3 would be at 50.0°" in load_model("irb6").limit_passed(np.radians([0, 30, -20, 0, 0]))
    assert "j3 − j2" in load_model("irb2000").limit_passed(np.radians([0, 40, -30, 0, 0, 0]))


def test_singularities_have_no_manipulability():
    assert manipulability(built_in("irb2000"), np.radians([10, 20, 30, 40, 0, 60])) < 1e-12
    chain = built_in("irb2000")
    q = np.radians([10, 20, 30, 40, 50, 60])
    jacobian = chain.pose_and_jacobian(q)[1]
    assert manipulability(chain, q) == pytest.approx(np.sqrt(np.linalg.det(jacobian @ jacobian.T)))


@pytest.mark.parametrize("name", ["irb6", "irb2000"])
def test_motor_maps_invert_and_couple_the_wrist(name):
    model = load_model(name)
    q = random_joints(model, np.random.default_rng(0))
    shafts_rad = model.motors.from_joints(q)
    assert_allclose(model.motors.to_joints(shafts_rad), q, atol=1e-12)
    # The last joint is the sum of the last two motors, over one ratio.
    last = np.eye(len(q))[-1]
    one_on = np.eye(len(q))[-2]
    assert model.motors.to_joints(shafts_rad + last)[-1] == pytest.approx(
        model.motors.to_joints(shafts_rad + one_on)[-1]
    )


def test_a_screw_follows_the_cosine_rule():
    # At zero, joint 2's triangle has a right angle between its sides of 140 and 240 mm. The lead is 5 mm.
    assert load_model("irb6").motors.from_joints(np.zeros(5))[1] == pytest.approx(np.hypot(140, 240) / 5 * 2 * np.pi)


@pytest.mark.parametrize("name", built_in_models())
def test_built_in_arms_need_no_guessed_shapes(name):
    assert load_model(name).notes == ()


SCARA = """
format: 1
name: scara
convention: modified
joints:
  a: {type: continuous, speed: 1 rad/s, acceleration: 1 rad/s^2}
  b: {range: [-90 deg, 90 deg], speed: 1 rad/s, acceleration: 1 rad/s^2}
  z: {type: prismatic, range: [0 mm, 200 mm], speed: 1 m/s, acceleration: 1 m/s^2}
links:
  - {joint: a, d: 400 mm}
  - {joint: b, a: 300 mm}
  - {joint: {b: -0.5}, a: 200 mm}
  - {joint: z, a: 100 mm, alpha: 180 deg}
"""


def test_a_modified_table_with_continuous_mimic_and_sliding_joints(tmp_path):
    (tmp_path / "scara.yaml").write_text(SCARA)
    model = load_model("scara.yaml", tmp_path)
    a = 7.0
    b = 0.6
    z = 0.15
    flat = np.dot([0.3, 0.2, 0.1], np.exp(1j * np.array([a, a + b, a + b / 2])))
    assert_allclose(Chain(model).pose(np.array([a, b, z])).position_m, [flat.real, flat.imag, 0.4 - z], atol=1e-12)
    assert model.periods.tolist() == [2 * np.pi, 0, 0]
    assert "capsules" in model.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("joint: a,", "joint: aa,", r"scara.yaml:10: no joint 'aa'; did you mean 'a'"),
        ("[0 mm, 200 mm]", "[0 deg, 9 deg]", r"scara.yaml:8: .*takes lengths"),
        ("joint: z,", "joint: b,", "moves no link of its own"),
        ("range: [-90 deg, 90 deg], ", "", "give a 'range'"),
    ],
)
def test_mistakes_in_a_table(old, new, expected, tmp_path):
    (tmp_path / "scara.yaml").write_text(SCARA.replace(old, new))
    with pytest.raises(InputError, match=expected):
        load_model("scara.yaml", tmp_path)
