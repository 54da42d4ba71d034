"""Carries out `Steer`: an arm follows a stream of samples, or leads another arm as a person moves it by hand."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field

import numpy as np

from agents.control.activities.steering import Steering, hand_guiding_twist
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.laws.teleop_mapping import LeaderMapping, Sample, inside_walls
from agents.control.primitives import Steer
from tasks.core.errors import StepFailure
from tasks.core.poses import Array, Pose, norm

# By the age of the latest sample: a simulated clock pauses for the next, the arm stands still, and the step fails.
_OVERDUE_AFTER_S = 0.06
_STAND_AFTER_S = 0.1
_FAIL_AFTER_S = 1.0
_FIRST_SAMPLE_S = 5.0
_SEND_EVERY_S = 0.02
_CONTACT_N = 2.0  # Above this force, a follower is in contact.


@dataclass(slots=True)
class SampleExchange:
    """The samples that pass between this arm and the other side."""

    latest: Sample | None = None
    heard_s: float = 0.0  # When the latest came.
    outgoing: list[Sample] = field(default_factory=list)

    def hear(self, sample: Sample, now_s: float) -> None:
        self.latest = sample
        self.heard_s = now_s

    def overdue(self, now_s: float) -> bool:
        """Whether the other side is still running, and should have sent another sample by now."""
        return self.latest is not None and not self.latest.end and now_s - self.heard_s > _OVERDUE_AFTER_S


def steer(primitive: Steer, servo: Servo, samples: SampleExchange) -> Generator[None, None, None]:
    """Run for the primitive's duration, or until the other side ends. However it ends, the arm brakes first."""
    steering = Steering(primitive.workspace, servo)
    role = _Leader(servo) if primitive.leads else _Follower(primitive, servo)
    failure = None
    started_s = servo.now_s
    sent_s = -math.inf
    samples.latest = None
    try:
        while servo.now_s - started_s < primitive.spec.duration and not (samples.latest and samples.latest.end):
            age_s = servo.now_s - (samples.heard_s if samples.latest else started_s)
            if age_s > (_FAIL_AFTER_S if samples.latest else _FIRST_SAMPLE_S):
                raise StepFailure(f"no samples come from {primitive.source}; check that it is publishing")
            fresh_sample = samples.latest if age_s < _STAND_AFTER_S else None
            steering.toward(role.twist(servo.chain.pose(servo.q), fresh_sample))
            if servo.now_s - sent_s >= _SEND_EVERY_S - 1e-9:
                sent_s = servo.now_s
                samples.outgoing.append(_sample_of(primitive, servo, role.feedback_n))
            yield
    except GuardStop:
        raise
    except StepFailure as error:
        failure = error
    last_sample = _sample_of(primitive, servo, np.zeros(3))
    samples.outgoing.append(last_sample._replace(end=failure is None))
    yield from steering.brake(failure)


def _sample_of(primitive: Steer, servo: Servo, feedback_n: Array) -> Sample:
    """Return this arm's own sample, for the other side."""
    pose = servo.world_from_tool
    io = servo.devices.io
    channel = primitive.spec.clutch_input
    clutch = bool(primitive.leads and io and channel is not None and io.read(channel))
    return Sample(primitive.name, tuple(pose.position_m.tolist()), pose.quaternion, clutch, tuple(feedback_n.tolist()))


class _Leader:
    """Gives way to the sum of the person's force and the follower's feedback."""

    def __init__(self, servo: Servo) -> None:
        self._servo = servo
        self.feedback_n = np.zeros(3)  # A leader sends none.

    def twist(self, world_from_tool: Pose, sample: Sample | None) -> Array:
        if sample is None:
            return np.zeros(6)
        wrench = self._servo.wrench_world()
        wrench[:3] += sample.force_n
        return hand_guiding_twist(wrench)


class _Follower:
    """Is coupled to its target by a spring and a damper. `feedback_n` is their force on the leader."""

    def __init__(self, primitive: Steer, servo: Servo) -> None:
        self._primitive = primitive
        self._servo = servo
        self._walls = [wall.pose for wall in primitive.spec.walls]
        self._mapping: LeaderMapping | None = None
        self._was_silent = False
        self._filtered_stretch_m = np.zeros(3)
        self.feedback_n = np.zeros(3)

    def twist(self, world_from_tool: Pose, sample: Sample | None) -> Array:
        """Return the twist toward the target in world axes, or none while no fresh sample is at hand."""
        if sample is None:
            self._was_silent = True
            self.feedback_n = np.zeros(3)
            return np.zeros(6)
        primitive = self._primitive
        spec = primitive.spec
        mapping = self._update_target(world_from_tool, sample)
        coupling_n = self._coupling_force_n(mapping.target.position_m - world_from_tool.position_m)
        self.feedback_n = mapping.centring_n() - coupling_n * spec.feedback

        goal = Pose(inside_walls(mapping.target.position_m, self._walls), mapping.target.rotation)
        twist = world_from_tool.error_to(goal) / primitive.response_s
        contact_n = self._servo.wrench_world()[:3]
        if norm(contact_n) > _CONTACT_N:
            # In contact it presses with the spring's force, which is then just what the leader is sent.
            spring_n = spec.stiffness * (goal.position_m - world_from_tool.position_m)
            twist[:3] = primitive.mobility * (spring_n + contact_n)
        return twist

    def _update_target(self, world_from_tool: Pose, sample: Sample) -> LeaderMapping:
        spec = self._primitive.spec
        if self._mapping is None:
            self._mapping = LeaderMapping(spec, world_from_tool, sample)
        if self._was_silent:
            self._mapping.rejoin(world_from_tool, sample)
            self._was_silent = False
        self._mapping.follow(sample, self._servo.dt_s)
        self._mapping.tether(world_from_tool.position_m, spec.max_force / spec.stiffness)
        return self._mapping

    def _coupling_force_n(self, stretch_m: Array) -> Array:
        spec = self._primitive.spec
        # The damper sees the stretch through a filter, since samples come in steps.
        rate_mps = (stretch_m - self._filtered_stretch_m) / (2 * _SEND_EVERY_S)
        self._filtered_stretch_m = self._filtered_stretch_m + rate_mps * self._servo.dt_s
        return spec.stiffness * stretch_m + spec.damping * rate_mps
