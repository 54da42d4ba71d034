"""Tells users how robots and jobs stand, and what each job is waiting for. It changes nothing."""

from orchestrator.model.job_net import JobNet
from orchestrator.model.keys import CellTransition, KeptZone, Place, RobotPlace, resource_at
from orchestrator.model.names import marking_text, step_text, user_name
from orchestrator.scheduling.agents import AgentRoster
from orchestrator.scheduling.beliefs import Beliefs
from orchestrator.scheduling.live_net import LiveNet
from orchestrator.scheduling.queue import Queue
from orchestrator.scheduling.undecided import undecided_attempts
from tasks.protocol.messages import ENDED, ROBOT_STATES
from tasks.protocol.reports import JobReport, JobSummary, RobotState, Status

_LISTED_JOBS = 10  # In a status, of each of the ended, the running and the queued.


class Reporter:
    """Builds the messages in which the orchestrator publishes its state."""

    def __init__(self, net: LiveNet, queue: Queue, agents: AgentRoster, beliefs: Beliefs) -> None:
        self._net = net
        self._state = net.state
        self._queue = queue
        self._agents = agents
        self._beliefs = beliefs

    def robot_state(self, robot: str) -> RobotState:
        """Return a robot's state, with the step in which it failed, or else the one that it is running."""
        job = None
        step = None
        reason = None
        if failure := self._state.failures.get(robot):
            job = failure.job
            step = step_text(failure.step)
            reason = failure.reason
        else:
            for running in self._state.running.values():
                if robot in running.command.sessions:
                    job = running.command.job
                    step = running.command.number
        return RobotState(
            robot=robot,
            state=next(state for state in ROBOT_STATES if RobotPlace(robot, state) in self._state.marking),
            online=robot in self._agents.sessions,
            held=self._agents.stopped.get(robot),
            job=job,
            step=step,
            reason=reason,
        )

    def job_report(self, job: str, last_steps: int) -> JobReport | None:
        """Return the journal's report of a job, brought up to date. Return None if there is no such job."""
        report = self._net.journal.report(job, last_steps)
        if report is None:
            return None
        news: dict[str, object] = {"revision": self._state.revision, "waiting_for": self._waiting_for(report)}
        if live := self._state.jobs.get(job):
            news["cell_time_s"] = live.cell_time_s
            news["left_out"] = tuple(map(step_text, live.left_out))
        return report.model_copy(update=news)

    def status(self) -> Status:
        state = self._state
        jobs = self._net.journal.summaries(_LISTED_JOBS)
        return Status(
            cell=self._net.cell.name,
            epoch=state.epoch,
            paused=state.is_paused(),
            trouble=self._beliefs.trouble,
            queued=len(self._queue) - len(state.jobs),
            robots={robot: self.robot_state(robot) for robot in self._net.cell.robots},
            jobs=tuple(job.model_copy(update={"waiting_for": self._waiting_for(job)}) for job in jobs),
            marking=marking_text(state.marking),
            signals=state.pending_signals,
            mismatches=self._agents.mismatches,
            undecided=tuple(attempt.report() for attempt in undecided_attempts(self._net)),
        )

    def _waiting_for(self, summary: JobSummary) -> str | None:
        """Say what keeps a job from going on, if that is anything but its own running steps."""
        state = self._state
        job = summary.job
        if summary.outcome in ENDED:
            return None
        for undecided in undecided_attempts(self._net):
            if undecided.failure.job == job and not undecided.is_given_up:
                robots = " and ".join(undecided.robots)
                return f"a person to look at {robots}, and run `{undecided.command} done`, `retry` or `abandon`"
        running_steps = [running for running in state.running.values() if running.command.job == job]
        if running_steps:
            return self._unavailable([robot for running in running_steps for robot in running.awaited])
        if self._beliefs.trouble:
            return "a person to say where the parts are; `cellwright status` says why"
        if state.is_paused() or state.is_paused(job):
            return "`cellwright resume`"
        if summary.outcome == "queued":
            ahead = self._queue.ahead_of(job)
            return f"job {ahead}, which moves what it needs" if ahead else "its turn"
        for waiting in self._net.waiting_steps():
            if waiting.job_net.job == job:
                return self._obstacle(waiting.job_net, waiting.transitions[0])
        return None

    def _unavailable(self, robots: list[str]) -> str | None:
        """Describe the first of these robots that is offline or in a controlled stop, if there is one."""
        for robot in robots:
            if robot not in self._agents.sessions:
                return f"{robot}'s agent, which is offline"
            if robot in self._agents.mismatches:
                return f"a restart: {self._agents.mismatches[robot]}"
            if robot in self._agents.stopped:
                return f"`cellwright resume`: {robot} holds, as {self._agents.stopped[robot]}"
        return None

    def _obstacle(self, job_net: JobNet, transition: CellTransition) -> str:
        """Say why a scheduled transition has not fired."""
        attempt = job_net.attempts.get(transition.name)
        if attempt and (unavailable := self._unavailable(list(attempt.robots))):
            return unavailable
        if attempt and (mismatch := self._agents.mismatch_for(attempt.option)):
            return f"a restart: {mismatch}"
        if lacking := transition.lacking(self._state.marking):
            return self._describe_lacking(lacking[0], job_net.job)
        if not self._net.is_safe(job_net, transition):
            return "another job to finish, as the two could deadlock"
        return "its turn"

    def _describe_lacking(self, place: Place, job: str) -> str:
        """Name what a job lacks, and whoever has it."""
        state = self._state
        name = user_name(place)
        resource = resource_at(place)
        if resource is None:
            return name
        for robot in state.failures:
            if KeptZone(robot, resource) in state.marking:
                return f"`cellwright reset` of {robot}"
        if resource.kind == "robot" and resource.name in state.failures:
            return f"`cellwright reset` of {resource.name}"
        if isinstance(place, RobotPlace):  # The robot is merely busy.
            return name
        for other_job, live in state.jobs.items():
            if other_job != job and resource in live.reservations:
                return f"{name}, which job {other_job} holds"
        return name
