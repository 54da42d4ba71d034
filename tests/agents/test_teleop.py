"""Teleoperation: from a stream of samples, and from another arm that is moved by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from agents.control.laws.teleop_mapping import Sample
from tasks.core.errors import Refusal
from tasks.core.poses import Z_AXIS, Pose
from tests.support import DEMO_CELL, STARTER_CELL, Bench, edited

OVER_BLOCK = "move: {to: {position: [500 mm, -60 mm, 70 mm], rpy: [180 deg, 0 deg, 0 deg]}}"


class Streamed(Bench):
    """The test is the leader: `sample(t)` gives its fields at each time, or None for silence."""

    def teleop(self, options, sample):
        """Run the step, and return the tool's path from where it began. The forces fed back go into `feedback_n`."""
        self.feedback_n = []
        started_s = self.world.time_s
        start = self.world.pose("arm")
        path_m = []

        def on_tick():
            path_m.append(self.world.pose("arm").position_m - start.position_m)
            if len(path_m) % 10 == 0 and (fields := sample(self.world.time_s - started_s)) is not None:
                self.deliver(Sample("stick", **fields))

        self.step = self.do(f"teleop: {{stream: stick, {options}}}", on_tick=on_tick).steps[0]
        return np.array(path_m)

    def deliver(self, message):
        if message.source == "arm" and not message.end:
            self.feedback_n.append(message.force_n)
        super().deliver(message)


def ramp(time_s, start_s, end_s):
    """Return a value that rises evenly from zero to one between these times."""
    return float(np.clip((time_s - start_s) / (end_s - start_s), 0, 1))


def test_position_is_scaled_and_clutched_but_rotation_is_neither():
    def sample(t):
        y_m = 5 + 0.1 * (ramp(t, 0.5, 1.5) - ramp(t, 2, 2.5) + ramp(t, 3, 4))
        turn = Pose.turned(Z_AXIS, 0.3 * ramp(t, 2, 2.5))
        return {"position_m": (1, y_m, 1), "quaternion": turn.quaternion, "clutch": 1.8 < t < 2.7}

    bench = Streamed(STARTER_CELL)
    start = bench.world.pose("arm")
    bench.teleop("duration: 5 s, scale: 0.5", sample)
    assert bench.step.outcome == "done"
    assert_allclose(start.error_to(bench.world.pose("arm")), [0, 0.1, 0, 0, 0, 0.3], atol=3e-4)


def test_rate_control_has_a_dead_band_and_a_centring_spring():
    bench = Streamed(STARTER_CELL)
    path_m = bench.teleop(
        "duration: 3 s, mode: rate, gain: 2 Hz, dead_band: 5 mm, feedback: false",
        lambda t: {"position_m": (0, 0 if t < 0.3 else 0.004 if t < 1 else 0.025, 0)},
    )
    assert np.abs(path_m[:500]).max() < 1e-5
    assert_allclose((path_m[1400] - path_m[900]) / 1.0, [0, 0.04, 0], atol=1e-3)
    assert_allclose(bench.feedback_n[-1], [0, -500 * 0.025, 0], atol=1e-9)


def test_silence_stops_it_and_what_was_missed_is_not_made_up():
    bench = Streamed(STARTER_CELL)
    path_m = bench.teleop(
        "duration: 9 s", lambda t: None if 1 < t < 1.8 or t > 2.5 else {"position_m": (0, 0.08 * t, 0)}
    )
    assert np.abs(path_m[650] - path_m[890]).max() < 1e-4
    assert path_m[-1, 1] < 0.08 * (1 + 0.7)
    assert (bench.step.failure, bench.step.duration_s) == ("FAULT", pytest.approx(3.5, abs=0.05))
    assert "no samples come from stick" in bench.step.reason


@pytest.mark.parametrize("direction", [(0, -1, 0), (0, 0, -1), (-1, 0, 0), (1, 0, 1)], ids=str)
@pytest.mark.long
def test_the_field_keeps_it_off_obstacles_itself_and_its_limits(direction, tmp_path):
    wall = {"obstacles.wall": {"position": ["450 mm", "-150 mm", "400 mm"], "box": ["400 mm", "20 mm", "800 mm"]}}
    bench = Streamed(edited(STARTER_CELL, tmp_path, wall | {"fixtures.tray.position": ["700 mm", "400 mm", "40 mm"]}))
    path_m = bench.teleop(
        "duration: 5 s, speed: 250 mm/s", lambda t: {"position_m": tuple(0.25 * t * np.array(direction))}
    )
    assert bench.step.outcome == "done"
    assert (path_m @ direction).max() > 0.15
    assert bench.world.truth().link_contacts == bench.world.truth().tool_contacts == ()


def test_a_virtual_wall_is_fed_back_to_the_leader():
    bench = Streamed(STARTER_CELL)
    height_m = bench.world.pose("arm").position_m[2] - 0.03
    path_m = bench.teleop(
        f"duration: 3 s, walls: [{{position: [0 m, 0 m, {height_m} m]}}]",
        lambda t: {"position_m": (0, 0, -0.05 * ramp(t, 0.5, 1.5))},
    )
    assert path_m[:, 2].min() == pytest.approx(-0.03, abs=3e-4)
    assert_allclose(bench.feedback_n[-1], [0, 0, 500 * 0.02], atol=0.1)


@pytest.mark.long
def test_the_followers_contact_is_fed_back_to_the_leader():
    bench = Streamed(STARTER_CELL)
    bench.do(OVER_BLOCK)
    bench.teleop("duration: 7 s", lambda t: {"position_m": (0, 0, -0.054 * ramp(t, 0.5, 1.5))})
    assert bench.step.peak_force_n < 40
    assert bench.controllers["arm"].servo.wrench.force_n == pytest.approx(15, abs=1)
    assert bench.feedback_n[-1][2] == pytest.approx(15, abs=1)


@pytest.mark.long
def test_an_arm_moved_by_hand_leads_another_and_is_restrained_by_its_wall(tmp_path):
    hand = [{"force": ["10 N", "0 N", "0 N"], "at": "1 s", "duration": "20 s"}]
    bench = Bench(edited(DEMO_CELL, tmp_path, {"simulation.robots.left.pushes": hand}))
    starts_m = {name: bench.world.pose(name).position_m for name in ("left", "right")}
    wall = f"{{position: [{starts_m['right'][0] + 0.05} m, 0 m, 0 m], rpy: [0 deg, -90 deg, 0 deg]}}"
    assert bench.do(f"{{teleop: {{leader: left, duration: 7 s, walls: [{wall}]}}, robot: right}}").outcome == "done"
    moved_m = [bench.world.pose(name).position_m[0] - start_m[0] for name, start_m in starts_m.items()]
    # The leader comes to rest where the 500 N/m spring meets the hand's 10 N, less its dead zone of 1 N.
    assert moved_m == pytest.approx([0.05 + 9 / 500, 0.05], abs=2e-3)


@pytest.mark.long
def test_while_the_leaders_clutch_input_is_on_the_follower_stays(tmp_path):
    hand = [{"force": ["10 N", "0 N", "0 N"], "at": "1 s", "duration": "20 s"}]
    bench = Bench(edited(DEMO_CELL, tmp_path, {"simulation.robots.left.pushes": hand}))
    io = bench.controllers["left"].servo.devices.io
    xs_m = []

    def on_tick():
        io.write(3, bench.world.time_s < 2.5)  # A simulated input reads back the output of its number.
        xs_m.append([bench.world.time_s, *(bench.world.pose(name).position_m[0] for name in ("left", "right"))])

    report = bench.do("{teleop: {leader: left, duration: 4 s, clutch_input: 3}, robot: right}", on_tick=on_tick)
    times_s, leader_m, follower_m = (np.array(xs_m) - [0, *xs_m[0][1:]]).T
    clutched = times_s < 2.5
    assert (report.outcome, leader_m[clutched][-1] > 0.02) == ("done", True)
    assert np.abs(follower_m[clutched]).max() < 1e-4
    assert 0.02 < follower_m[-1] <= leader_m[-1] - leader_m[clutched][-1]


def test_a_turn_that_was_missed_in_a_silence_is_not_made_up():
    bench = Streamed(STARTER_CELL)
    start = bench.world.pose("arm")
    turned = Pose.turned(Z_AXIS, 1.0).quaternion
    bench.teleop(
        "duration: 2 s",
        lambda t: None if 0.5 < t < 1 else {"position_m": (0, 0, 0)} | ({"quaternion": turned} if t >= 1 else {}),
    )
    assert max(start.distance_to(bench.world.pose("arm"))) < 1e-4


def test_a_start_behind_a_wall_is_refused():
    with pytest.raises(Refusal, match="starts behind a wall"):
        Bench(STARTER_CELL).plan("teleop: {stream: stick, duration: 1 s, walls: [{position: [0 m, 0 m, 2 m]}]}")
