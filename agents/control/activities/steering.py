"""Moves an arm that has no plan, as a person's hand or a stream of samples asks."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from agents.control.arm.servo import Servo
from agents.control.primitives import WorkspaceLimits
from agents.kinematics.numeric import damped_step
from tasks.core.errors import StepFailure
from tasks.core.poses import Array, norm

_CONTACT_SPEED_MPS = 0.004  # A tool may always approach a part or a fixture this fast, and so can touch it.
_HAND_DEAD_ZONE = np.repeat([1.0, 0.1], 3)  # In N and N·m.
# Enough for a hand to move the arm, and far too much for it to press on anything stiff.
_HAND_MOBILITY = np.repeat([0.004, 0.1], 3)
_SINGULAR_DAMPING = 1e-3
# In radians or metres: a joint limit is heeded from this far off, and is approached no nearer than the margin.
_LIMIT_RANGE = 1.0
_LIMIT_MARGIN = 0.01
_TOOL_WEIGHTS = np.repeat([1.0, 3.0], 3)[:, None]  # How much it costs to disturb the tool's position and orientation.
_PROJECTION_ROUNDS = 4
_CREEP_SPEED = 1e-3  # The least approach that is left when the whole motion is slowed.


class _Bound(NamedTuple):
    """A limit on how fast one gap may close."""

    gap_gradient: Array  # How the gap grows with each joint.
    max_closing_speed: float


def hand_guiding_twist(wrench: Array) -> Array:
    """Return the twist with which an arm gives way to a person's hand."""
    twist: Array = _HAND_MOBILITY * (wrench - np.clip(wrench, -_HAND_DEAD_ZONE, _HAND_DEAD_ZONE))
    return twist


class Steering:
    """Turns a wanted twist into joint motion that keeps the limits, and keeps off whatever is near."""

    def __init__(self, workspace: WorkspaceLimits, servo: Servo) -> None:
        self._workspace = workspace
        self._servo = servo
        self._model = servo.chain.model
        self.speed = np.zeros(len(servo.q))  # Of the joints.

    def toward(self, twist: Array, braking: bool = False) -> None:
        """Send one tick's motion, as near to this twist in world axes as is allowed, or else toward rest."""
        workspace = self._workspace
        servo = self._servo
        model = self._model
        pose, jacobian = servo.chain.pose_and_jacobian(servo.q)
        wanted_speed = np.zeros(len(servo.q))
        if not braking:
            slowing = max(norm(twist[:3]) / workspace.speed_mps, norm(twist[3:]) / workspace.turn_speed, 1.0)
            wanted_speed = self._kept_clear(damped_step(jacobian, twist / slowing, _SINGULAR_DAMPING), jacobian)
            wanted_speed /= max(float(np.abs(wanted_speed / model.max_speed).max()), 1.0)
        change = wanted_speed - self.speed
        acceleration_usage = float(np.abs(change / model.max_acceleration).max()) / servo.dt_s
        self.speed = wanted_speed if acceleration_usage <= 1 else self.speed + change / acceleration_usage
        servo.planned_acceleration.update(pose.position_m)
        servo.write(servo.q + self.speed * servo.dt_s)

    def brake(self, failure: StepFailure | None) -> Generator[None, None, None]:
        """Come to rest, and then raise `failure`, or one that came on the way."""
        while self.speed.any():
            self.toward(np.zeros(6), braking=True)
            try:
                yield
            except StepFailure as error:
                failure = failure or error
        if failure:
            raise failure

    def _kept_clear(self, speed: Array, jacobian: Array) -> Array:
        """Return these joint speeds as changed by a quadratic potential field round obstacles and joint limits.

        The field's push is carried to the joints by the transposed Jacobian of the nearest point. It grows as the gap
        shrinks, and cancels any approach at the clearance. It acts only against an approach, so it bends no other
        motion.
        """
        bounds = self._obstacle_bounds() + self._joint_limit_bounds()
        # Of all the ways to give in, it takes the one that disturbs the tool least, and its orientation hardly at all.
        weighted = jacobian * _TOOL_WEIGHTS
        inverse_cost = np.linalg.inv(weighted.T.dot(weighted) + _SINGULAR_DAMPING * np.eye(len(speed)))
        for _ in range(_PROJECTION_ROUNDS):
            for gradient, max_closing_speed in bounds:
                excess = -gradient.dot(speed) - max_closing_speed
                if excess > 0:
                    push = excess / (gradient.dot(inverse_cost).dot(gradient) + 1e-6)
                    speed = speed + inverse_cost.dot(gradient) * push
        # Hemmed in on several sides, it may still be too fast toward one. Then the whole motion slows.
        share = 1.0
        for gradient, max_closing_speed in bounds:
            closing_speed = -gradient.dot(speed)
            if closing_speed > 1e-9:
                share = min(share, max(max_closing_speed, _CREEP_SPEED) / closing_speed)
        return speed * share

    def _obstacle_bounds(self) -> list[_Bound]:
        collision_scene = self._workspace.collision_scene
        bounds = []
        for gap_m, gradient, may_touch in collision_scene.gradients(self._servo.q):
            closing_mps = (gap_m - collision_scene.clearance_m) / self._workspace.field_s
            if may_touch:
                closing_mps = max(closing_mps, _CONTACT_SPEED_MPS)
            bounds.append(_Bound(gradient, closing_mps))
        return bounds

    def _joint_limit_bounds(self) -> list[_Bound]:
        q = self._servo.q
        model = self._model
        ranges = list(zip(np.eye(len(q)), model.lower, model.upper, strict=True))
        ranges += [(limit.weights, limit.lower, limit.upper) for limit in model.coupled_limits]
        bounds = []
        for weights, lower, upper in ranges:
            value = weights.dot(q)
            for gradient, room in ((weights, value - lower), (-weights, upper - value)):
                if room < _LIMIT_RANGE:
                    bounds.append(_Bound(gradient, (room - _LIMIT_MARGIN) / self._workspace.field_s))
        return bounds
