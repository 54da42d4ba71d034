import numpy as np
import pytest

from agents.control.kernel.instructions import Halt, StopAndWait
from agents.control.primitives import Comply, Hybrid, Support
from agents.skills.assembly.instructions import OPERATIONS
from orchestrator.analysis.proofs import prove
from orchestrator.model.keys import Resource
from tasks.core.errors import Cancelled, ControlledStop, InputError, Refusal, StepFailure
from tests.support import CONFIGS, Bench, cli_json, edited, first_then_long

EXAMPLE = CONFIGS / "operations"
CELL = EXAMPLE / "cell.yaml"
SUPPORT = "{assemble: PROV_TEMP_SUP FRAME FRAME_BOTTOM AGAINST stand_TOP FORCETHR.EQ.60, robot: right}"
RELEASE = "{assemble: RMV_TEMP_SUP FRAME FRAME_BOTTOM AGAINST stand_TOP}"
PULL = "{assemble: RMV_LOC_PIN FRAME_PIN FRAME_PIN_TIP AGAINST scrap_TOP}"
SLOW = ("screw", "peg_retain", "flip_over", "weld_sold", "mult_peg_in_hole")


def job(operation):
    return EXAMPLE / f"{operation}.yaml"


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


@pytest.mark.parametrize("operation", [long(name) if name in SLOW else name for name in map(str.lower, OPERATIONS)])
def test_each_operation_succeeds_as_the_simulator_sees_it(operation):
    bench = Bench(CELL, seed=1)
    report = bench.do(job(operation))
    assert (report.outcome, bench.disagreements()) == ("done", []), report.steps[-1].reason
    assert bench.world.max_penetration_m < 25e-6


def test_the_simulator_does_not_take_the_agents_word():
    bench = Bench(CELL)
    claims = [bench.plan(job(each)).footprint.end for each in ("screw", "flip_over", "prov_temp_sup")]
    claims.append(claims[0].model_copy(update={"parts": {}, "worked": ("SHEET_TAB", "seam_plate_SEAM")}))
    found = [
        bench.world.truth().disagreements(bench.cell, bench.scheduler.scene.updated(each), 2e-3) for each in claims
    ]
    assert [len(each) for each in found] == [1, 1, 1, 2], found


@pytest.mark.long
def test_the_product_is_built_by_two_arms_through_the_orchestrator():
    report = cli_json("run", CELL, EXAMPLE / "job.yaml", "--speed", "max")
    assert report["outcome"] == "done"
    assert [step["robots"] for step in report["steps"][2:6]] == [["left", "right"]] * 4


@pytest.mark.long
def test_pins_are_found_by_a_search_in_yaw(tmp_path):
    turned = {"simulation.fixtures.header": {"error": {"rpy": ["0 deg", "0 deg", "-6 deg"]}}}
    bench = Bench(edited(CELL, tmp_path, turned))
    report = bench.do(job("mult_peg_in_hole"))
    assert (report.outcome, bench.disagreements()) == ("done", []), report.steps[-1].reason


@pytest.mark.parametrize(
    ("operation", "truth", "failure", "reason", "limit_n"),
    [
        long(
            "push_twist", {"holes.SOCKET.lugs_through_at": "13 mm"}, "MATFAIL", "see whether its lugs are through", 40
        ),
        long("mult_peg_in_hole", {"parts.PLUG.bent_pins": {"P3": "15 deg"}}, "MATFAIL", "one that is bent", 40),
        long("mult_peg_in_hole", {"parts.PLUG.bent_pins": {"P2": "5 deg"}}, "MATFAIL", "one that is bent", 40),
        long("peg_retain", {"parts.KEY.missing": True}, "OBJFAIL", "put KEY on tray", 40),
        long("peg_retain", {"holes.BORE.no_groove": True}, "MATFAIL", "see whether KEY catches it", 40),
        long("screw", {"holes.THREAD.strips_at": "0.8 N*m"}, "MATFAIL", "stripped", 40),
        long("screw", {"holes.THREAD.cross_threaded": True}, "MATFAIL", "cross-threaded", 40),
        ("force_fit", {"parts.BUSH.diameter": "18.004 mm"}, "MATFAIL", "too loose", 80),
        *first_then_long(
            ("force_fit", {"parts.BUSH.diameter": "18.04 mm"}, "MATFAIL", "too tight", 80),
            ("force_fit", {"parts.BUSH.diameter": "18.0235 mm"}, "MATFAIL", "too tight", 80),
        ),
        long("rmv_loc_pin", {"holes.LOCATOR.holds": "200 N"}, "MATFAIL", "PIN is stuck in LOCATOR", 40),
        ("crip_sht", {"parts.SHEET.missing": True}, "OBJFAIL", "met no sheet", 80),
        long(
            "weld_sold",
            {"fixtures.seam_plate": {"length": "46 mm", "error": {"position": ["-20 mm", "0 mm", "0 mm"]}}},
            "MATFAIL",
            "lost contact",
            40,
        ),
    ],
)
def test_each_failure_is_caught_and_named(tmp_path, operation, truth, failure, reason, limit_n):
    bench = Bench(edited(CELL, tmp_path, {f"simulation.{key}": value for key, value in truth.items()}), seed=2)
    (step,) = bench.do(job(operation)).steps
    assert (step.failure, reason in step.reason, step.peak_force_n < limit_n) == (failure, True, True), step
    assert all(mating.peak_force_n < limit_n for mating in bench.world.truth().matings)
    assert not bench.controllers["left"].servo.devices.io.read(1)


def test_a_part_that_is_dropped_while_it_is_turned_over():
    bench = Bench(CELL)

    def drop():
        if bench.world.pose("BLOCK").position_m[2] > 0.14:
            bench.world.robots["right"].fingers.release()

    (step,) = bench.do(job("flip_over"), on_tick=drop).steps
    assert (step.failure, "has left the gripper" in step.reason, step.peak_force_n < 40) == ("OBJFAIL", True, True)


@pytest.mark.long
def test_a_failed_fit_can_be_set_aside(tmp_path):
    bench = Bench(edited(CELL, tmp_path, {"simulation.parts.BUSH.diameter": "18.002 mm"}))
    report = bench.do("{assemble: FORCE_FIT BUSH BUSH_TIP FIT SEAT FORCETHR.EQ.80, on_failure: {set_aside: scrap}}")
    assert (report.outcome, report.left_out, bench.world.truth().parts["BUSH"].at) == ("done", ("1",), "scrap")


@pytest.mark.long
@pytest.mark.parametrize("how", first_then_long("stop", "cancel", "sensor", "protective stop"))
def test_a_welds_output_goes_off_at_once(tmp_path, how):
    spell = [{"at": "7.5 s", "duration": "0.2 s"}]
    faults = {
        "sensor": {"simulation.robots.left.sensor.faults": [spell[0] | {"kind": "silent"}]},
        "protective stop": {"simulation.robots.left.protective_stops": spell},
    }
    bench = Bench(edited(CELL, tmp_path, faults.get(how, {})))
    on_s = []
    controller = bench.controllers["left"]

    def watch():
        if controller.servo.devices.io.read(1):
            on_s.append(bench.world.time_s)
        if abs(bench.world.time_s - 7.5) < 1e-3 and how in ("stop", "cancel"):
            controller.receive(
                StopAndWait(ControlledStop("it was told to stop")) if how == "stop" else Halt(Cancelled())
            )

    report = bench.do(job("weld_sold"), on_tick=watch)
    assert on_s[0] < 7.5 <= on_s[-1] < (7.56 if how == "sensor" else 7.51)
    if "stop" in how:
        assert isinstance(controller.primitive, Hybrid)
        bench.world.advance(1000)
        bench._wake_steps["left"] = bench.world.steps
        bench.resume()
        bench.carry_on()
        assert (bench.scheduler.report(report.job).outcome, bench.disagreements()) == ("done", [])


@pytest.mark.long
@pytest.mark.parametrize(
    ("operation", "part", "at_s"),
    first_then_long(("rmv_loc_pin", "PIN", 3), ("screw", "BOLT", 14), ("push_twist", "CAP", 8)),
)
def test_a_step_that_is_cut_short_in_its_hole_is_not_yanked_out_and_can_go_on(operation, part, at_s):
    bench = Bench(CELL)

    def cancel():
        if bench.world.time_s > at_s and isinstance(bench.controllers["left"].primitive, Comply):
            bench.controllers["left"].receive(Halt(StepFailure("cut short")))

    assert bench.do(job(operation), on_tick=cancel).outcome == "failed"
    bench.scheduler.reset()
    with pytest.raises(Refusal, match=f"{part} is part-way into"):
        bench.plan(f"place: {{part: {part}, to: scrap}}")
    report = bench.do(job(operation))
    assert (report.outcome, bench.disagreements()) == ("done", []), report.steps[-1].reason


@pytest.mark.long
def test_a_screw_that_is_left_for_a_person_is_not_tried_again(tmp_path):
    bench = Bench(edited(CELL, tmp_path, {"simulation.holes.THREAD.cross_threaded": True}))
    first, second = bench.do("{assemble: SCREW BOLT BOLT_TIP FIT THREAD, retries: 1}").steps
    assert (first.failure, second.failure, second.duration_s) == ("MATFAIL", "MATFAIL", 0)


@pytest.mark.long
def test_a_pin_comes_out_of_a_light_frame_only_with_support():
    (step,) = Bench(CELL).do(PULL).steps
    assert (step.failure, step.reason) == ("MATFAIL", "FRAME came up with FRAME_PIN; hold it down with PROV_TEMP_SUP")
    bench = Bench(CELL)
    assert (bench.do(SUPPORT, PULL, RELEASE).outcome, bench.disagreements()) == ("done", [])


@pytest.mark.long
def test_support_that_is_lost_in_mid_step_stops_the_other_arm():
    bench = Bench(CELL)
    lost = []

    def let_slip():
        if isinstance(bench.controllers["left"].primitive, Comply) and not lost:
            assert isinstance(bench.controllers["right"].primitive, Support)
            bench.world.robots["right"].fingers.release()
            lost.extend((bench.world.time_s, bench.world.pose("left").position_m))

    aside = PULL.replace("}", ", on_failure: {set_aside: scrap}}")
    step = bench.do(SUPPORT, aside, RELEASE, on_tick=let_slip).steps[1]
    assert (step.failure, "the support of FRAME was lost" in step.reason, step.peak_force_n < 60) == (
        "MATFAIL",
        True,
        True,
    ), step
    assert bench.world.time_s - lost[0] < 0.1
    assert np.linalg.norm(bench.world.pose("left").position_m - lost[1]) < 1e-3


@pytest.mark.long
def test_an_arm_holds_when_its_support_falls_silent():
    class Deaf(Bench):
        cut_s = None

        def deliver(self, message):
            if self.cut_s is None and isinstance(self.controllers["left"].primitive, Comply):
                self.cut_s = self.world.time_s
            if self.cut_s is None or message.robot != "right" or self._rounds:
                super().deliver(message)

    bench = Deaf(CELL)
    report = bench.do(SUPPORT, PULL, RELEASE)
    assert ("right went silent" in bench.controllers["left"].stop_reason, bench.world.time_s - bench.cut_s < 0.3) == (
        True,
        True,
    )
    bench.resume()
    bench.carry_on()
    assert (bench.scheduler.report(report.job).outcome, bench.disagreements()) == ("done", [])


def test_a_supporting_arm_is_a_held_resource():
    bench = Bench(CELL)
    home = "{move: {to: home}, robot: right}"
    with pytest.raises(Refusal, match="job:5: right is supporting FRAME"):
        bench.plan(SUPPORT, home, RELEASE)
    with pytest.raises(Refusal, match=r"right (holds a part between|is supporting)"):
        bench.plan(f"parallel: [{{sequence: [{SUPPORT}, {PULL}, {RELEASE}]}}, {home}]")
    waits = bench.plan(SUPPORT, "wait: {signal: go}", RELEASE)
    signals = bench.plan(home, "signal: go")
    assert Resource(name="right", kind="robot") in waits.steps[0].acquire
    assert prove(bench.cell, [waits, signals], 100_000).deadlock


@pytest.mark.parametrize(
    ("instruction", "message"),
    [
        ("SCREW PEG PEG_TIP FIT HOLE", "use SIMP_PEG_IN_HOLE, or give it a 'thread'"),
        ("SIMP_PEG_IN_HOLE BOLT BOLT_TIP FIT THREAD", "use SCREW"),
        ("SCREW PEG PEG_TIP FIT THREAD", "check the two diameters"),
        ("SCREW BOLT BOLT_TIP FIT THREAD TORQTHR.EQ.1", "too near the limit"),
        ("PUSH_TWIST CAP CAP_TIP FIT nut_TOP", "takes a hole"),
        ("PUSH_TWIST CAP CAP_TIP FIT SOCKET FREE_MOVE", "works by feel"),
        ("MULT_PEG_IN_HOLE PLUG PLUG_TIP FIT JACK2", "pin P2 has no hole"),
        ("FORCE_FIT BUSH BUSH_TIP FIT SEAT", "raise 'max_force' to 72 N"),
        ("RMV_LOC_PIN PEG PEG_TIP AGAINST scrap_TOP", "not in a hole"),
        ("RMV_LOC_PIN PIN PIN_TIP FIT HOLE", "does not go with"),
        ("FLIP_OVER BLOCK BLOCK_BOTTOM AGAINST turntable_TOP", "does not face up"),
        ("CRIP_SHT PUNCH PUNCH_TOP AGAINST SHEET_TAB", "name PUNCH_TIP"),
        ("FLIP_OVER PEG PEG_TOP AGAINST scrap_TOP", "only a box"),
        ("PROV_TEMP_SUP BLOCK BLOCK_TIP AGAINST nest_TOP", "put it there first"),
        ("RMV_TEMP_SUP BLOCK BLOCK_TIP AGAINST turntable_TOP", "is not supporting"),
        ("CRIP_SHT PUNCH PUNCH_TIP AGAINST SHEET_TOP", "has no 'crimp'"),
        ("WELD_SOLD PEG PEG_TIP AGAINST seam_plate_SEAM", "needs an 'output'"),
    ],
)
def test_an_operation_that_does_not_fit_the_cell_is_refused(operations_bench, instruction, message):
    with pytest.raises((InputError, Refusal), match=f"job:4: .*{message}"):
        operations_bench.plan(f"assemble: {instruction}")


@pytest.fixture(scope="module")
def operations_bench():
    return Bench(CELL)


@pytest.mark.parametrize(
    ("operation", "timeout_s", "part_is_at"),
    [
        ("crip_sht", 0.2, "left"),
        long("weld_sold", 4.0, "left"),
        long("screw", 6.0, "THREAD"),
        long("push_twist", 4.5, "left"),
        long("force_fit", 2.0, "left"),
        long("rmv_loc_pin", 0.2, "LOCATOR"),
        long("flip_over", 1.0, "turntable_TOP"),
    ],
)
def test_a_time_out_ends_each_operation_safely(tmp_path, operation, timeout_s, part_is_at):
    bench = Bench(CELL, seed=1)
    plan = bench.plan(edited(job(operation), tmp_path, {"steps.0.timeout": f"{timeout_s} s"}))
    (step,) = bench.run(plan).steps
    assert (step.failure, f"timed out after {timeout_s:g} s" in step.reason) == ("MATFAIL", True), step
    part = plan.steps[0].options[0].assignment.step.part
    assert (bench.scheduler.scene.parts[part].at, bench.disagreements()) == (part_is_at, [])
    assert not bench.controllers["left"].servo.devices.io.read(1)


@pytest.mark.long
def test_a_flip_that_timed_out_goes_on_with_its_second_quarter_turn(tmp_path):
    bench = Bench(CELL, seed=1)
    report = bench.do(edited(job("flip_over"), tmp_path, {"steps.0.timeout": "1 s", "steps.0.retries": 1}))
    assert [step.outcome for step in report.steps] == ["failed", "done"]
    assert (bench.world.pose("BLOCK").rotation[2, 2] < -0.99, bench.disagreements()) == (True, [])


def test_a_time_out_that_a_seam_could_never_meet_is_refused(tmp_path):
    with pytest.raises(Refusal, match="alone takes"):
        Bench(CELL).plan(edited(job("weld_sold"), tmp_path, {"steps.0.timeout": "0.5 s"}))
