"""A recording is a folder of MCAP files: numbered stretches, and one for each failed step."""

import contextlib
import json
import struct
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcap.exceptions import McapError
from mcap.records import Channel, Message
from mcap.stream_reader import StreamReader
from mcap.writer import Writer
from pydantic import BaseModel

from tasks.core.errors import InputError, Problem

_STRETCHES = 8  # The cap is kept by deleting the oldest, so that is how much goes at a time.
_OPEN_FAILURES = 3  # The files of the latest failures stay open, since their samples may still be coming.


class _File:
    """One MCAP file that is being written. It is not chunked, so all that was flushed can be read after a crash."""

    def __init__(self, path: Path) -> None:
        self._stream = path.open("xb")
        self._channels = dict[str, int]()
        self._writer = Writer(self._stream, use_chunking=False)
        self._writer.start(library="cellwright")
        self._writer.add_metadata("cellwright", {"format": "1"})

    @property
    def size(self) -> int:
        return self._stream.tell()

    def add(self, topic: str, message: BaseModel) -> None:
        if topic not in self._channels:
            kind = type(message)
            schema = self._writer.register_schema(
                kind.__name__, "jsonschema", json.dumps(kind.model_json_schema()).encode()
            )
            self._channels[topic] = self._writer.register_channel(topic, "json", schema)
        now_ns = time.time_ns()
        self._writer.add_message(self._channels[topic], now_ns, message.model_dump_json().encode(), now_ns)

    def flush(self) -> None:
        self._stream.flush()

    def close(self) -> None:
        with self._stream:
            self._writer.finish()  # type: ignore[no-untyped-call]


class Recording:
    """Writes a recording, and keeps it under `cap_bytes`.

    The oldest stretches are deleted first. Failures are deleted only once they fill half of the cap by themselves.
    """

    def __init__(self, folder: Path, cap_bytes: int) -> None:
        self._folder = folder
        self._cap_bytes = cap_bytes
        self._files: dict[str, tuple[Path, _File]] = {}  # The open ones, by what follows their number.
        self._number = 0
        require_unused(folder)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._file("run")
        except OSError as error:
            raise InputError(
                Problem(f"cannot record here ({error.strerror}); choose another folder", str(folder))
            ) from None

    def _file(self, name: str) -> _File:
        """Return the open file of this name, or start one."""
        if name not in self._files:
            self._number += 1
            path = self._folder / f"{self._number:06d}-{name}.mcap"
            self._files[name] = path, _File(path)
        return self._files[name][1]

    def add(self, topic: str, message: BaseModel, failure: str | None = None) -> None:
        """Add a message to the current stretch, or to the file of the `failure` with this serial."""
        name = f"failure-{failure}" if failure else "run"
        if name not in self._files:
            open_failures = [other for other in self._files if other != "run"]
            for older in open_failures[:-_OPEN_FAILURES]:
                self._finish(older)
        self._file(name).add(topic, message)
        if not failure and self._file(name).size > self._cap_bytes / _STRETCHES:
            self._finish(name)

    def flush(self) -> None:
        for _, file in self._files.values():
            file.flush()
        self._prune()

    def _finish(self, name: str) -> None:
        self._files.pop(name)[1].close()
        self.flush()

    def _prune(self) -> None:
        in_use = {path for path, _ in self._files.values()}
        sizes = {path: path.stat().st_size for path in _files_in(self._folder)}
        while sum(sizes.values()) > self._cap_bytes * (1 - 1 / _STRETCHES) and sizes.keys() - in_use:
            failures = {path for path in sizes if "-failure-" in path.name}
            first = failures if sum(sizes[path] for path in failures) > self._cap_bytes / 2 else sizes.keys() - failures
            oldest = min(first - in_use or sizes.keys() - in_use)
            oldest.unlink()
            del sizes[oldest]

    def close(self) -> None:
        for name in list(self._files):
            self._files.pop(name)[1].close()


def require_unused(folder: Path) -> None:
    """Refuse a folder that has a recording. Each run numbers its jobs anew, so two could not be told apart."""
    if _files_in(folder):
        raise InputError(Problem("there is a recording here already; choose another folder", str(folder)))


def _files_in(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"{'[0-9]' * 6}-*.mcap"))


def messages_in(run: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each topic and message of a folder or of one file. A file that was cut short gives what it has."""
    paths = [run] if run.is_file() else _files_in(run)
    if not paths:
        raise InputError(Problem("there is no recording here; make one with `cellwright run --record DIR`", str(run)))
    for path in paths:
        topics: dict[int, str] = {}
        with path.open("rb") as stream, contextlib.suppress(McapError, struct.error, ValueError):
            for record in StreamReader(stream).records:
                if isinstance(record, Channel):
                    topics[record.id] = record.topic
                elif isinstance(record, Message):
                    yield topics.get(record.channel_id, ""), json.loads(record.data)
