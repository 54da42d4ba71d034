"""Compiles a world's description into a MuJoCo model."""

from typing import Any

import mujoco

from agents.kinematics.bodies import add_body, add_shapes, new_spec, set_inertial
from simulator.description.elements import (
    Body,
    ContactSensor,
    Coupling,
    Hardness,
    Joint,
    JointKind,
    Weld,
    WorldDescription,
    WrenchSensor,
)

GRASPABLE_GROUP = 1  # The group of geoms that rays can hit.

# MuJoCo's default contact is so soft that a peg passes through 0.3 mm of steel. These keep it to microns.
_SOLREF = (0.001, 1.0)
_SOLIMP = {
    Hardness.HARD: (0.99, 0.9999, 1e-5, 0.5, 2.0),
    Hardness.RIGID: (0.9999, 0.9999, 0.001, 0.5, 2.0),
}
_JOINT_TYPES = {
    JointKind.SLIDE: mujoco.mjtJoint.mjJNT_SLIDE,
    JointKind.HINGE: mujoco.mjtJoint.mjJNT_HINGE,
    JointKind.BALL: mujoco.mjtJoint.mjJNT_BALL,
    JointKind.FREE: mujoco.mjtJoint.mjJNT_FREE,
}
# A contact sensor's parameters: report the force, summed over all contacts, as one entry.
_NET_CONTACT_FORCE = [1 << mujoco.mjtConDataField.mjCONDATA_FORCE.value, 3, 1]


def compile_model(world: WorldDescription) -> Any:
    """Return the `MjModel` of a world."""
    spec = _configured_spec(world)
    spec_bodies: dict[str | None, Any] = {None: spec.worldbody}
    for body in world.bodies:
        spec_bodies[body.name] = _add_body(spec, spec_bodies[body.parent], body)
    for first, second in world.never_colliding:
        spec.add_exclude(bodyname1=first, bodyname2=second)
    for drive in world.drives:
        actuator = spec.add_actuator(name=drive.joint, target=drive.joint, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        actuator.set_to_position(kp=drive.stiffness, kv=drive.damping, timeconst=drive.lag_s)
    for constraint in world.constraints:
        _add_constraint(spec, constraint)
    for sensor in world.sensors:
        _add_sensor(spec, spec_bodies[sensor.body], sensor)
    return spec.compile()


def weld_name(holder: str, part: str) -> str:
    """Return what the model calls the weld between two bodies."""
    return f"{holder}+{part}"


def _configured_spec(world: WorldDescription) -> Any:
    """Return an empty specification with the solver's options and the contact settings."""
    spec = new_spec()
    option = spec.option
    option.timestep = world.step_s
    option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    option.ccd_tolerance = 1e-8
    option.enableflags |= mujoco.mjtEnableBit.mjENBL_SLEEP  # Parts at rest cost nothing until touched.
    option.disableflags |= mujoco.mjtDisableBit.mjDSBL_AUTORESET  # A blow-up is to be reported, not hidden.
    spec.default.geom.solref = (2 * world.step_s, 1.0)  # The stiffest that is stable.
    spec.default.geom.solimp = _SOLIMP[Hardness.HARD]
    spec.default.geom.friction = (world.friction, 0.0, 0.0)
    return spec


def _add_body(spec: Any, parent: Any, body: Body) -> Any:
    added = add_body(parent, body.name, body.parent_from_body)
    if body.inertial:
        set_inertial(added, body.inertial)
        added.mass = added.mass * body.mass_factor
        added.inertia = added.inertia * body.mass_factor
    added.gravcomp = float(body.weight_compensated)
    for joint in body.joints:
        _add_joint(added, joint)
    add_shapes(
        spec,
        added,
        body.shapes,
        contype=0 if body.passive else 1,  # Two geoms collide only if one of them has a type.
        group=GRASPABLE_GROUP if body.graspable else 0,
        surfacevel=(body.surface_speed_mps, 0.0, 0.0, 0.0, 0.0, 0.0),
    )
    return added


def _add_joint(body: Any, joint: Joint) -> None:
    added = body.add_joint(
        name=joint.name,
        type=_JOINT_TYPES[joint.kind],
        axis=joint.axis,
        pos=joint.anchor_m,
        stiffness=joint.stiffness,
        damping=joint.damping,
        armature=joint.armature,
        frictionloss=joint.friction,
    )
    if joint.limits:
        added.limited = True
        added.range = joint.limits
    if joint.limit_hardness is not Hardness.SOFT:
        added.solref_limit = _SOLREF
        added.solimp_limit = _SOLIMP[joint.limit_hardness]
    if joint.friction_hardness is not Hardness.SOFT:
        added.solref_friction = _SOLREF
        added.solimp_friction = _SOLIMP[joint.friction_hardness]


def _add_constraint(spec: Any, constraint: Weld | Coupling) -> None:
    equality = spec.add_equality(active=False, solref=_SOLREF, solimp=_SOLIMP[Hardness.RIGID])
    if isinstance(constraint, Weld):
        equality.name = weld_name(constraint.holder, constraint.part)
        equality.type = mujoco.mjtEq.mjEQ_WELD
        equality.objtype = mujoco.mjtObj.mjOBJ_BODY
        equality.name1 = constraint.holder
        equality.name2 = constraint.part
    else:
        equality.name = constraint.name
        equality.type = mujoco.mjtEq.mjEQ_JOINT
        equality.name1 = constraint.follower
        equality.name2 = constraint.leader
        equality.data[:5] = (0.0, constraint.ratio, 0.0, 0.0, 0.0)  # A polynomial in the leader's position.


def _add_sensor(spec: Any, body: Any, sensor: ContactSensor | WrenchSensor) -> None:
    """Add a sensor. A wrench takes two of MuJoCo's: the first has the name, and the second's values follow."""
    if isinstance(sensor, ContactSensor):
        on_body = {"objtype": mujoco.mjtObj.mjOBJ_BODY, "objname": sensor.body}
        spec.add_sensor(name=sensor.name, type=mujoco.mjtSensor.mjSENS_CONTACT, intprm=_NET_CONTACT_FORCE, **on_body)
    else:
        body.add_site(name=sensor.name, pos=sensor.body_from_sensor.position_m, quat=sensor.body_from_sensor.quaternion)
        at_site = {"objtype": mujoco.mjtObj.mjOBJ_SITE, "objname": sensor.name}
        spec.add_sensor(name=sensor.name, type=mujoco.mjtSensor.mjSENS_FORCE, **at_site)
        spec.add_sensor(type=mujoco.mjtSensor.mjSENS_TORQUE, **at_site)
