"""Carries out a `Move` on an arm that takes streamed positions, alone or on a lease with its partners."""

import math
from collections.abc import Generator
from dataclasses import replace

from agents.control.activities.progress import Progress
from agents.control.activities.tracker import Oscillating, Tracker
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.coordination.lease import CutOff, Lease
from agents.control.laws.playback import Playback
from agents.control.primitives import Ending, Move
from tasks.core.errors import ControlledStop, DeviceFault, StepFailure

# After one of these, the arm brakes without complying, since its force reading or its force loop is at fault.
_FORCE_UNTRUSTED = (DeviceFault, Oscillating)


def wait_at_barrier(lease: Lease, servo: Servo, plan_s: float) -> Generator[None, None, float]:
    """Wait until the arms start together on a plan that lasts `plan_s`. Return how long ago that start was."""
    lease.arrive(servo.now_s, plan_s)
    while (late_s := lease.started(servo.now_s)) is None:
        try:
            yield
        except CutOff:
            # Partners that cannot be told will start as agreed, so this arm must too, and stop where they will.
            if not lease.committed:
                raise
    return late_s


def move(primitive: Move, servo: Servo, progress: Progress, lease: Lease | None) -> Generator[None, None, Ending]:
    """Wait for the move's start, then play its trajectory. `lease` is given only if the move is shared."""
    late_s = 0.0
    duration_s = primitive.trajectory.duration_s
    if lease:
        late_s = yield from wait_at_barrier(lease, servo, max(duration_s - primitive.from_s, 0.0))
        if primitive.from_s:  # After a controlled stop, every arm goes on from where the leader came to rest.
            primitive = replace(primitive, from_s=duration_s - lease.leaders_plan_s)
    if primitive.at_s is not None:
        if servo.now_s > primitive.at_s:
            return "time"
        while servo.now_s < primitive.at_s:
            yield
        late_s = servo.now_s - primitive.at_s
    playback = Playback(primitive.trajectory, primitive.from_s or late_s)
    if primitive.from_s:
        playback.rate = 0.0
    try:
        return (yield from _play(primitive, playback, servo, progress, lease))
    except ControlledStop:
        # By the time that it goes on, a part on a belt will be elsewhere, so the timed start and grasp are dropped.
        progress.remainder = replace(primitive, from_s=playback.plan_s, at_s=None, close_after_s=math.inf)
        raise


def _play(
    primitive: Move, playback: Playback, servo: Servo, progress: Progress, lease: Lease | None
) -> Generator[None, None, Ending]:
    """Follow the trajectory to its end, or brake along it once there is a reason to stop."""
    tracker = Tracker(primitive, servo, progress)
    close_after_s = primitive.close_after_s
    ending: Ending = "done"
    failure: StepFailure | None = None
    brake_at_s = math.inf  # Like the lease's times, it counts from where this stretch of the trajectory began.
    while not playback.finished:
        played_s = playback.plan_s - primitive.from_s
        if playback.rate <= 0 and played_s >= brake_at_s - 1e-9:
            break
        if lease and (stop := lease.moved_to(played_s)):
            brake_at_s, reason = stop
            # Partners echo a stop that this arm announced. That must not hide its own reason.
            if failure is None and ending != "force":
                failure = reason
        if servo.wrench.force_n >= primitive.until_force_n and brake_at_s == math.inf:
            ending = "force"
            brake_at_s = lease.fail("FAULT") if lease else 0.0
        if playback.plan_s >= close_after_s and brake_at_s == math.inf and servo.devices.gripper:
            servo.devices.gripper.write(True)
            close_after_s = math.inf
        wanted_rate = 1.0 if played_s < brake_at_s - 1e-9 else 0.0
        planned_q = playback.advance(servo.dt_s, wanted_rate)[primitive.columns]
        tracker.follow(planned_q, complying=not isinstance(failure, _FORCE_UNTRUSTED))
        try:
            yield
            tracker.check_stability()
        except GuardStop:
            raise
        except StepFailure as thrown:
            # A fault that comes on top of a controlled stop outweighs it.
            if failure is None or (_is_controlled_stop(failure) and not _is_controlled_stop(thrown)):
                failure = thrown
            stop_at_s = lease.fail(thrown.kind, announced=not isinstance(thrown, CutOff)) if lease else 0.0
            brake_at_s = min(brake_at_s, stop_at_s)
    if lease:
        lease.leave()
    if failure and not (ending == "force" and _is_controlled_stop(failure)):
        raise failure
    return ending


def _is_controlled_stop(failure: StepFailure) -> bool:
    return failure.kind == "HELD"  # The protocol's word for it.
