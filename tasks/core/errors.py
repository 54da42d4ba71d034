"""The errors that a user can meet. Each says what is wrong and what to do."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from typing import ClassVar, Literal, get_args

# The part is missing or lost; the part did not reach its place; anything else went wrong.
FailureKind = Literal["OBJFAIL", "MATFAIL", "FAULT"]
FAILURES: tuple[FailureKind, ...] = get_args(FailureKind)
# Why an arm stops. "HELD" is the protocol's word for a controlled stop, after which the arm can go on.
StopKind = FailureKind | Literal["HELD", "CANCELLED"]


class CellError(Exception):
    """The root of every error that is reported without a traceback."""

    exit_code: ClassVar[int] = 1


@dataclass(frozen=True)
class Problem:
    """One mistake in a user's input, and where it is."""

    message: str
    file: str | None = None
    line: int | None = None

    def __str__(self) -> str:
        where = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{where}: {self.message}" if where else self.message


class InputError(CellError):
    """Bad files or arguments. Carries every problem that was found."""

    exit_code = 2

    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = [each if isinstance(each, Problem) else Problem(each) for each in problems]

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class Refusal(InputError):
    """The input is well formed, but the cell cannot do what it asks."""

    exit_code = 1


class ValueErrorAt(ValueError):
    """Raised by a validator that looks at several keys, to say which key's line the user is to be shown."""

    def __init__(self, keys: tuple[str, ...], message: str) -> None:
        super().__init__(message)
        self.keys = keys


class StepFailure(CellError):
    """A step cannot go on. `kind` is the state in which that leaves the robot."""

    kind: ClassVar[StopKind] = "FAULT"


class ObjectFailure(StepFailure):
    """The part was not there, or was lost. This is OBJFAIL."""

    kind = "OBJFAIL"


class PartLost(ObjectFailure):
    """The part has fallen from this arm's gripper."""


class MatingFailure(StepFailure):
    """The part did not reach its place. This is MATFAIL."""

    kind = "MATFAIL"


class ControlledStop(StepFailure):
    """The arm brakes along its path and waits for `resume`. Its skill never hears of this, and then goes on."""

    kind = "HELD"


class Cancelled(StepFailure):
    """A user has cancelled the job. The arm brakes, and the step ends."""

    kind = "CANCELLED"


class PlanningError(StepFailure):
    """A motion is out of reach, past a limit or blocked. Raised before that motion starts."""


class MoveCouldAvoid(PlanningError):
    """A planning error with a further remedy that only a `move` step offers. That skill adds it to the message."""

    def __init__(self, message: str, remedy_in_move: str) -> None:
        super().__init__(message)
        self.remedy_in_move = remedy_in_move


class DeviceFault(StepFailure):
    """A device is absent, silent or giving unusable readings."""


def suggest(word: str, known: Iterable[str], most: int = 20) -> str:
    """Return the remedy for an unknown word: the nearest known one, or else the list."""
    names = sorted(known)
    if near := nearest(word, names):
        return f"did you mean '{near}'?"
    if not names:
        return "there are none"
    return f"choose from {', '.join(names[:most])}{', …' if len(names) > most else ''}"


def nearest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` is probably a misspelling of, whatever its case."""
    by_folded = {name.casefold(): name for name in known}
    matches = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.65)
    return by_folded[matches[0]] if matches else None
