"""Commands that talk to a running cell."""

import asyncio
import contextlib
from typing import Annotated

import typer

from cellwright.cli.common import DEFAULT_BROKER, BrokerUrl, CellName, JobPath, Json, print_json, warn
from tasks.errors import DeviceFault, InputError


def submit(
    job: JobPath,
    cell: CellName = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the job to its end, and report.")] = False,
    broker_url: BrokerUrl = DEFAULT_BROKER,
    as_json: Json = False,
) -> None:
    """Queue a job. The orchestrator checks it first."""
    from cellwright import display
    from cellwright.client import connect
    from drivers.mqtt import Broker
    from tasks.documents import read_text
    from tasks.messages import JobReport

    broker, text = Broker.parse(broker_url), read_text(job)

    async def talk() -> JobReport:
        async with connect(broker, cell) as client:
            report, warnings = await client.submit(text, str(job))
            warn(warnings)
            return await display.follow_live(client, report.job) if wait else report

    report = asyncio.run(talk())
    if as_json:
        print_json(report.model_dump(exclude={"v", "revision"}) if wait else {"job": report.job})
    elif wait:
        display.show_report(report)
    else:
        print(f"Queued as {report.job}.")
    raise typer.Exit(1 if wait and report.outcome != "done" else 0)


def status(
    cell: CellName = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date, until Ctrl-C.")] = False,
    broker_url: BrokerUrl = DEFAULT_BROKER,
    as_json: Json = False,
) -> None:
    """Show the robots, the jobs and the net's marking."""
    from cellwright import display
    from cellwright.client import connect
    from drivers.mqtt import Broker

    broker = Broker.parse(broker_url)
    if watch and as_json:
        raise InputError("--json prints one object, so it cannot go with --watch; subscribe to the status topic")

    async def talk() -> None:
        async with connect(broker, cell) as client:
            if watch:
                await display.watch_status(client)
            elif as_json:
                print_json((await client.status()).model_dump(exclude={"v"}))
            else:
                display.console.print(display.status_view(await client.status()))

    with contextlib.suppress(*([KeyboardInterrupt] if watch else [])):
        asyncio.run(talk())


def reset(
    robots: Annotated[list[str] | None, typer.Argument(metavar="[ROBOT]...", help="All, if none is named.")] = None,
    parts: Annotated[bool, typer.Option("--parts", help="Every part is back where the cell file has it.")] = False,
    cell: CellName = None,
    broker_url: BrokerUrl = DEFAULT_BROKER,
    as_json: Json = False,
) -> None:
    """Put failed robots back to work, once you have seen to the cause."""
    from cellwright import display
    from cellwright.client import connect
    from drivers.mqtt import Broker
    from simulator.truth import ask_truth
    from tasks.messages import Status

    broker = Broker.parse(broker_url)

    async def talk() -> Status:
        async with connect(broker, cell) as client:
            # In a simulated cell, nobody else can put the parts back. That must come first: a job that
            # is waiting for the reset starts at once.
            if parts and all(robot.state != "ASMBUSY" for robot in (await client.status()).robots.values()):
                with contextlib.suppress(DeviceFault):
                    ask_truth(client.cell, broker.port, restock=True)
            return await client.reset(tuple(robots or ()), parts)

    after = asyncio.run(talk())
    if as_json:
        print_json(after.model_dump(exclude={"v"}))
    else:
        display.console.print(display.status_view(after))
