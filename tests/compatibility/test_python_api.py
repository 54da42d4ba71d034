"""Every name that `cellwright`, `cellwright.skills` and `cellwright.drivers` offered is still there, and as it was."""

import importlib
import math
import subprocess
import sys

import numpy as np
import pydantic
import pytest
import yaml

from cellwright import CellError, Job, drivers, skills
from tests.compatibility.signatures import differences
from tests.compatibility.support import PATIENCE_WALL_S, released

SURFACE = released("python")
NAMES = [(module, name) for module, names in SURFACE.items() for name in names]


@pytest.mark.parametrize(("module", "name"), NAMES)
def test_a_name_keeps_its_parameters_and_members(module, name):
    offered = getattr(importlib.import_module(module), name)
    assert differences(SURFACE[module][name], offered) == []


def test_released_names_are_imported_without_a_warning(tmp_path):
    imports = [f"from {module} import {name}" for module, name in NAMES]
    ended = subprocess.run(
        [sys.executable, "-W", "always", "-W", "error:::__main__", "-c", "\n".join(imports)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=PATIENCE_WALL_S,
    )
    assert ended.returncode == 0, ended.stderr
    # What other libraries warn of among themselves does not count.
    warnings = [line for line in ended.stderr.splitlines() if "Warning:" in line]
    assert [line for line in warnings if "site-packages" not in line] == []


@pytest.mark.parametrize("module", SURFACE)
def test_a_star_import_gives_the_released_names(module):
    assert set(SURFACE[module]) <= set(importlib.import_module(module).__all__)


@pytest.mark.parametrize(
    "error", [skills.MatingFailure, skills.ObjectFailure, skills.PlanningError, drivers.DeviceFault]
)
def test_an_error_takes_a_message_and_is_a_cell_error(error):
    with pytest.raises(CellError, match="what to do"):
        raise error("what to do")


@pytest.mark.parametrize(
    ("field", "written", "in_si_units", "may_be_negative"),
    [
        ("Length", "20 mm", 0.02, True),
        ("Angle", "180 deg", math.pi, True),
        ("Size", "0.5 in", 0.0127, False),
        ("Speed", "100 mm/s", 0.1, False),
        ("Duration", "250 ms", 0.25, False),
        ("ForceLimit", "40 N", 40.0, False),
        ("TorqueLimit", "3 Nm", 3.0, False),
    ],
)
def test_a_field_with_a_unit_gives_si_units(field, written, in_si_units, may_be_negative):
    spec = pydantic.create_model("Spec", __base__=skills.Skill, value=(getattr(skills, field), ...))
    assert spec(value=written).value == pytest.approx(in_si_units)
    if may_be_negative:
        assert spec(value=f"-{written}").value == pytest.approx(-in_si_units)
    else:
        with pytest.raises(pydantic.ValidationError):
            spec(value=f"-{written}")


def test_a_skill_needs_to_declare_only_its_fields():
    class Tap(skills.Skill):
        part: skills.PartName
        on: skills.FixtureName
        at: skills.FeatureName

    spec = Tap(part="PEG", on="tray", at="HOLE")
    assert spec.part == "PEG"
    assert spec.touches == ()
    assert isinstance(spec.summary, str)
    with pytest.raises(pydantic.ValidationError):
        Tap(part="PEG", on="tray", at="HOLE", misspelt=1)


def test_results_and_readings_unpack_in_their_order():
    assert tuple(skills.Felt(True, 0.004, 3.0))[:5] == (True, 0.004, 3.0, 0.0, 0.0)
    assert tuple(drivers.JointReading(q=[0.1], time_s=2.0))[:2] == ([0.1], 2.0)
    assert tuple(drivers.WrenchReading(wrench=[0.1], time_s=2.0))[:2] == ([0.1], 2.0)
    assert tuple(drivers.GripperReading(width_m=0.1, moving=False, holding=True))[:3] == (0.1, False, True)


def test_poses_keep_their_conventions():
    pose = skills.Pose.at(1.0, 2.0, 3.0) @ skills.Pose.turned((0, 0, 1), math.pi / 2)
    assert pose.apply((1, 0, 0)) == pytest.approx([1, 3, 3])
    assert pose.quaternion == pytest.approx([math.sqrt(0.5), 0, 0, math.sqrt(0.5)])
    assert pose.shifted((1, 0, 0)).position_m == pytest.approx([2, 2, 3])
    assert pose.inverse().position_m == pytest.approx([-2, 1, -3])
    assert skills.Pose().rotation == pytest.approx(np.eye(3))


def test_a_driver_is_given_what_the_manual_says():
    driver = drivers.Driver("somewhere", drivers.Options(), None, lambda: 12.5)
    assert driver.address == "somewhere"
    assert isinstance(driver.options, drivers.Options)
    assert driver.robot is None
    assert driver.now() == 12.5
    assert driver.heard() == 12.5
    assert driver.heard_s == 12.5
    assert driver.readings == 1


def test_a_job_that_is_built_in_code_gives_a_job_file():
    first = {"grip": {"part": "PEG"}}
    second = {"move": {"to": "home"}, "retries": 1}
    job = Job("built", first).add(**second)
    assert job.name == "built"
    assert job.steps == [first, second]
    written = yaml.safe_load(job.text)
    assert written["name"] == "built"
    assert written["steps"] == [first, second]
