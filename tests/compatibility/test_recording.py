"""A recording that the release wrote gives the same samples and the same account."""

import csv
import html
import shutil

import pytest

from tests.compatibility.support import RELEASE, assert_values_kept, cellwright

FAILURE_FILE = "run/000002-failure-2.mcap"


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(RELEASE / "recording/run", tmp_path / "run")
    return tmp_path


def columns_of(path):
    """Return a CSV file's columns by name. Of a long one, every tenth row stands for the rest."""
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    columns = {"rows": len(rows)}
    for name in rows[0]:
        convert = str if name in ("job", "step") else _number_or_text
        columns[name] = [convert(row[name]) for row in rows[::10]]
    return columns


def _number_or_text(text):
    try:
        return float(text)
    except ValueError:
        return text


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("export", ["run"]),
        ("export_step", ["run", "--robot", "arm", "--job", "recorded-1", "--step", "1"]),
        ("export_failure", [FAILURE_FILE, "--still"]),
    ],
)
def test_it_exports_the_same_values(folder, name, arguments):
    cellwright("export", *arguments, "-o", "out.csv", cwd=folder)
    assert_values_kept(name, columns_of(folder / "out.csv"))


def test_its_report_tells_of_the_job_and_why_its_step_failed(folder):
    cellwright("report", "run", cwd=folder)
    page = html.unescape((folder / "run/report.html").read_text(encoding="utf-8"))
    assert "recorded-1" in page
    assert "MATFAIL" in page
    # This wording is stored in the recording, so it cannot change with the code.
    assert "met nothing that pushed back with 5 N; check what should be there" in page
