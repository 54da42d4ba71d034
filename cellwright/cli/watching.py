"""Commands that show a cell, record it, and read recordings."""

import asyncio
import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, TextIO

import typer

from cellwright.cli.common import BrokerUrl, CellName, RecordLimit, writing_to
from cellwright.cli.serving import become_daemon, until_stopped
from drivers.mqtt.broker import DEFAULT_BROKER, Broker
from tasks.core.errors import CellError, InputError, Problem

RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A recording's folder, or one of its files.")]
_LEAST_TOKEN = 16


def dashboard(
    cell: CellName = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Any but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 8080, or any that is free.")] = None,
    token_file: Annotated[Path | None, typer.Option(metavar="FILE", help="Or set CELLWRIGHT_DASHBOARD_TOKEN.")] = None,
    allow_host: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A name by which it is called.")] = None,
    broker_url: BrokerUrl = DEFAULT_BROKER,
) -> None:
    """Serve the live page, the HTTP API and Prometheus metrics."""
    from cellwright.cell_link import CellLink, cell_named
    from cellwright.dashboard.app import serve
    from cellwright.dashboard.gate import Gate, is_loopback
    from tasks.loading.documents import read_text

    broker = Broker.parse(broker_url)
    token = read_text(token_file).strip() if token_file else os.environ.get("CELLWRIGHT_DASHBOARD_TOKEN")
    if (token is not None or not is_loopback(host)) and len(token or "") < _LEAST_TOKEN:
        raise InputError(
            f"beyond loopback, the dashboard needs a token, and a token needs {_LEAST_TOKEN} characters or more; "
            "give --token-file, or set CELLWRIGHT_DASHBOARD_TOKEN"
        )
    become_daemon("dashboard", quiet=True)
    name = asyncio.run(cell_named(broker, cell))
    with _listener(host, port) as listener:
        address = f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}/"
        gate = Gate(token, {each.lower() for each in (host, *(allow_host or ()))})
        until_stopped(serve(CellLink(broker, name), listener, gate, lambda: print(f"Dashboard: {address}", flush=True)))


def _listener(host: str, port: int | None) -> socket.socket:
    """Listen on this port. With none given, try 8080 and then any that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, 8080 if port is None else port), family=family)
    except OSError as error:
        if port is None:
            return _listener(host, 0)
        raise CellError(f"cannot listen on {host} port {port} ({error.strerror}); choose another") from None


def record(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It must hold no recording yet.")],
    cell: CellName = None,
    record_limit: RecordLimit = 1000,
    broker_url: BrokerUrl = DEFAULT_BROKER,
) -> None:
    """Record a running cell to MCAP files, until Ctrl-C."""
    from cellwright.cell_link import cell_named
    from cellwright.recording import recorder

    broker = Broker.parse(broker_url)
    become_daemon("recorder", quiet=True)
    until_stopped(recorder.record(broker, asyncio.run(cell_named(broker, cell)), folder, record_limit * 10**6))


def report(
    run: RunPath,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="Default: report.html, with it.")
    ] = None,
) -> None:
    """Draw a recording as one HTML file: the timeline, the forces, and why each failure happened."""
    from cellwright.recording.report import report_of
    from cellwright.recording.run import read_run

    html = report_of(read_run(run))
    output = output or (run if run.is_dir() else run.parent) / "report.html"
    with _written(output) as file:
        file.write(html)
    print(f"Wrote {output}.")


def export(
    run: RunPath,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="OUT.csv")],
    robot: Annotated[str | None, typer.Option(metavar="NAME", help="Needed if several were recorded.")] = None,
    job: Annotated[str | None, typer.Option(metavar="ID", help="Only this job.")] = None,
    step: Annotated[str | None, typer.Option(metavar="NUMBER", help="Only this step, such as 2.1.")] = None,
    still: Annotated[bool, typer.Option("--still", help="Only while the arm is at rest, for `calibrate`.")] = False,
) -> None:
    """Write one robot's samples as CSV that `identify` and `calibrate payload` can read."""
    from cellwright.recording.export import chosen, write_csv
    from cellwright.recording.run import read_run

    recorded = read_run(run)
    keys = chosen(recorded, robot, job, step)
    with _written(output) as file:
        print(f"Wrote {write_csv(recorded, keys, still, file)} rows to {output}.")


@contextlib.contextmanager
def _written(path: Path) -> Iterator[TextIO]:
    """Open a file for a command's output."""
    if path.suffix.lower() == ".mcap":
        raise InputError(Problem("that would overwrite a recording; choose another name", str(path)))
    with writing_to(path), path.open("w", encoding="utf-8", newline="") as file:
        yield file
