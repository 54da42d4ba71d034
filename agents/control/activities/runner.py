"""Runs each primitive, one tick for each `yield`. A failure that is thrown in stops the arm in good order."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from agents.control.activities import point_to_point
from agents.control.activities.complying import comply, support
from agents.control.activities.guiding import guide
from agents.control.activities.hybrid import hybrid
from agents.control.activities.teleop import steer
from agents.control.activities.tracker import Oscillating, Tracker
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.coordination.lease import CutOff, Lease
from agents.control.laws.playback import Playback
from agents.control.primitives import (
    Ask,
    Barrier,
    Comply,
    Ending,
    Grip,
    Guide,
    Hybrid,
    Jog,
    Move,
    Nudge,
    Primitive,
    SetOutput,
    SetPayload,
    Settle,
    Steer,
    Support,
    Tare,
    Weigh,
)
from tasks.core.errors import ControlledStop, DeviceFault, StepFailure
from tasks.core.poses import Array, norm

Activity: TypeAlias = Generator[None, None, Ending]

_TARE_S = 0.06
_WEIGH_S = 0.4
_NUDGE_S = 0.1
_MEAN_WITHIN_N = 0.06
_GRIP_TIMEOUT_S = 15.0  # A first order may have to activate the gripper.
_STILL = 2e-3  # Radians or metres a second, on every joint.


def run(primitive: Primitive, servo: Servo, lease: Lease | None) -> Activity:
    match primitive:
        case Move() if servo.chain.model.stepped:
            yield from point_to_point.follow(primitive, servo)
        case Jog(q, least_s):
            yield from point_to_point.go(q, least_s, servo)
            servo.wrench.filtered = yield from _mean(servo, lambda: servo.wrench.contact, _TARE_S)
        case Ask():
            return (yield from _ask(primitive, servo))
        case Move():
            return (yield from _move(primitive, servo, lease if primitive.shared else None))
        case Comply():
            return (yield from comply(primitive, servo))
        case Support():
            assert lease is not None
            yield from support(primitive, servo, lease)
        case Hybrid():
            return (yield from hybrid(primitive, servo))
        case Guide():
            yield from guide(primitive, servo)
        case Grip(closed):
            return (yield from _grip(closed, servo))
        case Barrier(binds):
            assert lease is not None
            yield from _meet(lease, servo, 0.0)
            lease.leave()
            lease.bound = binds
        case SetOutput(channel, on, settle_s):
            assert servo.devices.io is not None
            servo.devices.io.write(channel, on)
            for _ in range(math.ceil(settle_s / servo.dt_s)):
                yield
        case Settle():
            yield from _settle(servo)
        case Steer():
            yield from steer(primitive, servo)
        case Weigh():
            servo.measured = {"wrench": (yield from _mean(servo, lambda: servo.raw_wrench, _WEIGH_S)).tolist()}
        case Nudge(step_q):
            yield from _nudge(step_q, servo)
        case SetPayload(payload):
            servo.wrench.bear(payload)
        case Tare(drift_n):
            yield from _tare(servo, drift_n)
    return "done"


def _meet(lease: Lease, servo: Servo, plan_s: float) -> Generator[None, None, float]:
    lease.arrive(servo.now_s, plan_s)
    while (late_s := lease.started(servo.now_s)) is None:
        try:
            yield
        except CutOff:
            # Partners that cannot be told will start as agreed, so this arm must too, and stop where they will.
            if not lease.committed:
                raise
    return late_s


def _move(move: Move, servo: Servo, lease: Lease | None) -> Activity:
    late_s = 0.0
    duration_s = move.trajectory.duration_s
    if lease:
        late_s = yield from _meet(lease, servo, max(duration_s - move.from_s, 0.0))
        move = replace(move, from_s=duration_s - lease.leaders_plan_s) if move.from_s else move
    if move.at_s is not None:
        if servo.now_s > move.at_s:
            return "time"
        while (late_s := servo.now_s - move.at_s) < 0:
            yield
    playback = Playback(move.trajectory, move.from_s or late_s)
    playback.rate = float(not move.from_s)
    try:
        return (yield from _play(move, playback, servo, lease))
    except ControlledStop:
        # By the time that it goes on, a part on a belt will be elsewhere.
        servo.remainder = replace(move, from_s=playback.plan_s, at_s=None, close_after_s=math.inf)
        raise


def _play(move: Move, playback: Playback, servo: Servo, lease: Lease | None) -> Activity:
    """The lease counts plan time from where this stretch began."""
    tracker = Tracker(move, servo)
    close_after_s = move.close_after_s
    ending: Ending = "done"
    failure: StepFailure | None = None
    brake_at_s = math.inf
    while not playback.finished and (playback.rate > 0 or playback.plan_s - move.from_s < brake_at_s - 1e-9):
        if lease and (stop := lease.moved_to(playback.plan_s - move.from_s)):
            # Partners echo a stop that this arm announced. That must not hide its own reason.
            brake_at_s = stop[0]
            failure = failure or (None if ending == "force" else stop[1])
        if servo.wrench.force_n >= move.until_force_n and brake_at_s == math.inf:
            ending = "force"
            brake_at_s = lease.fail("FAULT") if lease else 0.0
        if playback.plan_s >= close_after_s and brake_at_s == math.inf and servo.devices.gripper:
            servo.devices.gripper.write(True)
            close_after_s = math.inf
        rate = float(playback.plan_s - move.from_s < brake_at_s - 1e-9)
        planned_q = playback.advance(servo.dt_s, rate)[move.columns]
        tracker.follow(planned_q, yielding=not isinstance(failure, DeviceFault | Oscillating))
        try:
            yield
            tracker.watch()
        except GuardStop:
            raise
        except StepFailure as thrown:
            # A fault that comes on top of a hold outweighs it.
            failure = thrown if failure is None or failure.kind == "HELD" != thrown.kind else failure
            brake_at_s = min(
                brake_at_s, lease.fail(thrown.kind, announced=not isinstance(thrown, CutOff)) if lease else 0.0
            )
    if lease:
        lease.leave()
    if failure and not (ending == "force" and failure.kind == "HELD"):
        raise failure
    return ending


def _ask(ask: Ask, servo: Servo) -> Activity:
    deadline_s = servo.now_s + ask.time_s
    grants = servo.grants
    while not grants.has(ask.refined):
        if servo.now_s >= deadline_s:
            return "time"
        grants.ask(ask.feeder, ask.part, servo.now_s)
        yield
    return "done"


def _settle(servo: Servo) -> Generator[None, None, None]:
    """Wait for the servo to catch up, but not for an arm that never stops trembling."""
    for _ in range(math.ceil(2.0 / servo.dt_s)):
        last_q = servo.measured_q
        yield
        if np.abs(servo.measured_q - last_q).max() < _STILL * servo.dt_s:
            return


def _mean(servo: Servo, reading: Callable[[], Array], duration_s: float) -> Generator[None, None, Array]:
    yield from _settle(servo)
    # A noisy sensor is read for longer, until its mean force is known well enough.
    total = np.zeros(6)
    squares_n2 = 0.0
    count = 0
    while count * servo.dt_s < duration_s - 1e-9 or (
        squares_n2 - total[:3].dot(total[:3]) / count > 3 * (_MEAN_WITHIN_N * count) ** 2 and count * servo.dt_s < 1.0
    ):
        yield
        wrench = reading()
        total = total + wrench
        squares_n2 = squares_n2 + wrench[:3].dot(wrench[:3])
        count = count + 1
    return total / count


def _tare(servo: Servo, drift_n: float) -> Generator[None, None, None]:
    residual = yield from _mean(servo, lambda: servo.wrench.contact, _TARE_S)
    if not servo.wrench.tared or norm(residual[:3]) <= drift_n:
        servo.wrench.rezero(residual)


def _nudge(step_q: Array, servo: Servo) -> Generator[None, None, None]:
    before = yield from _mean(servo, lambda: servo.wrench.contact, _TARE_S)
    start_q = servo.q
    rest_q = servo.measured_q
    ticks = math.ceil(_NUDGE_S / servo.dt_s)
    ramp = (1 - np.cos(np.linspace(0, math.pi, ticks + 1)[1:])) / 2
    asked = [*ramp, *[1.0] * math.ceil(8 * servo.servo_lag_s / servo.dt_s)]
    got = []
    for fraction in asked:
        servo.write(start_q + fraction * step_q)
        yield
        got.append((servo.measured_q - rest_q).dot(step_q))
    after = yield from _mean(servo, lambda: servo.wrench.contact, _TARE_S)
    # The area between the target and the response is the lag, whatever the servo's order.
    lag_s = (sum(asked) - sum(got) / got[-1]) * servo.dt_s if got[-1] > 0 else servo.servo_lag_s
    servo.measured = {"wrench": (after - before).tolist(), "lag_s": float(lag_s)}
    for fraction in ramp:
        servo.write(start_q + (1 - fraction) * step_q)
        yield
    for _ in asked:
        yield


def _grip(closed: bool, servo: Servo) -> Activity:
    gripper = servo.devices.gripper
    deadline_s = servo.now_s + _GRIP_TIMEOUT_S
    assert gripper is not None
    yield from _settle(servo)
    gripper.write(closed)
    yield
    while (reading := gripper.read()).moving:
        if servo.now_s > deadline_s:
            raise DeviceFault(f"the gripper is still moving after {_GRIP_TIMEOUT_S:g} s; check it")
        yield
    return "empty" if closed and not reading.holding else "done"
