import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.motion_cases import shared_urdf
from tests.support import cli, cli_json, shared


def listed(values):
    return ",".join(map(str, values))


def test_fk_then_ik_on_a_built_in_arm():
    q = np.radians([30, 20, -10, 40, -50, 60])
    pose = cli_json("robot", "fk", "irb2000", f"--q={listed(q)}")
    assert_allclose(pose["position"], [1.2631687, 0.4501185, 2.0264418], atol=1e-7)
    options = f"--position={listed(pose['position'])}", f"--quaternion={listed(pose['quaternion'])}"
    assert_allclose(cli_json("robot", "ik", "irb2000", *options)["solutions"][0], q, atol=1e-9)
    assert cli_json("robot", "ik", "irb2000", "--position=9m,0,0", "--rpy=0,0,90deg", code=1)["solutions"] == []


def test_fk_on_a_urdf():
    path = shared("urdf/abb_irb5400_mimic.urdf")
    expected = shared_urdf("abb_irb5400_mimic.urdf")[1]
    case = expected["cases"][0]
    pose = cli_json("robot", "fk", path, "--base", "base_link", "--tip", "tool0", f"--q={listed(case['q'])}")
    assert pose["joints"] == expected["joints"]
    assert_allclose(pose["rotation"], case["rotation"], atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fk", "ur5", "--q=0"], "did you mean 'ur5e'"),
        (["fk", "ur5e", "--q=0,0"], "takes 6 values"),
        (["fk", "planar", "--q=0,0,nan"], "not a finite number"),
        (["ik", "ur5e", "--position=0,0,0", "--quaternion=0,0,0,0"], "unit length"),
        (["ik", "ur5e", "--position=0,0,0"], "either --quaternion or --rpy"),
    ],
)
def test_bad_arguments(arguments, message):
    done = cli("robot", *arguments)
    assert (done.returncode, message in done.stderr) == (2, True)


def test_retime(tmp_path):
    (tmp_path / "in.csv").write_text("q1,q2\n0,0\n1,0.5\n0,0\n")
    options = "--vmax", "1", "--amax", "0.2,5", "--rate", "1000", "-o"
    assert cli_json("retime", tmp_path / "in.csv", *options, tmp_path / "out.csv")["duration_s"] == pytest.approx(
        8.944272
    )
    assert (tmp_path / "out.csv").read_text().startswith("t,q1,q2\n0,0,0\n")
    rows = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    assert_allclose(rows[-1], [8.945, 0, 0], atol=1e-12)
    assert_allclose(rows[:, 2], rows[:, 1] / 2, atol=1e-12)
    assert np.abs(np.diff(rows[:, 1], 2)).max() / 1e-6 == pytest.approx(0.2, rel=1e-6)
    assert cli("retime", tmp_path / "in.csv", *options, tmp_path / "in.csv").returncode == 2
