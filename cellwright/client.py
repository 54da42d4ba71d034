"""The Python client, plain and async, and jobs that are built in code."""

import asyncio
import contextlib
import json
import os
import threading
from collections.abc import AsyncIterator, Coroutine, Iterator, Mapping
from concurrent.futures import Future
from numbers import Real
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar

from pydantic import ValidationError

from cellwright.cell_link import CellLink, connect, new_id
from drivers.mqtt.broker import DEFAULT_BROKER, Broker
from tasks.core.errors import CellError, InputError
from tasks.loading.documents import read_text
from tasks.protocol.messages import Decision, Stop
from tasks.protocol.reports import JobReport, Status
from tasks.protocol.requests import ClearSignals, Operate, OperatorRequest, Reset, Signal

__all__ = ["AsyncClient", "CellError", "Client", "Job", "JobReport", "Status"]

T = TypeVar("T")


def _plain(value: object) -> object:
    if hasattr(value, "tolist"):  # NumPy's numbers and arrays.
        return value.tolist()
    raise InputError(f"a job cannot hold a {type(value).__name__}; use text, numbers, lists and dictionaries")


class Job:
    """A job that is built in code. Each step is written as in a job file, such as `{"move": {"to": "home"}}`."""

    def __init__(self, name: str, *steps: Mapping[str, Any]) -> None:
        self.name = name
        self.steps = list(steps)

    def add(self, **step: Any) -> Self:
        """Append a step, and return the job."""
        self.steps.append(step)
        return self

    @property
    def text(self) -> str:
        """The job as the text of a job file. Step n is on line n + 1, which is where errors point."""
        steps = ",\n".join(json.dumps(step, ensure_ascii=False, default=_plain) for step in self.steps)
        return f'{{"format": 1, "name": {json.dumps(self.name)}, "steps": [\n{steps}\n]}}\n'


JobSource: TypeAlias = Job | str | os.PathLike[str]
Value: TypeAlias = str | float


class AsyncClient:
    """Submits and operates jobs on a running cell. Use it in `async with`.

    With no `cell`, the broker must have just one. Logins come from the environment.
    """

    def __init__(self, broker: str = DEFAULT_BROKER, cell: str | None = None) -> None:
        self._broker = Broker.parse(broker)
        self._cell = cell
        self._exits = contextlib.AsyncExitStack()
        self._connected: CellLink | None = None

    async def __aenter__(self) -> Self:
        self._connected = await self._exits.enter_async_context(connect(self._broker, self._cell))
        return self

    async def __aexit__(self, *_: object) -> None:
        self._connected = None
        await self._exits.aclose()

    @property
    def _link(self) -> CellLink:
        if self._connected is None:
            raise CellError("the client is not connected; use it in a `with` block")
        return self._connected

    async def submit(self, job: JobSource, *, parameters: Mapping[str, Value] = {}, priority: int | None = None) -> str:
        """Have a job, or the job file at a path, checked and queued. Return its id."""
        text, file = (job.text, job.name) if isinstance(job, Job) else (read_text(Path(job)), str(job))
        if unfit := [name for name, value in parameters.items() if not isinstance(value, str | Real)]:
            raise InputError(f"the parameter '{unfit[0]}' is neither text nor a number; write it as in a job file")
        written = {name: str(value) for name, value in parameters.items()}
        with _as_input():
            report, _warnings = await self._link.submit(text, file, written, priority)
        return report.job

    async def watch(self, job: str) -> AsyncIterator[JobReport]:
        """Yield the job's report each time that it changes, until the job has ended."""
        with _as_input():
            async for report in self._link.follow(job):
                yield report

    async def wait(self, job: str, timeout_s: float | None = None) -> JobReport:
        """Return the whole report of a job, however it ends. After `timeout_s` of wall time, raise TimeoutError."""
        async with asyncio.timeout(timeout_s):
            return [report async for report in self.watch(job)][-1]

    async def status(self) -> Status:
        """Return the robots, the jobs and the net's marking."""
        return await self._link.status()

    async def pause(self, job: str | None = None) -> None:
        """Start no new step of this job, or of any. Steps that are running go on to their end."""
        await self._operate(Operate, kind="pause", job=job)

    async def resume(self, job: str | None = None) -> None:
        """Go on after a pause or a stop."""
        await self._operate(Operate, kind="resume", job=job)

    async def cancel(self, job: str | None = None) -> None:
        """End this job, or all of them. Return once their arms have stopped."""
        with _as_input():
            await self._link.cancel(job)

    async def stop(self, job: str | None = None) -> None:
        """Make a controlled stop, and return once the arms are at rest. This is not an emergency stop."""
        with _as_input():
            await self._link.stop_known(Stop(id="checked", job=job).job)

    async def signal(self, name: str) -> None:
        """Let one `wait` step go on, now or when it comes."""
        await self._operate(Signal, name=name)

    async def clear_signals(self, name: str | None = None) -> None:
        """Discard the signals of this name that no step has taken yet, or all such signals."""
        await self._operate(ClearSignals, name=name)

    async def reset(
        self,
        *robots: str,
        decision: Decision | None = None,
        parts: bool = False,
        job: str | None = None,
        step: str | None = None,
    ) -> None:
        """Put failed robots back to work, or only those that failed in this `job` and `step`.

        A `decision` settles their steps. With `parts`, every part is back where the cell file has it.
        """
        await self._operate(Reset, robots=robots, decision=decision, parts=parts, job=job, step=step)

    async def _operate(self, request: type[OperatorRequest], /, **fields: Any) -> None:
        with _as_input():
            await self._link.operate(request(id=new_id(), **fields))


@contextlib.contextmanager
def _as_input() -> Iterator[None]:
    """Report arguments that a message refuses as the caller's mistake."""
    try:
        yield
    except ValidationError as error:
        raise InputError(*(f"{each['loc'][0]}: {each['msg']}" for each in error.errors())) from None


class Client:
    """`AsyncClient` for plain code. Use it in `with`. It may be shared between threads."""

    def __init__(self, broker: str = DEFAULT_BROKER, cell: str | None = None) -> None:
        self._async = AsyncClient(broker, cell)
        self._events: asyncio.AbstractEventLoop | None = None

    def __enter__(self) -> Self:
        entered: Future[None] = Future()

        async def keep_connected() -> None:
            try:
                async with self._async:
                    self._events = asyncio.get_running_loop()
                    self._leave = asyncio.Event()
                    entered.set_result(None)
                    await self._leave.wait()
            except Exception as error:
                if not entered.done():
                    entered.set_exception(error)

        self._thread = threading.Thread(target=asyncio.run, args=(keep_connected(),), daemon=True)
        self._thread.start()
        entered.result()
        return self

    def __exit__(self, *_: object) -> None:
        if self._events:
            self._events.call_soon_threadsafe(self._leave.set)
            self._events = None
            self._thread.join()

    def _call(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine in the client's own thread, and wait for its result."""
        if self._events is None:
            work.close()
            raise CellError("the client is not connected; use it in a `with` block")
        future = asyncio.run_coroutine_threadsafe(work, self._events)
        try:
            return future.result()
        finally:
            future.cancel()

    def submit(self, job: JobSource, *, parameters: Mapping[str, Value] = {}, priority: int | None = None) -> str:
        return self._call(self._async.submit(job, parameters=parameters, priority=priority))

    def watch(self, job: str) -> Iterator[JobReport]:
        reports = self._async.watch(job)

        async def following() -> JobReport | None:
            return await anext(reports, None)

        while report := self._call(following()):
            yield report

    def wait(self, job: str, timeout_s: float | None = None) -> JobReport:
        return self._call(self._async.wait(job, timeout_s))

    def status(self) -> Status:
        return self._call(self._async.status())

    def pause(self, job: str | None = None) -> None:
        self._call(self._async.pause(job))

    def resume(self, job: str | None = None) -> None:
        self._call(self._async.resume(job))

    def cancel(self, job: str | None = None) -> None:
        self._call(self._async.cancel(job))

    def stop(self, job: str | None = None) -> None:
        self._call(self._async.stop(job))

    def signal(self, name: str) -> None:
        self._call(self._async.signal(name))

    def clear_signals(self, name: str | None = None) -> None:
        self._call(self._async.clear_signals(name))

    def reset(
        self,
        *robots: str,
        decision: Decision | None = None,
        parts: bool = False,
        job: str | None = None,
        step: str | None = None,
    ) -> None:
        self._call(self._async.reset(*robots, decision=decision, parts=parts, job=job, step=step))
