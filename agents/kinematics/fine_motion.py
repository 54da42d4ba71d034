"""The smallest motions that an arm with stepping motors can make at one point."""

import itertools

import numpy as np

from agents.kinematics.chain import Chain
from tasks.core.poses import Array, Pose

_AXES = 5  # Along x, y and z, and about x and y. A round peg may turn about z as it likes.
_PURE = 0.5  # A table entry strays from its axis by at most this much of its length.


class FineMotion:
    """Motions are of a frame on the tool, in that frame's axes. A turn counts as a shift of `lever_m` a radian."""

    def __init__(self, chain: Chain, q: Array, tool_from_task: Pose, lever_m: float) -> None:
        assert chain.model.motors is not None
        self._chain = chain
        self._motors = chain.model.motors
        self._tool_from_task = tool_from_task
        self._weights = np.array([1.0, 1.0, 1.0, lever_m, lever_m])
        self._near = np.array(list(itertools.product((-1, 0, 1), repeat=len(q))))
        self._start = chain.pose(q) @ tool_from_task
        self._steps = self._motors.from_joints(q)
        per_step = self._per_step()
        # For each axis, the fewest whole steps that move along it and little else, and how far they do.
        self.table = np.array([self._smallest(per_step, axis) for axis in range(_AXES)])
        self.sizes = np.abs(np.diag(self.table @ per_step.T))

    def joints(self, offset: Array) -> Array:
        """Return the joint values, in whole steps, that come nearest to `offset` from the start.

        Rounding the sum, and not each motion, keeps what the steps stray by from adding up.
        """
        for _ in range(2):
            self._steps = self._steps + self._rounded(self._per_step(), offset - self._offset(self._steps))
        return self._motors.to_joints(self._steps)

    def _offset(self, steps: Array) -> Array:
        pose = self._start.inverse() @ self._chain.pose(self._motors.to_joints(steps)) @ self._tool_from_task
        return np.array([*pose.position_m, -pose.rotation[1, 2], pose.rotation[0, 2]])

    def _per_step(self) -> Array:
        steps = self._steps
        return np.array([self._offset(steps + one) - self._offset(steps - one) for one in np.eye(len(steps))]).T / 2

    def _rounded(self, per_step: Array, motion: Array) -> Array:
        """Round the coarsest motor first, and let the finer ones make up for it."""
        weighted = per_step * self._weights[:, None]
        left = motion * self._weights
        free = np.argsort(-np.linalg.norm(weighted, axis=0)).tolist()
        steps = np.zeros(per_step.shape[1])
        while free:
            wanted = np.linalg.lstsq(weighted[:, free], left - weighted @ steps, rcond=1e-6)[0][0]
            steps[free.pop(0)] = round(wanted)
        candidates = steps + self._near
        best: Array = candidates[np.linalg.norm(candidates @ weighted.T - left, axis=1).argmin()]
        return best

    def _smallest(self, per_step: Array, axis: int) -> Array:
        for length_m in np.geomspace(2e-5, 0.01, 60):
            steps = self._rounded(per_step, np.eye(_AXES)[axis] * length_m / self._weights[axis])
            motion = per_step @ steps * self._weights
            if motion[axis] > 0 and np.linalg.norm(np.delete(motion, axis)) <= _PURE * motion[axis]:
                return steps
        return np.zeros(per_step.shape[1])  # The arm has no such motion.
