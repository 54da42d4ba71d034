"""Splits a box with holes into convex pieces, because a physics engine collides only convex shapes.

A square block is cut out round each hole. What is left of the box is a few smaller boxes, and each block is filled
with wedges that leave the bore open.
"""

import math
from typing import NamedTuple

import numpy as np

from tasks.core.poses import Array, Pose
from tasks.core.shapes import Box, ConvexMesh, Shape
from tasks.world.features import Hole
from tasks.world.solids import Solid, hole_block_m

SECTORS = 16  # The wedges round one hole.
# A thread or a press fit has the size of its peg. The socket grips the peg and the bore only guides it, so the bore
# is made this much wider.
_GUIDE_CLEARANCE_M = 2e-4
_THINNEST_M = 1e-9


class _Bounds(NamedTuple):
    """A box that is square to the solid's axes, by two opposite corners."""

    low_m: Array
    high_m: Array


def convex_pieces(solid: Solid) -> list[Shape]:
    """Return convex shapes that together make up a solid with its holes open."""
    outline = solid.shape
    if not solid.holes:
        return [outline]
    centre_m = outline.pose.position_m
    boxes = [_Bounds(centre_m - outline.half_extents_m, centre_m + outline.half_extents_m)]
    sectors = []
    for hole in solid.holes.values():
        # Cutting along the hole's axis first leaves its floor, and the face below, in one piece.
        axes = np.argsort(-np.abs(hole.pose.rotation[:, 2]), kind="stable").tolist()
        block = _block_round(hole)
        boxes = [piece for box in boxes for piece in _subtract(box, block, axes)]
        sectors += [_sector(hole, index) for index in range(SECTORS)]
    return [Box(tuple((high_m - low_m) / 2), pose=Pose((high_m + low_m) / 2)) for low_m, high_m in boxes] + sectors


def _block_round(hole: Hole) -> _Bounds:
    half_m = hole_block_m(hole)
    corners_m = [hole.pose.apply((-half_m, -half_m, -hole.depth)), hole.pose.apply((half_m, half_m, 0.0))]
    return _Bounds(np.min(corners_m, axis=0), np.max(corners_m, axis=0))


def _subtract(box: _Bounds, block: _Bounds, axes: list[int]) -> list[_Bounds]:
    """Return what is left of a box without a block, by cutting slabs off it along each of the axes in turn."""
    low_m = box.low_m.copy()
    high_m = box.high_m.copy()
    overlap_m = np.minimum(high_m, block.high_m) - np.maximum(low_m, block.low_m)
    if (overlap_m < _THINNEST_M).any():
        return [box]
    slabs = []
    for axis in axes:
        on_axis = np.arange(3) == axis
        if block.low_m[axis] - low_m[axis] > _THINNEST_M:
            slabs.append(_Bounds(low_m.copy(), np.where(on_axis, block.low_m, high_m)))
            low_m[axis] = block.low_m[axis]
        if high_m[axis] - block.high_m[axis] > _THINNEST_M:
            slabs.append(_Bounds(np.where(on_axis, block.high_m, low_m), high_m.copy()))
            high_m[axis] = block.high_m[axis]
    return slabs


def _sector(hole: Hole, index: int) -> Shape:
    """Return one wedge of the material between the bore and the edge of its square block.

    The bore is the polygon that touches the hole's circle from outside. So no way across is narrower than the
    diameter, and a peg's centre has the play that it would have in a round hole, to within 2%.
    """
    to_corner = 1 / math.cos(math.pi / SECTORS)  # From the radius of a circle to that of the polygon's corners.
    diameter_m = hole.diameter if hole.has_clearance else hole.diameter + _GUIDE_CLEARANCE_M
    bore_m = diameter_m / 2 * to_corner
    mouth_m = (hole.diameter / 2 + hole.chamfer) * to_corner
    vertices_m = []
    for angle_rad in (math.tau * index / SECTORS, math.tau * (index + 1) / SECTORS):
        x = math.cos(angle_rad)
        y = math.sin(angle_rad)
        edge_m = hole_block_m(hole) / max(abs(x), abs(y))
        section = [
            (bore_m, -hole.depth),
            (bore_m, -hole.chamfer),
            (mouth_m, 0),
            (edge_m, 0),
            (edge_m, -hole.depth),
        ]
        vertices_m += [(radius_m * x, radius_m * y, z_m) for radius_m, z_m in section]
    return ConvexMesh(np.unique(vertices_m, axis=0), pose=hole.pose)
