"""The orchestrator's memory, in SQLite: jobs, every firing, and the state that they have led to."""

import contextlib
import json
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orchestrator.model import names
from orchestrator.model.keys import CellTransition
from orchestrator.model.plan import Footprint, Plan
from orchestrator.nets.net import Marking, Transition
from orchestrator.storage.database import Database
from orchestrator.storage.state import LiveJob, RunningStep, State
from tasks.protocol.reports import JobReport, JobSummary, StepReport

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
_FIRINGS_PRUNED_AT_ONCE = 2000
_JOBS_PRUNED_AT_ONCE = 100


class Journal:
    """The jobs, steps, firings and state of one cell. Methods that write must be called inside `transaction`.

    With no folder, it is kept in memory. One that is `read_only` may be opened beside a running orchestrator.
    """

    def __init__(self, folder: Path | None, read_only: bool = False) -> None:
        self._database = Database(folder, read_only, MIGRATIONS)
        self._db = self._database.connection

    def close(self) -> None:
        self._database.close()

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All that is written inside is on disk when this ends, or none of it is."""
        with self._database.explaining_errors(), self._db:
            yield

    def load(self) -> State | None:
        """Return the state that was last saved, or None if the journal is new."""
        with self._database.explaining_errors():
            if (row := self._db.execute("SELECT body FROM state").fetchone()) is None:
                return None
            state = State.model_validate_json(row[0])
            rows = self._db.execute("SELECT id, body FROM running")
            state.running = {command: RunningStep.model_validate_json(body) for command, body in rows}
        return state

    def save(self, state: State, changed_commands: set[str]) -> None:
        """Write the state. Of its running steps, only those with these command ids are written or removed."""
        self._db.execute("REPLACE INTO state VALUES (1, ?)", (state.model_dump_json(),))
        for command in changed_commands:
            if running := state.running.get(command):
                self._db.execute("REPLACE INTO running VALUES (?, ?)", (command, running.model_dump_json()))
            else:
                self._db.execute("DELETE FROM running WHERE id = ?", (command,))

    def knows(self, request: str) -> bool:
        """Whether a request with this id has been carried out."""
        with self._database.explaining_errors():
            row = self._db.execute("SELECT 1 FROM requests WHERE id = ?", (request,)).fetchone()
        return bool(row or self.job_for(request))

    def note_request(self, request: str) -> bool:
        """Remember a request's id, and return whether it is new."""
        return bool(self._db.execute("INSERT OR IGNORE INTO requests VALUES (?, ?)", (request, time.time())).rowcount)

    def record_firing(self, transition: CellTransition) -> None:
        name, takes, gives = transition.map_places(names.place_text)
        row = (time.time(), name, json.dumps(takes), json.dumps(gives))
        self._db.execute("INSERT INTO firings VALUES (NULL, ?, ?, ?, ?)", row)

    def firings(self) -> list[CellTransition]:
        """Return every firing. Fired in turn from an empty marking, they give the present one."""
        rows = self._db.execute("SELECT transition, takes, gives FROM firings ORDER BY number")
        stored = [Transition(name, json.loads(takes), json.loads(gives)) for name, takes, gives in rows]
        return [firing.map_places(names.parse_place) for firing in stored]

    def add_job(self, request: str, plan: Plan) -> tuple[str, int]:
        """Store a job as queued, and return its id and its number."""
        row = (plan.name, request, plan.footprint.model_dump_json(), plan.model_dump_json(exclude_defaults=True))
        query = "INSERT INTO jobs (name, request, footprint, plan) VALUES (?, ?, ?, ?)"
        number = self._db.execute(query, row).lastrowid or 0
        job = names.job_id(plan.name, number)
        self._db.execute("UPDATE jobs SET id = ? WHERE number = ?", (job, number))
        return job, number

    def job_for(self, request: str) -> str | None:
        """Return the job that this request submitted, if there is one."""
        with self._database.explaining_errors():
            row = self._db.execute("SELECT id FROM jobs WHERE request = ?", (request,)).fetchone()
        return str(row[0]) if row else None

    def unfinished(self) -> Iterator[tuple[str, int, Footprint]]:
        """Yield the id, number and footprint of each queued or running job, the oldest first."""
        query = "SELECT id, number, footprint FROM jobs WHERE outcome IN ('queued', 'running') ORDER BY number"
        with self._database.explaining_errors():
            for job, number, footprint in self._db.execute(query).fetchall():
                yield job, number, Footprint.model_validate_json(footprint)

    def plan(self, job: str) -> Plan:
        with self._database.explaining_errors():
            (body,) = self._db.execute("SELECT plan FROM jobs WHERE id = ?", (job,)).fetchone()
            return Plan.model_validate_json(body)

    def start_job(self, job: str) -> None:
        self._db.execute("UPDATE jobs SET outcome = 'running', started_unix_s = ? WHERE id = ?", (time.time(), job))

    def end_job(self, job: str, outcome: str, live: LiveJob) -> None:
        query = "UPDATE jobs SET outcome = ?, ended_unix_s = ?, cell_time_s = ?, left_out = ? WHERE id = ?"
        left_out = json.dumps([names.step_text(number) for number in live.left_out])
        self._db.execute(query, (outcome, time.time(), live.cell_time_s, left_out, job))

    def record_step(self, job: str, report: StepReport) -> None:
        """Store how an attempt stands, in place of any earlier report of the same attempt."""
        self._db.execute("REPLACE INTO steps VALUES (?, ?, ?)", (report.serial, job, report.model_dump_json()))

    def report(self, job: str, last_steps: int) -> JobReport | None:
        """Return what is stored of a job, with its latest attempts. Return None if there is no such job."""
        with self._database.explaining_errors():
            query = "SELECT outcome, started_unix_s, ended_unix_s, cell_time_s, left_out FROM jobs WHERE id = ?"
            if (row := self._db.execute(query, (job,)).fetchone()) is None:
                return None
            outcome, started_unix_s, ended_unix_s, cell_time_s, left_out = row
            query = "SELECT report FROM steps WHERE job = ? ORDER BY serial DESC LIMIT ?"
            steps = [StepReport.model_validate_json(body) for (body,) in self._db.execute(query, (job, last_steps))]
        wall_time_s = 0.0
        if started_unix_s:
            wall_time_s = (ended_unix_s or time.time()) - started_unix_s
        return JobReport(
            job=job,
            outcome=outcome,
            cell_time_s=cell_time_s,
            wall_time_s=wall_time_s,
            steps=tuple(steps[::-1]),
            left_out=json.loads(left_out),
        )

    def attempts(self, name: str, most: int) -> list[tuple[str, StepReport]]:
        """Return the latest attempts at the steps of the jobs of this name, each with its job."""
        query = "SELECT job, report FROM steps JOIN jobs ON jobs.id = job WHERE name = ? ORDER BY serial DESC LIMIT ?"
        with self._database.explaining_errors():
            return [(job, StepReport.model_validate_json(body)) for job, body in self._db.execute(query, (name, most))]

    def summaries(self, most: int) -> list[JobSummary]:
        """Return up to `most` each of the jobs that ended last, the oldest running ones and the oldest queued ones."""
        rows: list[Any] = []
        with self._database.explaining_errors():
            for which in (
                "ended_unix_s > 0 ORDER BY ended_unix_s DESC",
                "outcome = 'running' ORDER BY number",
                "outcome = 'queued' ORDER BY number",
            ):
                rows += self._db.execute(f"SELECT number, id, outcome FROM jobs WHERE {which} LIMIT ?", (most,))
        return [JobSummary(job=job, outcome=outcome) for _, job, outcome in sorted(rows)]

    def prune(self, before_unix_s: float) -> bool:
        """Forget some of what was over by that time, in one short transaction. Return whether there may be more."""
        with self.transaction():
            firings = self._fold_firings(before_unix_s)
            old_jobs = f"SELECT id FROM jobs WHERE ended_unix_s < ? ORDER BY ended_unix_s LIMIT {_JOBS_PRUNED_AT_ONCE}"
            self._db.execute(f"DELETE FROM steps WHERE job IN ({old_jobs})", (before_unix_s,))
            jobs = self._db.execute(f"DELETE FROM jobs WHERE id IN ({old_jobs})", (before_unix_s,)).rowcount
            self._db.execute("DELETE FROM requests WHERE unix_s < ?", (before_unix_s,))
        return firings == _FIRINGS_PRUNED_AT_ONCE or jobs == _JOBS_PRUNED_AT_ONCE

    def _fold_firings(self, before_unix_s: float) -> int:
        """Replace the oldest firings with one that gives the marking which they led to. Return how many they were."""
        query = "SELECT number, unix_s, takes, gives FROM firings ORDER BY number LIMIT ?"
        marking: Marking[str] = {}
        folded = 0
        last_number = 0
        last_unix_s = 0.0
        for number, unix_s, takes, gives in self._db.execute(query, (_FIRINGS_PRUNED_AT_ONCE,)).fetchall():
            if unix_s >= before_unix_s:
                break
            Transition("", json.loads(takes), json.loads(gives)).fire(marking)
            folded += 1
            last_number = number
            last_unix_s = unix_s
        if folded > 1:
            self._db.execute("DELETE FROM firings WHERE number <= ?", (last_number,))
            row = (last_number, last_unix_s, json.dumps(marking))
            self._db.execute("INSERT INTO firings VALUES (?, ?, 'pruned', '{}', ?)", row)
        return folded
