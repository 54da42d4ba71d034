"""Checks submitted jobs in a child process.

A check can take minutes inside one call to a planner. In a process of its own it can be ended at any moment, and it
keeps neither other checks nor the orchestrator's heartbeats waiting for the interpreter lock.

The child reads the pickled cell from its standard input. After that, each line in is a `_Question`, and each line out
is a `Verdict`.
"""

import asyncio
import contextlib
import os
import pickle
import queue
import sys
import threading
import traceback
from typing import TYPE_CHECKING, Self

from orchestrator.model.plan import Plan
from tasks.core.errors import CellError, InputError, Problem, Refusal
from tasks.core.records import Record
from tasks.loading.documents import Document
from tasks.protocol.requests import Submit
from tasks.world.cell import Cell
from tasks.world.scene import Scene

if TYPE_CHECKING:
    from agents.motion.arms import Arms

_LONGEST_LINE_BYTES = 2**31


class _Question(Record):
    request: Submit
    scene: Scene  # That which the job starts from.


class Verdict(Record):
    """A job's plan and warnings, or else its errors."""

    plan: Plan | None = None
    warnings: tuple[Problem, ...] = ()
    errors: tuple[Problem, ...] = ()
    bad_input: bool = False  # The errors are in the job itself, not in what the cell can do.

    def passed_plan(self) -> Plan:
        """Return the plan, or raise the errors."""
        if self.plan is None:
            error_class = InputError if self.bad_input else Refusal
            raise error_class(*self.errors)
        return self.plan


class Checker:
    """One child process, which checks one job at a time. It ends by itself if the orchestrator dies."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdin and process.stdout
        self._process = process
        self._questions = process.stdin
        self._verdicts = process.stdout

    @classmethod
    async def start(cls, cell: Cell) -> Self:
        # -P keeps a user's own tasks.py or agents/ from shadowing ours. A session of its own keeps Ctrl-C from it.
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            limit=_LONGEST_LINE_BYTES,
            start_new_session=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        checker = cls(process)
        checker._questions.write(pickle.dumps(cell))
        return checker

    @property
    def is_alive(self) -> bool:
        return self._process.returncode is None

    async def check(self, request: Submit, scene: Scene) -> Verdict:
        """Check a job that starts from `scene`. If this is cancelled, the checker is of no further use."""
        self._questions.write(_Question(request=request, scene=scene).model_dump_json().encode() + b"\n")
        try:
            line = await self._verdicts.readuntil()
        except asyncio.IncompleteReadError:
            code = await self._process.wait()
            raise Refusal(f"the job's check ended unexpectedly, with code {code}; see the orchestrator's log") from None
        return Verdict.model_validate_json(line)

    async def end(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            self._process.kill()
        try:
            await self._process.communicate()  # This waits for its pipes to close too.
        finally:
            await self._process.wait()  # Even if cancelled meanwhile, since the event loop must outlive the child.


def _serve() -> None:
    """Be the child process."""
    from agents.motion.arms import Arms

    # Whatever a skill or a library prints goes to the log, and not among the verdicts.
    verdicts = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        cell = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):  # The orchestrator has died already.
        return
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_until_orphaned, args=(lines,), daemon=True).start()
    arms = Arms(cell)
    while True:
        verdict = _verdict_on(arms, _Question.model_validate_json(lines.get()))
        verdicts.write(verdict.model_dump_json(exclude_defaults=True).encode() + b"\n")
        verdicts.flush()


def _read_until_orphaned(lines: queue.SimpleQueue[bytes]) -> None:
    """Pass on the orchestrator's lines. Once it is gone, end the process, even in mid-check."""
    for line in sys.stdin.buffer:
        lines.put(line)
    os._exit(0)


def _verdict_on(arms: "Arms", question: _Question) -> Verdict:
    from orchestrator.planning.check import check_job

    request = question.request
    try:
        document = Document.parse(request.text, request.file)
        checked = check_job(arms, document, question.scene, request.parameters, request.priority)
    except CellError as error:
        problems = error.problems if isinstance(error, InputError) else [Problem(str(error))]
        return Verdict(errors=tuple(problems), bad_input=error.exit_code == InputError.exit_code)
    except Exception as error:
        traceback.print_exc()
        return Verdict(errors=(Problem(f"internal error ({error!r}); see the orchestrator's log"),))
    return Verdict(plan=checked.plan, warnings=checked.warnings)


if __name__ == "__main__":
    _serve()
