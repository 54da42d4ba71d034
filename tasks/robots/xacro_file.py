"""Expands a xacro file into URDF text.

The xacro library evaluates Python expressions and keeps global state. So it runs in a child process, as
`python -m tasks.robots.xacro_file FILE NAME=VALUE…`, with limits on its time and memory.
"""

import re
import resource
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from tasks.core.errors import InputError, Problem, suggest
from tasks.robots.packages import find_package

MAX_WALL_S = 60
_MAX_CPU_S = 10
_MAX_MEMORY_BYTES = 2**30


def expand(path: Path, arguments: Mapping[str, str]) -> str:
    """Return the URDF that a xacro file stands for, with these values for its arguments."""
    settings = [f"{name}={value}" for name, value in arguments.items()]
    command = [sys.executable, "-P", "-m", __name__, str(path.resolve()), *settings]
    too_much = f"expanding it takes over {_MAX_CPU_S} s; look for a macro that calls itself"
    try:
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, timeout=MAX_WALL_S)
    except subprocess.TimeoutExpired:
        raise InputError(Problem(too_much, str(path))) from None
    if done.returncode:
        last_lines = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
        raise InputError(Problem(last_lines[0] if last_lines and done.returncode > 0 else too_much, str(path)))
    return done.stdout.decode()


def _expand_here(path: Path, arguments: dict[str, str]) -> str:
    import xacro
    import xacro.substitution_args

    def find(package: str) -> str:
        if (folder := find_package(package, path.parent)) is None:
            raise xacro.XacroException(f"the package {package} is neither beside it nor on ROS_PACKAGE_PATH")
        return str(folder)

    # The library would ask a ROS installation for `$(find PACKAGE)`, and has no setting for that.
    xacro.substitution_args._eval_find = find
    elements = xacro.parse(None, str(path)).getElementsByTagName("xacro:arg")
    declared = [element.getAttribute("name") for element in elements]
    # UR's files use `name` in their first tag, before the line that gives it a default.
    name = elements[declared.index("name")].getAttribute("default") if "name" in declared else ""
    defaults = {"name": name} if name and "$" not in name else {}
    try:
        urdf = str(xacro.process_file(str(path), mappings=defaults | arguments).toprettyxml())
    except Exception as error:
        _refuse_unknown(arguments, [path, *xacro.all_includes], declared)
        remedy = (
            f"; give its arguments with 'xacro_args' or --arg: {suggest('', declared, most=40)}" if declared else ""
        )
        cause = getattr(error, "exc", None) or error  # The library wraps an error in another that repeats it.
        raise ValueError(f"{str(cause)[:300] or type(cause).__name__}{remedy}") from None
    _refuse_unknown(arguments, [path, *xacro.all_includes], declared)
    return urdf


def _refuse_unknown(arguments: dict[str, str], files: list[Path], declared: list[str]) -> None:
    """Refuse an argument that none of the files mentions. The library would ignore it, and use a default."""
    text = " ".join(Path(file).read_text(errors="replace") for file in files if Path(file).is_file())
    words = set(re.findall(r"[\w-]+", text))
    for name in arguments:
        if name not in words:
            raise ValueError(f"it has no argument '{name}'; {suggest(name, declared)}")


def _main() -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (_MAX_CPU_S, _MAX_CPU_S))
    resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))
    arguments = {name: value for name, _, value in (setting.partition("=") for setting in sys.argv[2:])}
    try:
        sys.stdout.buffer.write(_expand_here(Path(sys.argv[1]), arguments).encode())
    except Exception as error:  # The library raises many unrelated types.
        sys.exit(f"\ncannot expand this xacro file: {' '.join(str(error).split())[:1500]}")


if __name__ == "__main__":
    _main()
