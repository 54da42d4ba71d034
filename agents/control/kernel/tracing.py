"""Collects what the arm sensed on each tick, as cheaply as it can, for the agent's daemon to publish."""

from typing import NamedTuple

import numpy as np

from agents.control.arm.state import ArmState
from tasks.core.poses import Array, Pose

_BATCH_S = 0.1


class Ticks(NamedTuple):
    """A batch of ticks. Each array has one row per tick."""

    times_s: Array
    joints: Array  # As measured.
    positions_m: Array  # Of the tool, in the world.
    rotations: Array  # The 3 × 3 matrices of `world_from_tool`.
    wrenches: Array  # Of contact, unfiltered, at the tool point and in the tool's axes.
    raw_wrenches: Array  # In the sensor's frame.
    forces_n: Array  # The magnitude of the filtered force. It is zero until the sensor has been tared.


class Tracer:
    """Gathers ticks into batches."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._rows: list[tuple[Array, Pose, Array, Array, float]] = []

    def note(self, arm: ArmState) -> None:
        """Add this tick to the batch."""
        wrench = arm.wrench
        force_n = wrench.force_n if wrench.tared else 0.0
        self._times_s.append(arm.now_s)
        self._rows.append((arm.measured_q, arm.world_from_tool, wrench.contact, arm.raw_wrench, force_n))

    @property
    def due(self) -> bool:
        """Whether a full batch is waiting."""
        return bool(self._times_s) and self._times_s[-1] - self._times_s[0] >= _BATCH_S

    def take(self) -> Ticks | None:
        """Return the ticks that have been noted since the last call, if there are any."""
        if not self._rows:
            return None
        joints, poses, wrenches, raw_wrenches, forces_n = zip(*self._rows, strict=True)
        ticks = Ticks(
            times_s=np.array(self._times_s),
            joints=np.array(joints),
            positions_m=np.array([pose.position_m for pose in poses]),
            rotations=np.array([pose.rotation for pose in poses]),
            wrenches=np.array(wrenches),
            raw_wrenches=np.array(raw_wrenches),
            forces_n=np.array(forces_n),
        )
        self._times_s = []
        self._rows = []
        return ticks
