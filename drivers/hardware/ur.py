"""Universal Robots e-Series, over RTDE. The program that moves the arm is configs/robot_side/cellwright.script."""

import contextlib
import struct
import time
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from drivers.devices import Capability, JointReading, WrenchReading
from drivers.driver import CONNECT_WALL_S, Driver
from drivers.hardware.lines import TcpLine, check_host, host_and_port
from tasks.core.bundled import CONFIGS
from tasks.core.errors import DeviceFault
from tasks.core.poses import GRAVITY_MPS2, Array, Pose
from tasks.loading.devices import Port
from tasks.loading.fields import Spec

FORMATS = {"UINT8": "B", "UINT32": "I", "UINT64": "Q", "INT32": "i", "DOUBLE": "d", "VECTOR3D": "3d", "VECTOR6D": "6d"}
_OUTPUTS = {
    "actual_q": "VECTOR6D",
    "actual_TCP_pose": "VECTOR6D",
    "tcp_offset": "VECTOR6D",
    "actual_TCP_force": "VECTOR6D",
    "payload": "DOUBLE",
    "payload_cog": "VECTOR3D",
    "speed_scaling": "DOUBLE",
    "target_speed_fraction": "DOUBLE",
    "robot_mode": "INT32",
    "safety_mode": "INT32",
    "runtime_state": "UINT32",
    "actual_digital_input_bits": "UINT64",
    "output_int_register_24": "INT32",
}
# Registers under 24 are the fieldbuses'.
_INPUTS = {"input_int_register_24": "INT32", "input_int_register_25": "INT32"} | {
    f"input_double_register_{24 + joint}": "DOUBLE" for joint in range(6)
}
_SWITCHES = {f"{bank}_digital_output{end}": "UINT8" for bank in ("standard", "configurable") for end in ("_mask", "")}
_RUNNING = 7
_PLAYING = 2
# Safety modes.
_STOPPED = (3, 4, 5, 6, 7)
_BROKEN = (8, 9)
_START_S = 3.0
_RESTED_S = 0.5
_AT_TARGET_RAD = 1e-3
_END = -1  # In place of a session.


def package(kind: str, body: bytes = b"") -> bytes:
    return struct.pack(">HB", 3 + len(body), ord(kind)) + body


def packages(buffer: bytearray) -> Iterator[tuple[str, bytes]]:
    """Take the whole packages out of a buffer."""
    while len(buffer) >= 3 and len(buffer) >= (length := int.from_bytes(buffer[:2])):
        if length < 3:
            raise DeviceFault("what comes from the robot is not RTDE; check the address and the port")
        kind = chr(buffer[2])
        body = bytes(buffer[3:length])
        del buffer[:length]
        yield kind, body


def layout(types: list[str]) -> struct.Struct:
    return struct.Struct(">B" + "".join(FORMATS[each] for each in types))


def on_the_flange(force_base: Array, base_from_tcp: Pose, flange_from_tcp: Pose) -> tuple[Array, Pose]:
    """Despite its name, `actual_TCP_force` has the base's axes and moments about the flange. Also return the flange."""
    base_from_flange = base_from_tcp @ flange_from_tcp.inverse()
    return force_base.reshape(2, 3).dot(base_from_flange.rotation).ravel(), base_from_flange


class UniversalRobot(Driver):
    slots: ClassVar = {
        "arm": Capability.STREAMED_POSITIONS,
        "sensor": Capability.FORCE_SENSING,
        "io": Capability.DIGITAL_IO,
    }
    _line: TcpLine | None = None

    class Options(Spec):
        script_port: Port = 30002

    def check(self) -> None:
        check_host(self.address)

    def connect(self) -> None:
        self._enabled = False
        self._enabled_s = 0.0
        self._script_s = -np.inf
        self._moved_s = -np.inf
        self._line = TcpLine("the UR controller", host_and_port(self.address, 30004))
        self._buffer = bytearray()
        self._session = 0
        self._beat = 0
        self._following = 0
        self._runtime = 0
        self._followed_s = -np.inf
        self._may_start = False
        self._program_ended = False
        self._recipes: dict[str, tuple[int, struct.Struct]] = {}
        self._script: TcpLine | None = None
        if self._ask("V", struct.pack(">H", 2)) != b"\x01" or self._ask("v")[:4] < (5).to_bytes(4):
            raise DeviceFault(f"{self.address} is not an e-Series controller; this driver serves no other")
        self._agree("outputs", "O", struct.pack(">d", min(self.robot.rate if self.robot else 500.0, 500.0)), _OUTPUTS)
        for slot, fields in (("arm", _INPUTS), ("io", _SWITCHES)):
            if self.robot and (device := self.robot.devices.get(slot)) and device.driver == "ur-rtde":
                self._agree(slot, "I", b"", fields)
        if self._ask("S") != b"\x01":
            raise DeviceFault("the UR controller will not start RTDE; restart it")
        self.await_reading(lambda: f"no data comes from the UR controller at {self.address}; restart it")
        self._target_q, self._session = self.joints.q, abs(self._following)

    def _ask(self, kind: str, body: bytes = b"") -> bytes:
        assert self._line
        self._line.write(package(kind, body))
        deadline_wall_s = time.monotonic() + CONNECT_WALL_S
        while time.monotonic() < deadline_wall_s:
            self._buffer += self._line.read()
            for found, reply in packages(self._buffer):
                if found == kind:
                    return reply
            time.sleep(0.001)
        raise DeviceFault(f"{self.address} does not answer as RTDE does; check the address, and enable RTDE there")

    def _agree(self, recipe: str, kind: str, head: bytes, fields: dict[str, str]) -> None:
        reply = self._ask(kind, head + ",".join(fields).encode())
        for name, wanted, given in zip(
            fields, fields.values(), [*reply[1:].decode(errors="replace").split(","), *[""] * len(fields)], strict=False
        ):
            if given == "IN_USE":
                raise DeviceFault(f"another client of the UR controller has {name}; end it, or turn that fieldbus off")
            if given != wanted:
                raise DeviceFault(f"the UR controller has no {name}; update its software")
        self._recipes[recipe] = reply[0], layout(list(fields.values()))

    def _send(self, recipe: str, *values: Any) -> None:
        assert self._line
        number, form = self._recipes[recipe]
        self._line.write(package("U", form.pack(number, *values)))

    def poll(self) -> None:
        assert self._line
        self._buffer += self._line.read()
        number, form = self._recipes["outputs"]
        data = [
            body
            for kind, body in packages(self._buffer)
            if kind == "U" and len(body) == form.size and body[0] == number
        ]
        if data:
            self._take(form.unpack(data[-1]))
        if self._session and "arm" in self._recipes and self._enabled_s:
            self._feed()
        if self._enabled and not self.protective_stop:
            self._watch()

    def _take(self, values: tuple[Any, ...]) -> None:
        q, tcp, offset, force = np.reshape(values[1:25], (4, 6))
        payload_kg = values[25]
        cog_m = np.array(values[26:29])
        scaling, slider, self._mode, safety, self._runtime, bits, self._following = values[29:]
        wrench, base_from_flange = on_the_flange(force, Pose.moved(tcp), Pose.moved(offset))
        if self.robot and self.robot.sensor:
            # The controller has taken its own idea of the payload's weight out. The agent takes out the cell file's.
            weight_n = -payload_kg * GRAVITY_MPS2 * (self.robot.base.pose @ base_from_flange).rotation[2]
            wrench += Pose(cog_m).wrench_map()[:, :3].dot(weight_n)
            wrench = self.robot.sensor.mount.pose.inverse().wrench_map().dot(wrench)
        self.joints, self.wrench = JointReading(q, self.heard()), WrenchReading(wrench, self.heard_s)
        self.inputs = bits & 0xFFFF
        self._speed = scaling * slider
        self.protective_stop = safety in _STOPPED or self._program_ended
        if safety in _BROKEN and self.robot:
            raise DeviceFault("the UR controller has a safety violation or fault; see its log on the pendant")

    def _feed(self) -> None:
        """Also at rest, since the program's watchdog goes by this count."""
        self._beat = (self._beat + 1) % 2**30
        self._send("arm", self._beat, self._session * self._enabled, *self._target_q)

    def _watch(self) -> None:
        following = self._runtime == _PLAYING and self._following == self._session
        if self._mode != _RUNNING:
            raise DeviceFault("the UR arm is not running; power it on and release its brakes, on the pendant")
        if self._runtime != _PLAYING and (self.ready or not self._may_start):
            # Someone may have pressed Stop on the pendant. As after a protective stop, only `resume` may undo that.
            self._program_ended = True
            self.protective_stop = True
        elif self.ready and not following:
            self._take_up_again()
        elif not following:
            self._start_program()
        elif self._speed < 0.99:
            raise DeviceFault(
                "the UR controller is slowing the arm; set its speed slider to 100%, and use 'speed_factor'"
            )
        elif self._script:
            self._script.close()
            self._script = None
        self.ready = self._runtime == _PLAYING and self._following == self._session
        self._followed_s = self.heard_s if self.ready else self._followed_s

    def _take_up_again(self) -> None:
        """The program lets go after a short silence. Only an arm that rested at its target has lost nothing by that."""
        target_q = self._target_q
        if self._followed_s - self._moved_s < _RESTED_S or np.abs(self.joints.q - target_q).max() > _AT_TARGET_RAD:
            raise DeviceFault("the UR program stopped following; see its log, and the network and this host's load")
        self.enable()
        self._target_q = target_q
        self._may_start = False

    def _start_program(self) -> None:
        if self.now() - self._enabled_s > _START_S:
            raise DeviceFault("the UR controller does not run the program; put it in Remote Control mode")
        due = self._runtime != _PLAYING or self.now() - self._enabled_s > 0.2
        if self._may_start and self._script_s < self._enabled_s and due:
            assert self._line
            # The one wait after connecting. The arm is at rest, and no name is looked up.
            self._script_s = self.now()
            self._script = TcpLine("the UR controller", (self._line.peer, self.options.script_port), 0.05)
            self._script.write((CONFIGS / "robot_side/cellwright.script").read_bytes())

    def enable(self) -> None:
        """The program follows only a session that is new to it, so nothing moves by itself after a stop."""
        self._session, self._target_q = self._session % 2**30 + 1, self.joints.q
        self._enabled, self.ready, self._enabled_s = True, False, self.now() or 1e-9
        self._may_start = True

    def move_to(self, q: Array) -> None:
        if self._enabled and self.ready:
            self._moved_s = self.now() if (q != self._target_q).any() else self._moved_s
            self._target_q = q
            self._feed()

    def stop(self) -> None:
        was_enabled = self._enabled
        self._enabled = False
        self.ready = True
        self._program_ended = False
        if was_enabled:
            self._feed()

    def set_output(self, channel: int, on: bool) -> None:
        mask = 1 << channel
        self._send("io", mask & 0xFF, mask * on & 0xFF, mask >> 8, mask * on >> 8)

    def close(self) -> None:
        if self._line:
            with contextlib.closing(self._line), contextlib.suppress(DeviceFault):
                self.stop()
                if self._enabled_s:  # Left to the watchdog, it might end in a protective stop.
                    self._send("arm", self._beat, _END, *self._target_q)
            if self._script:
                self._script.close()
