"""Sums up what a cell means in short hashes, so that daemons can tell whether they have the same one, and where not.

The hashes are of loaded values. So units, pose notations, key order, comments and paths do not count, and the contents
of robot models and meshes do. A field that has its default is left out, so a release that adds one changes no hash.
"""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from pydantic import BaseModel

from tasks.core.shapes import ConvexMesh, Shape
from tasks.loading.devices import Device
from tasks.loading.fields import PoseSpec
from tasks.loading.plugins import driver_class
from tasks.robots.devices import ArmDevice
from tasks.robots.model import RobotModel
from tasks.robots.robot import Robot
from tasks.world.cell import Cell

_DECIMALS = 9  # Enough to hide the rounding of a unit's conversion.
_MESH_DECIMALS = 6  # Mesh files have single precision.
_HASH_BYTES = 8

# The fields of each class that do not count as they are written.
_IGNORED: dict[type, set[str]] = {
    PoseSpec: set(PoseSpec.model_fields),  # The pose that they give counts instead.
    Device: {"address", "options"},  # Those options that are no address count.
    ArmDevice: {"speed_factor"},  # The one in force counts.
    # These only say how to load the model, whose contents count.
    Robot: {"model", "base_link", "tip_link", "xacro_args", "joint_limits", "srdf", "allowed_collisions"},
    RobotModel: {"name", "notes", "warnings"},  # These may have the names of files.
}
_ADDRESS_OPTIONS = ("port", "host", "address", "controller")  # As the last word of an option's name.


def cell_digests(cell: Cell) -> dict[str, str]:
    """Return a hash for each thing in a cell, by its place in the file: "obstacles.post", or "robots.left.limits"."""
    meanings: dict[str, Any] = {}
    for section, value in _stated_fields(cell).items():
        if section == "robots":
            for name, robot in cell.robots.items():
                meanings |= {f"robots.{name}.{key}": meaning for key, meaning in _of_robot(robot).items()}
        elif isinstance(value, Mapping):
            meanings |= {f"{section}.{name}": meaning for name, meaning in value.items()}
        else:
            meanings[section] = value
    # The order of the file settles which slot a part fills, and which grasp is its first.
    for name in cell.part_names:
        order = _meaning([cell.start_of(name), cell.part_type(name).first_grasp])
        meanings[f"parts.{name}"] = [meanings.get(f"parts.{name}"), order]
    return {key: digest_of(meaning) for key, meaning in meanings.items()}


def digest_of(meaning: object) -> str:
    """Return a hash of data that JSON can hold, whatever the order of its keys."""
    return hashlib.blake2b(json.dumps(meaning, sort_keys=True).encode(), digest_size=_HASH_BYTES).hexdigest()


def _of_robot(robot: Robot) -> dict[str, Any]:
    return _stated_fields(robot) | {
        "model": _meaning(robot.arm_model),
        "arm": [_meaning(robot.arm), _meaning(robot.speed_factor)],
    }


def _meaning(value: Any) -> Any:
    """Return a loaded value as data that JSON can hold, and that is equal for values which mean the same."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, int | float):
        return round(value, _DECIMALS) + 0.0  # Adding zero turns -0.0 into 0.0.
    if isinstance(value, np.ndarray | np.generic):
        return _meaning(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _meaning(item) for key, item in value.items()}
    if isinstance(value, Set):
        return sorted(map(_meaning, value), key=json.dumps)
    if isinstance(value, list | tuple):
        return [_meaning(item) for item in value]
    if isinstance(value, ConvexMesh):
        vertices_m = value.vertices_m @ value.pose.rotation.T + value.pose.position_m
        return np.unique(vertices_m.round(_MESH_DECIMALS) + 0.0, axis=0).tolist()  # That also sorts them.
    if isinstance(value, BaseModel) or dataclasses.is_dataclass(value):
        return _of_record(value)
    return str(value)


def _of_record(record: Any) -> dict[str, Any]:
    meaning = _stated_fields(record)
    if isinstance(record, PoseSpec):
        meaning["pose"] = _meaning([record.pose.position_m, record.pose.rotation])
    if isinstance(record, Device) and record.on_hardware:
        options = _stated_fields(driver_class(record.driver).Options.model_validate(record.options))
        meaning["options"] = {key: value for key, value in options.items() if not _is_address(key)}
    if isinstance(record, Shape):  # A cylinder and a capsule have the same fields.
        meaning["kind"] = type(record).__name__
    return meaning


def _is_address(option: str) -> bool:
    return option.rpartition("_")[2] in _ADDRESS_OPTIONS


def _stated_fields(record: Any) -> dict[str, Any]:
    """Return the meaning of each field of a pydantic model or a dataclass that counts and differs from its default."""
    ignored = {key for kind, keys in _IGNORED.items() if isinstance(record, kind) for key in keys}
    defaults = _defaults(record)
    meanings = {key: _meaning(getattr(record, key)) for key in defaults if key not in ignored}
    return {key: meaning for key, meaning in meanings.items() if meaning != _meaning(defaults[key])}


def _defaults(record: Any) -> dict[str, Any]:
    """Return the default of each field, or None for one that has none."""
    if isinstance(record, BaseModel):
        return {
            key: None if field.is_required() else field.get_default(call_default_factory=True)
            for key, field in type(record).model_fields.items()
        }
    return {field.name: _dataclass_default(field) for field in dataclasses.fields(record)}


def _dataclass_default(field: "dataclasses.Field[Any]") -> Any:
    if field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return None if field.default is dataclasses.MISSING else field.default
