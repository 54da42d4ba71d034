"""Describes the cell's solids and kinematics, so that a viewer needs no cell file."""

import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial import ConvexHull

from tasks.core.poses import Pose
from tasks.core.shapes import Shape
from tasks.protocol.layout import ArmLayout, Layout, LinkLayout, Mesh
from tasks.robots.robot import Robot
from tasks.world.cell import Cell
from tasks.world.scene import Placement

# A shape is drawn as the convex hull of its furthest points in these directions. They are a little off the axes, so
# that a box has one furthest corner in each, and not a whole face.
_AZIMUTHS_RAD = np.arange(12) * math.tau / 12 + 0.01
_ELEVATIONS_RAD = (-1.4, -0.7, -0.01, 0.01, 0.7, 1.4)
_DIRECTIONS = np.array(
    [
        (math.cos(azimuth) * math.cos(elevation), math.sin(azimuth) * math.cos(elevation), math.sin(elevation))
        for azimuth, elevation in itertools.product(_AZIMUTHS_RAD, _ELEVATIONS_RAD)
    ]
)


def layout_of(cell: Cell) -> Layout:
    """Return all that a viewer needs to draw the cell, given its joint values and where its parts are."""
    places = {name: Placement.of("world", fixture.pose) for name, fixture in cell.fixtures.items()}
    places |= {name: Placement.of(*cell.solid_at(name)) for name in cell.features}
    return Layout(
        arms={name: _arm_layout(robot) for name, robot in cell.robots.items()},
        fixtures=_mesh(fixture.shape.placed(fixture.pose) for fixture in cell.fixtures.values()),
        obstacles=_mesh(obstacle.shape.placed(Pose()) for obstacle in cell.obstacles.values()),
        parts={name: _mesh([cell.part_type(name).shape]) for name in cell.part_names},
        places=places,
        belts=[name for name, fixture in cell.fixtures.items() if fixture.belt],
    )


def _arm_layout(robot: Robot) -> ArmLayout:
    model = robot.arm_model
    links = [
        LinkLayout(
            origin=Placement.of("parent", link.parent_from_link),
            axis=link.axis.tolist(),
            sliding=link.sliding,
            weights=weights.tolist(),
            mesh=_mesh(link.shapes),
        )
        for link, weights in zip(model.links, model.coupling, strict=True)
    ]
    tool_from_flange = robot.flange_from_tool.inverse()
    return ArmLayout(
        base=Placement.of("world", robot.base.pose),
        base_mesh=_mesh(model.base_shapes),
        links=links,
        tool=Placement.of("last link", model.link_from_flange @ robot.flange_from_tool),
        tool_mesh=_mesh(shape.placed(tool_from_flange) for shape in robot.tool_shapes),
        max_force_n=robot.limits.force,
    )


def _mesh(shapes: Iterable[Shape]) -> Mesh:
    """Return one mesh of triangles for all these shapes, in the frame that their poses are given in."""
    vertices_m: list[list[float]] = []
    faces: list[list[int]] = []
    for shape in shapes:
        points_m = np.unique(shape.support_points_m(_DIRECTIONS).round(5), axis=0)
        if len(points_m) > 3:  # Fewer points enclose nothing.
            faces += (ConvexHull(points_m, qhull_options="QJ").simplices + len(vertices_m)).tolist()
            vertices_m += (points_m @ shape.pose.rotation.T + shape.pose.position_m).round(4).tolist()
    return Mesh(vertices_m=vertices_m, faces=faces)
