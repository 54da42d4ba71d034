"""The laws by which a follower complies in a carry: against closed forms, and on the beam and the panel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from agents.control.laws import admittance
from agents.control.laws.tuning import Plant, follower_law, unstable_axes
from tasks.core.errors import InputError
from tasks.core.poses import Pose
from tasks.jobs.following import Following
from tests.cooperation_cases import BEAM, LAWS, REFERENCE, TRIO, beam_run, disturbance, peak_and_settled_n, trio_figures
from tests.support import Bench, cli_json, edited

DIRECT = {"law": "direct", "gain": "0.5 mm/N", "integral_time": "0.3 s"}
EXACT = {"simulation.robots.follower.error": {}}


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.long
def test_every_law_beats_position_only_and_auto_by_far(seed, tmp_path):
    figures = {}
    for law in LAWS:
        step, _, wrench = beam_run(law, tmp_path, seed)
        assert step.outcome == "done"
        figures[law] = peak_and_settled_n(wrench)
        assert step.peak_force_n == pytest.approx(figures[law][0], abs=0.5)
    rigid_n, built_up_n = figures.pop("position")
    assert built_up_n > 4 * 5
    assert all(peak_n < rigid_n for peak_n, _ in figures.values())
    assert figures["auto"][0] <= min(rigid_n / 5, 5)
    assert figures["auto"][1] < 0.5
    # Two springs in series.
    assert figures["impedance"][1] == pytest.approx(built_up_n * 0.7 / 4.7, rel=0.05)


@pytest.mark.parametrize("law", ["auto", "direct", "admittance", "impedance"])
@pytest.mark.long
def test_a_force_reference_is_tracked_except_by_impedance(law, tmp_path):
    _, _, wrench = beam_run(law, tmp_path, cell=EXACT, follow={"push": REFERENCE})
    settled = wrench[-250:].mean(axis=0)
    wanted = np.zeros(6) if law == "impedance" else np.array([1, 2, 3, 0.2, 0.1, 0.05])
    assert_allclose(settled[:3], wanted[:3], atol=0.1)
    assert_allclose(settled[3:], wanted[3:], atol=0.01)


@pytest.mark.parametrize("law", ["auto", "direct", "impedance", "admittance"])
@pytest.mark.long
def test_a_disturbance_dies_away(law, tmp_path):
    step, _, wrench = beam_run(law, tmp_path, cell=EXACT | disturbance(2.5))
    assert step.outcome == "done"
    assert step.peak_force_n > 3
    assert peak_and_settled_n(wrench)[1] < 0.5


@pytest.mark.long
def test_laws_are_chosen_for_each_axis_in_the_frame_named(tmp_path):
    sunk = {"simulation.robots.follower.error": {"rpy": ["0 deg", "1 deg", "1 deg"]}}
    step, _, wrench = beam_run("auto", tmp_path, cell=sunk, follow={"frame": "world", "z": {"law": "position"}})
    # The follower's tool has its y axis pointing down.
    assert step.outcome == "done"
    assert abs(wrench[-1, 1]) > 10
    assert np.abs(wrench[-250:, [0, 2]].mean(axis=0)).max() < 0.5


def test_auto_finds_the_misalignment(tmp_path):
    step, *_ = beam_run(
        "auto", tmp_path, cell={"simulation.robots.follower.error": {"rpy": ["0 deg", "0 deg", "1 deg"]}}
    )
    # It is the turn that best explains how it gave way, and part of that is due to where the beam was first gripped.
    assert np.degrees(step.measured["follower"]["misalignment_rad"]) == pytest.approx([0, 0, 1], abs=0.4)


@pytest.mark.long
def test_a_probe_finds_a_stiffness_and_a_lag_that_were_stated_wrongly(tmp_path):
    truth = {"simulation.robots.follower.tool.stiffness": "30 N/mm", "simulation.robots.follower.servo_lag": "60 ms"}
    step, _, wrench = beam_run("auto", tmp_path, cell=truth, follow={"probe": True})
    measured = step.measured["follower"]
    assert 18e3 < measured["stiffness_n_per_m"] < 31e3  # In series with both arms.
    assert measured["turn_stiffness_nm_per_rad"] == pytest.approx(1000, rel=0.1)
    assert measured["servo_lag_s"] == pytest.approx(0.06, abs=0.006)
    assert step.outcome == "done"
    assert peak_and_settled_n(wrench)[1] < 0.5


@pytest.mark.long
def test_following_by_force_alone_needs_no_plan_but_only_suits_low_speeds(tmp_path):
    peaks_n = []
    for speed in ("20 mm/s", "100 mm/s"):
        changes = {"steps.0.carry.follow.by_force_alone": True, "steps.0.carry.speed": speed, "steps.0.carry.via": None}
        bench = Bench(BEAM / "cell.yaml")
        start_m = bench.world.pose("follower").position_m
        step = bench.do(edited(BEAM / "job.yaml", tmp_path, changes | {"steps.0.carry.to": "up"})).steps[0]
        assert_allclose(bench.world.pose("follower").position_m - start_m, [0, 0, 0.15], atol=1e-3)
        peaks_n.append(step.peak_force_n)
    assert peaks_n[0] < 5
    assert peaks_n[1] > 3 * peaks_n[0]


def test_unstable_gains_are_warned_of_and_stopped(tmp_path):
    fast = {"robots.follower.servo_lag": "20 ms"}
    assert cli_json("check", BEAM / "cell.yaml", BEAM / "direct.yaml")["warnings"] == []
    (warning,) = cli_json("check", edited(BEAM / "cell.yaml", tmp_path, fast), BEAM / "direct.yaml")["warnings"]
    assert "unstable" in warning["message"]
    step, _, wrench = beam_run("direct", tmp_path, cell=fast)
    assert (step.failure, "oscillating" in step.reason) == ("FAULT", True)
    assert peak_and_settled_n(wrench)[0] < 60


def test_the_stability_test_agrees_with_a_closed_form():
    # An integrator behind a pure delay T is stable below a gain of π / 2T.
    plant = Plant((1.0, 1.0), (0.0, 0.0), (0.0, 0.0), servo_lag_s=1e-9, dt_s=0.05)
    limit = np.pi / 2 / 0.1
    law = admittance.Compliance(Pose(), limit * np.array([0.1, 0.9, 0.98, 1.02, 1.1, 3]))
    assert unstable_axes(law, plant) == [3, 4, 5]


def response(law, forces_n):
    """Return the x command of a job's law, for this series of forces along x at 10 kHz."""
    plant = Plant((4e3, 1e3), (100.0, 3.0), (0.0, 0.0), 0.1, 0.002)
    compliance = follower_law(Following.model_validate(law), plant, Pose())
    state = admittance.initial_state(compliance, np.zeros(6), False)
    offsets_m = []
    for force_n in forces_n:
        state = admittance.next_state(compliance, state, np.eye(6)[0] * force_n, 0.0, 1e-4)
        offsets_m.append(state.command[0])
    return np.array(offsets_m)


def test_the_laws_have_their_closed_form_step_responses():
    t = np.arange(1, 5001) * 1e-4
    assert_allclose(response({"x": DIRECT}, [2] * 5000), 0.5e-3 * 2 * (1 + t / 0.3), rtol=1e-9)
    critical = {"law": "impedance", "stiffness": "400 N/m", "damping": "40 N*s/m", "mass": "1 kg"}
    assert_allclose(response({"x": critical}, [2] * 5000), 2 / 400 * (1 - (1 + 20 * t) * np.exp(-20 * t)), atol=1e-5)
    dead = {"x": {"law": "admittance", "damping": "700 N*s/m"}, "dead_zone": {"force": "0.5 N"}}
    assert_allclose(response(dead, [2] * 5000), 1.5 / 700 * t, rtol=1e-9)


def test_the_integral_does_not_wind_up_at_the_bound():
    offsets_m = response({"x": DIRECT, "max_offset": "5 mm"}, [20] * 30_000 + [-2] * 10)
    assert offsets_m.max() == pytest.approx(0.005)
    assert offsets_m[-1] < 0.0045


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.long
def test_three_arms_share_a_panel(seed):
    bench, step, internal_n, share_error = trio_figures(seed)
    assert step.outcome == "done"
    assert internal_n < 15
    assert share_error < 0.1
    assert bench.disagreements() == []


def test_a_follower_that_passes_a_singularity_is_warned_of(tmp_path):
    assert cli_json("check", TRIO / "cell.yaml", TRIO / "job.yaml")["warnings"] == []
    beside = {"robots.north.base": {"position": ["450 mm", "1050 mm", "0 mm"], "rpy": ["0 deg", "0 deg", "70 deg"]}}
    (warning,) = cli_json("check", edited(TRIO / "cell.yaml", tmp_path, beside), TRIO / "job.yaml")["warnings"]
    assert "north is near a singularity" in warning["message"]


def test_master_and_slaves_are_read_as_leader_and_followers():
    plan = Bench(BEAM / "cell.yaml").plan(
        "carry: {part: BEAM, master: leader, slaves: [follower], to: up, path_of: leader}"
    )
    assert plan.steps[0].options[0].assignment.step.robots == ("leader", "follower")


CARRY = "carry: {part: BEAM, leader: leader, followers: [follower], path_of: leader, to: up, %s}"


def test_passing_max_force_stops_both_and_says_why():
    step = Bench(BEAM / "cell.yaml").do(CARRY % "max_force: 3 N, follow: {translation: position}").steps[0]
    assert (step.failure, "follower: the force reached 3 N" in step.reason) == ("FAULT", True)


@pytest.mark.parametrize(
    ("follow", "expected"),
    [
        ("{law: direct}", "under 'translation' or 'rotation'"),
        ("{translation: direct}", "the direct law needs 'gain'"),
        ("{x: {law: direct, gian: 1 mm/N, integral_time: 1 s}}", "did you mean 'gain'"),
        ("{push: {force: [500 N, 0 N, 0 N]}}", "would pass 'max_force'"),
        ("{by_force_alone: true, translation: position}", "could not move"),
    ],
)
def test_laws_that_cannot_work_are_refused(follow, expected):
    with pytest.raises(InputError, match=expected):
        Bench(BEAM / "cell.yaml").plan(CARRY % f"follow: {follow}")


@pytest.mark.long
def test_a_slow_follower_stretches_a_carry_without_straining_it(tmp_path):
    def carry(changes):
        step, times_s, wrench = beam_run("position", tmp_path, cell=EXACT | changes)
        assert step.outcome == "done", step.reason
        return times_s[-1], peak_and_settled_n(wrench)[0]

    usual_s, usual_n = carry({})
    slow_s, slow_n = carry({"robots.follower.limits": {"speed": "15 mm/s"}})
    assert slow_s > 1.5 * usual_s
    assert slow_n < max(usual_n, 1.0)
