"""How this process proves itself to a broker. It comes from the environment, and is never shown."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path

from tasks.core.errors import InputError
from tasks.loading.documents import read_text

_LONGEST_PASSWORD_BYTES = 4096


@dataclass(frozen=True)
class Login:
    """A user name and password, the files for TLS, both or neither."""

    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    @staticmethod
    def from_environment() -> "Login":
        """Read the login from the `CELLWRIGHT_` variables. One that is empty counts as not set."""

        def setting(name: str) -> str | None:
            return os.environ.get(f"CELLWRIGHT_{name}") or None

        username = setting("USERNAME")
        password = setting("PASSWORD")
        if path := setting("PASSWORD_FILE"):
            if password:
                raise InputError("CELLWRIGHT_PASSWORD and CELLWRIGHT_PASSWORD_FILE are both set; keep one")
            password = read_text(Path(path), _LONGEST_PASSWORD_BYTES).rstrip("\n")
        if password and not username:
            raise InputError("a password is set, but no CELLWRIGHT_USERNAME; set that too")
        return Login(username, password, setting("CA_FILE"), setting("CERT_FILE"), setting("KEY_FILE"))

    @property
    def is_set(self) -> bool:
        """Whether this process says who it is, by a name or by a certificate."""
        return bool(self.username or self.cert_file)

    def tls_context(self) -> ssl.SSLContext:
        """Return the settings for `mqtts://`.

        The broker's certificate and name are always verified. With no `ca_file`, the system's authorities serve.
        """
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"cannot use CELLWRIGHT_CA_FILE ({error.strerror}); name a PEM certificate") from None
        try:
            if self.cert_file or self.key_file:
                context.load_cert_chain(self.cert_file or "", self.key_file, password="")
        except OSError as error:
            raise InputError(
                f"cannot use CELLWRIGHT_CERT_FILE with CELLWRIGHT_KEY_FILE ({error.strerror}); "
                "name a PEM certificate, and its key with no passphrase"
            ) from None
        return context
