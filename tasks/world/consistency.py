"""Finds mistakes in a cell file that show only when one section is compared with another."""

from tasks.core.errors import suggest
from tasks.loading.devices import Device
from tasks.loading.yaml_text import Location, Mistakes
from tasks.world.cell import Cell
from tasks.world.simulation import Simulation


def inconsistencies(cell: Cell, simulation: Simulation) -> Mistakes:
    """Yield every such mistake."""
    yield from _missing_devices(cell)
    yield from _simulated_feeders(cell, simulation)
    yield from _mixed_drivers(cell)
    yield from _wiring_clashes(cell)
    yield from _parts_in_grippers(cell)
    yield from _simulated_robots(cell, simulation)
    yield from _simulated_fixtures(cell, simulation)
    yield from _simulated_parts(cell, simulation)
    yield from _parts_in_holes(cell)
    yield from _retainers(cell)


def _missing_devices(cell: Cell) -> Mistakes:
    for name, fixture in cell.fixtures.items():
        if fixture.clamp and cell.robots[fixture.clamp.robot].io is None:
            message = f"{fixture.clamp.robot} has no outputs to work the clamp; give it an 'io' line"
            yield ("fixtures", name, "clamp"), message
        if fixture.belt:
            for robot in fixture.belt.pick:
                if cell.robots[robot].gripper is None:
                    yield ("fixtures", name, "feeder"), f"{robot} has no gripper to pick with; add one"


def _mixed_drivers(cell: Cell) -> Mistakes:
    devices: dict[Location, Device] = {("robots", name): robot.arm for name, robot in cell.robots.items()}
    devices |= {("fixtures", name): feeder for name, feeder in cell.feeders.items()}
    for location, device in devices.items():
        if device.driver != "external" and device.on_hardware != cell.on_hardware:
            yield location, "real and simulated devices share no world; use 'sim' for all, or for none"


def _wiring_clashes(cell: Cell) -> Mistakes:
    for name, fixture in cell.fixtures.items():
        if fixture.clamp and fixture.clamp.output in cell.process_outputs:
            message = "a part's 'output' is this one too, and every stop switches that off; give the clamp another"
            yield ("fixtures", name, "clamp"), message
    robot_at: dict[str, str] = {}
    for name, robot in cell.robots.items():
        address = robot.arm.address
        # A serial port, or an address to listen on, can mean another device on each agent's host.
        if not address or robot.arm.on_a_port or address.startswith("0.0.0.0"):
            continue
        if address in robot_at:
            yield ("robots", name, "arm"), f"{robot_at[address]} is at {address} already; give this its own"
        robot_at.setdefault(address, name)


def _holders(cell: Cell) -> list[str]:
    """Return what the parts start on or in, once for each part."""
    return [holder for part in cell.parts.values() for holder in (part.at, *part.also_held_by)]


def _parts_in_grippers(cell: Cell) -> Mistakes:
    holders = _holders(cell)
    for name, part in cell.parts.items():
        if part.also_held_by and part.at not in cell.robots:
            yield ("parts", name, "at"), "a part that robots hold is 'at' the first of them"
        for holder in (part.at, *part.also_held_by):
            if holder in cell.robots and cell.robots[holder].gripper is None:
                yield ("parts", name, "at"), f"{holder} has no gripper to hold {name}; add one"
            elif holder in cell.robots and holders.count(holder) > 1:
                yield ("parts", name, "at"), f"{holder} can hold only one part, once; start the others elsewhere"


def _parts_in_holes(cell: Cell) -> Mistakes:
    earlier_solids = set(cell.fixtures)
    filled_holes = set()
    for name, part in cell.parts.items():
        if hole := cell.holes.get(part.at):
            owner = cell.owner_of(part.at)
            fits = part.is_round and part.peg and hole.clearance_m(part.peg) > 0
            if hole.kind or not fits or part.at in filled_holes:
                yield ("parts", name, "at"), "only one peg that fits can start in a plain hole"
            elif owner not in earlier_solids:
                yield ("parts", name, "at"), f"{owner} must come before what is in it; move it up"
            filled_holes.add(part.at)
        earlier_solids.add(name)


def _retainers(cell: Cell) -> Mistakes:
    for name, hole in cell.holes.items():
        if (retainer := hole.retainer) is None:
            continue
        owner = cell.owner_of(name)
        location = ("fixtures" if owner in cell.fixtures else "parts", owner, "holes", name, "retainer")
        plain_holes = [key for key, other in cell.solids[owner].holes.items() if other.kind is None]
        if retainer.part not in cell.parts:
            yield location, f"no part '{retainer.part}'; {suggest(retainer.part, cell.parts)}"
        if retainer.into not in plain_holes:
            yield location, f"{owner} has no plain hole '{retainer.into}'; {suggest(retainer.into, plain_holes)}"


def _simulated_feeders(cell: Cell, simulation: Simulation) -> Mistakes:
    for name in simulation.feeders:
        if name not in cell.feeders:
            yield ("simulation", "feeders", name), f"{name} has no 'feeder'; add one, or remove this"


def _simulated_robots(cell: Cell, simulation: Simulation) -> Mistakes:
    for name, true_robot in simulation.robots.items():
        links = {link.name: link for link in cell.robots[name].arm_model.links}
        for link, play in true_robot.backlash.items():
            location = ("simulation", "robots", name, "backlash", link)
            if link not in links:
                yield location, f"{name} has no link '{link}'; {suggest(link, links)}"
            elif play.sliding != links[link].sliding or play.value <= 0:
                yield location, f"give a positive {'length' if links[link].sliding else 'angle'}"


def _simulated_fixtures(cell: Cell, simulation: Simulation) -> Mistakes:
    holders = _holders(cell)
    for name, true_fixture in simulation.fixtures.items():
        fixture = cell.fixtures[name]
        location = ("simulation", "fixtures", name)
        plain = fixture.box and not (fixture.holes or fixture.feeder or name in holders)
        if true_fixture.reshaped and not plain:
            yield location, "only a plain box with nothing on it can be missing or reshaped"
        elif true_fixture.waves and fixture.box and true_fixture.waves.length < fixture.box[0] / 50:
            yield (*location, "waves"), "these are over 50 waves; lengthen them, or shorten the box"


def _simulated_parts(cell: Cell, simulation: Simulation) -> Mistakes:
    for name, true_part in simulation.parts.items():
        part = cell.parts[name]
        location = ("simulation", "parts", name)
        if true_part.diameter and not part.is_round:
            yield (*location, "diameter"), f"{name} is not a cylinder, so it has no diameter; remove this"
        pins = part.pins.at if part.pins else {}
        if true_part.bent_pins.keys() - pins.keys():
            yield (*location, "bent_pins"), f"{name} has no such pin; name its own"
