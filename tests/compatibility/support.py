"""What these tests share: the stored files, the `cellwright` command, and ways to compare with the release."""

import contextlib
import json
import math
import os
import shutil
import signal
import socket
import subprocess
import sysconfig
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from cellwright import CellError, Client

RELEASE = Path(__file__).parent / "release_1"
EXAMPLES = RELEASE / "examples"
PATIENCE_WALL_S = 300.0

# The keys under these are data, such as the names of places, and not fields.
FREE_FORM = {"marking", "measured", "flaws", "grip_forces_n", "utilisation"}


def command_line(*arguments: object) -> list[str]:
    """Return the words that run the `cellwright` command of this Python."""
    program = shutil.which("cellwright", path=sysconfig.get_path("scripts")) or "cellwright"
    return [program, *map(str, arguments)]


def cellwright(*arguments: object, cwd: Path = RELEASE, code: int = 0, env: dict[str, str] | None = None) -> str:
    """Run a command to its end, check its exit code, and return what it printed."""
    ended = subprocess.run(
        command_line(*arguments),
        cwd=cwd,
        env=os.environ | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE_WALL_S,
    )
    assert ended.returncode == code, f"{arguments} exited with {ended.returncode}:\n{ended.stdout}\n{ended.stderr}"
    return ended.stdout


def cellwright_json(*arguments: object, **options: Any) -> Any:
    """Run a command with `--json`, and return the object that it printed."""
    return json.loads(cellwright(*arguments, "--json", **options))


@contextlib.contextmanager
def running(*arguments: object, cwd: Path = RELEASE) -> Iterator[subprocess.Popen[bytes]]:
    """Keep a command running inside the block, and then end it as Ctrl-C would."""
    process = subprocess.Popen(command_line(*arguments), cwd=cwd, stdin=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(60)
        finally:
            process.kill()
            process.wait()


def wait_until(condition: Callable[[], Any], what: str) -> Any:
    """Return the condition's first true value."""
    deadline_wall_s = time.monotonic() + PATIENCE_WALL_S
    while not (value := condition()):
        assert time.monotonic() < deadline_wall_s, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def free_port() -> int:
    """Return a port on loopback that nothing listens on."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for_listener(port: int, process: subprocess.Popen[bytes]) -> None:
    """Return once the process listens on this port of loopback."""

    def listening() -> bool:
        assert process.poll() is None, f"{process.args} has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    wait_until(listening, f"port {port}")


def broker_url(port: int) -> str:
    """Return the address of a broker on loopback."""
    return f"mqtt://127.0.0.1:{port}"


@contextlib.contextmanager
def cell_up(cell_file: Path, name: str, port: int, *options: object) -> Iterator[Client]:
    """Run `cellwright up`, and give a client once every robot is online."""
    with running("up", cell_file, "--port", port, *options) as process:
        wait_for_listener(port, process)
        with Client(broker_url(port), name) as client:

            def online() -> bool:
                assert process.poll() is None, "the cell has ended"
                with contextlib.suppress(CellError):
                    return all(robot.online for robot in client.status().robots.values())
                return False

            wait_until(online, "the robots to come online")
            yield client


def released(name: str) -> Any:
    """Return what the release gave, from release_1/expected."""
    return json.loads((RELEASE / "expected" / f"{name}.json").read_text(encoding="utf-8"))


def changed_values(old: Any, new: Any, path: str = "") -> list[str]:
    """Return where `new` has lost or changed a value of `old`. Its objects may have further keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        changes = [f"{path}/{key} is gone" for key in old if key not in new]
        for key in old.keys() & new.keys():
            changes += changed_values(old[key], new[key], f"{path}/{key}")
        return changes
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        changes = []
        for index, item in enumerate(old):
            changes += changed_values(item, new[index], f"{path}/{index}")
        return changes
    if _json_type(old) == _json_type(new) == "number":
        same = math.isclose(old, new, rel_tol=1e-7, abs_tol=1e-8)
    else:
        same = _json_type(old) == _json_type(new) and old == new
    return [] if same else [f"{path} was {old!r}, and is {new!r}"]


def changed_fields(old: Any, new: Any) -> list[str]:
    """Return the fields of `old` that `new` lacks, or has with another type. Values do not matter.

    The items of a list count together. An empty list goes with any items, and null with any type but an object.
    """
    old_fields = _field_types(old)
    new_fields = _field_types(new)
    changes = []
    for path, old_types in old_fields.items():
        if path in new_fields:
            new_types = new_fields[path]
            if old_types and not old_types & new_types and (new_types or "object" in old_types):
                changes.append(f"{path} was {old_types}, and is {new_types or 'null'}")
        elif "object" in new_fields.get(path.rpartition("/")[0], ()):
            changes.append(f"{path} is gone")
    return changes


def _field_types(value: Any) -> dict[str, set[str]]:
    """Return the types that are found at each path, such as `/steps/*/outcome`."""
    found: dict[str, set[str]] = {}

    def visit(item: Any, path: str) -> None:
        types = found.setdefault(path, set())
        if item is not None:
            types.add(_json_type(item))
        if isinstance(item, list):
            for each in item:
                visit(each, f"{path}/*")
        elif isinstance(item, dict) and path.rpartition("/")[2] not in FREE_FORM:
            for key, each in item.items():
                visit(each, f"{path}/{key}")

    visit(value, "")
    return found


def _json_type(value: Any) -> str:
    names = {bool: "boolean", int: "number", float: "number", str: "text", list: "list", dict: "object"}
    return names.get(type(value), "null")


def assert_values_kept(name: str, today: Any) -> None:
    """Check that every value that the release gave is still given."""
    changes = changed_values(released(name), today)
    assert not changes, f"{name} differs from the release: {changes[:20]}"


def assert_fields_kept(name: str, today: Any) -> None:
    """Check that every field that the release gave is still given, whatever its value."""
    changes = changed_fields(released(name), today)
    assert not changes, f"{name} differs from the release: {changes[:20]}"
