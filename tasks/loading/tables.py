"""Reads columns of numbers from a CSV file, as programs and spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from tasks.core.errors import InputError, Problem
from tasks.core.poses import Array
from tasks.loading.documents import read_text

MAX_TABLE_BYTES = 50_000_000
_TITLE_ROWS = 20  # The header is looked for among this many lines.
_DELIMITERS = ",;\t|"
_SHOWN_PROBLEMS = 10
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

# Given the names in a header, in lower case, it returns those of the columns to read.
ChooseColumns: TypeAlias = Callable[[list[str]], Sequence[str]]


class _Header(NamedTuple):
    delimiter: str
    line: int
    names: list[str]


def read_columns(path: Path, choose: ChooseColumns) -> Array:
    """Return the chosen columns as an array, with one row for each row of the file."""
    header, rows = _read_rows(path, choose)
    wanted = choose(header.names)
    if wrong := [name for name in wanted if header.names.count(name) != 1]:
        message = f"the header must have '{wrong[0]}' once; expected the columns {','.join(wanted)}"
        raise InputError(Problem(message, str(path), header.line))
    if not rows:
        raise InputError(Problem("there is no row under the header; add one", str(path), header.line))

    too_many = "more values than the header has columns; with decimal commas, separate by semicolons"
    problems = [Problem(too_many, str(path), line) for line, row in rows if "".join(row[len(header.names) :]).strip()]
    columns = [(name, header.names.index(name)) for name in wanted]
    entries = [(line, name, _entry(row, index)) for line, row in rows for name, index in columns]
    decimal_comma = _has_decimal_commas([text for _, _, text in entries])
    values = []
    for line, name, text in entries:
        number = text.replace(",", ".") if decimal_comma else text
        if _NUMBER.fullmatch(number) and math.isfinite(float(number)):
            values.append(float(number))
        else:
            why = "has an ambiguous comma" if "," in text else "is not a finite number"
            problems.append(Problem(f"{name}: '{text[:40]}' {why}; write a plain number such as 1.5", str(path), line))
    if problems:
        raise InputError(*problems[:_SHOWN_PROBLEMS])
    return np.array(values).reshape(len(rows), len(wanted))


def _read_rows(path: Path, choose: ChooseColumns) -> tuple[_Header, list[tuple[int, list[str]]]]:
    """Return the header, and each row under it with its line. Empty rows and comments are left out."""
    text = read_text(path, MAX_TABLE_BYTES)
    rows = []
    try:
        header = _find_header(text, choose)
        reader = csv.reader(io.StringIO(text), delimiter=header.delimiter, skipinitialspace=True)
        for row in reader:
            if reader.line_num > header.line and "".join(row).strip() and not row[0].lstrip().startswith("# "):
                rows.append((reader.line_num, row))
    except csv.Error as error:
        raise InputError(Problem(f"cannot be read as CSV ({error}); save it as CSV again", str(path))) from None
    return header, rows


def _find_header(text: str, choose: ChooseColumns) -> _Header:
    """Return the line and the delimiter that give the most of the wanted columns."""
    candidates = []
    for number, line in enumerate(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS], 1):
        for delimiter in _DELIMITERS:
            names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            candidates.append(_Header(delimiter, number, [name.strip().lower() for name in names]))
    return max(candidates, key=lambda header: len(set(choose(header.names)) & set(header.names)))


def _has_decimal_commas(entries: list[str]) -> bool:
    """Commas are decimal marks only if that is beyond doubt: not beside points, nor if all could mark thousands."""
    if any("." in text for text in entries):
        return False
    return not all(_MAYBE_THOUSANDS.fullmatch(text) for text in entries if "," in text)


def _entry(row: list[str], index: int) -> str:
    return row[index].strip().replace("−", "-") if index < len(row) else ""
