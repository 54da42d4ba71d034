"""Insertions and relations, judged from the simulator's state. The full counts are in the benchmarks."""

import numpy as np
import pytest

from agents.kinematics.chain import Chain
from agents.kinematics.fine_motion import FineMotion
from simulator.description import names
from tasks.core.bundled import CONFIGS
from tasks.core.errors import Refusal
from tasks.core.poses import Pose
from tasks.robots.catalog import load_model
from tasks.world import fits
from tests.assembly_cases import INSERTION, VARIANTS
from tests.support import STARTER_CELL, Bench, cli_json, edited, first_then_long

HALF_CLEARANCE_M = 16.5e-6
FIT = "assemble: SIMP_PEG_IN_HOLE PEG PEG_TIP FIT HOLE"
WEDGING = {"simulation.fixtures.block.error": {"tilt": "1.5 deg"}, "simulation.friction": 0.5}
EXACT = {"simulation.fixtures": None}


def insertion(tmp_path, changes, seed=0):
    return Bench(edited(INSERTION / "cell.yaml", tmp_path, changes), seed)


def assert_seated(bench, report):
    truth = bench.world.truth()
    assert report.outcome == "done"
    assert truth.parts["PEG"].depth_m == pytest.approx(0.02, abs=5e-5)
    assert 10 < truth.matings[0].peak_force_n < 40
    assert truth.max_penetration_m < HALF_CLEARANCE_M
    return truth.matings[0].duration_s


@pytest.mark.parametrize(
    ("name", "seeds", "median_s"),
    first_then_long(("search", 1, 6), ("search", 5, 6), ("insertion", 5, 3), ("sir1", 2, 120)),
)
def test_the_examples_seat_their_peg(name, seeds, median_s):
    benches = [Bench(CONFIGS / name / "cell.yaml", seed) for seed in range(seeds)]
    assert np.median([assert_seated(bench, bench.do(CONFIGS / name / "job.yaml")) for bench in benches]) < median_s


@pytest.mark.parametrize("seed", first_then_long(0, 1))
@pytest.mark.parametrize("variant", first_then_long(*VARIANTS))
def test_other_sizes_and_directions_need_no_gains(variant, seed, tmp_path):
    bench = insertion(tmp_path, VARIANTS[variant], seed)
    assert_seated(bench, bench.do(FIT))


def test_a_wedged_peg_is_recognised_and_freed(tmp_path):
    bench = insertion(tmp_path, WEDGING)
    report = bench.do(FIT)
    assert_seated(bench, report)
    assert sum(report.steps[0].measured["arm"].values()) >= 1


@pytest.mark.parametrize("name", first_then_long("insertion", "sir1"))
def test_an_oversize_peg_is_backed_out_within_its_force(name, tmp_path):
    bench = Bench(edited(CONFIGS / name / "cell.yaml", tmp_path, {"simulation.parts.PEG.diameter": "25.6 mm"}))
    step = bench.do(f"{{{FIT} FORCETHR.EQ.25, timeout: 3 s}}").steps[0]
    truth = bench.world.truth()
    assert (step.failure, truth.matings[0].duration_s, truth.parts["PEG"].at) == ("MATFAIL", None, None)
    assert truth.matings[0].peak_force_n < 25


def test_a_lower_torque_threshold_bounds_the_rocking(tmp_path):
    def peak_nm(constraint):
        bench = insertion(tmp_path, WEDGING)
        seen_nm = []
        wrench = bench.controllers["arm"].servo.wrench
        bench.do(
            f"{{{FIT} {constraint}, timeout: 2 s}}", on_tick=lambda: seen_nm.append(np.linalg.norm(wrench.filtered[3:]))
        )
        return max(seen_nm)

    assert peak_nm("TORQTHR.EQ.1") < 1 < peak_nm("")


def test_free_move_goes_by_position_alone(tmp_path):
    loose = insertion(tmp_path, EXACT | {"parts.PEG.cylinder.diameter": "24.5 mm"})
    assert loose.do(f"{FIT} FREE_MOVE").outcome == "done"
    assert loose.disagreements() == []
    tight = insertion(tmp_path, {"simulation.fixtures.block.error": {"offset": "0.8 mm"}})
    assert "use GUARDED" in tight.do(f"{FIT} FREE_MOVE").steps[0].reason
    assert tight.world.truth().parts["PEG"].at is None


@pytest.mark.long
@pytest.mark.parametrize(
    ("side", "relation"),
    [
        ({"position": ["0 mm", "0 mm", "12 mm"]}, "COPLANAR"),
        ({"position": ["0 mm", "0 mm", "12 mm"], "rpy": ["180 deg", "0 deg", "0 deg"]}, "AGAINST"),
    ],
)
def test_a_side_sets_how_deep_a_peg_goes(side, relation, tmp_path):
    bench = insertion(tmp_path, VARIANTS["horizontal"] | {"parts.PEG.sides.MARK": side, "parts.PEG.mass": "20 g"})
    assert bench.do(f"assemble: SIMP_PEG_IN_HOLE PEG PEG_MARK {relation} HOLE").outcome == "done"
    assert bench.world.truth().parts["PEG"].depth_m == pytest.approx(0.012, abs=5e-4)
    assert bench.disagreements() == []


@pytest.mark.parametrize(
    ("instruction", "height_m"),
    first_then_long(("PEG_BOTTOM AGAINST block_CORNER", 0.04), ("PEG_TOP COPLANAR block_LEVEL", 0.04)),
)
def test_a_side_is_put_to_a_side(instruction, height_m, tmp_path):
    sides = {name: {"position": ["25 mm", "25 mm", z]} for name, z in (("CORNER", "0 mm"), ("LEVEL", "50 mm"))}
    bench = Bench(edited(STARTER_CELL, tmp_path, {"fixtures.block.sides": sides, "simulation.fixtures": None}))
    assert bench.do(f"assemble: SIMP_PEG_IN_HOLE PEG {instruction}").outcome == "done"
    assert bench.world.pose("PEG").position_m == pytest.approx([0.525, -0.075, height_m], abs=3e-4)
    assert bench.disagreements() == []


@pytest.mark.parametrize(
    ("instruction", "reason"),
    [
        ("PEG_TIP FIT block_TOP", "FIT takes a hole"),
        ("PEG_TIP AGAINST HOLE", "0 mm into HOLE"),
        ("PEG_TOP COPLANAR HOLE", "50 mm into HOLE"),
        ("PEG_TOP FIT HOLE", "would hit|cannot reach"),
        ("PEG_TIP AGAINST PEG_TOP", "on PEG itself"),
    ],
)
def test_a_relation_that_cannot_hold_is_refused(instruction, reason):
    with pytest.raises(Refusal, match=reason):
        Bench(STARTER_CELL).plan(f"assemble: SIMP_PEG_IN_HOLE PEG {instruction}")


@pytest.mark.parametrize("seed", first_then_long(0, 1, 2))
def test_a_peg_that_wedges_at_the_believed_depth_of_a_lower_hole_is_not_left_there(seed, tmp_path):
    lower = {"position": ["0 mm", "0 mm", "-1.2 mm"], "tilt": "2 deg"}
    bench = insertion(
        tmp_path, {"simulation.fixtures.block.error": lower, "fixtures.block.holes.HOLE.depth": "3 mm"}, seed
    )
    bench.do(FIT)
    assert bench.disagreements() == []


def test_the_fine_motion_table_agrees_with_the_published_one():
    """Karoui gives, near zero steps: about 0.3 mm in x, 1 mm in y for one base step, and 0.5 mm down."""
    chain = Chain(load_model("sir1"))
    q = np.radians([0, 0, 0, 90, 0])
    fine = FineMotion(chain, q, Pose(rotation=chain.pose(q).rotation.T), lever_m=0.01)
    assert fine.table[1].tolist() == [1, 0, 0, 0, 0]
    assert fine.sizes[1] == pytest.approx(1.05e-3, rel=0.01)
    for steps, motion_m in (([0, 3, -1, 0, 0], [0.3e-3, 0, 0.1e-3]), ([0, 1, 5, 0, 0], [0.1e-3, 0, -0.5e-3])):
        moved = chain.model.motors.from_joints(
            fine.joints(np.array([*motion_m, 0, 0]))
        ) - chain.model.motors.from_joints(q)
        assert moved[:3].tolist() == steps[:3]
    # However many there are, what the steps stray by does not add up.
    down = chain.pose(fine.joints(np.array([0, 0, -0.02, 0, 0]))).position_m - chain.pose(q).position_m
    assert down == pytest.approx([0, 0, -0.02], abs=1e-4)


@pytest.mark.long
def test_the_sir1_moves_in_whole_steps_and_its_base_has_play():
    bench = Bench(CONFIGS / "sir1/cell.yaml", 1)
    motors = load_model("sir1").motors
    seen = []
    play = bench.world.physics.joint(names.backlash("sir1", 0)).position
    bench.do(FIT, on_tick=lambda: seen.append((bench.controllers["sir1"].servo.measured_q, play[0])))
    assert all(np.allclose(motors.nearest(q), q) for q, _ in seen[::50])
    assert 1e-4 < max(abs(rad) for _, rad in seen) < np.radians(0.51)


@pytest.mark.parametrize("reach", [0.3, 2.0])
def test_the_jamming_diagram_has_whitneys_corners(reach):
    """With Fz = r = 1, the parallelogram runs through (1/μ, −1), (1/μ, −2λ − 1), (−1/μ, 1) and (−1/μ, 2λ + 1)."""
    friction = 0.25
    for side_n, moment_nm in ((1, -1), (1, -2 * reach - 1), (-1, 1), (-1, 2 * reach + 1)):
        for scale in (0.99, 1.01):
            loads = (1.0, scale * side_n / friction, scale * moment_nm)
            assert fits.jams(*loads, 2 * friction * reach, 1.0, friction) == (scale > 1)


@pytest.mark.parametrize(("tilt", "wedges"), [("0.14 deg", False), ("0.16 deg", True)])
def test_check_warns_from_the_tilt_at_which_a_peg_can_wedge(tilt, wedges, tmp_path):
    """C ÷ μ is 0.0013 ÷ 0.5, or 0.149°."""
    cell = edited(INSERTION / "cell.yaml", tmp_path, {"simulation.fixtures.block.error.tilt": tilt})
    warnings = cli_json("check", cell, INSERTION / "job.yaml")["warnings"]
    assert [(each["line"], "likely to wedge" in each["message"]) for each in warnings] == [(4, True)] * wedges
