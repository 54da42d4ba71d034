"""Reads columns of numbers from a CSV file, as programs and spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from tasks.core.errors import InputError, Problem
from tasks.core.poses import Array
from tasks.loading.documents import read_text

MAX_TABLE_BYTES = 50_000_000
_TITLE_ROWS = 20
_SHOWN_PROBLEMS = 10
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_columns(path: Path, choose: Callable[[list[str]], Sequence[str]]) -> Array:
    """Return one row for each of the file's. `choose` names the columns, given a header in lower case."""
    text = read_text(path, MAX_TABLE_BYTES)

    def refusal(message: str, line: int | None = None) -> Problem:
        return Problem(message, str(path), line)

    try:
        delimiter, header_line, header = _header(text, choose)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, row) for row in reader if reader.line_num > header_line and "".join(row).strip()]
    except csv.Error as error:
        raise InputError(refusal(f"cannot be read as CSV ({error}); save it as CSV again")) from None
    wanted = choose(header)
    if wrong := [name for name in wanted if header.count(name) != 1]:
        message = f"the header must have '{wrong[0]}' once; expected the columns {','.join(wanted)}"
        raise InputError(refusal(message, header_line))
    rows = [(line, row) for line, row in rows if not row[0].lstrip().startswith("# ")]
    if not rows:
        raise InputError(refusal("there is no row under the header; add one", header_line))

    indices = [header.index(name) for name in wanted]
    cells = [(line, name, _clean(row, i)) for line, row in rows for name, i in zip(wanted, indices, strict=True)]
    # A comma is a decimal mark only if the file leaves no doubt: never beside points, nor if all could be thousands.
    commas = [cell for _, _, cell in cells if "," in cell]
    decimal_comma = not any("." in cell for _, _, cell in cells) and not all(map(_GROUPED.fullmatch, commas))
    problems = [
        refusal("more values than the header has columns; with decimal commas, separate by semicolons", line)
        for line, row in rows
        if "".join(row[len(header) :]).strip()
    ]
    values = []
    for line, name, cell in cells:
        plain = cell.replace(",", ".") if decimal_comma else cell
        if _NUMBER.fullmatch(plain) and math.isfinite(value := float(plain)):
            values.append(value)
        else:
            why = "has an ambiguous comma" if "," in cell else "is not a finite number"
            problems.append(refusal(f"{name}: '{cell[:40]}' {why}; write a plain number such as 1.5", line))
    if problems:
        raise InputError(*problems[:_SHOWN_PROBLEMS])
    return np.array(values).reshape(len(rows), len(wanted))


def _clean(row: list[str], index: int) -> str:
    return row[index].strip().replace("−", "-") if index < len(row) else ""


def _header(text: str, choose: Callable[[list[str]], Sequence[str]]) -> tuple[str, int, list[str]]:
    """Return the delimiter, line and names of the row that has the most of the wanted columns."""
    candidates = [
        (
            delimiter,
            number,
            [name.strip().lower() for name in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])],
        )
        for number, line in enumerate(text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS], 1)
        for delimiter in ",;\t|"
    ]
    return max(candidates, key=lambda each: len(set(choose(each[2])) & set(each[2])))
