import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

from agents.kinematics.chain import Chain
from tasks.core.errors import InputError, Refusal
from tasks.core.shapes import Capsule
from tasks.robots.catalog import load_model
from tests.motion_cases import URDFS, shared_urdf
from tests.support import STARTER_CELL, Bench, edited, shared

# Joints out of order, an unnormalised axis, defaults left out, a vendor's tag, a side branch and a mimic.
URDF = """
<?xml version="1.0"?>
<robot name="odd">
  <joint name="second" type="continuous"><parent link="upper"/><child link="lower"/><origin xyz="0.3 0 0"/></joint>
  <joint name="first" type="revolute">
    <parent link="base"/><child link="upper"/><origin xyz="0 0 0.4"/><axis xyz="0 0 5"/>
    <limit lower="-2" upper="2" velocity="2" effort="1"/><vendor:tuning gain="3"/>
  </joint>
  <joint name="slide" type="prismatic">
    <parent link="lower"/><child link="tool0"/><axis xyz="0 1 0"/>
    <mimic joint="first" multiplier="0.1" offset="0.2"/><limit lower="0.1" upper="0.5" velocity="0.1"/>
  </joint>
  <joint name="side" type="fixed"><parent link="upper"/><child link="camera"/><origin xyz="0 0.1 0"/></joint>
  <transmission name="t"><joint name="first"/></transmission>
  <link name="base"/>
  <link name="upper">
    <collision><geometry><mesh filename="package://odd/meshes/MESH" scale="2 1 1"/></geometry></collision>
  </link>
  <link name="camera"><collision><geometry><box size="0 0 0"/></geometry></collision></link>
  <link name="lower"/>
  <link name="tool0"/>
</robot>
"""


def written(folder, text=URDF):
    (folder / "odd/urdf").mkdir(parents=True, exist_ok=True)
    (folder / "odd/urdf/odd.urdf").write_text(text)
    return load_model("odd/urdf/odd.urdf", folder)


@pytest.mark.parametrize("name", URDFS)
def test_public_files_give_their_expected_poses(name):
    shared("urdf")
    chain, expected = shared_urdf(name)
    assert [joint.name for joint in chain.model.joints] == expected["joints"]
    for case in expected["cases"]:
        pose = chain.pose(np.array(case["q"]))
        assert_allclose(pose.position_m, case["position"], rtol=0, atol=1e-9)
        assert_allclose(pose.rotation, case["rotation"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", URDFS)
def test_public_arms_run_a_job_in_the_simulator(name, tmp_path):
    shared("urdf")
    chain, expected = shared_urdf(name)
    model = chain.model
    units = ["m" if joint.sliding else "rad" for joint in chain.model.joints]
    home = np.clip(0.3, model.lower + 0.1, model.upper - 0.1)
    if "panda" in name:
        home[[3, 5]] = -1.5, 1.8
    goal = np.clip(home + 0.2, model.lower, model.upper)

    def listed(q):
        return "[" + ", ".join(f"{value} {unit}" for value, unit in zip(q, units, strict=True)) + "]"

    robot = f"model: {shared('urdf') / name}, base_link: {expected['base']}, tip_link: {expected['tip']}"
    (tmp_path / "cell.yaml").write_text(
        f"format: 1\nname: c\nrobots:\n  arm: {{{robot}, home: {listed(home)}, arm: {{driver: sim}}}}"
    )
    bench = Bench(tmp_path / "cell.yaml")
    assert bench.do(f"move: {{joints: {listed(goal)}}}").outcome == "done"
    for _ in range(200):
        bench.world.advance(4)
    assert bench.world.pose("arm").distance_to(chain.pose(goal))[0] < 1e-4
    assert bench.disagreements() == []


def test_a_panda_can_stand_on_a_table(tmp_path):
    home = [f"{each} deg" for each in (0, -45, 0, -135, 0, 90, 45)]
    panda = {"model": str(shared("urdf") / "franka_panda.urdf"), "tip_link": "panda_link8", "home": home}
    changes = {f"robots.arm.{key}": value for key, value in panda.items()} | {"robots.arm.base": None}
    bench = Bench(edited(STARTER_CELL, tmp_path, changes))
    assert bench.do("grip: {part: PEG}").outcome == "done"
    assert sum("self-collision" in note for note in bench.cell.robots["arm"].notes) == 1


def test_an_untidy_file(tmp_path):
    model = written(tmp_path)
    assert [joint.name for joint in model.joints] == ["first", "second"]
    pose = Chain(model).pose(np.array([np.pi / 2, np.pi / 2]))
    assert_allclose(pose.position_m, [0, 0.3, 0.4 + 0.2 + 0.1 * np.pi / 2], atol=1e-12)
    assert model.joints[0].max_speed == pytest.approx(1.0)  # The mimic's 0.1 m/s, over its factor.
    assert "joint slide" in model.limit_passed(np.array([-1.5, 0.0]))
    assert [type(shape) for shape in model.links[0].shapes] == [Capsule]
    assert "package://odd/meshes/MESH" in " ".join(model.warnings)
    assert "upper" in model.notes[-1] and "capsules" in model.notes[-1]


@pytest.mark.parametrize("mesh", ["link.stl", "link.STL", "link.obj", "link.dae"])
def test_meshes_are_found_scaled_and_collided_with(mesh, tmp_path):
    (tmp_path / "odd/meshes").mkdir(parents=True)
    trimesh.creation.box(bounds=[[0, -0.02, -0.02], [0.3, 0.02, 0.02]]).export(tmp_path / "odd/meshes" / mesh)
    model = written(tmp_path, URDF.replace("MESH", mesh))
    assert_allclose(model.links[0].shapes[0].vertices_m.max(axis=0), [0.6, 0.02, 0.02], atol=1e-6)
    (tmp_path / "cell.yaml").write_text(
        "format: 1\nname: c\nrobots:\n  arm: {model: odd/urdf/odd.urdf, home: [0 deg, 90 deg], arm: {driver: sim}}\n"
        "obstacles:\n  post: {position: [0 mm, 550 mm, 400 mm], sphere: {diameter: 20 mm}}"
    )
    with pytest.raises(Refusal, match="arm's upper would hit post"):
        Bench(tmp_path / "cell.yaml").plan("move: {joints: [90 deg, 90 deg]}")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('<link name="base"/>', '<xacro:include filename="a"/>', "odd.urdf: cannot expand this xacro file"),
        ('xyz="0 0 0.4"', 'xyz="0 0 ${height}"', "cannot expand this xacro file"),
        ('xyz="0 0 0.4"', 'xyz="0, 0.4"', r"odd.urdf:6: .*3 number"),
        ('<child link="lower"/>', '<child link="lowr"/>', "did you mean 'lower'"),
        ('xyz="0 0 5"', 'xyz="0 0 0"', "has no length"),
        ('type="continuous"', 'type="floating"', "use revolute"),
        ('<parent link="base"/>', '<parent link="lower"/>', "form a loop"),
        ('mimic joint="first"', 'mimic joint="slide"', "in a circle"),
        ("</robot>", "", "not valid XML"),
        ("<robot ", '<!DOCTYPE r [<!ENTITY a "b">]><robot ', "entities"),
    ],
)
def test_mistakes(old, new, expected, tmp_path):
    with pytest.raises(InputError, match=expected):
        written(tmp_path, URDF.replace(old, new))
