"""ATI's Net F/T and Ethernet Axia force sensors. Records come over UDP, and their scale is read over HTTP."""

import contextlib
import http.client
import math
import re
import socket
import struct
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np

from drivers.devices import SATURATED, Capability, WrenchReading
from drivers.driver import CONNECT_WALL_S, Driver
from drivers.hardware.lines import cannot_reach, check_host, datagrams, host_and_port
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array
from tasks.loading.devices import Port
from tasks.loading.fields import AnyCase, Spec

_USUAL_PORT = 49152
# A request is a fixed header, a command, and the number of records that are wanted. Zero is no end.
STOP = struct.pack(">HHI", 0x1234, 0, 0)
START = struct.pack(">HHI", 0x1234, 2, 0)
_RECORD = struct.Struct(">III6i")  # Its number in this stream, the sample's number, the status, and six counts.
_RESTART_AFTER_S = 0.25
_LONGEST_PAGE_BYTES = 1 << 20

# The units that the sensor can be set to, in SI. That of a torque is a force's and then a length's.
_NEWTONS = {"n": 1.0, "kn": 1e3, "lbf": 4.4482216152605, "klbf": 4448.2216152605, "kgf": 9.80665, "gf": 9.80665e-3}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 1e-3, "in": 0.0254, "ft": 0.3048}
_NEWTON_METRES = {force + length: n * m for force, n in _NEWTONS.items() for length, m in _METRES.items()}


class _StatusCodes(NamedTuple):
    saturation_bits: int
    latched_threshold: int  # This whole status is no fault.


_STATUS_CODES = {
    "net_box": _StatusCodes(1 << 17, 0x80010000),
    "axia": _StatusCodes(1 << 27 | 1 << 30, 0x00010000),
}


def scale_in(xml: str) -> Array:
    """Return what one count of each component is in SI, from the sensor's page of settings."""

    def setting(tag: str) -> str:
        return str(re.findall(f"<{tag}>([^<]*)<", xml)[0]).strip().lower()

    try:
        force_n = _NEWTONS[setting("scfgfu")] / float(setting("cfgcpf"))
        torque_unit = re.sub(r"[^a-z]", "", setting("scfgtu"))
        torque_nm = _NEWTON_METRES[torque_unit] / float(setting("cfgcpt"))
        if not (0 < force_n < math.inf and 0 < torque_nm < math.inf):
            raise ValueError
    except (IndexError, KeyError, ValueError, ZeroDivisionError):
        raise DeviceFault("the Net F/T's counts or units cannot be read; choose N and N·m on its web page") from None
    return np.repeat([force_n, torque_nm], 3)


class NetFt(Driver):
    """Has the sensor stream its records, and keeps the newest. It changes none of the sensor's settings."""

    slots: ClassVar = {"sensor": Capability.FORCE_SENSING}
    _socket: socket.socket | None = None

    class Options(Spec):
        model: Annotated[Literal["net_box", "axia"], AnyCase] = "net_box"
        http_port: Port = 80

    def check(self) -> None:
        check_host(self.address)

    def connect(self) -> None:
        host, port = host_and_port(self.address, _USUAL_PORT)
        with contextlib.closing(http.client.HTTPConnection(host, self.options.http_port, CONNECT_WALL_S)) as web:
            try:
                self._scale = scale_in(_settings_page(web))
                self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
                self._socket.connect((host, port))
            except http.client.HTTPException:
                raise DeviceFault(f"{host} does not answer as a Net F/T does; check the address") from None
            except OSError as error:
                raise cannot_reach("the Net F/T", (host, self.options.http_port), error) from None
        self._socket.setblocking(False)
        self._start_stream()
        self.await_reading(
            lambda: f"no records come from {self.address}; enable RDT on its web page, and open UDP to it"
        )

    def poll(self) -> None:
        if newest := self._newest_record():
            self._take(*newest)
        elif self.now() - max(self.heard_s, self._started_s) > _RESTART_AFTER_S:
            self._start_stream()  # Another client may have taken it.

    def close(self) -> None:
        if self._socket:
            with self._socket, contextlib.suppress(OSError):
                self._socket.send(STOP)

    def _start_stream(self) -> None:
        assert self._socket
        self._started_s = self.now()
        self._last_sample: int | None = None
        with contextlib.suppress(OSError):
            self._socket.send(START)

    def _newest_record(self) -> tuple[int, list[int]] | None:
        """Return the status and the counts of the latest sample that has come. Datagrams may be out of order."""
        assert self._socket
        newest = None
        for datagram, _ in datagrams(self._socket):
            if len(datagram) % _RECORD.size:
                continue
            for _, sample, status, *counts in _RECORD.iter_unpack(datagram):
                if self._last_sample is None or 0 < (sample - self._last_sample) % 2**32 < 2**31:  # It wraps round.
                    self._last_sample = sample
                    newest = (status, counts)
        return newest

    def _take(self, status: int, counts: list[int]) -> None:
        codes = _STATUS_CODES[self.options.model]
        saturated = status & codes.saturation_bits
        if status not in (0, codes.latched_threshold) and not saturated:
            raise DeviceFault(f"the Net F/T reports status {status:#010x}; look that up in its manual")
        self.wrench = WrenchReading(SATURATED if saturated else self._scale * counts, self.heard())


def _settings_page(web: http.client.HTTPConnection) -> str:
    web.request("GET", "/netftapi2.xml")
    page = web.getresponse()
    if page.status != http.HTTPStatus.OK:
        raise http.client.HTTPException
    return page.read(_LONGEST_PAGE_BYTES).decode(errors="replace")
