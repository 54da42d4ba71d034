"""Describes the true cell: the cell file's, with the errors of its `simulation:` section drawn from a seed.

docs/simulation.md says what is modelled and assumed.
"""

from agents.kinematics.chain import Chain
from simulator.description import names
from simulator.description.elements import Body, WorldDescription
from simulator.description.fastenings import add_socket, add_tab, holes_with_sockets
from simulator.description.fixtures import add_fixture
from simulator.description.parts import add_magazine_shelf, add_part
from simulator.description.robots import add_robot
from simulator.description.sampler import Sampler
from tasks.core.poses import Pose
from tasks.world.cell import Cell
from tasks.world.simulation import Simulation, TrueFeeder, TrueFixture, TruePart, TrueRobot

STEP_S = 0.0005  # The unit in which cell time passes. The engine may divide it into substeps.


def describe(cell: Cell, simulation: Simulation, seed: int) -> WorldDescription:
    """Return the description of the true cell. The same seed always gives the same one."""
    friction = Sampler(seed, "friction").within(simulation.friction)
    world = WorldDescription(STEP_S / simulation.substeps, friction)

    fixture_poses = _add_fixtures(world, cell, simulation, seed)
    for name, obstacle in cell.obstacles.items():
        world.bodies.append(Body(name, Pose(), shapes=[obstacle.shape], passive=True))
    tool_poses = _add_robots(world, cell, simulation, seed)
    _add_parts(world, cell, simulation, seed, fixture_poses | tool_poses)

    for name in holes_with_sockets(cell, simulation):
        add_socket(world, name, cell.holes[name], cell.owner_of(name))
    for name, side in cell.declared_sides.items():
        owner = cell.owner_of(name)
        if side.crimp and not simulation.is_missing(owner):
            add_tab(world, name, side.crimp, owner, side.pose)
    return world


def _add_fixtures(world: WorldDescription, cell: Cell, simulation: Simulation, seed: int) -> dict[str, Pose]:
    """Add every fixture, and return their true poses."""
    poses = {}
    for name, fixture in cell.fixtures.items():
        truth = simulation.fixtures.get(name, TrueFixture())
        poses[name] = fixture.pose @ Sampler(seed, name).pose(truth.error)
        belt_speed_mps = 0.0
        if fixture.belt:
            belt_speed_mps = simulation.feeders.get(name, TrueFeeder()).speed or fixture.belt.speed
        add_fixture(world, name, fixture, truth, poses[name], belt_speed_mps)
    return poses


def _add_robots(world: WorldDescription, cell: Cell, simulation: Simulation, seed: int) -> dict[str, Pose]:
    """Add every robot, and return the true poses of their tools at home."""
    tool_poses = {}
    for name, robot in cell.robots.items():
        truth = simulation.robots.get(name, TrueRobot())
        world_from_base = robot.base.pose @ Sampler(seed, name).pose(truth.error)
        add_robot(world, name, robot, truth, world_from_base)
        tool_poses[name] = Chain(robot.arm_model, world_from_base, robot.flange_from_tool).pose(robot.home_q)
    return tool_poses


def _add_parts(
    world: WorldDescription, cell: Cell, simulation: Simulation, seed: int, support_poses: dict[str, Pose]
) -> None:
    """Add every part that is not missing. Each starts from the true pose of its support, and so shares its error."""
    true_poses = dict(support_poses)  # A part may in turn support others.
    grippers = [names.pad(robot) for robot in cell.robots]
    clamps = [name for name, fixture in cell.fixtures.items() if fixture.clamp]
    sockets = [names.socket(hole) for hole in holes_with_sockets(cell, simulation)]

    for index, name in enumerate(cell.part_names):
        truth = simulation.parts.get(name, TruePart())
        if truth.missing:
            continue
        part = cell.part_type(name)
        start = cell.start_of(name)
        if start.at in cell.fixtures and cell.fixtures[start.at].belt:
            true_poses[name] = add_magazine_shelf(world, name, part, index)
        else:
            support, support_from_at = cell.solid_at(start.at)
            error = Sampler(seed, name).pose(truth.error)
            true_poses[name] = true_poses[support] @ support_from_at @ start.at_from_part @ error
        holders = grippers + clamps
        if part.is_round:
            holders += sockets
        add_part(world, name, part, truth, true_poses[name], holders)
