"""The wrench pipeline and the compliant loop on one arm, pushed from outside."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from agents.control import primitives
from agents.control.kernel.instructions import Begin
from agents.control.laws.admittance import Compliance
from tasks.core.errors import Refusal
from tasks.core.poses import Z_AXIS, Pose
from tests.support import STARTER_CELL, Bench, cli_json, edited, shared

JR3 = {
    "channels": ["fx", "-fy", "fz", "mx", "-my", "mz"],
    "torque_unit": "1 N*dm",
    "max_force": "400 N",
    "driver": "sim",
}
SOFT = np.repeat([0.002, 0.2], 3)


def arm(folder, changes, *pushes):
    """Return the starter cell, with pushes on its tool. Each is a force in newtons, and when it starts and ends."""
    written = [
        {"force": [f"{value} N" for value in force_n], "at": f"{start_s} s", "duration": f"{end_s - start_s} s"}
        for force_n, start_s, end_s in pushes
    ]
    return Bench(edited(STARTER_CELL, folder, changes | {"simulation.robots.arm.pushes": written}))


def comply(bench, law, time_s, on_tick=lambda: None):
    """Tare, then comply for a time. Return how the tool truly moved."""
    controller = bench.controllers["arm"]
    start = bench.world.pose("arm")
    for instruction in (Begin("c", ("arm",)), primitives.Tare(in_free_space=False), primitives.Comply(law, time_s)):
        controller.receive(instruction)
        while not controller.outbox:
            bench.world.advance(4)
            bench.world.robots["arm"].latch()
            controller.tick(bench.world.time_s)
            on_tick()
        assert controller.outbox.pop().failure is None
    return start.error_to(bench.world.pose("arm"))


def test_a_sideways_push_at_the_tool_point_moves_it_without_turning_it(tmp_path):
    sensor = JR3 | {"mount": {"position": ["0 mm", "0 mm", "50 mm"], "rpy": ["0 deg", "0 deg", "40 deg"]}}
    bench = arm(tmp_path, {"robots.arm.sensor": sensor}, ([0, 5, 0], 0.5, 1.5))
    motion = comply(bench, Compliance(Pose(), SOFT), 2)
    assert_allclose(motion[:3], [0, 0.01, 0], atol=3e-4)
    assert np.linalg.norm(motion[3:]) < 0.002  # The sensor's own moment of 0.5 N·m would turn it 0.1 rad.


def test_a_2_kg_tool_zeroed_and_then_turned_90_degrees_leaves_under_0_2_n(tmp_path):
    bench = arm(tmp_path, {"robots.arm.tool.mass": "2 kg", "robots.arm.sensor": JR3})
    before = bench.world.pose("arm")
    bench.do("move: {joints: [0 deg, -100 deg, 105 deg, -95 deg, 0 deg, 0 deg]}")
    assert np.degrees(before.distance_to(bench.world.pose("arm"))[1]) == pytest.approx(90, abs=0.1)
    assert bench.controllers["arm"].servo.wrench.force_n < 0.2


@pytest.mark.long
def test_pushed_along_z_for_30_s_the_other_axes_do_not_creep(tmp_path):
    bench = arm(tmp_path, {}, ([0.5, 0, 3], 0.2, 40))
    motion = comply(bench, Compliance(Pose(), SOFT * np.eye(6)[2]), 30)
    assert motion[2] == pytest.approx(0.18, abs=0.005)
    assert np.abs(motion[:2]).max() < 1e-4


def test_complying_at_a_yaw_of_179_toward_minus_179_turns_by_plus_2_degrees(tmp_path):
    bench = arm(tmp_path, {"robots.arm.home": ["0 deg", "-100 deg", "105 deg", "-95 deg", "-90 deg", "91 deg"]})

    def yaw_deg():
        rotation = bench.world.pose("arm").rotation
        return np.degrees(np.arctan2(rotation[1, 0], rotation[0, 0]))

    assert yaw_deg() == pytest.approx(179, abs=0.01)
    upright = Pose(rotation=bench.world.pose("arm").rotation.T)
    goal = Pose(rotation=Pose.turned(Z_AXIS, np.radians(-179 - 179)).rotation)
    motion = comply(bench, Compliance(upright, np.zeros(6), feed=goal.motion), 1)
    assert np.degrees(motion[5]) == pytest.approx(2, abs=0.1)
    assert yaw_deg() == pytest.approx(-179, abs=0.1)


def test_complying_toward_a_wrist_singularity_keeps_joint_speeds_and_can_back_out(tmp_path):
    home = ["0 deg", "-100 deg", "105 deg", "-5.5 deg", "-4 deg", "0 deg"]
    bench = arm(tmp_path, {"robots.arm.home": home}, ([0, 15, 0], 0.2, 4), ([0, -15, 0], 4, 7))
    side = bench.world.pose("arm").position_m[1]
    postures = []
    positions_m = []

    def watch():
        postures.append(bench.controllers["arm"].servo.q)
        positions_m.append(bench.world.pose("arm").position_m[1] - side)

    comply(bench, Compliance(Pose(), SOFT * [1, 1, 1, 0, 0, 0], max_speed=np.ones(6)), 7, watch)
    assert np.abs(np.array(postures)[:, 4]).min() < np.radians(0.5)
    assert np.abs(np.diff(postures, axis=0)).max() / 0.002 <= np.pi * (1 + 1e-9)
    assert positions_m[2000] - positions_m[-1] == pytest.approx(15 * 0.002 * 3, abs=0.005)


def test_a_saturated_sensor_is_a_fault_not_a_reading(tmp_path):
    bench = arm(tmp_path, {"robots.arm.sensor": JR3 | {"max_force": "50 N"}}, ([0, 0, -60], 0.3, 9))
    step = bench.do("move: {joints: [60 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]}").steps[0]
    assert (step.failure, "saturated" in step.reason) == ("FAULT", True)


def reference_payload(folder, changes=None):
    """Return a cell whose tool and sensor bias are truly those of a published calibration, unknown to its file."""
    offsets = {"force": ["39.3229 N", "-39.6195 N", "0 N"], "torque": ["6318.82 N*mm", "4388.85 N*mm", "-443.42 N*mm"]}
    truth = {"tool": {"mass": "5.564 kg", "com": ["10.8151 mm", "0 mm", "136.3124 mm"]}, "sensor": {"offsets": offsets}}
    stated = {"robots.arm.sensor": JR3, "robots.arm.limits": {"force": "200 N", "torque": "30 N*m"}}
    return Bench(edited(STARTER_CELL, folder, stated | {"simulation.robots.arm": truth} | (changes or {})))


def test_the_skill_recovers_the_reference_payload(tmp_path):
    fit = reference_payload(tmp_path).do("calibrate: {}").steps[0].measured["arm"]
    assert fit["mass_kg"] == pytest.approx(5.564, rel=1e-3)
    assert_allclose(fit["com_m"], [0.0108151, 0, 0.1363124], atol=2e-4)
    assert_allclose(fit["force_bias_n"], [39.3229, -39.6195, 0], atol=0.05)
    assert_allclose(fit["torque_bias_nm"], [6.31882, 4.38885, -0.44342], atol=0.01)
    # With the fit in the cell file, a posture that it never saw is left with under 1% of the weight.
    fitted = {
        "robots.arm.tool.mass": f"{fit['mass_kg']} kg",
        "robots.arm.tool.com": [f"{x} m" for x in fit["flange_com_m"]],
    }
    bench = reference_payload(tmp_path, fitted)
    bench.do("move: {joints: [0 deg, -100 deg, 105 deg, -170 deg, -60 deg, 130 deg]}")
    assert max(fit["force_residual_n"], bench.controllers["arm"].servo.wrench.force_n) < 0.01 * 5.564 * 9.81


def test_a_sweep_too_small_to_tell_anything_is_refused_before_it_moves(tmp_path):
    with pytest.raises(Refusal, match="cannot tell mass, centre and bias apart"):
        reference_payload(tmp_path).plan("calibrate: {sweep: 2 deg}")


@pytest.mark.long
def test_wrongly_stated_axes_show_in_the_calibration(tmp_path):
    flipped = {"simulation.robots.arm.sensor.wiring": {"channels": ["-fx", "fy", "-fz", "mx", "-my", "mz"]}}
    assert "check the signs" in reference_payload(tmp_path, flipped).do("calibrate: {}").steps[0].reason


def test_the_published_fit_of_a_real_sensors_log():
    fit = cli_json("calibrate", "payload", shared("payload/ati-7-poses.csv"))
    assert fit["mass_kg"] == pytest.approx(10.80391 / 9.80665, rel=0.005)
    assert_allclose(fit["com_m"], [0, 0, 0.05197], atol=5e-4)
    assert_allclose(fit["force_bias_n"], [-2.13583, -2.76399, -13.07675], atol=0.05)
    assert_allclose(fit["torque_bias_nm"], [-0.15658, -0.07939, 0.12979], atol=0.005)


@pytest.mark.parametrize("turns", [[(0, 0, 1)], [(0, 0, 1), (1, 0, 0)]], ids=["about the vertical", "two directions"])
def test_a_log_whose_poses_cannot_tell_the_unknowns_apart_is_refused(turns, tmp_path):
    poses = [Pose.turned(Z_AXIS, yaw) @ Pose.turned(axis, 1.0) for axis in turns for yaw in range(4)]
    rows = [",".join(map(str, (*pose.quaternion, *(-10 * pose.rotation[2]), 0, 0, 0))) for pose in poses]
    (tmp_path / "log.csv").write_text("\n".join(["qw,qx,qy,qz,fx,fy,fz,mx,my,mz", *rows]))
    assert "cannot tell" in cli_json("calibrate", "payload", tmp_path / "log.csv", code=1)["errors"][0]["message"]
