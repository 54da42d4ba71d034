"""The numbers, poses, shapes and inertias in a URDF file."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from tasks.core.errors import InputError, Problem
from tasks.core.poses import Array, Pose, rotation_from_rpy
from tasks.core.shapes import Box, Capsule, ConvexMesh, Cylinder, Shape, Sphere
from tasks.loading.documents import read_text
from tasks.robots import xacro_file
from tasks.robots.model import Inertial
from tasks.robots.packages import find_mesh

_LARGEST_MESH_M = (0.01, 10.0)  # The believable sizes of an arm's largest link.
_MAX_BYTES = 20_000_000


class _IsXacro(Exception):
    """The file has macros or expressions, whatever its name says."""


class UrdfFile:
    """A parsed URDF file that knows the line of each element, for errors. A xacro file is expanded first."""

    def __init__(self, path: Path, xacro_args: Mapping[str, str]) -> None:
        self.path = path
        self._unread_meshes: list[str] = []
        self._guessed_meshes: list[tuple[str, Path]] = []
        self._mesh_sizes_m: list[float] = []
        self._expanded = False
        self._lines: dict[Element, int] = {}
        try:
            self.root = self._parse(read_text(path, _MAX_BYTES))
            if path.suffix.lower() == ".xacro":
                raise _IsXacro
        except _IsXacro:
            self.root = self._expand(xacro_args)
        if xacro_args and not self._expanded:
            raise InputError(Problem("this is no xacro file, so it takes no arguments; remove them", str(path)))

    def _expand(self, xacro_args: Mapping[str, str]) -> Element:
        text = xacro_file.expand(self.path, xacro_args)
        self._expanded = True
        if len(text) > _MAX_BYTES:
            raise InputError(
                Problem(f"expanded, it is over {_MAX_BYTES:,} bytes; leave some of it out", str(self.path))
            )
        try:
            return self._parse(text)
        except _IsXacro:
            raise InputError(
                Problem("an expression is left after expanding it; check its '$$'", str(self.path))
            ) from None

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
                raise _IsXacro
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
        """Return an error at the line of an element. The lines of an expanded file would mean nothing to its author."""
        return InputError(Problem(message, str(self.path), None if self._expanded else self._lines[element]))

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
                    self._mesh_sizes_m.append(float(np.ptp(vertices_m * scale, axis=0).max()))
                    return ConvexMesh(vertices_m * scale)
                self._unread_meshes.append(solid.get("filename", ""))
        return None

    def _hull(self, name: str) -> Array | None:
        """Return the corners of the convex hull of a mesh file, or None if that cannot be read."""
        found = find_mesh(name, self.path.resolve().parent)
        if found is None:
            return None
        if found.guessed:
            self._guessed_meshes.append((name, found.path))
        import trimesh  # Slow to load, and most cells have no mesh.
        from scipy.spatial import ConvexHull

        try:
            scene = trimesh.load_scene(found.path)
            scene = scene.convert_units("meters") if scene.units else scene
            vertices_m = np.asarray(scene.to_mesh().vertices)
            hull_m: Array = vertices_m[ConvexHull(vertices_m).vertices]
        except Exception:  # Each format's loader fails in its own way, and a flat mesh has no hull.
            return None
        return hull_m

    def mesh_warnings(self) -> tuple[str, ...]:
        """Return what went wrong with the meshes that have been asked for so far."""
        warnings = []
        if unread := self._unread_meshes:
            warnings.append(
                f"{len(unread)} mesh(es) are missing or unreadable, such as {unread[0]}. Collisions are checked "
                "without them, and may be missed; put their package beside the file, or on ROS_PACKAGE_PATH"
            )
        if guessed := self._guessed_meshes:
            name, path = guessed[0]
            warnings.append(
                f"{len(guessed)} mesh(es) are not where they are named, and others stand in, "
                f"such as {path} for {name}; if those are right, correct the names"
            )
        largest_m = max(self._mesh_sizes_m, default=None)
        if largest_m is not None and not _LARGEST_MESH_M[0] < largest_m < _LARGEST_MESH_M[1]:
            warnings.append(f"its largest mesh is {largest_m * 1e3:.4g} mm across; check the meshes' unit and 'scale'")
        return tuple(warnings)
