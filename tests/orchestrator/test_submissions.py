"""A slow check keeps no other job waiting, and a cancel ends it."""

import asyncio
import contextlib

import psutil
import pytest

from agents.motion.arms import Arms
from orchestrator.planning.check import check_job
from orchestrator.planning.options import OptionPlanner
from orchestrator.runtime import submissions
from orchestrator.runtime.checker import Checker, Verdict
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.journal import Journal
from tasks.core.errors import Refusal
from tasks.loading.documents import Document
from tasks.protocol.requests import Submit
from tasks.world.scene import Scene
from tests.fake_plans import group, plan, started, step
from tests.support import DEMO_JOB, PATIENCE_S, job_text, wait_until

HOME = "{move: {to: home}, robot: left}"


def nested(inner, depth):
    for _ in range(depth):
        inner = f"{{repeat: {{times: 3, steps: [{inner}]}}}}"
    return inner


def checked(cell, *steps):
    return check_job(Arms(cell), Document.parse(job_text(*steps), "job"), Scene.initial(cell))


@pytest.fixture
def dry_runs(monkeypatch):
    """Gets an entry each time that a step is dry-run."""
    calls = []
    plan_option = OptionPlanner.plan
    monkeypatch.setattr(OptionPlanner, "plan", lambda *arguments: calls.append(1) or plan_option(*arguments))
    return calls


@pytest.mark.parametrize(("depth", "expected"), [(1, 3), (3, 27), (4, 9), (14, 29)])
def test_the_cost_of_deep_repeats_grows_with_their_depth_alone(depth, expected, dry_runs, demo_cell):
    checked(demo_cell, nested(HOME, depth))
    assert len(dry_runs) == expected


@pytest.mark.long
def test_the_cost_of_deep_failure_branches_does_not_double_with_each(dry_runs, demo_cell):
    place = "place: {part: PEG1, to: fixture}, robot: left"
    steps = f"{{{place}}}"
    for _ in range(7):
        steps = f"{{{place}, on_failure: [{steps}]}}"
    checked(demo_cell, steps)
    assert len(dry_runs) < 2**7


def test_a_deep_nest_is_still_refused_for_what_fails_in_an_outer_second_round(demo_cell):
    steps = f"{nested(HOME, 5)}, {{assemble: {{part: PEG1, into: RAIL_HOLE1}}}}"
    with pytest.raises(Refusal, match="already in RAIL_HOLE1"):
        checked(demo_cell, nested(steps, 1))


def test_a_loop_that_never_waits_leaves_room_for_a_cancel(demo_cell):
    scheduler = Scheduler(demo_cell, Journal(None), choices_per_event=10)
    scheduler.submit("a", plan(group("repeat", group("signal", signal="tick"), times=1_000_000)))
    scheduler.carry_on()
    assert scheduler.status().signals == {"tick": 20}
    scheduler.cancel(None)
    assert scheduler.report("j-1").outcome == "cancelled"


class ScriptedChecker:
    """Each check lasts until the test puts a plan into the queue of that request."""

    is_alive = True

    def __init__(self, plans):
        self._plans = plans

    async def check(self, request, scene):
        return Verdict(plan=await self._plans[request.id].get())

    async def end(self):
        pass


@contextlib.asynccontextmanager
async def serving(cell):
    """Yield the submissions, and a queue of their answers: each request's id, with its job or its error."""
    answers = asyncio.Queue()
    taken = submissions.Submissions(
        started(cell),
        on_queued=lambda request, job, _: answers.put_nowait((request, job)),
        on_refused=lambda request, error: answers.put_nowait((request, str(error))),
    )
    task = asyncio.create_task(taken.serve())
    try:
        async with asyncio.timeout(PATIENCE_S):
            yield taken, answers
    finally:
        task.cancel()
        await asyncio.wait([task])


@pytest.mark.parametrize(("altered", "checks"), [("part.RAIL", 2), ("part.PEG1", 1)])
def test_an_overtaken_job_is_checked_again_only_if_what_it_needs_has_changed(altered, checks, demo_cell, monkeypatch):
    plans = {"slow": asyncio.Queue(), "quick": asyncio.Queue()}

    async def start(cell):
        return ScriptedChecker(plans)

    monkeypatch.setattr(Checker, "start", start)
    monkeypatch.setattr(submissions, "HEAD_START_WALL_S", 0.01)

    async def scenario():
        async with serving(demo_cell) as (taken, answers):
            for request in plans:
                taken.add(Submit(id=request, text=""))
            plans["quick"].put_nowait(plan(step("right"), alters=(altered,)))
            assert await answers.get() == ("quick", "j-1")
            for _ in range(2):
                plans["slow"].put_nowait(plan(step("left", "part.RAIL")))
            assert await answers.get() == ("slow", "j-2")

    asyncio.run(scenario())
    assert plans["slow"].qsize() == 2 - checks


@pytest.mark.long
def test_real_checks_pass_a_slow_one_and_a_cancel_leaves_no_process_of_it(demo_cell, monkeypatch):
    monkeypatch.setattr(submissions, "HEAD_START_WALL_S", 0.1)
    there_and_back = "{place: {part: PEG1, to: fixture}}, {place: {part: PEG1, to: left_tray}}"
    slow = job_text(f"repeat: {{for: {{n: 1..500}}, steps: [{nested(there_and_back, 3)}]}}")
    others = set(psutil.Process().children())

    def checkers():
        return set(psutil.Process().children()) - others

    async def scenario():
        async with serving(demo_cell) as (taken, answers):
            taken.add(Submit(id="slow", text=slow))
            taken.add(Submit(id="demo", text=DEMO_JOB.read_text()))
            request, job = await answers.get()
            assert (request, job.endswith("-1")) == ("demo", True)
            taken.add(Submit(id="bad", text=job_text("mvoe: {to: home}"), file="bad.yaml"))
            assert (await answers.get())[1].startswith("bad.yaml:4: ")
            taken.cancel_all()
            assert await answers.get() == ("slow", "the job was cancelled before its check had ended")
            await asyncio.to_thread(wait_until, lambda: len(checkers()) == 1, "the slow check to end")

    asyncio.run(scenario())
    assert not checkers()
