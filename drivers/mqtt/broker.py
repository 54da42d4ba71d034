"""Where a broker is, and what it must carry."""

from typing import NamedTuple
from urllib.parse import urlsplit

from tasks.core.errors import InputError

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
MAX_MESSAGE_BYTES = 4_000_000


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool = False

    @staticmethod
    def parse(url: str) -> "Broker":
        try:
            parts = urlsplit(url)
            if parts.scheme in ("mqtt", "mqtts") and parts.hostname and "@" not in url and parts.port != 0:
                tls = parts.scheme == "mqtts"
                return Broker(parts.hostname, parts.port or (8883 if tls else 1883), tls)
        except ValueError:
            pass
        if "@" in url:
            raise InputError("--broker takes no login, as others can see it there; set CELLWRIGHT_USERNAME and so on")
        raise InputError(f"--broker takes an address such as {DEFAULT_BROKER}")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"
