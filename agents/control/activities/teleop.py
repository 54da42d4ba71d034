"""Runs an arm from a stream of samples: as the follower, or as a leader that a person moves by hand."""

import math
from collections.abc import Generator

import numpy as np

from agents.control.activities.steering import Steering, led_by, wrench_world
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.laws.teleop_mapping import Mapping, Sample, inside_walls
from agents.control.primitives import Steer
from tasks.core.errors import StepFailure
from tasks.core.poses import Array, Pose, norm

HOLD_AFTER_S = 0.1
FAIL_AFTER_S = 1.0
FIRST_SAMPLE_S = 5.0
FRESH_S = 0.06
_SEND_S = 0.02
_TOUCH_N = 2.0


def steer(order: Steer, servo: Servo) -> Generator[None, None, None]:
    """Run for the order's time, or until the other side ends. However it ends, the arm brakes first."""
    drive = Steering(order.workspace, servo)
    failure = None
    law = _Leading(order, servo) if order.leads else _Following(order, servo)
    started_s = servo.now_s
    sent_s = -math.inf
    servo.heard = None
    try:
        while servo.now_s - started_s < order.spec.duration and not (servo.heard and servo.heard[0].end):
            age_s = servo.now_s - (servo.heard[1] if servo.heard else started_s)
            if age_s > (FAIL_AFTER_S if servo.heard else FIRST_SAMPLE_S):
                raise StepFailure(f"no samples come from {order.source}; check that it is publishing")
            pose = servo.chain.pose(servo.q)
            twist = law.twist(pose, servo.heard[0] if servo.heard and age_s < HOLD_AFTER_S else None)
            drive.toward(twist)
            if servo.now_s - sent_s >= _SEND_S - 1e-9:
                sent_s = servo.now_s
                servo.to_send.append(_sample(order, servo, law.force_n))
            yield
    except GuardStop:
        raise
    except StepFailure as error:
        failure = error
    servo.to_send.append(_sample(order, servo, np.zeros(3))._replace(end=failure is None))
    yield from drive.brake(failure)


def _sample(order: Steer, servo: Servo, force_n: Array) -> Sample:
    pose = servo.world_from_tool
    io = servo.devices.io
    channel = order.spec.clutch_input
    clutch = bool(order.leads and io and channel is not None and io.read(channel))
    return Sample(order.name, tuple(pose.position_m.tolist()), pose.quaternion, clutch, tuple(force_n.tolist()))


class _Leading:
    def __init__(self, order: Steer, servo: Servo) -> None:
        self._servo = servo
        self.force_n = np.zeros(3)

    def twist(self, pose: Pose, sample: Sample | None) -> Array:
        if sample is None:
            return np.zeros(6)
        wrench = wrench_world(self._servo)
        wrench[:3] += sample.force_n
        return led_by(wrench)


class _Following:
    """Coupled to its target by a spring and a damper. `force_n` is what the leader should feel of that."""

    def __init__(self, order: Steer, servo: Servo) -> None:
        self._order = order
        self._servo = servo
        self._spec = order.spec
        self._walls = [wall.pose for wall in order.spec.walls]
        self._mapping: Mapping | None = None
        self._resuming = False
        self._stretch_m = np.zeros(3)
        self.force_n = np.zeros(3)

    def twist(self, pose: Pose, sample: Sample | None) -> Array:
        spec = self._spec
        servo = self._servo
        if sample is None:
            self._resuming = True
            self.force_n = np.zeros(3)
            return np.zeros(6)
        mapping = self._mapping = self._mapping or Mapping(spec, pose, sample)
        if self._resuming:
            mapping.rejoin(pose, sample)
        mapping.follow(sample, servo.dt_s)
        mapping.tether(pose.position_m, spec.max_force / spec.stiffness)
        self._resuming = False

        stretch_m = mapping.target.position_m - pose.position_m
        # The damper sees the stretch through a filter, since samples come in steps.
        rate_mps = (stretch_m - self._stretch_m) / (2 * _SEND_S)
        self._stretch_m = self._stretch_m + rate_mps * servo.dt_s
        coupling_n = spec.stiffness * stretch_m + spec.damping * rate_mps
        self.force_n = mapping.centring_n() - coupling_n * spec.feedback

        goal = Pose(inside_walls(mapping.target.position_m, self._walls), mapping.target.rotation)
        twist = pose.error_to(goal) / self._order.response_s
        contact_n = wrench_world(servo)[:3]
        if norm(contact_n) > _TOUCH_N:
            # In contact it presses with the spring's force, which is then just what the leader feels.
            twist[:3] = self._order.mobility * (spec.stiffness * (goal.position_m - pose.position_m) + contact_n)
        return twist
