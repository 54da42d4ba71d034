"""Finds a way round obstacles with OMPL, shortens it, and rounds its corners."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from agents.motion.collisions import spaced
from agents.motion.joint_path import JointPath
from agents.motion.tool_path import Pace
from tasks.core.poses import Array, norm

_SEEDING = threading.Lock()  # OMPL has one seed for the whole process.
_LEAST_WEIGHT_M = 0.1
_FIRST_CHECKS = 15_000
_FIRST_ROADMAP_WALL_S = 2.0


class Budget(NamedTuple):
    """Effort is counted in collision checks, so that a busy machine finds the same way, only later."""

    effort: int
    wall_s: float


class FreeSpace:
    """The postures that `allowed` accepts. No point of the arm moves over `spacing_m` between two checks."""

    def __init__(self, allowed: Callable[[Array], bool], levers_m: Array, spacing_m: float) -> None:
        self._allowed = allowed
        self.levers_m = levers_m
        self._spacing_m = spacing_m
        self.checks = 0

    def allowed(self, q: Array) -> bool:
        self.checks += 1
        return self._allowed(q)

    def passable(self, postures: Array) -> bool:
        samples = spaced(postures, self.levers_m, self._spacing_m)
        # Coarse first, since a blocked way is seldom blocked at one sample only.
        indices = np.arange(len(samples))
        return all(map(self.allowed, samples[np.argsort(-(indices & -indices), kind="stable")]))


def search(
    free: FreeSpace,
    start_q: Array,
    goal_q: Array,
    ranges: tuple[Array, Array],
    roadmap: bool,
    budget: Budget,
) -> Array | None:
    """Return the corners of a free way from start to goal, or None if none was found in time."""
    from ompl import base, geometric, util  # Loaded only once a move is blocked.

    # Distance in this space is roughly how far the arm's points travel, so short paths are short in the cell.
    weights_m = np.maximum(free.levers_m, _LEAST_WEIGHT_M)
    count = len(start_q)
    least = np.minimum(start_q, goal_q)
    most = np.maximum(start_q, goal_q)
    space = base.RealVectorStateSpace(count)
    bounds = base.RealVectorBounds(count)
    for index in range(count):
        bounds.setLow(index, min(max(ranges[0][index], least[index] - math.pi), least[index]) * weights_m[index])
        bounds.setHigh(index, max(min(ranges[1][index], most[index] + math.pi), most[index]) * weights_m[index])
    space.setBounds(bounds)

    def posture(state: Any) -> Array:
        q: Array = np.array([state[index] for index in range(count)]) / weights_m
        return q

    def state_of(q: Array) -> Any:
        state = space.allocState()
        for index, value in enumerate((q * weights_m).tolist()):
            state[index] = value
        return state

    class Validator(base.MotionValidator):  # type: ignore[misc]
        def checkMotion(self, first: Any, second: Any) -> bool:
            return free.passable(np.array([posture(first), posture(second)]))

    with _SEEDING:
        util.setLogLevel(util.LOG_NONE)
        util.RNG.setSeed(budget.effort + 1)  # So that a job's motions are the same each time.
        setup = geometric.SimpleSetup(space)
        information = setup.getSpaceInformation()
        setup.setStateValidityChecker(lambda state: free.allowed(posture(state)))
        information.setMotionValidator(Validator(information))
        setup.setStartAndGoalStates(state_of(start_q), state_of(goal_q))
        setup.setPlanner((geometric.PRM if roadmap else geometric.RRTConnect)(information))
        if roadmap:  # It polls from a thread of its own, where a Python callback could deadlock.
            setup.solve(min(budget.wall_s, _FIRST_ROADMAP_WALL_S * 3**budget.effort))
        else:
            checks = _FIRST_CHECKS * 3**budget.effort
            deadline = time.monotonic() + budget.wall_s
            setup.solve(base.PlannerTerminationCondition(lambda: free.checks > checks or time.monotonic() > deadline))
        if not setup.haveExactSolutionPath():
            return None
        path = setup.getSolutionPath()
        simplifier = setup.getPathSimplifier()
        simplifier.reduceVertices(path)
        simplifier.partialShortcutPath(path, 30, 15)
        simplifier.reduceVertices(path, 40, 20, 1.0)
        corners = np.array([posture(state) for state in path.getStates()])
    corners[0] = start_q
    corners[-1] = goal_q
    return corners


def rounded(corners: Array, free: FreeSpace, pace: Pace) -> list[JointPath]:
    """Return smooth sections through the corners, each cut by as large a blend as is free."""
    steps = np.diff(corners, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    directions = steps / lengths[:, None]
    sections: list[list[tuple[Array, Array, float]]] = [[(corners[0], directions[0], 0.0)]]

    def extend(q: Array, direction: Array, length: float) -> None:
        if length > 1e-9:
            sections[-1].append((q, direction, length))

    for index, corner in enumerate(corners[1:-1]):
        before, after = directions[index : index + 2]
        blend = _free_blend(corner, before, after, lengths[index : index + 2].min() / 2, free)
        extend(corner - blend * before, before, norm(corner - blend * before - sections[-1][-1][0]))
        if blend:
            extend(corner + blend * after, after, 2 * blend)
        else:
            sections.append([(corner, after, 0.0)])
    extend(corners[-1], directions[-1], norm(corners[-1] - sections[-1][-1][0]))
    knots = (map(np.array, zip(*section, strict=True)) for section in sections)
    return [JointPath.hermite(spans[1:], q, slopes, [pace] * (len(q) - 1)) for q, slopes, spans in knots]


def _free_blend(corner: Array, before: Array, after: Array, largest: float, free: FreeSpace) -> float:
    u = np.linspace(0.0, 1.0, 17)[:, None]
    for blend in largest / 2 ** np.arange(4) if before @ after > -0.9 else ():
        if free.passable(corner + blend * (u**2 * after - (1 - u) ** 2 * before)):
            return float(blend)
    return 0.0
