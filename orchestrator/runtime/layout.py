"""Describes the cell's solids and kinematics, so that a viewer needs no cell file."""

import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial import ConvexHull

from tasks.core.poses import Pose
from tasks.core.shapes import Shape
from tasks.protocol.layout import ArmLayout, Layout, LinkLayout, Mesh
from tasks.world.cell import Cell
from tasks.world.scene import Placement

_DIRECTIONS = np.array(
    [
        (math.cos(around) * math.cos(up), math.sin(around) * math.cos(up), math.sin(up))
        for around, up in itertools.product(np.arange(12) * math.tau / 12 + 0.01, (-1.4, -0.7, -0.01, 0.01, 0.7, 1.4))
    ]
)


def _mesh(shapes: Iterable[Shape]) -> Mesh:
    vertices_m: list[list[float]] = []
    faces: list[list[int]] = []
    for shape in shapes:
        points_m = np.unique(shape.support_points_m(_DIRECTIONS).round(5), axis=0)
        if len(points_m) > 3:
            faces += (ConvexHull(points_m, qhull_options="QJ").simplices + len(vertices_m)).tolist()
            vertices_m += (points_m @ shape.pose.rotation.T + shape.pose.position_m).round(4).tolist()
    return Mesh(vertices_m=vertices_m, faces=faces)


def layout_of(cell: Cell) -> Layout:
    arms = {}
    for name, robot in cell.robots.items():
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
        arms[name] = ArmLayout(
            base=Placement.of("world", robot.base.pose),
            base_mesh=_mesh(model.base_shapes),
            links=links,
            tool=Placement.of("last link", model.link_from_flange @ robot.flange_from_tool),
            tool_mesh=_mesh(shape.placed(robot.flange_from_tool.inverse()) for shape in robot.tool_shapes),
            max_force_n=robot.limits.force,
        )
    places = {name: ("world", fixture.pose) for name, fixture in cell.fixtures.items()}
    places |= {name: cell.solid_at(name) for name in cell.features}
    return Layout(
        arms=arms,
        fixtures=_mesh(fixture.shape.placed(fixture.pose) for fixture in cell.fixtures.values()),
        obstacles=_mesh(each.shape.placed(Pose()) for each in cell.obstacles.values()),
        parts={name: _mesh([cell.part_type(name).shape]) for name in cell.part_names},
        places={name: Placement.of(*place) for name, place in places.items()},
        belts=[name for name, fixture in cell.fixtures.items() if fixture.belt],
    )
