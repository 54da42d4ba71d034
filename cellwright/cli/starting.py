"""Starts every daemon of a cell, as `run` and `up` do."""

import asyncio
import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cellwright.cell_link import require_no_orchestrator
from cellwright.launch import launcher
from drivers.mqtt.broker import Broker
from tasks.world.cell import Cell


@contextlib.contextmanager
def whole_cell(
    path: Path,
    cell: Cell,
    broker_url: str | None,
    state: Path | None,
    speed_and_seed: tuple[str, int] | None,
    *,
    port: int | None = None,
    record: Path | None,
    record_limit_mb: int,
    quiet: bool,
) -> Iterator[tuple[launcher.Processes, Broker]]:
    """Run every process of a cell, for the length of the block.

    With no `broker_url` it starts the embedded broker, and with no `state` the journal is a temporary one.
    """
    given = Broker.parse(broker_url) if broker_url else None
    if given:
        asyncio.run(require_no_orchestrator(given, cell.name))
    with tempfile.TemporaryDirectory(prefix="cellwright-") as scratch, launcher.processes() as started:
        broker = given or started.start_broker(port)
        if record:
            launcher.start_recorder(started, cell, broker, record, record_limit_mb)
        launcher.start_cell(started, path, cell, broker, state or Path(scratch), speed_and_seed, quiet)
        yield started, broker
