"""ATI's Net F/T and Ethernet Axia: records over UDP, and their scale over HTTP."""

import contextlib
import http.client
import math
import re
import socket
import struct
from typing import Annotated, ClassVar, Literal

import numpy as np

from drivers.devices import SATURATED, Capability, WrenchReading
from drivers.driver import CONNECT_WALL_S, Driver
from drivers.hardware.lines import cannot_reach, check_host, datagrams, host_and_port
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array
from tasks.loading.devices import Port
from tasks.loading.fields import AnyCase, Spec

STOP, START = (struct.pack(">HHI", 0x1234, command, 0) for command in (0, 2))
RECORD = struct.Struct(">III6i")
_NEWTONS = {"n": 1.0, "kn": 1e3, "lbf": 4.4482216152605, "klbf": 4448.2216152605, "kgf": 9.80665, "gf": 9.80665e-3}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "in": 0.0254, "ft": 0.3048}
# For each model: the bits that mean saturation, and the status of a latched threshold, which is no fault.
_STATUS = {"net_box": (1 << 17, 0x80010000), "axia": (1 << 27 | 1 << 30, 0x00010000)}
_RESTART_S = 0.25


def scale_in(xml: str) -> Array:
    """Return what one count of each component is, in SI."""
    try:
        found = {
            key: re.findall(f"<{key}>([^<]*)<", xml)[0].strip() for key in ("cfgcpf", "cfgcpt", "scfgfu", "scfgtu")
        }
        torques = {force + length: n * m for force, n in _NEWTONS.items() for length, m in _METRES.items()}
        force_n = _NEWTONS[found["scfgfu"].lower()] / float(found["cfgcpf"])
        torque_nm = torques[re.sub(r"[^a-z]", "", found["scfgtu"].lower())] / float(found["cfgcpt"])
        if not (0 < force_n < math.inf and 0 < torque_nm < math.inf):
            raise ValueError
    except (IndexError, KeyError, ValueError, ZeroDivisionError):
        raise DeviceFault("the Net F/T's counts or units cannot be read; choose N and N·m on its web page") from None
    return np.repeat([force_n, torque_nm], 3)


class NetFt(Driver):
    slots: ClassVar = {"sensor": Capability.FORCE_SENSING}
    _socket: socket.socket | None = None

    class Options(Spec):
        model: Annotated[Literal["net_box", "axia"], AnyCase] = "net_box"
        http_port: Port = 80

    def check(self) -> None:
        check_host(self.address)

    def connect(self) -> None:
        where = host_and_port(self.address, 49152)
        with contextlib.closing(http.client.HTTPConnection(where[0], self.options.http_port, CONNECT_WALL_S)) as web:
            try:
                web.request("GET", "/netftapi2.xml")
                if (page := web.getresponse()).status != 200:
                    raise http.client.HTTPException
                self._scale = scale_in(page.read(1 << 20).decode(errors="replace"))
                self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
                self._socket.connect(where)
            except http.client.HTTPException:
                raise DeviceFault(f"{where[0]} does not answer as a Net F/T does; check the address") from None
            except OSError as error:
                raise cannot_reach("the Net F/T", (where[0], self.options.http_port), error) from None
        self._socket.setblocking(False)
        self._start()
        self.await_reading(
            lambda: f"no records come from {self.address}; enable RDT on its web page, and open UDP to it"
        )

    def _start(self) -> None:
        assert self._socket
        self._started_s = self.now()
        self._newest: int | None = None
        with contextlib.suppress(OSError):
            self._socket.send(START)

    def poll(self) -> None:
        assert self._socket
        newest = None
        for data, _ in datagrams(self._socket):
            for record in RECORD.iter_unpack(data) if len(data) % RECORD.size == 0 else ():
                if self._newest is None or 0 < (record[1] - self._newest) % 2**32 < 2**31:
                    self._newest = record[1]
                    newest = record
        if newest is None:
            if (
                self.now() - max(self.heard_s, self._started_s) > _RESTART_S
            ):  # Another client may have taken the stream.
                self._start()
            return
        status = newest[2]
        saturated, latched = _STATUS[self.options.model]
        if status not in (0, latched) and not status & saturated:
            raise DeviceFault(f"the Net F/T reports status {status:#010x}; look that up in its manual")
        wrench = SATURATED if status & saturated else self._scale * newest[3:]
        self.wrench = WrenchReading(wrench, self.heard())

    def close(self) -> None:
        if self._socket:
            with self._socket, contextlib.suppress(OSError):
                self._socket.send(STOP)
