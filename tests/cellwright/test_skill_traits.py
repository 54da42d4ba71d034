"""A plug-in from outside the tree gets a time-out, `set_aside` and a partner arm, through `cellwright.skills` alone."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import DEMO_CELL, PATIENCE_S, cli, edited, installed, job_text

PACKAGE = Path(__file__).with_name("stander")
STAND = "stand: {part: PEG1, on: pad, partner: right, button: button_TOP}"
# It runs in a new interpreter, since this one has looked up its skills already.
RUN_ON_REAL_PROCESSES = """
import json

def test(sim_cell):
    cell = sim_cell("cell.yaml")
    report = cell.run("job.yaml")
    with open("seen.json", "w") as file:
        json.dump({"report": report.model_dump(mode="json"), "peg_at": cell.truth().parts["PEG1"].at}, file)
"""


def pad(x_mm, y_mm, width_mm):
    return {"position": [f"{x_mm} mm", f"{y_mm} mm", "50 mm"], "box": [f"{width_mm} mm", f"{width_mm} mm", "50 mm"]}


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    files = {name: (PACKAGE / name).read_text() for name in ("stander.py", "pyproject.toml")}
    return installed(tmp_path_factory.mktemp("stander"), files)


@pytest.fixture
def cell(tmp_path):
    fixtures = {"pad": pad(480, 400, 60), "bin": pad(480, 640, 60), "button": pad(470, -680, 140)}
    changes = {f"fixtures.{name}": fixture for name, fixture in fixtures.items()}
    return edited(DEMO_CELL, tmp_path, changes | {"simulation.fixtures": None})


def run(cell, environment, step):
    """Return the job's report, and where the simulator says that the peg is."""
    folder = cell.parent
    (folder / "job.yaml").write_text(job_text(step))
    (folder / "test_run.py").write_text(RUN_ON_REAL_PROCESSES)
    command = [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=2 * PATIENCE_S)
    assert done.returncode == 0, done.stdout
    seen = json.loads((folder / "seen.json").read_text())
    return seen["report"], seen["peg_at"]


def test_the_plug_in_imports_nothing_but_the_public_api():
    nodes = ast.walk(ast.parse((PACKAGE / "stander.py").read_text()))
    imports = [node for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert [getattr(node, "module", None) for node in imports] == ["cellwright.skills"]


@pytest.mark.long
def test_both_arms_run_the_skill_and_the_steps_own_robot_is_chosen_for_it(cell, environment):
    report, peg_at = run(cell, environment, STAND)
    (step,) = report["steps"]
    assert (report["outcome"], step["robots"], peg_at) == ("done", ["left", "right"], "pad")
    assert min(step["measured"][robot]["force_n"] for robot in step["robots"]) >= 5


@pytest.mark.long
def test_after_its_time_out_the_part_is_set_aside(cell, environment):
    report, peg_at = run(cell, environment, f"{{{STAND}, timeout: 0.5 s, on_failure: {{set_aside: bin}}}}")
    step = report["steps"][0]
    assert (step["failure"], "left timed out after 0.5 s" in step["reason"]) == ("MATFAIL", True), step
    assert (report["outcome"], report["left_out"], peg_at) == ("done", ["1"], "bin")


@pytest.mark.long
@pytest.mark.parametrize(
    ("step", "code", "message"),
    [
        (f"{{{STAND}, robot: right}}", 2, "right cannot be its own partner"),
        (STAND.replace("button_TOP", "near_TOP"), 1, "left and right both move near"),
    ],
)
def test_the_check_refuses_a_partner_that_cannot_work(cell, environment, step, code, message):
    near = edited(cell, cell.parent, {"fixtures.near": pad(480, 250, 60), "fixtures.pad": pad(480, 150, 60)})
    (cell.parent / "job.yaml").write_text(job_text(step))
    refused = cli("check", near, cell.parent / "job.yaml", env=environment)
    assert (refused.returncode, message in refused.stderr) == (code, True), refused.stderr
