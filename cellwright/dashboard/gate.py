"""Who may talk to the dashboard. A web page from anywhere else must not be able to move a robot."""

import contextlib
import ipaddress
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.requests import Request

COOKIE = "cellwright_token"


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


@dataclass(frozen=True)
class Gate:
    """Checks the host name, the origin and the token of each request."""

    token: str | None
    names: Collection[str]  # The host names by which it may be called, besides those of loopback.

    def refusal(self, request: Request) -> tuple[int, str] | None:
        """Return the HTTP status and the reason for refusing a request, or None to let it in."""
        headers = request.headers
        host = request.headers.get("host", "")
        if not self._is_ours(host):
            return 421, "this dashboard is not known by that name; start it with --allow-host NAME"
        following_a_link = request.method == "GET" and request.url.path == "/"
        foreign = headers.get("origin") not in (None, f"http://{host}", f"https://{host}")
        if foreign or (headers.get("sec-fetch-site") in ("cross-site", "same-site") and not following_a_link):
            return 403, "requests from another origin are refused"
        given = (
            headers.get("authorization", "").removeprefix("Bearer "),
            request.cookies.get(COOKIE, ""),
            request.query_params.get("token", "") if following_a_link else "",
        )
        if self.token and not any(secrets.compare_digest(each.encode(), self.token.encode()) for each in given):
            return 401, "this dashboard needs its token; open /?token=TOKEN, or send 'Authorization: Bearer TOKEN'"
        return None

    def _is_ours(self, host: str) -> bool:
        """Return whether a Host header means this dashboard. Someone else can point a name here, but not an address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return is_loopback(name) or name in self.names or bool(self.token and ipaddress.ip_address(name))
        except ValueError:
            return False
