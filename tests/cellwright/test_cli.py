"""The commands, as a user runs them."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from scipy.stats import binomtest

from cellwright.testing.trial import wilson_interval
from tests.live_cell import LiveCell
from tests.motion_cases import CLUTTER
from tests.support import (
    CELLWRIGHT,
    DEMO_CELL,
    DEMO_JOB,
    PATIENCE_S,
    PIP_INSTALL,
    STARTER_CELL,
    STARTER_JOB,
    background,
    cli,
    cli_json,
    edited,
    first_then_long,
    free_port,
    job_text,
    wait_until,
)

OUT_OF_REACH = "{move: {to: {position: [3 m, 0 m, 0 m]}}, robot: left}"


@pytest.fixture
def options(tmp_path):
    """Those that run a command from the installed wheel, in an empty folder."""
    site = tmp_path / "site"
    empty = tmp_path / "empty"
    subprocess.run([*PIP_INSTALL, "--target", site, Path(__file__).parents[2]], check=True)
    empty.mkdir()
    options = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = [sys.executable, "-c", "from tasks.core.bundled import CONFIGS; print(CONFIGS)"]
    assert subprocess.check_output(where, text=True, **options).startswith(str(site))
    return options


@pytest.mark.long
def test_the_installed_wheel_runs_the_demo_and_the_test_that_init_writes(options):
    done = cli("demo", "--speed", "max", "--json", **options)

    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["outcome"] == "done"
    assert [(step["skill"], step["robots"]) for step in report["steps"]] == [
        ("carry", ["left", "right"]),
        ("assemble", ["left"]),
        ("assemble", ["right"]),
    ]
    longest_s = report["steps"][0]["duration_s"] + max(step["duration_s"] for step in report["steps"][1:])
    assert report["cell_time_s"] == pytest.approx(longest_s, abs=0.2)
    assert report["simulator"]["parts"]["PEG2"]["depth_m"] == pytest.approx(0.02, abs=5e-5)
    assert list(options["cwd"].iterdir()) == []
    options["env"].pop("PYTEST_ADDOPTS", None)
    assert cli("init", ".", **options).returncode == 0
    done = subprocess.run([sys.executable, "-m", "pytest"], capture_output=True, text=True, **options)
    assert "1 passed" in done.stdout, done.stdout + done.stderr


@pytest.mark.long
def test_init_writes_a_cell_that_runs_beside_a_users_own_tasks_module(tmp_path):
    assert cli("init", "mine", cwd=tmp_path).returncode == 0
    assert cli("init", "mine", cwd=tmp_path).returncode == 2
    (tmp_path / "tasks.py").write_text("raise SystemExit('the wrong module')")
    done = cli("run", "mine/cell.yaml", "mine/job.yaml", "--speed", "max", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert float(re.search(r"PEG is (.*) mm into HOLE", done.stdout)[1]) == pytest.approx(15, abs=0.05)
    assert "peak force" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr


@pytest.mark.long
def test_a_temporary_folder_whose_path_is_too_long_for_a_socket(tmp_path):
    (deep := tmp_path / ("deep" * 30)).mkdir()
    (tmp_path / "job.yaml").write_text(job_text("move: {to: home}"))
    done = cli("run", STARTER_CELL, tmp_path / "job.yaml", "--speed", "max", env=os.environ | {"TMPDIR": str(deep)})
    assert done.returncode == 0, done.stderr


def test_a_failed_job_exits_with_1_and_says_why(tmp_path):
    cell = edited(STARTER_CELL, tmp_path, {"simulation.parts.PEG.missing": True})
    report = cli_json("run", cell, STARTER_JOB, "--speed", "max", code=1)
    assert report["outcome"] == "failed"
    assert [step["failure"] for step in report["steps"]] == ["OBJFAIL"] * 2
    assert "put PEG on tray" in report["steps"][0]["reason"]


@pytest.mark.long
@pytest.mark.parametrize(
    "number", first_then_long(signal.SIGKILL, signal.SIGINT, signal.SIGTERM), ids=lambda number: number.name
)
def test_no_process_outlives_an_interrupted_demo(number):
    with background(*CELLWRIGHT, "demo", stderr=subprocess.PIPE, start_new_session=True) as demo:
        assert any(line.startswith("started") for line in demo.stderr)
        children = psutil.Process(demo.pid).children(recursive=True)
        # The broker, the simulator, the dashboard, the orchestrator with its checker, and two agents with their loops.
        assert len(children) == 9
        os.killpg(demo.pid, number)
        demo.wait(PATIENCE_S)

        def alive():
            return [each for each in children if each.is_running() and each.status() != psutil.STATUS_ZOMBIE]

        if number == signal.SIGKILL:
            wait_until(lambda: not alive(), "the daemons to notice")
        assert alive() == []
        assert "Traceback" not in demo.stderr.read()


@pytest.mark.parametrize(
    ("step", "code", "message"),
    [
        ("{grip: {part: PEG1}, retrys: 1}", 2, "job.yaml:4: unknown key 'retrys'; did you mean 'retries'?"),
        ("assemble: {part: PEG1, into: RAIL_HOLE1, max_force: 40}", 2, "write it as '40 N'"),
        ("grip: {part: PEG}", 2, "the cell has no part 'PEG'; did you mean"),
        (OUT_OF_REACH, 1, "move the goal or the base"),
    ],
)
def test_mistakes_end_a_run_before_anything_starts(step, code, message, tmp_path):
    (tmp_path / "job.yaml").write_text(job_text(step))
    done = cli("run", DEMO_CELL, tmp_path / "job.yaml")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (code, "", 1)
    assert message in done.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ["status"],
        ["submit", DEMO_JOB],
        ["reset"],
        ["demo"],
        ["agent", DEMO_CELL, "left"],
        ["orchestrator", DEMO_CELL, "--state", "s"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_broker_that_is_not_there_gets_one_line(arguments, tmp_path):
    done = cli(*arguments, "--broker", f"mqtt://127.0.0.1:{free_port()}", cwd=tmp_path)
    assert done.returncode == 1
    assert "no MQTT broker answers" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


def test_check_answers_in_json(tmp_path):
    assert cli_json("check", DEMO_CELL, DEMO_JOB)["ok"] is True
    (tmp_path / "job.yaml").write_text(job_text(OUT_OF_REACH))
    answer = cli_json("check", DEMO_CELL, tmp_path / "job.yaml", code=1)
    assert (answer["ok"], answer["errors"][0]["line"]) == (False, 4)
    assert cli_json("check", tmp_path / "absent.yaml", code=2)["ok"] is False


def test_a_command_that_plans_round_an_obstacle_ends_quietly():
    # In an interpreter of its own, since a library may complain as that shuts down.
    done = cli("check", CLUTTER, CLUTTER.with_name("job.yaml"), env=os.environ)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.long
def test_a_trial_is_judged_by_the_simulator_not_by_the_agent(tmp_path):
    assert cli_json("trial", STARTER_CELL, STARTER_JOB, "-n", 2)["succeeded"] == 2
    (tmp_path / "job.yaml").write_text(job_text("place: {part: PEG, to: block}"))
    changes = {"fixtures.block.holes": None, "simulation.fixtures.block.error": {"offset": "3 mm"}}
    summary = cli_json("trial", edited(STARTER_CELL, tmp_path, changes), tmp_path / "job.yaml", "-n", 2, code=1)
    assert summary["succeeded"] == 0
    assert "mm off its place" in summary["failures"][1]["reason"]


@pytest.mark.long
def test_the_command_that_trial_gives_for_a_failure_repeats_it(tmp_path):
    job = tmp_path / "my job.yaml"
    job.write_text(job_text("{assemble: {part: PEG, into: HOLE}, timeout: $limit}") + "parameters: {limit: }\n")
    cell = edited(STARTER_CELL, tmp_path, {"simulation.parts.PEG.missing": True})
    first = cli("trial", cell, job, "-n", 1, "--seed", 4, "--set", "limit=9 s")
    again = cli(*shlex.split(first.stdout.partition("To see one again: cellwright")[2]))
    assert (again.returncode, "seed 4: " in again.stdout) == (1, True)


@pytest.mark.parametrize(("successes", "trials"), [(0, 5), (19, 20), (300, 300)])
def test_the_confidence_interval_agrees_with_scipy(successes, trials):
    expected = binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson_interval(successes, trials) == pytest.approx(tuple(expected), abs=1e-12)


def test_help_and_status_load_no_physics(sim_cell):
    for arguments in (["--help"], ["status", "--broker", sim_cell(STARTER_CELL).broker]):
        done = cli(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
        loaded = {line.split()[-1].partition(".")[0] for line in done.stderr.splitlines()}
        assert (done.returncode, "typer" in loaded, loaded & {"mujoco", "scipy", "pint"}) == (0, True, set())


def test_logs_in_json_name_the_job_and_the_step(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLWRIGHT_LOG_FORMAT", "json")
    with LiveCell(STARTER_CELL, tmp_path, "embedded").up() as live:
        live.finished(job := live.submit("move: {to: home}"))
        lines = [json.loads(line) for line in live.log.splitlines()]
    assert {(line["daemon"], line["job"], line["step"]) for line in lines if "step" in line} == {("arm", job, "1")}
