"""The command that prepares a plant's broker."""

import ipaddress
import os
import re
import secrets
from pathlib import Path
from typing import Annotated

import typer

from cellwright.cli.common import writing_to
from drivers.mqtt.broker import MAX_MESSAGE_BYTES
from tasks.core.errors import InputError, Problem

_HEADER = "# Written by `cellwright broker-config`."


def broker_config(
    cells: Annotated[list[Path], typer.Argument(metavar="CELL...", help="Every cell that is to use the broker.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR")] = Path("broker"),
    listen: Annotated[str, typer.Option(metavar="ADDRESS", help="Any but loopback needs --cert.")] = "127.0.0.1",
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Default: 1883, or 8883 with TLS.")] = None,
    cert: Annotated[Path | None, typer.Option(metavar="FILE", help="The broker's certificate, for TLS.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="Its key.")] = None,
    client_ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take client certificates from this authority, not passwords.")
    ] = None,
) -> None:
    """Write a Mosquitto configuration, an access list and a password for each user. Passwords that exist are kept."""
    from cellwright.launch.access import access_list, rights
    from tasks.world.cell_file import load_cell

    _require_sound(output, listen, cert, key, client_ca)
    loaded = [load_cell(path).cell for path in cells]
    _require_all_cells([cell.name for cell in loaded], output)
    folder = output.resolve()
    users = [user for cell in loaded for user in rights(cell)]
    port = port or (8883 if cert else 1883)
    lines = _configuration(folder, listen, port, cert, key, client_ca)
    dropped = [line for line in _text_if_there(folder / "mosquitto.conf").splitlines() if line not in lines]
    with writing_to(output):
        folder.mkdir(parents=True, exist_ok=True)
        if not client_ca:
            _write_passwords(folder, users)
        _write(folder / "acl", access_list(loaded))
        _write(folder / "mosquitto.conf", "\n".join(lines) + "\n")

    print(f"Wrote {output / 'mosquitto.conf'} for these users:", *(f"  {user}" for user in users), sep="\n")
    if client_ca:
        print("Each needs a certificate with that common name.")
    else:
        print(f"Their passwords are in {output / 'secrets'}.")
    scheme = "mqtts" if cert else "mqtt"
    host = f"[{listen}]" if ":" in listen else listen
    print(f"It listens on {scheme}://{host}:{port}. Give that to each command as --broker.")
    if dropped:
        print("It no longer has these lines; if they should stay, run this again with its earlier options:")
        print(*(f"  {line}" for line in dropped), sep="\n")
    if os.geteuid() == 0:
        print(f"Started by root, Mosquitto reads its files as its own user: chown -R mosquitto {output}")


def _configuration(
    folder: Path, listen: str, port: int, cert: Path | None, key: Path | None, client_ca: Path | None
) -> list[str]:
    """Return the lines of mosquitto.conf."""
    lines = [
        _HEADER,
        f"listener {port} {listen}",
        "allow_anonymous false",
        f"acl_file {folder / 'acl'}",
        "set_tcp_nodelay true",
        f"max_packet_size {MAX_MESSAGE_BYTES + 1000}",
    ]
    if cert and key:
        lines += [f"certfile {cert.resolve()}", f"keyfile {key.resolve()}"]
    if client_ca:
        lines += [f"cafile {client_ca.resolve()}", "require_certificate true", "use_identity_as_username true"]
    else:
        lines.append(f"password_file {folder / 'passwords'}")
    return lines


def _write_passwords(folder: Path, users: list[str]) -> None:
    """Give each user that has no password a new one, and write the file of their hashes."""
    from cellwright.launch.access import password_line

    (folder / "secrets").mkdir(mode=0o700, exist_ok=True)
    lines = []
    for user in users:
        path = folder / "secrets" / user
        if not path.exists():
            _write(path, secrets.token_urlsafe(24) + "\n")
        lines.append(password_line(user, _read(path).rstrip("\n")))
    _write(folder / "passwords", "".join(lines))


def _require_all_cells(names: list[str], output: Path) -> None:
    """Refuse to write an access list that would lose a cell which the present one has."""
    if len(set(names)) < len(names):
        raise InputError("two of these cells have the same name; rename one")
    listed = re.findall(r"^user ([^.]+)\.", _text_if_there(output.resolve() / "acl"), re.MULTILINE)
    if left_out := sorted(set(listed) - set(names)):
        remedy = f"give its cell file too, or remove {output / 'acl'} first"
        raise InputError(f"this would lock out cell {' and '.join(left_out)}; {remedy}")


def _read(path: Path) -> str:
    from tasks.loading.documents import read_text

    return read_text(path)


def _text_if_there(path: Path) -> str:
    return _read(path) if path.is_file() else ""


def _require_sound(output: Path, listen: str, cert: Path | None, key: Path | None, client_ca: Path | None) -> None:
    """Refuse options that would be unsafe, or that would overwrite a file which this command did not write."""
    try:
        address = ipaddress.ip_address(listen)
    except ValueError:
        raise InputError(f"--listen takes an IP address of the broker's host, not '{listen}'") from None
    if bool(cert) != bool(key) or (client_ca and not cert):
        raise InputError("TLS needs both --cert and --key; give them")
    if not address.is_loopback and not cert:
        raise InputError(f"on {listen}, passwords would cross the network in the clear; give --cert and --key")
    for path in (cert, key, client_ca):
        if path and not path.is_file():
            raise InputError(Problem("there is no such file; check the path", str(path)))
    if any(path and not str(path.resolve()).isprintable() for path in (output, cert, key, client_ca)):
        raise InputError("a path has a control character in it, which Mosquitto's files cannot hold; rename it")
    for path in (output / "mosquitto.conf", output / "acl"):
        if path.is_file() and not path.read_bytes().startswith(_HEADER.encode()):
            raise InputError(Problem("this file was not written by this command; choose another folder", str(path)))


def _write(path: Path, text: str) -> None:
    """Write a file that only its owner may read."""
    with open(path, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
