"""Finds what packages have named in their entry points. Nothing is imported until it is used."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from tasks.core.errors import suggest


@cache
def installed(kind: str) -> dict[str, list[EntryPoint]]:
    """`kind` is "skill" or "driver"."""
    found: dict[str, list[EntryPoint]] = {}
    for entry in sorted(entry_points(group=f"cellwright.{kind}s"), key=lambda entry: entry.name):
        found.setdefault(entry.name.lower(), []).append(entry)
    return found


def package_of(entry: EntryPoint) -> str:
    return entry.dist.name if entry.dist else entry.value


def loaded(kind: str, name: str) -> Any:
    """Raises ValueError, with the remedy, for one that cannot be used."""
    entry, *others = installed(kind)[name]
    if others:
        raise ValueError(f"both {package_of(entry)} and {package_of(others[0])} define this {kind}; uninstall one")
    try:
        return entry.load()
    except Exception as error:  # Whatever another package's import raises.
        raise ValueError(
            f"this {kind} of {package_of(entry)} cannot be loaded ({error!r}); mend or update that"
        ) from error


@cache
def driver_class(name: str) -> Any:
    if name not in installed("driver"):
        raise ValueError(f"there is no driver '{name}'; {suggest(name, ['sim', *installed('driver')])}")
    kind = loaded("driver", name)
    if not all(hasattr(kind, each) for each in ("slots", "Options", "connect")):
        raise ValueError(f"the driver '{name}' must be a kind of cellwright.drivers.Driver, with its 'slots'")
    return kind
