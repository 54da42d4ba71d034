"""What stops an arm before harm is done: its limits, bad readings, an unforeseen contact and a dropped part."""

import numpy as np
import pytest

from agents.control.arm.guard import Guard, GuardStop
from drivers.sim import wire
from tests.support import STARTER_CELL, Bench, edited

SWING = "move: {joints: [60 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]}"


@pytest.mark.parametrize(
    ("start", "step", "force_n", "reason"),
    [
        (0, 0.007, 0, "joint base would pass its speed limit"),
        (2 * np.pi, 0.001, 0, "joint base would be at 360.1°"),
        (0, np.nan, 0, "not a number"),
        (0, 0, 121, "121 N"),
    ],
)
def test_refuses_a_write_past_any_limit(start, step, force_n, reason, demo_cell):
    guard = Guard(demo_cell.robots["left"])
    first = np.eye(6)[0]
    guard.start_from(first * start, np.zeros(6))
    guard.check(first * (start - 0.006), first * start, first * 119)
    with pytest.raises(GuardStop, match=reason):
        guard.check(first * (start + step), first * start, first * force_n)


def spoiled_swing(field, value, ticks):
    """Swing the base, spoiling one reading from 0.4 s on. Return the step and the joint's speeds."""
    bench = Bench(STARTER_CELL)
    angles_rad = []
    reading = bench.world.robots["arm"].port.reading

    def spoil():
        angles_rad.append(bench.controllers["arm"].servo.q[0])
        if 200 <= len(angles_rad) < 200 + ticks:
            reading[field] = value

    return bench.do(SWING, on_tick=spoil).steps[0], np.diff(angles_rad) / 0.002


def test_one_bad_sample_is_skipped():
    assert spoiled_swing(wire.WRENCH, np.nan, 1)[0].outcome == "done"


@pytest.mark.parametrize(("field", "value"), [(wire.WRENCH, np.nan), (wire.JOINTS, np.inf), (wire.TIME, 0.39)])
def test_50_ms_of_bad_samples_is_a_fault_and_a_controlled_stop(field, value):
    step, speeds = spoiled_swing(field, value, 10_000)
    assert step.failure == "FAULT"
    assert "for 50 ms" in step.reason
    assert speeds.max() > 0.5
    assert np.abs(np.diff([*speeds, 0])).max() / 0.002 < np.radians(300) * 1.01
    assert speeds.sum() * 0.002 < np.radians(40)


@pytest.mark.parametrize("kind", ["nan", "frozen", "saturated", "silent"])
@pytest.mark.parametrize("duration_s", [0.002, 9])
def test_each_fault_of_a_sensor_is_skipped_once_and_named_if_it_lasts(kind, duration_s, tmp_path):
    fault = {"kind": kind, "at": "0.4 s", "duration": f"{duration_s} s"}
    bench = Bench(edited(STARTER_CELL, tmp_path, {"simulation.robots.arm.sensor.faults": [fault]}))
    servo = bench.controllers["arm"].servo
    braking_s = []
    speeds = [0.0, 0.0]
    last_q = [servo.q[0]]

    def watch():
        speeds.append(servo.q[0] - last_q.pop())
        last_q.append(servo.q[0])
        if speeds[-1] < speeds[-2] - 1e-6:
            braking_s.append(bench.world.time_s)

    step = bench.do(SWING, on_tick=watch).steps[0]
    if duration_s < 1:
        assert step.outcome == "done"
        return
    assert (step.failure, {"nan": "not numbers"}.get(kind, kind) in step.reason) == ("FAULT", True)
    assert braking_s[0] == pytest.approx(0.45, abs=0.008)


@pytest.mark.parametrize(("silent_s", "reason"), [(0.08, None), (9, "silent for 150 ms")])
def test_a_slow_sensor_is_given_three_of_its_periods(silent_s, reason, tmp_path):
    fault = {"kind": "silent", "at": "0.41 s", "duration": f"{silent_s} s"}
    changes = {"robots.arm.sensor.rate": "20 Hz", "simulation.robots.arm.sensor.faults": [fault]}
    step = Bench(edited(STARTER_CELL, tmp_path, changes)).do(SWING).steps[0]
    if reason:
        assert reason in step.reason
    else:
        assert step.outcome == "done"


def test_a_sensor_with_no_noise_is_not_taken_for_frozen(tmp_path):
    quiet = {"simulation.robots.arm.sensor": {"force_noise": "0 N", "torque_noise": "0 Nm"}}
    assert Bench(edited(STARTER_CELL, tmp_path, quiet)).do("assemble: {part: PEG, into: HOLE}").outcome == "done"


def test_hitting_something_unforeseen_stops_the_arm(tmp_path):
    bench = Bench(
        edited(STARTER_CELL, tmp_path, {"simulation.fixtures.block.error.position": ["0 mm", "0 mm", "80 mm"]})
    )
    down = "{position: [500 mm, -100 mm, %d mm], rpy: [180 deg, 0 deg, 90 deg]}"
    report = bench.do(f"move: {{to: {down % 150}}}", f"move: {{to: {down % 60}, path: line, speed: 20 mm/s}}")
    assert report.steps[-1].failure == "FAULT"
    assert "over the robot's limit" in report.steps[-1].reason
    assert bench.world.pose("arm").position_m[2] > 0.07
    bench.scheduler.reset([], parts=False)
    assert bench.do(f"move: {{to: {down % 150}, path: line}}").outcome == "done"


def test_a_dropped_part_is_objfail():
    bench = Bench(STARTER_CELL)
    bench.do("grip: {part: PEG}")
    started_s = bench.world.time_s

    def drop():
        if bench.world.time_s > started_s + 0.5:
            bench.world.robots["arm"].fingers.release()

    assert bench.do(SWING, on_tick=drop).steps[0].failure == "OBJFAIL"
