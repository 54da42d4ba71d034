"""The orchestrator on the broker: takes users' requests, and publishes how the cell stands."""

import asyncio
import contextlib
import functools
import itertools
import logging
import time
from collections import OrderedDict, deque
from collections.abc import Iterator

from agents.motion.planner import Arms
from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from orchestrator.nets.net import Net
from orchestrator.planning.check import Checked, check_job
from orchestrator.runtime.dispatch import Dispatcher
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.journal import JournalError
from tasks.core.errors import CellError, InputError, Problem, Refusal
from tasks.loading.documents import MAX_FILE_BYTES, Document
from tasks.protocol.layout import Layout
from tasks.protocol.messages import (
    ENDED,
    STALE_AFTER_WALL_S,
    Answer,
    Heartbeat,
    Operate,
    Query,
    Reply,
    Request,
    Reset,
    Signal,
    Status,
    Stop,
    Submit,
    Topics,
)
from tasks.world.scene import Scene

log = logging.getLogger(__name__)

_LIVE_STEPS = 20
_DRAWN = 16
_KEPT_ANSWERS = 1000
_MAX_UNCHECKED = 100
_WATCH_WALL_S = 0.05
_STATUS_WALL_S = 0.1
_PRUNE_WALL_S = 600.0


class Orchestrator:
    """With `keep_s`, the journal forgets what has been over for that long."""

    def __init__(self, scheduler: Scheduler, broker: Broker, keep_s: float | None = None) -> None:
        self._scheduler = scheduler
        self._cell = scheduler.cell
        self._keep_s = keep_s
        topics = self._topics = Topics(self._cell.name)
        self._arms = Arms(self._cell)
        self._answers: OrderedDict[str, Answer] = OrderedDict()
        self._submissions: asyncio.Queue[Submit] = asyncio.Queue()
        self._stops: deque[str] = deque(maxlen=200)
        self._trouble: tuple[str, int] | None = None  # With the revision at which it came.
        self._status_is_stale = False
        self._stopped_unix_s = 0.0
        self._echoed = asyncio.Event()
        gone = Status(cell=self._cell.name, online=False, robots={}, jobs=(), marking={})
        link = self._link = Link(broker, on_connect=self._announce, farewell=(topics.status, gone, True))
        self._dispatcher = Dispatcher(scheduler, link)
        link.listen(topics.requests, Request, self._on_request)
        link.listen(topics.queries, Query, self._on_request)
        link.listen(topics.stop("+"), Stop, self._on_stop, retained=True)
        link.listen(topics.status, Status, self._on_status, retained="ignored")
        link.listen(topics.robot("+", "reply"), Reply, self._on_reply, sender="robot")
        link.listen(topics.robot("+", "heartbeat"), Heartbeat, self._on_heartbeat, sender="robot")

    async def serve(self) -> None:
        self._rival: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        async with self._link.connected():
            try:
                work = (self._watch(), self._publish_status(), self._check_submissions(), self._prune())
                ready = self._link.report_first_echo(self._echoed, f"{self._cell.name}.orchestrator")
                await asyncio.gather(self._rival, ready, *work)
            finally:
                for robot in self._cell.robots if self._link.farewell else ():
                    state = self._scheduler.robot_state(robot).model_copy(update={"online": False})
                    self._link.send(self._topics.robot(robot, "state"), state, retain=True)

    def _announce(self) -> None:
        scheduler = self._scheduler
        scheduler.state_changes[:] = [(robot, scheduler.robot_state(robot)) for robot in self._cell.robots]
        self._dispatcher.be_patient()
        self._act()

    @contextlib.contextmanager
    def _journaled(self) -> Iterator[None]:
        """What could not be written has not happened. Agents send their results again, so nothing is lost."""
        try:
            yield
        except JournalError as error:
            self._note_trouble(error)

    def _note_trouble(self, error: JournalError) -> None:
        if self._trouble is None or self._trouble[0] != str(error):
            log.error("%s", error)
        self._trouble = (str(error), self._scheduler.state.revision)
        self._status_is_stale = True

    async def _watch(self) -> None:
        while True:
            before_wall_s = time.monotonic()
            await asyncio.sleep(_WATCH_WALL_S)
            if not self._link.is_up:
                self._dispatcher.be_patient()
            elif (late_s := time.monotonic() - before_wall_s - _WATCH_WALL_S) > 2 * _WATCH_WALL_S:
                self._dispatcher.be_patient(min(late_s, 1.0))
            with self._journaled():
                self._dispatcher.watch()
                self._act()

    async def _publish_status(self) -> None:
        dropped = 0
        while True:
            await asyncio.sleep(_STATUS_WALL_S)
            if self._status_is_stale or dropped != self._link.dropped:
                dropped = self._link.dropped
                self._status_is_stale = False
                with self._journaled():
                    self._link.send(self._topics.status, self._status(), retain=True)

    def _status(self) -> Status:
        if self._trouble and self._scheduler.state.revision > self._trouble[1]:
            self._trouble = None
        news = {"trouble": self._trouble and self._trouble[0], "dropped_messages": self._link.dropped}
        return self._scheduler.status().model_copy(update=news)

    async def _prune(self) -> None:
        while self._keep_s is not None:
            more = False
            with self._journaled():
                more = self._scheduler.journal.prune(time.time() - self._keep_s)
            await asyncio.sleep(_WATCH_WALL_S if more else _PRUNE_WALL_S)

    def _act(self) -> None:
        scheduler = self._scheduler
        self._dispatcher.send()
        self._status_is_stale |= bool(scheduler.state_changes or scheduler.changed_jobs)
        for robot, state in scheduler.state_changes:
            self._link.send(self._topics.robot(robot, "state"), state, retain=True)
            scheduler.changed_jobs |= {state.job} if state.job in scheduler.state.jobs and state.job else set()
        scheduler.state_changes.clear()
        while scheduler.changed_jobs:
            if report := scheduler.report(scheduler.changed_jobs.pop(), _LIVE_STEPS):
                self._link.send(self._topics.job(report.job), report)
                if report.outcome in ENDED:
                    log.info("job %s %s", report.job, report.outcome, extra={"job": report.job})

    def _on_heartbeat(self, heartbeat: Heartbeat) -> None:
        with self._journaled():
            if self._dispatcher.on_heartbeat(heartbeat):
                self._act()

    def _on_reply(self, reply: Reply) -> None:
        with self._journaled():
            self._dispatcher.on_reply(reply)
            self._act()

    def _on_stop(self, stop: Stop) -> None:
        """The agents have heard it themselves. This keeps new steps from starting."""
        with self._journaled():
            if stop.id not in self._stops:
                self._dispatcher.forget_resumes()
                self._stopped_unix_s = time.time()
                self._status_is_stale = True
                with self._scheduler.once(stop.id) as first_time, contextlib.suppress(InputError):
                    if first_time:
                        self._scheduler.pause(stop.job)
                self._stops += (stop.id, echo := f"{stop.id[:100]}.again")
                if stop.job and first_time:  # For an agent that was given a step of this job just after it heard.
                    self._link.send(self._topics.stop(stop.job), Stop(id=echo, job=stop.job))
            self._link.send(self._topics.stop(stop.job), None, retain=True)

    def _on_status(self, status: Status) -> None:
        """Two that start together each miss the other at first. The later one leaves."""
        own = self._scheduler.state.epoch
        if status.online and status.epoch < own and not self._rival.done():
            self._link.farewell = None
            self._rival.set_exception(CellError(f"cell {self._cell.name} has an orchestrator already; stop it first"))
        elif status.epoch != own:
            self._announce()
        else:
            self._echoed.set()

    def _on_request(self, request: Submit | Operate | Signal | Reset | Query) -> None:
        try:
            if isinstance(request, Query):
                self._link.send(self._topics.answer(request.id), self._query(request))
            elif request.id in self._answers:
                self._answer(self._answers[request.id])
            elif request.seen and (why := self._staleness(request)):
                raise Refusal(f"this request was not carried out, as {why}; make it again if it still stands")
            elif isinstance(request, Submit):
                self._take_submission(request)
            else:
                self._operate(request)
                self._status_is_stale = True
                self._act()
                self._answer(Answer(id=request.id, status=self._status()))
        except CellError as error:
            self._refuse(request.id, error)

    def _staleness(self, request: Submit | Operate | Signal | Reset) -> str | None:
        seen_unix_s = request.seen or 0.0
        if self._scheduler.journal.knows(request.id):
            return None
        if request.kind == "resume" and seen_unix_s < self._stopped_unix_s:
            return "a stop has come since it was made"
        return "it was too long on its way" if time.time() - seen_unix_s > STALE_AFTER_WALL_S else None

    def _query(self, query: Query) -> Answer:
        scheduler = self._scheduler
        report = scheduler.report(query.job) if query.job else None
        errors = (Problem(f"the cell has no job '{query.job}'"),) if query.job and not report else ()
        return Answer(
            id=query.id,
            stamp=time.time(),
            errors=errors,
            bad_input=bool(errors),
            report=report,
            status=self._status(),
            scene=scheduler.scene,
            layout=self._layout if query.layout else None,
            net_svg=self._net_svg() if query.net else None,
        )

    @functools.cached_property
    def _layout(self) -> Layout:
        from orchestrator.runtime.layout import layout_of  # It loads SciPy, which only a cell that is watched needs.

        return layout_of(self._cell)

    def _net_svg(self) -> str:
        """Only the robots' states, and how each running step ends well. The whole would be too large to read."""
        from orchestrator.nets.drawing import to_svg

        net = self._scheduler.net
        marking = self._scheduler.state.marking
        tries = {each.name: each for job in net.jobs.values() for each in job.attempts.values() if each.name in marking}
        near = (each.endings["done"] for each in tries.values())
        states = {place: n for place, n in marking.items() if place.rpartition(".")[2].isupper()}
        states = dict(itertools.islice(states.items(), 4 * _DRAWN))
        shown = Net.of(self._cell.name, itertools.islice(near, _DRAWN), states)
        return to_svg(shown._replace(initial={place: marking[place] for place in shown.places if place in marking}))

    def _operate(self, request: Operate | Signal | Reset) -> None:
        scheduler = self._scheduler
        with scheduler.once(request.id) as first_time:
            if not first_time:
                return
            if isinstance(request, Signal):
                scheduler.signal(request.name)
            elif isinstance(request, Reset):
                scheduler.reset(request.robots, request.parts, request.decision, request.job)
            else:
                {"pause": scheduler.pause, "resume": scheduler.resume, "cancel": scheduler.cancel}[request.kind](
                    request.job
                )
        if request.kind == "resume":
            self._dispatcher.resume(request.job)

    def _take_submission(self, request: Submit) -> None:
        if job := self._scheduler.journal.job_for(request.id):
            self._answer(Answer(id=request.id, report=self._scheduler.report(job)))
        elif len(request.text) > MAX_FILE_BYTES:
            raise InputError(Problem(f"the job is over the limit of {MAX_FILE_BYTES:,} bytes; split it", request.file))
        elif self._submissions.qsize() >= _MAX_UNCHECKED:
            raise Refusal(f"{_MAX_UNCHECKED} jobs are waiting to be checked, which is the limit; try again later")
        else:
            self._answer(Answer(id=request.id, pending=True))
            self._submissions.put_nowait(request)

    async def _check_submissions(self) -> None:
        """One at a time, since each job is checked against what those before it will leave."""
        scheduler = self._scheduler
        while True:
            request = await self._submissions.get()
            try:
                checked = await asyncio.to_thread(self._check, request, scheduler.forecast)
                job = scheduler.submit(request.id, checked.plan)
                log.info("job %s accepted", job, extra={"job": job})
                self._status_is_stale = True
                self._answer(Answer(id=request.id, report=scheduler.report(job), warnings=checked.warnings))
                self._act()
            except CellError as error:
                self._refuse(request.id, error)
            except Exception as error:  # No job may bring the orchestrator down.
                log.exception("checking %s failed unexpectedly", request.file)
                self._refuse(request.id, Refusal(f"internal error ({error!r}); see the orchestrator's log"))

    def _check(self, request: Submit, scene: Scene) -> Checked:
        document = Document.parse(request.text, request.file)
        return check_job(self._arms, document, scene, request.parameters, request.priority)

    def _refuse(self, request: str, error: CellError) -> None:
        if isinstance(error, JournalError):
            self._note_trouble(error)
        problems = error.problems if isinstance(error, InputError) else [Problem(str(error))]
        self._answer(Answer(id=request, errors=tuple(problems[:1000]), bad_input=error.exit_code == 2))

    def _answer(self, answer: Answer) -> None:
        self._answers[answer.id] = answer
        if len(self._answers) > _KEPT_ANSWERS:
            self._answers.popitem(last=False)
        self._link.send(self._topics.answer(answer.id), answer)
