"""The skills that are installed. Each is a function that a package names in an entry point, Cellwright's own too."""

import contextlib
import inspect
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

from pydantic import TypeAdapter

from tasks.jobs.skill import Skill
from tasks.loading import plugins


class Registered(NamedTuple):
    script: Callable[[Any, Any], Any]  # Takes the hand and the parameters.
    annotation: Any  # Of the parameters.
    parameters: TypeAdapter[Skill]


def installed() -> list[str]:
    return list(plugins.installed("skill"))


def built_in() -> list[str]:
    return [
        key for key, entries in plugins.installed("skill").items() if "cellwright" in map(plugins.package_of, entries)
    ]


@cache
def registered(keyword: str) -> Registered:
    """Raises ValueError, with the remedy, for a skill that cannot be used."""
    script = plugins.loaded("skill", keyword)
    annotation: Any = None
    if inspect.isgeneratorfunction(script) and len(names := list(inspect.signature(script).parameters)) == 2:
        with contextlib.suppress(NameError):
            annotation = get_type_hints(script, include_extras=True).get(names[1])
    kind = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
    if not (isinstance(kind, type) and issubclass(kind, Skill)):
        raise ValueError("this skill must be a generator of (hand, spec), with spec annotated as a kind of Skill")
    return Registered(script, annotation, TypeAdapter(annotation))
