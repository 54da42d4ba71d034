"""Serial and network links that never wait once they are open, and whose errors say what to do."""

import contextlib
import errno
import os
import socket
import termios
import time
from collections.abc import Callable, Iterator
from urllib.parse import urlsplit

import serial

from drivers.driver import CONNECT_WALL_S
from tasks.core.errors import DeviceFault, InputError

_CHUNK_BYTES = 65536
# These bound one read, so that a flood cannot stall the control loop.
_MOST_CHUNKS = 256
_MOST_DATAGRAMS = 4096
# A port that nobody has read for so long, and that has so much waiting, may have overflowed and kept only old bytes.
_UNREAD_WALL_S = 5.0
_OVERFLOWED_BYTES = 2048
_LONGEST_LINE = 256


class SerialLine:
    """A serial port, or any of pyserial's URLs. Every failure of an open one is a `DeviceFault`."""

    def __init__(self, address: str, baud: int) -> None:
        self.address = address
        self.received = 0  # How many bytes have come in all.
        self._read_wall_s = time.monotonic()
        self._partial = b""  # The start of a line whose end has not come yet.
        try:
            # With any other timeout, pyserial also fails a write that went out whole while this process was stalled.
            write_timeout = None if address.startswith(("rfc2217:", "loop:")) else 0  # Those two take no zero.
            self._port = serial.serial_for_url(address, baud, timeout=0, write_timeout=write_timeout, exclusive=True)
        except ValueError as error:
            raise InputError(f"{address} is not a serial port or a pyserial URL ({error}); check it") from None
        except OSError as error:
            raise DeviceFault(_cannot_open(address, error)) from None

    @property
    def baud(self) -> int:
        return int(self._port.baudrate)

    def set_baud(self, baud: int) -> None:
        """Change the rate, and forget any half line that came at the old one."""
        with self._while_plugged():
            self._port.baudrate = baud
        self._partial = b""

    @contextlib.contextmanager
    def _while_plugged(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException:
            raise DeviceFault(f"{self.address} takes no more data; check its adapter") from None
        except (OSError, termios.error):
            raise DeviceFault(f"{self.address} has been unplugged; plug it in again") from None

    def read(self) -> bytes:
        """Return what has come since the last call, or nothing if that may be stale."""
        data = b""
        with self._while_plugged():  # Some kinds of port give one byte at a time.
            while len(data) < _CHUNK_BYTES and (chunk := self._port.read(_CHUNK_BYTES)):
                data += chunk
        self.received += len(data)
        unread_s = time.monotonic() - self._read_wall_s
        self._read_wall_s = time.monotonic()
        may_be_stale = unread_s > _UNREAD_WALL_S and len(data) > _OVERFLOWED_BYTES
        return b"" if may_be_stale else data

    def lines(self) -> list[bytes]:
        """Return the lines that have been completed since the last call."""
        *whole, partial = (self._partial + self.read()).split(b"\n")
        self._partial = partial[-_LONGEST_LINE:]
        return [line.strip(b"\r") for line in whole]

    def write(self, data: bytes) -> None:
        with self._while_plugged():
            if self._port.write(data) != len(data):
                raise serial.SerialTimeoutException

    def listen(self, enough: Callable[[bytes], bool], wall_s: float) -> bytes:
        """Gather bytes until they are `enough`, or for this long. This waits, so it is only for connecting."""
        data = b""
        deadline_wall_s = time.monotonic() + wall_s
        while not enough(data) and time.monotonic() < deadline_wall_s:
            time.sleep(0.002)
            data += self.read()
        return data

    def why_nothing(self, device: str) -> str:
        """Return a message for a device that has given no reading: it is silent, or its bytes make no sense."""
        if self.received:
            return f"{self.address} sends bytes, but not those of {device} at {self.baud} baud; check the baud rate"
        return f"nothing comes from {device} on {self.address}; check its cable and power"

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._port.close()


def _cannot_open(address: str, error: OSError) -> str:
    """Return why a serial port could not be opened, with the remedy."""
    if ":" in address and "/" not in address:
        return f"there is no port {address}; for a serial server, write socket://{address}"
    if error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"there is no port {address}; plug the device in, and look for it under /dev/serial/by-id"
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"this user may not open {address}; add the user to its group, usually dialout, and log in again"
    if error.errno in (errno.EBUSY, errno.EAGAIN):
        return f"another program has {address} open; end that one"
    return f"cannot open {address} as a serial port ({error}); check the address"


def host_and_port(address: str, usual_port: int) -> tuple[str, int]:
    """Split `HOST` or `HOST:PORT`."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and not (parts.path or parts.username):
            return parts.hostname, parts.port or usual_port
    raise InputError(f"'{address}' is not a network address; write HOST or HOST:PORT")


def check_host(address: str) -> None:
    """Raise ValueError for what is not a network address, as `Driver.check` must."""
    try:
        host_and_port(address, usual_port=1)
    except InputError as error:
        raise ValueError(str(error)) from None


def cannot_reach(device: str, where: tuple[str, int], error: OSError) -> DeviceFault:
    """Return the fault, with its remedy, for a failure to connect to a host and port."""
    host, port = where
    at = f"{host}:{port}"
    if isinstance(error, socket.gaierror):
        return DeviceFault(f"no host is named {host}; check the address of {device}")
    if isinstance(error, ConnectionRefusedError):
        return DeviceFault(f"{at} refuses the connection; check the port, and that the service of {device} is on")
    why = os.strerror(error.errno) if error.errno else "no answer"
    return DeviceFault(f"cannot reach {device} at {at} ({why}); check its cable, power and address")


class TcpLine:
    """A TCP connection, for which it waits at most `wall_s`. `device` is what messages call the other end."""

    def __init__(self, device: str, where: tuple[str, int], wall_s: float = CONNECT_WALL_S) -> None:
        host, port = where
        self._lost = f"the connection to {device} at {host}:{port} is lost; check its cable and power"
        try:
            self._socket = socket.create_connection(where, wall_s)
        except OSError as error:
            raise cannot_reach(device, where, error) from None
        self.peer: str = self._socket.getpeername()[0]  # Its address in numbers, which needs no look-up.
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)

    def read(self) -> bytes:
        """Return what has come since the last call."""
        data = b""
        try:
            for _ in range(_MOST_CHUNKS):
                if not (chunk := self._socket.recv(_CHUNK_BYTES)):
                    raise ConnectionResetError
                data += chunk
        except BlockingIOError:
            pass
        except OSError:
            raise DeviceFault(self._lost) from None
        return data

    def write(self, data: bytes) -> None:
        """Send at once. What cannot be would arrive late, so the link then counts as lost."""
        try:
            if self._socket.send(data) < len(data):
                raise BlockingIOError
        except OSError:
            self._socket.close()
            raise DeviceFault(self._lost) from None

    def close(self) -> None:
        self._socket.close()


def datagrams(link: socket.socket) -> list[tuple[bytes, tuple[str, int]]]:
    """Return the datagrams that wait on a non-blocking socket, each with its sender."""
    received: list[tuple[bytes, tuple[str, int]]] = []
    with contextlib.suppress(BlockingIOError, ConnectionError):
        while len(received) < _MOST_DATAGRAMS:
            received.append(link.recvfrom(_CHUNK_BYTES))
    return received
