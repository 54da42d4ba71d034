"""Rewords pydantic's validation errors for the author of a file: what is wrong, and what to do."""

import types
from collections.abc import Iterator
from typing import Annotated, Any, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from tasks.core.errors import ValueErrorAt, nearest, suggest
from tasks.loading.yaml_text import Location

# By pydantic's type of error.
_WORDING = {
    "model_type": "expected keys and values here, such as {key: value}",
    "dict_type": "expected keys and values here, such as {key: value}",
    "tuple_type": "expected a list here, such as [a, b]",
    "list_type": "expected a list here, such as [a, b]",
    "int_type": "expected a whole number here, with no quotes",
    "float_type": "expected a plain number here, with no quotes or unit",
    "string_type": "expected a name here",
}


def explain(model: type[BaseModel], errors: list[ErrorDetails]) -> Iterator[tuple[Location, str]]:
    """Yield the location and the message of each error. Those that only follow from another are left out."""
    # A key that is missing because it was misspelt is reported once, as the unknown key.
    misspelt = {_meant_location(model, error["loc"]) for error in errors if error["type"] == "extra_forbidden"}
    for error in errors:
        location = error["loc"]
        if error["type"] == "missing" and location in misspelt:
            continue
        # A list that is short only because its items were refused needs no error beside theirs.
        if error["type"] == "too_short" and error["input"]:
            continue
        cause = error.get("ctx", {}).get("error")
        inner_keys = cause.keys if isinstance(cause, ValueErrorAt) else ()
        yield (*location, *inner_keys), _message(model, error)


def _meant_location(model: type[BaseModel], unknown: Location) -> tuple[str | int | None, ...]:
    parent = unknown[:-1]
    return (*parent, nearest(str(unknown[-1]), _keys_at(model, parent)))


def _message(model: type[BaseModel], error: ErrorDetails) -> str:
    location = error["loc"]
    key = next((part for part in reversed(location) if _is_key(part)), None)
    match error["type"]:
        case "extra_forbidden":
            if len(location) > 1 and _is_key(location[-2]) and key in _keys_at(model, location[:-2]):
                return f"'{key}' goes beside '{location[-2]}', not inside it; move it out"
            return f"unknown key '{key}'; {suggest(str(key), _keys_at(model, location[:-1]), most=60)}"
        case "missing" if isinstance(location[-1], int):
            return f"{key}: the list is too short; add the missing values"
        case "missing":
            return f"'{key}' is missing; add it"
        case "too_long":
            return f"{key}: this takes at most {error['ctx']['max_length']:,} values; remove the rest"
        case "too_short":
            return f"{key}: this is empty; add to it, or remove it"
    detail = _WORDING.get(error["type"], error["msg"].removeprefix("Value error, "))
    detail = detail.replace("Input should be", "give a value that is")
    return f"{key}: {detail}" if key else detail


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
    # Until a model is first used by itself, the types of its fields may be mere names.
    annotation.model_rebuild()
    fields = {info.alias or name: info for name, info in annotation.model_fields.items()}
    keys = tuple(part for part in location if isinstance(part, int) or _is_key(part))
    # A step also takes the keyword of any installed skill.
    further = annotation.registered_keys() if hasattr(annotation, "registered_keys") else {}
    if not keys:
        return [*fields, *further]
    if keys[0] in further:
        return _keys_at(further[keys[0]](), keys[1:])
    return _keys_at(fields[str(keys[0])].annotation, keys[1:]) if keys[0] in fields else []
