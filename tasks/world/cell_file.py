"""Loads a cell file, and splits it into what everyone may know and what only the simulator may."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tasks.core.errors import InputError, Problem, suggest
from tasks.loading.documents import Document
from tasks.loading.yaml_text import Location
from tasks.world.cell import Cell
from tasks.world.simulation import Simulation

_SECTIONS = ("robots", "fixtures", "parts", "poses", "obstacles", "zones")


class CellFile(Cell):
    simulation: Simulation = Simulation()


class LoadedCell(NamedTuple):
    cell: Cell
    simulation: Simulation
    document: Document


def load_cell(path: Path) -> LoadedCell:
    document = Document.read(path)
    if "steps" in _keys(document.data) and "robots" not in document.data:
        raise InputError(Problem("this is a job file; give the cell file first", str(path)))
    names = {kind: _keys(document.data, f"{kind}s") for kind in ("robot", "fixture", "part")}
    owners = [(f"{kind}s", name) for kind in ("fixture", "part") for name in names[kind]]
    names["hole"] = [hole for owner in owners for hole in _keys(document.data, *owner, "holes")]
    problems = list(_name_clashes(document))
    try:
        whole = document.validate(CellFile, {"names": names, "folder": path.parent})
    except InputError as error:
        raise InputError(*error.problems, *problems) from None
    if problems := [*problems, *_mismatches(whole, document), *_hole_mismatches(whole, document)]:
        raise InputError(*problems)
    cell = Cell.model_construct(**{key: getattr(whole, key) for key in Cell.model_fields})
    return LoadedCell(cell, whole.simulation, document)


def _keys(data: Any, *location: str) -> list[str]:
    """Return the keys at `location` in data that has not been validated yet."""
    for key in location:
        data = data.get(key) if isinstance(data, dict) else None
    return list(data) if isinstance(data, dict) else []


def _name_clashes(document: Document) -> Iterator[Problem]:
    """Jobs name things without saying their kind, so each name must mean one thing."""
    found: list[Location] = []
    for section in _SECTIONS:
        for name in _keys(document.data, section):
            found.append((section, name))
            found += [(section, name, "holes", hole) for hole in _keys(document.data, section, name, "holes")]
            found += [(section, name, "sides", side) for side in _keys(document.data, section, name, "sides")]
    taken = {"home": "each robot's home position"}
    for location in found:
        name = f"{location[1]}_{location[3]}" if location[2:3] == ("sides",) else str(location[-1])
        if name.casefold() in taken:
            yield document.problem(location, f"'{name}' already names {taken[name.casefold()]}; rename it")
        taken[name.casefold()] = f"one of the {location[-2]}"


def _mismatches(cell: CellFile, document: Document) -> Iterator[Problem]:
    for name, fixture in cell.fixtures.items():
        if fixture.clamp and cell.robots[fixture.clamp.robot].io is None:
            message = f"{fixture.clamp.robot} has no outputs to work the clamp; give it an 'io' line"
            yield document.problem(("fixtures", name, "clamp"), message)
        for robot in fixture.belt.pick if fixture.belt else ():
            if cell.robots[robot].gripper is None:
                yield document.problem(("fixtures", name, "feeder"), f"{robot} has no gripper to pick with; add one")
    for name in set(cell.simulation.feeders) - set(cell.feeders):
        yield document.problem(("simulation", "feeders", name), f"{name} has no 'feeder'; add one, or remove this")
    for section, devices in (
        ("robots", {name: each.arm for name, each in cell.robots.items()}),
        ("fixtures", cell.feeders),
    ):
        for name, device in devices.items():
            if device.driver != "external" and device.on_hardware != cell.on_hardware:
                yield document.problem(
                    (section, name), "real and simulated devices share no world; use 'sim' for all, or for none"
                )
    yield from _wiring_clashes(cell, document)
    held = [holder for part in cell.parts.values() for holder in (part.at, *part.also_held_by)]
    for name, part in cell.parts.items():
        if part.also_held_by and part.at not in cell.robots:
            yield document.problem(("parts", name, "at"), "a part that robots hold is 'at' the first of them")
        for holder in (part.at, *part.also_held_by):
            if holder in cell.robots and (cell.robots[holder].gripper is None or held.count(holder) > 1):
                yield document.problem(("parts", name, "at"), f"{holder} has no free gripper to hold {name}; add one")
    for name, true_robot in cell.simulation.robots.items():
        links = {link.name: link for link in cell.robots[name].arm_model.links}
        for link, play in true_robot.backlash.items():
            location = ("simulation", "robots", name, "backlash", link)
            if link not in links:
                yield document.problem(location, f"{name} has no link '{link}'; {suggest(link, links)}")
            elif play.sliding != links[link].sliding or play.value <= 0:
                yield document.problem(location, f"give a positive {'length' if links[link].sliding else 'angle'}")
    for name, true_fixture in cell.simulation.fixtures.items():
        fixture = cell.fixtures[name]
        where = ("simulation", "fixtures", name)
        plain = fixture.box and not (fixture.holes or fixture.feeder or name in held)
        if true_fixture.reshaped and not plain:
            yield document.problem(where, "only a plain box with nothing on it can be missing or reshaped")
        elif true_fixture.waves and fixture.box and true_fixture.waves.length < fixture.box[0] / 50:
            yield document.problem((*where, "waves"), "these are over 50 waves; lengthen them, or shorten the box")
    for name, true_part in cell.simulation.parts.items():
        if true_part.diameter and not cell.parts[name].is_round:
            message = f"{name} is not a cylinder, so it has no diameter; remove this"
            yield document.problem(("simulation", "parts", name, "diameter"), message)
        if true_part.bent_pins and not (
            (pins := cell.parts[name].pins) and true_part.bent_pins.keys() <= pins.at.keys()
        ):
            yield document.problem(("simulation", "parts", name, "bent_pins"), f"{name} has no such pin; name its own")


def _wiring_clashes(cell: CellFile, document: Document) -> Iterator[Problem]:
    for name, fixture in cell.fixtures.items():
        if fixture.clamp and fixture.clamp.output in cell.process_outputs:
            message = "a part's 'output' is this one too, and every stop switches that off; give the clamp another"
            yield document.problem(("fixtures", name, "clamp"), message)
    arms: dict[str, str] = {}
    for name, robot in cell.robots.items():
        # A port, or an address to listen on, can mean one thing on each agent's host.
        address = robot.arm.address or ""
        own = address and not robot.arm.on_a_port and not address.startswith("0.0.0.0")
        if own and (first := arms.setdefault(address, name)) != name:
            yield document.problem(("robots", name, "arm"), f"{first} is at {address} already; give this its own")


def _hole_mismatches(cell: CellFile, document: Document) -> Iterator[Problem]:
    earlier = set(cell.fixtures)
    filled = set()
    for name, part in cell.parts.items():
        if part.at in cell.holes:
            hole = cell.holes[part.at]
            owner = cell.owner_of(part.at)
            plain = hole.kind is None and part.is_round and part.peg and hole.clearance_m(part.peg) > 0
            if not plain or part.at in filled:
                yield document.problem(("parts", name, "at"), "only one peg that fits can start in a plain hole")
            elif owner not in earlier:
                yield document.problem(("parts", name, "at"), f"{owner} must come before what is in it; move it up")
            filled.add(part.at)
        earlier.add(name)
    for name, hole in cell.holes.items():
        owner = cell.owner_of(name)
        where = ("fixtures" if owner in cell.fixtures else "parts", owner, "holes", name, "retainer")
        others = [other for other, each in cell.solids[owner].holes.items() if each.kind is None]
        if hole.retainer and hole.retainer.part not in cell.parts:
            yield document.problem(where, f"no part '{hole.retainer.part}'; {suggest(hole.retainer.part, cell.parts)}")
        if hole.retainer and hole.retainer.into not in others:
            message = f"{owner} has no plain hole '{hole.retainer.into}'; {suggest(hole.retainer.into, others)}"
            yield document.problem(where, message)
