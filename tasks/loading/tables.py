"""Reads rows of numbers from a CSV file, as programs and spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tasks.core.errors import InputError, Problem
from tasks.core.poses import Array
from tasks.loading.documents import read_text

MAX_TABLE_BYTES = 50_000_000
_TITLE_ROWS = 20  # The header is looked for among this many lines.
_DELIMITERS = ",;\t| "
_SHOWN_PROBLEMS = 10
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class _Header(NamedTuple):
    """The rows start after `line`. In a file with no header, each heading is empty."""

    delimiter: str
    line: int
    headings: list[str]


class Table:
    """A CSV file, split into its header and its rows.

    `recognised` counts the known columns among some headings. It tells the header from a title above it.
    """

    def __init__(self, path: Path, recognised: Callable[[list[str]], int]) -> None:
        self._file = str(path)
        text = read_text(path, MAX_TABLE_BYTES)
        try:
            self._header = _find_header(text, recognised)
            self._rows = list(_rows_under(self._header, text))
        except csv.Error as error:
            raise InputError(Problem(f"cannot be read as CSV ({error}); save it as CSV again", self._file)) from None

    @property
    def headings(self) -> list[str]:
        return self._header.headings

    @property
    def has_header(self) -> bool:
        return any(self.headings)

    def refusal(self, message: str) -> InputError:
        """Return an error at the header's line."""
        return InputError(Problem(message, self._file, max(self._header.line, 1)))

    def numbers(self, indices: Sequence[int]) -> Array:
        """Return these columns as an array, with one row for each row of the file."""
        if not self._rows:
            raise self.refusal("there is no row under the header; add one")
        too_many = "more values than the header has columns; with decimal commas, separate by semicolons"
        width = len(self.headings)
        problems = [Problem(too_many, self._file, line) for line, row in self._rows if "".join(row[width:]).strip()]
        entries = [(line, index, _entry(row, index)) for line, row in self._rows for index in indices]
        decimal_comma = _has_decimal_commas([text for _, _, text in entries])
        values = []
        for line, index, text in entries:
            number = text.replace(",", ".") if decimal_comma else text
            if _NUMBER.fullmatch(number) and math.isfinite(float(number)):
                values.append(float(number))
            else:
                name = self.headings[index].lower() or f"column {index + 1}"
                why = "has an ambiguous comma" if "," in text else "is not a finite number"
                message = f"{name}: '{text[:40]}' {why}; write a plain number such as 1.5"
                problems.append(Problem(message, self._file, line))
        if problems:
            raise InputError(*problems[:_SHOWN_PROBLEMS])
        return np.array(values).reshape(len(self._rows), len(indices))


def _find_header(text: str, recognised: Callable[[list[str]], int]) -> _Header:
    """Return the line with the most known columns. If none has any, go by where the numbers start."""
    lines = text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]
    candidates = [
        _Header(delimiter, number, _fields(line, delimiter))
        for number, line in enumerate(lines, 1)
        for delimiter in _DELIMITERS
    ]
    numeric = [row for row in candidates if _is_numeric(row.headings)]
    if numeric:
        # A space also stands after a comma, so the header must split as the first row of numbers does.
        first = max((row for row in numeric if row.line == numeric[0].line), key=lambda row: len(row.headings))
        candidates = [row for row in candidates if row.delimiter != " " or first.delimiter == " "]
    else:
        candidates = [row for row in candidates if row.delimiter != " "]
    best = max(candidates, key=lambda row: recognised(row.headings))
    if recognised(best.headings) or not numeric:
        return best
    above = [row for row in candidates if row.delimiter == first.delimiter and row.line < first.line and row.headings]
    if above and len(above[-1].headings) == len(first.headings):
        return above[-1]
    return _Header(first.delimiter, first.line - 1, [""] * len(first.headings))


def _fields(line: str, delimiter: str) -> list[str]:
    """Split a line. A comment mark before it, as NumPy writes before a header, is left out."""
    fields = next(csv.reader([line.lstrip("#% ")], delimiter=delimiter, skipinitialspace=True), [])
    while fields and not fields[-1].strip():
        fields.pop()
    return [field.strip() for field in fields]


def _is_numeric(fields: list[str]) -> bool:
    return bool(fields) and all(_NUMBER.fullmatch(field.replace(",", ".").replace("−", "-")) for field in fields)


def _rows_under(header: _Header, text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with its line. Empty rows and comments are left out."""
    reader = csv.reader(io.StringIO(text), delimiter=header.delimiter, skipinitialspace=True)
    for row in reader:
        is_comment = bool(row) and (row[0].lstrip().startswith("# ") or row[0] == "#")
        if reader.line_num > header.line and "".join(row).strip() and not is_comment:
            yield reader.line_num, row


def _has_decimal_commas(entries: list[str]) -> bool:
    """Commas are decimal marks only if that is beyond doubt: not beside points, nor if all could mark thousands."""
    if any("." in text for text in entries):
        return False
    return not all(_MAYBE_THOUSANDS.fullmatch(text) for text in entries if "," in text)


def _entry(row: list[str], index: int) -> str:
    return row[index].strip().replace("−", "-") if index < len(row) else ""
