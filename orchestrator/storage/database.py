"""Opens a journal's SQLite file: locks it, checks it, and upgrades its format."""

import contextlib
import fcntl
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path

from pydantic import ValidationError

from tasks.core.errors import CellError

FILE_NAME = "journal.sqlite"


class JournalError(CellError):
    """The journal cannot be read or written. Its contents are left as they were."""


class Database:
    """A connection to a journal's file, or with no folder, to a journal in memory.

    `migrations` has a script for each format, which upgrades a journal from the format before.
    """

    def __init__(self, folder: Path | None, read_only: bool, migrations: Sequence[str]) -> None:
        self._path = folder / FILE_NAME if folder else Path(":memory:")
        self._folder = folder
        self._migrations = migrations
        self._closing = contextlib.ExitStack()
        try:
            with self.explaining_errors():
                self.connection = self._open_to_read() if read_only else self._open_to_write()
        except CellError:
            self.close()
            raise

    def close(self) -> None:
        self._closing.close()

    @contextlib.contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Turn whatever goes wrong with the file or its records into a `JournalError` that has a remedy."""
        try:
            yield
        except (sqlite3.Error, OSError, ValidationError) as error:
            cause = "a record in it is malformed" if isinstance(error, ValidationError) else str(error)
            remedy = "check the disk and --state"
            if "full" in cause or "No space" in cause:
                remedy = "free some space on its disk"
            elif "malformed" in cause or "not a database" in cause:
                remedy = "it is damaged, so restore a copy of it, or give another --state"
            raise JournalError(f"cannot use the journal {self._path} ({cause}); {remedy}") from None

    def _open_to_read(self) -> sqlite3.Connection:
        connection = self._closed_at_end(sqlite3.connect(f"{self._path.resolve().as_uri()}?mode=ro", uri=True))
        version = self._format_of(connection)
        if version < len(self._migrations):
            raise JournalError(f"{self._path} is of format {version}; start an orchestrator on it to upgrade it")
        connection.execute("BEGIN")  # All reads then see one state, whatever is pruned meanwhile.
        return connection

    def _open_to_write(self) -> sqlite3.Connection:
        if self._folder:
            self._lock(self._folder)
        connection = self._closed_at_end(sqlite3.connect(self._path))
        version = self._format_of(connection)
        latest = len(self._migrations)
        (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise sqlite3.DatabaseError(f"malformed: {verdict.splitlines()[-1]}")
        if self._folder and 0 < version < latest:
            with contextlib.closing(sqlite3.connect(f"{self._path}.format{version}")) as copy:
                connection.backup(copy)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        if version < latest:
            upgrade = ";".join(self._migrations[version:])
            connection.executescript(f"BEGIN; {upgrade}; PRAGMA user_version = {latest}; COMMIT;")
        return connection

    def _closed_at_end(self, connection: sqlite3.Connection) -> sqlite3.Connection:
        return self._closing.enter_context(contextlib.closing(connection))

    def _lock(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = self._closing.enter_context((folder / "journal.lock").open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise CellError(f"another orchestrator is using {folder}; stop it first") from None

    def _format_of(self, connection: sqlite3.Connection) -> int:
        """Return the journal's format, which is 0 for a new one. Refuse a file that this release must not touch."""
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        if version > len(self._migrations):
            raise JournalError(f"{self._path} is of format {version}, from a newer release; upgrade to open it")
        if version == 0 and connection.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            raise JournalError(f"{self._path} is some other program's database; give another --state")
        return version
