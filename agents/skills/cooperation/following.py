"""Sets up a follower in a carry: finds what it pushes against, and chooses its control law."""

import numpy as np

from agents.control import primitives
from agents.control.laws.admittance import Compliance
from agents.control.laws.tuning import AXES, Plant, follower_law, unstable_axes
from agents.control.results import NudgeResult
from agents.kinematics.numeric import joint_motion
from agents.motion.joint_path import show_point
from agents.skills.context import Script, SkillContext
from agents.skills.cooperation.specs import Carry
from tasks.core.poses import Array, Pose, norm

# A probe's step is doubled until the part pushes back hard enough. Each pair is for a shift and for a turn.
_FIRST_STEP = (5e-5, 2.5e-4)  # In metres and radians.
_ENOUGH_RESPONSE = (3.0, 0.5)  # In N and N·m.
_DOUBLINGS = 6
_NEARLY_SINGULAR = 0.04  # For the Jacobian's least singular value.


def follower_compliance(context: SkillContext, spec: Carry) -> Script[Compliance | None]:
    """Return this arm's compliance for the carry, or None for the leader.

    Every arm runs this, since the followers take turns to probe, with a barrier after each.
    """
    plant = Plant.stated(context.robot, context.load().mass_kg)
    if spec.follow.probe:
        for name in spec.followers:
            if name == context.name:
                plant = yield from _probe(context, plant)
            yield primitives.Barrier()
    if context.name == spec.leader:
        return None
    law = follower_law(spec.follow, plant, _tool_from_task(context, spec))
    if tuple(law.push) != spec.follow.push.values or tuple(law.rock) != spec.follow.wave.values:
        context.planner.warnings.append("the impedance law ignores 'push' and 'wave'; use another law on those axes")
    if unstable := unstable_axes(law, plant):
        context.planner.warnings.append(
            f"{context.name}'s force loop looks unstable on {', '.join(AXES[axis] for axis in unstable)}, given its "
            f"tool's stiffness and a servo lag of {plant.servo_lag_s * 1e3:.0f} ms; lower the gains, or use law: auto"
        )
    return law


def _tool_from_task(context: SkillContext, spec: Carry) -> Pose:
    """Return the frame in which the job gives the follower's laws."""
    point_m = np.array(spec.follow.point)
    if spec.follow.frame == "tool":
        return Pose(point_m, np.eye(3))
    world_axes = context.locate(spec.part).rotation if spec.follow.frame == "part" else np.eye(3)
    return Pose(point_m, context.world_from_tool.rotation.T @ world_axes)


def warn_of_singularity(context: SkillContext, postures: Array) -> None:
    """Warn if the arm nears a singularity. It can follow its plan there, but cannot comply in every direction."""
    jacobians = np.array([context.chain.pose_and_jacobian(q)[1] for q in postures])
    weakest = np.linalg.svd(jacobians, compute_uv=False)[:, -1]
    if weakest.min() < _NEARLY_SINGULAR:
        where = show_point(context.chain.pose(postures[weakest.argmin()]).position_m)
        context.planner.warnings.append(
            f"{context.name} is near a singularity at {where}, where it yields poorly; move its base or its grasp"
        )


def _probe(context: SkillContext, stated: Plant) -> Script[Plant]:
    """Nudge the tool along and about each of its axes, and see how hard the part pushes back, and how late."""
    world_from_tool, jacobian = context.chain.pose_and_jacobian(context.q)
    stiffness = np.zeros((2, 3, 3))  # A matrix for shifts, and one for turns.
    lags_s = []
    for kind, axis in np.ndindex(2, 3):
        for size in _FIRST_STEP[kind] * 2.0 ** np.arange(_DOUBLINGS):
            twist = np.zeros((2, 3))
            twist[kind] = size * world_from_tool.rotation[:, axis]
            outcome = yield primitives.Nudge(joint_motion(jacobian, twist.ravel()))
            nudged = outcome.result_as(NudgeResult)
            if nudged is None:  # A dry run has no readings.
                return stated
            response = nudged.wrench_change_tool.reshape(2, 3)[kind]
            nudge_lag_s = nudged.servo_lag_s
            if norm(response) >= _ENOUGH_RESPONSE[kind]:
                break
        stiffness[kind, axis] = response / size
        lags_s.append(nudge_lag_s)
    linear, angular = (float(np.linalg.norm(matrix, 2)) for matrix in stiffness)
    lag_s = max(float(np.median(lags_s)), stated.dt_s)
    context.measured |= {"stiffness_n_per_m": linear, "turn_stiffness_nm_per_rad": angular, "servo_lag_s": lag_s}
    # Damping is too brief to measure this way, so its ratio to the stiffness stays as stated.
    stated_linear, stated_angular = stated.stiffness
    linear_damping, angular_damping = stated.damping
    damping = (linear_damping * linear / stated_linear, angular_damping * angular / stated_angular)
    return stated._replace(stiffness=(linear, angular), damping=damping, servo_lag_s=lag_s)
