"""Recognises the columns of a log by the names that programs and people usually give them."""

import re
from collections import defaultdict
from typing import NamedTuple

# A unit after a name: any in brackets, as in "Joint 1 (deg)", and a few usual ones without, as in "x_mm".
_UNIT = re.compile(r"\s*[\[(]([^\[\]()]*)[\])]$|[_ ](ms|us|ns|mm|cm|kN|Nmm)$")
_NUMBERED = re.compile(r"(.*?)(\d{1,2})(\D*)")
# What comes before and after a joint's number, in a column of positions.
_JOINT_PREFIX = re.compile(
    r"(actual|target|cmd|command|measured|field)?(q|j|a|axis|theta|(joint)?(pos|position|angle)s?)|.*joint[aj]?"
)
_JOINT_SUFFIX = re.compile(r"(pos|position|angle)?(rad|deg)?")
_JOINT_NAME = re.compile(r".*joint|base|shoulder(pan|lift)?|elbow|wrist[123]")


class Column(NamedTuple):
    """A column that a command needs. `others` matches its other names, in lower case and without punctuation."""

    name: str
    others: str
    si_unit: str | None = None


TIME = Column("t", r"(time|timestamp|sec|seconds|ts)s?", "s")
POSITION = Column("x", r"(x|pos|position|displacement|depth|travel)m?", "m")
FORCE = Column("f", r"(f|force|load)n?", "N")
QUATERNION = tuple(Column(f"q{axis}", rf".*(quat|quaternion|orientation){axis}") for axis in "wxyz")
WRENCH = (
    *(Column(f"f{axis}", rf"(f|.*force){axis}n?", "N") for axis in "xyz"),
    *(Column(f"m{axis}", rf"(m|t|.*torque|.*moment){axis}(nm)?", "N*m") for axis in "xyz"),
)


def unit_in(heading: str) -> str | None:
    """Return the unit that a heading gives, if any."""
    if (match := _UNIT.search(heading)) is None:
        return None
    unit = (match[2] or match[1]).strip()
    return None if unit.isdigit() else re.sub(r"^N-?(?=c?m+$)", "N*", unit)


def plain(heading: str) -> str:
    """Return a heading in lower case, without its unit and its punctuation."""
    name = _UNIT.sub("", heading) if unit_in(heading) is not None else heading
    return re.sub(r"[\W_]", "", name.lower())


def matching(column: Column, headings: list[str]) -> list[int]:
    """Return the index of each heading that may be this column. Its own name goes before any other."""
    exact = [index for index, heading in enumerate(headings) if heading.lower() == column.name]
    pattern = f"{column.name}|{column.others}"
    return exact or [index for index, heading in enumerate(headings) if re.fullmatch(pattern, plain(heading))]


def joint_families(headings: list[str]) -> list[list[int]]:
    """Return each set of columns that may be an arm's joint positions, as indices in the joints' order."""
    numbered: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
    for index, heading in enumerate(headings):
        match = _NUMBERED.fullmatch(plain(heading))
        if match and _JOINT_PREFIX.fullmatch(match[1]) and _JOINT_SUFFIX.fullmatch(match[3]):
            numbered[match[1], match[3]].append((int(match[2]), index))
    if ("q", "") in numbered:
        numbered = {("q", ""): numbered["q", ""]}
    families = [[index for _number, index in sorted(members)] for members in numbered.values()]
    named = [index for index, heading in enumerate(headings) if _JOINT_NAME.fullmatch(plain(heading))]
    return families or ([named] if named else [])


def joint_number(heading: str) -> int | None:
    """Return the number in a heading such as "Joint3"."""
    match = _NUMBERED.fullmatch(plain(heading))
    return int(match[2]) if match and _JOINT_PREFIX.fullmatch(match[1]) else None
