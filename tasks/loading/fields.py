"""Building blocks shared by cell, job and robot model files."""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_validator,
)

from tasks.core.errors import suggest
from tasks.core.poses import Y_AXIS, Z_AXIS, Pose, rotation_about, rotation_from_quaternion, rotation_from_rpy
from tasks.core.units import Angle, Force, Length, Torque

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,63}")


class Spec(BaseModel):
    """The base of every section of a user's file. Unknown keys, infinities and NaN are refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)

    def only_one(self, keys: Iterable[str], *, required: bool = True) -> str | None:
        """Return which of `keys` is given. Several are refused, and so is none if one is `required`."""
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"'{given[0]}' and '{given[1]}' exclude each other; keep one")
        if required and not given:
            raise ValueError(f"give one of {', '.join(keys)}")
        return given[0] if given else None


def checked_name(name: str) -> str:
    """Return a name if it is plain enough to stand in an MQTT topic and a file path."""
    if not _NAME.fullmatch(name):
        raise ValueError(
            f"'{name[:80]}' is not a usable name; start with a letter and use up to 64 letters, digits, _ or -"
        )
    return name


def _format(version: object) -> object:
    if str(version) != "1":
        raise ValueError(f"this release reads format 1, not {version!r}; write 'format: 1' or upgrade")
    return 1


Name = Annotated[str, AfterValidator(checked_name)]
Format = Annotated[Literal[1], BeforeValidator(_format)]
Point = tuple[Length, Length, Length]
Count = Annotated[int, Field(strict=True, ge=0)]
AnyCase = BeforeValidator(lambda word: word.lower() if isinstance(word, str) else word)
Channel = Annotated[Count, Field(lt=16)]  # Of a robot's digital inputs or outputs.


def refers_to(*kinds: str, never_offered: str = "") -> AfterValidator:
    """Return a validator for a field that names a thing in the cell, of one of these kinds.

    Checking here lets a wrong name be reported together with all other mistakes in the file. The cell's names are in
    the validation context, under "names". Stored data has no context, and is not checked again. `never_offered`
    is a name that passes here and is refused later, with a better reason.
    """

    def check(name: str, info: ValidationInfo) -> str:
        if not info.context or "names" not in info.context:
            return name
        names_by_kind = info.context["names"]
        allowed = [known for kind in kinds for known in names_by_kind[kind]]
        if name in allowed:
            return name
        actual_kind = next((kind for kind, names in names_by_kind.items() if name in names), None)
        offered = [known for known in allowed if known != never_offered]
        if actual_kind and offered:
            remedy = f"that is a {actual_kind}, so {suggest('', offered)}"
        else:
            remedy = suggest(name, offered)
        raise ValueError(f"the cell has no {' or '.join(kinds)} '{name}'; {remedy}")

    return AfterValidator(check)


RobotName = Annotated[str, refers_to("robot")]
PartName = Annotated[str, refers_to("part")]
FeatureName = Annotated[str, refers_to("hole", "side")]
FixtureName = Annotated[str, refers_to("fixture")]


class PoseSpec(Spec):
    """A position, with an orientation in at most one of four notations."""

    position: Point = (0.0, 0.0, 0.0)
    rpy: tuple[Angle, Angle, Angle] | None = None
    zyz: tuple[Angle, Angle, Angle] | None = None
    quaternion: tuple[float, float, float, float] | None = None
    axis: tuple[float, float, float] | None = None
    angle: Angle | None = None

    @model_validator(mode="after")
    def _one_orientation(self) -> Self:
        self.only_one(("rpy", "zyz", "quaternion", "axis"), required=False)
        if (self.axis is None) != (self.angle is None):
            raise ValueError("'axis' and 'angle' go together; give both")
        if self.axis is not None and math.hypot(*self.axis) < 1e-9:
            raise ValueError("the axis has no length; give a direction such as [0, 0, 1]")
        if self.quaternion is not None and abs(math.hypot(*self.quaternion) - 1) > 0.01:
            raise ValueError("the quaternion is not of unit length; give it as [w, x, y, z]")
        return self

    @property
    def pose(self) -> Pose:
        """The pose as a transform."""
        rotation = np.eye(3)
        if self.rpy is not None:
            rotation = rotation_from_rpy(*self.rpy)
        elif self.zyz is not None:
            first, second, third = map(rotation_about, (Z_AXIS, Y_AXIS, Z_AXIS), self.zyz)
            rotation = first @ second @ third
        elif self.quaternion is not None:
            rotation = rotation_from_quaternion(self.quaternion)
        elif self.axis is not None and self.angle is not None:
            rotation = rotation_about(self.axis, self.angle)
        return Pose(np.array(self.position), rotation)


class Wrench(Spec):
    """A force and a torque, as a file gives them."""

    force: tuple[Force, Force, Force] = (0.0, 0.0, 0.0)
    torque: tuple[Torque, Torque, Torque] = (0.0, 0.0, 0.0)

    @property
    def values(self) -> tuple[float, ...]:
        return self.force + self.torque
