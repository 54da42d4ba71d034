"""Arms that share a part start together and stop together, whatever happens to their heartbeats."""

from dataclasses import replace

import numpy as np
import pytest

from agents.control.coordination.lease import CutOff, Unheard
from agents.control.kernel.instructions import Halt, StopAndWait
from drivers.sim import wire
from tasks.core.errors import ControlledStop, Refusal
from tests.chaos import marked_beam, trip
from tests.support import DEMO_CELL, Bench, edited, first_then_long

CARRY = "carry: {part: RAIL, leader: left, followers: [right], to: fixture, speed: 250 mm/s}"


class Lossy(Bench):
    """A cell in which `delay_s(beat)` says how long each heartbeat takes, in cell time."""

    def __init__(self, delay_s, cell=DEMO_CELL):
        super().__init__(cell)
        self.delay_s = delay_s
        self.in_flight = []
        self.times_s = []
        self.gripped_s = np.inf
        self.commanded = {name: [] for name in self.controllers}

    def deliver(self, beat):
        self.in_flight.append((self.world.time_s + self.delay_s(beat), beat))

    def carry(self, step=CARRY):
        """Run a carry and return its report. With no step, resume the one that is in a controlled stop."""

        def on_tick():
            now_s = self.world.time_s
            for due_s, beat in self.in_flight:
                if due_s <= now_s:
                    super(Lossy, self).deliver(beat)
            self.in_flight = [(due_s, beat) for due_s, beat in self.in_flight if now_s < due_s < np.inf]
            self.times_s.append(now_s)
            if all(robot.fingers.part for robot in self.world.robots.values()):
                self.gripped_s = min(self.gripped_s, now_s)
            for name, controller in self.controllers.items():
                self.commanded[name].append(controller.servo.q)

        if step:
            self.job = self.do(step, on_tick=on_tick).job
        else:
            self.resume()
            self.carry_on(on_tick)
        return self.scheduler.report(self.job).steps[0]

    def moving_s(self, name):
        """Return the times at which an arm's target changed."""
        return np.array(self.times_s[1:])[np.abs(np.diff(self.commanded[name], axis=0)).max(axis=1) > 1e-9]


def shared_start_s(bench, name):
    """When the arm first moved after both had gripped."""
    return bench.moving_s(name)[bench.moving_s(name) > bench.gripped_s][0]


def test_if_a_follower_never_confirms_no_arm_moves():
    bench = Lossy(lambda beat: np.inf if beat.robot == "right" else 0)
    assert bench.carry().outcome == "running"
    assert "right went silent" in bench.scheduler.robot_state("left").held
    assert len(bench.moving_s("left")) == len(bench.moving_s("right")) == 0


@pytest.mark.long
def test_if_a_follower_confirms_200_ms_late_all_start_within_one_tick():
    bench = Lossy(lambda beat: 0.2 if beat.robot == "right" and beat.start_s is None else 0)
    assert bench.carry().outcome == "done"
    assert shared_start_s(bench, "left") == pytest.approx(shared_start_s(bench, "right"), abs=0.0021)


@pytest.mark.long
def test_heartbeats_that_are_lost_late_or_out_of_order_change_nothing():
    random = np.random.default_rng(0)
    bench = Lossy(lambda beat: np.inf if random.random() < 0.2 else random.uniform(0, 0.03))
    assert bench.carry().outcome == "done"
    assert bench.disagreements() == []


@pytest.mark.parametrize("then", first_then_long("resume", "cancel"))
@pytest.mark.parametrize("silent", first_then_long(["left"], ["right"], ["left", "right"]), ids="+".join)
def test_a_cut_link_stops_both_arms_at_the_same_point_still_holding(silent, then):
    cut_s = []

    def delay_s(beat):
        if not cut_s and bench.world.pose("RAIL").position_m[0] > 0.4:
            cut_s.append(bench.world.time_s)
        return np.inf if cut_s and beat.robot in silent else 0

    bench = Lossy(delay_s)
    assert bench.carry().outcome == "running"
    assert bench.times_s[-1] - cut_s[0] < 1.0
    rail = bench.world.truth().parts["RAIL"]
    assert rail.held_by == ("left", "right")
    assert 0.42 < rail.position_m[0] < 0.55
    bench.delay_s = lambda beat: 0
    if then == "cancel":
        bench.scheduler.cancel(None)
        bench.carry_on()
        assert bench.scheduler.report(bench.job).steps[0].peak_force_n < 30
        with pytest.raises(Refusal, match="holding RAIL together"):
            bench.plan("place: {part: RAIL, to: fixture}")
    step = bench.carry(CARRY if then == "cancel" else None)
    assert (step.outcome, step.peak_force_n < 30) == ("done", True)
    assert bench.world.truth().parts["RAIL"].at == "fixture"
    assert bench.disagreements() == []


@pytest.mark.parametrize("before_s", [0.1, 0.004, 0.2, 0.3])
@pytest.mark.parametrize("event", ["cut", "left unheard", "right unheard", "stop"])
@pytest.mark.long
def test_a_fault_just_before_the_start_moves_both_arms_or_neither(event, before_s, agreed_start_s):
    silent = {"cut": ["left", "right"], "left unheard": ["left"], "right unheard": ["right"], "stop": []}[event]
    told = []

    def delay_s(beat):
        if not told and bench.world.time_s > agreed_start_s - before_s:
            why = ControlledStop("it was told to stop") if event == "stop" else Unheard("it lost the broker")
            bench.controllers["right"].receive(StopAndWait(why))
            told.append(why)
        return np.inf if told and beat.robot in silent else 0

    bench = Lossy(delay_s)
    assert bench.carry().outcome == "running"
    left_s, right_s = (getattr(controller.primitive, "from_s", 0) for controller in bench.controllers.values())
    assert left_s == pytest.approx(right_s, abs=0.03)


@pytest.mark.parametrize("heard", first_then_long(1, 2, 3, 4))
@pytest.mark.parametrize("name", ["leader", "follower"])
def test_an_agent_that_dies_between_two_grants_of_the_start_does_not_strain_the_part(name, heard, tmp_path):
    """So many grants get through, each in 20 ms. After just one, only one arm believes that the carry is agreed."""
    grants = []
    died = []

    def delay_s(beat):
        if len(grants) == heard:
            if not died and bench.world.time_s >= grants[-1].cell_time_s + 0.02:
                bench.controllers[name].receive(Halt(CutOff("shutting down")))
                died.append(name)
            return np.inf
        if beat.plan_s and beat.brake_at_s:
            grants.append(beat)
        return 0.02

    def force_n():
        bench.world.advance(1000)
        bench.world.robots["follower"].latch()
        return bench.controllers["follower"].servo.devices.sensor.read().wrench[:3].copy()

    bench = Lossy(delay_s, marked_beam(tmp_path))
    before_n = force_n()
    assert (bench.carry(trip(0)).outcome != "done", len(died)) == (True, 1)
    assert np.linalg.norm(force_n() - before_n) < 30


@pytest.fixture(scope="module")
def agreed_start_s():
    """When the shared move of an undisturbed carry starts."""
    beats = []

    def delay_s(beat):
        beats.append(beat)
        return 0

    Lossy(delay_s).carry()
    return next(beat.start_s for beat in beats if beat.start_s and beat.plan_s)


@pytest.mark.long
def test_an_arm_that_is_stopped_before_its_step_begins_stops_its_partner_too():
    bench = Lossy(lambda beat: 0)
    bench.controllers["left"].receive(StopAndWait(ControlledStop("it was told to stop"), outlasts_step=True))
    assert (bench.carry().outcome, bench.controllers["right"].stop_reason) == ("running", "left stopped")
    assert bench.carry(None).outcome == "done"


@pytest.mark.long
def test_a_stop_that_is_brought_forward_is_heeded():
    """The follower hears nothing more. It stops for its lost broker, and then finds its grant running out sooner."""
    cut_s = []

    def delay_s(beat):
        if not cut_s and bench.world.pose("RAIL").position_m[0] > 0.4:
            cut_s.append(bench.world.time_s)
        if len(cut_s) == 1 and bench.world.time_s > cut_s[0] + 0.14:
            bench.controllers["right"].receive(StopAndWait(Unheard("it lost the broker")))
            cut_s.append(bench.world.time_s)
        return np.inf if cut_s and beat.robot == "left" else 0

    bench = Lossy(delay_s)
    bench.carry()
    left_s, right_s = (controller.primitive.from_s for controller in bench.controllers.values())
    assert left_s == pytest.approx(right_s, abs=0.003)


@pytest.mark.parametrize("name", ["left", "right"])
@pytest.mark.long
def test_an_agent_that_shuts_down_in_mid_carry_brakes_where_its_partner_will(name):
    halted = []

    def delay_s(beat):
        if not halted and bench.world.pose("RAIL").position_m[0] > 0.4:
            halted.append(name)
            bench.controllers[name].receive(Halt(CutOff("shutting down")))
            return 0
        return np.inf if beat.robot in halted else 0

    bench = Lossy(delay_s)
    step = bench.carry()
    assert (step.failure, "over the robot's limit" in step.reason) == ("FAULT", False)
    assert step.peak_force_n < 20


@pytest.mark.long
def test_if_one_arm_misses_its_grasp_the_other_lets_go_again(tmp_path):
    short = {"simulation.robots.right.error": {"position": ["0 mm", "0 mm", "30 mm"]}}
    bench = Bench(edited(DEMO_CELL, tmp_path, short))
    assert [step.failure for step in bench.do(f"{{{CARRY}, retries: 1}}").steps] == ["OBJFAIL"] * 2
    rail = bench.world.truth().parts["RAIL"]
    assert (rail.at, rail.held_by) == ("stand", ())


def with_own_clocks(delay_s):
    """Return a cell in which the follower's clock is 1,000.7 s ahead, and nobody knows that."""
    bench = Lossy(delay_s)
    for controller in bench.controllers.values():
        controller.servo.devices = replace(controller.servo.devices, shared_clock=False)
    follower = bench.controllers["right"]
    reading = bench.world.robots["right"].port.reading
    tick = follower.tick

    def skewed_tick(now_s):
        reading[wire.TIME] = reading[wire.WRENCH_TIME] = now_s + 1000.7
        tick(now_s + 1000.7)

    follower.tick = skewed_tick
    return bench


@pytest.mark.long
def test_agents_with_clocks_of_their_own_find_the_offset_and_start_together():
    bench = with_own_clocks(lambda beat: 0.001)
    step = bench.carry()
    assert (step.outcome, step.peak_force_n < 15) == ("done", True)
    assert shared_start_s(bench, "left") == pytest.approx(shared_start_s(bench, "right"), abs=0.0021)


def test_they_refuse_to_start_if_the_offset_is_too_uncertain():
    bench = with_own_clocks(lambda beat: 0.03)
    assert "clock is known only to ±3" in bench.carry().reason
    assert len(bench.moving_s("left")) == len(bench.moving_s("right")) == 0
