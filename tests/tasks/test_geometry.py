import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from tasks.core import poses
from tasks.core.poses import Pose
from tasks.loading.fields import PoseSpec


def test_rotations_agree_with_scipy_even_near_zero_and_half_a_turn():
    random = np.random.default_rng(1)
    for angle_rad in (0, 1e-10, 1e-5, 1.0, 3.0, np.pi - 1e-7):
        for axis in Rotation.random(20, random).apply([1, 0, 0]):
            expected = Rotation.from_rotvec(axis * angle_rad)
            rotation = poses.rotation_from_vector(axis * angle_rad)
            assert_allclose(rotation, expected.as_matrix(), atol=1e-14)
            assert_allclose(poses.vector_from_rotation(rotation), axis * angle_rad, atol=1e-12)
            assert_allclose(Pose(rotation=rotation).quaternion, expected.as_quat(True, scalar_first=True), atol=1e-12)


def test_every_notation_gives_the_same_pose():
    turn = Rotation.from_rotvec([0.3, -0.8, 1.1])

    def radians(values):
        return [f"{value} rad" for value in values]

    for written in (
        {"rpy": radians(turn.as_euler("xyz"))},
        {"zyz": radians(turn.as_euler("ZYZ"))},
        {"quaternion": turn.as_quat(scalar_first=True).tolist()},
        {"axis": [3, -8, 11], "angle": f"{turn.magnitude()} rad"},
    ):
        assert_allclose(PoseSpec.model_validate(written).pose.rotation, turn.as_matrix(), atol=1e-12)


def test_a_force_on_a_lever_gives_its_moment():
    assert_allclose(Pose.at(x_m=2).wrench_map() @ [0, 3, 0, 0, 0, 0], [0, 3, 0, 0, 0, 6])


def test_a_change_of_frame_keeps_power():
    random = np.random.default_rng(2)
    pose = Pose(random.normal(size=3), Rotation.random(rng=random).as_matrix())
    twist, wrench = random.normal(size=(2, 6))
    assert (pose.twist_map() @ twist) @ (pose.wrench_map() @ wrench) == pytest.approx(twist @ wrench)


def test_the_error_from_179_to_minus_179_degrees_is_plus_2():
    start, goal = (Pose.turned(poses.Z_AXIS, np.radians(angle)) for angle in (179, -179))
    assert_allclose(start.error_to(goal), [0, 0, 0, 0, 0, np.radians(2)], atol=1e-12)
