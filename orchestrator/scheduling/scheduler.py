"""Runs the net. It touches no wire: events come in as calls, and `state.running` has the commands to send."""

import contextlib
import math
import time
from collections.abc import Iterator, Sequence

from orchestrator.model.keys import RobotPlace
from orchestrator.model.plan import Plan
from orchestrator.scheduling.agents import AgentRoster
from orchestrator.scheduling.beliefs import Beliefs
from orchestrator.scheduling.contenders import situation_of
from orchestrator.scheduling.first_come import FirstComePolicy
from orchestrator.scheduling.jobs import JobTracker
from orchestrator.scheduling.live_net import LiveNet
from orchestrator.scheduling.operator_actions import OperatorActions
from orchestrator.scheduling.policy import DispatchPolicy
from orchestrator.scheduling.reports import Reporter
from orchestrator.scheduling.steps import StepTracker
from orchestrator.storage.database import JournalError
from orchestrator.storage.journal import Journal
from tasks.core.errors import Refusal
from tasks.protocol.messages import Decision, Result
from tasks.protocol.reports import JobReport, RobotState, Status
from tasks.world.cell import Cell
from tasks.world.scene import Scene

REPORTED_STEPS = 2000


class Scheduler:
    """Takes each event in one transaction: it hands the event on, fires all that follows, and saves the state.

    So nobody can act on a change before it is on disk. If the journal fails, the event has not happened.

    A loop of signals waits for nothing, and could keep one event going for days. So an event fires no more than
    `choices_per_event` of the policy's choices, and a caller that sets this must call `carry_on` regularly.
    """

    def __init__(
        self, cell: Cell, journal: Journal, policy: DispatchPolicy | None = None, choices_per_event: float = math.inf
    ) -> None:
        self.cell = cell
        self.journal = journal
        self.agents = AgentRoster()
        # These two are filled as things happen, for the caller to publish and to empty in place.
        self.state_changes: list[tuple[str, RobotState]] = []
        self.changed_jobs: set[str] = set()
        self._policy = policy or FirstComePolicy()
        self._choices_per_event = choices_per_event
        self._cut_short = False  # The last event ended with more to fire.
        self._in_event = False
        self._load()
        with self._event():
            self._beliefs.fit_to_cell()
            self.net.fit_to_cell({resource for footprint in self.queue.footprints() for resource in footprint.needs})
            # From the wall clock too, so that it grows even if the journal is a new one.
            self.state.epoch = max(self.state.epoch + 1, int(time.time() * 1e3))

    def _load(self) -> None:
        """Build all that depends on the journal, as of its last transaction."""
        self.net = LiveNet(self.cell, self.journal, self._note_robot_state)
        self.state = self.net.state
        self._beliefs = Beliefs(self.cell, self.state)
        self._jobs = JobTracker(self.net, self.changed_jobs)
        self.queue = self._jobs.queue
        self._steps = StepTracker(self.net, self.agents, self._beliefs, self.changed_jobs)
        self._operator = OperatorActions(self.net, self._jobs, self._beliefs, self.changed_jobs)
        self._reporter = Reporter(self.net, self.queue, self.agents, self._beliefs)

    # Questions.

    @property
    def scene(self) -> Scene:
        """Where the parts and arms are believed to be."""
        return self._beliefs.scene

    @property
    def forecast(self) -> Scene:
        """How the jobs that are not over will leave the cell. A new job is checked against this."""
        return self.scene.updated(self._jobs.expected_changes())

    def require_reliable_scene(self) -> None:
        """Refuse new work while an edit to the cell file has left it unknown where a part is."""
        if trouble := self._beliefs.trouble:
            raise Refusal(f"the cell takes no new work: {trouble}")

    def robot_state(self, robot: str) -> RobotState:
        return self._reporter.robot_state(robot)

    def report(self, job: str, last_steps: int = REPORTED_STEPS) -> JobReport | None:
        """Return how a job stands, or None if there is no such job."""
        return self._reporter.job_report(job, last_steps)

    def status(self) -> Status:
        return self._reporter.status()

    def to_abort(self) -> list[tuple[str, str]]:
        """Return the id of each command that is to be broken off, with a robot that is still at it."""
        return self._steps.to_abort()

    def carry_on(self) -> None:
        """Go on firing, if the last event was cut short."""
        if self._cut_short:
            with self._event():
                pass

    # Events from users. Where `job` is None, they apply to the whole cell.

    @contextlib.contextmanager
    def once(self, request: str) -> Iterator[bool]:
        """Yield whether this request is new. Its id is saved with what is done inside, so no restart repeats that."""
        with self._event():
            yield self.journal.note_request(request)

    def submit(self, request: str, plan: Plan) -> str:
        """Queue a checked job, and return its id. The same request always gives the same job."""
        if job := self.journal.job_for(request):
            return job
        self.require_reliable_scene()
        with self._event():
            return self._jobs.submit(request, plan)

    def pause(self, job: str | None) -> None:
        """Start no further steps. Those that are running go on."""
        with self._event():
            self._operator.pause(job)

    def resume(self, job: str | None) -> None:
        """End a pause. Resuming the cell resumes every job too."""
        with self._event():
            self._operator.resume(job)

    def cancel(self, job: str | None) -> None:
        """Cancel a job. A live one ends once its running steps have reported that they have stopped."""
        with self._event():
            self._operator.cancel(job)

    def signal(self, name: str) -> None:
        """Send a signal, which one `wait` step can take."""
        with self._event():
            self._operator.signal(name)

    def clear_signals(self, name: str | None = None) -> None:
        """Discard the pending signals of this name, or all of them."""
        with self._event():
            self._operator.clear_signals(name)

    def reset(
        self,
        robots: Sequence[str] = (),
        parts: bool = False,
        decision: Decision | None = None,
        job: str | None = None,
        step: str | None = None,
    ) -> None:
        """Clear the failures of `robots`, a job, a step, or all. With `parts`, each part is back at its start."""
        with self._event():
            self._operator.reset(robots, parts, decision, job, step)

    # Events from agents.

    def set_online(self, robot: str, session: str | None, in_orphaned_step: bool = False) -> None:
        """Note an agent's session, or with None, that it is lost. Most heartbeats change nothing, and cost no write."""
        awaiting = [running for running in self.state.running.values() if robot in running.awaited]
        is_news = (
            self.agents.sessions.get(robot) != session
            or (robot in self.agents.in_orphaned_step) != in_orphaned_step
            or any(not running.uncertain and running.command.sessions[robot] != session for running in awaiting)
        )
        if not is_news:
            return
        self.agents.set_session(robot, session, in_orphaned_step)
        with self._event():
            for running in awaiting:
                self._steps.update_uncertainty(running, news_of=robot)
            self._note_robot_state(robot)

    def set_stopped(self, robot: str, reason: str | None) -> None:
        """Note why an arm is in a controlled stop, or with None, that it is in none."""
        if self.agents.stopped.get(robot) != reason:
            self.agents.set_stopped(robot, reason)
            with self._event():
                self._note_robot_state(robot)

    def set_mismatch(self, name: str, mismatch: str | None) -> None:
        """Note how the cell of a robot's or a feeder's daemon differs from this one, or with None, that it does not."""
        mismatches = self.agents.mismatches
        if mismatches.get(name) != mismatch:
            mismatches.pop(name, None)
            if mismatch:
                mismatches[name] = mismatch
            with self._event():
                self.changed_jobs.update(self.state.jobs)

    def set_joints(self, robot: str, joints: tuple[float, ...]) -> None:
        """Note that an idle arm is somewhere else than was believed. That is saved with the next event."""
        self._beliefs.set_joints(robot, joints)

    def take_progress(self, command: str, robot: str, changes: Scene) -> None:
        """Note the parts that a running step has moved so far, in case its agent is lost."""
        running = self.state.running.get(command)
        if running and robot in running.awaited:
            with self._event():
                self._beliefs.take_report(Scene(parts=changes.parts, joints={}))

    def take_result(self, command: str, robot: str, result: Result) -> None:
        """Note how a step ended for one robot. A repeat, or the result of a command that is over, changes nothing."""
        running = self.state.running.get(command)
        if running and robot in running.awaited:
            with self._event():
                self._steps.take_result(running, robot, result)

    @contextlib.contextmanager
    def _event(self) -> Iterator[None]:
        """Run the body, fire all that it has enabled, and save the state. An event inside another is part of that."""
        if self._in_event:
            yield
            return
        earlier_changes = len(self.state_changes)
        self._in_event = True
        try:
            with self.journal.transaction():
                yield
                self._fire_until_rest()
                self.state.revision += 1
                self.journal.save(self.state, self._steps.unsaved_commands)
        except JournalError:
            del self.state_changes[earlier_changes:]
            self._load()
            raise
        finally:
            self._in_event = False
        self._steps.unsaved_commands.clear()

    def _fire_until_rest(self) -> None:
        choices = 0
        while True:
            # Bookkeeping comes first, so that a failure reaches its job before another step of that job can start.
            self.net.fire_urgent()
            self._steps.drop_settled()
            if self._jobs.finish_ended() or self._jobs.admit_next():
                continue
            self._cut_short = choices >= self._choices_per_event
            if self._cut_short or not self._dispatch_next():
                return
            choices += 1

    def _dispatch_next(self) -> bool:
        """Fire the transition that the dispatch policy chooses. Return whether it chose one."""
        if self._beliefs.trouble:
            return False
        choice = self._policy.choose(situation_of(self.net, self.agents))
        if choice is None:
            return False
        job_net, transition = choice
        self.changed_jobs.add(job_net.job)
        if attempt := job_net.attempts.get(transition.name):
            self._steps.start(job_net.job, transition, attempt)
        else:
            self.net.fire(transition)
        return True

    def _note_robot_state(self, robot: str) -> None:
        marking = self.state.marking
        if RobotPlace(robot, "ASMFREE") in marking or RobotPlace(robot, "ASMBUSY") in marking:
            self.state.failures.pop(robot, None)
        self.state_changes.append((robot, self.robot_state(robot)))
