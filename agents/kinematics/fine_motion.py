"""The smallest motions that an arm with stepping motors can make at one point."""

import itertools

import numpy as np

from agents.kinematics.chain import Chain
from tasks.core.poses import Array, Pose

_AXES = 5  # Along x, y and z, and about x and y. A round peg may turn about z as it likes.
_MAX_OFF_AXIS = 0.5  # A table entry may move off its axis by this share of how far it moves along it.
_TRIED_LENGTHS_M = np.geomspace(2e-5, 0.01, 60)


class FineMotion:
    """Turns small motions of a frame on the tool into whole motor steps, starting from the posture `q`.

    Motions are in that frame's axes. In weighing their errors, a turn counts as a shift of `lever_m` for each radian.
    """

    def __init__(self, chain: Chain, q: Array, tool_from_task: Pose, lever_m: float) -> None:
        assert chain.model.motors is not None
        self._chain = chain
        self._motors = chain.model.motors
        self._tool_from_task = tool_from_task
        self._weights = np.array([1.0, 1.0, 1.0, lever_m, lever_m])
        self._neighbours = np.array(list(itertools.product((-1, 0, 1), repeat=len(q))))
        self._start = chain.pose(q) @ tool_from_task
        self._steps = self._motors.from_joints(q)
        per_step = self._per_step()
        # For each axis, the fewest whole steps that move along it and little else, and how far they do.
        self.table = np.array([self._smallest(per_step, axis) for axis in range(_AXES)])
        self.sizes = np.abs(np.diag(self.table @ per_step.T))

    def joints(self, offset: Array) -> Array:
        """Return the joint values, in whole steps, that come nearest to `offset` from the start.

        Rounding the sum, and not each motion, keeps the steps' errors from adding up.
        """
        for _ in range(2):
            self._steps = self._steps + self._rounded(self._per_step(), offset - self._offset(self._steps))
        return self._motors.to_joints(self._steps)

    def _offset(self, steps: Array) -> Array:
        """Return how far the frame is from the start at these motor steps, on the five axes."""
        pose = self._start.inverse() @ self._chain.pose(self._motors.to_joints(steps)) @ self._tool_from_task
        return np.array([*pose.position_m, -pose.rotation[1, 2], pose.rotation[0, 2]])

    def _per_step(self) -> Array:
        """Return the Jacobian from motor steps to motion, at the present steps."""
        steps = self._steps
        differences = [self._offset(steps + one) - self._offset(steps - one) for one in np.eye(len(steps))]
        return np.array(differences).T / 2

    def _rounded(self, per_step: Array, motion: Array) -> Array:
        """Return whole steps for a motion. The coarsest motor is rounded first, and the finer ones make up for it."""
        weighted = per_step * self._weights[:, None]
        wanted_m = motion * self._weights
        unrounded = np.argsort(-np.linalg.norm(weighted, axis=0)).tolist()
        steps = np.zeros(per_step.shape[1])
        while unrounded:
            exact_steps, *_ = np.linalg.lstsq(weighted[:, unrounded], wanted_m - weighted @ steps, rcond=1e-6)
            steps[unrounded.pop(0)] = round(exact_steps[0])
        candidates = steps + self._neighbours
        best: Array = candidates[np.linalg.norm(candidates @ weighted.T - wanted_m, axis=1).argmin()]
        return best

    def _smallest(self, per_step: Array, axis: int) -> Array:
        """Return the fewest whole steps that move along one axis and little else."""
        for length_m in _TRIED_LENGTHS_M:
            steps = self._rounded(per_step, np.eye(_AXES)[axis] * length_m / self._weights[axis])
            motion = per_step @ steps * self._weights
            if motion[axis] > 0 and np.linalg.norm(np.delete(motion, axis)) <= _MAX_OFF_AXIS * motion[axis]:
                return steps
        return np.zeros(per_step.shape[1])  # The arm has no such motion.
