"""Writes samples as CSV, with the columns that `identify` and `calibrate payload` read."""

import csv
from typing import TextIO

import numpy as np

from cellwright.recording.run import Run
from tasks.core.errors import InputError, suggest

_COLUMNS = ("job", "step", "t", "x", "f", "qw", "qx", "qy", "qz", "fx", "fy", "fz", "mx", "my", "mz")
# So many samples each way.
_STILL_FOR = 5
_STILL_M = 2e-5
_STILL_QUATERNION = 5e-5


def _as_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text[:1] in "=+-@\t\r" and text else text


def chosen(run: Run, robot: str | None, job: str | None, step: str | None) -> list[tuple[str, int, str]]:
    robots = {key[2] for key in run.samples}
    if robot not in robots and (robot or len(robots) != 1):
        raise InputError(f"name one recorded robot with --robot; {suggest(robot or '', robots)}")
    keys = [key for key in run.samples if robot in (None, key[2]) and job in (None, key[0])]
    numbers = {key: run.steps[key[:2]].step if key[:2] in run.steps else "" for key in keys}
    if not (keys := [key for key in keys if step in (None, numbers[key])]):
        raise InputError(f"the recording has no such step or job; for --step, {suggest('', set(numbers.values()))}")
    return sorted(keys, key=lambda key: key[1])


def write_csv(run: Run, keys: list[tuple[str, int, str]], only_still: bool, file: TextIO) -> int:
    writer = csv.writer(file)
    count = 0
    writer.writerow(_COLUMNS)
    for key in keys:
        samples = run.samples[key]
        rows = np.column_stack(
            (samples.times_s, *samples.along_the_push(), samples.sensor_quaternions, samples.sensor_wrenches)
        )
        if only_still:
            places = np.hstack((samples.positions_m / _STILL_M, samples.quaternions / _STILL_QUATERNION))
            span = 2 * _STILL_FOR
            rows = rows[_STILL_FOR:-_STILL_FOR][(np.abs(places[span:] - places[:-span]) < 1).all(axis=1)]
        names = [_as_text(key[0]), _as_text(run.steps[key[:2]].step if key[:2] in run.steps else "")]
        writer.writerows([*names, *row] for row in rows.round(9).tolist())
        count += len(rows)
    return count
