"""Describes functions and compares them with the release, as a caller would notice a difference."""

import inspect
from typing import Any

import pydantic

PRIVATE_DEFAULT = "(an object of a private type)"
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def parameters_of(function: Any) -> list[dict[str, Any]]:
    """Return each parameter's name, kind and any default."""
    if inspect.isclass(function) and issubclass(function, pydantic.BaseModel):
        function.model_rebuild()  # A model that is built on first use has no signature until then.
    described = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name == "self":
            continue
        entry = {"name": parameter.name, "kind": parameter.kind.name}
        if parameter.default is not parameter.empty:
            entry["default"] = _plain(parameter.default)
        described.append(entry)
    return described


def _plain(default: Any) -> Any:
    if default is None or type(default) in (bool, int, float, str):
        return default
    if type(default) in (tuple, list, dict) and not default:
        return "(empty)"
    return PRIVATE_DEFAULT


def broken_calls(old_parameters: list[dict[str, Any]], function: Any) -> list[str]:
    """Return why a call that the release took would now be refused, or mean something else."""
    new_parameters = parameters_of(function)
    by_name = {new["name"]: new for new in new_parameters}
    problems = []
    for index, old in enumerate(old_parameters):
        name = old["name"]
        if old["kind"] in _VARIADIC:
            if not any(new["kind"] == old["kind"] for new in new_parameters):
                problems.append(f"*{name} is gone")
            continue
        new = by_name.pop(name, None)
        if new is None:
            problems.append(f"{name} is gone")
            continue
        if new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD"):
            problems.append(f"{name} is now {new['kind']}")
        if old["kind"] in _POSITIONAL and new_parameters.index(new) != index:
            problems.append(f"{name} has moved")
        if "default" in old and "default" not in new:
            problems.append(f"{name} is now required")
        elif "default" in old and old["default"] not in (PRIVATE_DEFAULT, new["default"]):
            problems.append(f"the default of {name} was {old['default']!r}, and is {new['default']!r}")
    for name, new in by_name.items():
        if "default" not in new and new["kind"] not in _VARIADIC:
            problems.append(f"{name} is new, and required")
    return problems


def differences(old: dict[str, Any], thing: Any) -> list[str]:
    """Return how a function, a class or an object has broken with the release's description of it."""
    problems = []
    if "parameters" in old:
        problems += broken_calls(old["parameters"], thing)
    if "awaited" in old and inspect.iscoroutinefunction(thing) != old["awaited"]:
        problems.append("it has changed between plain and async")
    if "value" in old and thing != old["value"]:
        problems.append(f"it was {old['value']!r}, and is {thing!r}")
    for name, member in old.get("members", {}).items():
        if hasattr(thing, name):
            problems += [f"{name}: {problem}" for problem in differences(member, getattr(thing, name))]
        elif member or not _declares(thing, name):
            problems.append(f"{name} is gone")
    return problems


def _declares(thing: Any, name: str) -> bool:
    """Whether a class has a field of this name, which only its instances have as an attribute."""
    return any(name in inspect.get_annotations(base) for base in getattr(thing, "__mro__", ()))
