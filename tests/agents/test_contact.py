"""The skills that press on a surface, and insertion with a compliant wrist, judged from the simulator's state."""

import itertools

import numpy as np
import pytest

from agents.control.kernel.instructions import StopAndWait
from agents.control.primitives import Hybrid
from cellwright.cli.display import console, show_report
from tasks.core.errors import ControlledStop, InputError, Refusal
from tests import contact_cases as cases
from tests.assembly_cases import INSERTION
from tests.contact_cases import EDGE, MATERIALS, PLANAR, SURFACE, WITH_A_SENSOR, WRIST, Run
from tests.support import CONFIGS, Bench, cli_json, edited, first_then_long


@pytest.mark.long
def test_unit_gain_cancels_the_wrists_sag(tmp_path):
    free_m = cases.sag_m(tmp_path, 0)
    assert free_m == pytest.approx(3 / 441, rel=0.1)
    assert cases.sag_m(tmp_path, 1) < 0.05 * free_m


@pytest.mark.parametrize(
    ("changes", "step", "wanted_n", "most_n"),
    [
        (WITH_A_SENSOR, SURFACE, [10], 1.0),
        (WITH_A_SENSOR, EDGE, [10, 10], 1.0),
        ({}, SURFACE, [15], 1.5),
        ({}, EDGE, [15, 3], 1.5),
    ],
    ids=["sensor on waves", "sensor in a bent edge", "wrist on waves", "wrist in a bent edge"],
)
@pytest.mark.long
def test_tracking_keeps_its_force_and_its_contact(tmp_path, changes, step, wanted_n, most_n):
    run = Run(WRIST, tmp_path, changes, [step.format(*wanted_n)], ["plate", "fence"][: len(wanted_n)])
    errors_n, least_n = cases.sliding(run, wanted_n)
    assert (errors_n < most_n).all()
    assert (least_n > 0.5 * np.array(wanted_n)).all()
    assert np.abs(run.forces_n[-1]).max() < 0.1


@pytest.mark.long
def test_writing_stays_on_its_line(tmp_path):
    assert cases.writing(tmp_path, {})[2] < 5e-4


@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.parametrize(("method", "after", "within"), [("rls", "0.15 s", 0.05), ("network", "0.6 s", 0.1)])
@pytest.mark.long
def test_the_stiffness_is_found_soon_after_the_switch(tmp_path, material, method, after, within):
    measured = cases.probed(tmp_path, material, f"method: {method}, duration: {after}")
    assert measured["stiffness_n_per_m"] == pytest.approx(MATERIALS[material], rel=within)


@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.long
def test_a_sweep_finds_damping_and_mass(tmp_path, material):
    measured = cases.swept(tmp_path, material)
    assert (measured["damping_ns_per_m"], measured["mass_kg"]) == pytest.approx((100, 0.5), rel=0.15)


@pytest.mark.parametrize("changes", first_then_long(WITH_A_SENSOR, {}), ids=["sensor", "wrist"])
def test_what_a_probe_finds_sets_the_next_steps_gains(tmp_path, changes):
    priors = []

    def note(bench):
        primitive = bench.controllers["arm"].primitive
        if isinstance(primitive, Hybrid):
            priors.append(primitive.axes[0].stiffness_n_per_m)

    steps = ["probe_surface: {surface: plate, within: 3 mm}", "press: {surface: plate_TOP, within: 3 mm}"]
    run = Run(WRIST, tmp_path, changes | {"simulation.fixtures.plate.waves": None}, steps, on_tick=note)
    assert run.report.steps[0].measured["arm"] == {"stiffness_n_per_m": pytest.approx(1e4, rel=0.1)}
    wrist_m_per_n = 0.0 if changes else 1 / 5512.5
    in_series = 1 / (1 / 1e4 + 1 / 150e3 + wrist_m_per_n)
    assert (priors[0], priors[-1]) == (None, pytest.approx(in_series, rel=0.1))


@pytest.mark.long
def test_a_probed_surface_that_has_been_swapped_for_a_hard_one_is_still_safe(tmp_path):
    hard = WITH_A_SENSOR | {"simulation.fixtures.plate": {"stiffness": "200 kN/m"}}
    bench = Bench(edited(WRIST / "cell.yaml", tmp_path, hard))
    peaks_n = []
    state = bench.scheduler.state
    state.moved = state.moved.model_copy(update={"stiffness_n_per_m": {"plate_TOP": 1e3}})
    report = bench.do(
        "press: {surface: plate}", on_tick=lambda: peaks_n.append(bench.world.contact_force_n("plate")[2])
    )
    assert (report.outcome, max(peaks_n) < 12) == ("done", True)


@pytest.mark.parametrize(("material", "wave_n"), [("foam", 0), ("rubber", 4)])
@pytest.mark.long
def test_the_network_learns_the_published_test(tmp_path, material, wave_n):
    error_n, run = cases.published_test(tmp_path, material, wave_n, rate=1)
    assert (error_n < 0.5, "fell_back_after_s" in run.measured) == (True, False)
    assert cases.published_test(tmp_path, material, wave_n, rate=0)[0] > 3 * error_n


@pytest.mark.long
def test_a_network_that_diverges_gives_way_to_plain_hybrid_control(tmp_path):
    law = "torque_control: {law: learning, learning_rate: 50}"
    step = f"press: {{surface: rubber, within: 1 mm, force: 20 N, max_force: 100 N, duration: 5 s, {law}}}"
    run = Run(PLANAR, tmp_path, {}, [step], ["rubber"])
    assert "fell_back_after_s" in run.measured
    assert run.forces_n[run.controlled][-500:] == pytest.approx(20, abs=2)


@pytest.mark.parametrize("arm", first_then_long(*cases.ARMS))
@pytest.mark.parametrize("stiffness_kn_per_m", first_then_long(200, 14, 1))
def test_press_needs_no_gains(tmp_path, arm, stiffness_kn_per_m):
    peak_n, error_n = cases.pressed(tmp_path, arm, stiffness_kn_per_m)
    assert (peak_n < 12, error_n < 1) == (True, True), (peak_n, error_n)


@pytest.mark.long
def test_a_force_that_varies_is_followed(tmp_path):
    step = "press: {surface: plate, within: 3 mm, duration: 2 s, wave: {force: 5 N, frequency: 1 Hz}}"
    run = Run(WRIST, tmp_path, WITH_A_SENSOR, [step], ["plate"])
    assert run.forces_n[run.controlled][-1000:, 0] == pytest.approx(
        10 + 5 * np.sin(np.arange(1000) * np.pi / 250), abs=1
    )


@pytest.mark.parametrize("arm", first_then_long(*cases.ARMS))
def test_a_surface_that_is_not_there(tmp_path, arm):
    example, changes, name = cases.ARMS[arm]
    run = Run(
        example,
        tmp_path,
        changes | {f"simulation.fixtures.{name}": {"missing": True}},
        [f"press: {{surface: {name}, within: 2 mm}}"],
    )
    (step,) = run.report.steps
    assert (step.failure, step.reason.startswith(f"found no surface within 2 mm of {name}")) == ("MATFAIL", True)
    tips_m = run.tips_m[run.controlled]
    assert np.linalg.norm(tips_m[-1] - tips_m[0]) == pytest.approx(0.004, abs=5e-4)


@pytest.mark.parametrize("changes", [WITH_A_SENSOR, {}], ids=["sensor", "wrist"])
@pytest.mark.long
def test_a_surface_that_ends(tmp_path, changes):
    step = "track_surface: {surface: plate, points: [[0 mm, 45 mm], [90 mm, 45 mm]]}"
    run = Run(WRIST, tmp_path, changes | {"simulation.fixtures.plate.length": "80 mm"}, [step], ["plate"])
    (step,) = run.report.steps
    assert (step.failure, "see whether it ends there" in step.reason) == ("MATFAIL", True), step.reason
    beyond_m = run.tips_m - (0.55 + 0.04, 0, 0.4 + 0.005)
    assert (beyond_m[:, 0].max() < 0.02, beyond_m[:, 2].min() > -0.012) == (True, True)
    assert step.peak_force_n < 15


def test_something_in_the_way_ends_the_step_under_its_limit(tmp_path):
    step = "track_surface: {surface: plate, max_force: 25 N, points: [[0 mm, -20 mm], [0 mm, -38 mm]]}"
    nearer = {"simulation.fixtures.fence.error": {"position": ["0 mm", "0 mm", "15 mm"]}}
    (step,) = Run(WRIST, tmp_path, WITH_A_SENSOR | nearer, [step]).report.steps
    assert (step.failure, "passed 25 N" in step.reason, step.peak_force_n < 45) == ("MATFAIL", True, True), step


@pytest.mark.parametrize("arm", first_then_long(*cases.ARMS))
def test_after_a_controlled_stop_in_contact_it_goes_on(tmp_path, arm):
    example, changes, name = cases.ARMS[arm]
    points = "[[-15 mm, 10 mm], [15 mm, 10 mm]]" if example is WRIST else "[[0 mm, -15 mm], [0 mm, 15 mm]]"
    ticks_in_contact = itertools.count()

    def stop_on_the_way(bench):
        stop_at_tick = round(1.5 * bench.cell.robots["arm"].rate)
        if bench.world.contact_force_n(name).any() and next(ticks_in_contact) == stop_at_tick:
            bench.controllers["arm"].receive(StopAndWait(ControlledStop("it was told to stop")))

    step = f"track_surface: {{surface: {name}, within: 3 mm, speed: 10 mm/s, points: {points}}}"
    run = Run(example, tmp_path, changes, [step], [name], on_tick=stop_on_the_way)
    assert (run.report.outcome, bool(run.bench.controllers["arm"].stop_reason)) == ("running", True)
    run.resumed()
    assert run.report.outcome == "done", run.report.steps[0].reason
    touching_m = run.tips_m[run.forces_n[:, 0] > 1]
    assert np.linalg.norm((touching_m[-1] - touching_m[0])[:2]) == pytest.approx(0.03, abs=0.002)
    assert run.forces_n.max() < 14


@pytest.mark.long
def test_a_torque_arm_whose_agent_dies_stays_in_place(tmp_path):
    def die(bench):
        if bench.world.contact_force_n("foam")[0] < -8:
            raise KeyboardInterrupt

    bench = Bench(PLANAR / "cell.yaml")
    with pytest.raises(KeyboardInterrupt):
        bench.do("press: {surface: foam, within: 1 mm, force: 40 N}", on_tick=lambda: die(bench))
    robot = bench.world.robots["arm"]
    was_m = bench.world.pose("arm").position_m
    bench.controllers["arm"].servo.devices.arm.stop()
    robot.latch()
    bench.world.advance(2000)
    assert np.linalg.norm(bench.world.pose("arm").position_m - was_m) < 5e-4


@pytest.mark.long
def test_stiffness_control_gives_way_as_a_spring_would(tmp_path):
    push = {"simulation.robots.arm.pushes": [{"at": "0.5 s", "duration": "9 s", "force": ["6 N", "6 N", "0 N"]}]}
    step = "hybrid: {frame: {rpy: [0 deg, 0 deg, 90 deg]}, x: {stiffness: 2 N/mm, force: 4 N}, duration: 8 s}"
    run = Run(WRIST, tmp_path, WITH_A_SENSOR | push, [step])
    assert run.report.outcome == "done"
    assert run.tips_m[-1] - run.tips_m[0] == pytest.approx([0, (6 + 4) / 2e3, 0], abs=3e-4)


def test_a_force_axis_that_meets_nothing_stops(tmp_path):
    run = Run(WRIST, tmp_path, WITH_A_SENSOR, ["hybrid: {z: {force: -10 N}, within: 8 mm, duration: 9 s}"])
    assert run.report.steps[0].reason.startswith("the tool went 8 mm along z")
    assert run.tips_m[0, 2] - run.tips_m[:, 2].min() == pytest.approx(0.008, abs=1e-3)
    assert run.tips_m[-1] == pytest.approx(run.tips_m[0], abs=1e-3)


@pytest.mark.parametrize("axis", first_then_long("z: {force: -20 N}", "z: {force: 30 N}", "y: {force: 10 N}"))
def test_a_torque_arm_with_nothing_to_push_on_keeps_its_pace_and_its_path(tmp_path, axis):
    run = Run(PLANAR, tmp_path, {}, [f"hybrid: {{frame: tool, {axis}, duration: 5 s}}"])
    assert "and nothing held it" in run.report.steps[0].reason
    tips_m = run.tips_m[run.controlled]
    assert np.linalg.norm(np.diff(tips_m[::20], axis=0), axis=1).max() / 0.02 < 0.05
    assert np.sort(np.ptp(tips_m, axis=0))[1] < 0.003


def test_a_spring_needs_no_bias(tmp_path):
    run = Run(WRIST, tmp_path, {}, ["hybrid: {x: {stiffness: 2 N/mm}, rz: {stiffness: 2 N*m/rad}, duration: 1 s}"])
    assert (run.report.outcome, np.ptp(run.tips_m[run.controlled], axis=0).max() < 1e-3) == ("done", True)


@pytest.mark.parametrize("stated", first_then_long("150 N/mm", "10 N/mm"))
def test_a_bare_tool_slides_on_a_rigid_plate_whatever_its_grip(tmp_path, stated):
    ball = {"sphere": {"diameter": "10 mm"}, "position": ["0 mm", "0 mm", "130 mm"]}
    tool = {"robots.arm.gripper": None, "robots.arm.tool.shapes": [ball], "robots.arm.tool.stiffness": stated}
    rigid = WITH_A_SENSOR | tool | {"parts": None, "simulation.fixtures.plate": {}}
    run = Run(
        WRIST,
        tmp_path,
        rigid,
        ["track_surface: {surface: plate, within: 1 mm, points: [[0 mm, 20 mm], [40 mm, 20 mm]]}"],
    )
    assert (run.measured["force_error_n"] < 5, run.report.steps[0].peak_force_n < 25) == (True, True), run.report


@pytest.mark.long
def test_a_quick_wave_is_not_taken_for_instability(tmp_path):
    step = "press: {surface: plate, within: 3 mm, wave: {force: 5 N, frequency: 10 Hz}}"
    assert Run(WRIST, tmp_path, WITH_A_SENSOR, [step]).report.outcome == "done"


@pytest.mark.parametrize("changes", [WITH_A_SENSOR, {}], ids=["sensor", "wrist"])
@pytest.mark.long
def test_poses_taught_by_hand_can_be_pasted_into_a_job(tmp_path, changes):
    pushes = [
        {"at": "1 s", "duration": "2 s", "force": ["4 N", "0 N", "0 N"]},
        {"at": "5.5 s", "duration": "1 s", "force": ["0 N", "0 N", "6 N"]},
    ]
    run = Run(WRIST, tmp_path, changes | {"simulation.robots.arm.pushes": pushes}, ["guide: {poses: 2}"])
    first_m = run.tips_m[np.searchsorted(run.times_s, 5.4)]
    second_m = run.tips_m[-1]
    assert (first_m - run.tips_m[0])[0] > 0.02 < (second_m - first_m)[2] + 0.002
    with console.capture() as printed:
        show_report(run.report)
    first, second = (line.removeprefix("  - ") for line in printed.get().splitlines() if "- move" in line)
    for step, taught_m in ((first, first_m), (second, second_m)):
        run.bench.do(step, "hybrid: {duration: 0.5 s, compensation: 0}")
        assert run.bench.world.pose("STYLUS").apply((0, 0, 0.005)) == pytest.approx(taught_m, abs=2e-4)


@pytest.mark.parametrize("gains", ["fixed", "fuzzy"])
@pytest.mark.long
def test_the_wrist_inserts_and_extracts(tmp_path, gains):
    bench = Bench(edited(WRIST / "cell.yaml", tmp_path, {"parts.STYLUS": None}), seed=3)
    assert bench.do(f"assemble: {{part: PEG, into: HOLE, gains: {gains}}}").outcome == "done"
    assert bench.world.truth().parts["PEG"].depth_m > 0.0199
    assert bench.do("extract: {part: PEG}", "place: {part: PEG, to: tray}").outcome == "done"
    truth = bench.world.truth()
    assert (truth.parts["PEG"].at, truth.max_penetration_m < 16.5e-6) == ("tray", True)
    assert max(mating.peak_force_n for mating in truth.matings) < 40


@pytest.mark.long
def test_the_wrist_rights_a_peg_that_friction_sticks_on_the_chamfer(tmp_path):
    """On this seed it lands 1° askew. Giving way to the moment would tip it by 5° more, and wedge it."""
    bench = Bench(edited(WRIST / "cell.yaml", tmp_path, {"parts.STYLUS": None}), seed=95)
    tilts_rad = []

    def note_tilt():
        tilts_rad.append(
            np.linalg.norm((bench.world.pose("block").inverse() @ bench.world.pose("PEG")).rotation[:2, 2])
        )

    assert bench.do("assemble: {part: PEG, into: HOLE}", on_tick=note_tilt).outcome == "done"
    assert bench.world.truth().parts["PEG"].depth_m > 0.0199
    assert 1.0 < np.degrees(max(tilts_rad)) < 2.0


@pytest.mark.long
def test_substeps_keep_a_peg_that_the_wrist_flings_out_of_the_wall(tmp_path):
    """On this seed it catches at the foot of the chamfer, and then slips."""
    depths_m = []
    for substeps in (1, 4):
        bench = Bench(
            edited(WRIST / "cell.yaml", tmp_path, {"parts.STYLUS": None, "simulation.substeps": substeps}), 1000
        )
        assert bench.do("assemble: {part: PEG, into: HOLE, gains: fixed}").outcome == "done"
        depths_m.append(bench.world.max_penetration_m)
    assert depths_m[1] < min(16.5e-6, depths_m[0])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"simulation.fixtures.block.error": {"position": ["4 mm", "0 mm", "0 mm"]}}, "came down beside HOLE"),
        ({"simulation.parts.PEG.diameter": "25.6 mm"}, "after 4 s, PEG was"),
    ],
)
@pytest.mark.long
def test_the_wrist_backs_out_of_a_hole_that_will_not_take_the_peg(tmp_path, changes, reason):
    bench = Bench(edited(WRIST / "cell.yaml", tmp_path, changes | {"parts.STYLUS": None}))
    (step,) = bench.do("{assemble: {part: PEG, into: HOLE}, timeout: 4 s}").steps
    assert (step.failure, reason in step.reason, bench.world.truth().parts["PEG"].at) == ("MATFAIL", True, None), step


@pytest.mark.parametrize("example", first_then_long(INSERTION, CONFIGS / "sir1"), ids=["continuous", "stepwise"])
def test_a_rigid_arm_extracts(example):
    bench = Bench(example / "cell.yaml")
    assert bench.do(example / "job.yaml").outcome == "done"
    (step,) = bench.do("extract: {part: PEG}").steps
    peg = bench.world.truth().parts["PEG"]
    assert (step.outcome, peg.at, peg.held_by, step.peak_force_n < 40) == ("done", None, step.robots, True), step


@pytest.mark.parametrize(
    ("example", "step", "message"),
    [
        (WRIST, "press: {surface: plat}", "did you mean 'plate'"),
        (WRIST, "press: {surface: plate, force: [5 N, 9 N]}", "'every' go together"),
        (WRIST, "press: {surface: plate, wave: {force: 10 N, frequency: 1 Hz}}", "lift the tool off"),
        (WRIST, "press: {surface: plate, force: 100 N}", "wrist takes only"),
        (WRIST, "press: {surface: STYLUS}", "arm is holding STYLUS"),
        (WRIST, "press: {surface: plate, torque_control: {}}", "needs torque control"),
        (WRIST, EDGE.format(15, 15), "wrist takes only"),
        (WRIST, EDGE.format(15, 3).replace("fence_TOP", "tray_TOP"), "not square"),
        (WRIST, "write: {surface: plate, svg: letters.svg}", "not SVG path data"),
        (WRIST, "write: {surface: plate, svg: M 0 0}", "draws nothing"),
        (WRIST, "write: {surface: plate, svg: M 0 0 L 5}", "cannot read this SVG path"),
        (WRIST, "write: {surface: plate, svg: M 0 0 L 1e999 0}", "SVG|points"),
        (WRIST, "hybrid: {z: {force: 1 N}, by: [0 mm, 0 mm, 5 mm]}", "which controls force"),
        (WRIST, "hybrid: {frame: plat, duration: 1 s}", "did you mean 'plate'"),
        (WRIST, "extract: {part: PEG}", "not in a hole"),
        (PLANAR, "press: {surface: foam, torque_control: {gain: 2}}", "dynamic law has no 'gain'"),
        (PLANAR, "hybrid: {z: {force: 1 N}, duration: 1 s}", "cannot move on z"),
        (PLANAR, "probe_surface: {surface: foam, sweep: [1 Hz, 400 Hz]}", "up to 100 Hz"),
        (INSERTION, "assemble: {part: PEG, into: HOLE, gains: fuzzy}", "compliant wrist"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_moves(example, step, message):
    with pytest.raises((InputError, Refusal), match=f"job:4: .*({message})"):
        Bench(example / "cell.yaml").plan(step)


@pytest.mark.parametrize("example", [WRIST, PLANAR], ids=["wrist", "planar"])
@pytest.mark.long
def test_the_examples_run_through_the_orchestrator(example):
    report = cli_json("run", example / "cell.yaml", example / "job.yaml", "--speed", "max")
    assert {step["outcome"] for step in report["steps"]} == {report["outcome"]} == {"done"}
