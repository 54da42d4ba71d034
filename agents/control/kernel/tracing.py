"""Keeps what the arm sensed on each tick, at the cost of one append, for the agent's own process to publish."""

from typing import NamedTuple

import numpy as np

from agents.control.arm.servo import Servo
from tasks.core.poses import Array, Pose

_BATCH_S = 0.1


class Ticks(NamedTuple):
    """One row for each tick."""

    times_s: Array
    joints: Array
    positions_m: Array
    rotations: Array
    wrenches: Array
    raw_wrenches: Array
    forces_n: Array


class Tracer:
    def __init__(self) -> None:
        self._rows: list[tuple[float, Array, Pose, Array, Array, float]] = []

    def note(self, servo: Servo) -> None:
        wrench = servo.wrench
        self._rows.append(
            (
                servo.now_s,
                servo.measured_q,
                servo.world_from_tool,
                wrench.contact,
                servo.raw_wrench,
                wrench.force_n * wrench.tared,
            )
        )

    @property
    def due(self) -> bool:
        return bool(self._rows) and self._rows[-1][0] - self._rows[0][0] >= _BATCH_S

    def take(self) -> Ticks | None:
        if not self._rows:
            return None
        times_s, joints, poses, *felt = zip(*self._rows, strict=True)
        self._rows = []
        placed = ([pose.position_m for pose in poses], [pose.rotation for pose in poses])
        return Ticks(*map(np.array, (times_s, joints, *placed, *felt)))
