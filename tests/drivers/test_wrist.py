"""The compliant wrist: from the counts of its potentiometers to a wrench."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from drivers.wrist import lower_from_upper, wrench_from_counts
from simulator.devices.wrist import linkage
from tasks.robots.wrist import Wrist
from tests.contact_cases import WRIST, Run


def test_the_published_check_value():
    pose = lower_from_upper(np.radians([5, -4, 3, 6, -7, 2]))
    assert pose.position_m * 1e3 == pytest.approx([-3.8384, 5.1254, 65.1736], abs=1e-4)
    turns_deg = Rotation.from_matrix(pose.rotation).as_euler("xyz", degrees=True)
    assert turns_deg == pytest.approx([-0.9978, -7.1035, 10.877], abs=1e-4)


def test_the_simulators_linkage_agrees():
    for angles_rad in np.random.default_rng(0).uniform(-0.6, 0.6, (20, 6)):
        assert lower_from_upper(angles_rad).distance_to(linkage().pose(angles_rad)) == pytest.approx((0, 0), abs=1e-9)


def test_each_potentiometer_has_its_own_calibration():
    angles_deg = np.array([5, -4, 3, 6, -7, 2])
    zeros = np.arange(500, 506)
    steps_deg = np.array([0.1, -0.2] * 3)
    pots = [{"zero": float(zero), "step": f"{step} deg"} for zero, step in zip(zeros, steps_deg, strict=True)]
    wrench = wrench_from_counts(Wrist(potentiometers=pots), zeros + angles_deg / steps_deg)
    assert wrench[2] == pytest.approx(5512.5 * 3.1736e-3, rel=1e-4)
    assert wrench[0] == pytest.approx(441 * -3.8384e-3 + 1.19 * -7.2, rel=0.01)


def test_a_wrist_at_its_stop_or_with_a_broken_wire_gives_no_usable_wrench():
    wrist = Wrist()
    assert wrench_from_counts(wrist, wrist.zeros + np.eye(6)[0] * 400).min() >= 1e6
    assert wrench_from_counts(wrist, wrist.zeros * (1, 1, 0, 1, 1, 1)).min() >= 1e6
    assert np.isnan(wrench_from_counts(wrist, wrist.zeros * np.nan)).all()


@pytest.mark.long
def test_a_load_on_the_simulated_springs_is_read_back(tmp_path):
    push = {"at": "1 s", "duration": "9 s", "force": ["2 N", "-1 N", "10 N"], "torque": ["0 N*m", "0.1 N*m", "0.2 N*m"]}
    run = Run(WRIST, tmp_path, {"simulation.robots.arm.pushes": [push]}, ["hybrid: {duration: 3 s, compensation: 0}"])
    servo = run.bench.controllers["arm"].servo
    force_n, torque_nm = servo.wrench.filtered.reshape(2, 3) @ servo.world_from_tool.rotation.T
    assert force_n == pytest.approx([2, -1, 10], abs=0.15)
    assert torque_nm == pytest.approx([0, 0.1, 0.2], abs=0.04)
