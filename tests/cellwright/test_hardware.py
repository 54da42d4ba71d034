"""Whole jobs and commands over the real drivers, with emulators at the far ends."""

import contextlib
import errno
import json

import numpy as np
import pytest
import serial

from agents.runtime.feeder_server import FeederServer
from drivers import rig
from drivers.belt import WiredBelt
from drivers.hardware.lines import SerialLine
from drivers.sim.devices import call_simulator
from drivers.sim.wire import socket_path
from tasks.core.errors import DeviceFault, InputError
from tasks.protocol.messages import Req
from tasks.world.cell_file import load_cell
from tests.live_cell import LiveCell
from tests.manual import examples
from tests.support import (
    CONFIGS,
    DEMO_CELL,
    DEMO_JOB,
    cli,
    cli_json,
    edited,
    first_then_long,
    free_port,
    installed,
    job_text,
    wait_until,
)
from tests.wired import SIR1, SOMEWHERE, Wired, nearest, wired

DEMO = CONFIGS / "demo/hardware.yaml"
FULL_SPEED = {f"robots.{name}.arm.speed_factor": 1.0 for name in ("left", "right")}
UNSHARED = {"robots.left.sensor": None, "robots.left.io": None}


@pytest.mark.parametrize("example", ["demo", "sir1"])
def test_the_hardware_examples_differ_only_in_their_driver_lines(example):
    def rest(name):
        lines = (CONFIGS / example / name).read_text().splitlines()
        return [line for line in lines if "driver:" not in line and not line.startswith("#")]

    assert rest("hardware.yaml") == rest("cell.yaml")


@pytest.mark.long
def test_the_demo_runs_through_ur_rtde_and_robotiq_2f(tmp_path):
    report = cli_json("run", edited(DEMO, tmp_path, FULL_SPEED), DEMO_JOB, "--emulate")
    assert [report["simulator"]["parts"][peg]["depth_m"] > 0.0199 for peg in ("PEG1", "PEG2")] == [True, True]


@pytest.mark.long
def test_the_sir1_job_runs_through_sir1_and_astek_fs6():
    report = cli_json("run", SIR1, SIR1.with_name("job.yaml"), "--emulate")
    assert report["simulator"]["parts"]["PEG"]["depth_m"] > 0.0199


def test_a_first_run_on_hardware_is_slow_and_says_so(tmp_path):
    assert "25% of its speed" in (checked := cli("check", DEMO)).stdout + checked.stderr
    slow, full, simulated = (
        load_cell(path).cell.robots["left"] for path in (DEMO, edited(DEMO, tmp_path, FULL_SPEED), DEMO_CELL)
    )
    assert 4 * slow.arm_model.max_speed == pytest.approx(simulated.arm_model.max_speed)
    assert 4 * slow.tool_limits.speed == full.tool_limits.speed == simulated.limits.speed


@pytest.mark.long
@pytest.mark.parametrize(
    ("slot", "reason"), first_then_long(("arm", "check its cable"), ("gripper", "has been unplugged"))
)
def test_a_cable_pulled_in_mid_carry_ends_in_a_controlled_stop(tmp_path, slot, reason):
    with LiveCell(edited(DEMO, tmp_path, FULL_SPEED), tmp_path, "embedded").up() as live:
        job = live.submit("carry: {part: RAIL, leader: left, followers: [right], to: fixture, speed: 100 mm/s}")
        wait_until(lambda: live.truth().parts["RAIL"].position_m[0] > 0.35, "the carry")
        socket, answer = call_simulator(socket_path("demo", live.link.port), {"unplug": "right", "slot": slot})
        socket.close()
        (step,) = live.finished(job).steps
        truth = wait_until(lambda: (truth := live.truth()).at_rest and truth, "the arms to rest")
        assert (step.failure, reason in step.reason) == ("FAULT", True), step
        assert (truth.moved_s - answer["time_s"] < 1, truth.parts["RAIL"].held_by) == (True, ("left", "right"))
        assert max(truth.grip_forces_n.values()) < 130


@pytest.mark.long
def test_a_job_runs_on_the_real_clock(tmp_path):
    """No simulator is known to the agent here. It takes the emulator's port for a robot's."""
    with wired(tmp_path, "arm", "sir1") as cell, cell.running():
        (real := tmp_path / "real").mkdir()
        path = edited(tmp_path / SIR1.name, real, {"robots.sir1.arm.address": cell.emulators["arm"].where["address"]})
        # So slow a move may take a minute, which the emulated world needs on a busy host.
        slow = "move: {joints: [4.8 deg, 0 deg, 0 deg, 90 deg, 0 deg], speed: 2 mm/s}"
        (real / "job.yaml").write_text(job_text(slow))
        assert "does not slow hardware" in cli("run", path, real / "job.yaml", "--speed", "0.1").stderr
        report = cli_json("run", path, real / "job.yaml")
        assert (report["simulator"], cell.truth.arm.read().q[0]) == (None, pytest.approx(np.radians(4.8)))


@pytest.mark.parametrize(
    ("slot", "driver", "columns", "rounding"),
    [
        ("sensor", "robotiq-ft300", 6, 0.0051),
        ("sensor", "astek-fs6", 6, 0.051),
        ("sensor", "ati-netft", 6, 1e-4),
        ("sensor", "compliant-wrist", 12, 1e-9),
        ("arm", "ur-rtde", 12, 1e-9),
        ("arm", "abb-egm", 6, 1e-9),
        ("arm", "sir1", 5, 1e-9),
        ("gripper", "robotiq-2f", 3, None),
        ("io", "modbus-io", 16, None),
    ],
)
def test_probe_reads_and_moves_nothing(tmp_path, slot, driver, columns, rounding):
    with wired(tmp_path, slot, driver) as cell:
        where = dict(cell.emulators[slot].where)
        commands = cell.world.robots[cell.name].port.command
        before = commands.copy()
        options = [f"--set={key}={value}" for key, value in where.items() if key != "address"]
        with cell.running(cell.true_wrench if slot == "sensor" else lambda: cell.truth.arm.read().q) as truths:
            samples = np.array(cli_json("probe", driver, where["address"], "--samples", 3, *options)["samples"])
        assert (samples.shape, (commands == before).all()) == ((3, columns), True)
        if slot in ("sensor", "arm"):
            for sample in samples[:, : len(truths[0])]:
                assert sample == pytest.approx(nearest(truths, sample), abs=rounding)


def test_each_trouble_with_a_port_has_its_own_message(tmp_path, monkeypatch):
    def said(*arguments):
        done = cli("probe", *arguments)
        return done.returncode, done.stderr

    code, text = said("robotiq-ft300", tmp_path / "ttyUSB9")
    assert (code, "there is no port" in text) == (1, True)
    assert "refuses the connection" in said("modbus-io", f"127.0.0.1:{free_port()}")[1]
    assert said("robotiq-ft3000", "x") == (
        2,
        "error: there is no driver 'robotiq-ft3000'; did you mean 'robotiq-ft300'?\n",
    )
    with wired(tmp_path, "sensor", "compliant-wrist") as cell, cell.running():
        address = cell.emulators["sensor"].where["address"]
        assert "check the baud rate" in said("compliant-wrist", address, "--set", "baud=9600")[1]
        with contextlib.closing(SerialLine(address, 230400)):
            assert "another program has" in said("compliant-wrist", address)[1]
        assert "check its cable and power" in said("compliant-wrist", cell.emulators["gripper"].where["address"])[1]

    def denied(*_, **__):  # Root, who often runs the tests, may open anything.
        raise serial.SerialException(errno.EACCES, "Permission denied")

    monkeypatch.setattr(serial, "serial_for_url", denied)
    with pytest.raises(DeviceFault, match="add the user to its group"):
        SerialLine("/dev/ttyUSB0", 9600)


@pytest.mark.parametrize(
    ("slot", "driver", "trouble", "message"),
    [
        ("arm", "ur-rtde", {"remote_control": False}, "Remote Control"),
        ("arm", "ur-rtde", {"slider": 0.5}, "speed slider"),
        ("gripper", "robotiq-2f", {"fault": 0xE}, "too much current"),
        ("sensor", "ati-netft", {"status": 0x80000100}, "status 0x80000100"),
    ],
)
def test_a_devices_own_faults_are_named(tmp_path, slot, driver, trouble, message):
    with wired(tmp_path, slot, driver) as cell:
        cell.connect().arm.enable()
        vars(cell.emulators[slot]).update(trouble)
        cell.until(lambda: cell.fault)
        assert message in str(cell.fault)


def test_a_second_client_cannot_take_a_ur_arm(tmp_path):
    with wired(tmp_path, "arm", "ur-rtde") as cell:
        cell.connect()
        with pytest.raises(DeviceFault, match="another client of the UR controller has"):
            cell.connect()


def test_a_conveyor_on_modbus_presents_a_part(tmp_path):
    changes = {
        f"robots.{name}.{slot}": line
        for name in ("left", "right")
        for slot, line in (
            ("arm", {"driver": "ur-rtde", "address": name}),
            ("sensor", {"driver": "ur-rtde"}),
            ("gripper", {"driver": "robotiq-2f", "address": SOMEWHERE}),
        )
    }
    changes |= {"fixtures.belt.feeder.driver": "modbus-io", "fixtures.belt.feeder.address": SOMEWHERE}
    with Wired(edited(CONFIGS / "conveyor/cell.yaml", tmp_path, changes)) as cell:
        world = cell.world
        spec = cell.cell.feeders["belt"]

        def now():
            return world.time_s

        belt = WiredBelt(
            cell.cell, "belt", lambda: rig.make_driver(spec, None, now, cell.bank.where("belt")["feeder"]), now
        )
        with cell.running():
            belt.poll()
        presenter = FeederServer(cell.cell, "belt", belt)
        request = Req(id="1", feeder="belt", robot="left", part="PEG1", cell_time_s=0.0)
        with contextlib.closing(belt):
            while not ((grant := presenter.answer(request)).position_m and grant.refined):
                assert (grant.refusal, now() < 20) == (None, True)
                cell.advance()
                belt.poll()
        along_m = grant.position_m - world.pose("PEG1").position_m
        along_m = along_m @ cell.cell.fixtures["belt"].pose.rotation[:, 0] + spec.conveyor.speed * (
            now() - grant.cell_time_s
        )
        assert along_m == pytest.approx(0, abs=2e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"robots.left.arm.driver": "ur_rtde"}, "did you mean 'ur-rtde'"),
        ({"robots.left.arm.address": None}, "its arm has no 'address'"),
        ({"robots.left.gripper": {"driver": "sim"}}, "for all its devices, or for none"),
        ({"robots.left.gripper": {"driver": "ati-netft", "address": "x"}}, "drives no gripper"),
        ({"robots.left.gripper.options": {"baut": 1}}, "did you mean 'baud'"),
        ({"robots.left.gripper.options": {"effort": 7}}, "effort"),
        ({"robots.left.sensor": {"driver": "compliant-wrist", "address": "x"}}, "go together"),
        ({"robots.right.arm.address": "192.0.2.11"}, "left is at 192.0.2.11 already"),
        ({"robots.left.arm.address": "http://192.0.2.11"}, "not a network address"),
        ({"robots.left.arm.address": "192.0.2.11:99999"}, "not a network address"),
        ({"robots.left.sensor": {"driver": "robotiq-ft300", "address": "/dev/ttyUSB0"}}, "both on /dev/ttyUSB0"),
        ({"robots.left.arm": {"driver": "sir1", "address": "x"}} | UNSHARED, "use 'model: sir1'"),
        ({"robots.left.arm": {"driver": "abb-egm", "address": "x"}} | UNSHARED, "'rate: 250 Hz'"),
        ({"parts.PEG2.output": 0}, "give the clamp another"),
    ],
)
def test_wrong_driver_lines_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"hardware.yaml:\\d+: .*{message}"):
        load_cell(edited(DEMO, tmp_path, changes))


def test_the_driver_in_the_manual_installs_and_is_probed(tmp_path):
    (code,) = examples("hardware", "python")
    (project,) = examples("hardware", "toml")
    environment = installed(tmp_path, {"loadcell.py": code, "pyproject.toml": project})
    (tmp_path / "reading").write_text("1 2 3 0.1 0.2 0.3")
    done = cli("probe", "load-cell", tmp_path / "reading", "--samples", 1, "--json", env=environment)
    assert json.loads(done.stdout) == {"samples": [[1, 2, 3, 0.1, 0.2, 0.3]]}
