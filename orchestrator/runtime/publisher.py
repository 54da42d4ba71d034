"""Publishes how the cell stands: its status, each robot's state, and the reports of jobs."""

import contextlib
import logging
from collections.abc import Iterator

from drivers.mqtt.link import Link
from orchestrator.runtime.cell_proofs import SameCellCheck
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.database import JournalError
from tasks.protocol.messages import ENDED
from tasks.protocol.reports import Status
from tasks.protocol.topics import Topics

log = logging.getLogger(__name__)

_STEPS_IN_NEWS = 20  # A report that is published unasked has only a job's latest attempts.


class Publisher:
    """Robots' states and jobs' reports go out at once. The status is large, so it only goes out now and then."""

    def __init__(self, scheduler: Scheduler, link: Link) -> None:
        self._scheduler = scheduler
        self._link = link
        self._topics = Topics(scheduler.cell.name)
        self.proofs = SameCellCheck(scheduler, on_change=self.mark_status_stale)
        self._status_is_stale = False
        self._published_drops = 0  # How many messages the link had dropped as of the last status.
        self._trouble: str | None = None  # The journal's latest error, until an event has been saved again.
        self._trouble_revision = 0

    def status(self) -> Status:
        if self._scheduler.state.revision > self._trouble_revision:
            self._trouble = None
        status = self._scheduler.status()
        news = {
            "trouble": self._trouble or status.trouble,
            "dropped_messages": self._link.dropped,
            "warnings": self.proofs.warnings,
        }
        return status.model_copy(update=news)

    def mark_status_stale(self) -> None:
        self._status_is_stale = True

    def publish_status_if_stale(self) -> None:
        if self._status_is_stale or self._published_drops != self._link.dropped:
            self._published_drops = self._link.dropped
            self._status_is_stale = False
            with self.noting_trouble():
                self._link.send(self._topics.status, self.status(), retain=True)

    def publish_changes(self) -> None:
        """Publish what has changed in the scheduler since this was last called."""
        scheduler = self._scheduler
        if scheduler.state_changes or scheduler.changed_jobs:
            self.mark_status_stale()
        for robot, state in scheduler.state_changes:
            self._link.send(self._topics.robot(robot, "state"), state, retain=True)
            if state.job and state.job in scheduler.state.jobs:
                scheduler.changed_jobs.add(state.job)
        scheduler.state_changes.clear()
        while scheduler.changed_jobs:
            if report := scheduler.report(scheduler.changed_jobs.pop(), _STEPS_IN_NEWS):
                self._link.send(self._topics.job(report.job), report)
                if report.outcome in ENDED:
                    log.info("job %s %s", report.job, report.outcome, extra={"job": report.job})

    def mark_robots_changed(self) -> None:
        """Have the next `publish_changes` send every robot's present state, for a broker that may have lost them."""
        scheduler = self._scheduler
        scheduler.state_changes[:] = [(robot, scheduler.robot_state(robot)) for robot in scheduler.cell.robots]

    def publish_robots_offline(self) -> None:
        """Leave retained states that do not claim to be current, as the orchestrator ends."""
        for robot in self._scheduler.cell.robots:
            state = self._scheduler.robot_state(robot).model_copy(update={"online": False})
            self._link.send(self._topics.robot(robot, "state"), state, retain=True)

    @contextlib.contextmanager
    def noting_trouble(self) -> Iterator[None]:
        """Put an error of the journal's into the status, and carry on.

        What could not be written has not happened. Agents send their results again, so nothing is lost.
        """
        try:
            yield
        except JournalError as error:
            self.note_trouble(error)

    def note_trouble(self, error: JournalError) -> None:
        if self._trouble != str(error):
            log.error("%s", error)
        self._trouble = str(error)
        self._trouble_revision = self._scheduler.state.revision
        self.mark_status_stale()
