"""Talks to a running cell, for the commands, the dashboard and the Python client."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Callable

from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from tasks.core.errors import CellError, DeviceFault, InputError, Problem, Refusal, suggest
from tasks.loading.fields import checked_name
from tasks.protocol.messages import (
    ENDED,
    RESEND_WALL_S,
    Answer,
    Heartbeat,
    JobReport,
    JobSummary,
    Operate,
    Query,
    Reset,
    RobotState,
    Signal,
    Status,
    Stop,
    Submit,
    Topics,
)

_PATIENCE_WALL_S = 5.0
_FIND_WALL_S = 3.0
_OTHERS_WALL_S = 0.15
_STOP_REPEAT_WALL_S = 0.05
_HEARD_ALL_WALL_S = 0.5
_DROPPED_WALL_S = 20.0


class NoAnswer(CellError):
    pass


def new_id() -> str:
    return secrets.token_hex(8)


def waits_for_person(job: JobSummary) -> bool:
    """What only a person can end is always told with the command that does so."""
    return "`cellwright" in (job.waiting_for or "")


class CellLink:
    """`check` is called while it waits, and may raise to end the wait."""

    def __init__(self, broker: Broker, cell: str, check: Callable[[], None] = lambda: None) -> None:
        self.cell = cell
        self._topics = Topics(cell)
        self._check = check
        self.heartbeats: dict[str, Heartbeat] = {}
        self._answers: dict[str, asyncio.Queue[Answer]] = {}
        self._reports: dict[object, tuple[str, asyncio.Queue[JobReport]]] = {}  # One for each who follows a job.
        self._states: dict[str, RobotState] = {}
        self._stops: set[str] = set()  # Heard since this client connected.
        self.on_message: Callable[[object], None] = lambda _: None  # Hears each state, report and heartbeat too.
        self.link = Link(broker)
        self.link.listen(self._topics.robot("+", "state"), RobotState, self._on_state, retained=True, sender="robot")
        self.link.listen(self._topics.stop("+"), Stop, lambda stop: self._stops.add(stop.id), retained="ignored")
        self.link.listen(self._topics.answer("+"), Answer, self._on_answer)
        self.link.listen(self._topics.job("+"), JobReport, self._on_report)
        self.link.listen(self._topics.robot("+", "heartbeat"), Heartbeat, self._on_heartbeat, sender="robot")

    def _on_answer(self, answer: Answer) -> None:
        if answer.id in self._answers:
            self._answers[answer.id].put_nowait(answer)

    def _on_report(self, report: JobReport) -> None:
        self.on_message(report)
        for job, reports in self._reports.values():
            if job == report.job:
                reports.put_nowait(report)

    def _on_state(self, state: RobotState) -> None:
        self._states[state.robot] = state
        self.on_message(state)

    def _on_heartbeat(self, heartbeat: Heartbeat) -> None:
        self.heartbeats[heartbeat.robot] = heartbeat
        self.on_message(heartbeat)

    async def ask(
        self, request: Submit | Operate | Signal | Reset | Query, patience_wall_s: float = _PATIENCE_WALL_S
    ) -> Answer:
        if not isinstance(request, Query):
            stops = len(self._stops)
            request = request.model_copy(update={"seen": (await self.query()).stamp})
            if request.kind == "resume" and len(self._stops) > stops:
                raise Refusal("nothing was resumed, as a stop has come since; resume again if that still stands")
        answers = self._answers[request.id] = asyncio.Queue()
        deadline = time.monotonic() + patience_wall_s
        try:
            while time.monotonic() < deadline:
                self._check()
                self.link.send(self._topics.queries if isinstance(request, Query) else self._topics.requests, request)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(RESEND_WALL_S):
                        while (answer := await answers.get()).pending:
                            deadline = time.monotonic() + patience_wall_s
                    if answer.errors:
                        raise (InputError if answer.bad_input else Refusal)(*answer.errors)
                    return answer
        finally:
            del self._answers[request.id]
        silence = f"the orchestrator of cell {self.cell} does not answer"
        if isinstance(request, Query):
            raise NoAnswer(f"{silence} at {self.link.broker}; {self.link.how_to_start}, or check --cell")
        raise NoAnswer(
            f"{silence} this request at {self.link.broker}; if only the answer was lost, `cellwright status` will "
            f"show it done{self.link.doubt_of_login(f'{self.cell}.operator')}"
        )

    async def query(self, job: str | None = None, patience_wall_s: float = _PATIENCE_WALL_S) -> Answer:
        return await self.ask(Query(id=new_id(), job=job), patience_wall_s)

    async def status(self, patience_wall_s: float = _PATIENCE_WALL_S) -> Status:
        status = (await self.query(None, patience_wall_s)).status
        assert status is not None
        return status

    async def ready(self, patience_wall_s: float) -> None:
        """Wait until the orchestrator answers and every agent is online."""
        deadline = time.monotonic() + patience_wall_s
        while offline := [
            name for name, robot in (await self.status(patience_wall_s)).robots.items() if not robot.online
        ]:
            if time.monotonic() > deadline:
                raise CellError(f"the agent of {offline[0]} did not come online; see its messages above")
            await asyncio.sleep(0.05)

    async def submit(
        self, text: str, file: str, parameters: dict[str, str], priority: int | None = None
    ) -> tuple[JobReport, tuple[Problem, ...]]:
        """Return the queued job, and the check's warnings."""
        answer = await self.ask(Submit(id=new_id(), text=text, file=file, parameters=parameters, priority=priority))
        assert answer.report is not None
        return answer.report, answer.warnings

    async def operate(self, request: Operate | Signal | Reset) -> Status:
        if isinstance(request, Reset) and request.parts:
            await self._restock()
        status = (await self.ask(request)).status
        assert status is not None
        return status

    async def _restock(self) -> None:
        """In a simulated cell nobody else can put the parts back, and a job that waits for a reset starts at once."""
        from simulator.judge.truth import ask_truth

        if all(robot.state != "ASMBUSY" for robot in (await self.status()).robots.values()):
            with contextlib.suppress(DeviceFault):
                await asyncio.to_thread(ask_truth, self.cell, self.link.broker.port, restock=True)

    async def stop(self, job: str | None) -> list[str]:
        """Tell the agents themselves, and wait until all are at rest. Return those robots."""
        stop = Stop(id=new_id(), job=job)
        started_wall_s = time.monotonic()
        while True:
            self.link.send(self._topics.stop(job), stop, retain=True)
            await asyncio.sleep(_STOP_REPEAT_WALL_S)
            online = {robot for robot, beat in self.heartbeats.items() if beat.online}
            confirmed = {robot for robot in online if stop.id in self.heartbeats[robot].stops}
            # One that cannot be heard counts too, unless it was last known to be offline with nothing to do.
            due = online | {name for name, each in self._states.items() if each.online or each.state != "ASMFREE"}
            if (waited_s := time.monotonic() - started_wall_s) > _HEARD_ALL_WALL_S and confirmed >= due > set():
                return sorted(confirmed)
            if waited_s > _PATIENCE_WALL_S * (1 + bool(online - confirmed)):
                who = f"{' and '.join(sorted(due - confirmed))} did not confirm" if due else "no agent confirmed"
                others = f" ({' and '.join(sorted(confirmed))} did)" * bool(confirmed)
                doubt = "" if confirmed else self.link.doubt_of_login(f"{self.cell}.operator")
                raise CellError(f"{who} the stop{others}; look, and use the arms' own emergency stop if need be{doubt}")

    async def stop_known(self, job: str | None) -> None:
        """Stop first. Then refuse a job that the orchestrator does not know: that stop has held nothing."""
        await self.stop(job)
        if job:
            with contextlib.suppress(NoAnswer):
                await self.query(job, 2.0)

    async def follow(self, job: str) -> AsyncIterator[JobReport]:
        """Yield the job's report as it changes. The last is whole. It outlasts a restart of the orchestrator."""
        reports: asyncio.Queue[JobReport] = asyncio.Queue()
        self._reports[reports] = (job, reports)
        revision = -1
        report: JobReport | None = None
        try:
            while True:
                whole = report is None or report.outcome in ENDED
                if whole:
                    report = (await self.query(job, float("inf"))).report
                assert report is not None
                if whole or report.revision > revision:
                    revision = report.revision
                    yield report
                if report.outcome in ENDED:
                    return
                try:
                    report = await asyncio.wait_for(reports.get(), 1.0)
                except TimeoutError:
                    report = None
        finally:
            del self._reports[reports]


@contextlib.asynccontextmanager
async def connect(
    broker: Broker, cell: str | None, check: Callable[[], None] = lambda: None
) -> AsyncIterator[CellLink]:
    """With no `cell`, the broker must have exactly one."""
    client = CellLink(broker, await cell_named(broker, cell), check)
    async with client.link.connected():
        yield client


async def cell_named(broker: Broker, cell: str | None) -> str:
    try:
        return checked_name(cell) if cell else await _only_cell(broker)
    except ValueError as error:
        raise InputError(f"--cell: {error}") from None


async def _only_cell(broker: Broker) -> str:
    cells: set[str] = set()
    found = asyncio.Event()

    def note(sign: Status | Heartbeat) -> None:
        if sign.online and sign.cell:
            cells.add(sign.cell)
            found.set()

    link = Link(broker)
    link.listen(Topics("+").status, Status, note, retained=True, sender="cell")
    link.listen(Topics("+").robot("+", "heartbeat"), Heartbeat, note, sender="cell")
    async with link.connected():
        try:
            await asyncio.wait_for(found.wait(), _FIND_WALL_S)
        except TimeoutError:
            raise CellError(f"no cell is running on {broker}; {link.how_to_start}") from None
        await asyncio.sleep(_OTHERS_WALL_S)
    if len(cells) > 1:
        raise InputError(f"several cells run on {broker}; name one with --cell: {suggest('', cells)}")
    return cells.pop()


async def require_no_agent(broker: Broker, cell: str, robot: str) -> None:
    """Two agents would fight over the same arm."""
    async with connect(broker, cell) as client:
        await asyncio.sleep(_HEARD_ALL_WALL_S)
    if robot in client.heartbeats and client.heartbeats[robot].online:
        raise CellError(f"{robot} has an agent on {broker} already; stop that one first")


async def require_no_orchestrator(broker: Broker, cell: str) -> None:
    """Two orchestrators would fight over the same robots. A frozen one is waited for until the broker drops it."""
    client = CellLink(broker, cell)
    claims = []
    client.link.listen(Topics(cell).status, Status, lambda status: claims.append(status.online), retained=True)
    async with client.link.connected():
        deadline_wall_s = time.monotonic() + _DROPPED_WALL_S
        while True:
            try:
                await client.status(RESEND_WALL_S / 2)
            except NoAnswer:
                if claims[-1:] != [True] or time.monotonic() > deadline_wall_s:
                    return
            else:
                break
    raise CellError(f"cell {cell} has an orchestrator on {broker} already; stop it first, or use `cellwright submit`")
