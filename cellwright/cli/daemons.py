"""Commands that run until they are stopped."""

import asyncio
import contextlib
import os
from pathlib import Path
from typing import Annotated

import typer

from cellwright.cli.common import (
    BrokerUrl,
    CellPath,
    Emulate,
    OwnBroker,
    Record,
    RecordLimit,
    Seed,
    Speed,
    parse_speed,
    warn,
)
from cellwright.cli.files import checked
from cellwright.cli.serving import become_daemon, until_stopped
from drivers.mqtt.broker import DEFAULT_BROKER, Broker
from tasks.core.errors import InputError, Problem, suggest

Quiet = Annotated[bool, typer.Option("--quiet", help="Log only warnings and errors.")]
_LEAST_KEEP_S = 60.0


def up(
    cell: CellPath,
    port: Annotated[int, typer.Option(min=1, max=65535, help="For the embedded broker, on loopback.")] = 1883,
    state: Annotated[Path | None, typer.Option(metavar="DIR", help="Keep the journal here.")] = None,
    speed: Speed = "1",
    seed: Seed = 0,
    broker_url: OwnBroker = None,
    emulate: Emulate = False,
    record: Record = None,
    record_limit: RecordLimit = 1000,
) -> None:
    """Run the broker, the orchestrator, the agents, any simulator and the dashboard, until Ctrl-C."""
    from cellwright.cell_link import connect
    from cellwright.cli.starting import whole_cell
    from cellwright.launch import launcher
    from cellwright.launch.connecting import decide_if_simulated

    parse_speed(speed)
    loaded, *_ = checked(cell, [])
    simulated = decide_if_simulated(loaded.cell, emulate, speed)

    async def supervise() -> None:
        async with connect(broker, loaded.cell.name, started.raise_if_exited) as client:
            await client.ready(launcher.START_WALL_S)
        option = "" if str(broker) == DEFAULT_BROKER else f" --broker {broker}"
        print(f"Cell {loaded.cell.name} is up on {broker}. Ctrl-C stops it.")
        print(f"Watch it at {dashboard} or from another terminal:")
        print(f"  cellwright submit JOB --wait{option}\n  cellwright status --watch{option}", flush=True)
        while True:
            for name in started.keep_agents_running():
                warn(
                    [
                        Problem(
                            f"{name} has ended, and is started again; `cellwright status` shows if a step is in doubt"
                        )
                    ]
                )
            await asyncio.sleep(0.2)

    with whole_cell(
        cell,
        loaded.cell,
        broker_url,
        state,
        (speed, seed) if simulated else None,
        port=port,
        record=record,
        record_limit_mb=record_limit,
        quiet=False,
    ) as (started, broker):
        dashboard = launcher.start_dashboard(started, loaded.cell, broker)
        until_stopped(supervise())


def orchestrator(
    cell: CellPath,
    state: Annotated[Path, typer.Option(metavar="DIR", help="Keep the journal here.")],
    keep: Annotated[
        str | None, typer.Option(metavar="TIME", help="Forget jobs this long after their end, such as '30 days'.")
    ] = None,
    broker_url: BrokerUrl = DEFAULT_BROKER,
    quiet: Quiet = False,
) -> None:
    """Run the orchestrator."""
    from cellwright.cell_link import require_no_orchestrator
    from cellwright.launch.launcher import SUPERVISED
    from orchestrator.runtime.daemon import CHOICES_PER_EVENT, Orchestrator
    from orchestrator.scheduling.scheduler import Scheduler
    from orchestrator.storage.journal import Journal
    from tasks.core.units import parse_quantity
    from tasks.world.cell_file import load_cell

    become_daemon("orchestrator", quiet)
    try:
        keep_s = None if keep is None else parse_quantity(keep, "s", "days")
    except ValueError as error:
        raise InputError(f"--keep: {error}") from None
    if keep_s is not None and keep_s < _LEAST_KEEP_S:
        raise InputError("--keep takes 1 min or more, so that a repeated request is still known for one")
    broker = Broker.parse(broker_url)
    loaded = load_cell(cell)
    believed = loaded.cell
    if not os.environ.get(SUPERVISED):  # A launcher has shown them already.
        warn(loaded.warnings())
    with contextlib.closing(Journal(state)) as journal:
        asyncio.run(require_no_orchestrator(broker, believed.name))
        scheduler = Scheduler(believed, journal, choices_per_event=CHOICES_PER_EVENT)
        until_stopped(Orchestrator(scheduler, broker, keep_s).serve())


def agent(
    cell: CellPath,
    robot: Annotated[str, typer.Argument(metavar="ROBOT", help="A robot or a feeder, by its name in the cell file.")],
    broker_url: BrokerUrl = DEFAULT_BROKER,
    emulate: Emulate = False,
    quiet: Quiet = False,
) -> None:
    """Run one robot's agent, or one feeder's presenter."""
    from agents.runtime import feeder_server, loop
    from agents.runtime.daemon import Agent
    from cellwright.cell_link import require_no_agent
    from cellwright.launch.connecting import decide_if_simulated, feeder_devices, robot_devices
    from drivers.sim.wire import socket_path
    from tasks.world.cell_file import load_cell

    broker = Broker.parse(broker_url)
    believed = load_cell(cell).cell
    simulated = decide_if_simulated(believed, emulate)
    if feeder := believed.feeders.get(robot):
        if feeder.driver == "external":
            raise InputError(f"{robot}'s driver is 'external', so its presenter is a program of your own; start that")
        become_daemon(robot, quiet)
        with feeder_devices(believed, robot, broker.port, simulated) as devices:
            until_stopped(feeder_server.serve(believed, robot, broker, devices))
        return
    if robot not in believed.robots:
        raise InputError(f"the cell has no robot '{robot}'; {suggest(robot, [*believed.robots, *believed.feeders])}")
    asyncio.run(require_no_agent(broker, believed.name, robot))
    pipe, end_loop = loop.start(
        robot, believed.robots[robot], lambda: robot_devices(believed, robot, broker.port, simulated)
    )
    try:
        become_daemon(robot, quiet)
        simulator_socket = socket_path(believed.name, broker.port) if simulated else None
        until_stopped(Agent(believed, robot, broker, pipe, simulator_socket).serve())
    finally:
        end_loop()


def sim(
    cell: CellPath,
    speed: Speed = "1",
    seed: Seed = 0,
    broker_url: BrokerUrl = DEFAULT_BROKER,
    quiet: Quiet = False,
) -> None:
    """Run the simulator, and emulators for any hardware. Agents on this host with the same broker find it."""
    from drivers.sim.wire import socket_path
    from simulator.server import Server
    from simulator.world import World
    from tasks.world.cell_file import load_cell

    become_daemon("simulator", quiet)
    broker = Broker.parse(broker_url)
    factor = parse_speed(speed)
    believed, simulation, _ = load_cell(cell)
    server = Server(World(believed, simulation, seed), socket_path(believed.name, broker.port), factor)
    with contextlib.suppress(KeyboardInterrupt):
        server.serve()
