"""A plug-in's step with a partner arm, a part, a time-out and `set_aside`, also once the plug-in is uninstalled."""

import contextlib
import json
import subprocess
import sys
from importlib.metadata import EntryPoint

import pytest

from orchestrator.model.names import step_text
from orchestrator.storage.journal import Journal
from tasks.jobs.registry import registered
from tasks.jobs.skill import STEP_ROBOT, Traits
from tasks.loading import plugins
from tests.cellwright.stander import stander
from tests.fake_plans import started
from tests.manual import ROOT
from tests.support import DEMO_CELL, PATIENCE_S, Bench, edited, first_then_long

STAND = "stand: {part: PEG1, on: pad, partner: right, button: button_TOP}, timeout: 5 s, on_failure: {set_aside: bin}"
# This runs in a new interpreter, which has no plug-in. The first job is in mid-step, and the second waits for it.
RESTART = """
import json, pathlib, sys
from orchestrator.storage.journal import Journal
from tests.fake_plans import end, running, started
from tests.support import Bench, load_cell

cell_file, folder = map(pathlib.Path, sys.argv[1:])
journal = Journal(folder)
scheduler = started(load_cell(cell_file).cell, journal)
awaited = list(running(scheduler))
end(scheduler, "left+right", "FAULT")
bench = Bench(cell_file, journal=journal)
bench.scheduler.reset()
bench.carry_on()
print(json.dumps([awaited, *(bench.scheduler.report(job).model_dump() for job in ("test-1", "test-2"))]))
"""


@pytest.fixture(scope="module")
def cell_file(tmp_path_factory):
    changes = {"simulation.fixtures": None}
    for name, x_mm, y_mm, width_mm in (("pad", 480, 400, 60), ("bin", 480, 640, 60), ("button", 470, -680, 140)):
        box = [f"{width_mm} mm", f"{width_mm} mm", "50 mm"]
        changes[f"fixtures.{name}"] = {"position": [f"{x_mm} mm", f"{y_mm} mm", "50 mm"], "box": box}
    return edited(DEMO_CELL, tmp_path_factory.mktemp("cell"), changes)


@pytest.fixture(params=first_then_long("right+left", "left+right"))
def robots(request, monkeypatch):
    """Install the plug-in in this process, with its arms in this order."""

    order = tuple(request.param.split("+"))

    def traits(spec):
        arms = tuple(spec.partner if robot == spec.partner else STEP_ROBOT for robot in order)
        return Traits(robots=arms, timeout_s=10.0, delivers_part=True)

    monkeypatch.setattr(stander.Stand, "traits", property(traits))
    plugins.installed("skill")["stand"] = [EntryPoint("stand", f"{stander.__name__}:stand", "cellwright.skills")]
    yield order
    del plugins.installed("skill")["stand"]
    registered.cache_clear()


def test_its_own_robot_is_chosen_and_each_arm_gets_a_closing_step(robots, cell_file):
    (node,) = Bench(cell_file).plan(f"{{{STAND}}}").steps
    (option,) = node.options
    assert (option.robots, option.step.robot, option.step.timeout) == (robots, "left", 5.0)
    closings = [(step_text(closing.number), closing.options[0].robots) for closing in option.recovery]
    assert closings == [("1.1.1", robots[:1]), ("1.1.2", robots[1:])]


def test_once_it_is_uninstalled_its_live_and_queued_steps_fail_cleanly(robots, cell_file, tmp_path):
    bench = Bench(cell_file)
    plan = bench.plan(f"{{{STAND}}}")
    with contextlib.closing(Journal(tmp_path)) as journal:
        scheduler = started(bench.cell, journal)
        for request in ("live", "queued"):
            scheduler.submit(request, plan)
    command = [sys.executable, "-c", RESTART, cell_file, tmp_path]
    restarted = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=PATIENCE_S)
    assert restarted.returncode == 0, restarted.stderr
    awaited, live, queued = json.loads(restarted.stdout)
    (attempt,) = queued["steps"]
    assert (live["outcome"], queued["outcome"], attempt["failure"]) == ("failed", "failed", "FAULT")
    assert awaited == attempt["robots"] == list(robots)
    assert all(f"the skill 'stand' cannot be used on {robot}'s host" in attempt["reason"] for robot in robots)
