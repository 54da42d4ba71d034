"""Records a cell from the broker, in a process of its own."""

import asyncio
import contextlib
import logging
from pathlib import Path

from pydantic import BaseModel

from cellwright.recording.files import Recording
from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from tasks.core.errors import CellError
from tasks.protocol.messages import Sensed, Trace
from tasks.protocol.reports import JobReport, RobotState
from tasks.protocol.topics import Topics

log = logging.getLogger(__name__)
_FLUSH_WALL_S = 0.25


class RecordedSample(Sensed):
    """One tick as it is recorded, with the robot and the step that it belongs to."""

    robot: str
    job: str
    step: str
    serial: int


async def record(broker: Broker, cell: str, folder: Path, cap_bytes: int) -> None:
    """Record until cancelled, or until the disk refuses."""
    link = Link(broker)
    topics = Topics(cell)
    trouble: list[OSError] = []

    def add(topic: str, message: BaseModel, failure: str | None = None) -> None:
        try:
            recording.add(topic, message, failure)
        except OSError as error:
            trouble.append(error)

    def on_trace(trace: Trace) -> None:
        step = trace.model_dump(include={"robot", "job", "step", "serial"})
        for sample in trace.samples:
            failure = str(trace.serial) if trace.before_failure else None
            add(f"/robots/{trace.robot}/samples", RecordedSample.model_construct(**dict(sample), **step), failure)

    def on_report(report: JobReport) -> None:
        add("/jobs", report)
        for step in report.steps:
            if step.failure and step.serial not in explained:  # So that its file can stand alone.
                explained.add(step.serial)
                add("/jobs", report.model_copy(update={"steps": (step,)}), str(step.serial))

    explained: set[int] = set()
    link.listen(topics.robot("+", "trace"), Trace, on_trace, sender="robot")
    link.listen(
        topics.robot("+", "state"),
        RobotState,
        lambda state: add(f"/robots/{state.robot}/state", state),
        retained=True,
        sender="robot",
    )
    link.listen(topics.job("+"), JobReport, on_report)
    with contextlib.closing(Recording(folder, cap_bytes)) as recording:
        async with link.connected():
            print(f"Recording cell {cell} in {folder}.", flush=True)
            while not trouble:
                await asyncio.sleep(_FLUSH_WALL_S)
                try:
                    recording.flush()
                except OSError as error:
                    trouble.append(error)
            raise CellError(f"cannot record in {folder} ({trouble[0].strerror}); make room, and start again")
