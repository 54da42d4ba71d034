"""Reads a user's YAML or JSON file, and reports each mistake with its line."""

import codecs
import types
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tasks.core.errors import InputError, Problem, ValueErrorAt, nearest, suggest
from tasks.loading.yaml_text import Location, parse

MAX_FILE_BYTES = 1_000_000
Model = TypeVar("Model", bound=BaseModel)

_WORDING = {
    "model_type": "expected keys and values here, such as {key: value}",
    "dict_type": "expected keys and values here, such as {key: value}",
    "tuple_type": "expected a list here, such as [a, b]",
    "list_type": "expected a list here, such as [a, b]",
    "int_type": "expected a whole number here, with no quotes",
    "float_type": "expected a plain number here, with no quotes or unit",
    "string_type": "expected a name here",
}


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
            return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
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
        return Document(file, *parse(text, file, all_names))

    def problem(self, location: Sequence[str | int], message: str) -> Problem:
        """Return a problem at the line of `location`, or of the nearest thing that holds it."""
        found: Location = ()
        for key in location:
            if (*found, key) in self.lines:
                found = (*found, key)
        return Problem(message, self.file, self.lines.get(found, 1))

    def validate(self, model: type[Model], context: dict[str, Any] | None = None) -> Model:
        try:
            return model.model_validate(self.data, context=context)
        except ValidationError as error:
            problems = dict.fromkeys(self._explain(model, error.errors()))
            raise InputError(*sorted(problems, key=lambda problem: problem.line or 0)) from None

    def _explain(self, model: type[BaseModel], errors: list[ErrorDetails]) -> Iterator[Problem]:
        misspelt = {
            (*error["loc"][:-1], nearest(str(error["loc"][-1]), _keys_at(model, error["loc"][:-1])))
            for error in errors
            if error["type"] == "extra_forbidden"
        }
        for error in errors:
            location = error["loc"]
            kind = error["type"]
            key = next((part for part in reversed(location) if _is_key(part)), None)
            if kind == "extra_forbidden":
                message = f"unknown key '{key}'; {suggest(str(key), _keys_at(model, location[:-1]), most=60)}"
                if len(location) > 1 and _is_key(location[-2]) and key in _keys_at(model, location[:-2]):
                    message = f"'{key}' goes beside '{location[-2]}', not inside it; move it out"
            elif kind == "missing" and isinstance(location[-1], int):
                message = f"{key}: the list is too short; add the missing values"
            elif kind == "missing":
                if location in misspelt:
                    continue
                message = f"'{key}' is missing; add it"
            elif kind == "too_short" and error["input"]:
                continue  # Only short because its items were refused, and those have their own errors.
            elif kind == "too_long":
                message = f"{key}: this takes at most {error['ctx']['max_length']:,} values; remove the rest"
            elif kind == "too_short":
                message = f"{key}: this is empty; add to it, or remove it"
            else:
                detail = _WORDING.get(kind, error["msg"].removeprefix("Value error, "))
                detail = detail.replace("Input should be", "give a value that is")
                message = f"{key}: {detail}" if key else detail
            cause = error.get("ctx", {}).get("error")
            yield self.problem((*location, *cause.keys) if isinstance(cause, ValueErrorAt) else location, message)


def _is_key(part: str | int) -> bool:
    """Tell a key in the file from an index, or from pydantic's markers such as `[key]`."""
    return isinstance(part, str) and not part.startswith("[")


def _keys_at(annotation: Any, location: Location) -> list[str]:
    """Return the keys that the schema allows at `location`."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return _keys_at(arguments[0], location)
    if origin in (Union, types.UnionType):
        return [key for option in arguments for key in _keys_at(option, location)]
    if origin in (dict, list, tuple):
        return _keys_at(arguments[-1 if origin is dict else 0], location[1:]) if location else []
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return []
    annotation.model_rebuild()  # Until a model is first used by itself, its fields may be mere names.
    fields = {info.alias or name: info for name, info in annotation.model_fields.items()}
    keys = tuple(part for part in location if isinstance(part, int) or _is_key(part))
    further = annotation.registered_keys() if hasattr(annotation, "registered_keys") else {}
    if not keys:
        return [*fields, *further]
    if keys[0] in further:
        return _keys_at(further[keys[0]](), keys[1:])
    return _keys_at(fields[str(keys[0])].annotation, keys[1:]) if keys[0] in fields else []
