"""Loads a cell file, and splits it into what everyone may know and what only the simulator may."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tasks.core.errors import InputError, Problem
from tasks.loading.documents import Document
from tasks.loading.magnitudes import doubtful_magnitudes
from tasks.loading.yaml_text import Location
from tasks.world.cell import Cell
from tasks.world.consistency import inconsistencies
from tasks.world.plausibility import doubts
from tasks.world.simulation import Simulation

_SECTIONS = ("robots", "fixtures", "parts", "poses", "obstacles", "zones")


class CellFile(Cell):
    """A whole cell file: the believed cell, and how the simulated one differs from it."""

    simulation: Simulation = Simulation()


class LoadedCell(NamedTuple):
    """A cell file in its two halves. The document is kept so that later checks can give lines."""

    cell: Cell
    simulation: Simulation
    document: Document

    def warnings(self) -> list[Problem]:
        """Return what the file may state, but what is probably a mistake."""
        warnings = doubtful_magnitudes(self.document)
        warnings += [self.document.problem(*doubt) for doubt in doubts(self.cell)]
        for name, robot in self.cell.robots.items():
            warnings += [self.document.problem(("robots", name, "model"), text) for text in robot.arm_model.warnings]
        return list(dict.fromkeys(warnings))


def load_cell(path: Path) -> LoadedCell:
    """Read and check a cell file. An `InputError` reports all of its mistakes at once."""
    document = Document.read(path)
    if "steps" in _keys(document.data) and "robots" not in document.data:
        raise InputError(Problem("this is a job file; give the cell file first", str(path)))
    problems = list(_name_clashes(document))
    try:
        whole = document.validate(CellFile, {"names": _names(document.data), "folder": path.parent})
    except InputError as error:
        raise InputError(*error.problems, *problems) from None
    problems += [document.problem(*mistake) for mistake in inconsistencies(whole, whole.simulation)]
    if problems:
        raise InputError(*problems)
    cell = Cell.model_construct(**{key: getattr(whole, key) for key in Cell.model_fields})
    return LoadedCell(cell, whole.simulation, document)


def _names(data: Any) -> dict[str, list[str]]:
    """Return what one section may refer to in another, by kind."""
    names = {"robot": _keys(data, "robots"), "fixture": _keys(data, "fixtures"), "part": _keys(data, "parts")}
    names["hole"] = []
    for section in ("fixtures", "parts"):
        for owner in _keys(data, section):
            names["hole"] += _keys(data, section, owner, "holes")
    return names


def _keys(data: Any, *location: str) -> list[str]:
    """Return the keys at `location` in data that has not been validated yet."""
    for key in location:
        data = data.get(key) if isinstance(data, dict) else None
    return list(data) if isinstance(data, dict) else []


def _name_clashes(document: Document) -> Iterator[Problem]:
    """Yield a problem for each name that is taken. Jobs name things without their kind, so each must be unique."""
    taken = {"home": "each robot's home position"}
    for name, location in _declared_names(document.data):
        if name.casefold() in taken:
            yield document.problem(location, f"'{name}' already names {taken[name.casefold()]}; rename it")
        taken[name.casefold()] = f"one of the {location[-2]}"


def _declared_names(data: Any) -> Iterator[tuple[str, Location]]:
    for section in _SECTIONS:
        for name in _keys(data, section):
            yield name, (section, name)
            for hole in _keys(data, section, name, "holes"):
                yield hole, (section, name, "holes", hole)
            for side in _keys(data, section, name, "sides"):
                yield f"{name}_{side}", (section, name, "sides", side)
