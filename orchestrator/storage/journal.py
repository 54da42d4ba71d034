"""The orchestrator's memory, in SQLite: jobs, every firing, and the state that they have led to."""

import contextlib
import fcntl
import json
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from orchestrator.model.plan import Footprint, Plan
from orchestrator.nets.net import Marking, Transition
from orchestrator.storage.state import LiveJob, Running, State
from tasks.core.errors import CellError
from tasks.protocol.messages import JobReport, JobSummary, StepReport

FILE_NAME = "journal.sqlite"
# Script i takes a journal from format i to format i + 1. Those that are released never change.
MIGRATIONS = [
    """
    CREATE TABLE state (id INTEGER PRIMARY KEY CHECK (id = 1), body TEXT NOT NULL);
    CREATE TABLE running (id TEXT PRIMARY KEY, body TEXT NOT NULL);
    CREATE TABLE requests (id TEXT PRIMARY KEY, unix_s REAL NOT NULL);
    CREATE TABLE jobs (
        number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT UNIQUE, name TEXT NOT NULL, request TEXT UNIQUE NOT NULL,
        footprint TEXT NOT NULL, outcome TEXT NOT NULL DEFAULT 'queued', started_unix_s REAL, ended_unix_s REAL,
        cell_time_s REAL NOT NULL DEFAULT 0, left_out TEXT NOT NULL DEFAULT '[]', plan TEXT NOT NULL
    );
    CREATE INDEX jobs_by_outcome ON jobs (outcome, number);
    CREATE INDEX jobs_by_end ON jobs (ended_unix_s);
    CREATE TABLE steps (serial INTEGER PRIMARY KEY, job TEXT NOT NULL, report TEXT NOT NULL);
    CREATE INDEX steps_by_job ON steps (job, serial);
    CREATE TABLE firings (
        number INTEGER PRIMARY KEY, unix_s REAL NOT NULL, transition TEXT NOT NULL, takes TEXT NOT NULL,
        gives TEXT NOT NULL
    );
    """
]
_PRUNED_AT_ONCE = 2000


class JournalError(CellError):
    """The journal cannot be read or written. What it holds is left as it was."""


class Journal:
    """With no folder, it is kept in memory. One that is `read_only` may be opened beside a running orchestrator."""

    def __init__(self, folder: Path | None, read_only: bool = False) -> None:
        self._where = folder / FILE_NAME if folder else Path(":memory:")
        self._closing = contextlib.ExitStack()
        try:
            with self._explained():
                self._open(folder, read_only)
        except CellError:
            self.close()
            raise

    def _open(self, folder: Path | None, read_only: bool) -> None:
        if folder and not read_only:
            folder.mkdir(parents=True, exist_ok=True)
            try:
                lock = self._closing.enter_context((folder / "journal.lock").open("a"))
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CellError(f"another orchestrator is using {folder}; stop it first") from None
        address = f"{self._where.resolve().as_uri()}?mode=ro" if read_only else self._where
        self._db = self._closing.enter_context(contextlib.closing(sqlite3.connect(address, uri=read_only)))
        version = self._db.execute("PRAGMA user_version").fetchone()[0]
        latest = len(MIGRATIONS)
        if version > latest:
            raise JournalError(f"{self._where} is of format {version}, from a newer release; upgrade to open it")
        if version == 0 and self._db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            raise JournalError(f"{self._where} is some other program's database; give another --state")
        if read_only:
            if version < latest:
                raise JournalError(f"{self._where} is of format {version}; start an orchestrator on it to upgrade it")
            self._db.execute("BEGIN")  # All reads then see one state, whatever is pruned meanwhile.
            return
        if (verdict := self._db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(f"malformed: {verdict.splitlines()[-1]}")
        if folder and 0 < version < latest:
            with contextlib.closing(sqlite3.connect(f"{self._where}.format{version}")) as copy:
                self._db.backup(copy)
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = FULL")
        if version < latest:
            self._db.executescript(f"BEGIN; {';'.join(MIGRATIONS[version:])}; PRAGMA user_version = {latest}; COMMIT;")

    def close(self) -> None:
        self._closing.close()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, ValidationError) as error:
            cause = "a record in it is malformed" if isinstance(error, ValidationError) else str(error)
            remedy = "check the disk and --state"
            if "full" in cause or "No space" in cause:
                remedy = "free some space on its disk"
            elif "malformed" in cause or "not a database" in cause:
                remedy = "it is damaged, so restore a copy of it, or give another --state"
            raise JournalError(f"cannot use the journal {self._where} ({cause}); {remedy}") from None

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All that is written inside is on disk when this ends, or none of it is."""
        with self._explained(), self._db:
            yield

    def load(self) -> State | None:
        with self._explained():
            if (row := self._db.execute("SELECT body FROM state").fetchone()) is None:
                return None
            state = State.model_validate_json(row[0])
            rows = self._db.execute("SELECT id, body FROM running")
            state.running = {command: Running.model_validate_json(body) for command, body in rows}
        return state

    def save(self, state: State, changed_commands: set[str]) -> None:
        self._db.execute("REPLACE INTO state VALUES (1, ?)", (state.model_dump_json(),))
        for command in changed_commands:
            if running := state.running.get(command):
                self._db.execute("REPLACE INTO running VALUES (?, ?)", (command, running.model_dump_json()))
            else:
                self._db.execute("DELETE FROM running WHERE id = ?", (command,))

    def knows(self, request: str) -> bool:
        with self._explained():
            found = self._db.execute("SELECT 1 FROM requests WHERE id = ?", (request,)).fetchone()
        return bool(found or self.job_for(request))

    def first_time(self, request: str) -> bool:
        return bool(self._db.execute("INSERT OR IGNORE INTO requests VALUES (?, ?)", (request, time.time())).rowcount)

    def record_firing(self, transition: Transition) -> None:
        row = (time.time(), transition.name, json.dumps(transition.takes), json.dumps(transition.gives))
        self._db.execute("INSERT INTO firings VALUES (NULL, ?, ?, ?, ?)", row)

    def firings(self) -> list[Transition]:
        """Fired in turn on an empty net, these give the present marking."""
        rows = self._db.execute("SELECT transition, takes, gives FROM firings ORDER BY number")
        return [Transition(name, json.loads(takes), json.loads(gives)) for name, takes, gives in rows]

    def add_job(self, request: str, plan: Plan) -> tuple[str, int]:
        row = (plan.name, request, plan.footprint.model_dump_json(), plan.model_dump_json(exclude_defaults=True))
        query = "INSERT INTO jobs (name, request, footprint, plan) VALUES (?, ?, ?, ?)"
        number = self._db.execute(query, row).lastrowid or 0
        self._db.execute("UPDATE jobs SET id = ? WHERE number = ?", (f"{plan.name}-{number}", number))
        return f"{plan.name}-{number}", number

    def job_for(self, request: str) -> str | None:
        with self._explained():
            row = self._db.execute("SELECT id FROM jobs WHERE request = ?", (request,)).fetchone()
        return str(row[0]) if row else None

    def unfinished(self) -> Iterator[tuple[str, int, Footprint]]:
        query = "SELECT id, number, footprint FROM jobs WHERE outcome IN ('queued', 'running') ORDER BY number"
        with self._explained():
            for job, number, footprint in self._db.execute(query).fetchall():
                yield job, number, Footprint.model_validate_json(footprint)

    def plan(self, job: str) -> Plan:
        with self._explained():
            (body,) = self._db.execute("SELECT plan FROM jobs WHERE id = ?", (job,)).fetchone()
            return Plan.model_validate_json(body)

    def start_job(self, job: str) -> None:
        self._db.execute("UPDATE jobs SET outcome = 'running', started_unix_s = ? WHERE id = ?", (time.time(), job))

    def end_job(self, job: str, outcome: str, live: LiveJob) -> None:
        query = "UPDATE jobs SET outcome = ?, ended_unix_s = ?, cell_time_s = ?, left_out = ? WHERE id = ?"
        self._db.execute(query, (outcome, time.time(), live.cell_time_s, json.dumps(live.left_out), job))

    def record_step(self, job: str, report: StepReport) -> None:
        self._db.execute("REPLACE INTO steps VALUES (?, ?, ?)", (report.serial, job, report.model_dump_json()))

    def report(self, job: str, last_steps: int) -> JobReport | None:
        with self._explained():
            query = "SELECT outcome, started_unix_s, ended_unix_s, cell_time_s, left_out FROM jobs WHERE id = ?"
            if (row := self._db.execute(query, (job,)).fetchone()) is None:
                return None
            outcome, started_unix_s, ended_unix_s, cell_time_s, left_out = row
            query = "SELECT report FROM steps WHERE job = ? ORDER BY serial DESC LIMIT ?"
            steps = [StepReport.model_validate_json(body) for (body,) in self._db.execute(query, (job, last_steps))]
        return JobReport(
            job=job,
            outcome=outcome,
            cell_time_s=cell_time_s,
            wall_time_s=(ended_unix_s or time.time()) - started_unix_s if started_unix_s else 0.0,
            steps=tuple(steps[::-1]),
            left_out=json.loads(left_out),
        )

    def tries(self, name: str, most: int) -> list[tuple[str, StepReport]]:
        """Return the latest tries at the steps of the jobs of this name, each with its job."""
        query = "SELECT job, report FROM steps JOIN jobs ON jobs.id = job WHERE name = ? ORDER BY serial DESC LIMIT ?"
        with self._explained():
            return [(job, StepReport.model_validate_json(body)) for job, body in self._db.execute(query, (name, most))]

    def summaries(self, each: int) -> list[JobSummary]:
        """Return up to `each` of the jobs that ended last, and of the oldest running and queued ones."""
        rows: list[Any] = []
        with self._explained():
            for which in (
                "ended_unix_s > 0 ORDER BY ended_unix_s DESC",
                "outcome = 'running' ORDER BY number",
                "outcome = 'queued' ORDER BY number",
            ):
                rows += self._db.execute(f"SELECT number, id, outcome FROM jobs WHERE {which} LIMIT ?", (each,))
        return [JobSummary(job=job, outcome=outcome) for _, job, outcome in sorted(rows)]

    def prune(self, before_unix_s: float) -> bool:
        """Forget some of what was over by then, in a short transaction. Return whether there may be more.

        One firing that gives the marking of that time stands for those that are gone.
        """
        with self.transaction():
            query = "SELECT number, unix_s, takes, gives FROM firings ORDER BY number LIMIT ?"
            marking: Marking = {}
            folded = 0
            last = (0, 0.0)
            for number, unix_s, takes, gives in self._db.execute(query, (_PRUNED_AT_ONCE,)).fetchall():
                if unix_s >= before_unix_s:
                    break
                Transition("", json.loads(takes), json.loads(gives)).fire(marking)
                folded = folded + 1
                last = (number, unix_s)
            if folded > 1:
                self._db.execute("DELETE FROM firings WHERE number <= ?", last[:1])
                self._db.execute("INSERT INTO firings VALUES (?, ?, 'pruned', '{}', ?)", (*last, json.dumps(marking)))
            old = "SELECT id FROM jobs WHERE ended_unix_s < ? ORDER BY ended_unix_s LIMIT 100"
            self._db.execute(f"DELETE FROM steps WHERE job IN ({old})", (before_unix_s,))
            jobs = self._db.execute(f"DELETE FROM jobs WHERE id IN ({old})", (before_unix_s,)).rowcount
            self._db.execute("DELETE FROM requests WHERE unix_s < ?", (before_unix_s,))
        return folded == _PRUNED_AT_ONCE or jobs == 100
