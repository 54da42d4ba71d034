"""Moves an arm with no plan, as a hand or a stream of samples asks."""

import math
from collections.abc import Generator

import numpy as np

from agents.control.arm.servo import Servo
from agents.control.primitives import WorkspaceLimits
from agents.kinematics.numeric import damped_step
from tasks.core.errors import StepFailure
from tasks.core.poses import Array, norm

_TOUCH_MPS = 0.004
_HAND_DEAD_ZONE = np.repeat([1.0, 0.1], 3)
_HAND_MOBILITY = np.repeat([0.004, 0.1], 3)  # Light enough to move, and far too light to press on anything stiff.
_SINGULAR_DAMPING = 1e-3


def wrench_world(servo: Servo) -> Array:
    wrench: Array = servo.wrench.filtered.reshape(2, 3).dot(servo.world_from_tool.rotation.T).ravel()
    return wrench


def led_by(wrench: Array) -> Array:
    """Return the twist with which an arm gives way to a hand."""
    twist: Array = _HAND_MOBILITY * (wrench - np.clip(wrench, -_HAND_DEAD_ZONE, _HAND_DEAD_ZONE))
    return twist


class Steering:
    """Turns a wanted twist into joint motion that keeps the limits, and keeps off whatever is near."""

    def __init__(self, workspace: WorkspaceLimits, servo: Servo) -> None:
        self._workspace = workspace
        self._servo = servo
        self._model = servo.chain.model
        self.speed = np.zeros(len(servo.q))

    def toward(self, twist: Array, braking: bool = False) -> None:
        workspace = self._workspace
        servo = self._servo
        model = self._model
        pose, jacobian = servo.chain.pose_and_jacobian(servo.q)
        wanted = np.zeros(len(servo.q))
        if not braking:
            usage = max(norm(twist[:3]) / workspace.speed_mps, norm(twist[3:]) / workspace.turn_speed, 1.0)
            wanted = self._repelled(damped_step(jacobian, twist / usage, _SINGULAR_DAMPING), jacobian)
            wanted /= max(float(np.abs(wanted / model.max_speed).max()), 1.0)
        change = wanted - self.speed
        usage = float(np.abs(change / model.max_acceleration).max()) / servo.dt_s
        self.speed = wanted if usage <= 1 else self.speed + change / usage
        servo.expect(pose.position_m)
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

    def _repelled(self, speed: Array, jacobian: Array) -> Array:
        """Apply the field of a quadratic potential round everything near, and round the joints' limits.

        Its push, carried to the joints by the transposed Jacobian of the nearest point, grows as the gap shrinks,
        and cancels any approach at the clearance. It acts only against an approach, so it bends no other motion.
        """
        workspace = self._workspace
        q = self._servo.q
        model = self._model
        bounds = [
            (
                row,
                max(
                    (gap_m - workspace.collision_scene.clearance_m) / workspace.field_s,
                    _TOUCH_MPS if touchable else -math.inf,
                ),
            )
            for gap_m, row, touchable in workspace.collision_scene.gradients(q)
        ]
        ranges = [*zip(np.eye(len(q)), model.lower, model.upper, strict=True)]
        for weights, lower, upper in ranges + [(each.weights, each.lower, each.upper) for each in model.coupled_limits]:
            for row, room in ((weights, weights.dot(q) - lower), (-weights, upper - weights.dot(q))):
                if room < 1.0:
                    bounds.append((row, (room - 0.01) / workspace.field_s))
        # Of all the ways to give in, it takes the one that disturbs the tool least, and its orientation hardly at all.
        weighted = jacobian * np.repeat([1.0, 3.0], 3)[:, None]
        ease = np.linalg.inv(weighted.T.dot(weighted) + _SINGULAR_DAMPING * np.eye(len(q)))
        for _ in range(4):
            for row, approach in bounds:
                if (excess := -row.dot(speed) - approach) > 0:
                    speed = speed + ease.dot(row) * (excess / (row.dot(ease).dot(row) + 1e-6))
        # Hemmed in on several sides, it may still be too fast toward one. Then all of it slows.
        shares = [max(approach, 1e-3) / closing for row, approach in bounds if (closing := -row.dot(speed)) > 1e-9]
        slowed: Array = speed * min([1.0, *shares])
        return slowed
