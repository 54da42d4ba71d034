"""Emulates an ATI Net F/T: its stream of records over UDP, and the web page that gives their scale."""

import struct
from typing import Any

import numpy as np

from drivers.sim.wire import Port
from simulator.emulators.emulator import RobotDeviceEmulator
from simulator.emulators.wires import HOST, Listener, udp_socket, waiting_datagrams
from tasks.core.poses import Array
from tasks.robots.robot import Robot

# Not SI, and not a million counts, so that a driver which assumes either is found out.
_XML = (
    "<netft><prodname>Emulated Net F/T</prodname><cfgcpf>500000</cfgcpf><cfgcpt>200000</cfgcpt>"
    "<scfgfu>lbf</scfgfu><scfgtu>lbf-in</scfgtu></netft>"
)
_COUNTS_PER_SI = np.repeat([500000 / 4.4482216, 200000 / 0.11298483], 3)

_REQUEST = struct.Struct(">2sHI")  # A fixed header, the command, and how many records are wanted. Zero is no end.
_REQUEST_HEADER = b"\x12\x34"
_START_COMMANDS = (2, 3)
_SET_BIAS = 0x42
_RECORD = struct.Struct(">III6i")  # Its number in this stream, the sample's number, the status, and the counts.
_PERIOD_S = 0.001
_SAMPLE_RATE_HZ = 7000
_LARGEST_COUNT = 2**31 - 1
_ERROR_BIT = 1 << 31
_SATURATION_BIT = {"net_box": 1 << 17, "axia": 1 << 27}


class NetFt(RobotDeviceEmulator):
    """It streams to whichever client asked last. A test may set `status` to make it report a fault."""

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        self._socket = udp_socket()
        self._web = Listener()
        _, udp_port = self._socket.getsockname()
        self.where = {"address": f"{HOST}:{udp_port}", "http_port": self._web.port}
        self.status = 0
        self._client: tuple[str, int] | None = None
        self._records_sent = 0
        self._records_wanted = 0
        self._bias = np.zeros(6)

    def serve(self, now_s: float) -> None:
        if not self.plugged:
            return
        self._serve_web()
        counts = self.counts(now_s)
        for request, sender in waiting_datagrams(self._socket):
            if len(request) == _REQUEST.size and request.startswith(_REQUEST_HEADER):
                self._obey(request, sender, counts)
        if self._client and counts is not None and self.due(now_s, _PERIOD_S):
            self._records_sent += 1
            self._socket.sendto(self._record(counts, now_s), self._client)
            if self._records_sent == self._records_wanted:
                self._client = None

    def close(self) -> None:
        self._socket.close()
        self._web.close()

    def _serve_web(self) -> None:
        for peer in self._web.peers():
            if peer.open and b"\r\n\r\n" in peer.buffer:
                known = peer.buffer.startswith(b"GET /netftapi2.xml")
                status = "200 OK" if known else "404 Not Found"
                body = _XML if known else ""
                peer.write(f"HTTP/1.0 {status}\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
                peer.close()

    def _obey(self, request: bytes, sender: tuple[str, int], counts: Array | None) -> None:
        """Any command takes the place of the one before, and so ends its stream."""
        _, command, self._records_wanted = _REQUEST.unpack(request)
        self._client = sender if command in _START_COMMANDS else None
        self._records_sent = 0
        if command == _SET_BIAS and counts is not None:
            self._bias = counts.copy()

    def _record(self, counts: Array, now_s: float) -> bytes:
        scaled = (counts - self._bias) * _COUNTS_PER_SI
        status = self.status
        if np.abs(scaled).max() >= _LARGEST_COUNT + 1:
            status |= _ERROR_BIT | _SATURATION_BIT[self.options.model]
        whole = np.clip(scaled, -_LARGEST_COUNT, _LARGEST_COUNT).round().astype(int)
        return _RECORD.pack(self._records_sent, round(now_s * _SAMPLE_RATE_HZ) % 2**32, status, *whole)
