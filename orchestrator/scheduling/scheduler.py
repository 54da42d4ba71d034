"""Runs the net. It touches no wire: events come in as calls, and `state.running` holds what to send."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from functools import partial

from orchestrator.model import compiler
from orchestrator.model.compiler import Attempt
from orchestrator.model.plan import Plan
from orchestrator.nets.net import Transition
from orchestrator.scheduling import reports
from orchestrator.scheduling.contenders import coming_back, contenders, holders, is_safe, zones_of
from orchestrator.scheduling.live_net import LiveNet
from orchestrator.scheduling.policy import FirstComePolicy
from orchestrator.scheduling.queue import MAX_QUEUED, Queue
from orchestrator.storage.journal import Journal, JournalError
from orchestrator.storage.state import CELL_PAUSED, Failure, LiveJob, Running, State, paused_place
from tasks.core.errors import InputError, Refusal, suggest
from tasks.protocol.messages import ENDED, Command, Decision, JobReport, Result, RobotState, Status
from tasks.world.cell import Cell
from tasks.world.scene import Scene

REPORTED_STEPS = 2000
_MAX_SIGNALS = 1000


class Scheduler:
    def __init__(self, cell: Cell, journal: Journal) -> None:
        self.cell = cell
        self.journal = journal
        self._start_scene = Scene.initial(cell)
        self.sessions: dict[str, str] = {}  # Of the agents that are online.
        self.held: dict[str, str] = {}  # Arms that wait to be resumed, and why.
        self.strays: set[str] = set()  # Agents that are still in a step which has been settled without them.
        # Filled as things happen, for the caller to empty: robots' states in order, and jobs with news.
        self.state_changes: list[tuple[str, RobotState]] = []
        self.changed_jobs: set[str] = set()
        self._turns = FirstComePolicy()
        self._changing = False
        self._load()
        with self._change():
            self.state.moved = self._known(self.state.moved)
            self.net.fit_to_cell({name for footprint in self.queue.footprints() for name in footprint.needs})
            # From the wall clock too, so that it grows even if the journal is a new one.
            self.state.epoch = max(self.state.epoch + 1, int(time.time() * 1e3))

    def _load(self) -> None:
        self.net = LiveNet(self.cell, self.journal, self._note_state)
        self.queue = Queue()
        self._changed_commands: set[str] = set()
        self._forecast: Scene | None = None
        for job, number, footprint in self.journal.unfinished():
            self.queue.add(job, number, footprint, live=job in self.state.jobs)

    @property
    def state(self) -> State:
        return self.net.state

    @property
    def scene(self) -> Scene:
        return self._start_scene.updated(self.state.moved)

    @property
    def forecast(self) -> Scene:
        """How the jobs that are not over will leave the cell."""
        if self._forecast is None or not len(self.queue):
            self._forecast = Scene.empty()
            for footprint in self.queue.footprints():
                self._forecast = self._forecast.updated(footprint.end)
        return self.scene.updated(self._forecast)

    def submit(self, request: str, plan: Plan) -> str:
        """Queue a checked job. The same request always gives the same job."""
        if job := self.journal.job_for(request):
            return job
        if len(self.queue) >= MAX_QUEUED:
            raise Refusal(f"{MAX_QUEUED:,} jobs are queued, which is the limit; wait, or cancel some")
        with self._change():
            job, number = self.journal.add_job(request, plan)
            self._forecast = self._forecast.updated(plan.footprint.end) if self._forecast and len(self.queue) else None
            self.queue.add(job, number, plan.footprint)
        return job

    def set_online(self, robot: str, session: str | None, stray: bool = False) -> None:
        """With no session, the agent is lost."""
        steps = self.state.running.values()
        mine = [each for each in steps if robot in each.command.sessions and robot not in each.results]
        settled = all(each.doubted or each.command.sessions[robot] == session for each in mine)
        if self.sessions.get(robot) == session and (robot in self.strays) == stray and settled:
            return
        self.sessions.pop(robot, None)
        self.sessions |= {robot: session} if session else {}
        self.strays = self.strays | {robot} if stray else self.strays - {robot}
        with self._change():
            for running in mine:
                self._weigh_doubt(running, robot)
            self._note_state(robot)

    def set_stopped(self, robot: str, why: str | None) -> None:
        if self.held.get(robot) != why:
            self.held.pop(robot, None)
            self.held |= {robot: why} if why else {}
            with self._change():
                self._note_state(robot)

    def set_joints(self, robot: str, joints: tuple[float, ...]) -> None:
        """An idle arm has turned out to be somewhere else than was believed."""
        self.state.moved = self.state.moved.with_joints(robot, joints)

    def take_progress(self, command: str, robot: str, changes: Scene) -> None:
        if (running := self.state.running.get(command)) and robot in running.awaited:
            with self._change():
                self.state.moved = self.state.moved.updated(self._known(Scene(parts=changes.parts, joints={})))

    def take_result(self, command: str, robot: str, result: Result) -> None:
        """Repeats, and results of commands that are over, change nothing."""
        if (running := self.state.running.get(command)) and robot in running.awaited:
            with self._change():
                joints = {name: q for name, q in result.changes.joints.items() if name == robot}
                own = result.changes.model_copy(update={"joints": joints})
                running.results[robot] = result.model_copy(update={"changes": own})
                self._changed_commands.add(command)
                self._weigh_doubt(running, None)
                if not running.awaited:
                    self._conclude(running)

    def to_abort(self) -> list[tuple[str, str]]:
        """Return each command that is to be broken off, with a robot that is still at it."""
        return [
            (command, robot)
            for command, running in self.state.running.items()
            for robot in running.awaited
            if self.state.jobs[running.command.job].cancelled
            or (robot in self.held and any(result.outcome != "done" for result in running.results.values()))
        ]

    @contextlib.contextmanager
    def once(self, request: str) -> Iterator[bool]:
        """Yield whether this request is new. It is noted with what is done inside, so no restart repeats that."""
        with self._change():
            yield self.journal.first_time(request)

    def pause(self, job: str | None) -> None:
        self._require_unfinished(job)
        with self._change():
            if paused_place(job) not in self.state.marking:
                self.net.fire(Transition.of(f"{job or 'cell'}:pause", [], [paused_place(job)]))
                self._stir(job)

    def resume(self, job: str | None) -> None:
        """Resuming the cell resumes every job too."""
        self._require_unfinished(job)
        if job and CELL_PAUSED in self.state.marking:
            raise Refusal("the whole cell is paused, so nothing was resumed; run `cellwright resume` with no job")
        with self._change():
            for place in [place for place in self.state.marking if place.endswith((":paused", CELL_PAUSED))]:
                if job is None or place == paused_place(job):
                    self.net.fire(Transition.of(f"{job or 'cell'}:resume", [place], []))
            self.changed_jobs |= {job} if job else set(self.state.jobs)

    def cancel(self, job: str | None) -> None:
        """A live job ends once its running steps have reported that they have stopped."""
        self._require_unfinished(job)
        with self._change():
            for each in [job] if job else [*self.queue.waiting(), *self.state.jobs]:
                if each not in self.state.jobs:
                    self._end_job(each, "cancelled", LiveJob(number=0))
                    continue
                self.state.jobs[each].cancelled = True
                self.changed_jobs.add(each)
                if not (cancel := self.net.jobs[each].cancel).lacking(self.state.marking):
                    self.net.fire(cancel)

    def signal(self, name: str) -> None:
        if sum(count for place, count in self.state.marking.items() if place.startswith("signal.")) >= _MAX_SIGNALS:
            raise Refusal(f"{_MAX_SIGNALS:,} signals are waiting to be taken, which is the limit; check their names")
        with self._change():
            self.net.fire(Transition.of(f"cell:signal.{name}", [], [f"signal.{name}"]))

    def reset(
        self, robots: Sequence[str] = (), parts: bool = False, decision: Decision | None = None, job: str | None = None
    ) -> None:
        for robot in robots:
            if robot not in self.cell.robots:
                raise InputError(f"the cell has no robot '{robot}'; {suggest(robot, self.cell.robots)}")
        if job:
            self._outcome_of(job)
        if parts and any(not running.doubted for running in self.state.running.values()):
            raise Refusal("parts cannot be reset while a step runs; wait for it to end, or cancel its job")
        failures = self.state.failures
        chosen = [
            robot for robot in robots or self.cell.robots if robot in failures and job in (None, failures[robot].job)
        ]
        undecided = {found[0].name: found for robot in chosen if (found := self._undecided(robot, decision or "retry"))}
        if decision and not undecided:
            raise Refusal("no step waits for a decision; run `cellwright reset` without --as")
        if not decision and (doubted := [each for each in self.state.running.values() if each.doubted]):
            for running in (each for each in doubted if set(each.command.step.robots) & set(chosen)):
                step = f"step {self.net.attempt(running).node.number} of {running.command.job}"
                raise Refusal(f"what {step} did is unknown; look at the cell, then add --as done, retry or abandon")
        with self._change():
            if parts:
                self.state.moved = Scene(parts={}, joints=self.state.moved.joints)
                self._forecast = None
            for transition, attempt in undecided.values():
                if decision == "done":
                    self.state.moved = self.state.moved.updated(attempt.option.changes)
                self.state.astray |= dict.fromkeys(attempt.robots, attempt.option.assignment.step.zones)
                self.net.fire(transition)
                self.changed_jobs.add(transition.name.partition(":")[0])
            for transition in (each for robot in chosen for each in compiler.resets(robot)):
                if not transition.lacking(self.state.marking):
                    self.net.fire(transition)

    def _undecided(self, robot: str, decision: Decision) -> tuple[Transition, Attempt] | None:
        failure = self.state.failures[robot]
        attempt = self.net.jobs[failure.job].attempts[failure.start] if failure.job in self.net.jobs else None
        for (_, word), transition in attempt.decisions.items() if attempt else ():
            if attempt and word == decision and not transition.lacking(self.state.marking):
                return transition, attempt
        return None

    def _require_unfinished(self, job: str | None) -> None:
        if job and (outcome := self._outcome_of(job)) in ENDED:
            raise Refusal(f"job {job} is {outcome} already")

    def _outcome_of(self, job: str) -> str:
        if (report := self.journal.report(job, 0)) is None:
            raise InputError(f"the cell has no job '{job}'; `cellwright status` lists them")
        return report.outcome

    @contextlib.contextmanager
    def _change(self) -> Iterator[None]:
        """Fire all that an event has enabled, and have it on disk before anyone can act on it."""
        if self._changing:
            yield
            return
        told = len(self.state_changes)
        self._changing = True
        try:
            with self.journal.transaction():
                yield
                while self._tidy() or self._admit_job() or self._take_turn():
                    pass
                self.state.revision += 1
                self.journal.save(self.state, self._changed_commands)
        except JournalError:
            del self.state_changes[told:]  # None of it has happened.
            self._load()
            raise
        finally:
            self._changing = False
        self._changed_commands.clear()

    def _tidy(self) -> bool:
        """A failure must reach its job before another step of that job can start, so this comes first."""
        self.net.fire_urgent()
        state = self.state
        for running in [each for each in state.running.values() if each.doubted]:
            if self.net.attempt(running).undo_doubt.lacking(state.marking):  # It has been settled, or given up.
                self.strays |= {r for r in running.awaited if self.sessions.get(r) == running.command.sessions[r]}
                self._drop(running)
        ended = [net for net in self.net.jobs.values() if net.place("end") in state.marking]
        for net in ended:
            live = state.jobs[net.job]
            ok = net.place("ok") in state.marking
            # The counters of a `repeat` that was broken off leave with their job.
            finish = net.finish("ok" if ok else "failed")
            own = {place: count for place, count in state.marking.items() if place.startswith(net.place(""))}
            self.net.fire(finish._replace(takes=finish.takes | own))
            self.net.remove(net.job)
            del state.jobs[net.job]
            self._end_job(net.job, "done" if ok else "cancelled" if live.cancelled else "failed", live)
        return bool(ended)

    def _end_job(self, job: str, outcome: str, live: LiveJob) -> None:
        if paused_place(job) in self.state.marking:
            self.net.fire(Transition.of(f"{job}:resume", [paused_place(job)], []))
        self.journal.end_job(job, outcome, live)
        self.queue.remove(job)
        self.changed_jobs.add(job)
        if outcome != "done":
            self.state.astray |= {robot: zones for robot, (last, zones) in self.state.last_steps.items() if last == job}
        if outcome != "done" or live.left_out:
            self._forecast = None

    def _stir(self, job: str | None) -> None:
        self.changed_jobs |= {job} if job else set(self.state.jobs)
        if job:
            self.queue.stir(job)

    def _paused_jobs(self) -> set[str]:
        return {job for job in self.state.jobs if paused_place(job) in self.state.marking}

    def _admit_job(self) -> bool:
        if CELL_PAUSED in self.state.marking or (admitted := self.queue.admit(self._paused_jobs)) is None:
            return False
        job, number = admitted
        self.state.jobs[job] = LiveJob(number=number)
        self.net.fire(self.net.add(job).admit)
        self.journal.start_job(job)
        self.changed_jobs.add(job)
        return True

    def _can_start(self, robot: str) -> bool:
        return robot in self.sessions and robot not in self.held and robot not in self.strays

    def _take_turn(self) -> bool:
        live = self.net
        waiting = contenders(live, self._can_start)
        returning = coming_back(live, self.held)
        turn = self._turns.next(waiting, live.state.marking, returning, holders(live.state), partial(is_safe, live))
        if turn is None:
            return False
        net, transition = turn
        self.changed_jobs.add(net.job)
        if attempt := net.attempts.get(transition.name):
            self._start(net.job, transition, attempt)
        else:
            self.net.fire(transition)
        return True

    def _start(self, job: str, start: Transition, attempt: Attempt) -> None:
        state = self.state
        state.serial += 1
        assignment = attempt.option.assignment
        zones = zones_of(state, attempt)
        state.last_steps |= dict.fromkeys(attempt.robots, (job, zones))
        command = Command(
            **dict(assignment.with_zones(zones)),
            id=f"{state.journal}-{state.serial}",
            job=job,
            number=attempt.node.number,
            epoch=state.epoch,
            serial=state.serial,
            sessions={robot: self.sessions[robot] for robot in attempt.robots},
            scene=self.scene,
        )
        running = state.running[command.id] = Running(start=start.name, command=command)
        self._changed_commands.add(command.id)
        self.net.fire(start)
        self.journal.record_step(job, reports.step_report(running, attempt))

    def _weigh_doubt(self, running: Running, news_of: str | None) -> None:
        """A step is in doubt while one of its agents is lost. If that very agent comes back, it is not any more."""
        attempt = self.net.attempt(running)
        sessions = running.command.sessions
        absent = [robot for robot in running.awaited if self.sessions.get(robot) != sessions[robot]]
        if running.doubted == (bool(absent) if running.doubted else news_of in absent):
            return
        running.doubted = not running.doubted
        if running.doubted:
            reason = f"{news_of}'s agent was lost in mid-step, so what it did is unknown"
            self._blame(running, f"{reason}; look, then run `cellwright reset --as done`, `retry` or `abandon`")
        self.net.fire(attempt.doubt if running.doubted else attempt.undo_doubt)
        self.journal.record_step(running.command.job, reports.step_report(running, attempt))
        self._changed_commands.add(running.command.id)
        self.changed_jobs.add(running.command.job)

    def _blame(self, running: Running, reason: str) -> None:
        attempt = self.net.attempt(running)
        failure = Failure(job=running.command.job, step=attempt.node.number, reason=reason, start=running.start)
        self.state.failures |= dict.fromkeys(attempt.robots, failure)

    def _conclude(self, running: Running) -> None:
        state = self.state
        attempt = self.net.attempt(running)
        live = self.state.jobs[running.command.job]
        # Followers first, so that where they differ the leader's word stands.
        for robot in reversed(attempt.robots):
            state.moved = state.moved.updated(self._known(running.results[robot].changes))
        report = reports.step_report(running, attempt)
        if report.duration_s:
            times_s = (report.started_s, report.started_s + report.duration_s, *(live.span_s or ()))
            live.span_s = (min(times_s), max(times_s))
        if report.failure:
            self._blame(running, report.reason or "")
        elif report.outcome == "done":
            state.astray = {robot: zones for robot, zones in state.astray.items() if robot not in attempt.robots}
        self._drop(running)
        self.net.fire(attempt.endings[report.failure or ("done" if report.outcome == "done" else "CANCELLED")])
        self.journal.record_step(running.command.job, report)

    def _known(self, changes: Scene) -> Scene:
        """An agent with another cell file must not leave the journal with things that this cell lacks."""
        cell = self.cell
        start = self._start_scene
        places = (cell.fixtures, cell.features, cell.robots)
        return Scene(
            parts={
                n: p for n, p in changes.parts.items() if n in cell.part_names and any(p.at in each for each in places)
            },
            joints={n: q for n, q in changes.joints.items() if len(q) == len(start.joints.get(n, ())) > 0},
            stiffness_n_per_m={n: k for n, k in changes.stiffness_n_per_m.items() if n in cell.sides and k > 0},
            worked=tuple(side for side in changes.worked if side in cell.sides),
        )

    def _drop(self, running: Running) -> None:
        del self.state.running[running.command.id]
        self._changed_commands.add(running.command.id)
        self.changed_jobs.add(running.command.job)

    def _note_state(self, robot: str) -> None:
        if any(compiler.robot_place(robot, each) in self.state.marking for each in ("ASMFREE", "ASMBUSY")):
            self.state.failures.pop(robot, None)
        self.state_changes.append((robot, self.robot_state(robot)))

    def robot_state(self, robot: str) -> RobotState:
        return reports.robot_state(self, robot)

    def report(self, job: str, last_steps: int = REPORTED_STEPS) -> JobReport | None:
        return reports.job_report(self, job, last_steps)

    def status(self) -> Status:
        return reports.status(self)
