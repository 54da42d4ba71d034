"""What the commands share: options, output, and the way errors end them."""

import contextlib
import dataclasses
import functools
import json
import math
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, ParamSpec

import typer

from tasks.core.errors import CellError, InputError, Problem

P = ParamSpec("P")

CellPath = Annotated[Path, typer.Argument(metavar="CELL", help="The cell file.")]
JobPath = Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, in SI units.")]
BrokerUrl = Annotated[str, typer.Option("--broker", metavar="URL", help="mqtt://HOST:PORT or mqtts://HOST:PORT.")]
OwnBroker = Annotated[
    str | None, typer.Option("--broker", metavar="URL", help="Use this broker instead of the embedded one.")
]
CellName = Annotated[str | None, typer.Option("--cell", metavar="NAME", help="Needed if the broker has several.")]
Speed = Annotated[str, typer.Option(metavar="max|N", help="How many times faster than real time to simulate.")]
Emulate = Annotated[bool, typer.Option("--emulate", help="Put emulators in the place of the cell's hardware.")]
Record = Annotated[Path | None, typer.Option(metavar="DIR", help="Record to MCAP files in this folder.")]
RecordLimit = Annotated[int, typer.Option(metavar="MB", min=1, help="The most that a recording may take.")]
Seed = Annotated[int, typer.Option(min=0, help="Draws the simulated errors and noise.")]
Parameters = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Give one of the job's parameters a value.")
]


def parse_speed(text: str) -> float:
    """Return `--speed` as a factor on real time, which is infinite for "max"."""
    try:
        speed = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        speed = 0.0
    if not speed >= 0.01:
        raise InputError(f"--speed takes 'max' or a number from 0.01 up, not '{text}'")
    return speed


def parse_parameters(settings: list[str] | None, option: str = "--set") -> dict[str, str]:
    """Return the values of `--set NAME=VALUE` by name."""
    if malformed := [each for each in settings or () if "=" not in each]:
        raise InputError(f"{option} takes NAME=VALUE, not '{malformed[0]}'")
    return {name.strip(): value.strip() for name, _, value in (each.partition("=") for each in settings or ())}


@contextlib.contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Report a failure to write as the user's choice of a bad path."""
    try:
        yield
    except OSError as error:
        raise InputError(Problem(f"cannot write here ({error.strerror}); choose another place", str(path))) from None


def print_json(data: Any) -> None:
    print(json.dumps(data), flush=True)


def warn(warnings: Iterable[Problem]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def command(function: Callable[P, None]) -> Callable[P, None]:
    """Wrap a command, so that errors end it with their message and exit code, and SIGTERM acts like Ctrl-C."""

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.default_int_handler)
        try:
            function(*args, **kwargs)
        except KeyboardInterrupt:
            raise typer.Exit(130) from None
        except CellError as error:
            problems = error.problems if isinstance(error, InputError) else [Problem(str(error))]
            if kwargs.get("as_json"):
                print_json({"ok": False, "outcome": "failed", "errors": list(map(dataclasses.asdict, problems))})
            for problem in problems:
                print(f"error: {problem}", file=sys.stderr)
            raise typer.Exit(error.exit_code) from None

    return guarded
