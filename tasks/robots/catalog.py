"""Finds a robot model by name or path, whatever its format."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from tasks.core.bundled import CONFIGS
from tasks.core.errors import InputError, suggest
from tasks.core.poses import norm
from tasks.core.shapes import capsule_between
from tasks.robots.model import RobotModel
from tasks.robots.model_file import load_table
from tasks.robots.urdf import load_urdf


def built_in_models() -> dict[str, Path]:
    """Return the file of each model that ships with the product, by its name."""
    return {path.stem: path for path in sorted((CONFIGS / "robots").glob("*.yaml"))}


def load_model(
    source: str,
    folder: Path = Path(),
    base: str | None = None,
    tip: str | None = None,
    xacro_args: Mapping[str, str] = {},
) -> RobotModel:
    """Load a built-in model by name, or a file by its path from `folder`. `base` and `tip` are a URDF's links."""
    built_in = built_in_models()
    path = folder / source
    if path.suffix.lower() in (".urdf", ".xacro", ".xml"):
        return _with_capsules(load_urdf(path, base, tip, xacro_args))
    if xacro_args:
        raise InputError(f"arguments can be given only to a xacro file, which '{source}' is not; remove them")
    if base or tip:
        raise InputError(f"a base or tip link can be chosen only in a URDF file, which '{source}' is not")
    if path.suffix.lower() not in (".yaml", ".yml", ".json"):
        name = source.lower().translate({ord(mark): None for mark in " -_"})
        if name not in built_in:
            raise InputError(f"no built-in robot model '{source}'; {suggest(source, built_in)}")
        path = built_in[name]
    return _with_capsules(load_table(path))


def _with_capsules(model: RobotModel) -> RobotModel:
    """Give each link that has no shape a capsule from its joint to the next, so that it can still collide."""
    ends_m = [*(link.parent_from_link.position_m for link in model.links[1:]), model.link_from_flange.position_m]
    # Assumed: the links are as thick as those of a typical arm of this length.
    radius_m = float(np.clip(0.035 * sum(map(norm, ends_m)), 0.01, 0.12))
    links = list(model.links)
    guessed = []
    for index, (link, end_m) in enumerate(zip(model.links, ends_m, strict=True)):
        # A round end must not sink into what the base stands on, or stand proud of the flange.
        on_floor = index == 0 and norm(link.parent_from_link.position_m) < 2 * radius_m
        first_m = 2 * radius_m if on_floor else 0.0
        last_m = norm(end_m) - radius_m if link is model.links[-1] else norm(end_m)
        if not link.shapes and last_m > first_m + 1e-3:
            direction = end_m / norm(end_m)
            links[index] = replace(link, shapes=(capsule_between(first_m * direction, last_m * direction, radius_m),))
            guessed.append(link.name)
    if not guessed:
        return model
    note = (
        f"no collision shape for {', '.join(guessed)}; capsules of {radius_m * 1e3:.0f} mm radius from joint to "
        "joint stand in, and may be smaller than the real links"
    )
    return replace(model, links=tuple(links), notes=(*model.notes, note))
