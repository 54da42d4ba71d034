"""The numbers, poses, shapes and inertias in a URDF file."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from tasks.core.errors import InputError, Problem
from tasks.core.poses import Array, Pose, rotation_from_rpy
from tasks.core.shapes import Box, Capsule, ConvexMesh, Cylinder, Shape, Sphere
from tasks.loading.documents import read_text
from tasks.robots.model import Inertial

_MAX_BYTES = 20_000_000


class UrdfFile:
    """A parsed URDF file that knows the line of each element, for errors. `unread_meshes` lists those it skipped."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.unread_meshes: list[str] = []
        self._lines: dict[Element, int] = {}
        self.root = self._parse(read_text(path, _MAX_BYTES))

    def _parse(self, text: str) -> Element:
        # Without namespace handling, a vendor's undeclared prefix is just part of a tag that nobody reads.
        parser = expat.ParserCreate()
        builder = TreeBuilder()
        # An XML declaration must come first, so leading blank lines are cut off and counted.
        skipped = text[: len(text) - len(text.lstrip())].count("\n")

        def refusal(message: str) -> InputError:
            return InputError(Problem(message, str(self.path), parser.CurrentLineNumber + skipped))

        def start(tag: str, attributes: dict[str, str]) -> None:
            placing = tag in ("origin", "axis", "limit", "link", "joint")
            if tag.startswith("xacro:") or (placing and any("${" in value for value in attributes.values())):
                raise refusal(
                    "this is a xacro file; expand it first: `pip install xacro`, then "
                    f"`xacro {self.path.name} > robot.urdf` (inside ROS, if it includes other packages)"
                )
            self._lines[builder.start(tag, attributes)] = parser.CurrentLineNumber + skipped

        def entity(*_: object) -> None:
            raise refusal("XML entities are not supported; write their values out")

        parser.StartElementHandler = start
        parser.EndElementHandler = builder.end
        parser.EntityDeclHandler = entity
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            raise refusal(f"not valid XML ({expat.ErrorString(error.code)}); check the tags") from None
        root = builder.close()
        if root.tag != "robot":
            raise self.error(root, f"a URDF file starts with <robot>, not <{root.tag}>")
        return root

    def error(self, element: Element, message: str) -> InputError:
        """Return an error at the line of an element."""
        return InputError(Problem(message, str(self.path), self._lines[element]))

    def numbers(self, element: Element | None, key: str, *default: float) -> Array:
        """Return as many numbers as `default` has, or those if the attribute is left out."""
        if element is None or not (text := element.get(key, "").strip()):
            return np.array(default, dtype=float)
        try:
            values = np.array([float(word) for word in text.split()])
        except ValueError:
            values = np.array([])
        if len(values) != len(default) or np.isnan(values).any() or (np.isinf(values).any() and element.tag != "limit"):
            raise self.error(element, f'{key}="{text}" should be {len(default)} number(s), with spaces between')
        return values

    def number(self, element: Element | None, key: str, default: float = 0.0) -> float:
        return float(self.numbers(element, key, default)[0])

    def origin(self, owner: Element) -> Pose:
        """Return the pose in an element's <origin>."""
        origin = owner.find("origin")
        return Pose(self.numbers(origin, "xyz", 0, 0, 0), rotation_from_rpy(*self.numbers(origin, "rpy", 0, 0, 0)))

    def inertial(self, link: Element) -> Inertial | None:
        """Return a link's mass properties in its own frame, if it has a mass."""
        inertial = link.find("inertial")
        if inertial is None or (mass_kg := self.number(inertial.find("mass"), "value")) <= 0:
            return None
        inertia = inertial.find("inertia")
        rows = [[self.number(inertia, f"i{min(a, b)}{max(a, b)}") for a in "xyz"] for b in "xyz"]
        return Inertial(mass_kg, np.zeros(3), np.array(rows)).placed(self.origin(inertial))

    def shapes(self, link: Element) -> Iterator[Shape]:
        """Yield the link's collision shapes. Those of no size are left out."""
        for collision in link.findall("collision"):
            for solid in collision.findall("geometry/*"):
                if shape := self._shape(solid):
                    yield shape.placed(self.origin(collision))

    def _shape(self, solid: Element) -> Shape | None:
        """Return the shape of an element inside <geometry>, unless it has no size or cannot be read."""
        match solid.tag:
            case "box":
                half_sizes_m = self.numbers(solid, "size", 0, 0, 0) / 2
                return Box(tuple(half_sizes_m)) if half_sizes_m.min() > 0 else None
            case "sphere":
                radius_m = self.number(solid, "radius")
                return Sphere(radius_m) if radius_m > 0 else None
            case "cylinder" | "capsule":
                kind = Cylinder if solid.tag == "cylinder" else Capsule
                radius_m = self.number(solid, "radius")
                length_m = self.number(solid, "length")
                return kind(radius_m, length_m / 2) if min(radius_m, length_m) > 0 else None
            case "mesh":
                uniform = len(solid.get("scale", "").split()) == 1
                scale = self.numbers(solid, "scale", 1) if uniform else self.numbers(solid, "scale", 1, 1, 1)
                vertices_m = self._hull(solid.get("filename", ""))
                if vertices_m is not None and math.prod(scale) != 0:
                    return ConvexMesh(vertices_m * scale)
                self.unread_meshes.append(solid.get("filename", ""))
        return None

    def _hull(self, name: str) -> Array | None:
        """Return the corners of the convex hull of a mesh file, or None if that cannot be read."""
        path = next((each for each in self._mesh_paths(unquote(name).replace("\\", "/")) if each.is_file()), None)
        if path is None:
            return None
        import trimesh  # Slow to load, and most cells have no mesh.
        from scipy.spatial import ConvexHull

        try:
            scene = trimesh.load_scene(path)
            scene = scene.convert_units("meters") if scene.units else scene
            vertices_m = np.asarray(scene.to_mesh().vertices)
            hull_m: Array = vertices_m[ConvexHull(vertices_m).vertices]
        except Exception:  # Each format's loader fails in its own way, and a flat mesh has no hull.
            return None
        return hull_m

    def _mesh_paths(self, name: str) -> Iterator[Path]:
        """Yield where a mesh may be. A package is looked for above the URDF file and on ROS's paths."""
        folder = self.path.resolve().parent
        if not name.startswith(("package://", "model://")):
            yield folder / name.removeprefix("file://")
            return
        package, _, inside = name.partition("://")[2].partition("/")
        for above in (folder, *folder.parents[:4]):
            yield from (above / package / inside, above / inside)
        for variable, middle in (("ROS_PACKAGE_PATH", ""), ("AMENT_PREFIX_PATH", "share")):
            for prefix in filter(None, os.environ.get(variable, "").split(os.pathsep)):
                yield Path(prefix, middle, package, inside)
