"""Takes the columns that a command needs from a CSV file: by their usual names, or as `--columns` names them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tasks.core.errors import suggest
from tasks.core.poses import Array
from tasks.core.units import unit_factor
from tasks.loading.columns import TIME, Column, joint_families, joint_number, matching, plain, unit_in
from tasks.loading.tables import Table


class Waypoints(NamedTuple):
    """The joint columns of a file."""

    names: list[str]  # q1, q2 and so on.
    points: Array
    renamed: dict[str, str]  # The name that each heading has got, where the two differ.
    left_out: list[str]  # The headings that were not recognised as a joint's or as the time.


def read_log(path: Path, columns: Sequence[Column], chosen: str | None = None) -> Array:
    """Return these columns in SI units. `chosen` is the text of `--columns`: a heading or a number for each."""
    names = ",".join(column.name for column in columns)

    def recognised(headings: list[str]) -> int:
        if chosen:
            return _count_chosen(headings, chosen)
        return sum(bool(matching(column, headings)) for column in columns)

    table = Table(path, recognised)
    if chosen:
        indices = _chosen_indices(table, chosen)
        if len(indices) != len(columns):
            raise table.refusal(f"--columns names {len(indices)} columns; name one each for {names}")
    elif not table.has_header and len(table.headings) == len(columns):
        indices = list(range(len(columns)))
    else:
        indices = []
        for column in columns:
            candidates = matching(column, table.headings)
            if len(candidates) != 1:
                raise table.refusal(
                    f"the header must have '{column.name}' once; expected the columns {names}. "
                    "Name others in that order with --columns, by their headings or their numbers"
                )
            indices += candidates
    factors = [_to_si(table, index, column) for index, column in zip(indices, columns, strict=True)]
    return np.asarray(table.numbers(indices) * factors)


def read_waypoints(path: Path, chosen: str | None = None) -> Waypoints:
    """Return the joint values of a file, in its own units."""

    def recognised(headings: list[str]) -> int:
        return _count_chosen(headings, chosen) if chosen else max(map(len, joint_families(headings)), default=0)

    table = Table(path, recognised)
    if chosen:
        indices = _chosen_indices(table, chosen)
    elif table.has_header:
        indices = _joint_indices(table)
    else:
        indices = list(range(len(table.headings)))
        _refuse_doubtful_time(table)
    from_q0 = bool(indices) and table.headings[indices[0]].lower() == "q0"
    first = 0 if from_q0 else 1
    names = [f"q{first + joint}" for joint in range(len(indices))]
    headings = [table.headings[index] for index in indices]
    renamed = {heading: name for heading, name in zip(headings, names, strict=True) if heading.lower() != name}
    times = matching(TIME, table.headings)
    left_out = [heading for index, heading in enumerate(table.headings) if heading and index not in (*indices, *times)]
    return Waypoints(names, table.numbers(indices), renamed if table.has_header else {}, [] if chosen else left_out)


def _joint_indices(table: Table) -> list[int]:
    families = joint_families(table.headings)
    if not families:
        raise table.refusal(
            "no column looks like a joint's; head them q1,q2,…, or name them with --columns, by heading or number"
        )
    if len(families) > 1:
        options = (",".join(table.headings[index] for index in family) for family in families)
        raise table.refusal(f"there are several sets of joints; choose with --columns {' or --columns '.join(options)}")
    numbers = [joint_number(table.headings[index]) for index in families[0]]
    if None not in numbers:
        first = 0 if numbers[0] == 0 else 1
        if numbers != list(range(first, first + len(numbers))):
            raise table.refusal(
                f"the joints are numbered {', '.join(map(str, numbers))}; the header must have each once, from 0 or 1, "
                "as in q1,q2,… Or name them with --columns"
            )
    return families[0]


def _refuse_doubtful_time(table: Table) -> None:
    """With no header, a first column that only ever grows may be the time as well as a joint."""
    count = len(table.headings)
    if count == 0:
        raise table.refusal("there are no numbers here; give a row for each waypoint, under the header q1,q2,…")
    steps = np.diff(table.numbers([0])[:, 0])
    if count > 1 and len(steps) > 1 and (steps > 0).all():
        numbers = [str(number) for number in range(1, count + 1)]
        raise table.refusal(
            f"there is no header such as q1,q2,…, and the first column may be a time. If it is, give --columns "
            f"{','.join(numbers[1:])}; if it is a joint, give --columns {','.join(numbers)}"
        )


def _count_chosen(headings: list[str], chosen: str) -> int:
    known = {plain(heading) for heading in headings}
    return sum(plain(word) in known for word in chosen.split(",") if not word.strip().isdigit())


def _chosen_indices(table: Table, chosen: str) -> list[int]:
    indices = []
    words = [word.strip() for word in chosen.split(",")]
    by_number = "0" not in words  # No column has that number, so these are headings such as pandas writes.
    for word in words:
        exact = [index for index, heading in enumerate(table.headings) if heading.lower() == word.lower()]
        alike = exact or [index for index, heading in enumerate(table.headings) if plain(heading) == plain(word)]
        if by_number and word.isdecimal() and len(word) < 6 and 1 <= int(word) <= len(table.headings):
            indices.append(int(word) - 1)
        elif word and len(alike) == 1:
            indices += alike
        else:
            by_heading = f"{suggest(word, set(table.headings))} Or give" if table.has_header and not alike else "give"
            raise table.refusal(
                f"--columns: '{word[:40]}' is no one column; {by_heading} a number from 1 to {len(table.headings)}"
            )
    if len(set(indices)) < len(indices):
        raise table.refusal("--columns names a column twice; name each once")
    return indices


def _to_si(table: Table, index: int, column: Column) -> float:
    """Return the factor from the unit in a heading to SI. With no unit there, the column is in SI."""
    unit = unit_in(table.headings[index])
    if unit is None or column.si_unit is None:
        return 1.0
    try:
        factor = unit_factor(unit, column.si_unit)
    except ValueError:
        factor = None
    if factor is None:
        raise table.refusal(
            f"'{table.headings[index]}' has a unit that {column.name} cannot have; convert it to {column.si_unit}"
        )
    return factor
