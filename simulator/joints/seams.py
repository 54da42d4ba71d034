"""Models the beads that a welding or soldering tool lays along seams.

A seam is divided into short bins. A bead's thickness in a bin is the time that the tool has spent there while on.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from tasks.core.poses import Pose
from tasks.world.cell import Cell
from tasks.world.features import Seam

_BIN_M = 1e-3
# How far the tool's tip may be from a seam and still lay a bead on it.
_BESIDE_M = 2e-3
_ABOVE_M = 5e-4
# What a good seam needs.
_LEAST_COVERED = 0.95
_THICKNESS_TOLERANCE = 0.1
_LONGEST_OFF_SEAM_S = 0.05


class Beads:
    """The beads on all of a cell's seams. `seams` is by side, and `pose_of` gives the true pose of a solid."""

    def __init__(self, cell: Cell, seams: Mapping[str, Seam], pose_of: Callable[[str], Pose]) -> None:
        self._seams = seams
        self._pose_of = pose_of
        self._mounts = {side: cell.solid_at(side) for side in seams}
        self.clear()

    def clear(self) -> None:
        """Remove every bead."""
        self._dwells_s = {side: np.zeros(math.ceil(seam.length / _BIN_M)) for side, seam in self._seams.items()}
        self._off_seam_s = 0.0  # For how long a tool has been on, away from every seam.

    def lay(self, tool: str, dt_s: float) -> None:
        """Add to the bead under the tip of a tool that has been on for `dt_s`."""
        tip_m = self._pose_of(tool).position_m
        for side, dwells_s in self._dwells_s.items():
            owner, owner_from_seam = self._mounts[side]
            x_m, y_m, z_m = (self._pose_of(owner) @ owner_from_seam).inverse().apply(tip_m)
            bins = len(dwells_s)
            if -_BESIDE_M < x_m < bins * _BIN_M + _BESIDE_M and abs(y_m) < _BESIDE_M and abs(z_m) < _ABOVE_M:
                nearest_bin = min(max(int(x_m / _BIN_M), 0), bins - 1)
                dwells_s[nearest_bin] += dt_s
                return
        self._off_seam_s += dt_s

    def flaw(self, side: str) -> str | None:
        """Say what is wrong with a seam's bead, if anything. Time spent off every seam counts against each."""
        dwells_s = self._dwells_s[side]
        covered = (dwells_s > 0).mean()
        thickness = np.median(dwells_s) * self._seams[side].speed / _BIN_M  # 1 at the stated speed.
        strayed = self._off_seam_s > _LONGEST_OFF_SEAM_S
        if covered < _LEAST_COVERED or strayed or abs(thickness - 1) > _THICKNESS_TOLERANCE:
            return (
                f"is {covered:.0%} covered, {thickness:.2f} times as thickly as meant, {self._off_seam_s:.2f} s astray"
            )
        return None
