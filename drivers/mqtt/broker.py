"""The address of an MQTT broker, and the size of message that it must be able to carry."""

import contextlib
from typing import NamedTuple
from urllib.parse import urlsplit

from tasks.core.errors import InputError

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
MAX_MESSAGE_BYTES = 4_000_000
_PLAIN_PORT = 1883
_TLS_PORT = 8883


class Broker(NamedTuple):
    """Where a broker listens. As text it is a URL."""

    host: str
    port: int
    tls: bool = False

    @staticmethod
    def parse(url: str) -> "Broker":
        """Read the URL that was given to `--broker`. No error repeats it, in case it has a password in it."""
        if "@" in url:
            raise InputError("--broker takes no login, as others can see it there; set CELLWRIGHT_USERNAME and so on")
        with contextlib.suppress(ValueError):
            parts = urlsplit(url)
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname and parts.port != 0:
                tls = parts.scheme == "mqtts"
                usual_port = _TLS_PORT if tls else _PLAIN_PORT
                return Broker(parts.hostname, parts.port or usual_port, tls)
        raise InputError(f"--broker takes an address such as {DEFAULT_BROKER}")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host  # An IPv6 address goes in brackets.
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"
