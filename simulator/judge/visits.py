"""Notes each time that a tool comes to one of the cell's named poses, so that a test can check a route."""

from collections import deque

import numpy as np

from tasks.core.poses import Array
from tasks.world.cell import Cell

_VISIT_M = 0.01  # On each axis. A tool must go twice as far off before it can visit again.
_VISITS_KEPT = 10_000


class VisitLog:
    """Keeps the visits in order, each as a robot and a pose."""

    def __init__(self, cell: Cell) -> None:
        self._robots = list(cell.robots)
        self._poses = list(cell.poses)
        self._positions_m = np.array([pose.position for pose in cell.poses.values()])
        self._visiting = np.zeros((len(self._robots), len(self._poses)), dtype=bool)
        self.visits: deque[tuple[str, str]] = deque(maxlen=_VISITS_KEPT)

    def watch(self, tool_positions_m: Array) -> None:
        """Take the true position of each robot's tool, one to a row. The cell must have a named pose."""
        distances_m = np.abs(tool_positions_m[:, None] - self._positions_m).max(axis=2)
        visiting = distances_m < np.where(self._visiting, 2 * _VISIT_M, _VISIT_M)
        if (visiting != self._visiting).any():
            for robot, pose in np.argwhere(visiting & ~self._visiting).tolist():
                self.visits.append((self._robots[robot], self._poses[pose]))
        self._visiting = visiting
