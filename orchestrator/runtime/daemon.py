"""The orchestrator's process: connects the scheduler to the broker, and runs the work that goes by the clock."""

import asyncio
import contextlib
import functools
import logging
import time
from collections import deque

from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from orchestrator.runtime.dispatch import Dispatcher
from orchestrator.runtime.publisher import Publisher
from orchestrator.runtime.requests import RequestHandler
from orchestrator.scheduling.scheduler import Scheduler
from tasks.core.errors import CellError, InputError
from tasks.protocol.messages import Heartbeat, PresenterAlive, Reply, Stop
from tasks.protocol.reports import Status
from tasks.protocol.requests import Query, Request
from tasks.protocol.topics import Topics

log = logging.getLogger(__name__)

CHOICES_PER_EVENT = 500  # For its scheduler. It keeps each event far shorter than an agent's patience.
_WATCH_WALL_S = 0.05
_STATUS_WALL_S = 0.1
_PRUNE_WALL_S = 600.0
_MOST_GRACE_WALL_S = 1.0  # The extra time that agents get to be heard after this process has itself been late.
_REMEMBERED_STOPS = 200
_STOP_ID_LENGTH = 100  # Leaves room for a suffix within the longest id that the protocol allows.


class Orchestrator:
    """Serves one cell on a broker. With `keep_s`, the journal forgets what has been over for that long."""

    def __init__(self, scheduler: Scheduler, broker: Broker, keep_s: float | None = None) -> None:
        self._scheduler = scheduler
        self._cell_name = scheduler.cell.name
        self._keep_s = keep_s
        self._topics = topics = Topics(self._cell_name)
        self._handled_stops: deque[str] = deque(maxlen=_REMEMBERED_STOPS)
        self._own_status_heard = asyncio.Event()

        offline = Status(cell=self._cell_name, online=False, robots={}, jobs=(), marking={})
        self._link = link = Link(broker, on_connect=self._announce, farewell=(topics.status, offline, True))
        self._publisher = Publisher(scheduler, link)
        self._dispatcher = Dispatcher(scheduler, link, self._publisher.proofs)
        self._requests = RequestHandler(scheduler, link, self._dispatcher, self._publisher)
        link.listen(topics.requests, Request, self._requests.on_request)
        link.listen(topics.queries, Query, self._requests.on_request)
        link.listen(topics.stop("+"), Stop, self._on_stop, retained=True)
        link.listen(topics.status, Status, self._on_status, retained="ignored")
        link.listen(topics.robot("+", "reply"), Reply, self._on_reply, sender="robot")
        link.listen(topics.robot("+", "heartbeat"), Heartbeat, self._on_heartbeat, sender="robot")
        for feeder in scheduler.cell.feeders:
            link.listen(topics.presenter(feeder), PresenterAlive, functools.partial(self._on_presenter, feeder))

    async def serve(self) -> None:
        """Run until cancelled. Raises `CellError` if the cell turns out to have an older orchestrator."""
        if trouble := self._scheduler.status().trouble:
            log.error("no step will start: %s", trouble)
        self._rival: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        async with self._link.connected():
            try:
                await asyncio.gather(
                    self._rival,
                    self._link.report_first_echo(self._own_status_heard, f"{self._cell_name}.orchestrator"),
                    self._watch_agents(),
                    self._publish_status(),
                    self._requests.check_submissions(),
                    self._prune_journal(),
                )
            finally:
                if self._link.farewell:  # Otherwise a rival is in charge, and the retained states are its own.
                    self._publisher.publish_robots_offline()

    def _act(self) -> None:
        """Tell agents and users of all that the scheduler has decided."""
        self._dispatcher.send()
        self._publisher.publish_changes()

    def _announce(self) -> None:
        """Publish everything afresh, as the broker may be a new one."""
        self._publisher.mark_robots_changed()
        self._dispatcher.extend_deadlines()
        self._act()

    async def _watch_agents(self) -> None:
        while True:
            before_wall_s = time.monotonic()
            await asyncio.sleep(_WATCH_WALL_S)
            late_wall_s = time.monotonic() - before_wall_s - _WATCH_WALL_S
            if not self._link.is_up:
                self._dispatcher.extend_deadlines()
            elif late_wall_s > 2 * _WATCH_WALL_S:
                self._dispatcher.extend_deadlines(min(late_wall_s, _MOST_GRACE_WALL_S))
            with self._publisher.noting_trouble():
                self._dispatcher.watch()
                self._scheduler.carry_on()
                self._act()

    async def _publish_status(self) -> None:
        while True:
            await asyncio.sleep(_STATUS_WALL_S)
            self._publisher.publish_status_if_stale()

    async def _prune_journal(self) -> None:
        while self._keep_s is not None:
            more_to_prune = False
            with self._publisher.noting_trouble():
                more_to_prune = self._scheduler.journal.prune(time.time() - self._keep_s)
            await asyncio.sleep(_WATCH_WALL_S if more_to_prune else _PRUNE_WALL_S)

    def _on_heartbeat(self, heartbeat: Heartbeat) -> None:
        with self._publisher.noting_trouble():
            if self._dispatcher.on_heartbeat(heartbeat):
                self._act()

    def _on_presenter(self, feeder: str, alive: PresenterAlive) -> None:
        with self._publisher.noting_trouble():
            self._publisher.proofs.on_presenter(feeder, alive)

    def _on_reply(self, reply: Reply) -> None:
        with self._publisher.noting_trouble():
            self._dispatcher.on_reply(reply)
            self._act()

    def _on_stop(self, stop: Stop) -> None:
        """The agents hear a stop themselves. This keeps new steps from starting, and then clears the retained stop."""
        with self._publisher.noting_trouble():
            if stop.id not in self._handled_stops:
                self._pause_for(stop)
            self._link.send(self._topics.stop(stop.job), None, retain=True)

    def _pause_for(self, stop: Stop) -> None:
        self._dispatcher.forget_resumes()
        self._requests.note_stop()
        self._publisher.mark_status_stale()
        # A job that is over, or unknown, has nothing to pause.
        with self._scheduler.once(stop.id) as first_time, contextlib.suppress(InputError):
            if first_time:
                self._scheduler.pause(stop.job)
        repeat_id = f"{stop.id[:_STOP_ID_LENGTH]}.again"
        self._handled_stops += (stop.id, repeat_id)
        if stop.job and first_time:
            # This is for an agent that was given a step of the job just after it had heard the stop.
            self._link.send(self._topics.stop(stop.job), Stop(id=repeat_id, job=stop.job))

    def _on_status(self, status: Status) -> None:
        """Watch for a rival. Two orchestrators that start together miss each other at first, and the later leaves."""
        epoch = self._scheduler.state.epoch
        if status.online and status.epoch < epoch and not self._rival.done():
            self._link.farewell = None
            self._rival.set_exception(CellError(f"cell {self._cell_name} has an orchestrator already; stop it first"))
        elif status.epoch != epoch:
            self._announce()
        else:
            self._own_status_heard.set()
