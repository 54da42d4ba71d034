import numpy as np
import pytest
import trimesh

from agents.kinematics.chain import Chain
from tasks.core.errors import InputError
from tasks.core.shapes import ConvexMesh
from tasks.robots.catalog import load_model
from tasks.robots.packages import find_mesh
from tasks.world.cell_file import load_cell
from tests.support import STARTER_CELL, edited, shared

ARM = """<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="Reach" default="0.5"/>
  <xacro:macro name="spin"><xacro:spin/></xacro:macro>
  <link name="base"/><link name="arm"/><link name="tool0"/>
  <joint name="a" type="continuous"><parent link="base"/><child link="arm"/><axis xyz="0 0 1"/></joint>
  <joint name="b" type="fixed"><parent link="arm"/><child link="tool0"/><origin xyz="${2 * $(arg Reach)} 0 0"/></joint>
</robot>"""


def test_urs_own_description_gives_the_built_in_ur5e_with_its_meshes(tmp_path):
    robot = {
        "model": str(shared("arms/ur_description/urdf/ur.urdf.xacro")),
        "xacro_args": {"ur_type": "ur5e", "safety_limits": False},
        "base_link": "base",
    }
    loaded = load_cell(edited(STARTER_CELL, tmp_path, {f"robots.arm.{key}": value for key, value in robot.items()}))
    model = loaded.cell.robots["arm"].arm_model
    q = np.array([0.3, -1.2, 1.1, -0.4, 0.9, 2.0])
    assert Chain(model).pose(q).distance_to(Chain(load_model("ur5e")).pose(q)) == pytest.approx((0, 0), abs=1e-6)
    assert (loaded.warnings(), {type(link.shapes[0]) for link in model.links}) == ([], {ConvexMesh})


def test_arguments_keep_their_case(tmp_path):
    (tmp_path / "arm.xacro").write_text(ARM)
    (tmp_path / "cell.yaml").write_text(
        "format: 1\nname: c\nrobots:\n"
        "  arm: {model: arm.xacro, xacro_args: {Reach: 0.2}, home: [0 deg], arm: {driver: sim}}"
    )
    assert load_cell(tmp_path / "cell.yaml").cell.robots["arm"].arm_model.link_from_flange.position_m[0] == 0.4


@pytest.mark.parametrize(
    ("old", "new", "arguments", "message"),
    [
        (' default="0.5"', "", {}, "give its arguments with 'xacro_args' or --arg: choose from Reach"),
        ("", "", {"Raech": "1"}, "no argument 'Raech'; did you mean 'Reach'"),
        ('<link name="base"/>', '<xacro:include filename="$(find gone)/a"/>', {}, "the package gone is neither"),
        ('<link name="base"/>', "<xacro:spin/>", {}, "recursion"),
    ],
)
def test_a_file_that_cannot_be_expanded_says_why(tmp_path, old, new, arguments, message):
    (tmp_path / "arm.xacro").write_text(ARM.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_model("arm.xacro", tmp_path, xacro_args=arguments)


@pytest.mark.parametrize(
    ("there", "name", "guessed"),
    [
        ("other/meshes/collision/a.stl", "package://arm_support/meshes/collision/a.stl", True),
        ("arm/Meshes/A.STL", "package://arm_support/meshes/a.stl", True),
        ("arm/meshes/a.stl", "file:///home/someone/ws/arm/meshes/a.stl", True),
        ("arm/meshes/a.stl", "meshes\\a.stl", False),
        ("renamed/meshes/a.stl", "package://declared/meshes/a.stl", False),
    ],
)
def test_a_mesh_is_found_nearby(tmp_path, there, name, guessed):
    for path in (there, "arm/urdf/arm.urdf", "renamed/package.xml"):
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text("<name>declared</name>")
    assert find_mesh(name, tmp_path / "arm/urdf") == (tmp_path / there, guessed)


def test_of_two_meshes_that_are_equally_alike_neither_is_taken(tmp_path):
    for variant in ("long", "short"):
        (tmp_path / "a/b" / variant).mkdir(parents=True)
        trimesh.creation.box().export(tmp_path / "a/b" / variant / "link.stl")
    assert find_mesh("package://arm/meshes/link.stl", tmp_path / "a/b") is None
