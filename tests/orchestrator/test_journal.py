"""The journal on disk: restarts, damage, upgrades and pruning."""

import sqlite3
import time

import pytest

from orchestrator.model.keys import Resource
from orchestrator.storage import journal as journal_module
from orchestrator.storage.database import FILE_NAME, JournalError
from orchestrator.storage.journal import Journal
from tasks.core.errors import CellError
from tasks.world.cell_file import load_cell
from tests.fake_plans import end, group, plan, replayed, running, started, step
from tests.support import DEMO_CELL, edited


def test_a_restart_carries_on_with_the_same_command_in_a_new_epoch(demo_cell, tmp_path):
    before = started(demo_cell, Journal(tmp_path))
    before.submit("a", plan(group("repeat", step("left"), times=3), alters=("part.RAIL",)))
    before.submit("b", plan(step("right", "part.RAIL")))
    end(before, "left")
    before.journal.close()
    after = started(demo_cell, Journal(tmp_path))
    assert after.state.running == before.state.running
    assert after.state.epoch > before.state.epoch
    for robot in ("left", "left", "right"):
        assert list(running(after)) == [robot]
        end(after, robot)
    assert [len(after.report(name).steps) for name in ("j-1", "j-2")] == [3, 1]


def scribble(path):
    with path.open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * 20_000)


def execute(statement):
    def spoil(path):
        db = sqlite3.connect(path)
        db.executescript(statement)
        db.close()

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (execute("PRAGMA user_version = 99"), "format 99, from a newer release"),
        (execute("PRAGMA user_version = 0"), "some other program's"),
        (execute("UPDATE state SET body = '{\"cell\": 3'"), "it is damaged"),
        (lambda path: path.write_text("not a database" * 100), "it is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:10_000]), "it is damaged"),
        (scribble, "it is damaged"),
    ],
)
def test_a_journal_that_is_damaged_or_newer_is_refused_and_left_alone(spoil, message, demo_cell, tmp_path):
    scheduler = started(demo_cell, Journal(tmp_path))
    scheduler.submit("a", plan(step("left")))
    with pytest.raises(CellError, match="another orchestrator"):
        Journal(tmp_path)
    scheduler.journal.close()
    spoil(tmp_path / FILE_NAME)
    spoiled = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(JournalError, match=message):
        started(demo_cell, Journal(tmp_path))
    assert (tmp_path / FILE_NAME).read_bytes() == spoiled


def test_an_older_format_is_upgraded_whole_or_not_at_all_and_a_copy_is_kept(demo_cell, tmp_path, monkeypatch):
    scheduler = started(demo_cell, Journal(tmp_path))
    scheduler.submit("a", plan(step("left")))
    scheduler.journal.close()
    first = journal_module.MIGRATIONS
    adding = "ALTER TABLE jobs ADD COLUMN note TEXT"
    monkeypatch.setattr(journal_module, "MIGRATIONS", [*first, adding, "NONSENSE"])
    with pytest.raises(JournalError):
        Journal(tmp_path)
    monkeypatch.setattr(journal_module, "MIGRATIONS", [*first, adding])
    assert running(started(demo_cell, Journal(tmp_path))) == {"left": "j-1"}
    for name, version in ((FILE_NAME, len(first) + 1), (f"{FILE_NAME}.format{len(first)}", len(first))):
        assert sqlite3.connect(tmp_path / name).execute("PRAGMA user_version").fetchone() == (version,)


def test_what_a_full_disk_refuses_has_not_happened(demo_cell, tmp_path):
    scheduler = started(demo_cell, Journal(tmp_path))
    scheduler.journal._db.execute("PRAGMA max_page_count = 1")  # SQLite raises this to the present size.
    accepted = []
    with pytest.raises(JournalError, match="free some space"):
        for index in range(1000):
            accepted.append(scheduler.submit(str(index), plan(step("left"))))
    assert len(scheduler.queue) == len(accepted)
    assert replayed(scheduler.journal) == scheduler.state.marking
    scheduler.journal._db.execute("PRAGMA max_page_count = 100000")
    for job in accepted:
        assert running(scheduler) == {"left": job}
        end(scheduler, "left")


@pytest.mark.long
def test_pruning_bounds_the_size_and_keeps_what_is_not_over(demo_cell, tmp_path):
    scheduler = started(demo_cell, Journal(tmp_path))
    pages = []
    scheduler.submit("long", plan(step("right")))
    for day in range(4):
        with scheduler.once(f"day{day}"):
            jobs = [scheduler.submit(f"{day}-{index}", plan(step("left"))) for index in range(150)]
        for _ in jobs:
            end(scheduler, "left")
        while scheduler.journal.prune(time.time()):
            pass
        pages.append(scheduler.journal._db.execute("PRAGMA page_count").fetchone()[0])
    assert pages[-1] < 1.1 * pages[0]
    assert (jobs[-1], scheduler.report(jobs[-1]), scheduler.report("j-1").outcome) == ("j-601", None, "running")
    assert replayed(scheduler.journal) == scheduler.state.marking


def test_the_cell_file_may_lose_a_zone_only_while_nothing_needs_it(demo_cell, tmp_path):
    smaller = load_cell(edited(DEMO_CELL, tmp_path, {"zones.middle": None})).cell
    scheduler = started(demo_cell)
    scheduler.submit("a", plan(step("left"), step("left", "middle")))
    with pytest.raises(CellError, match=r"has lost zone\.middle"):
        started(smaller, scheduler.journal)
    end(scheduler, "left")
    end(scheduler, "left")
    assert "zone.middle" not in started(smaller, scheduler.journal).status().marking
    assert Resource("middle", "zone") not in replayed(scheduler.journal)
