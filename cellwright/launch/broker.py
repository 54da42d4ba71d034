"""The embedded broker. It listens on loopback only, and runs as `python -m cellwright.launch.broker PORT`."""

import contextlib
import logging
import os
import socket
import sys
import time

from drivers.mqtt.broker import MAX_MESSAGE_BYTES

HOST = "127.0.0.1"


def serve(port: int) -> None:
    """Run until standard input closes, which it does when the launcher ends in any way."""
    from iotcore import IotCoreBroker

    logging.getLogger("rumqttd").setLevel(logging.CRITICAL)  # It logs every packet as an error.
    IotCoreBroker(listen=HOST, port=port, max_payload_size=MAX_MESSAGE_BYTES, max_inflight_count=1000).start()
    while not _turn_off_nagle(port):
        time.sleep(0.005)
    print("ready", flush=True)
    sys.stdin.buffer.read()
    os._exit(0)  # The broker's threads cannot be stopped.


def _turn_off_nagle(port: int) -> bool:
    """Make the broker send small packets at once. Return False if it is not listening yet.

    The broker has no setting for this, but connections inherit it from the listening socket.
    """
    for name in os.listdir("/dev/fd"):
        with contextlib.suppress(OSError):
            candidate = socket.socket(fileno=int(name))
            try:
                listening = candidate.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)
                if listening and candidate.getsockname() == (HOST, port):
                    candidate.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    return True
            finally:
                candidate.detach()
    return False


if __name__ == "__main__":
    serve(int(sys.argv[1]))
