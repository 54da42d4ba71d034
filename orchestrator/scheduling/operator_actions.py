"""What an operator can do to a cell: pause, resume, cancel, signal and reset."""

from collections.abc import Sequence

from orchestrator.model import cell_net
from orchestrator.model.keys import CELL_PAUSED, JobPlace, Place, Resource
from orchestrator.model.names import step_text
from orchestrator.scheduling.beliefs import Beliefs
from orchestrator.scheduling.jobs import JobTracker
from orchestrator.scheduling.live_net import LiveNet
from orchestrator.scheduling.undecided import UndecidedAttempt, undecided_attempts
from tasks.core.errors import InputError, Refusal, suggest
from tasks.protocol.messages import ENDED, Decision, JobOutcome

MAX_STRAY_SIGNALS = 1000  # Of one name that no job uses. It is also the limit on pending names.


class OperatorActions:
    """Each action is refused before it has changed anything, or is carried out whole. No job means the whole cell."""

    def __init__(self, net: LiveNet, jobs: JobTracker, beliefs: Beliefs, changed_jobs: set[str]) -> None:
        self._net = net
        self._state = net.state
        self._jobs = jobs
        self._beliefs = beliefs
        self._changed_jobs = changed_jobs

    def pause(self, job: str | None) -> None:
        self._require_unfinished(job)
        if self._state.is_paused(job):
            return
        self._net.fire(cell_net.pause(job))
        self._changed_jobs.update([job] if job else self._state.jobs)
        if job:
            self._jobs.queue.note_paused(job)

    def resume(self, job: str | None) -> None:
        self._require_unfinished(job)
        if job and self._state.is_paused():
            raise Refusal("the whole cell is paused, so nothing was resumed; run `cellwright resume` with no job")
        pauses = [cell_net.paused_place(job)] if job else list(filter(_is_pause, self._state.marking))
        for paused in pauses:
            self._net.fire_if_enabled(cell_net.resume(job, paused))
        self._changed_jobs.update([job] if job else self._state.jobs)

    def cancel(self, job: str | None) -> None:
        self._require_unfinished(job)
        jobs = [job] if job else [*self._jobs.queue.waiting(), *self._state.jobs]
        for cancelled in jobs:
            self._jobs.cancel(cancelled)

    def signal(self, name: str) -> None:
        if not self._jobs.queue.is_needed(Resource(name, "signal")):
            self._require_room_for_stray(name)
        self._net.fire(cell_net.send_signal(name))

    def clear_signals(self, name: str | None) -> None:
        for cleared in [name] if name else self._state.pending_signals:
            self._net.clear_signal(Resource(cleared, "signal"))

    def reset(
        self, robots: Sequence[str], parts: bool, decision: Decision | None, job: str | None, step: str | None
    ) -> None:
        """Put failed robots back to work. A step that asked for a person is retried, unless there is a `decision`."""
        failed_robots = self._failed_robots(robots, job, step)
        if parts and any(not running.uncertain for running in self._state.running.values()):
            raise Refusal("parts cannot be reset while a step runs; wait for it to end, or cancel its job")
        undecided = [attempt for attempt in undecided_attempts(self._net) if set(attempt.robots) & set(failed_robots)]
        if not (decision and (robots or job or step)):
            # A step that its job has given up may be long past, so only a decision that names it applies to it.
            undecided = [attempt for attempt in undecided if not attempt.is_given_up]
        if decision:
            _require_possible(decision, undecided)
        else:
            self._require_no_uncertain_step(failed_robots)

        if parts:
            self._beliefs.reset_parts()
            self._jobs.forget_expected_changes()
        for attempt in undecided:
            self._settle(attempt, decision or "retry")
        for robot in failed_robots:
            self._put_back_to_work(robot)

    def _require_room_for_stray(self, name: str) -> None:
        pending = self._state.pending_signals
        if pending.get(name, 0) >= MAX_STRAY_SIGNALS:
            raise Refusal(
                f"no job waits for {name}, and {pending[name]:,} are pending, which is the limit; "
                f"check its name, or run `cellwright signal {name} --clear`"
            )
        if name not in pending and len(pending) >= MAX_STRAY_SIGNALS:
            raise Refusal(
                f"no job waits for {name}, and signals of {len(pending):,} other names are pending, which is the "
                "limit; run `cellwright signal --clear`"
            )

    def _failed_robots(self, robots: Sequence[str], job: str | None, step: str | None) -> list[str]:
        """Return those of `robots`, or of all, that have failed. With a job or a step, only those that failed in it."""
        cell_robots = self._net.cell.robots
        for robot in robots:
            if robot not in cell_robots:
                raise InputError(f"the cell has no robot '{robot}'; {suggest(robot, cell_robots)}")
        if job:
            self._outcome_of(job)  # Refuses a job that the cell does not have.
        failures = self._state.failures
        failed = [robot for robot in robots or cell_robots if robot in failures and job in (None, failures[robot].job)]
        if step is None:
            return failed
        failed = [robot for robot in failed if step_text(failures[robot].step) == step]
        jobs = sorted({failures[robot].job for robot in failed})
        if not jobs:
            of_job = f" of {job}" if job else ""
            raise Refusal(f"step {step}{of_job} needs no reset; `cellwright status` lists those that do")
        if len(jobs) > 1:
            raise Refusal(f"{' and '.join(jobs)} each have such a step; say which with --job")
        return failed

    def _settle(self, undecided: UndecidedAttempt, decision: Decision) -> None:
        failure = undecided.failure
        if decision == "done":
            self._beliefs.assume(undecided.question.changes_if_done)
        if undecided.is_given_up:
            for robot in undecided.robots:
                self._put_back_to_work(robot)
            return
        # Whatever the person says of the step, its arms may be anywhere in its zones.
        zones = self._net.jobs[failure.job].attempts[failure.start].option.step.zones
        self._state.displaced |= dict.fromkeys(undecided.robots, zones)
        self._net.fire(undecided.transitions[decision])
        self._changed_jobs.add(failure.job)

    def _put_back_to_work(self, robot: str) -> None:
        for transition in cell_net.resets(robot):
            self._net.fire_if_enabled(transition)

    def _require_no_uncertain_step(self, robots: list[str]) -> None:
        for running in self._state.running.values():
            if running.uncertain and not set(running.robots).isdisjoint(robots):
                command = running.command
                raise Refusal(
                    f"what step {command.number} of {command.job} did is unknown; look at the cell, then add "
                    f"--job {command.job} --step {command.number} --as done, retry or abandon"
                )

    def _require_unfinished(self, job: str | None) -> None:
        if not job:
            return
        outcome = self._outcome_of(job)
        if outcome in ENDED:
            raise Refusal(f"job {job} is {outcome} already")

    def _outcome_of(self, job: str) -> JobOutcome:
        report = self._net.journal.report(job, last_steps=0)
        if report is None:
            raise InputError(f"the cell has no job '{job}'; `cellwright status` lists them")
        return report.outcome


def _is_pause(place: Place) -> bool:
    return place == CELL_PAUSED or (isinstance(place, JobPlace) and place.role == "paused")


def _require_possible(decision: Decision, undecided: list[UndecidedAttempt]) -> None:
    """Refuse a decision that applies to no attempt, or that cannot be carried out for one of these."""
    if not undecided:
        raise Refusal("no step waits for a decision; run `cellwright reset` without --as")
    for attempt in undecided:
        if decision == "retry" and attempt.is_given_up:
            raise Refusal(f"{attempt.name} cannot be tried again, as its job has ended; use --as done or abandon")
