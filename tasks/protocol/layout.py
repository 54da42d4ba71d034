"""A cell's solids and links, as a viewer needs them."""

from tasks.core.records import Record
from tasks.world.scene import Placement


class Mesh(Record):
    """Triangles for drawing. Each face gives the indices of three vertices."""

    vertices_m: list[list[float]]
    faces: list[list[int]]


class LinkLayout(Record):
    """A link for drawing. It turns about its axis, or slides along it, by `weights` · joints."""

    origin: Placement
    axis: list[float]
    sliding: bool
    weights: list[float]
    mesh: Mesh


class ArmLayout(Record):
    """An arm for drawing, with all that is needed to pose it from its joints."""

    base: Placement
    base_mesh: Mesh
    links: list[LinkLayout]
    tool: Placement
    tool_mesh: Mesh
    max_force_n: float


class Layout(Record):
    """The cell as it is believed, for drawing."""

    arms: dict[str, ArmLayout]
    fixtures: Mesh
    obstacles: Mesh
    parts: dict[str, Mesh]
    places: dict[str, Placement]  # All that a part can be at, but robots.
    belts: list[str]
