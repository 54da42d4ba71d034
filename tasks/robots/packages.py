"""Finds the files and ROS packages that a robot description refers to, with or without ROS."""

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote

_FOLDERS_UP = 4
_MOST_FILES = 20_000  # A search under one folder gives up after so many.


class FoundMesh(NamedTuple):
    """`guessed` says that the file is not where it was named, but only has a path that ends alike."""

    path: Path
    guessed: bool


def find_package(package: str, folder: Path) -> Path | None:
    """Return a package's folder, for a description in `folder`. A checkout often has another name than its package."""
    for above in _upward(folder):
        for candidate in (above, above / package, *sorted(above.glob("*/package.xml"))):
            candidate = candidate.parent if candidate.name == "package.xml" else candidate
            if candidate.is_dir() and package in (candidate.name, _declared_name(candidate)):
                return candidate
    return next((path for path in _on_ros_paths(package) if path.is_dir()), None)


def find_mesh(name: str, folder: Path) -> FoundMesh | None:
    """Return the file that a URDF in `folder` means by this name."""
    name = unquote(name).replace("\\", "/")
    if name.startswith(("package://", "model://")):
        package, _, inside = name.partition("://")[2].partition("/")
        roots = [root for above in _upward(folder) for root in (above / package, above)]
        roots += [*_on_ros_paths(package), *filter(None, [find_package(package, folder)])]
    else:
        inside = name.removeprefix("file://")
        roots = [folder, folder.parent]
    for root in roots:
        if (root / inside).is_file():
            return FoundMesh(root / inside, guessed=False)
    for above in _upward(folder)[:3]:
        if path := _most_alike(PurePosixPath(inside), above):
            return FoundMesh(path, guessed=True)
    return None


def _most_alike(wanted: PurePosixPath, root: Path) -> Path | None:
    """Return the one file under `root` whose path ends most like the wanted one, in any letter case."""
    wanted_parts = [part.lower() for part in reversed(wanted.parts)]
    by_likeness: dict[int, list[Path]] = {}
    for path in itertools.islice(_files_under(root), _MOST_FILES):
        if path.name.lower() == wanted.name.lower():
            pairs = zip(wanted_parts, reversed(path.parts), strict=False)
            likeness = len(list(itertools.takewhile(lambda pair: pair[0] == pair[1].lower(), pairs)))
            by_likeness.setdefault(likeness, []).append(path)
    best = by_likeness[max(by_likeness)] if by_likeness else []
    return best[0] if len(best) == 1 else None


def _files_under(root: Path) -> Iterator[Path]:
    for folder, subfolders, names in os.walk(root):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        yield Path(folder)  # A tree of empty folders counts toward the limit too.
        yield from (Path(folder, name) for name in names)


def _upward(folder: Path) -> list[Path]:
    """Return a folder and those above it, short of the root of the file system."""
    return [folder, *(above for above in folder.parents[:_FOLDERS_UP] if above != above.parent)]


def _on_ros_paths(package: str) -> Iterator[Path]:
    for variable, middle in (("ROS_PACKAGE_PATH", ""), ("AMENT_PREFIX_PATH", "share")):
        for prefix in filter(None, os.environ.get(variable, "").split(os.pathsep)):
            yield Path(prefix, middle, package)


def _declared_name(folder: Path) -> str | None:
    try:
        match = re.search(r"<name>\s*([\w-]+)\s*</name>", (folder / "package.xml").read_text(errors="replace"))
    except OSError:
        return None
    return match[1] if match else None
