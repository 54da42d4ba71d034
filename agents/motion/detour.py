"""Finds a way round obstacles with OMPL, shortens it, and rounds its corners."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from agents.motion.collision_scene import spaced
from agents.motion.joint_path import JointPath
from agents.motion.tool_path import Pace
from tasks.core.poses import Array, norm

_SEEDING = threading.Lock()  # OMPL has one seed for the whole process.
_LEAST_WEIGHT_M = 0.1  # So that a joint with hardly any lever still counts in distances.
_FIRST_CHECKS = 15_000
_FIRST_ROADMAP_WALL_S = 2.0
_EFFORT_GROWTH = 3  # Each round may take this many times as much as the last.
_REVERSAL_COSINE = -0.9  # A sharper corner is not rounded.
_BLEND_HALVINGS = 4


class Budget(NamedTuple):
    """What one search may spend. `effort` is the number of its round, from zero.

    RRT-Connect counts that in collision checks, so that a busy machine finds the same way, only later.
    """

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
        """Whether one posture is free. Each call counts toward `checks`."""
        self.checks += 1
        return self._allowed(q)

    def passable(self, postures: Array) -> bool:
        """Whether the whole polyline through these postures is free."""
        samples = spaced(postures, self.levers_m, self._spacing_m)
        # Coarse first, since a blocked way is seldom blocked at one sample only.
        indices = np.arange(len(samples))
        coarseness = indices & -indices  # The greatest power of two that divides each index.
        return all(map(self.allowed, samples[np.argsort(-coarseness, kind="stable")]))


def search(
    free: FreeSpace,
    start_q: Array,
    goal_q: Array,
    ranges: tuple[Array, Array],
    roadmap: bool,
    budget: Budget,
) -> Array | None:
    """Return the corners of a free way from start to goal, or None if none was found within the budget.

    `ranges` has the joints' lower and upper limits. The planner is PRM if `roadmap` is set, and RRT-Connect otherwise.
    """
    from ompl import base, geometric, util  # Loaded only once a move is blocked.

    # Distance in this space is roughly how far the arm's points travel, so short paths are short in the cell.
    weights_m = np.maximum(free.levers_m, _LEAST_WEIGHT_M)
    count = len(start_q)
    # Each joint may go half a turn beyond the start and the goal, within its range. Those two always lie inside.
    least = np.minimum(start_q, goal_q)
    most = np.maximum(start_q, goal_q)
    lower, upper = ranges
    lowest = np.minimum(np.maximum(lower, least - math.pi), least) * weights_m
    highest = np.maximum(np.minimum(upper, most + math.pi), most) * weights_m
    space = base.RealVectorStateSpace(count)
    bounds = base.RealVectorBounds(count)
    for index in range(count):
        bounds.setLow(index, lowest[index])
        bounds.setHigh(index, highest[index])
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
            setup.solve(min(budget.wall_s, _FIRST_ROADMAP_WALL_S * _EFFORT_GROWTH**budget.effort))
        else:
            checks = _FIRST_CHECKS * _EFFORT_GROWTH**budget.effort
            deadline = time.monotonic() + budget.wall_s
            setup.solve(base.PlannerTerminationCondition(lambda: free.checks > checks or time.monotonic() > deadline))
        if not setup.haveExactSolutionPath():
            return None
        path = _shortened_solution(setup)
        corners = np.array([posture(state) for state in path.getStates()])
    corners[0] = start_q
    corners[-1] = goal_q
    return corners


def _shortened_solution(setup: Any) -> Any:
    """Return OMPL's path with needless corners cut out. The numbers bound its attempts, in all and in vain."""
    path = setup.getSolutionPath()
    simplifier = setup.getPathSimplifier()
    simplifier.reduceVertices(path)
    simplifier.partialShortcutPath(path, 30, 15)
    simplifier.reduceVertices(path, 40, 20, 1.0)
    return path


class _Knot(NamedTuple):
    q: Array
    direction: Array
    length: float  # Of the piece that ends here.


def rounded(corners: Array, free: FreeSpace, pace: Pace) -> list[JointPath]:
    """Return smooth sections through the corners, each cut by as large a blend as is free.

    Where no blend is free, one section ends and the next begins, so the arm stops there.
    """
    steps = np.diff(corners, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    directions = steps / lengths[:, None]
    sections = [[_Knot(corners[0], directions[0], 0.0)]]

    def extend(q: Array, direction: Array, length: float) -> None:
        if length > 1e-9:
            sections[-1].append(_Knot(q, direction, length))

    def extend_straight(q: Array, direction: Array) -> None:
        last_knot = sections[-1][-1]
        extend(q, direction, norm(q - last_knot.q))

    for index, corner in enumerate(corners[1:-1]):
        before, after = directions[index : index + 2]
        blend = _free_blend(corner, before, after, lengths[index : index + 2].min() / 2, free)
        extend_straight(corner - blend * before, before)
        if blend:
            extend(corner + blend * after, after, 2 * blend)
        else:
            sections.append([_Knot(corner, after, 0.0)])
    extend_straight(corners[-1], directions[-1])
    return [_path_through(knots, pace) for knots in sections]


def _path_through(knots: list[_Knot], pace: Pace) -> JointPath:
    lengths = np.array([knot.length for knot in knots[1:]])
    postures = np.array([knot.q for knot in knots])
    slopes = np.array([knot.direction for knot in knots])
    return JointPath.hermite(lengths, postures, slopes, [pace] * len(lengths))


def _free_blend(corner: Array, before: Array, after: Array, largest: float, free: FreeSpace) -> float:
    """Return how far from a corner a parabola that rounds it can start, or zero if none is free."""
    if before @ after <= _REVERSAL_COSINE:
        return 0.0
    u = np.linspace(0.0, 1.0, 17)[:, None]
    for blend in largest / 2 ** np.arange(_BLEND_HALVINGS):
        if free.passable(corner + blend * (u**2 * after - (1 - u) ** 2 * before)):
            return float(blend)
    return 0.0
