"""A recording, read back as steps and samples."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cellwright.recording.files import messages_in
from tasks.core.errors import InputError, Problem
from tasks.core.poses import Array, rotation_from_quaternion
from tasks.protocol.messages import JobReport, StepReport


class Samples(NamedTuple):
    """One robot's, in one try at a step."""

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


class Run(NamedTuple):
    jobs: dict[str, JobReport]
    steps: dict[tuple[str, int], StepReport]  # By job and serial.
    samples: dict[tuple[str, int, str], Samples]  # And by robot.


def read_run(path: Path) -> Run:
    run = Run({}, {}, {})
    rows: dict[tuple[str, int, str], dict[float, tuple[object, ...]]] = defaultdict(dict)
    keys = ("cell_time_s", "position_m", "quaternion", "wrench", "force_n", "sensor_quaternion", "sensor_wrench")
    for topic, message in messages_in(path):
        if topic == "/jobs":
            report = JobReport.model_validate(message)
            if report.revision >= run.jobs.get(report.job, report).revision:
                run.jobs[report.job] = report
            for step in report.steps:
                if step.outcome != "running" or (report.job, step.serial) not in run.steps:
                    run.steps[report.job, step.serial] = step
        elif topic.endswith("/samples"):
            rows[message["job"], message["serial"], message["robot"]][message["cell_time_s"]] = tuple(
                map(message.get, keys)
            )
    for key, by_time in rows.items():
        run.samples[key] = Samples(*map(np.array, zip(*(by_time[each] for each in sorted(by_time)), strict=True)))
    if not (run.steps or run.samples):
        raise InputError(Problem("no step was recorded here; check the path, and that a job has run", str(path)))
    return run
