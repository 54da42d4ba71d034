"""Collisions of links that move beside an arm's chain, and pairs of links that are allowed to touch."""

import numpy as np
import pytest
import trimesh

from agents.motion.arms import Arms
from tasks.core.errors import InputError, Refusal
from tasks.world.cell_file import load_cell
from tasks.world.scene import Scene
from tests.support import Bench, shared


def bar(name, length_m):
    box = f'<geometry><box size="{length_m} 0.04 0.04"/></geometry>'
    return f'<link name="{name}"><collision><origin xyz="{length_m / 2} 0 0"/>{box}</collision></link>'


def joint(name, parent, child, xyz, more="", kind="revolute", axis="0 0 1"):
    ends = f'<parent link="{parent}"/><child link="{child}"/><origin xyz="{xyz}"/><axis xyz="{axis}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}<limit lower="-3.1" upper="3.1" velocity="2"/>{more}</joint>'


def urdf(*elements):
    return f'<robot name="r"><link name="base"/><link name="tool0"/>{"".join(elements)}</robot>'


# The rod keeps pointing along the world's x. The ram slides out along the rod as the boom swings.
PARALLEL = urdf(
    bar("boom", 0.5),
    bar("rod", 0.4),
    bar("ram", 0.1),
    joint("swing", "base", "boom", "0 0 0.5"),
    joint("end", "boom", "tool0", "0.5 0 0", kind="fixed"),
    joint("level", "boom", "rod", "0.5 0 0.1", '<mimic joint="swing" multiplier="-1"/>'),
    joint(
        "push", "rod", "ram", "0.4 0 0", '<mimic joint="level" multiplier="-0.1" offset="0.05"/>', "prismatic", "1 0 0"
    ),
)
# Folded into a triangle, the third link crosses the first. The tab is fixed to the first.
FOLDING = urdf(
    *(bar(name, 0.4) for name in ("one", "two", "three")),
    bar("tab", 0.02),
    joint("j1", "base", "one", "0 0 0.5"),
    joint("j2", "one", "two", "0.4 0 0"),
    joint("j3", "two", "three", "0.4 0 0"),
    joint("fix", "one", "tab", "0 0 0.2", kind="fixed"),
    joint("end", "three", "tool0", "0.4 0 0.2", kind="fixed"),
)
FOLD = "move: {joints: [0 deg, 140 deg, 130 deg]}"


def cell_file(folder, model, home, keys="", post_m=None):
    (folder / "arm.urdf").write_text(model)
    text = f"format: 1\nname: c\nrobots:\n  arm: {{model: arm.urdf, home: {home}, arm: {{driver: sim}}, {keys}}}\n"
    if post_m:
        position = ", ".join(f"{value} m" for value in post_m)
        text += f"obstacles:\n  post: {{position: [{position}], sphere: {{diameter: 40 mm}}}}\n"
    (folder / "cell.yaml").write_text(text)
    return folder / "cell.yaml"


def folding(folder, keys=""):
    return Bench(cell_file(folder, FOLDING, "[0 deg, 0 deg, 0 deg]", keys))


def test_side_links_are_where_their_mimics_put_them(tmp_path):
    swing_rad = 1.2
    ram_end_m = 0.5 * np.cos(swing_rad) + 0.4 + 0.05 + 0.1 * swing_rad + 0.1
    post_m = (ram_end_m + 0.02 + 0.003, 0.5 * np.sin(swing_rad), 0.6)
    cell, _, _ = load_cell(cell_file(tmp_path, PARALLEL, "[110 deg]", post_m=post_m))
    collision_scene = Arms(cell).collision_scene(Scene.initial(cell), ["arm"])
    gaps_m = {mover.label: gap_m for (mover, _), gap_m in collision_scene.gaps(np.array([swing_rad])).items()}
    assert gaps_m == {"arm's ram": pytest.approx(0.003, abs=1e-5)}
    assert collision_scene.levers_m[0] > 1.0  # The boom alone is half that long.


def test_a_side_link_is_refused_where_it_truly_goes_and_not_where_it_would_be_frozen(tmp_path):
    swing = "move: {joints: [90 deg], planner: none}"
    with pytest.raises(Refusal, match="arm's rod would hit post"):
        Bench(cell_file(tmp_path, PARALLEL, "[120 deg]", post_m=(0.37, 0.5, 0.6))).plan(swing)
    bench = Bench(cell_file(tmp_path, PARALLEL, "[120 deg]", post_m=(0.0, 0.85, 0.6)))
    assert (bench.do(swing).outcome, bench.disagreements()) == ("done", [])
    assert bench.world.physics.body("arm/side1").position_m == pytest.approx([0.45 + 0.05 * np.pi, 0.5, 0.6], abs=2e-3)


def test_a_refusal_names_the_key_that_allows_the_pair_and_that_works(tmp_path):
    with pytest.raises(Refusal, match=r"give arm 'allowed_collisions: \[\[one, three\]\]'"):
        folding(tmp_path).plan(FOLD)
    bench = folding(tmp_path, "allowed_collisions: [[three, one]]")
    assert (bench.do(FOLD).outcome, bench.disagreements()) == ("done", [])


def srdf(folder, *pairs, more=""):
    rows = "".join(f'<disable_collisions link1="{first}" link2="{second}" reason="User"/>' for first, second in pairs)
    (folder / "arm.srdf").write_text(f'<?xml version="1.0"?><robot name="r"><group name="g"/>{rows}{more}</robot>')
    return "srdf: arm.srdf"


def test_an_srdf_allows_two_bodies_only_if_it_allows_all_their_links(tmp_path):
    both = (("one", "three"), ("three", "tab"), ("finger", "palm"))
    assert folding(tmp_path, srdf(tmp_path, *both)).do(FOLD).outcome == "done"
    for keys in (
        lambda: srdf(tmp_path, ("tab", "three")),
        lambda: srdf(tmp_path, *both, more='<enable_collisions link1="three" link2="one"/>'),
    ):
        with pytest.raises(Refusal, match="allowed_collisions"):
            folding(tmp_path, keys()).plan(FOLD)


@pytest.mark.parametrize(
    ("keys", "text", "expected"),
    [
        ("allowed_collisions: [[one, thre]]", "", "no link 'thre'; did you mean 'three'"),
        ("srdf: none.srdf", "", "none.srdf"),
        ("srdf: arm.srdf", "<robot><disable_collisions link1='one'/></robot>", "needs both"),
        ("srdf: arm.srdf", "<robot>", "not well-formed"),
        ("srdf: arm.srdf", "<html/>", "no SRDF file"),
        ("srdf: arm.srdf", "<!DOCTYPE r [<!ENTITY a 'b'>]><robot/>", "entities"),
        ("srdf: arm.srdf", "<robot><disable_collisions link1='a' link2='b'/></robot>", "none of this arm's links"),
    ],
)
def test_mistakes_in_allowed_pairs_are_explained(tmp_path, keys, text, expected):
    (tmp_path / "arm.srdf").write_text(text)
    with pytest.raises(InputError, match=expected):
        folding(tmp_path, keys)


def test_a_public_arm_whose_wrist_meshes_touch_can_be_used(tmp_path):
    model = shared("arms/lrmate200ib/urdf/fanucLRMate200ib.urdf")
    robot = f"{{model: {model}, home: [{'0 deg, ' * 6}], arm: {{driver: sim}}, allowed_collisions: [[link_4, link_6]]}}"
    (tmp_path / "cell.yaml").write_text(f"format: 1\nname: c\nrobots:\n  arm: {robot}\n")
    bench = Bench(tmp_path / "cell.yaml")
    report = bench.do("move: {joints: [0 deg, 0 deg, 0 deg, 0 deg, 90 deg, 0 deg]}")
    assert (report.outcome, bench.disagreements()) == ("done", [])


def test_a_side_link_whose_mimic_is_misspelt_is_warned_of(tmp_path):
    loaded = load_cell(cell_file(tmp_path, PARALLEL.replace('mimic joint="swing"', 'mimic joint="swng"'), "[0 deg]"))
    assert any("collisions may be missed" in each.message and "'swing'" in each.message for each in loaded.warnings())


@pytest.mark.parametrize(("scale", "warned"), [(0.001, True), (1, False), (1000, True)])
def test_meshes_in_the_wrong_unit_are_warned_of(tmp_path, scale, warned):
    trimesh.creation.box((0.5, 0.04, 0.04)).export(tmp_path / "boom.stl")
    model = PARALLEL.replace('<box size="0.5 0.04 0.04"/>', f'<mesh filename="boom.stl" scale="{scale}"/>')
    warnings = load_cell(cell_file(tmp_path, model, "[0 deg]")).warnings()
    assert any("largest mesh" in each.message for each in warnings) == warned
