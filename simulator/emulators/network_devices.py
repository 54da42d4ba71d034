"""An ABB controller that runs Cellwright.mod, an ATI Net F/T, and Modbus I/O for a robot or a conveyor."""

import contextlib
import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.hardware import egm
from drivers.hardware.lines import datagrams
from drivers.hardware.modbus_io import frame, take_frames
from drivers.sim.wire import Port
from simulator.emulators.emulator import Emulator
from simulator.emulators.wires import HOST, Listener, udp_socket
from tasks.core.errors import DeviceFault
from tasks.robots.robot import Robot

_COMM_TIMEOUT_S = 0.25
# Not SI, and not a million counts, so that a driver which assumes either is found out.
_XML = (
    "<netft><prodname>Emulated Net F/T</prodname><cfgcpf>500000</cfgcpf><cfgcpt>200000</cfgcpt>"
    "<scfgfu>lbf</scfgfu><scfgtu>lbf-in</scfgtu></netft>"
)
_COUNTS_PER_SI = np.repeat([500000 / 4.4482216, 200000 / 0.11298483], 3)


class Abb(Emulator):
    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        with udp_socket() as vacant:
            self._host = vacant.getsockname()
        self._socket = udp_socket()
        self.where = {"address": f"{HOST}:{self._host[1]}", "controller": HOST}
        self._number = 0
        self._heard_s = -math.inf
        self._following = False

    def serve(self, now_s: float) -> None:
        arm = self.devices.arm
        for data, _ in datagrams(self._socket) if self.plugged else ():
            with contextlib.suppress(ValueError, KeyError, TypeError):
                target_q = egm.joints_in(egm.fields(data)[2][0])[: len(self.robot.home)]
                if not self._following:
                    arm.enable()
                arm.write(target_q)
                self._heard_s = now_s
                self._following = True
        if self._following and (now_s - self._heard_s > _COMM_TIMEOUT_S or arm.protective_stop()):
            self._following = False
            self._number = 0
            arm.stop()
        if self.plugged and self.due(now_s, 0.004032):
            on = not arm.protective_stop()
            joints = egm.joints_message(arm.read().q)
            header = egm.field(1, self._number) + egm.field(2, int(now_s * 1e3)) + egm.field(3, 2)
            states = {4: 1 if on else 2, 5: 3 if on else 2, 8: 2 if on else 1}
            message = {1: header, 2: joints, 3: joints} | {key: egm.field(1, state) for key, state in states.items()}
            self._socket.sendto(b"".join(egm.field(*each) for each in message.items()), self._host)
            self._number += 1

    def close(self) -> None:
        self._socket.close()


class NetFt(Emulator):
    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        self._socket = udp_socket()
        self._web = Listener()
        self.where = {"address": f"{HOST}:{self._socket.getsockname()[1]}", "http_port": self._web.port}
        self._client: tuple[str, int] | None = None
        self._sent = 0
        self._wanted = 0
        self.status = 0
        self._bias = np.zeros(6)

    def serve(self, now_s: float) -> None:
        if not self.plugged:
            return
        for peer in self._web.peers():
            if b"\r\n\r\n" in peer.buffer and peer.open:
                verdict, body = (
                    ("200 OK", _XML) if peer.buffer.startswith(b"GET /netftapi2.xml") else ("404 Not Found", "")
                )
                peer.write(f"HTTP/1.0 {verdict}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
                peer.close()
        counts = self.counts(now_s)
        for data, sender in datagrams(self._socket):
            if len(data) == 8 and data.startswith(b"\x12\x34"):  # Any command takes the place of the one before.
                command, self._wanted = struct.unpack_from(">HI", data, 2)
                self._client = sender if command in (2, 3) else None
                self._sent = 0
                self._bias = counts.copy() if command == 0x42 and counts is not None else self._bias
        if self._client and counts is not None and self.due(now_s, 0.001):
            values = (counts - self._bias) * _COUNTS_PER_SI
            saturated = 0x80000000 | 1 << (27 if self.options.model == "axia" else 17)
            status = self.status | saturated * bool(np.abs(values).max() >= 2**31)
            self._sent = self._sent + 1
            whole = np.clip(values, 1 - 2**31, 2**31 - 1).round().astype(int)
            self._socket.sendto(
                struct.pack(">III6i", self._sent, round(now_s * 7000) % 2**32, status, *whole), self._client
            )
            self._client = None if self._sent == self._wanted else self._client

    def close(self) -> None:
        self._socket.close()
        self._web.close()


class ModbusServer:
    """Sixteen coils and sixteen inputs."""

    def __init__(self, options: Any, read: Callable[[int], bool], write: Callable[[int, bool], None]) -> None:
        self._options = options
        self._read = read
        self._write = write
        self._listener = Listener()
        self.where = {"address": f"{HOST}:{self._listener.port}"}
        self.plugged = True
        self._coils = [False] * 16

    def serve(self, now_s: float) -> None:
        for peer in self._listener.peers() if self.plugged else ():
            try:
                for number, unit, data in take_frames(peer.buffer):
                    peer.write(frame(number, unit, self._answer(data)))
            except DeviceFault:
                peer.close()

    def _answer(self, data: bytes) -> bytes:
        if data[0] not in (1, 2, 5) or len(data) != 5:
            return bytes((data[0] | 0x80, 1))
        address, value = struct.unpack_from(">HH", data, 1)
        first = address - (self._options.first_input if data[0] == 2 else self._options.first_coil)
        count = 1 if data[0] == 5 else value
        if not 0 <= first < first + count <= 16:
            return bytes((data[0] | 0x80, 2))
        if data[0] == 5:
            self._coils[first] = value == 0xFF00
            self._write(first, value == 0xFF00)
            return data
        bits = sum((self._read(first + n) if data[0] == 2 else self._coils[first + n]) << n for n in range(count))
        return bytes((data[0], (count + 7) // 8)) + bits.to_bytes((count + 7) // 8, "little")

    def unplug(self) -> None:
        self.plugged = False

    def close(self) -> None:
        self._listener.close()
