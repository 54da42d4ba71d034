"""Finds the joint values for a goal pose, or says why there are none that will do."""

import numpy as np

from agents.kinematics.chain import Chain
from agents.kinematics.inverse import solve, unlimited_solutions
from agents.motion.joint_path import show_point
from agents.motion.path_fitting import MAX_RESIDUAL_RAD
from tasks.core.errors import PlanningError
from tasks.core.poses import Array, Pose, norm

_LONG_WAY_RAD = np.pi / 2  # A joint that turns further than this may be unwinding.
_JUST_BEYOND_RAD = np.pi / 4  # It is, if only a limit keeps the goal from being this near.


def goal_postures(robot: str, chain: Chain, world_from_base: Pose, goal: Pose, q: Array) -> list[Array]:
    """Return the joint values that put the tool at `goal`, the nearest to `q` first. Collisions are not checked."""
    solutions = list(solve(chain, goal, q))
    if not solutions:
        raise _out_of_reach(robot, world_from_base, goal)
    nearest = solutions[0]
    if nearest.residual_rad > MAX_RESIDUAL_RAD:
        raise wrong_orientation(robot, chain, goal, nearest.residual_rad)
    _refuse_unwinding(robot, chain, goal, q, nearest.q)
    return [solution.q for solution in solutions]


def _out_of_reach(robot: str, world_from_base: Pose, goal: Pose) -> PlanningError:
    away_m = norm(goal.position_m - world_from_base.position_m)
    message = (
        f"{robot} cannot reach {show_point(goal.position_m)}, {away_m * 1e3:.0f} mm from its base, in that orientation "
        "within its joint limits; move the goal or the base"
    )
    if np.allclose(goal.rotation, np.eye(3)):
        message += ". With no orientation the tool points up; 'rpy: [180 deg, 0 deg, 0 deg]' points it down"
    return PlanningError(message)


def wrong_orientation(robot: str, chain: Chain, goal: Pose, residual_rad: float) -> PlanningError:
    """Return the error for an arm that has too few joints to take the orientation of a goal."""
    return PlanningError(
        f"with {len(chain.model.joints)} joints, {robot} reaches {show_point(goal.position_m)} only "
        f"{np.degrees(residual_rad):.1f}° off the orientation asked for; give one that it can take"
    )


def _refuse_unwinding(robot: str, chain: Chain, goal: Pose, q: Array, best_q: Array) -> None:
    """Refuse a goal that is just beyond a joint limit, which would send the arm the long way round unasked."""
    if np.abs(best_q - q).max() > _LONG_WAY_RAD:
        for beside_q in unlimited_solutions(chain, goal, q):
            if np.abs(beside_q - q).max() < _JUST_BEYOND_RAD and (passed := chain.model.limit_passed(beside_q)):
                raise PlanningError(
                    f"for {robot} to reach {show_point(goal.position_m)} from here, {passed}; "
                    "to go the long way round, move by 'joints' first"
                )
