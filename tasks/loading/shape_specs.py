"""The shapes that users' files can state. A new one needs a key and a branch here, and nothing elsewhere."""

from typing import ClassVar, Self

from pydantic import model_validator

from tasks.core import shapes
from tasks.core.shapes import Shape
from tasks.core.units import Size
from tasks.loading.fields import Point, PoseSpec, Spec


class Cylinder(Spec):
    """A cylinder along z."""

    diameter: Size
    length: Size


class Capsule(Spec):
    """All points within `radius` of the line from `start` to `end`."""

    start: Point
    end: Point
    radius: Size


class Sphere(Spec):
    """A ball."""

    diameter: Size


class UprightShapeSpec(Spec):
    """The shape of a part or a fixture, which has a flat top and a flat bottom. Exactly one key is given."""

    box: tuple[Size, Size, Size] | None = None
    cylinder: Cylinder | None = None
    _SHAPE_KEYS: ClassVar[tuple[str, ...]] = ("box", "cylinder")

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        self.only_one(self._SHAPE_KEYS)
        return self

    @property
    def centred_shape(self) -> Shape:
        """The solid, centred on the origin."""
        if self.cylinder is not None:
            return shapes.Cylinder(self.cylinder.diameter / 2, self.cylinder.length / 2)
        assert self.box is not None
        return box_of_size(self.box)


class ShapeSpec(UprightShapeSpec, PoseSpec):
    """The shape of an obstacle, a link or a tool, centred on its pose."""

    sphere: Sphere | None = None
    capsule: Capsule | None = None
    _SHAPE_KEYS: ClassVar[tuple[str, ...]] = (*UprightShapeSpec._SHAPE_KEYS, "sphere", "capsule")

    @property
    def shape(self) -> Shape:
        """The solid, in the frame that the pose is given in."""
        if self.capsule is not None:
            solid = shapes.capsule_between(self.capsule.start, self.capsule.end, self.capsule.radius)
        elif self.sphere is not None:
            solid = shapes.Sphere(self.sphere.diameter / 2)
        else:
            solid = self.centred_shape
        return solid.placed(self.pose)


def box_of_size(size_m: tuple[float, float, float]) -> shapes.Box:
    """Return a box with edges of these lengths, centred on the origin."""
    x_m, y_m, z_m = size_m
    return shapes.Box((x_m / 2, y_m / 2, z_m / 2))
