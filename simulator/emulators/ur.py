"""A UR e-Series controller: RTDE, and what cellwright.script does. It does not interpret URScript."""

import math
import struct
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.kinematics.chain import Chain
from drivers.hardware.ur import FORMATS, package, packages
from drivers.sim.wire import JOINTS, SIGNALS, WRENCH, Port
from simulator.emulators.emulator import Emulator
from simulator.emulators.wires import HOST, Listener, Peer
from tasks.core.poses import GRAVITY_MPS2, skew
from tasks.robots.robot import Robot

_INPUTS = {
    **{f"input_int_register_{n}": "INT32" for n in range(48)},
    **{f"input_double_register_{n}": "DOUBLE" for n in range(48)},
    **{f"{bank}_digital_output{end}": "UINT8" for bank in ("standard", "configurable") for end in ("_mask", "")},
}
_OUTPUTS = {
    **dict.fromkeys(("timestamp", "payload", "speed_scaling", "target_speed_fraction"), "DOUBLE"),
    **dict.fromkeys(("actual_q", "target_q", "actual_TCP_pose", "tcp_offset", "actual_TCP_force"), "VECTOR6D"),
    **dict.fromkeys(("robot_mode", "safety_mode", "output_int_register_24"), "INT32"),
    **dict.fromkeys(("runtime_state", "robot_status_bits"), "UINT32"),
    **dict.fromkeys(("actual_digital_input_bits", "actual_digital_output_bits"), "UINT64"),
    "payload_cog": "VECTOR3D",
}
_SILENT_S = 0.1
_WATCHDOG_S = 1.0
_COMPILE_S = 0.05


@dataclass
class _Client:
    recipes: list[tuple[list[str], struct.Struct]] = field(default_factory=list)
    outputs: int | None = None
    period_s: float = 0.002
    sent_s: float | None = None  # None until it is started.


class UniversalRobot(Emulator):
    """Its installation has the cell file's tool point and payload. Each input reads back the output of its number."""

    def __init__(self, robot: Robot, port: Port, options: Any, rtde_port: int = 0) -> None:
        super().__init__(robot, port, options)
        self._rtde = Listener(rtde_port)
        self._scripts = Listener()
        self._chain = Chain(robot.arm_model)
        self.where = {"address": f"{HOST}:{self._rtde.port}", "script_port": self._scripts.port}
        self._clients: dict[Peer, _Client] = {}
        self._inputs: dict[str, Any] = dict.fromkeys(_INPUTS, 0)
        self._plays_s = math.inf
        self._beat = 0
        self._beat_s = 0.0
        self._session = 0
        self._following = False
        self.remote_control = True
        self.slider = 1.0

    def serve(self, now_s: float) -> None:
        if self.plugged:
            for peer in self._scripts.peers():
                if (
                    peer.buffer.startswith(b"def cellwright():")
                    and peer.buffer.endswith(b"\nend\n")
                    and self.remote_control
                ):
                    self._end_program()
                    self._plays_s = now_s + _COMPILE_S
                    self._beat_s = now_s
                    self._session = 0
                    peer.buffer.clear()
            self._clients = {peer: self._clients.get(peer) or _Client() for peer in self._rtde.peers()}
            for peer, client in self._clients.items():
                for kind, body in packages(peer.buffer):
                    self._hear(peer, client, kind, body)
        self._run_program(now_s)
        for peer, client in self._clients.items() if self.plugged else ():
            if client.outputs and client.sent_s is not None and now_s - client.sent_s > client.period_s - 1e-6:
                names, form = client.recipes[client.outputs - 1]
                state = self._state(now_s)
                client.sent_s = now_s
                values = (
                    each for name in names for each in (state[name] if "VECTOR" in _OUTPUTS[name] else (state[name],))
                )
                peer.write(package("U", form.pack(client.outputs, *values)))

    def _hear(self, peer: Peer, client: _Client, kind: str, body: bytes) -> None:
        if kind == "U" and body and 0 < body[0] <= len(client.recipes):
            names, form = client.recipes[body[0] - 1]
            given = dict(zip(names, form.unpack(body)[1:], strict=True)) if len(body) == form.size else {}
            self._inputs |= given
            for channel in range(16):
                bank = f"{'configurable' if channel >= 8 else 'standard'}_digital_output"
                bit = channel % 8
                if self.devices.io and given.get(f"{bank}_mask", 0) >> bit & 1:
                    self.devices.io.write(channel, bool(self._inputs[bank] >> bit & 1))
        elif kind in "OI":
            names = body[8 * (kind == "O") :].decode().rstrip(",").split(",")
            known = _OUTPUTS if kind == "O" else _INPUTS
            taken = {
                name
                for other in self._clients.values()
                for each, _ in other.recipes
                for name in each
                if name in _INPUTS
            }
            types = ["IN_USE" if name in taken else known.get(name, "NOT_FOUND") for name in names]
            if good := all(each in FORMATS for each in types):
                client.recipes.append((names, struct.Struct(">B" + "".join(FORMATS[each] for each in types))))
            if good and kind == "O":
                client.outputs = len(client.recipes)
                client.period_s = 1 / struct.unpack_from(">d", body)[0]
            peer.write(package(kind, bytes((len(client.recipes) * good,)) + ",".join(types).encode()))
        elif kind in "SP":
            client.sent_s = -math.inf if kind == "S" else None
            peer.write(package(kind, bytes((kind == "P" or client.outputs is not None,))))
        elif kind in "Vv":
            peer.write(package(kind, bytes((body == b"\x00\x02",)) if kind == "V" else struct.pack(">4I", 5, 15, 0, 0)))

    def _run_program(self, now_s: float) -> None:
        arm = self.devices.arm
        inputs = self._inputs
        if inputs["input_int_register_24"] != self._beat:
            self._beat = inputs["input_int_register_24"]
            self._beat_s = now_s
        if arm.protective_stop() or now_s - self._beat_s > _WATCHDOG_S:
            self._end_program()
        if now_s < self._plays_s:
            return
        wanted = inputs["input_int_register_25"]
        target_q = np.array([inputs[f"input_double_register_{24 + n}"] for n in range(6)])
        off_rad = np.abs(target_q - arm.read().q).max()
        if wanted < 0:
            self._end_program()
        elif self._following and (wanted != self._session or now_s - self._beat_s > _SILENT_S or not off_rad <= 0.25):
            self._following = False
            arm.stop()
        elif not self._following and wanted not in (0, self._session) and now_s == self._beat_s and off_rad < 0.01:
            self._session = wanted
            self._following = True
            arm.enable()
        if self._following:
            arm.write(target_q)

    def _end_program(self) -> None:
        self._plays_s = math.inf
        self._following = False
        self.devices.arm.stop()

    def _state(self, now_s: float) -> dict[str, Any]:
        robot = self.robot
        q = self.devices.arm.read().q
        io = self.devices.io
        base_from_flange = self._chain.pose(q)
        playing = now_s >= self._plays_s
        force = np.zeros((2, 3))
        if robot.wrist_sensor and robot.wrist_sensor.driver == "ur-rtde":
            on_flange = robot.wrist_sensor.mount.pose.wrench_map() @ self.port.reading[WRENCH:JOINTS]
            weight_n = -robot.tool.mass * GRAVITY_MPS2 * robot.base.pose.rotation[2]
            force = on_flange.reshape(2, 3) @ base_from_flange.rotation.T
            force -= weight_n, skew(base_from_flange.rotation @ robot.tool.com) @ weight_n
        bits = int(self.port.reading[SIGNALS]) if io else 0
        return {
            "timestamp": now_s,
            "actual_q": q,
            "target_q": q,
            "actual_TCP_pose": (base_from_flange @ robot.flange_from_tool).motion,
            "tcp_offset": robot.flange_from_tool.motion,
            "actual_TCP_force": force.ravel(),
            "payload": robot.tool.mass,
            "payload_cog": robot.tool.com,
            "speed_scaling": float(playing),
            "target_speed_fraction": self.slider,
            "robot_mode": 7,
            "safety_mode": 3 if self.devices.arm.protective_stop() else 1,
            "runtime_state": 2 if playing else 1,
            "robot_status_bits": 1 | playing << 1,
            "actual_digital_input_bits": bits,
            "actual_digital_output_bits": bits,
            "output_int_register_24": self._session if self._following else -self._session,
        }

    def close(self) -> None:
        self._rtde.close()
        self._scripts.close()
