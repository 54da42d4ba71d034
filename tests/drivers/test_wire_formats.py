"""Published vectors, and parsers under junk."""

import contextlib
import itertools
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.hardware import astek, modbus, netft, potentiometers, protobuf, robotiq, rtde, sir1, ur
from drivers.hardware.lines import SerialLine
from drivers.hardware.modbus_io import take_frames
from simulator.emulators import protobuf as emulated_protobuf
from simulator.emulators.serial_device import modbus_crc
from tasks.core.errors import DeviceFault
from tasks.core.poses import Pose, rotation_from_rpy
from tests.support import wait_until
from tests.wired import wired

SEEDED = settings(derandomize=True, deadline=None, database=None)
FT_FRAME = bytes.fromhex("204E640038FFE803640038FF2C01039B")


@pytest.mark.parametrize(
    ("ours", "published"),
    [
        (modbus.read_registers(9, 180, 1), "090300B40001C564"),
        (modbus.read_registers(9, 180, 6), "090300B4000684A6"),
        (robotiq.START_STREAM, "0910019A0001020200CDCA"),
        (robotiq.command(0), "091003E80003060000000000007330"),
        (robotiq.command(robotiq.ACTIVATE), "091003E800030601000000000072E1"),
        (robotiq.command(9, 255, 255, 255), "091003E8000306090000FFFFFF4229"),
        (robotiq.command(9, 0, 255, 255), "091003E800030609000000FFFF7219"),
        (modbus.read_registers(9, 0x07D0, 1), "090307D0000185CF"),
        (robotiq.READ_STATUS, "090307D00003040E"),
        (netft.START, "1234000200000000"),
        (rtde.package("U", rtde.layout(["UINT32"]).pack(1, 1)), "0008550100000001"),
    ],
)
def test_requests_are_the_published_bytes(ours, published):
    assert ours.hex().upper() == published


class Played:
    """Stands in for a serial line, and gives these bytes."""

    def __init__(self, data):
        self.data = data

    def read(self):
        data = self.data
        self.data = b""
        return data

    def write(self, data):
        pass


def test_the_ft300_frame_is_scaled_to_si(tmp_path):
    with wired(tmp_path, "sensor", "robotiq-ft300") as cell:
        cell.connect()
        driver = cell.rig.driver("sensor")
        line = driver._line
        driver._line = Played(b"\x20" + FT_FRAME + FT_FRAME[:9])
        driver.poll()
        driver._line = line
        assert driver.wrench.wrench == pytest.approx([1, -2, 10, 0.1, -0.2, 0.3])


def test_the_grippers_published_replies_mean_what_the_manual_says(tmp_path):
    with wired(tmp_path, "gripper", "robotiq-2f") as cell:
        cell.connect()
        driver = cell.rig.driver("gripper")
        line = driver._line
        for reply, moving, holding, count in (
            ("090306390000FF0E0AF78B", True, False, 0x0E),
            ("090306B90000FFBD001D7C", False, True, 0xBD),
            ("090306F90000000D00564C", False, False, 0x0D),
        ):
            driver._line = Played(bytes.fromhex(reply))
            driver.poll()
            assert driver.grip == (pytest.approx(0.06 * (230 - count) / 227), moving, holding)
        driver._line = line


def test_the_emulated_gripper_answers_with_the_published_bytes(tmp_path):
    with (
        wired(tmp_path, "gripper", "robotiq-2f", {"parts": None}) as cell,
        cell.running(),
        contextlib.closing(SerialLine(cell.emulators["gripper"].where["address"], 115200)) as line,
    ):

        def ask(request, length):
            line.write(bytes.fromhex(request))
            return line.listen(lambda data: len(data) >= length, 30).hex().upper()

        # In one write, so that the status is asked for during the activation however slow the host is.
        activate = "091003E800030601000000000072E1"
        status = "090307D0000185CF"
        activating = "090302110055D5"
        assert ask(activate + status, 15) == "091003E800030130" + activating
        assert wait_until(lambda: {ask(status, 7)} - {activating}, "the activation") == {"09030231004C15"}


def in_pieces(data, cuts):
    bounds = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
    return [data[a:b] for a, b in itertools.pairwise(bounds)]


_COUNTS = st.lists(st.sampled_from([0x4E20, 0x204E, 0x2000, 0x004E]) | st.integers(0, 32000), min_size=6, max_size=6)


@SEEDED
@given(st.lists(st.tuples(st.binary(max_size=20), _COUNTS, st.booleans())), st.lists(st.integers(0, 999)))
def test_frames_survive_junk_splits_headers_in_data_and_bad_checksums(items, cuts):
    stream = b""
    good = []
    for junk, counts, damaged in items:
        frame = modbus.with_crc(b"\x20\x4e" + struct.pack("<6h", *counts))
        stream += junk + (frame[:5] + bytes((frame[5] ^ 4,)) + frame[6:] if damaged else frame)
        good += [frame] * (not damaged)
    frames = modbus.Frames({b"\x20\x4e": 16})
    assert [frame for piece in in_pieces(stream, cuts) for frame in frames.feed(piece)] == good


@pytest.mark.parametrize(
    ("parse", "line", "values"),
    [
        (
            potentiometers.counts_in,
            b"$W,2048,1,22,333,4095,0*%04X" % modbus.crc16(b"W,2048,1,22,333,4095,0"),
            [2048, 1, 22, 333, 4095, 0],
        ),
        (sir1.counts_in, b"?    -12      0    345  -1234     +5     66", [-12, 0, 345, -1234, 5, 66]),
        (astek.record_in, b"1.5 -2 10.1 0.102 -0.2 0", [1.5, -2, 10.1, 0.102, -0.2, 0]),
    ],
    ids=["wrist", "sir1", "astek"],
)
def test_lines_survive_junk_and_splits(parse, line, values):

    stream = (
        b"\xff\x00junk\r\n"
        + line[:11]
        + b"\r\n"
        + line[:7]
        + b"\xfe"
        + line[8:]
        + b"\r\n"
        + line
        + line[:9]
        + b"x\r\n"
        + line
        + b"\r\n"
    )
    with contextlib.closing(SerialLine("loop://", 115200)) as port:
        found = []
        for piece in in_pieces(stream, range(0, 200, 13)):
            port.write(piece)
            found += [list(parsed) for each in port.lines() if (parsed := parse(each)) is not None]
    assert found == [values]


def test_a_wrist_line_with_a_wrong_digit_is_dropped():
    line = b"$W,1,2,3,4,5,6*%04X" % modbus.crc16(b"W,1,2,3,4,5,6")
    assert (potentiometers.counts_in(b"\xff" + line), potentiometers.counts_in(line.replace(b",4", b",9"))) == (
        [1, 2, 3, 4, 5, 6],
        None,
    )


@SEEDED
@given(st.binary(max_size=200))
def test_network_parsers_refuse_junk_in_their_own_way(junk):
    with contextlib.suppress(ValueError):
        assert all(isinstance(number, int) for number in protobuf.fields(junk))
    for parse in (rtde.packages, take_frames):
        with contextlib.suppress(DeviceFault):
            buffer = bytearray(junk)
            assert sum(len(each[-1]) for each in list(parse(buffer))) + len(buffer) <= len(junk)


@pytest.mark.long
def test_the_sir1s_whole_command_set(tmp_path):
    assert [sir1.move([5, 0, -3]), sir1.speeds([7, 0]), sir1.pause(1.5), sir1.read("BG")] == [
        b"M 5,,-3\r\n",
        b"S 7,0\r\n",
        b"P 15\r\n",
        b"R B,G\r\n",
    ]
    with wired(tmp_path, "arm", "sir1") as cell:
        arm = cell.connect().arm
        line = cell.rig.driver("arm")._line
        line.write(sir1.pause(1.0) + sir1.move([10]))
        assert cell.until(lambda: arm.read().q[0] == pytest.approx(np.radians(2.4))) > 1.0
        line.write(sir1.HOME)
        cell.until(lambda: not arm.read().q.any())
        line.write(sir1.TEACH)
        cell.until(lambda: cell.fault)


@pytest.mark.long
def test_the_asteks_whole_command_set(tmp_path):
    with wired(tmp_path, "sensor", "astek-fs6") as cell:
        cell.connect()
        driver = cell.rig.driver("sensor")
        with cell.running():
            driver._line.write(astek.command("IO"))
            driver._line.listen(lambda data: data.endswith(b"?"), 30)
            for setting, arguments, shown in (
                ("F", (2, 40), "0 40 0"),
                ("L", (3, 50), "0 0 50 0 0 0"),
                ("T", (99,), "99"),
                ("P", (4,), "4"),
            ):
                driver.ask(f"C{setting}", *arguments)
                assert driver.ask(f"D{setting}") == shown
            assert [driver.ask(name) for name in ("RF", "RL", "IL", "RT", "IT", "RB", "DF", "DR")][-2:] == [
                "0 0 0",
                "1",
            ]
    with pytest.raises(ValueError, match="CF takes 1 to 3 and 0 to 500"):
        astek.command("CF", 1, 501)


def test_urs_force_has_the_bases_axes_and_moments_about_the_flange():
    """The flange points along the base's +x, and 10 N pushes the tool point, 0.2 m out, along the base's +z."""
    base_from_flange = Pose(np.array([0.4, 0.1, 0.5]), rotation_from_rpy(0, np.pi / 2, 0))
    flange_from_tcp = Pose(np.array([0, 0, 0.2]), rotation_from_rpy(0.3, -0.2, 1.0))
    reported = np.array([0, 0, 10.0, 0, -2.0, 0])
    wrench, _ = ur.on_the_flange(reported, base_from_flange @ flange_from_tcp, flange_from_tcp)
    assert wrench == pytest.approx([-10, 0, 0, 0, -2, 0])
    at_the_tool_point = Pose.at(z_m=-0.2).wrench_map() @ wrench
    assert at_the_tool_point == pytest.approx([-10, 0, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("unit", "newton_metres"), [("N-mm", 1e-3), ("Nm", 1.0), ("lbf-ft", 1.3558179), ("kgf-cm", 0.0980665)]
)
def test_the_netfts_units_are_read_and_never_assumed(unit, newton_metres):
    xml = f"<netft><cfgcpf>40</cfgcpf><cfgcpt>1000</cfgcpt><scfgfu>kN</scfgfu><scfgtu>{unit}</scfgtu></netft>"
    assert netft.scale_in(xml)[2:4] == pytest.approx([25, newton_metres / 1000])
    with pytest.raises(DeviceFault, match="units cannot be read"):
        netft.scale_in(xml.replace("kN", "stone"))


@SEEDED
@given(st.integers(0, 2**32), st.floats(allow_nan=False), st.binary(max_size=200))
def test_the_emulators_own_codecs_agree_with_the_drivers(whole, real, data):
    fields = [(1, whole), (2, real), (300, data)]
    message = emulated_protobuf.encode(*fields)
    assert message == b"".join(protobuf.field(number, value) for number, value in fields)
    assert emulated_protobuf.decode(message) == protobuf.fields(message) == {1: [whole], 2: [real], 300: [data]}
    assert modbus_crc(data) == modbus.crc16(data)
