"""Sets a follower of a carry up: finds what it pushes against, and chooses its law."""

import numpy as np

from agents.control import primitives
from agents.control.laws.admittance import Compliance
from agents.control.laws.tuning import AXES, Plant, follower_law, unstable_axes
from agents.kinematics.numeric import joint_motion
from agents.motion.joint_path import show_point
from agents.skills.context import Script, SkillContext
from agents.skills.cooperation.specs import Carry
from tasks.core.poses import Array, Pose, norm

# A probe's step doubles from the first until it meets this much, in N and N·m, or is the largest.
_FELT = (3.0, 0.5)
_FIRST_STEP = (5e-5, 2.5e-4)
_DOUBLINGS = 6
_NEARLY_SINGULAR = 0.04


def follower_compliance(context: SkillContext, spec: Carry) -> Script[Compliance | None]:
    """Every arm runs this, since followers must take turns to probe. The leader gets None."""
    plant = Plant.stated(context.robot, context.load().mass_kg)
    for name in spec.followers if spec.follow.probe else ():
        if name == context.name:
            plant = yield from _probe(context, plant)
        yield primitives.Barrier()
    if context.name == spec.leader:
        return None
    axes = np.eye(3)
    if spec.follow.frame != "tool":
        axes = context.world_from_tool.rotation.T @ (
            context.locate(spec.part).rotation if spec.follow.frame == "part" else axes
        )
    law = follower_law(spec.follow, plant, Pose(np.array(spec.follow.point), axes))
    if tuple(law.push) != spec.follow.push.values or tuple(law.rock) != spec.follow.wave.values:
        context.planner.warnings.append("the impedance law ignores 'push' and 'wave'; use another law on those axes")
    if unstable := unstable_axes(law, plant):
        context.planner.warnings.append(
            f"{context.name}'s force loop looks unstable on {', '.join(AXES[axis] for axis in unstable)}, given its "
            f"tool's stiffness and a servo lag of {plant.servo_lag_s * 1e3:.0f} ms; lower the gains, or use law: auto"
        )
    return law


def warn_of_singularity(context: SkillContext, postures: Array) -> None:
    """An arm can follow its plan through such a place, but cannot yield there in every direction."""
    jacobians = np.array([context.chain.pose_and_jacobian(q)[1] for q in postures])
    weakest = np.linalg.svd(jacobians, compute_uv=False)[:, -1]
    if weakest.min() < _NEARLY_SINGULAR:
        where = show_point(context.chain.pose(postures[weakest.argmin()]).position_m)
        context.planner.warnings.append(
            f"{context.name} is near a singularity at {where}, where it yields poorly; move its base or its grasp"
        )


def _probe(context: SkillContext, stated: Plant) -> Script[Plant]:
    """Nudge the tool along and about each of its axes, and see how hard the part pushes back, and how late."""
    pose, jacobian = context.chain.pose_and_jacobian(context.q)
    responses = np.zeros((2, 3, 3))
    lags_s = []
    for kind, axis in np.ndindex(2, 3):
        for size in _FIRST_STEP[kind] * 2.0 ** np.arange(_DOUBLINGS):
            twist = np.zeros((2, 3))
            twist[kind] = size * pose.rotation[:, axis]
            measured = (yield primitives.Nudge(joint_motion(jacobian, twist.ravel()))).measured
            if not measured:  # A rehearsal has no readings.
                return stated
            felt = np.reshape(measured["wrench"], (2, 3))[kind]
            if norm(felt) >= _FELT[kind]:
                break
        responses[kind, axis] = felt / size
        lags_s.append(measured["lag_s"])
    linear, angular = (float(np.linalg.norm(each, 2)) for each in responses)
    lag_s = max(float(np.median(lags_s)), stated.dt_s)
    context.measured |= {"stiffness_n_per_m": linear, "turn_stiffness_nm_per_rad": angular, "servo_lag_s": lag_s}
    # Damping is too brief to measure this way, so its ratio to the stiffness stays as stated.
    damping = (stated.damping[0] * linear / stated.stiffness[0], stated.damping[1] * angular / stated.stiffness[1])
    return stated._replace(stiffness=(linear, angular), damping=damping, servo_lag_s=lag_s)
