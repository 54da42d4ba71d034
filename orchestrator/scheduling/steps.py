"""The life of an attempt at a step: its command, the loss of an agent, and its results."""

from orchestrator.model.job_net import Attempt
from orchestrator.model.keys import CellTransition
from orchestrator.model.names import command_id, step_text
from orchestrator.scheduling.agents import AgentRoster
from orchestrator.scheduling.beliefs import Beliefs
from orchestrator.scheduling.live_net import LiveNet
from orchestrator.scheduling.step_report import step_report
from orchestrator.scheduling.undecided import question_about
from orchestrator.storage.state import Failure, LastStep, RunningStep
from tasks.protocol.messages import Command, Result
from tasks.protocol.reports import StepReport


class StepTracker:
    """Keeps `State.running`, and fires the transitions of attempts. Jobs with news are added to `changed_jobs`."""

    def __init__(self, net: LiveNet, agents: AgentRoster, beliefs: Beliefs, changed_jobs: set[str]) -> None:
        self._net = net
        self._state = net.state
        self._agents = agents
        self._beliefs = beliefs
        self._changed_jobs = changed_jobs
        self.unsaved_commands: set[str] = set()  # The ids of those that have changed since the state was saved.

    def start(self, job: str, start: CellTransition, attempt: Attempt) -> None:
        """Fire a transition that starts an attempt, and write the command for its agents."""
        state = self._state
        state.serial += 1
        zones = attempt.zones(self._net.displaced_arms())
        state.last_steps |= dict.fromkeys(attempt.robots, LastStep(job, zones))
        command = Command(
            **dict(attempt.option.assignment.with_zones(zones)),
            id=command_id(state.journal, state.serial),
            job=job,
            number=step_text(attempt.node.number),
            epoch=state.epoch,
            serial=state.serial,
            sessions={robot: self._agents.sessions[robot] for robot in attempt.robots},
            scene=self._beliefs.scene,
        )
        running = RunningStep(start=start.name, command=command)
        state.running[command.id] = running
        self._note_change(running)
        self._net.fire(start)
        self._net.journal.record_step(job, step_report(running, attempt))

    def take_result(self, running: RunningStep, robot: str, result: Result) -> None:
        """Store one robot's result. The last of them ends the attempt."""
        # An agent speaks only for its own arm.
        joints = {name: q for name, q in result.changes.joints.items() if name == robot}
        changes = result.changes.model_copy(update={"joints": joints})
        running.results[robot] = result.model_copy(update={"changes": changes})
        self.unsaved_commands.add(running.command.id)
        self.update_uncertainty(running)
        if not running.awaited:
            self._conclude(running)

    def update_uncertainty(self, running: RunningStep, news_of: str | None = None) -> None:
        """Make a step uncertain if the agent of `news_of` is lost, or certain again if none of its agents is missing.

        An agent that has restarted has a new session, so it counts as lost. Only `news_of` can make the step uncertain,
        because just after the orchestrator has started, its other agents have merely not been heard yet.
        """
        attempt = self._net.attempt(running)
        sessions = running.command.sessions
        missing = [robot for robot in running.awaited if self._agents.sessions.get(robot) != sessions[robot]]
        if not running.uncertain and news_of in missing:
            running.uncertain = True
            reason = f"{news_of}'s agent was lost in mid-step, so what it did is unknown"
            remedy = f"look, then run `cellwright reset {news_of} --as done`, `retry` or `abandon`"
            self._note_failure(running, f"{reason}; {remedy}")
            self._net.fire(attempt.agent_lost)
        elif running.uncertain and not missing:
            running.uncertain = False
            self._net.fire(attempt.agent_back)
        else:
            return
        self._net.journal.record_step(running.command.job, step_report(running, attempt))
        self._note_change(running)

    def drop_settled(self) -> None:
        """Forget the uncertain steps that a person has decided, or that their failed job has given up."""
        for running in list(self._state.running.values()):
            if running.uncertain and not self._net.attempt(running).agent_back.is_enabled(self._state.marking):
                for robot in running.awaited:
                    if self._agents.sessions.get(robot) == running.command.sessions[robot]:
                        self._agents.in_orphaned_step.add(robot)
                self._drop(running)

    def to_abort(self) -> list[tuple[str, str]]:
        """Return the id of each command that is to be broken off, with a robot that is still at it.

        That is every command of a cancelled job. It is also that of a stopped arm whose partner has given up the step.
        """
        aborts = []
        for command, running in self._state.running.items():
            cancelled = self._state.jobs[running.command.job].cancelled
            partner_gave_up = any(result.outcome != "done" for result in running.results.values())
            for robot in running.awaited:
                if cancelled or (partner_gave_up and robot in self._agents.stopped):
                    aborts.append((command, robot))
        return aborts

    def _conclude(self, running: RunningStep) -> None:
        attempt = self._net.attempt(running)
        # Followers first, so that where they differ the leader's word stands.
        for robot in reversed(attempt.robots):
            self._beliefs.take_report(running.results[robot].changes)
        report = step_report(running, attempt)
        self._extend_job_span(running.command.job, report)
        if report.failure:
            self._note_failure(running, report.reason or "")
            ending = attempt.endings[report.failure]
        elif report.outcome == "done":
            for robot in attempt.robots:
                self._state.displaced.pop(robot, None)
            ending = attempt.endings["done"]
        else:
            ending = attempt.endings["CANCELLED"]
        self._drop(running)
        self._net.fire(ending)
        self._net.journal.record_step(running.command.job, report)

    def _extend_job_span(self, job: str, report: StepReport) -> None:
        live = self._state.jobs[job]
        if report.duration_s:
            times_s = (report.started_s, report.started_s + report.duration_s, *(live.span_s or ()))
            live.span_s = (min(times_s), max(times_s))

    def _note_failure(self, running: RunningStep, reason: str) -> None:
        attempt = self._net.attempt(running)
        question = question_about(attempt) if running.uncertain or attempt.node.asks_person else None
        failure = Failure(
            job=running.command.job, step=attempt.node.number, reason=reason, start=running.start, question=question
        )
        self._state.failures |= dict.fromkeys(attempt.robots, failure)

    def _drop(self, running: RunningStep) -> None:
        del self._state.running[running.command.id]
        self._note_change(running)

    def _note_change(self, running: RunningStep) -> None:
        self.unsaved_commands.add(running.command.id)
        self._changed_jobs.add(running.command.job)
