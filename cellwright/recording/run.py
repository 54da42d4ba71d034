"""A recording, read back as steps and samples."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellwright.recording.files import messages_in
from tasks.core.errors import InputError, Problem
from tasks.core.poses import Array, rotation_from_quaternion
from tasks.protocol.reports import JobReport, StepReport


class Samples(NamedTuple):
    """What one robot sensed in one attempt at a step. Each array has a row for each sample."""

    times_s: Array
    positions_m: Array
    quaternions: Array
    wrenches: Array
    forces_n: Array
    sensor_quaternions: Array
    sensor_wrenches: Array

    def along_the_push(self) -> tuple[Array, Array]:
        """Return the position and the force along the tool's z axis, as that pointed at the greatest force."""
        axis = rotation_from_quaternion(self.quaternions[self.forces_n.argmax()])[:, 2]
        return self.positions_m @ axis, -self.wrenches[:, 2]


class SamplesKey(NamedTuple):
    """Names one robot's part in one attempt. `serial` is that of the attempt's command."""

    job: str
    serial: int
    robot: str


class Run(NamedTuple):
    """All that a recording holds."""

    jobs: dict[str, JobReport]
    steps: dict[tuple[str, int], StepReport]  # By job and serial.
    samples: dict[SamplesKey, Samples]

    def step_number(self, key: SamplesKey) -> str:
        """Return the number of the step that some samples belong to, if its report was recorded."""
        step = self.steps.get((key.job, key.serial))
        return step.step if step else ""


def read_run(path: Path) -> Run:
    """Read a recording's folder, or one of its files."""
    run = Run({}, {}, {})
    # A failure's samples are recorded twice, so they are kept by their time.
    rows: dict[SamplesKey, dict[float, tuple[object, ...]]] = defaultdict(dict)
    fields = ("cell_time_s", "position_m", "quaternion", "wrench", "force_n", "sensor_quaternion", "sensor_wrench")
    for topic, message in messages_in(path):
        if topic == "/jobs":
            report = JobReport.model_validate(message)
            if report.revision >= run.jobs.get(report.job, report).revision:
                run.jobs[report.job] = report
            for step in report.steps:
                if step.outcome != "running" or (report.job, step.serial) not in run.steps:
                    run.steps[report.job, step.serial] = step
        elif topic.endswith("/samples"):
            key = SamplesKey(message["job"], message["serial"], message["robot"])
            rows[key][message["cell_time_s"]] = tuple(map(message.get, fields))
    for key, by_time in rows.items():
        columns = zip(*(by_time[time_s] for time_s in sorted(by_time)), strict=True)
        run.samples[key] = Samples(*map(np.array, columns))
    if not (run.steps or run.samples):
        raise InputError(Problem("no step was recorded here; check the path, and that a job has run", str(path)))
    return run
