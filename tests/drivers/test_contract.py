"""What every driver of a kind must do, the simulator's included."""

import numpy as np
import pytest

from tasks.loading.plugins import driver_class, installed
from tests.support import first_then_long
from tests.wired import wired

SLOW_TO_CONNECT = ("astek-fs6", "robotiq-ft300")  # Their protocols wait for up to a second of wall time.


def case(*values, driver):
    return pytest.param(*values, marks=[pytest.mark.long] if driver in SLOW_TO_CONNECT else [])


def drivers_of(slot):
    names = ["sim", *(name for name in installed("driver") if slot in driver_class(name).slots)]
    return [case(name, driver=name) for name in names]


@pytest.fixture(params=drivers_of("arm"))
def arm(request, tmp_path):
    with wired(tmp_path, "arm", request.param) as cell:
        cell.start_q = cell.truth.arm.read().q
        cell.connect()
        yield cell


def enabled(cell):
    cell.devices.arm.enable()
    cell.until(cell.devices.arm.ready)
    return cell.devices.arm


def creep(cell, arm, goal_q):
    """Return what to do on each tick to go there, at 20° a second."""
    path = iter(np.linspace(cell.start_q, goal_q, round(np.abs(goal_q - cell.start_q).max() / 0.35 / 0.002)))
    return lambda: arm.write(goal_q if cell.robot.arm_model.stepped else next(path, goal_q))


def test_an_arm_moves_only_once_it_is_enabled_and_from_where_it_is(arm):
    arm.run(0.3, lambda: arm.devices.arm.write(arm.start_q + 0.002))
    enabled(arm)
    arm.run(0.3)
    assert (arm.fault, arm.truth.arm.read().q) == (None, pytest.approx(arm.start_q, abs=1e-4))


def test_an_arm_follows_and_reads_back_in_radians(arm):
    goal_q = arm.start_q + np.radians([4.8, 3, 2.3, -3.6, 1.8, 2])[: len(arm.start_q)]
    arm.until(lambda: np.abs(arm.devices.arm.read().q - goal_q).max() < 1e-4, creep(arm, enabled(arm), goal_q))
    assert (arm.fault, arm.truth.arm.read().q) == (None, pytest.approx(goal_q, abs=2e-4))
    assert arm.world.time_s - arm.devices.arm.read().time_s < (0.15 if arm.robot.arm_model.stepped else 0.02)


@pytest.mark.parametrize("how", first_then_long("death", "stop", "close"))
def test_an_arm_is_left_stopped_however_it_ends(arm, how):
    driven = enabled(arm)
    going = creep(arm, driven, arm.start_q + np.eye(len(arm.start_q))[0] * 1.5)
    arm.until(lambda: arm.truth.arm.read().q[0] > arm.start_q[0] + 0.05, going)
    if how == "stop" or arm.rig is None:  # The simulator stops the arm of an agent that is gone in just this way.
        driven.stop()
        arm.run(0.8, going)
    else:
        if how == "close":
            arm.rig.close()
        for _ in range(400):
            arm.advance()
    ended_q = arm.truth.arm.read().q
    for _ in range(100):
        arm.advance()
    assert (ended_q[0] - arm.start_q[0] < 0.2, arm.truth.arm.read().q) == (True, pytest.approx(ended_q, abs=1e-5))


@pytest.mark.parametrize("driver", first_then_long("abb-egm", "ur-rtde"))
def test_a_jump_is_bounded_and_a_protective_stop_is_only_reported(tmp_path, driver):
    with wired(
        tmp_path, "arm", driver, {"simulation.robots.arm.protective_stops": [{"at": "5 s", "duration": "1 s"}]}
    ) as cell:
        start_q = cell.connect().arm.read().q
        arm = enabled(cell)
        arm.write(start_q + 1.0)
        cell.run(0.3)
        assert 0 < np.abs(cell.truth.arm.read().q - start_q).max() < 1.1 * np.pi / cell.robot.rate
        cell.until(arm.protective_stop)
        arm.stop()
        stopped_q = cell.truth.arm.read().q
        assert cell.until(lambda: not arm.protective_stop()) > 0.9
        cell.run(0.3, lambda: arm.write(start_q + 1.0))
        assert (cell.fault, cell.truth.arm.read().q) == (None, pytest.approx(stopped_q, abs=1e-4))
        enabled(cell).write(stopped_q + 1e-3)
        cell.until(lambda: (cell.truth.arm.read().q > stopped_q + 9e-4).all())


@pytest.fixture(params=drivers_of("sensor"))
def sensor(request, tmp_path):
    push = {"at": "30 s", "duration": "99 s", "force": ["2 N", "-1 N", "10 N"], "torque": ["0 N*m", "0 N*m", "0.2 N*m"]}
    with wired(tmp_path, "sensor", request.param, {"simulation.robots.arm.pushes": [push], "parts": None}) as cell:
        cell.connect()
        yield cell


def mean_wrench(cell):
    readings = []
    cell.run(0.6)
    cell.run(0.3, lambda: readings.append(cell.devices.sensor.read().wrench))
    return np.mean(readings, axis=0)


def test_a_sensor_gives_the_load_in_si_and_in_its_own_frame(sensor):
    before = mean_wrench(sensor)
    sensor.world.steps = 60_000
    world_from_sensor = sensor.world.pose("arm") @ sensor.robot.tool_from_sensor
    if sensor.rig:
        sensor.rig._first_poll_s = None
    force_n, torque_nm = (mean_wrench(sensor) - before).reshape(2, 3) @ world_from_sensor.rotation.T
    lever_m = sensor.world.pose("arm").position_m - world_from_sensor.position_m
    assert force_n == pytest.approx([2, -1, 10], abs=0.1)
    assert torque_nm == pytest.approx(
        np.cross(lever_m, [2, -1, 10]) + np.array([0, 0, 0.2]), abs=0.08 if sensor.robot.wrist else 0.005
    )
    # Untared, the tool's weight is in it. The tool points down, and the bias is 3 N.
    assert before[2] == pytest.approx(0.9 * 9.81, abs=3.1)


def test_a_sensor_gives_its_newest_sample_and_never_a_backlog(sensor):
    for _ in range(150):
        sensor.advance()
    sensor.tick()
    sensor.run(0.02)
    assert (sensor.fault, sensor.world.time_s - sensor.devices.sensor.read().time_s < 0.03) == (None, True)


@pytest.mark.parametrize("driver", drivers_of("gripper"))
def test_a_gripper_keeps_what_it_holds_and_knows_when_it_has_nothing(tmp_path, driver):
    with wired(tmp_path, "gripper", driver) as cell:
        gripper = cell.connect().gripper
        cell.run(0.3)
        assert gripper.read()[1:] == (False, True)
        assert gripper.read().width_m == pytest.approx(cell.truth.gripper.read().width_m, abs=5e-4)
        for closed in (False, True):
            gripper.write(closed)
            assert gripper.read().moving
            cell.until(lambda: not gripper.read().moving)
            assert gripper.read() == (pytest.approx(cell.robot.gripper.opening * (not closed), abs=5e-4), False, False)
            cell.run(0.5)  # The part falls away.
        assert cell.fault is None


@pytest.mark.parametrize("driver", drivers_of("io"))
def test_outputs_are_switched_one_at_a_time(tmp_path, driver):
    with wired(tmp_path, "io", driver) as cell:
        io = cell.connect().io
        for channel, on in ((0, True), (9, True), (3, True), (0, False)):
            io.write(channel, on)
        cell.until(lambda: [channel for channel in range(16) if io.read(channel)] == [3, 9])
        if cell.rig:
            cell.rig.close(process_outputs=[9])
            for _ in range(5):
                cell.advance()
            assert [channel for channel in range(16) if cell.truth.io.read(channel)] == [3]
            with cell.running():
                cell.rig.connect(process_outputs=[3])
            cell.until(lambda: not cell.truth.io.read(3))


@pytest.mark.parametrize(
    ("slot", "driver"), [case(next(iter(driver_class(name).slots)), name, driver=name) for name in installed("driver")]
)
def test_a_cable_that_is_pulled_is_a_named_fault(tmp_path, slot, driver):
    with wired(tmp_path, slot, driver) as cell:
        cell.connect()
        cell.run(0.1)
        cell.emulators[slot].unplug()
        assert cell.until(lambda: cell.fault) < 1.1
        assert "check its cable" in str(cell.fault) or "has been unplugged" in str(cell.fault)
