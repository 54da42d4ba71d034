"""What drivers do when a device or the host misbehaves. Above all, nothing may then move by itself."""

import contextlib
import itertools
import socket
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import serial
from serial.rfc2217 import PortManager

from agents.control.kernel.controller import Controller
from agents.control.kernel.instructions import Begin, End, Resume
from agents.control.primitives import Move
from agents.motion.joint_path import JointPath
from agents.motion.limits import MotionLimits
from agents.motion.timing import fastest
from drivers.belt import GATE, RUN, WiredBelt
from drivers.hardware.lines import SerialLine
from tasks.core.errors import DeviceFault
from tasks.world.cell_file import load_cell
from tests.drivers.test_contract import creep, enabled
from tests.support import CONFIGS, PATIENCE_S, first_then_long
from tests.wired import wired


@pytest.mark.parametrize(
    ("trouble", "message"), [({"_action": 0}, "lost its activation"), ({"_action": 0, "fault": 0xF}, "emergency")]
)
def test_a_gripper_in_trouble_is_sent_no_order(tmp_path, trouble, message):
    with wired(tmp_path, "gripper", "robotiq-2f") as cell:
        cell.connect().gripper.write(True)
        cell.run(0.3)
        vars(cell.emulators["gripper"]).update(trouble)
        cell.run(1.0)
        assert (message in str(cell.fault), cell.truth.gripper.read().holding) == (True, True)


@contextlib.contextmanager
def following_ur(tmp_path):
    with wired(tmp_path, "arm", "ur-rtde") as cell:
        cell.start_q = cell.connect().arm.read().q
        enabled(cell)
        cell.run(0.6)
        yield cell


def stall(cell, time_s):
    for _ in range(round(time_s / 0.002)):
        cell.advance()


@pytest.mark.parametrize("time_s", first_then_long(0.2, 0.6))
def test_a_stall_of_the_host_in_mid_move_is_a_fault(tmp_path, time_s):
    with following_ur(tmp_path) as cell:
        going = creep(cell, cell.devices.arm, cell.start_q + 0.3)
        cell.run(0.2, going)
        stall(cell, time_s)
        stalled_q = cell.truth.arm.read().q
        cell.tick()
        cell.run(0.3, going)
        assert "stopped following" in str(cell.fault)
        assert cell.truth.arm.read().q == pytest.approx(stalled_q, abs=1e-3)


def test_a_stall_at_rest_costs_nothing(tmp_path):
    with following_ur(tmp_path) as cell:
        stall(cell, 0.6)
        cell.run(0.1)
        assert (cell.fault, cell.devices.arm.ready()) == (None, True)


@pytest.mark.long
@pytest.mark.parametrize("moving", [False, True], ids=["between steps", "in a step"])
def test_after_stop_on_a_ur_pendant_nothing_moves_until_resume(tmp_path, moving):
    with wired(tmp_path, "arm", "ur-rtde") as cell:
        controller = Controller(cell.name, cell.robot, cell.connect())
        start_q = cell.truth.arm.read().q
        move = Move(fastest(JointPath.line(start_q, start_q + 0.2), MotionLimits(np.full(6, 0.2), np.ones(6))))

        def run(time_s, *instructions):
            for instruction in instructions:
                controller.receive(instruction)
            cell.run(time_s, lambda: controller.tick(cell.world.time_s))
            return cell.truth.arm.read().q

        run(0.5, Begin("first", (cell.name,)))
        run(0.5, move if moving else End(None))
        cell.emulators["arm"].end_program()
        stopped_q = run(0.5)
        if not moving:
            run(0.1, Begin("second", (cell.name,)))
            controller.receive(move)
        assert (run(1.0), cell.emulators["arm"].plays_from_s) == (pytest.approx(stopped_q, abs=1e-5), np.inf)
        assert (stopped_q[0] > start_q[0] + 0.02, "stopped it" in controller.stop_reason) == (moving, True)
        assert run(2.0, Resume(controller.stop_count, 1)) == pytest.approx(start_q + 0.2, abs=2e-4)
        assert (cell.fault, controller.outbox[-1].failure) == (None, None)


def test_closing_ends_the_ur_program_before_its_watchdog_does(tmp_path):
    with following_ur(tmp_path) as cell:
        cell.rig.close()
        stall(cell, 0.05)
        assert cell.emulators["arm"].plays_from_s == np.inf


def test_an_idle_abb_arm_is_answered(tmp_path):
    with wired(tmp_path, "arm", "abb-egm") as cell:
        cell.connect()
        cell.run(0.5)
        assert cell.world.time_s - cell.emulators["arm"]._heard_s < 0.05


def test_a_sir1_that_loses_an_order_is_a_fault(tmp_path):
    with wired(tmp_path, "arm", "sir1") as cell:
        start_q = cell.connect().arm.read().q
        cell.emulators["arm"]._obey = lambda *_: None
        enabled(cell).write(start_q + 0.1)
        cell.until(lambda: cell.fault)
        assert "stands short" in str(cell.fault)


def test_a_belt_that_was_left_running_by_a_lost_link_is_switched_off():
    coils = {}
    clock = SimpleNamespace(now_s=0.0, cut=False)

    def reach(*setting):
        if clock.cut:
            raise DeviceFault("cut")
        coils.update([setting] if setting else [])

    module = SimpleNamespace(connect=reach, poll=reach, set_output=reach, close=lambda: None, inputs=0)
    belt = WiredBelt(load_cell(CONFIGS / "conveyor/cell.yaml").cell, "belt", lambda: module, lambda: clock.now_s)
    belt.poll()
    belt.present("PEG1")
    clock.cut = True
    belt.poll()
    assert coils == {RUN: True, GATE: True}
    clock.cut = False
    clock.now_s = 2.0
    belt.poll()
    assert coils == {RUN: False, GATE: False}


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial")
def test_a_serial_server_that_speaks_rfc_2217_is_read_whole():
    def echo():
        with listener.accept()[0] as peer:
            manager = PortManager(serial.serial_for_url("loop://"), SimpleNamespace(write=peer.sendall))
            while data := peer.recv(999):
                peer.sendall(b"".join(manager.filter(data)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (server := threading.Thread(target=echo, daemon=True)).start()
        with contextlib.closing(SerialLine(f"rfc2217://127.0.0.1:{listener.getsockname()[1]}", 19200)) as line:
            line.write(b"0123456789")
            assert line.listen(lambda data: len(data) == 10, PATIENCE_S) == b"0123456789"
        server.join(PATIENCE_S)


def test_a_gripper_is_worked_through_replies_that_are_corrupt(tmp_path):
    with wired(tmp_path, "gripper", "robotiq-2f") as cell:
        gripper = cell.connect().gripper
        line = cell.emulators["gripper"].line
        write = line.write
        replies = itertools.count()
        mishaps = [
            lambda reply: reply[:5] + b"\x0f" + reply[6:],  # Read past its CRC, this would be an emergency release.
            lambda reply: reply[:3] + bytes([reply[3] ^ 0xFF]) + reply[4:],
            lambda reply: reply[:4],
            lambda reply: b"\x09\x03\x06\xaa" + reply,
            lambda reply: b"",
        ]

        def garble(reply):
            turn, place = divmod(next(replies), 7)
            write(reply if place else mishaps[turn % len(mishaps)](reply))

        line.write = garble
        gripper.write(True)
        cell.until(lambda: gripper.read().holding and not gripper.read().moving)
        seen = set()
        cell.run(3.0, lambda: seen.add((cell.fault, gripper.read().holding, cell.truth.gripper.read().holding)))
        assert seen == {(None, True, True)}
        assert next(replies) > 7 * len(mishaps)
        gripper.write(False)
        cell.until(lambda: not gripper.read().moving)
        assert (cell.fault, cell.truth.gripper.read().holding) == (None, False)
