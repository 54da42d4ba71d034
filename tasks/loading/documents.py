"""Reads a user's YAML or JSON file, and reports each mistake with its line."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from tasks.core.errors import InputError, Problem
from tasks.loading.explanations import explain
from tasks.loading.yaml_text import Location, parse

MAX_FILE_BYTES = 1_000_000
Model = TypeVar("Model", bound=BaseModel)


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Return a file's text, whichever of the usual encodings it was saved in."""
    try:
        with path.open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        message = f"cannot read this file ({error.strerror}); check the path"
        raise InputError(Problem(message, str(path))) from None
    return decoded(raw, str(path), max_bytes)


def decoded(raw: bytes, file: str, max_bytes: int = MAX_FILE_BYTES) -> str:
    """Return a file's bytes as text with plain line ends. `file` names it in errors."""
    if len(raw) > max_bytes:
        raise InputError(Problem(f"the file is over the limit of {max_bytes:,} bytes; split it", file))
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        # Outside comments only °, µ, ² and · are not ASCII, and the Windows code pages agree on those.
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        # Word processors write no-break spaces, and DOS editors end a file with Ctrl-Z.
        return text.replace("\xa0", " ").rstrip("\x1a")
    raise InputError(Problem("this is not text in a known encoding; save it as UTF-8", file))


@dataclass
class Document:
    """A parsed file: plain data, and the line of everything in it."""

    file: str
    data: Any = None
    lines: dict[Location, int] = field(default_factory=dict)

    @staticmethod
    def read(path: Path) -> "Document":
        return Document.parse(read_text(path), str(path))

    @staticmethod
    def parse(text: str, file: str, all_names: bool = False) -> "Document":
        """Parse text that came from `file`. With `all_names`, keys keep their case, as names do."""
        return Document(file, *parse(text, file, all_names))

    def problem(self, location: Sequence[str | int], message: str) -> Problem:
        """Return a problem at the line of `location`, or of the nearest section that contains it."""
        found: Location = ()
        for key in location:
            if (*found, key) in self.lines:
                found = (*found, key)
        return Problem(message, self.file, self.lines.get(found, 1))

    def validate(self, model: type[Model], context: dict[str, Any] | None = None) -> Model:
        """Return the data as a `model`, or raise an `InputError` with every mistake in the order of the lines."""
        try:
            return model.model_validate(self.data, context=context)
        except ValidationError as error:
            problems = dict.fromkeys(self.problem(*mistake) for mistake in explain(model, error.errors()))
            raise InputError(*sorted(problems, key=lambda problem: problem.line or 0)) from None
