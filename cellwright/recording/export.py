"""Writes samples as CSV, with the columns that `identify` and `calibrate payload` read."""

import csv
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from cellwright.recording.run import Run, Samples, SamplesKey
from tasks.core.errors import InputError, suggest

_COLUMNS = ("job", "step", "t", "x", "f", "qw", "qx", "qy", "qz", "fx", "fy", "fz", "mx", "my", "mz")
# The arm is still at a sample if its pose differs by less than this, between so many samples before and after.
_STILL_SAMPLES = 5
_STILL_M = 2e-5
_STILL_QUATERNION = 5e-5


def chosen(run: Run, robot: str | None, job: str | None, step: str | None) -> list[SamplesKey]:
    """Return the attempts of one robot that match, in the order in which they ran."""
    robots = {key.robot for key in run.samples}
    if robot not in robots and (robot or len(robots) != 1):
        raise InputError(f"name one recorded robot with --robot; {suggest(robot or '', robots)}")
    of_the_job = [key for key in run.samples if robot in (None, key.robot) and job in (None, key.job)]
    keys = [key for key in of_the_job if step in (None, run.step_number(key))]
    if not keys:
        numbers = {run.step_number(key) for key in of_the_job}
        raise InputError(f"the recording has no such step or job; for --step, {suggest('', numbers)}")
    return sorted(keys, key=lambda key: key.serial)


def write_csv(run: Run, keys: list[SamplesKey], only_still: bool, file: TextIO) -> int:
    """Write the samples of these attempts, and return how many rows that made."""
    writer = csv.writer(file)
    writer.writerow(_COLUMNS)
    count = 0
    for key in keys:
        samples = run.samples[key]
        rows = np.column_stack(
            (samples.times_s, *samples.along_the_push(), samples.sensor_quaternions, samples.sensor_wrenches)
        )
        if only_still:
            rows = rows[_STILL_SAMPLES:-_STILL_SAMPLES][_is_still(samples)]
        names = [_as_text(key.job), _as_text(run.step_number(key))]
        writer.writerows([*names, *row] for row in rows.round(9).tolist())
        count += len(rows)
    return count


def _is_still(samples: Samples) -> NDArray[np.bool_]:
    """Return whether the arm is still, for each sample but the first few and the last few."""
    poses = np.hstack((samples.positions_m / _STILL_M, samples.quaternions / _STILL_QUATERNION))
    span = 2 * _STILL_SAMPLES
    return np.asarray((np.abs(poses[span:] - poses[:-span]) < 1).all(axis=1))


def _as_text(text: str) -> str:
    """Quote a value that starts like a formula, which a spreadsheet would otherwise run."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
