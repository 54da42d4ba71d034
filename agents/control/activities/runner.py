"""Chooses the activity for each primitive, and has those that are too short for a module."""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeAlias

from agents.control import primitives
from agents.control.activities import complying, guiding, measuring, moving, point_to_point, teleop
from agents.control.activities.hybrid.phases import hybrid
from agents.control.activities.progress import Progress
from agents.control.arm.servo import Servo
from agents.control.coordination.grants import Grants
from agents.control.coordination.lease import Lease
from agents.control.primitives import Ending, Primitive
from tasks.core.errors import DeviceFault

Activity: TypeAlias = Generator[None, None, Ending]

_GRIP_TIMEOUT_S = 15.0  # The first command may have to activate the gripper.


class Peers(NamedTuple):
    """An activity's links to whatever is outside its own arm. The controller carries their messages."""

    lease: Lease | None  # With the other arms of the step, if it has any.
    grants: Grants  # With feeder servers.
    samples: teleop.SampleExchange  # With the other side of teleoperation.


def run(primitive: Primitive, servo: Servo, progress: Progress, peers: Peers) -> Activity:
    """Carry out one primitive, yielding once for each tick."""
    lease = peers.lease
    if isinstance(primitive, primitives.Move):
        servo.tare_check.note_departure(servo.world_from_tool.position_m, servo.wrench.filtered[:3])
    match primitive:
        case primitives.Move() if servo.chain.model.stepped:
            yield from point_to_point.follow(primitive, servo, progress)
        case primitives.Move():
            return (yield from moving.move(primitive, servo, progress, lease if primitive.shared else None))
        case primitives.Jog(q, least_s):
            yield from point_to_point.go_to(q, least_s, servo)
            servo.wrench.filtered = yield from measuring.mean_contact_wrench(servo)
        case primitives.Ask():
            return (yield from _ask(primitive, servo, peers.grants))
        case primitives.Comply():
            return (yield from complying.comply(primitive, servo, progress))
        case primitives.Support():
            assert lease is not None
            yield from complying.support(primitive, servo, lease)
        case primitives.Hybrid():
            return (yield from hybrid(primitive, servo, progress))
        case primitives.Guide():
            yield from guiding.guide(primitive, servo, progress)
        case primitives.Steer():
            yield from teleop.steer(primitive, servo, peers.samples)
        case primitives.Grip(closed):
            return (yield from _grip(closed, servo))
        case primitives.Barrier(binds):
            assert lease is not None
            yield from moving.wait_at_barrier(lease, servo, plan_s=0.0)
            lease.leave()
            lease.bound = binds
        case primitives.SetOutput(channel, on, settle_s):
            assert servo.devices.io is not None
            servo.devices.io.write(channel, on)
            for _ in range(math.ceil(settle_s / servo.dt_s)):
                yield
        case primitives.Settle():
            yield from measuring.settle(servo)
        case primitives.Weigh():
            progress.result = yield from measuring.weigh(servo)
        case primitives.Nudge(step_q):
            progress.result = yield from measuring.nudge(step_q, servo)
        case primitives.SetPayload(payload):
            servo.wrench.set_payload(payload)
        case primitives.Tare(in_free_space):
            yield from measuring.tare(servo, in_free_space)
    return "done"


def _ask(ask: primitives.Ask, servo: Servo, grants: Grants) -> Activity:
    deadline_s = servo.now_s + ask.time_s
    grants.start_pick(ask.pick)
    while not grants.has_position(ask.refined):
        if servo.now_s >= deadline_s:
            return "time"
        grants.ask(ask.feeder, ask.part, servo.now_s, ask.believed_m)
        yield
    return "done"


def _grip(closed: bool, servo: Servo) -> Activity:
    gripper = servo.devices.gripper
    assert gripper is not None
    deadline_s = servo.now_s + _GRIP_TIMEOUT_S
    yield from measuring.settle(servo)
    gripper.write(closed)
    yield
    while (reading := gripper.read()).moving:
        if servo.now_s > deadline_s:
            raise DeviceFault(f"the gripper is still moving after {_GRIP_TIMEOUT_S:g} s; check it")
        yield
    return "empty" if closed and not reading.holding else "done"
