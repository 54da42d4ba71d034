import itertools

import numpy as np
import pytest
import trimesh

from agents.kinematics.bodies import span_along_y_m
from tasks.core.poses import Pose
from tasks.core.shapes import Box, Capsule, ConvexMesh, Cylinder, Sphere

CORNERS_M = np.array(list(itertools.product((-0.1, 0.1), (-0.2, 0.2), (-0.3, 0.3))))
# Each shape, beside the same solid as trimesh makes it.
PAIRS = {
    "box": (Box((0.1, 0.2, 0.3)), trimesh.creation.box((0.2, 0.4, 0.6))),
    "mesh": (ConvexMesh(CORNERS_M), trimesh.creation.box((0.2, 0.4, 0.6))),
    "sphere": (Sphere(0.2), trimesh.creation.icosphere(4, 0.2)),
    "cylinder": (Cylinder(0.1, 0.3), trimesh.creation.cylinder(0.1, 0.6, sections=256)),
    "capsule": (Capsule(0.1, 0.3), trimesh.creation.capsule(0.6, 0.1, count=(64, 64))),
}


@pytest.mark.parametrize("kind", PAIRS)
def test_extents_and_support_points_agree_with_trimesh(kind):
    shape, mesh = PAIRS[kind]
    directions = np.vstack([np.eye(3), np.random.default_rng(0).normal(size=(50, 3))])
    reached_m = (shape.support_points_m(directions) * directions).sum(axis=1)
    assert reached_m == pytest.approx((mesh.vertices @ directions.T).max(axis=0), rel=0.003)
    assert shape.half_extents_m == pytest.approx(mesh.extents / 2, rel=0.003)
    assert shape.bounding_radius_m == pytest.approx(np.linalg.norm(mesh.vertices, axis=1).max(), rel=0.003)


@pytest.mark.parametrize("kind", ["box", "sphere", "cylinder"])
def test_inertia_agrees_with_trimesh(kind):
    shape, mesh = PAIRS[kind]
    assert shape.inertia_kgm2(mesh.mass) == pytest.approx(mesh.moment_inertia, rel=0.003, abs=1e-12)


def test_fingers_meet_a_mesh_where_they_meet_the_box_with_its_corners():
    poses = [Pose.moved(motion) for motion in np.random.default_rng(1).normal(size=(40, 6)) * 0.2]
    spans_m = [[span_along_y_m(PAIRS[kind][0].placed(pose)) for kind in ("box", "mesh")] for pose in [Pose(), *poses]]
    assert {box_m is None for box_m, _ in spans_m} == {True, False}
    for box_m, mesh_m in spans_m:
        assert mesh_m == (box_m and pytest.approx(box_m))
