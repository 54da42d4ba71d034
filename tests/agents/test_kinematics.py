"""Kinematics and dynamics, against Pinocchio, finite differences and iteration."""

import numpy as np
import pinocchio as pin
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from agents.kinematics.analysis import analytical_jacobian
from agents.kinematics.chain import Chain
from agents.kinematics.dynamics import Dynamics
from agents.kinematics.inverse import solve, unlimited_solutions
from agents.kinematics.numeric import refine
from tasks.core.poses import GRAVITY_MPS2, Pose, rotation_from_vector
from tasks.robots.catalog import built_in_models, load_model
from tests.motion_cases import URDFS, built_in, ik_solved, random_joints, shared_urdf
from tests.support import shared


def compare_with_pinocchio(chain, theirs, frame):
    """Pinocchio has a joint for each link, so the coupling carries its answers to our coordinates."""
    theirs.gravity.linear = np.array([0, 0, -GRAVITY_MPS2])
    data = theirs.createData()
    dynamics = Dynamics(chain.model)
    coupling = chain.model.coupling
    random = np.random.default_rng(3)
    for _ in range(25):
        q = random_joints(chain.model, random)
        speed, acceleration = random.normal(size=(2, coupling.shape[1]))
        links = pin.integrate(theirs, pin.neutral(theirs), coupling @ q)
        jacobian = pin.computeFrameJacobian(theirs, data, links, frame, pin.LOCAL_WORLD_ALIGNED)
        assert_allclose(chain.pose_and_jacobian(q)[1], jacobian @ coupling, atol=1e-9)
        assert_allclose(dynamics.mass_matrix(q), coupling.T @ pin.crba(theirs, data, links) @ coupling, atol=1e-8)
        torques = pin.rnea(theirs, data, links, coupling @ speed, coupling @ acceleration)
        assert_allclose(dynamics.torques(q, speed, acceleration), coupling.T @ torques, atol=1e-7)


@pytest.mark.parametrize("name", URDFS)
def test_jacobians_and_dynamics_of_public_arms_agree_with_pinocchio(name):
    theirs = pin.buildModelFromUrdf(str(shared("urdf") / name))
    chain, expected = shared_urdf(name)
    compare_with_pinocchio(chain, theirs, theirs.getFrameId(expected["tip"], pin.FrameType.BODY))


@pytest.mark.parametrize("name", built_in_models())
def test_jacobians_and_dynamics_of_built_in_arms_agree_with_pinocchio(name):
    model = load_model(name)
    theirs = pin.Model()
    joint = 0
    for link in model.links:
        placement = pin.SE3(link.parent_from_link.rotation, link.parent_from_link.position_m)
        joint = theirs.addJoint(joint, pin.JointModelRevoluteUnaligned(link.axis), placement, link.name)
        inertia = pin.Inertia(link.inertial.mass_kg, link.inertial.com_m, link.inertial.inertia_kgm2)
        theirs.appendBodyToJoint(joint, inertia, pin.SE3.Identity())
    flange = pin.SE3(model.link_from_flange.rotation, model.link_from_flange.position_m)
    frame = theirs.addFrame(pin.Frame("flange", joint, 0, flange, pin.FrameType.OP_FRAME))
    compare_with_pinocchio(Chain(model), theirs, frame)


def test_changes_of_frame_agree_with_pinocchio():
    random = np.random.default_rng(0)
    for _ in range(20):
        pose = Pose(random.normal(size=3), Rotation.random(rng=random).as_matrix())
        assert_allclose(pose.twist_map(), pin.SE3(pose.rotation, pose.position_m).action, atol=1e-12)
        assert_allclose(pose.wrench_map(), pin.SE3(pose.rotation, pose.position_m).dualAction, atol=1e-12)


@pytest.mark.parametrize(("angles", "sequence"), [("rpy", "xyz"), ("zyz", "ZYZ")])
def test_analytical_jacobians_agree_with_finite_differences(angles, sequence):
    chain = built_in("irb2000")
    random = np.random.default_rng(1)

    def coordinates(q):
        pose = chain.pose(q)
        return np.concatenate((pose.position_m, Rotation.from_matrix(pose.rotation).as_euler(sequence)))

    for _ in range(20):
        q = random_joints(chain.model, random)
        direction = random.normal(size=6)
        slope = (coordinates(q + 1e-6 * direction) - coordinates(q - 1e-6 * direction)) / 2e-6
        assert_allclose(analytical_jacobian(chain, q, angles) @ direction, slope, atol=1e-6)


@pytest.mark.parametrize("name", built_in_models())
def test_built_in_arms_are_solved_in_closed_form_with_every_branch(name):
    model = load_model(name)
    random = np.random.default_rng(2)
    mount = Pose(random.normal(size=3), Rotation.random(rng=random).as_matrix())
    chain = Chain(model, mount, Pose(0.1 * random.normal(size=3), Rotation.random(rng=random).as_matrix()))
    for _ in range(15):
        q = random_joints(model, random)
        goal = chain.pose(q)
        branches = chain.closed_form.branches(goal, np.zeros(len(q)))
        # Iteration from anywhere finds nothing that the closed form lacks.
        for start in (q, *random.uniform(-np.pi, np.pi, (12, len(q)))):
            solved_q, error = refine(chain, goal, start)
            if np.abs(error).max() < 1e-10:
                assert min(np.abs(np.sin((solved_q - branch) / 2)).max() for branch in branches) < 1e-6
    assert ik_solved(built_in(name), 60) == 60


def test_a_six_joint_arm_has_eight_branches():
    for name, degrees in (("puma560", [10, -40, 20, 30, 40, 50]), ("ur5e", [10, -100, 105, -95, -70, 20])):
        chain = built_in(name)
        assert len(unlimited_solutions(chain, chain.pose(np.radians(degrees)), np.zeros(6))) == 8


@pytest.mark.parametrize("name", URDFS)
def test_public_arms_are_solved(name):
    shared("urdf")
    assert ik_solved(shared_urdf(name)[0], 25) == 25


@pytest.mark.parametrize("name", built_in_models())
def test_singular_and_limiting_postures_are_solved(name):
    chain = built_in(name)
    random = np.random.default_rng(4)
    model = chain.model
    for _ in range(40):
        q = np.clip(
            random.choice([-np.pi, -np.pi / 2, 0, 0, np.pi / 2, np.pi], len(model.joints)), model.lower, model.upper
        )
        if model.limit_passed(q) is None:
            solutions = list(solve(chain, chain.pose(q), random_joints(model, random)))
            assert solutions, np.degrees(q)
            assert max(chain.pose(solutions[0].q).distance_to(chain.pose(q))) < 1e-6


def test_the_nearest_solution_comes_first_across_whole_turns():
    chain = built_in("ur5e")
    q = np.radians([300, -100, 105, -275, -70, 200])
    assert_allclose(next(solve(chain, chain.pose(q), q + 0.1)).q, q, atol=1e-9)


def test_at_a_wrist_singularity_the_free_joint_stays_where_it_is():
    chain = built_in("irb2000")
    q = np.radians([10, 20, 30, 40, 0, 60])
    assert_allclose(next(solve(chain, chain.pose(q), q)).q, q, atol=1e-6)


def test_five_joints_get_the_nearest_orientation_and_the_residual():
    chain = built_in("irb6")
    q = np.radians([0, 10, 5, 0, 20])
    reachable = chain.pose(q)
    # With the tool level, a turn about the vertical is the one motion that the arm lacks.
    goal = Pose(reachable.position_m, rotation_from_vector([0, 0, 0.3]) @ reachable.rotation)
    (solution,) = solve(chain, goal, np.zeros(5))
    assert_allclose(solution.q, q, atol=1e-5)
    assert solution.residual_rad == pytest.approx(0.3)


def test_five_joints_go_as_near_as_a_limit_allows():
    chain = built_in("sir1")
    solution = next(solve(chain, chain.pose(np.radians([0, 0, 0, 123.4, 0])), np.zeros(5)))
    assert np.degrees([solution.q[3], solution.residual_rad]) == pytest.approx([113.4, 10], abs=1e-4)


@pytest.mark.parametrize("name", built_in_models())
def test_what_is_out_of_reach_has_no_solution(name):
    chain = built_in(name)
    assert list(solve(chain, Pose.at(4, 0, 0), np.zeros(len(chain.model.joints)))) == []
