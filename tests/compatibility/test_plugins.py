"""The manual's own skill and driver, as released, still install and run."""

import math
import os
import shutil

import pytest

from tests.compatibility.support import EXAMPLES, RELEASE, cellwright_json

PLUGINS = RELEASE / "plugins"
CELL = EXAMPLES / "operations/cell.yaml"
ENTRY_POINTS = """
[cellwright.skills]
click = clicker:click
tour = tour:tour
give_up = tour:give_up

[cellwright.drivers]
load-cell = loadcell:LoadCell
"""


@pytest.fixture
def installed(tmp_path):
    """The environment of a process that has the plug-ins, and for which any warning about them is an error."""
    site = tmp_path / "site"
    metadata = site / "released_plugins-1.0.dist-info"
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: released-plugins\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(ENTRY_POINTS)
    modules = ("clicker", "tour", "loadcell")
    for module in modules:
        shutil.copy(PLUGINS / f"{module}.py", site)
    return {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")])),
        "PYTHONWARNINGS": ",".join(f"error:::{module}" for module in modules),
    }


@pytest.mark.long
def test_the_skills_run_in_a_whole_cell(installed):
    ran = cellwright_json("run", CELL, PLUGINS / "job.yaml", "--speed", "max", env=installed)
    assert ran["outcome"] == "done"
    tries = {}
    for step in ran["steps"]:
        tries.setdefault(step["skill"], []).append(step)

    click = tries["click"][-1]
    assert click["outcome"] == "done"
    assert click["measured"]["left"]["travel_m"] >= 0.0016  # The skill's own test of a click.

    (tour,) = tries["tour"]
    assert tour["summary"] == "PEG over plain_TOP"
    measured = tour["measured"]["left"]
    assert measured["was_holding"] == 1
    assert measured["is_holding"] == 0
    assert measured["stays_put"] == 0
    # In free air nothing stops them, so each goes as far as it was asked to.
    assert measured["pushed"] == pytest.approx([0, 0.002], rel=0.25)
    assert measured["turned"] == pytest.approx([0, math.radians(10)], rel=0.25)

    assert [step["failure"] for step in tries["give_up"]] == ["MATFAIL", "MATFAIL", "OBJFAIL"]
    assert all("the plug-in gives up" in step["reason"] for step in tries["give_up"])


@pytest.mark.long
def test_a_skill_can_have_the_check_refuse_its_step(installed):
    (error,) = cellwright_json("check", CELL, PLUGINS / "refused.yaml", code=1, env=installed)["errors"]
    assert "the plug-in refuses" in error["message"]
    assert error["line"] == 4


def test_the_driver_reads_its_device(installed, tmp_path):
    (tmp_path / "wrench.txt").write_text("1 2 3 0.4 0.5 0.6\n")
    probed = cellwright_json("probe", "load-cell", "wrench.txt", "--samples", 2, cwd=tmp_path, env=installed)
    assert probed["samples"] == [[1, 2, 3, 0.4, 0.5, 0.6]] * 2


def test_the_driver_says_what_is_wrong(installed, tmp_path):
    (error,) = cellwright_json("probe", "load-cell", "absent.txt", cwd=tmp_path, code=1, env=installed)["errors"]
    assert "absent.txt has no six numbers; start the program that writes it" in error["message"]
