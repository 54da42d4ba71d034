"""Splits a box with holes into convex pieces, which are all that MuJoCo can collide."""

import math

import numpy as np

from tasks.core.poses import Array, Pose
from tasks.core.shapes import Box, ConvexMesh, Shape
from tasks.world.features import Hole
from tasks.world.solids import Solid, hole_block_m

SECTORS = 16
_ROOM_M = 2e-4  # A thread or a press fit has the size of its part. Its grip is a socket's, and the bore only guides.


def convex_pieces(solid: Solid) -> list[Shape]:
    whole = solid.shape
    if not solid.holes:
        return [whole]
    boxes = [(whole.pose.position_m - whole.half_extents_m, whole.pose.position_m + whole.half_extents_m)]
    sectors = []
    for hole in solid.holes.values():
        half_m = hole_block_m(hole)
        corners = [hole.pose.apply(each) for each in ((-half_m, -half_m, -hole.depth), (half_m, half_m, 0.0))]
        # Cutting along the hole's axis first leaves its floor, and the face below, in one piece.
        axes = np.argsort(-np.abs(hole.pose.rotation[:, 2]), kind="stable").tolist()
        block = (np.min(corners, axis=0), np.max(corners, axis=0))
        boxes = [rest for box in boxes for rest in _subtract(box, block, axes)]
        sectors += [_sector(hole, index) for index in range(SECTORS)]
    return [Box(tuple((high - low) / 2), pose=Pose((high + low) / 2)) for low, high in boxes] + sectors


def _subtract(box: tuple[Array, Array], block: tuple[Array, Array], axes: list[int]) -> list[tuple[Array, Array]]:
    low = box[0].copy()
    high = box[1].copy()
    if (np.minimum(high, block[1]) - np.maximum(low, block[0]) < 1e-9).any():
        return [box]
    pieces = []
    for axis in axes:
        if block[0][axis] - low[axis] > 1e-9:
            pieces.append((low.copy(), np.where(np.arange(3) == axis, block[0], high)))
            low[axis] = block[0][axis]
        if high[axis] - block[1][axis] > 1e-9:
            pieces.append((np.where(np.arange(3) == axis, block[1], low), high.copy()))
            high[axis] = block[1][axis]
    return pieces


def _sector(hole: Hole, index: int) -> Shape:
    """One slice of the material from the bore out to its square block.

    The bore is the polygon that touches the hole's circle from outside, so no way across is narrower than
    the diameter, and a peg's centre has the play that it would have in a round hole, to within 2%.
    """
    to_corner = 1 / math.cos(math.pi / SECTORS)
    bore_m = (hole.diameter + _ROOM_M * (not hole.has_clearance)) / 2 * to_corner
    mouth_m = (hole.diameter / 2 + hole.chamfer) * to_corner
    vertices = []
    for angle_rad in (math.tau * index / SECTORS, math.tau * (index + 1) / SECTORS):
        x = math.cos(angle_rad)
        y = math.sin(angle_rad)
        edge_m = hole_block_m(hole) / max(abs(x), abs(y))
        outline = [
            (bore_m, -hole.depth),
            (bore_m, -hole.chamfer),
            (mouth_m, 0),
            (edge_m, 0),
            (edge_m, -hole.depth),
        ]
        vertices += [(radius_m * x, radius_m * y, z_m) for radius_m, z_m in outline]
    return ConvexMesh(np.unique(vertices, axis=0), pose=hole.pose)
