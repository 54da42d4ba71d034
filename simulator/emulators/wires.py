"""The far ends of serial and network links. They listen on loopback only, and never wait."""

import contextlib
import os
import socket
import termios
import tty

HOST = "127.0.0.1"


class Pty:
    """A serial line. Bytes leave at its baud rate, in cell time, and are garbled if the other end has another."""

    def __init__(self, baud: int) -> None:
        self.baud = baud
        self._waiting = bytearray()
        self._sent_s = 0.0
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.address = os.ttyname(self._theirs)

    @property
    def idle(self) -> bool:
        return not self._waiting

    def _carried(self, data: bytes) -> bytes:
        agreed = termios.tcgetattr(self._theirs)[5] == getattr(termios, f"B{self.baud}")
        return data if agreed else bytes(byte * 37 & 0x70 | 0x80 for byte in data)

    def read(self) -> bytes:
        try:
            return self._carried(os.read(self._ours, 4096))
        except BlockingIOError:
            return b""

    def write(self, data: bytes) -> None:
        self._waiting += data

    def flush(self, now_s: float) -> None:
        count = min(int((now_s - self._sent_s) * self.baud / 10), len(self._waiting))
        self._sent_s = self._sent_s + count * 10 / self.baud if count < len(self._waiting) else now_s
        if count:
            with contextlib.suppress(BlockingIOError):  # Nobody reads, so it is lost.
                os.write(self._ours, self._carried(bytes(self._waiting[:count])))
            del self._waiting[:count]

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


class Peer:
    """One client of a `Listener`."""

    def __init__(self, link: socket.socket) -> None:
        link.setblocking(False)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket = link
        self.buffer = bytearray()
        self.open = True

    def read(self) -> None:
        try:
            data = self._socket.recv(65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self.buffer += data
        if not data:
            self.close()

    def write(self, data: bytes) -> None:
        """A client that does not read is dropped."""
        with contextlib.suppress(OSError):
            if self._socket.send(data) == len(data):
                return
        self.close()

    def close(self) -> None:
        self.open = False
        self._socket.close()


class Listener:
    def __init__(self, port: int = 0) -> None:
        self._socket = socket.create_server((HOST, port))
        self._socket.setblocking(False)
        self.port: int = self._socket.getsockname()[1]
        self._peers: list[Peer] = []

    def peers(self) -> list[Peer]:
        """Return each client with what it has sent. One that has left is returned one last time."""
        self._peers = [peer for peer in self._peers if peer.open]
        with contextlib.suppress(BlockingIOError):
            self._peers.append(Peer(self._socket.accept()[0]))
        for peer in self._peers:
            peer.read()
        return self._peers

    def close(self) -> None:
        self._socket.close()
        for peer in self._peers:
            peer.close()


def udp_socket() -> socket.socket:
    link = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    link.bind((HOST, 0))
    link.setblocking(False)
    return link
