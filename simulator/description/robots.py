"""Describes a robot as it truly is: its links and drives, its tool, its force sensor and the give of its grip."""

import numpy as np

from agents.motion.collisions import always_touching
from simulator.description import names
from simulator.description.elements import (
    MASSLESS,
    Body,
    Drive,
    Hardness,
    Joint,
    JointKind,
    WorldDescription,
    WrenchSensor,
)
from tasks.core.poses import X_AXIS, Y_AXIS, Z_AXIS, Pose
from tasks.robots.model import Inertial, Link
from tasks.robots.robot import Robot
from tasks.robots.tool import Tool
from tasks.robots.wrist import DAMPING_RATIO, Wrist
from tasks.world.simulation import TrueRobot

# A drive's damping, as a time: damping ÷ stiffness. It is part of the servo's lag, and at most this share of it.
_DRIVE_DAMPING_S = 0.008
_DAMPING_SHARE_OF_LAG = 0.6
_DRIVE_RAD_PER_S = 250.0  # Motor inertia is chosen so that no drive rings faster.

# Assumed, of a joint within its backlash.
_BACKLASH_FRICTION = 0.02
_BACKLASH_DAMPING = 0.2
_BACKLASH_INERTIA = 2e-3

_TOOL_GYRATION_RADIUS_M = 0.04  # Assumed.
_WRIST_STOP = 1.05  # Where a compliant wrist's stops are, as a multiple of its range.

_PAD_MASS_KG = 0.05
_PAD_INERTIA_KGM2 = 2e-4
# The fingers have enough inertia to ring at this rate. With none, a light part that loses contact for one step is
# shot into the surface.
_PAD_RAD_PER_S = 280.0


def true_tool(robot: Robot, truth: TrueRobot) -> Tool:
    """Return the robot's tool, with whatever the simulation states in place of what is believed."""
    return robot.tool.model_copy(update={key: value for key, value in truth.tool if value is not None})


def sensor_mount(robot: Robot) -> Pose:
    """Return the force sensor's pose on what carries it, which is the flange unless it is under a fixture."""
    return robot.sensor.frame if robot.sensor else Pose()


def add_robot(world: WorldDescription, name: str, robot: Robot, truth: TrueRobot, world_from_base: Pose) -> None:
    """Add a robot. The weight of its arm and tool is compensated, as by a real controller, but a part's is not."""
    chain = [Body(names.base(name), world_from_base, shapes=robot.arm_model.base_shapes)]
    lag_s = truth.servo_lag or robot.servo_lag_s
    damping_s = min(_DRIVE_DAMPING_S, _DAMPING_SHARE_OF_LAG * lag_s)
    for index, link in enumerate(robot.arm_model.links):
        chain.append(_link_body(name, index, link, truth, parent=chain[-1].name))
        drive = Drive(names.link(name, index), link.stiffness, link.stiffness * damping_s, lag_s - damping_s)
        world.drives.append(drive)

    tool = true_tool(robot, truth)
    pad_kg = min(_PAD_MASS_KG, tool.mass / 2)
    chain.append(_flange_body(name, robot, tool, truth, pad_kg, parent=chain[-1].name))
    for index, side in enumerate(robot.arm_model.side_links):
        chain.append(_side_link_body(names.side_link(name, index), side.link, parent=chain[side.parent].name))
        stiffness = side.link.stiffness
        world.drives.append(Drive(chain[-1].name, stiffness, stiffness * damping_s, lag_s - damping_s))
    world.bodies += chain
    world.bodies.append(_pad_body(name, robot, tool, pad_kg))
    world.never_colliding += [(chain[first].name, chain[second].name) for first, second in always_touching(robot)]

    carrier = robot.sensor.under if robot.sensor and robot.sensor.under else names.flange(name)
    world.sensors.append(WrenchSensor(names.force_sensor(name), carrier, sensor_mount(robot)))


def _link_body(robot: str, index: int, link: Link, truth: TrueRobot, parent: str) -> Body:
    """Return a link on its driven joint, and on a second, free joint if its gears have backlash."""
    name = names.link(robot, index)
    kind = JointKind.SLIDE if link.sliding else JointKind.HINGE
    if link.max_torque_nm:  # A direct drive, with no inertia of its own.
        friction_nm = link.friction_nm * truth.dynamics
        joints = [Joint(kind, name, link.axis, friction=friction_nm, friction_hardness=Hardness.RIGID)]
    else:
        joints = [Joint(kind, name, link.axis, armature=link.stiffness / _DRIVE_RAD_PER_S**2)]

    if play := truth.backlash.get(link.name):
        backlash = Joint(
            kind,
            names.backlash(robot, index),
            link.axis,
            damping=_BACKLASH_DAMPING,
            armature=_BACKLASH_INERTIA,
            friction=_BACKLASH_FRICTION,
            limits=(-play.value, play.value),
            limit_hardness=Hardness.HARD,
        )
        joints.append(backlash)

    return Body(
        name,
        link.parent_from_link,
        parent=parent,
        shapes=link.shapes,
        joints=joints,
        inertial=link.inertial or MASSLESS,
        mass_factor=truth.dynamics,
        weight_compensated=True,
    )


def _side_link_body(name: str, link: Link, parent: str) -> Body:
    """Return a link beside the chain. A drive of its own stands in for the linkage that moves it."""
    kind = JointKind.SLIDE if link.sliding else JointKind.HINGE
    joint = Joint(kind, name, link.axis, armature=link.stiffness / _DRIVE_RAD_PER_S**2)
    return Body(name, link.parent_from_link, parent=parent, shapes=link.shapes, joints=[joint], inertial=MASSLESS)


def _flange_body(name: str, robot: Robot, tool: Tool, truth: TrueRobot, pad_kg: float, parent: str) -> Body:
    """Return the flange with the tool on it."""
    # The pad's mass is part of the tool's, so the rest is placed to keep the stated centre of mass.
    rest_kg = tool.mass - pad_kg
    com_m = (tool.mass * np.array(tool.com) - pad_kg * robot.flange_from_tool.position_m) / rest_kg
    joints = []
    if robot.wrist:
        joints = _wrist_joints(truth.sensor.wrist or robot.wrist, sensor_mount(robot), tool)
    return Body(
        names.flange(name),
        robot.arm_model.link_from_flange,
        parent=parent,
        shapes=robot.tool_shapes,
        joints=joints,
        inertial=Inertial(rest_kg, com_m, np.eye(3) * tool.mass * _TOOL_GYRATION_RADIUS_M**2),
        weight_compensated=True,
    )


def _wrist_joints(wrist: Wrist, flange_from_upper: Pose, tool: Tool) -> list[Joint]:
    """Return the three slides and the ball joint of a compliant wrist, on which the whole tool rides.

    They cannot express the whole stiffness matrix. `SimulatedWrist` applies the rest of it.
    """
    joints = []
    stop_m = _WRIST_STOP * wrist.max_shift
    for index, axis in enumerate(flange_from_upper.rotation.T):
        stiffness = wrist.stiffness[index, index]
        damping = 2 * DAMPING_RATIO * np.sqrt(stiffness * tool.mass)
        joints.append(Joint(JointKind.SLIDE, axis=axis, stiffness=stiffness, damping=damping, limits=(-stop_m, stop_m)))

    lever_m = float(np.linalg.norm(np.subtract(tool.com, flange_from_upper.position_m)))
    ball = Joint(
        JointKind.BALL,
        anchor_m=flange_from_upper.position_m,
        stiffness=wrist.torsion,
        damping=2 * DAMPING_RATIO * np.sqrt(wrist.bending * tool.mass * (lever_m**2 + _TOOL_GYRATION_RADIUS_M**2)),
        limits=(0.0, _WRIST_STOP * wrist.max_turn * np.sqrt(3)),  # It may turn fully about all three axes at once.
    )
    return [*joints, ball]


def _pad_body(name: str, robot: Robot, tool: Tool, pad_kg: float) -> Body:
    """Return the give of the grip: a small body at the tool point, on a spring in every direction."""

    def spring(kind: JointKind, axis: tuple[float, float, float], stiffness: float, damping: float) -> Joint:
        return Joint(kind, axis=axis, stiffness=stiffness, damping=damping, armature=stiffness / _PAD_RAD_PER_S**2)

    slides = [spring(JointKind.SLIDE, axis, tool.stiffness, tool.damping_ns_per_m) for axis in (X_AXIS, Y_AXIS, Z_AXIS)]
    ball = spring(JointKind.BALL, Z_AXIS, tool.turn_stiffness, tool.turn_damping_nms_per_rad)
    return Body(
        names.pad(name),
        robot.flange_from_tool,
        parent=names.flange(name),
        joints=[*slides, ball],
        inertial=Inertial(pad_kg, np.zeros(3), np.eye(3) * _PAD_INERTIA_KGM2),
        weight_compensated=True,
    )
