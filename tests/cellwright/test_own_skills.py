import json
import re

import pytest

from tasks.jobs.step import Step, Unavailable
from tests.manual import examples
from tests.support import CONFIGS, cli, installed, job_text

CELL = CONFIGS / "operations/cell.yaml"
(CODE,), (PROJECT,), (JOB,) = (examples("skills", language) for language in ("python", "toml", "yaml"))


def install(folder, code=CODE, project=PROJECT):
    return installed(folder, {"clicker.py": code, "pyproject.toml": project})


@pytest.mark.long
def test_the_skill_in_the_manual_installs_is_checked_and_runs(tmp_path):
    assert len(CODE.splitlines()) < 40
    environment = install(tmp_path)
    job = tmp_path / "job.yaml"
    job.write_text(f"format: 1\nname: own\nsteps:\n{JOB}")
    done = cli("run", CELL, job, "--speed", "max", "--json", env=environment)
    step = json.loads(done.stdout)["steps"][-1]
    assert (done.returncode, step["skill"], step["outcome"]) == (0, "click", "done"), step
    assert step["measured"]["left"]["travel_m"] == pytest.approx(0.002, abs=7e-4)
    assert "unknown key 'click'" in cli("check", CELL, job).stderr

    job.write_text(job_text("{click: {button: SHEET_TABB, travle: 2 mm, force: 3}, robot: left}", "clik: {}"))
    refused = cli("check", CELL, job, env=environment)
    for remedy in ("did you mean 'SHEET_TAB'", "did you mean 'travel'", "3 has no unit", "did you mean 'click'"):
        assert remedy in refused.stderr


@pytest.mark.parametrize(
    ("code", "keyword", "message"),
    [
        ("import nothing_like_it", "click", "this skill of clicker cannot be loaded"),
        ("def click(hand, spec):\n    yield", "click", "annotated as a kind of Skill"),
        (CODE, "move", "both c.* define this skill"),
    ],
    ids=["broken", "not annotated", "taken"],
)
def test_a_package_that_cannot_be_used_is_named(tmp_path, code, keyword, message):
    environment = install(tmp_path, code, PROJECT.replace("click =", f"{keyword} ="))
    (tmp_path / "job.yaml").write_text(job_text(f"{{{keyword}: {{}}, robot: left}}"))
    refused = cli("check", CELL, tmp_path / "job.yaml", env=environment)
    assert (refused.returncode, bool(re.search(f"job.yaml:4: .*{message}", refused.stderr))) == (2, True), (
        refused.stderr
    )


def test_a_stored_step_opens_whole_without_its_package():
    stored = {"click": {"button": "SHEET_TAB", "travel": "0.002 m"}, "robot": "left"}
    step = Step.model_validate_json(json.dumps(stored))
    assert (step.keyword, type(step.skill)) == ("click", Unavailable)
    assert json.loads(step.model_dump_json())["click"] == stored["click"]


def test_a_defect_in_a_skill_is_refused_by_the_check_with_its_line(tmp_path):
    environment = install(tmp_path, CODE.replace("context, spec.button", "context, spec.buton"))
    (tmp_path / "job.yaml").write_text(f"format: 1\nname: own\nsteps:\n{JOB}")
    refused = cli("check", CELL, tmp_path / "job.yaml", env=environment)
    assert (refused.returncode, bool(re.search(r"AttributeError.* at .*clicker.py:\d+", refused.stderr))) == (1, True)
