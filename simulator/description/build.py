"""Builds the MuJoCo model of the true cell. docs/simulation.md says what is modelled and assumed."""

from typing import Any

import mujoco
import numpy as np

from agents.kinematics.bodies import add_body, add_shapes, new_spec, set_inertial
from agents.kinematics.chain import Chain
from agents.motion.collisions import add_arm
from simulator.description.holes import convex_pieces
from simulator.description.sampler import Sampler
from simulator.description.stiffness import SOLIMP, SOLREF, WELD_SOLIMP
from simulator.description.surfaces import add_spring, true_pieces
from simulator.devices.grasps import PART_GROUP
from simulator.devices.wrist import add_wrist
from simulator.joints.processes import add_tab
from simulator.joints.sockets import add_socket, socketed
from tasks.core.poses import X_AXIS, Y_AXIS, Z_AXIS, Pose
from tasks.core.shapes import Box, Cylinder, Shape, Sphere
from tasks.robots.model import Inertial
from tasks.robots.robot import Robot
from tasks.robots.tool import Tool
from tasks.world.cell import Cell
from tasks.world.simulation import Simulation, TrueFeeder, TrueFixture, TruePart, TrueRobot
from tasks.world.solids import PartType

STEP_S = 0.0005
# A drive's damping, as a time: damping ÷ stiffness. It is part of the servo's lag.
_DRIVE_DAMPING_S = 0.008
_DRIVE_RAD_PER_S = 250.0  # Motor inertia is chosen so that no drive rings faster.
_PAD_RAD_PER_S = 280.0
_MAGAZINE_Z_M = -20.0
# Assumed, of a joint within its backlash.
_PLAY_FRICTION = 0.02
_PLAY_DAMPING = 0.2
_PLAY_INERTIA = 2e-3
_NET_CONTACT_FORCE = [1 << mujoco.mjtConDataField.mjCONDATA_FORCE.value, 3, 1]
_PAD_MASS_KG = 0.05
_PAD_INERTIA_KGM2 = 2e-4


def build(cell: Cell, simulation: Simulation, seed: int) -> Any:
    spec = new_spec()
    option = spec.option
    option.timestep = STEP_S / simulation.substeps
    option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
    option.ccd_tolerance = 1e-8
    option.enableflags |= mujoco.mjtEnableBit.mjENBL_SLEEP  # Parts at rest cost nothing until touched.
    option.disableflags |= mujoco.mjtDisableBit.mjDSBL_AUTORESET
    spec.default.geom.solref = (2 * option.timestep, 1.0)
    spec.default.geom.solimp = SOLIMP
    spec.default.geom.friction = (Sampler(seed, "friction").within(simulation.friction), 0.0, 0.0)

    true_poses: dict[str, Pose] = {}
    for name, fixture in cell.fixtures.items():
        true_fixture = simulation.fixtures.get(name, TrueFixture())
        true_poses[name] = fixture.pose @ Sampler(seed, name).pose(true_fixture.error)
        body = add_body(spec.worldbody, name, true_poses[name])
        surface = np.zeros(6)
        if fixture.belt:
            surface[0] = simulation.feeders.get(name, TrueFeeder()).speed or fixture.belt.speed
        # Fixtures never collide with each other or with obstacles, even on a spring.
        add_shapes(spec, body, true_pieces(fixture, true_fixture), surfacevel=surface, contype=0)
        if true_fixture.stiffness:
            add_spring(body, true_fixture)
            _sense_contact(spec, name)
    for name, obstacle in cell.obstacles.items():
        add_shapes(spec, add_body(spec.worldbody, name, Pose()), [obstacle.shape], contype=0)
    for name, robot in cell.robots.items():
        true_robot = simulation.robots.get(name, TrueRobot())
        base = robot.base.pose @ Sampler(seed, name).pose(true_robot.error)
        tool = robot.tool.model_copy(update={key: value for key, value in true_robot.tool if value is not None})
        _add_robot(spec, name, robot, tool, base, true_robot)
        true_poses[name] = Chain(robot.arm_model, base, robot.flange_from_tool).pose(robot.home_q)
    holders = [f"{name}/pad" for name in cell.robots] + [name for name, f in cell.fixtures.items() if f.clamp]
    for index, name in enumerate(cell.part_names):
        part = cell.part_type(name)
        start = cell.start_of(name)
        truth = simulation.parts.get(name, TruePart())
        if not truth.missing:
            owner, owner_from_at = cell.solid_at(start.at)
            pose = true_poses[owner] @ owner_from_at @ start.at_from_part @ Sampler(seed, name).pose(truth.error)
            if start.at in cell.fixtures and cell.fixtures[start.at].belt:
                pose = _shelve(spec, name, part, index)
            true_poses[name] = pose
            sockets = [f"{hole} socket" for hole in socketed(cell, simulation) if part.is_round]
            _add_part(spec, name, _true_part(part, truth), truth, pose, holders + sockets)
    for name in socketed(cell, simulation):
        add_socket(spec, spec.body(cell.owner_of(name)), name, cell.holes[name])
    for name, side in cell.declared_sides.items():
        if side.crimp and not simulation.is_missing(owner := cell.owner_of(name)):
            add_tab(spec, spec.body(owner), name, side)
    return spec.compile()


def _shelve(spec: Any, name: str, part: PartType, index: int) -> Pose:
    """A conveyor's magazine is a shelf for each part, far out of the way. Return the part's pose on it."""
    pose = Pose.at(2.0 * (index % 16), 2.0 * (index // 16), _MAGAZINE_Z_M)
    shelf = Box((part.shape.reach_m, part.shape.reach_m, 0.01), pose=Pose.at(z_m=-0.01))
    add_shapes(spec, add_body(spec.worldbody, f"{name} shelf", pose), [shelf])
    return pose


def _true_part(part: PartType, truth: TruePart) -> PartType:
    return part.with_diameter(truth.diameter) if truth.diameter else part


def _add_part(spec: Any, name: str, part: PartType, truth: TruePart, pose: Pose, holders: list[str]) -> None:
    body = add_body(spec.worldbody, name, pose)
    body.add_freejoint(name=name)
    shape = part.shape
    set_inertial(body, Inertial(part.mass, shape.pose.position_m, shape.inertia_kgm2(part.mass)))
    add_shapes(spec, body, _pieces(part, truth), group=PART_GROUP)
    if part.is_round:
        _sense_contact(spec, name)
    for holder in holders:
        weld = spec.add_equality(
            name=f"{holder}+{name}",
            type=mujoco.mjtEq.mjEQ_WELD,
            objtype=mujoco.mjtObj.mjOBJ_BODY,
            active=False,
        )
        weld.name1 = holder
        weld.name2 = name
        weld.solref = SOLREF
        weld.solimp = WELD_SOLIMP


def _sense_contact(spec: Any, body: str) -> None:
    sensor = spec.add_sensor(name=body, type=mujoco.mjtSensor.mjSENS_CONTACT, intprm=_NET_CONTACT_FORCE)
    sensor.objtype = mujoco.mjtObj.mjOBJ_BODY
    sensor.objname = body


def _pieces(part: PartType, truth: TruePart) -> list[Shape]:
    if (pins := part.pins) is None:
        return _ball_tipped(part.shape) if part.tip == "ball" else convex_pieces(part)
    half_x_m, half_y_m, half_m = part.shape.half_extents_m
    pieces: list[Shape] = [
        Box((half_x_m, half_y_m, half_m - pins.length / 2), pose=Pose.at(z_m=half_m + pins.length / 2))
    ]
    for name, (x_m, y_m) in pins.at.items():
        root = Pose.at(x_m, y_m, pins.length) @ Pose.turned((y_m, -x_m, 1e-12), truth.bent_pins.get(name, 0.0))
        pieces.append(Cylinder(pins.diameter / 2, pins.length / 2, pose=root @ Pose.at(z_m=-pins.length / 2)))
    return pieces


def _ball_tipped(cylinder: Shape) -> list[Shape]:
    radius_m, _, half_m = cylinder.half_extents_m
    shaft = Cylinder(0.999 * radius_m, half_m - radius_m / 2, pose=Pose.at(z_m=half_m + radius_m / 2))
    return [Sphere(radius_m, pose=Pose.at(z_m=radius_m)), shaft]


def _add_robot(spec: Any, name: str, robot: Robot, tool: Tool, world_from_base: Pose, truth: TrueRobot) -> None:
    bodies = add_arm(spec, name, robot, world_from_base)
    lag_s = truth.servo_lag or robot.servo_lag_s
    damping_s = min(_DRIVE_DAMPING_S, 0.6 * lag_s)
    for body, link in zip(bodies[1:-1], robot.arm_model.links, strict=True):
        body.mass, body.inertia = body.mass * truth.dynamics, body.inertia * truth.dynamics
        if link.max_torque_nm:  # A direct drive, with no inertia of its own.
            joint = body.joints[0]
            joint.frictionloss = link.friction_nm * truth.dynamics
            joint.solref_friction = SOLREF
            joint.solimp_friction = WELD_SOLIMP
        else:
            body.joints[0].armature = link.stiffness / _DRIVE_RAD_PER_S**2
        drive = spec.add_actuator(name=body.name, target=body.name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        drive.set_to_position(kp=link.stiffness, kv=link.stiffness * damping_s, timeconst=lag_s - damping_s)
        if play := truth.backlash.get(link.name):
            joint = body.add_joint(name=f"{body.name}/play", type=body.joints[0].type, axis=link.axis)
            joint.limited = True
            joint.range = (-play.value, play.value)
            joint.solref_limit = SOLREF
            joint.solimp_limit = SOLIMP
            joint.frictionloss = _PLAY_FRICTION
            joint.damping[0] = _PLAY_DAMPING
            joint.armature = _PLAY_INERTIA

    flange = bodies[-1]
    pad_kg = min(_PAD_MASS_KG, tool.mass / 2)
    # The pad's mass is part of the tool's, so the rest is placed to keep the stated centre.
    com_m = (tool.mass * np.array(tool.com) - pad_kg * robot.flange_from_tool.position_m) / (tool.mass - pad_kg)
    set_inertial(flange, Inertial(tool.mass - pad_kg, com_m, np.eye(3) * tool.mass * 0.04**2))
    mount = robot.sensor.frame if robot.sensor else Pose()
    if robot.wrist:
        add_wrist(flange, name, mount, truth.sensor.wrist or robot.wrist, tool)
    carrier = spec.body(robot.sensor.under) if robot.sensor and robot.sensor.under else flange
    carrier.add_site(name=f"{name}/sensor", pos=mount.position_m, quat=mount.quaternion)
    for word, kind in (("force", mujoco.mjtSensor.mjSENS_FORCE), ("torque", mujoco.mjtSensor.mjSENS_TORQUE)):
        spec.add_sensor(name=f"{name}/{word}", type=kind, objtype=mujoco.mjtObj.mjOBJ_SITE, objname=f"{name}/sensor")

    # The grip's give: a spring on every axis between the tool point and whatever it holds.
    pad = add_body(flange, f"{name}/pad", robot.flange_from_tool)
    set_inertial(pad, Inertial(pad_kg, np.zeros(3), np.eye(3) * _PAD_INERTIA_KGM2))
    for axis in (X_AXIS, Y_AXIS, Z_AXIS):
        _add_spring(pad, mujoco.mjtJoint.mjJNT_SLIDE, axis, tool.stiffness, tool.damping_ns_per_m)
    _add_spring(pad, mujoco.mjtJoint.mjJNT_BALL, Z_AXIS, tool.turn_stiffness, tool.turn_damping_nms_per_rad)
    for body in (*bodies[1:], pad):
        body.gravcomp = 1.0  # As a real controller does for its arm and tool. A part's weight still sags it.


def _add_spring(body: Any, kind: Any, axis: tuple[float, float, float], stiffness: float, damping: float) -> None:
    # The fingers' inertia. Without it, a light part that loses contact for one step is shot into the surface.
    armature = stiffness / _PAD_RAD_PER_S**2
    body.add_joint(type=kind, axis=axis, stiffness=stiffness, damping=damping, armature=armature)
