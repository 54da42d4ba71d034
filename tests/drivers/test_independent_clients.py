"""Other people's clients read the emulators, so that a mistake shared with a driver shows."""

import json
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pynetft import Client, Config

from drivers.hardware import egm, protobuf
from simulator.emulators import ur
from tasks.core.poses import Pose
from tests.support import CONFIGS, PATIENCE_S, program, wait_until
from tests.wired import nearest, wired

QUIET = {"simulation.robots.arm.sensor": {"force_noise": "0 N", "torque_noise": "0 N*m"}}


def in_a_namespace(function, folder):
    """Run a function of this file where there is no network but a loopback of its own."""
    ip = program("ip")
    name = f"cellwright{os.getpid()}-{function.__name__}"
    if (made := subprocess.run([ip, "netns", "add", name], capture_output=True, text=True)).returncode:
        pytest.skip(f"this user may not make network namespaces: {made.stderr.strip()}")
    try:
        subprocess.run([ip, "-n", name, "link", "set", "lo", "up"], check=True)
        call = f"runpy.run_path({__file__!r})[{function.__name__!r}](pathlib.Path({str(folder)!r}))"
        code = f"import json, pathlib, runpy; print(json.dumps({call}))"
        command = [ip, "netns", "exec", name, sys.executable, "-c", code]
        done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, cwd=CONFIGS.parent)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1])
    finally:
        subprocess.run([ip, "netns", "delete", name])


def read_ur(folder):
    """The world runs in a child process, since this client keeps the interpreter's lock while it waits."""
    import rtde_receive

    push = {"at": "0.001 s", "duration": "999 s", "force": ["10 N", "0 N", "0 N"]}
    changes = {
        "simulation.robots.arm.pushes": [push],
        "parts": None,
        "robots.arm.tool.tcp.rpy": ["0 deg", "20 deg", "40 deg"],
    }
    quiet = QUIET["simulation.robots.arm.sensor"] | {"force_bias": "0 N", "torque_bias": "0 N*m"}
    cell = wired(folder, "sensor", "ur-rtde", changes | {"simulation.robots.arm.sensor": quiet})
    cell.emulators["arm"] = ur.UniversalRobot(cell.robot, cell.world.robots["arm"].port, None, rtde_port=30004)
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        os.close(writing)
        with cell.running():
            os.read(reading, 1)
        os._exit(0)
    names = [
        "timestamp",
        "actual_q",
        "actual_TCP_pose",
        "actual_TCP_force",
        "robot_mode",
        "safety_mode",
        "runtime_state",
    ]
    client = rtde_receive.RTDEReceiveInterface("127.0.0.1", 500.0, names)
    wait_until(lambda: client.getTimestamp() > 0.5, "the force to settle")
    found = [
        client.getActualQ(),
        client.getActualTCPPose(),
        client.getActualTCPForce(),
        client.getRobotMode(),
        client.getSafetyMode(),
    ]
    client.disconnect()
    os.close(writing)
    os.waitpid(child, 0)
    return found


@pytest.mark.long
def test_ur_rtdes_receive_interface(tmp_path):
    pytest.importorskip("rtde_receive", reason="ur-rtde has no wheel for this machine")
    q, tcp, force, *modes = in_a_namespace(read_ur, tmp_path)
    assert (np.degrees(q), modes) == (pytest.approx([0, -80, 120, -130, -90, 0], abs=0.01), [7, 1])
    # The base is turned half round, so the world's +x is its −x. The tool point is 150 mm under the flange.
    assert tcp[:3] == pytest.approx([-0.473943, -0.1333, 0.079342], abs=1e-4)
    assert Pose.moved(np.array(tcp)).rotation[2, 2] == pytest.approx(-np.cos(np.radians(20)), abs=1e-3)
    assert force == pytest.approx([-10, 0, 0, 0, 1.5, 0], abs=0.02)


def drive_abb(folder):
    from abb_robot_client.egm import EGM

    with wired(folder, "arm", "abb-egm") as cell, cell.running():
        client = EGM(int(cell.emulators["arm"].where["address"].rpartition(":")[2]))
        first = wait_until(lambda: client.receive_from_robot(1.0)[1], "the robot to speak")
        state = first
        there = 0
        deadline = time.monotonic() + PATIENCE_S
        while there < 50:  # Messages in a row, so that it has not merely passed through.
            assert time.monotonic() < deadline, f"gave up with the arm at {state.joint_angles}"
            client.send_to_robot(first.joint_angles + 0.2)
            state = wait_until(lambda: client.receive_from_robot(1.0)[1], "the robot to speak")
            there = there + 1 if np.allclose(state.joint_angles, first.joint_angles + 0.2, rtol=0, atol=0.01) else 0
        return [first.joint_angles.tolist(), state.joint_angles.tolist(), state.motors_on, state.rapid_running]


@pytest.mark.long
def test_abb_robot_client(tmp_path):
    first_deg, last_deg, *running = in_a_namespace(drive_abb, tmp_path)
    assert (first_deg, running) == (pytest.approx([0, -80, 120, -130, -90, 0], abs=0.01), [True, True])
    assert np.subtract(last_deg, first_deg) == pytest.approx(0.2, abs=0.01)


def test_protobuf_itself_reads_and_writes_the_drivers_messages():
    from abb_robot_client._egm_protobuf import egm_pb2

    target = egm_pb2.EgmSensor.FromString(
        protobuf.field(1, protobuf.field(1, 300) + protobuf.field(3, 3))
        + protobuf.field(2, egm.joints_message(np.array([np.pi, -1.0])))
    )
    assert (target.header.seqno, target.header.mtype) == (300, egm_pb2.EgmHeader.MSGTYPE_CORRECTION)
    assert list(target.planned.joints.joints) == pytest.approx([180, -57.29578])
    robot = egm_pb2.EgmRobot(utilizationRate=5.0)
    robot.feedBack.joints.joints.extend([90.0, 0.0])
    robot.motorState.state = egm.MOTORS_ON
    robot.mciState.state = egm.MCI_RUNNING
    robot.rapidExecState.state = egm.RAPID_RUNNING
    assert egm.joints_in(protobuf.fields(robot.SerializeToString())[2][0]) == pytest.approx([np.pi / 2, 0])
    assert [word in str(robot) for word in ("MOTORS_ON", "MCI_RUNNING", "RAPID_RUNNING")] == [True] * 3


def test_pynetft(tmp_path):
    with wired(tmp_path, "sensor", "ati-netft", QUIET) as cell, cell.running(cell.true_wrench) as truths:
        where = cell.emulators["sensor"].where
        config = Config(
            sensor_host="127.0.0.1", rdt_port=int(where["address"].rpartition(":")[2]), http_port=where["http_port"]
        )
        with Client(config) as client:
            sample = next(client.samples(timeout=PATIENCE_S))
    assert (sample.force_unit.value, sample.torque_unit.value) == ("lbf", "lbf-in")
    wrench = np.array([*sample.force, *sample.torque]) * np.repeat([4.448222, 0.1129848], 3)
    assert wrench == pytest.approx(nearest(truths, wrench), abs=0.002)


def test_pymodbus_over_tcp(tmp_path):
    with (
        wired(tmp_path, "io", "modbus-io") as cell,
        cell.running(),
        ModbusTcpClient(
            "127.0.0.1", port=int(cell.emulators["io"].where["address"].rpartition(":")[2]), timeout=30
        ) as client,
    ):
        assert not client.write_coil(10, True).isError()
        wait_until(lambda: cell.truth.io.read(10), "the output")
        assert (
            client.read_discrete_inputs(0, count=16).bits
            == client.read_coils(0, count=16).bits
            == [n == 10 for n in range(16)]
        )
        assert client.read_coils(12, count=8).exception_code == 2


def serial_client(emulator, baud):
    return ModbusSerialClient(emulator.where["address"], framer=FramerType.RTU, baudrate=baud, timeout=30)


def test_pymodbus_over_rtu(tmp_path):
    with wired(tmp_path, "sensor", "robotiq-ft300", QUIET) as cell, cell.running(cell.true_wrench) as truths:
        with serial_client(cell.emulators["sensor"], 19200) as client:
            counts = np.array(client.read_holding_registers(180, count=6, device_id=9).registers, dtype=np.uint16).view(
                np.int16
            )
        wrench = counts / np.repeat([100, 1000], 3)
        assert wrench == pytest.approx(nearest(truths, wrench), abs=0.006)
        with serial_client(cell.emulators["gripper"], 115200) as client:
            assert client.read_input_registers(0x07D0, count=3, device_id=9).registers[0] == 0xB900
            assert not client.write_registers(0x03E8, [0x0900, 0x0000, 0xFFFF], device_id=9).isError()
            wait_until(
                lambda: client.read_holding_registers(0x07D0, count=3, device_id=9).registers == [0xF900, 0, 0x0300],
                "open fingers",
            )
