"""Commands that talk to a running cell."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cellwright.cli.common import (
    BrokerUrl,
    CellName,
    JobPath,
    Json,
    Parameters,
    parse_parameters,
    print_json,
    warn,
)
from drivers.mqtt.broker import DEFAULT_BROKER, Broker
from tasks.core.errors import CellError, InputError, Problem

if TYPE_CHECKING:
    from cellwright.cell_link import CellLink
    from tasks.protocol.reports import Status

JobId = Annotated[str | None, typer.Argument(metavar="[JOB]", help="A job's id. Left out, the whole cell.")]
_LOOK_WALL_S = 0.1
_RESUME_LOOKS = 50


def submit(
    job: JobPath,
    cell: CellName = None,
    wait: Annotated[bool, typer.Option("--wait", help="Follow the job to its end, and report.")] = False,
    parameters: Parameters = None,
    priority: Annotated[int | None, typer.Option(min=-100, max=100, help="Instead of the file's.")] = None,
    broker_url: BrokerUrl = DEFAULT_BROKER,
    as_json: Json = False,
) -> None:
    """Queue a job. The orchestrator checks it first."""
    from cellwright.cell_link import connect
    from cellwright.cli import display
    from tasks.loading.documents import read_text
    from tasks.protocol.reports import JobReport

    broker = Broker.parse(broker_url)
    text = read_text(job)

    async def talk() -> JobReport:
        async with connect(broker, cell) as client:
            report, warnings = await client.submit(text, str(job), parse_parameters(parameters), priority)
            warn(warnings)
            return (await display.follow_live(client, [report.job]))[0] if wait else report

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
    from cellwright.cell_link import connect
    from cellwright.cli import display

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

    try:
        asyncio.run(talk())
    except KeyboardInterrupt:
        if not watch:  # Ctrl-C is the usual way to end --watch.
            raise


def pause(
    job: JobId = None, cell: CellName = None, broker_url: BrokerUrl = DEFAULT_BROKER, as_json: Json = False
) -> None:
    """Start no new step. Those that are running go on to their end."""

    async def talk(client: "CellLink") -> "Status":
        return await client.operate(_request("Operate", kind="pause", job=job))

    _operate(talk, cell, broker_url, as_json)


def stop(
    job: JobId = None, cell: CellName = None, broker_url: BrokerUrl = DEFAULT_BROKER, as_json: Json = False
) -> None:
    """Brake the arms now, and hold. It needs no orchestrator. It is not an emergency stop."""
    from cellwright.cell_link import NoAnswer, connect

    broker = Broker.parse(broker_url)
    _request("Stop", job=job)  # This refuses a bad id before anything connects.

    async def talk() -> list[str]:
        async with connect(broker, cell) as client:
            robots = await client.stop(job)
            stopped = [robot for robot in robots if client.heartbeats[robot].held]
            if job and not stopped:  # It may be mistyped, which only an orchestrator can tell.
                try:
                    await client.query(job, 1.0)
                except NoAnswer:
                    warn(
                        [Problem("the orchestrator is down; the broker keeps this stop for it, unless it restarts too")]
                    )
            return stopped

    stopped = asyncio.run(talk())
    if as_json:
        print_json({"held": stopped})
    elif stopped:
        print(f"At rest: {', '.join(stopped)}. `cellwright resume` goes on.")
    else:
        print(f"No arm is working on {job}, and none will start.")


def resume(
    job: JobId = None, cell: CellName = None, broker_url: BrokerUrl = DEFAULT_BROKER, as_json: Json = False
) -> None:
    """Go on after a pause or a stop. Arms that hold will move at once."""

    async def talk(client: "CellLink") -> "Status":
        await client.operate(_request("Operate", kind="resume", job=job))
        for _ in range(_RESUME_LOOKS):
            status = await client.status()
            stopped = [name for name, robot in status.robots.items() if robot.held and job in (None, robot.job)]
            if not stopped:
                return status
            await asyncio.sleep(_LOOK_WALL_S)
        why = status.robots[stopped[0]].held
        raise CellError(
            f"{stopped[0]} still holds, as {why}; any other arms have gone on. See to that, and resume again"
        )

    _operate(talk, cell, broker_url, as_json)


def cancel(
    job: JobId = None, cell: CellName = None, broker_url: BrokerUrl = DEFAULT_BROKER, as_json: Json = False
) -> None:
    """End a job, or all of them. It returns once their arms have stopped."""

    _request("Operate", kind="cancel", job=job)  # This refuses a bad id before anything connects.
    _operate(lambda client: client.cancel(job), cell, broker_url, as_json)


def signal(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="As a job's `wait` step has it.")] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Discard those pending instead; with no NAME, all.")] = False,
    cell: CellName = None,
    broker_url: BrokerUrl = DEFAULT_BROKER,
    as_json: Json = False,
) -> None:
    """Let one `wait` step go on, now or when it comes."""
    if name is None and not clear:
        raise InputError("give the signal's NAME, or --clear to discard all that are pending")
    request = _request("ClearSignals" if clear else "Signal", name=name)
    _operate(lambda client: client.operate(request), cell, broker_url, as_json)


def reset(
    robots: Annotated[list[str] | None, typer.Argument(metavar="[ROBOT]...", help="All, if none is named.")] = None,
    decision: Annotated[
        str | None, typer.Option("--as", metavar="done|retry|abandon", help="For a step that waits for a person.")
    ] = None,
    job: Annotated[str | None, typer.Option(metavar="ID", help="Only the robots that failed in this job.")] = None,
    step: Annotated[str | None, typer.Option(metavar="N", help="Only those that failed in this step.")] = None,
    parts: Annotated[bool, typer.Option("--parts", help="Every part is back where the cell file has it.")] = False,
    cell: CellName = None,
    broker_url: BrokerUrl = DEFAULT_BROKER,
    as_json: Json = False,
) -> None:
    """Put failed robots back to work, once you have seen to the cause."""
    decision = decision and decision.lower()
    request = _request("Reset", robots=robots or (), job=job, step=step, parts=parts, decision=decision)
    _operate(lambda client: client.operate(request), cell, broker_url, as_json)


def _request(message: str, **fields: object) -> Any:
    """Return the message of this name. Values that it refuses are reported as the user's mistake."""
    from pydantic import ValidationError

    from cellwright.cell_link import new_id
    from tasks.protocol import messages, requests

    try:
        return (vars(messages) | vars(requests))[message](id=new_id(), **fields)
    except ValidationError as error:
        first = error.errors()[0]
        remedies = {
            "job": "give a job's id, as `cellwright status` lists it",
            "step": "give a step's number, such as 2.1, as `cellwright status` lists it",
            "decision": "--as takes done, retry or abandon",
        }
        remedy = remedies.get(str(first["loc"][0]), "start with a letter, and use letters, digits, _ or -")
        raise InputError(f"cannot use '{first['input']}'; {remedy}") from None


def _operate(talk: "Callable[[CellLink], Awaitable[Status]]", cell: str | None, broker_url: str, as_json: bool) -> None:
    """Connect, run `talk`, and print the status that it returns."""
    from cellwright.cell_link import connect
    from cellwright.cli import display

    async def connected() -> "Status":
        async with connect(Broker.parse(broker_url), cell) as client:
            return await talk(client)

    after = asyncio.run(connected())
    if as_json:
        print_json(after.model_dump(exclude={"v"}))
    else:
        display.console.print(display.status_view(after))
