"""Takes submitted jobs through their checks and into the queue, so that a slow check keeps no other job waiting."""

import asyncio
import logging
from collections.abc import Callable

from orchestrator.model.keys import Resource
from orchestrator.runtime.checker import Checker, Verdict
from orchestrator.scheduling.scheduler import Scheduler
from tasks.core.errors import CellError, Problem, Refusal
from tasks.protocol.requests import Submit

log = logging.getLogger(__name__)

HEAD_START_WALL_S = 3.0  # How long a check has to itself, before the next one starts beside it.
_MAX_CHECKS_AT_ONCE = 8
_MAX_UNCHECKED = 100
_MAX_CHECKS_OF_ONE_JOB = 3


class Submissions:
    """The jobs that have been submitted, and are neither queued nor refused yet.

    Each is checked against the cell as the queued jobs will leave it, so checks start in order and as a rule end in
    order. A slow one may be overtaken. It is made again if a job that overtook it alters something that it needs.

    `on_queued` gets a request's id, its job and the warnings. `on_refused` gets a request's id and the error.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        on_queued: Callable[[str, str, tuple[Problem, ...]], None],
        on_refused: Callable[[str, CellError], None],
    ) -> None:
        self._scheduler = scheduler
        self._on_queued = on_queued
        self._on_refused = on_refused
        self._waiting: dict[str, Submit] = {}  # By the request's id, the oldest first.
        self._checks: dict[str, asyncio.Task[None]] = {}  # By the request's id.
        self._tasks: set[asyncio.Task[None]] = set()  # The same, with those that are answered and still cleaning up.
        # For each check under way, what the jobs that have overtaken it alter.
        self._altered_meanwhile: dict[str, set[Resource]] = {}
        self._changed = asyncio.Event()
        self._idle_checker: Checker | None = None

    def add(self, request: Submit) -> None:
        if request.id in self._waiting or request.id in self._checks:
            return
        if len(self._waiting) >= _MAX_UNCHECKED:
            raise Refusal(f"{_MAX_UNCHECKED} jobs are waiting to be checked, which is the limit; try again later")
        self._waiting[request.id] = request
        self._changed.set()

    def cancel_all(self) -> None:
        """Refuse every job that is not queued yet, and end the checks that are under way."""
        for check in self._checks.values():
            check.cancel()
        for request in (*self._checks, *self._waiting):
            self._on_refused(request, Refusal("the job was cancelled before its check had ended"))
        self._checks.clear()
        self._waiting.clear()

    async def serve(self) -> None:
        """Start each check in its turn, until cancelled."""
        try:
            self._idle_checker = await Checker.start(self._scheduler.cell)
            while True:
                while not self._waiting or len(self._checks) >= _MAX_CHECKS_AT_ONCE:
                    await self._changed.wait()
                    self._changed.clear()
                request = self._waiting.pop(next(iter(self._waiting)))
                check = asyncio.create_task(self._check_and_queue(request))
                self._checks[request.id] = check
                self._tasks.add(check)
                check.add_done_callback(self._tasks.discard)
                check.add_done_callback(lambda _: self._changed.set())
                await asyncio.wait([check], timeout=HEAD_START_WALL_S)
        finally:
            for check in self._tasks:
                check.cancel()
            try:
                await asyncio.gather(*self._tasks, return_exceptions=True)
            finally:
                if self._idle_checker:
                    await self._idle_checker.end()

    async def _check_and_queue(self, request: Submit) -> None:
        try:
            verdict = await self._current_verdict(request)
            plan = verdict.passed_plan()
            job = self._scheduler.submit(request.id, plan)
        except CellError as error:
            self._on_refused(request.id, error)
        except Exception as error:  # No job may bring the orchestrator down.
            log.exception("checking %s failed unexpectedly", request.file)
            self._on_refused(request.id, Refusal(f"internal error ({error!r}); see the orchestrator's log"))
        else:
            for altered in self._altered_meanwhile.values():
                altered.update(plan.footprint.alters)
            self._on_queued(request.id, job, verdict.warnings)
        finally:
            self._checks.pop(request.id, None)
            self._altered_meanwhile.pop(request.id, None)

    async def _current_verdict(self, request: Submit) -> Verdict:
        """Check a job until it is refused, or has a plan that no job which overtook it has put out of date."""
        for _ in range(_MAX_CHECKS_OF_ONE_JOB):
            altered: set[Resource] = set()
            self._altered_meanwhile[request.id] = altered
            verdict = await self._check(request)
            if verdict.plan is None or altered.isdisjoint(verdict.plan.footprint.needs):
                return verdict
        raise Refusal("other jobs kept changing what this one needs while it was checked; submit it again")

    async def _check(self, request: Submit) -> Verdict:
        """Check a job once. One checker is kept for the next job, since starting one takes about a second."""
        checker = self._idle_checker
        self._idle_checker = None
        if checker is None or not checker.is_alive:
            checker = await Checker.start(self._scheduler.cell)
        try:
            verdict = await checker.check(request, self._scheduler.forecast)
        except BaseException:
            await checker.end()
            raise
        if self._idle_checker:
            await checker.end()
        else:
            self._idle_checker = checker
        return verdict
