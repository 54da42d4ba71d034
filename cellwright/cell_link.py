"""Talks to a running cell, for the commands, the dashboard and the Python client."""

import asyncio
import contextlib
import math
import secrets
import time
from collections.abc import AsyncIterator, Callable

from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from tasks.core.errors import CellError, DeviceFault, InputError, Problem, Refusal, suggest
from tasks.loading.fields import checked_name
from tasks.protocol.messages import ENDED, RESEND_WALL_S, Heartbeat, Stop
from tasks.protocol.reports import JobReport, JobSummary, RobotState, Status
from tasks.protocol.requests import Answer, Operate, OperatorRequest, Query, Reset, Submit
from tasks.protocol.topics import Topics

_PATIENCE_WALL_S = 5.0  # How long a request waits for its answer.
_FIND_WALL_S = 3.0  # How long to listen for a cell on the broker.
_OTHERS_WALL_S = 0.15  # Once one cell is found, how long to listen for others.
_STOP_REPEAT_WALL_S = 0.05
_POLL_WALL_S = 0.1
_HEARD_ALL_WALL_S = 0.5  # Every agent that is alive sends a heartbeat within this time.
_DROPPED_WALL_S = 20.0  # A broker drops a frozen client within this time.


class NoAnswer(CellError):
    """The orchestrator did not answer in time."""


def new_id() -> str:
    """Return an id for a request, which no other request has."""
    return secrets.token_hex(8)


def waits_for_person(job: JobSummary) -> bool:
    """Return whether only a person can get a job going again. Such a reason always names the command that does so."""
    return "`cellwright" in (job.waiting_for or "")


def _require_understood(request: Submit | OperatorRequest, latest: Answer) -> None:
    """Refuse to name a step to an orchestrator of the first release, which would ignore that and settle them all."""
    knows_steps = latest.status is not None and "undecided" in latest.status.model_fields_set
    if isinstance(request, Reset) and request.step and not knows_steps:
        raise Refusal("this orchestrator is too old to reset a step by its number; name the step's robot instead")


class CellLink:
    """A client's connection to one cell.

    `check` is called while a request waits, and may raise to end the wait.
    """

    def __init__(self, broker: Broker, cell: str, check: Callable[[], None] = lambda: None) -> None:
        self.cell = cell
        self._topics = Topics(cell)
        self._check = check
        self.heartbeats: dict[str, Heartbeat] = {}
        self._answers: dict[str, asyncio.Queue[Answer]] = {}
        self._followers: dict[asyncio.Queue[JobReport], str] = {}  # The job that each is waiting to hear of.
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
        for reports, job in self._followers.items():
            if job == report.job:
                reports.put_nowait(report)

    def _on_state(self, state: RobotState) -> None:
        self._states[state.robot] = state
        self.on_message(state)

    def _on_heartbeat(self, heartbeat: Heartbeat) -> None:
        self.heartbeats[heartbeat.robot] = heartbeat
        self.on_message(heartbeat)

    async def ask(
        self,
        request: Submit | OperatorRequest | Query,
        patience_wall_s: float = _PATIENCE_WALL_S,
        expires_wall_s: float = math.inf,
    ) -> Answer:
        """Send a request until it is answered, and return the answer. Errors in the answer are raised.

        A request is not sent once the monotonic clock has passed `expires_wall_s`.
        """
        if not isinstance(request, Query):
            # The stamp of a fresh answer lets the orchestrator refuse this request if it arrives too late.
            stops = len(self._stops)
            latest = await self.query()
            _require_understood(request, latest)
            request = request.model_copy(update={"seen": latest.stamp})
            if time.monotonic() > expires_wall_s:
                raise Refusal(
                    "nothing was done, as the request was held up on its way; send it again if it still stands"
                )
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
                        error_class = InputError if answer.bad_input else Refusal
                        raise error_class(*answer.errors)
                    return answer
        finally:
            del self._answers[request.id]
        silence = f"the orchestrator of cell {self.cell} does not answer"
        if isinstance(request, Query):
            raise NoAnswer(f"{silence} at {self.link.broker}; {self.link.how_to_start}, or check --cell")
        raise NoAnswer(
            f"{silence} this request at {self.link.broker}; if only the answer was lost, `cellwright status` will "
            f"show it done{self.link.login_hint(f'{self.cell}.operator')}"
        )

    async def query(self, job: str | None = None, patience_wall_s: float = _PATIENCE_WALL_S) -> Answer:
        """Ask for the cell's status, and for a job's report if one is named."""
        return await self.ask(Query(id=new_id(), job=job), patience_wall_s)

    async def status(self, patience_wall_s: float = _PATIENCE_WALL_S) -> Status:
        status = (await self.query(None, patience_wall_s)).status
        assert status is not None
        return status

    async def ready(self, patience_wall_s: float) -> None:
        """Wait until the orchestrator answers and every agent is online."""
        deadline = time.monotonic() + patience_wall_s
        while True:
            status = await self.status(patience_wall_s)
            offline = [name for name, robot in status.robots.items() if not robot.online]
            if not offline:
                return
            if time.monotonic() > deadline:
                raise CellError(f"the agent of {offline[0]} did not come online; see its messages above")
            await asyncio.sleep(0.05)

    async def submit(
        self,
        text: str,
        file: str,
        parameters: dict[str, str],
        priority: int | None = None,
        expires_wall_s: float = math.inf,
    ) -> tuple[JobReport, tuple[Problem, ...]]:
        """Return the queued job, and the check's warnings."""
        request = Submit(id=new_id(), text=text, file=file, parameters=parameters, priority=priority)
        answer = await self.ask(request, expires_wall_s=expires_wall_s)
        assert answer.report is not None
        return answer.report, answer.warnings

    async def operate(self, request: OperatorRequest, expires_wall_s: float = math.inf) -> Status:
        """Carry out a request that operates the cell, and return the status after it."""
        if isinstance(request, Reset) and request.parts:
            await self._restock()
        status = (await self.ask(request, expires_wall_s=expires_wall_s)).status
        assert status is not None
        return status

    async def cancel(self, job: str | None) -> Status:
        """Cancel a job, or all of them, and wait until their arms have stopped."""
        status = await self.operate(Operate(id=new_id(), kind="cancel", job=job))
        # A job has places in the net until its last step has ended.
        winding_down = {place.partition(":")[0] for place in status.marking if place.endswith(":failed")}
        if job:
            winding_down &= {job}
        while winding_down & {place.partition(":")[0] for place in status.marking}:
            await asyncio.sleep(_POLL_WALL_S)
            status = await self.status()
        return status

    async def _restock(self) -> None:
        """Put a simulated cell's parts back, as a person would in a real one.

        This comes before the reset, since a job that waits for the reset starts at once.
        """
        from simulator.judge.truth import ask_truth

        if all(robot.state != "ASMBUSY" for robot in (await self.status()).robots.values()):
            with contextlib.suppress(DeviceFault):
                await asyncio.to_thread(ask_truth, self.cell, self.link.broker.port, restock=True)

    async def stop(self, job: str | None) -> list[str]:
        """Tell the agents themselves to stop, and wait until all are at rest. Return those robots."""
        stop = Stop(id=new_id(), job=job)
        started_wall_s = time.monotonic()
        while True:
            self.link.send(self._topics.stop(job), stop, retain=True)
            await asyncio.sleep(_STOP_REPEAT_WALL_S)
            online = {robot for robot, heartbeat in self.heartbeats.items() if heartbeat.online}
            confirmed = {robot for robot in online if stop.id in self.heartbeats[robot].stops}
            # A robot that cannot be heard must confirm too, unless it was last known to be offline and idle.
            due = online | {name for name, state in self._states.items() if state.online or state.state != "ASMFREE"}
            waited_s = time.monotonic() - started_wall_s
            if due and confirmed >= due and waited_s > _HEARD_ALL_WALL_S:
                return sorted(confirmed)
            # An arm that is heard may still be braking, so it gets longer.
            patience_s = 2 * _PATIENCE_WALL_S if online - confirmed else _PATIENCE_WALL_S
            if waited_s > patience_s:
                raise self._unconfirmed_stop(due, confirmed)

    def _unconfirmed_stop(self, due: set[str], confirmed: set[str]) -> CellError:
        who = f"{' and '.join(sorted(due - confirmed))} did not confirm" if due else "no agent confirmed"
        others = f" ({' and '.join(sorted(confirmed))} did)" if confirmed else ""
        doubt = "" if confirmed else self.link.login_hint(f"{self.cell}.operator")
        return CellError(f"{who} the stop{others}; look, and use the arms' own emergency stop if need be{doubt}")

    async def stop_known(self, job: str | None) -> None:
        """Stop first, and then raise if the orchestrator knows no such job, since that stop has stopped nothing."""
        await self.stop(job)
        if job:
            with contextlib.suppress(NoAnswer):
                await self.query(job, 2.0)

    async def follow(self, job: str) -> AsyncIterator[JobReport]:
        """Yield the job's report as it changes, until the job ends. This outlasts a restart of the orchestrator."""
        reports: asyncio.Queue[JobReport] = asyncio.Queue()
        self._followers[reports] = job
        revision = -1
        report: JobReport | None = None
        try:
            while True:
                # Published reports have only the latest steps, so the first and the last are asked for whole.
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
            del self._followers[reports]


@contextlib.asynccontextmanager
async def connect(
    broker: Broker, cell: str | None, check: Callable[[], None] = lambda: None
) -> AsyncIterator[CellLink]:
    """Connect to a cell. With no name given, the broker must have exactly one."""
    client = CellLink(broker, await cell_named(broker, cell), check)
    async with client.link.connected():
        yield client


async def cell_named(broker: Broker, cell: str | None) -> str:
    """Return the name that was given, or else that of the only cell on the broker."""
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
    """Refuse to start a second agent for a robot, since the two would fight over its arm."""
    async with connect(broker, cell) as client:
        await asyncio.sleep(_HEARD_ALL_WALL_S)
        if robot not in client.heartbeats:
            return
        # An agent that was just ending is heard at first, and then says farewell or falls silent.
        await asyncio.sleep(_HEARD_ALL_WALL_S)
        client.heartbeats.pop(robot)
        await asyncio.sleep(2 * _HEARD_ALL_WALL_S)
        if not (robot in client.heartbeats and client.heartbeats[robot].online):
            return
    raise CellError(f"{robot} has an agent on {broker} already; stop that one first")


async def require_no_orchestrator(broker: Broker, cell: str) -> None:
    """Refuse to start a second orchestrator for a cell. A frozen one is waited for, until the broker drops it."""
    client = CellLink(broker, cell)
    claims: list[bool] = []
    client.link.listen(Topics(cell).status, Status, lambda status: claims.append(status.online), retained=True)
    async with client.link.connected():
        deadline_wall_s = time.monotonic() + _DROPPED_WALL_S
        while True:
            try:
                await client.status(RESEND_WALL_S / 2)
            except NoAnswer:
                claimed_online = bool(claims) and claims[-1]
                if not claimed_online or time.monotonic() > deadline_wall_s:
                    return
            else:
                break
    raise CellError(f"cell {cell} has an orchestrator on {broker} already; stop it first, or use `cellwright submit`")
