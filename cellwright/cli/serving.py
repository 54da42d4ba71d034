"""What makes a command a daemon: its log, and how it ends."""

import asyncio
import contextlib
import json
import logging
import os
import signal
import threading
from collections.abc import Coroutine
from typing import Any


class _Lines(logging.Formatter):
    """Formats a daemon's log, as text or as one JSON object a line."""

    def __init__(self, daemon: str, as_json: bool) -> None:
        super().__init__()
        self._daemon = daemon
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        ids = {key: value for key in ("job", "step", "command") if (value := getattr(record, key, None))}
        message = super().format(record)
        if self._as_json:
            head = {"unix_s": record.created, "level": record.levelname.lower(), "daemon": self._daemon}
            return json.dumps(head | ids | {"message": message})
        about = f"{ids['job']}, step {ids['step']}: " if "step" in ids else ""
        return f"{self.formatTime(record, '%H:%M:%S')} {self._daemon}: {about}{message}"


def become_daemon(name: str, quiet: bool) -> None:
    """Set up the log. If the launcher started this process, also make it end when the launcher does."""
    from cellwright.launch.launcher import SUPERVISED

    level = logging.WARNING if quiet else logging.INFO
    handler = logging.StreamHandler()
    handler.setFormatter(_Lines(name, os.environ.get("CELLWRIGHT_LOG_FORMAT", "").lower() == "json"))
    logging.basicConfig(level=level, handlers=[handler])

    def end_with_launcher() -> None:
        while os.read(0, 1):
            pass
        signal.pthread_kill(main_thread, signal.SIGTERM)

    if os.environ.get(SUPERVISED):
        main_thread = threading.get_ident()
        threading.Thread(target=end_with_launcher, daemon=True).start()


def until_stopped(work: Coroutine[Any, Any, None]) -> None:
    """Run a coroutine until it ends, or until a signal cancels it."""

    async def main() -> None:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    asyncio.run(main())
