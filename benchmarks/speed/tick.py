"""The agent's whole tick in a `Comply`, beside a bare admittance tick in Pinocchio and NumPy. Both drive a UR5e."""

import numpy as np
import pinocchio

from agents.control.kernel.controller import Controller
from agents.control.kernel.instructions import Begin
from agents.control.laws.admittance import Compliance, stiffest_mobility
from agents.control.primitives import Comply
from agents.kinematics.chain import Chain
from benchmarks.speed import timed
from drivers.sim import wire
from drivers.sim.devices import devices_on
from tasks.core.poses import GRAVITY_MPS2, Pose, skew
from tasks.world.cell_file import load_cell
from tests.support import DEMO_CELL

ROUNDS = 20
TICKS = 500
DT_S = 0.002
TOOL_FROM_TASK = Pose.at(z_m=0.036)


def sensor(robot):
    """Return a function that gives a raw wrench for some joints and time: the weight, a slow wave and noise."""
    chain = Chain.of(robot)
    random = np.random.default_rng(0)
    at_centre = Pose(np.array(robot.tool.com)).wrench_map()

    def read(q, now_s):
        wave = np.sin(now_s * np.arange(3, 9)) + 0.05 * random.normal(size=6)
        weight_n = -robot.tool.mass * GRAVITY_MPS2 * chain.pose(q).rotation[2]
        return at_centre[:, :3] @ weight_n + wave * np.repeat([3.0, 0.05], 3)

    return read


def ours(robot, law):
    """Return a function that runs one of the agent's ticks, and gives how long that took.

    The devices are two arrays in memory, and the arm is wherever it was last sent.
    """
    port = wire.Port(6)
    read = sensor(robot)
    port.reading[wire.JOINTS :] = robot.home_q
    controller = Controller("left", robot, devices_on(port, robot))
    controller.receive(Begin("step", ("left",)))
    controller.tick(0.0)
    controller.receive(Comply(law, time_s=1e9))

    def tick(now_s):
        port.reading[[wire.TIME, wire.WRENCH_TIME]] = now_s
        port.reading[wire.WRENCH : wire.JOINTS] = read(controller.servo.q, now_s)
        port.reading[wire.JOINTS :] = controller.servo.q
        taken_s = timed(controller.tick, now_s)
        assert controller.primitive, controller.outbox
        return taken_s

    return tick


def bare(robot, law):
    """Return the same for a tick that checks nothing.

    It does the pose, the Jacobian, gravity, a change of frame, a filter, the law and a damped step.
    """
    model = pinocchio.Model()
    joint = 0
    for link in robot.arm_model.links:
        placement = pinocchio.SE3(link.parent_from_link.rotation, link.parent_from_link.position_m)
        joint = model.addJoint(joint, pinocchio.JointModelRevoluteUnaligned(link.axis), placement, link.name)
    tool = robot.arm_model.link_from_flange @ robot.flange_from_tool
    placement = pinocchio.SE3(tool.rotation, tool.position_m)
    frame = model.addFrame(pinocchio.Frame("tool", joint, 0, placement, pinocchio.FrameType.OP_FRAME))
    data = model.createData()
    q = robot.home_q.copy()
    filtered = np.zeros(6)
    twist = np.zeros(6)
    weight = np.array([0, 0, -robot.tool.mass * GRAVITY_MPS2])
    lever = skew(robot.tool.com)
    tool_from_sensor = robot.tool_from_sensor.wrench_map()
    damping = 1e-4 * np.eye(6)
    mass = law.mass
    drag = 1 / law.mobility
    read = sensor(robot)

    def step(raw):
        nonlocal q, filtered, twist
        pinocchio.computeJointJacobians(model, data, q)
        rotation = pinocchio.updateFramePlacement(model, data, frame).rotation
        jacobian = pinocchio.getFrameJacobian(model, data, frame, pinocchio.LOCAL)
        force = rotation.T @ weight
        contact = tool_from_sensor @ (raw - np.concatenate((force, lever @ force)))
        filtered = filtered + 0.3 * (contact - filtered)
        twist = twist + (filtered - drag * twist) / mass * DT_S
        q = q + jacobian.T @ np.linalg.solve(jacobian @ jacobian.T + damping, twist * DT_S)

    def tick(now_s):
        taken_s = timed(step, read(q, now_s))
        assert np.abs(q - robot.home_q).max() < 0.5
        return taken_s

    return tick


def samples_s():
    """Return how long each of our ticks took, and each bare one. They take turns, so both meet the same load."""
    robot = load_cell(DEMO_CELL).cell.robots["left"]
    mobility, lead_s = stiffest_mobility(robot, TOOL_FROM_TASK)
    law = Compliance(TOOL_FROM_TASK, mobility, lead_s, mass=0.02 / mobility)
    ticks = (ours(robot, law), bare(robot, law))
    samples = ([], [])
    for first in range(0, ROUNDS * TICKS, TICKS):
        for tick, taken_s in zip(ticks, samples, strict=True):
            taken_s += (tick((first + count + 1) * DT_S) for count in range(TICKS))
    return samples
