"""The skills that are installed. Each is a function that a package names in an entry point, Cellwright's own too."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

from pydantic import TypeAdapter

from tasks.jobs.skill import Skill
from tasks.loading import plugins


class RegisteredSkill(NamedTuple):
    """A skill's code, and the way to read its parameters from a job file."""

    script: Callable[[Any, Any], Any]  # A generator function of the context and the parameters.
    annotation: Any  # Of the parameters.
    parameters: TypeAdapter[Skill]


def installed() -> list[str]:
    """Return the keyword of every installed skill."""
    return list(plugins.installed("skill"))


def built_in() -> list[str]:
    """Return the keywords of Cellwright's own skills."""
    return [
        key for key, entries in plugins.installed("skill").items() if "cellwright" in map(plugins.package_of, entries)
    ]


@cache
def registered(keyword: str) -> RegisteredSkill:
    """Return the skill with this keyword. If it cannot be used, raise a ValueError with the remedy."""
    script = plugins.loaded("skill", keyword)
    annotation = _annotation_of_spec(script)
    spec_class = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
    if not (isinstance(spec_class, type) and issubclass(spec_class, Skill)):
        raise ValueError("this skill must be a generator of (context, spec), with spec annotated as a kind of Skill")
    return RegisteredSkill(script, annotation, TypeAdapter(annotation))


def _annotation_of_spec(script: Any) -> Any:
    """Return the annotation of a generator's second and last parameter, or None if there is no such thing."""
    if not inspect.isgeneratorfunction(script):
        return None
    names = list(inspect.signature(script).parameters)
    if len(names) != 2:
        return None
    try:
        return get_type_hints(script, include_extras=True).get(names[1])
    except NameError:
        return None
