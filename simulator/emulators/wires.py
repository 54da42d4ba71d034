"""The far ends of serial and network links. They listen on loopback only, and never wait."""

import contextlib
import os
import socket
import termios
import tty

HOST = "127.0.0.1"
_BITS_PER_BYTE = 10  # With the start and the stop bit.
_OUTPUT_SPEED = 5  # Its place in what `termios.tcgetattr` returns.
_CHUNK_BYTES = 65536
_MOST_DATAGRAMS = 4096  # At one time, so that a flood cannot stall the simulator.


class Pty:
    """A serial line, made of a pseudo-terminal.

    Bytes leave at its baud rate, in cell time. They are garbled if the driver has set another rate.
    """

    def __init__(self, baud: int) -> None:
        self.baud = baud
        self._waiting = bytearray()
        self._sent_s = 0.0
        self._device_end, self._driver_end = os.openpty()
        tty.setraw(self._driver_end)
        os.set_blocking(self._device_end, False)
        self.address = os.ttyname(self._driver_end)

    @property
    def idle(self) -> bool:
        """Whether all that was written has been sent."""
        return not self._waiting

    def _carried(self, data: bytes) -> bytes:
        """Return the bytes as they arrive. Garbled ones are never ASCII, so they cannot pass for a reply."""
        same_rate = termios.tcgetattr(self._driver_end)[_OUTPUT_SPEED] == getattr(termios, f"B{self.baud}")
        return data if same_rate else bytes(byte * 37 & 0x70 | 0x80 for byte in data)

    def read(self) -> bytes:
        """Return what the driver has sent since the last call."""
        try:
            return self._carried(os.read(self._device_end, 4096))
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        """Queue bytes for `flush` to send."""
        self._waiting += data

    def flush(self, now_s: float) -> None:
        """Send as many of the queued bytes as the line has had time for."""
        count = min(int((now_s - self._sent_s) * self.baud / _BITS_PER_BYTE), len(self._waiting))
        if count < len(self._waiting):
            self._sent_s += count * _BITS_PER_BYTE / self.baud
        else:
            self._sent_s = now_s
        if count:
            with contextlib.suppress(BlockingIOError):  # Nobody reads, so it is lost.
                os.write(self._device_end, self._carried(bytes(self._waiting[:count])))
            del self._waiting[:count]

    def close(self) -> None:
        os.close(self._device_end)
        os.close(self._driver_end)


class Peer:
    """One client of a `Listener`. What it has sent gathers in `buffer`, for the emulator to take out."""

    def __init__(self, link: socket.socket) -> None:
        link.setblocking(False)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = link
        self.buffer = bytearray()
        self.open = True

    def read(self) -> None:
        """Add what has come to the buffer, or close the connection if the client has left."""
        try:
            data = self._socket.recv(_CHUNK_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self.buffer += data
        if not data:
            self.close()

    def write(self, data: bytes) -> None:
        """Send at once. A client that does not keep up with reading is dropped."""
        with contextlib.suppress(OSError):
            if self._socket.send(data) == len(data):
                return
        self.close()

    def close(self) -> None:
        self.open = False
        self._socket.close()


class Listener:
    """A TCP server on a port of the system's choice, unless one is given."""

    def __init__(self, port: int = 0) -> None:
        self._socket = socket.create_server((HOST, port))
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._peers: list[Peer] = []

    def peers(self) -> list[Peer]:
        """Return each client with what it has sent. One that has left is returned one last time."""
        self._peers = [peer for peer in self._peers if peer.open]
        with contextlib.suppress(BlockingIOError):
            accepted, _ = self._socket.accept()
            self._peers.append(Peer(accepted))
        for peer in self._peers:
            peer.read()
        return self._peers

    def close(self) -> None:
        self._socket.close()
        for peer in self._peers:
            peer.close()


def udp_socket() -> socket.socket:
    """Return a UDP socket on a port of the system's choice."""
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind((HOST, 0))
    link.setblocking(False)
    return link


def waiting_datagrams(link: socket.socket) -> list[tuple[bytes, tuple[str, int]]]:
    """Return the datagrams that have come to a UDP socket, each with its sender."""
    received: list[tuple[bytes, tuple[str, int]]] = []
    with contextlib.suppress(BlockingIOError, ConnectionError):
        for _ in range(_MOST_DATAGRAMS):
            received.append(link.recvfrom(_CHUNK_BYTES))
    return received
