"""The orchestrator on the broker: carries messages to the scheduler, and its decisions to the agents."""

import asyncio
import logging
import math
import time
from collections import OrderedDict

from agents.motion.planner import Arms
from drivers.mqtt import Broker, Link
from orchestrator.check import Checked, check_job
from orchestrator.scheduler import Scheduler
from tasks.documents import MAX_FILE_BYTES, Document
from tasks.errors import InputError, Problem, Refusal
from tasks.messages import (
    DEAD_AFTER_WALL_S,
    RESEND_WALL_S,
    Answer,
    Heartbeat,
    Query,
    Receipt,
    Reply,
    Request,
    Reset,
    Result,
    Status,
    Submit,
    Topics,
)
from tasks.scene import Scene

log = logging.getLogger(__name__)

_LIVE_STEPS = 20
_MOVED_RAD = 0.01
_KEPT_ANSWERS = 1000


class Orchestrator:
    def __init__(self, scheduler: Scheduler, broker: Broker) -> None:
        self._scheduler, self._cell = scheduler, scheduler.cell
        self._topics, self._arms = Topics(self._cell.name), Arms(self._cell)
        self._heard_wall_s: dict[str, float] = {}
        self._latest_commands: dict[str, str] = {}
        self._sent_wall_s: dict[tuple[str, str], float] = {}  # By command and robot.
        self._accepted: set[tuple[str, str]] = set()
        self._receipts: set[tuple[str, str]] = set()
        self._answers: OrderedDict[str, Answer] = OrderedDict()
        self._submissions: asyncio.Queue[Submit] = asyncio.Queue()
        self._forecast: Scene | None = None  # How the queued jobs will leave the cell.
        self._status_is_stale = False
        gone = Status(cell=self._cell.name, online=False, robots={}, jobs=(), marking={})
        self._link = Link(broker, on_connect=self._announce, farewell=(self._topics.status, gone, True))
        self._link.listen(self._topics.requests, Request, self._on_request)
        self._link.listen(self._topics.robot("+", "reply"), Reply, self._on_reply)
        self._link.listen(self._topics.robot("+", "heartbeat"), Heartbeat, self._on_heartbeat)

    async def serve(self) -> None:
        async with self._link.connected():
            try:
                await asyncio.gather(self._watch(), self._check_submissions())
            finally:
                for robot in self._cell.robots:
                    state = self._scheduler.robot_state(robot).model_copy(update={"online": False})
                    self._link.send(self._topics.robot(robot, "state"), state, retain=True)

    def _announce(self) -> None:
        scheduler = self._scheduler
        scheduler.state_changes[:] = [(robot, scheduler.robot_state(robot)) for robot in self._cell.robots]
        self._act()

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(0.1)
            for robot, heard_wall_s in list(self._heard_wall_s.items()):
                if time.monotonic() - heard_wall_s > DEAD_AFTER_WALL_S:
                    log.warning("%s's agent has gone silent", robot)
                    del self._heard_wall_s[robot]
                    self._scheduler.set_online(robot, None)
            self._act()
            if self._status_is_stale:
                self._status_is_stale = False
                self._link.send(self._topics.status, self._scheduler.status(), retain=True)

    def _act(self) -> None:
        """Send whatever the scheduler has decided, all of which is in the journal by now."""
        scheduler, now_wall_s = self._scheduler, time.monotonic()
        open_commands = {
            (command, robot)
            for command, running in scheduler.state.running.items()
            for robot in running.command.sessions
            if robot not in running.results
        }
        self._accepted &= open_commands
        self._sent_wall_s = {key: sent for key, sent in self._sent_wall_s.items() if key in open_commands}
        for key in sorted(open_commands - self._accepted):
            if now_wall_s - self._sent_wall_s.get(key, -RESEND_WALL_S) >= RESEND_WALL_S:
                command, robot = scheduler.state.running[key[0]].command, key[1]
                self._sent_wall_s[key], self._latest_commands[robot] = now_wall_s, command.id
                current = command.model_copy(update={"epoch": scheduler.state.epoch})
                self._link.send(self._topics.robot(robot, "command"), current)
        # A simulated agent holds the world still until its receipt. Sending that only once the next steps
        # are under way keeps the time that messages take out of cell time.
        if all(robot not in scheduler.sessions for _, robot in open_commands - self._accepted):
            while self._receipts:
                command_id, robot = self._receipts.pop()
                self._link.send(self._topics.robot(robot, "command"), Receipt(id=command_id))
        if scheduler.state_changes and scheduler.state.job:
            scheduler.changed_jobs.add(scheduler.state.job)
        self._status_is_stale |= bool(scheduler.state_changes or scheduler.changed_jobs)
        for robot, state in scheduler.state_changes:
            self._link.send(self._topics.robot(robot, "state"), state, retain=True)
        scheduler.state_changes.clear()
        while scheduler.changed_jobs:
            if report := scheduler.report(scheduler.changed_jobs.pop(), _LIVE_STEPS):
                self._link.send(self._topics.job(report.job), report)
                if report.outcome in ("done", "failed"):
                    log.info("job %s %s", report.job, report.outcome)

    def _on_heartbeat(self, heartbeat: Heartbeat) -> None:
        scheduler, robot = self._scheduler, heartbeat.robot
        if robot not in self._cell.robots:
            return
        if not heartbeat.online:
            if scheduler.sessions.get(robot) == heartbeat.session:
                self._heard_wall_s.pop(robot, None)
                scheduler.set_online(robot, None)
                self._act()
            return
        self._heard_wall_s[robot] = time.monotonic()
        idle = heartbeat.activity is None and heartbeat.command in (None, self._latest_commands.get(robot))
        believed = scheduler.scene.joints[robot]
        if idle and len(heartbeat.joints) == len(believed) and math.dist(believed, heartbeat.joints) > _MOVED_RAD:
            scheduler.set_joints(robot, heartbeat.joints)
        if scheduler.sessions.get(robot) != heartbeat.session:
            log.info("%s is online", robot)
            scheduler.set_online(robot, heartbeat.session)
            self._act()

    def _on_reply(self, reply: Reply) -> None:
        key = (reply.id, reply.robot)
        if reply.robot not in self._cell.robots:
            return
        if reply.result:
            self._scheduler.take_result(reply.id, reply.robot, reply.result)
            self._receipts.add(key)
        elif reply.refusal is None:
            self._accepted.add(key)
        elif reply.epoch == self._scheduler.state.epoch and key not in self._accepted:
            refused = Result(outcome="FAULT", reason=f"the agent refused the step, as {reply.refusal}")
            self._scheduler.take_result(reply.id, reply.robot, refused)
        self._act()

    def _on_request(self, request: Submit | Reset | Query) -> None:
        scheduler = self._scheduler
        if isinstance(request, Query):
            report = scheduler.report(request.job) if request.job else None
            errors = [Problem(f"the cell has no job '{request.job}'")] if request.job and not report else []
            answer = Answer(
                id=request.id, errors=tuple(errors), report=report, status=scheduler.status(), scene=scheduler.scene
            )
            self._link.send(self._topics.answer(request.id), answer)
        elif request.id in self._answers:
            self._answer(self._answers[request.id])
        elif isinstance(request, Reset):
            try:
                scheduler.reset(request.robots, request.parts)
            except InputError as error:
                self._answer(_refusal(request.id, error))
            else:
                self._act()
                self._answer(Answer(id=request.id, status=scheduler.status()))
        elif job := scheduler.job_for(request.id):
            self._answer(Answer(id=request.id, report=scheduler.report(job)))
        else:
            self._answer(Answer(id=request.id, pending=True))
            self._submissions.put_nowait(request)

    async def _check_submissions(self) -> None:
        """One at a time, since each job is checked against what those before it will leave."""
        scheduler = self._scheduler
        while True:
            request = await self._submissions.get()
            scene = self._forecast if scheduler.busy and self._forecast else scheduler.scene
            try:
                plan, self._forecast, warnings = await asyncio.to_thread(self._check, request, scene)
            except InputError as error:
                self._answer(_refusal(request.id, error))
                continue
            except Exception as error:  # No job may bring the orchestrator down.
                log.exception("checking %s failed unexpectedly", request.file)
                self._answer(_refusal(request.id, Refusal(f"internal error ({error!r}); see the orchestrator's log")))
                continue
            job = scheduler.submit(request.id, plan)
            log.info("job %s accepted", job)
            self._status_is_stale = True
            self._answer(Answer(id=request.id, report=scheduler.report(job), warnings=warnings))
            self._act()

    def _check(self, request: Submit, scene: Scene) -> Checked:
        if len(request.text) > MAX_FILE_BYTES:
            raise InputError(Problem(f"the job is over the limit of {MAX_FILE_BYTES:,} bytes; split it", request.file))
        return check_job(self._arms, Document.parse(request.text, request.file), scene)

    def _answer(self, answer: Answer) -> None:
        self._answers[answer.id] = answer
        if len(self._answers) > _KEPT_ANSWERS:
            self._answers.popitem(last=False)
        self._link.send(self._topics.answer(answer.id), answer)


def _refusal(request: str, error: InputError) -> Answer:
    return Answer(id=request, errors=tuple(error.problems), bad_input=not isinstance(error, Refusal))
