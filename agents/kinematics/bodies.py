"""Writes robot models and shapes into a MuJoCo specification."""

from collections.abc import Iterable
from typing import Any

import mujoco
import numpy as np

from tasks.core.poses import GRAVITY_MPS2, Pose
from tasks.core.shapes import Box, Capsule, ConvexMesh, Cylinder, Shape, Sphere
from tasks.robots.model import Inertial, Link, RobotModel

# MuJoCo refuses a moving body with no mass or no inertia. These are too small to show in any result.
_LEAST_MASS_KG = 1e-12
_LEAST_INERTIA_KGM2 = 1e-13


def new_spec() -> Any:
    """Return an empty MuJoCo specification, with the settings that every model here needs."""
    spec = mujoco.MjSpec()
    spec.compiler.degree = False
    # Or the tool, being rigid with the last link, would never be compared with the link before that.
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_FILTERPARENT
    spec.option.gravity = (0.0, 0.0, -GRAVITY_MPS2)
    spec.compiler.inertiafromgeom = mujoco.mjtInertiaFromGeom.mjINERTIAFROMGEOM_FALSE
    # Published inertias do not always obey the triangle inequality.
    spec.compiler.balanceinertia = True
    return spec


def add_body(parent: Any, name: str, parent_from_body: Pose) -> Any:
    """Add a body that is fixed to its parent, and return it."""
    return parent.add_body(name=name, pos=parent_from_body.position_m, quat=parent_from_body.quaternion)


def set_inertial(body: Any, inertial: Inertial | None) -> None:
    """Give a body its mass and inertia, or with None the least that MuJoCo accepts."""
    inertial = inertial or Inertial(0.0, np.zeros(3), np.zeros((3, 3)))
    moments, axes = np.linalg.eigh(inertial.inertia_kgm2)
    body.explicitinertial = True
    body.mass = max(inertial.mass_kg, _LEAST_MASS_KG)
    body.ipos = inertial.com_m
    body.iquat = Pose(rotation=axes * np.linalg.det(axes)).quaternion
    body.inertia = np.maximum(moments, 0.0) + _LEAST_INERTIA_KGM2


def _geom_of(shape: Shape) -> tuple[Any, tuple[float, float, float]]:
    """Return MuJoCo's type for a shape, and its three sizes."""
    match shape:
        case Box(half_sizes_m):
            return mujoco.mjtGeom.mjGEOM_BOX, half_sizes_m
        case Sphere(radius_m):
            return mujoco.mjtGeom.mjGEOM_SPHERE, (radius_m, 0.0, 0.0)
        case Cylinder(radius_m, half_length_m):
            return mujoco.mjtGeom.mjGEOM_CYLINDER, (radius_m, half_length_m, 0.0)
        case Capsule(radius_m, half_length_m):
            return mujoco.mjtGeom.mjGEOM_CAPSULE, (radius_m, half_length_m, 0.0)
    return mujoco.mjtGeom.mjGEOM_MESH, (0.0, 0.0, 0.0)


def add_shapes(spec: Any, body: Any, shapes: Iterable[Shape], **attributes: Any) -> None:
    """Give a body a geom for each shape, with these further attributes of MuJoCo's."""
    for shape in shapes:
        kind, size_m = _geom_of(shape)
        geom = body.add_geom(
            type=kind, size=size_m, pos=shape.pose.position_m, quat=shape.pose.quaternion, **attributes
        )
        if isinstance(shape, ConvexMesh):
            geom.meshname = spec.add_mesh(name=f"mesh{len(spec.meshes)}", uservert=shape.vertices_m.ravel()).name


def span_along_y_m(shape: Shape) -> tuple[float, float] | None:
    """Return where the y axis of the frame that a shape is placed in enters and leaves it, if it passes through.

    In a tool's frame, that is where the fingers meet the shape.
    """
    if isinstance(shape, ConvexMesh):
        return _span_of_hull_m(shape)
    kind, size_m = _geom_of(shape)
    far_m = 2 * shape.reach_m
    placed = (shape.pose.position_m.copy(), shape.pose.rotation.ravel(), np.array(size_m))
    # A ray is cast from far off on each side. One that misses gives a negative length.
    from_below_m = mujoco.mju_rayGeom(*placed, [0, -far_m, 0], [0, 1, 0], kind)
    from_above_m = mujoco.mju_rayGeom(*placed, [0, far_m, 0], [0, -1, 0], kind)
    if min(from_below_m, from_above_m) < 0:
        return None
    return from_below_m - far_m, far_m - from_above_m


def _span_of_hull_m(mesh: ConvexMesh) -> tuple[float, float] | None:
    """Clip the y axis against each face of the hull. Inside a face, slope · y + offset ≤ 0."""
    from scipy.spatial import ConvexHull  # It is slow to import, and few cells need it.

    faces = ConvexHull(mesh.vertices_m @ mesh.pose.rotation.T + mesh.pose.position_m).equations
    slopes = faces[:, 1]
    offsets_m = faces[:, 3]
    parallel = np.abs(slopes) < 1e-12
    if (offsets_m[parallel] > 0).any():
        return None
    crossings_m = -offsets_m[~parallel] / slopes[~parallel]
    low_m = float(crossings_m[slopes[~parallel] < 0].max())
    high_m = float(crossings_m[slopes[~parallel] > 0].min())
    return (low_m, high_m) if low_m <= high_m else None


def add_link(parent: Any, name: str, link: Link) -> Any:
    """Add a link without its shapes, on a joint of the same name. Return its body."""
    body = add_body(parent, name, link.parent_from_link)
    kind = mujoco.mjtJoint.mjJNT_SLIDE if link.sliding else mujoco.mjtJoint.mjJNT_HINGE
    body.add_joint(name=name, type=kind, axis=link.axis)
    set_inertial(body, link.inertial)
    return body


def add_chain(spec: Any, name: str, model: RobotModel, world_from_base: Pose) -> list[Any]:
    """Add an arm without its shapes. Return its bodies: the base, then each link, then the flange."""
    bodies = [add_body(spec.worldbody, f"{name}/base", world_from_base)]
    for index, link in enumerate(model.links):
        bodies.append(add_link(bodies[-1], f"{name}/{index}", link))
    return [*bodies, add_body(bodies[-1], f"{name}/flange", model.link_from_flange)]
