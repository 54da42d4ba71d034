"""Cell, job and robot model files that the release took are still taken, and mean the same."""

import pytest

from tests.compatibility.support import EXAMPLES, assert_values_kept, cellwright_json

JOINT_VALUES = {
    "irb2000": "0.1,0.2,0.3,0.4,0.5,0.6",
    "irb6": "0.1,0.2,0.1,0.4,0.5",
    "planar": "0.1,0.2,0.3",
    "puma560": "0.1,0.2,0.3,0.4,0.5,0.6",
    "sir1": "0.1,0.2,-0.3,0.4,0.5",
    "ur5e": "0.1,-1.2,1.3,0.4,0.5,0.6",
}


@pytest.mark.parametrize("model", JOINT_VALUES)
def test_a_model_file_gives_the_same_arm(model):
    pose = cellwright_json("robot", "fk", f"robots/{model}.yaml", f"--q={JOINT_VALUES[model]}", cwd=EXAMPLES)
    del pose["notes"]
    assert_values_kept(f"models/{model}", pose)


@pytest.mark.long
@pytest.mark.parametrize(
    "files",
    [
        "beam/cell.yaml beam/admittance.yaml",
        "beam/cell.yaml beam/direct.yaml",
        "beam/cell.yaml beam/impedance.yaml",
        "clutter/cell.yaml clutter/job.yaml",
        "conveyor/cell.yaml conveyor/job.yaml",
        "deadlock/cell.yaml deadlock/job.yaml",
        "demo/cell.yaml demo/job.yaml",
        "demo/hardware.yaml",
        "operations/cell.yaml operations/each_operation.yaml",
        "operations/cell.yaml operations/job.yaml",
        "planar/cell.yaml planar/job.yaml",
        "search/cell.yaml search/job.yaml",
        "sir1/cell.yaml sir1/job.yaml",
        "sir1/hardware.yaml",
        "trio/cell.yaml trio/job.yaml",
        "wrist/cell.yaml wrist/job.yaml",
    ],
)
def test_a_cell_and_its_job_pass_the_check(files):
    # The check touches no device, also for a cell with hardware drivers.
    checked = cellwright_json("check", *files.split(), cwd=EXAMPLES)
    assert checked["ok"] is True
    assert checked["errors"] == []
