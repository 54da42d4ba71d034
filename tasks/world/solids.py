"""Parts and the fixtures that they rest on, with their features: holes, sides and grasps."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tasks.core.errors import ValueErrorAt
from tasks.core.poses import X_AXIS, Array, Pose
from tasks.core.shapes import Shape
from tasks.core.units import Mass
from tasks.loading.fields import AnyCase, Channel, Name, PoseSpec, RobotName, Spec, refers_to
from tasks.loading.shape_specs import UprightShapeSpec
from tasks.world.features import Hole, Peg, Pins, Side
from tasks.world.feeders import Conveyor, Feeder

# Half a turn about x. It turns a frame whose z axis points out of a surface into one that points into it.
FLIP = Pose.turned(X_AXIS, math.pi)
_SlotCount = Annotated[int, Field(strict=True, ge=1, le=50)]


class Grasp(PoseSpec):
    """Where the tool point goes on a part. Unturned, the tool comes from above and closes along y."""

    @property
    def part_from_tool(self) -> Pose:
        return self.pose @ FLIP


class Solid(UprightShapeSpec):
    """What fixtures and parts have in common: a shape, with holes and sides on it."""

    holes: dict[Name, Hole] = Field(default_factory=dict)
    sides: dict[Name, Side] = Field(default_factory=dict)

    @property
    def shape(self) -> Shape:
        """The outer shape in the solid's frame, with its holes filled."""
        raise NotImplementedError

    @property
    def side_poses(self) -> dict[str, Pose]:
        """Each side's frame, with z pointing out of it. `TIP` is another word for `BOTTOM`."""
        centre = self.shape.pose
        half_m = self.shape.half_extents_m[2]
        bottom = centre @ Pose.at(z_m=-half_m) @ FLIP
        ends = {"TOP": centre @ Pose.at(z_m=half_m), "BOTTOM": bottom, "TIP": bottom}
        return ends | {name: side.pose for name, side in self.sides.items()}

    @model_validator(mode="after")
    def _holes_fit(self) -> Self:
        if self.holes and self.box is None:
            raise ValueError("only a box can have holes")
        for name in self.holes:
            if flaw := self._flaw_of_hole(name):
                raise ValueErrorAt(("holes", name), flaw)
        return self

    def _flaw_of_hole(self, name: str) -> str | None:
        """Return why a hole cannot be drilled where it is stated, if it cannot."""
        hole = self.holes[name]
        box_from_hole = self.shape.pose.inverse() @ hole.pose
        outward = box_from_hole.rotation[:, 2]
        half_m = np.array(self.shape.half_extents_m)
        if np.abs(outward).max() < 1 - 1e-9:
            return f"hole {name} is not square to a face; turn it by multiples of 90 deg"
        centre_to_face_m = half_m @ np.abs(outward)
        short_m = centre_to_face_m - box_from_hole.position_m @ outward
        if abs(short_m) > 1e-6:
            mouth = ", ".join(f"{round(each * 1e3, 3):zg} mm" for each in hole.position + short_m * outward)
            return f"hole {name} does not start on a face; a position is that of the mouth, such as [{mouth}]"
        if hole.depth >= 2 * centre_to_face_m or hole.chamfer >= hole.depth:
            return f"hole {name} must be deeper than its chamfer and shallower than the box"
        along_face = np.abs(outward) < 0.5
        if (np.abs(box_from_hole.position_m) + hole_block_m(hole) > half_m)[along_face].any():
            return f"hole {name} is too near an edge; leave 1 mm beside its chamfer"
        for other_name, other in self.holes.items():
            apart_m = np.abs(np.subtract(hole.position, other.position)).max()
            if other_name < name and apart_m < hole_block_m(hole) + hole_block_m(other):
                return f"holes {other_name} and {name} are too close; move them apart"
        return None


def hole_block_m(hole: Hole) -> float:
    """Return half the side of the square of material that a hole needs for itself."""
    return (hole.diameter / 2 + hole.chamfer) * 1.02 + 0.0005


def _patch_centres_m(count: int, length_m: float) -> Array:
    return (np.arange(count) + 0.5) * length_m / count - length_m / 2


class Clamp(Spec):
    """Keeps a part on its fixture while a robot's digital output is on."""

    robot: RobotName
    output: Channel


class Fixture(Solid, PoseSpec):
    """Something to put a part on. Its frame is the centre of its top face."""

    clamp: Clamp | None = None
    feeder: Feeder | None = None
    slots: tuple[_SlotCount, _SlotCount] = (1, 1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.slots != (1, 1) and (self.box is None or self.clamp):
            raise ValueError("only a box with no clamp can have 'slots'")
        if self.belt:
            if self.box is None or self.holes or self.clamp or self.slots != (1, 1):
                raise ValueError("a conveyor is a plain 'box', with no holes, clamp or slots")
            self.belt.require_within(self.box[0] / 2)
        return self

    @property
    def belt(self) -> Conveyor | None:
        """Its conveyor, if it is one."""
        return self.feeder.conveyor if self.feeder else None

    @property
    def slot_poses(self) -> list[Pose]:
        """Where parts are put: the centres of equal patches of the top face."""
        sizes_m = self.box[:2] if self.box else (0.0, 0.0)
        xs_m, ys_m = map(_patch_centres_m, self.slots, sizes_m)
        return [Pose.at(x_m, y_m) for x_m in xs_m for y_m in ys_m]

    @property
    def shape(self) -> Shape:
        solid = self.centred_shape
        return solid.placed(Pose.at(z_m=-solid.half_extents_m[2]))


class PartType(Solid):
    """What a part is, wherever it may be. Its frame is the centre of its bottom face."""

    tip: Annotated[Literal["flat", "ball"], AnyCase] = "flat"
    pins: Pins | None = None
    output: Channel | None = None  # It is a process tool, switched by this output of the robot that grasps it.
    mass: Mass
    grasps: dict[Name, Grasp] = Field(min_length=1)

    @property
    def shape(self) -> Shape:
        solid = self.centred_shape
        return solid.placed(Pose.at(z_m=solid.half_extents_m[2]))

    @property
    def is_round(self) -> bool:
        """Whether its turn about its own z axis is of no account."""
        return self.centred_shape.is_round

    @property
    def peg(self) -> Peg | None:
        """What of it can go into a hole: the whole of a cylinder, or its pins."""
        if self.pins:
            return Peg(self.pins.diameter, self.pins.length, dict(self.pins.at))
        return Peg(self.cylinder.diameter, self.cylinder.length) if self.cylinder else None

    @property
    def first_grasp(self) -> Grasp:
        """The grasp that is used where there is no choice, as on a conveyor."""
        return next(iter(self.grasps.values()))

    def with_diameter(self, diameter_m: float) -> Self:
        """Return the same round part, made to another diameter."""
        assert self.cylinder is not None
        return self.model_copy(update={"cylinder": self.cylinder.model_copy(update={"diameter": diameter_m})})

    @model_validator(mode="after")
    def _has_room_for_its_tip(self) -> Self:
        if self.tip == "ball" and (self.cylinder is None or self.cylinder.length <= self.cylinder.diameter):
            raise ValueError("only a cylinder that is longer than it is wide can end in a ball; remove 'tip'")
        if self.pins and (self.box is None or self.holes):
            raise ValueError("only a box with no holes can have 'pins'; remove them, or change the part")
        if self.pins and not self._can_have(self.pins):
            raise ValueError("'pins' must lie inside the box, whose height includes theirs; enlarge it")
        return self

    def _can_have(self, pins: Pins) -> bool:
        if self.box is None or self.holes or pins.length >= self.box[2]:
            return False
        outer_edges_m = np.abs(list(pins.at.values())) + pins.diameter / 2
        return bool((outer_edges_m <= np.divide(self.box[:2], 2)).all())


class Part(PartType, PoseSpec):
    """Something to move. Its pose is given from where it is `at` at the start.

    A part that starts at a robot is in its gripper, held by its first grasp. One at a hole stands on its floor.
    """

    at: Annotated[str, refers_to("fixture", "robot", "hole")]
    also_held_by: tuple[RobotName, ...] = ()
