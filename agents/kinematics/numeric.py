"""Inverse kinematics by iteration, for any arm."""

import mujoco
import numpy as np

from agents.kinematics.chain import Chain
from tasks.core.poses import Array, Pose, norm

EXACT = 1e-10  # In metres and radians.
_LONGEST_STEP = 0.7  # Of the joints, in one iteration.
_STUCK_SHARE = 1e-4  # A step this much smaller than the error means that the goal is out of reach from here.
_ITERATIONS_WITHIN_RANGES = 60


def damped_step(jacobian: Array, twist: Array, damping: float) -> Array:
    """Return the joint motion that best gives `twist`. `damping` bounds it near a singularity."""
    step: Array = twist.dot(jacobian)
    gram = jacobian.T.dot(jacobian)
    gram.ravel()[:: len(step) + 1] += damping  # On the diagonal.
    # Several times faster than NumPy's solver at this size.
    mujoco.mju_cholFactor(gram, damping)
    mujoco.mju_cholSolve(step, gram, step)
    return step


def position_first_step(jacobian: Array, twist: Array) -> Array:
    """Return joint motion that meets a twist's linear part exactly, and its angular part with the freedom left."""
    inverse = np.linalg.pinv(jacobian[:3], rcond=1e-9)
    step = inverse @ twist[:3]
    freedom = jacobian[3:] @ (np.eye(len(step)) - inverse @ jacobian[:3])
    return step + damped_step(freedom, twist[3:] - jacobian[3:] @ step, 1e-9)


def joint_motion(jacobian: Array, twist: Array) -> Array:
    """Return the joint motion for a small tool motion, as `refine` would find it."""
    if jacobian.shape[1] < 6:
        return position_first_step(jacobian, twist)
    return damped_step(jacobian, twist, 1e-12)


def refine(chain: Chain, goal: Pose, q: Array, iterations: int = 40) -> tuple[Array, Array]:
    """Go from `q` to the solution beside it, limits aside. Return it and the pose error that is left.

    An arm with under six joints reaches the position, and the nearest orientation that it can.
    """
    error = np.zeros(6)
    for _ in range(iterations):
        pose, jacobian = chain.pose_and_jacobian(q)
        error = pose.error_to(goal)
        size = norm(error)
        if size < EXACT:
            return q, error
        step = damped_step(jacobian, error, _damping(size))
        if norm(step) < _STUCK_SHARE * size:
            break
        q = q + _bounded(step)
    if len(q) < 6:
        for _ in range(iterations):
            pose, jacobian = chain.pose_and_jacobian(q)
            step = position_first_step(jacobian, pose.error_to(goal))
            q = q + _bounded(step)
            if norm(step) < EXACT:
                break
    return q, chain.pose(q).error_to(goal)


def _bounded(step: Array) -> Array:
    length = norm(step)
    return step if length <= _LONGEST_STEP else step * (_LONGEST_STEP / length)


def refine_within_ranges(chain: Chain, goal: Pose, q: Array) -> Array:
    """Like `refine`, but a joint that meets the end of its range stays there while the others go on."""
    model = chain.model
    if len(q) <= 6:  # With no joint to spare, a solution cannot be moved off a limit.
        return refine(chain, goal, q)[0]
    for _ in range(_ITERATIONS_WITHIN_RANGES):
        pose, jacobian = chain.pose_and_jacobian(q)
        error = pose.error_to(goal)
        size = norm(error)
        if size < EXACT:
            break
        damping = _damping(size)
        step = damped_step(jacobian, error, damping)
        blocked = ((q <= model.lower) & (step < 0)) | ((q >= model.upper) & (step > 0))
        if blocked.any():
            step = damped_step(jacobian * ~blocked, error, damping)
        q = np.clip(q + _bounded(step), model.lower, model.upper)
    return q


def nearest_orientation(chain: Chain, goal: Pose, q: Array) -> Array:
    """Reach the goal's position with the least error in orientation that the limits allow, starting from `q`."""
    from scipy import optimize  # Slow to load, and only arms with under six joints need it.

    def squared_angle(q: Array) -> tuple[float, Array]:
        pose, jacobian = chain.pose_and_jacobian(q)
        turn_rad = pose.error_to(goal)[3:]
        return float(turn_rad @ turn_rad) / 2, -turn_rad @ jacobian[3:]

    model = chain.model
    q = np.clip(q, model.lower, model.upper)
    # A planar arm cannot move off its plane, and a constraint that nothing changes would stall the solver.
    _, generic_jacobian = chain.pose_and_jacobian(q + 0.1 * np.arange(len(q)))  # Off any singularity at `q`.
    directions, sizes, _ = np.linalg.svd(generic_jacobian[:3])
    movable = directions.T[: int((sizes > 1e-9).sum())]
    position = {
        "type": "eq",
        "fun": lambda q: movable @ (chain.pose(q).position_m - goal.position_m),
        "jac": lambda q: movable @ chain.pose_and_jacobian(q)[1][:3],
    }
    coupled = [optimize.LinearConstraint(limit.weights, limit.lower, limit.upper) for limit in model.coupled_limits]
    best: Array = optimize.minimize(
        squared_angle,
        q,
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(model.lower, model.upper),
        constraints=[position, *coupled],
        options={"ftol": 1e-13, "maxiter": 60},
    ).x
    return best


def _damping(error: float) -> float:
    """Return the damping for this error. It is cautious far away, and converges like Newton's method close by."""
    return 0.05 * error * error + 1e-14
