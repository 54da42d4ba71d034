"""Finds the skills and drivers that packages name in their entry points. Nothing is imported until it is used."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from tasks.core.errors import suggest


@cache
def installed(kind: str) -> dict[str, list[EntryPoint]]:
    """Return the entry points for a `kind`, "skill" or "driver", by name. Two packages may claim one name."""
    found: dict[str, list[EntryPoint]] = {}
    for entry in sorted(entry_points(group=f"cellwright.{kind}s"), key=lambda entry: entry.name):
        found.setdefault(entry.name.lower(), []).append(entry)
    return found


def package_of(entry: EntryPoint) -> str:
    """Return the name of the package that declares an entry point."""
    return entry.dist.name if entry.dist else entry.value


def loaded(kind: str, name: str) -> Any:
    """Import a skill or a driver. If it cannot be used, raise a ValueError with the remedy."""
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
    """Return the class of a hardware driver, given its name in a cell file."""
    if name not in installed("driver"):
        raise ValueError(f"there is no driver '{name}'; {suggest(name, ['sim', *installed('driver')])}")
    kind = loaded("driver", name)
    if not all(hasattr(kind, each) for each in ("slots", "Options", "connect")):
        raise ValueError(f"the driver '{name}' must be a kind of cellwright.drivers.Driver, with its 'slots'")
    return kind
