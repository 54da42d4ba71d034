"""Keys and kinds of file that the released examples do not use are still read."""

import pytest

from tests.compatibility.support import RELEASE, assert_values_kept, cellwright_json

FOLDER = RELEASE / "rare_keys"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("slider", "slider.yaml --q=30deg,120mm,0.4"),
        ("two_links", "two_links.urdf --base base --tip tip --q=0.3,0.4"),
    ],
)
def test_a_model_gives_the_same_arm(name, words):
    pose = cellwright_json("robot", "fk", *words.split(), cwd=FOLDER)
    del pose["notes"]
    assert_values_kept(f"models/{name}", pose)


@pytest.mark.long
def test_the_cell_and_its_job_pass_the_check():
    assert cellwright_json("check", "cell.yaml", "job.yaml", cwd=FOLDER)["ok"] is True
