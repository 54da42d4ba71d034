"""Answers users: queries, submitted jobs, and the operator's pause, resume, cancel, signal and reset."""

import functools
import logging
import time
from collections import OrderedDict

from drivers.mqtt.link import Link
from orchestrator.runtime.dispatch import Dispatcher
from orchestrator.runtime.publisher import Publisher
from orchestrator.runtime.submissions import Submissions
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.database import JournalError
from tasks.core.errors import CellError, InputError, Problem, Refusal
from tasks.loading.documents import MAX_FILE_BYTES
from tasks.protocol.layout import Layout
from tasks.protocol.messages import STALE_AFTER_WALL_S
from tasks.protocol.requests import Answer, ClearSignals, OperatorRequest, Query, Reset, Signal, Submit
from tasks.protocol.topics import Topics

log = logging.getLogger(__name__)

_KEPT_ANSWERS = 1000
_MAX_PROBLEMS = 1000  # In one answer.


class RequestHandler:
    """Carries out each request once. Its sender repeats it until it is answered, and a repeat gets the same answer."""

    def __init__(self, scheduler: Scheduler, link: Link, dispatcher: Dispatcher, publisher: Publisher) -> None:
        self._scheduler = scheduler
        self._link = link
        self._dispatcher = dispatcher
        self._publisher = publisher
        self._topics = Topics(scheduler.cell.name)
        self._answers: OrderedDict[str, Answer] = OrderedDict()
        self._submissions = Submissions(scheduler, self._on_queued, self._refuse)
        self._last_stop_unix_s = 0.0

    def note_stop(self) -> None:
        """Refuse from here on every resume that was made before this moment."""
        self._last_stop_unix_s = time.time()

    def on_request(self, request: Submit | OperatorRequest | Query) -> None:
        try:
            if isinstance(request, Query):
                self._link.send(self._topics.answer(request.id), self._answer_to_query(request))
            elif request.id in self._answers:
                self._answer(self._answers[request.id])
            elif reason := self._why_stale(request):
                raise Refusal(f"this request was not carried out, as {reason}; make it again if it still stands")
            elif isinstance(request, Submit):
                self._take_submission(request)
            else:
                self._operate(request)
                self._publisher.mark_status_stale()
                self._act()
                self._answer(Answer(id=request.id, status=self._publisher.status()))
        except CellError as error:
            self._refuse(request.id, error)

    async def check_submissions(self) -> None:
        """Check and queue submitted jobs, until cancelled."""
        await self._submissions.serve()

    def _on_queued(self, request: str, job: str, warnings: tuple[Problem, ...]) -> None:
        log.info("job %s accepted", job, extra={"job": job})
        self._publisher.mark_status_stale()
        for name, mismatch in self._scheduler.agents.mismatches.items():
            warnings += (Problem(f"{name} gets no step: {mismatch}"),)
        with self._publisher.noting_trouble():
            self._answer(Answer(id=request, report=self._scheduler.report(job), warnings=warnings))
            self._act()

    def _act(self) -> None:
        self._dispatcher.send()
        self._publisher.publish_changes()

    def _why_stale(self, request: Submit | OperatorRequest) -> str | None:
        """Return why it is too late to carry out a request, or None if it is not."""
        made_unix_s = request.seen
        if not made_unix_s or self._scheduler.journal.knows(request.id):
            return None
        if request.kind == "resume" and made_unix_s < self._last_stop_unix_s:
            return "a stop has come since it was made"
        if time.time() - made_unix_s > STALE_AFTER_WALL_S:
            return "it was too long on its way"
        return None

    def _answer_to_query(self, query: Query) -> Answer:
        scheduler = self._scheduler
        report = scheduler.report(query.job) if query.job else None
        errors = (Problem(f"the cell has no job '{query.job}'"),) if query.job and not report else ()
        return Answer(
            id=query.id,
            stamp=time.time(),
            errors=errors,
            bad_input=bool(errors),
            report=report,
            status=self._publisher.status(),
            scene=scheduler.scene,
            layout=self._layout if query.layout else None,
            net_svg=self._net_svg() if query.net else None,
        )

    @functools.cached_property
    def _layout(self) -> Layout:
        from orchestrator.runtime.layout import layout_of  # It loads SciPy, which only a cell that is watched needs.

        return layout_of(self._scheduler.cell)

    def _net_svg(self) -> str:
        from orchestrator.runtime.net_view import live_net_svg  # This loads SciPy too.

        return live_net_svg(self._scheduler.net)

    def _operate(self, request: OperatorRequest) -> None:
        scheduler = self._scheduler
        with scheduler.once(request.id) as first_time:
            if not first_time:
                return
            if isinstance(request, Signal):
                scheduler.signal(request.name)
            elif isinstance(request, ClearSignals):
                scheduler.clear_signals(request.name)
            elif isinstance(request, Reset):
                scheduler.reset(request.robots, request.parts, request.decision, request.job, request.step)
            elif request.kind == "pause":
                scheduler.pause(request.job)
            elif request.kind == "resume":
                scheduler.resume(request.job)
            else:
                scheduler.cancel(request.job)
        if request.kind == "resume":
            self._dispatcher.resume(request.job)
        elif request.kind == "cancel" and request.job is None:
            self._submissions.cancel_all()

    def _take_submission(self, request: Submit) -> None:
        if job := self._scheduler.journal.job_for(request.id):
            self._answer(Answer(id=request.id, report=self._scheduler.report(job)))
        elif len(request.text) > MAX_FILE_BYTES:
            raise InputError(Problem(f"the job is over the limit of {MAX_FILE_BYTES:,} bytes; split it", request.file))
        else:
            self._scheduler.require_reliable_scene()
            self._submissions.add(request)
            self._answer(Answer(id=request.id, pending=True))

    def _refuse(self, request: str, error: CellError) -> None:
        if isinstance(error, JournalError):
            self._publisher.note_trouble(error)
        problems = error.problems if isinstance(error, InputError) else [Problem(str(error))]
        bad_input = error.exit_code == InputError.exit_code
        self._answer(Answer(id=request, errors=tuple(problems[:_MAX_PROBLEMS]), bad_input=bad_input))

    def _answer(self, answer: Answer) -> None:
        """Send an answer, and keep it for a repeat of its request."""
        self._answers[answer.id] = answer
        if len(self._answers) > _KEPT_ANSWERS:
            self._answers.popitem(last=False)
        self._link.send(self._topics.answer(answer.id), answer)
