"""What an operator can do to a cell: pause, resume, cancel, signal and reset."""

from collections.abc import Sequence
from typing import NamedTuple

from orchestrator.model import cell_net
from orchestrator.model.job_net import Attempt
from orchestrator.model.keys import CELL_PAUSED, CellTransition, JobPlace, Place, Resource
from orchestrator.scheduling.beliefs import Beliefs
from orchestrator.scheduling.jobs import JobTracker
from orchestrator.scheduling.live_net import LiveNet
from tasks.core.errors import InputError, Refusal, suggest
from tasks.protocol.messages import ENDED, Decision, JobOutcome

MAX_STRAY_SIGNALS = 1000  # Of one name that no job uses. It is also the limit on pending names.


class _Settlement(NamedTuple):
    """An attempt that waits for a person, with the transition that carries out the person's decision."""

    job: str
    attempt: Attempt
    transition: CellTransition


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

    def reset(self, robots: Sequence[str], parts: bool, decision: Decision | None, job: str | None) -> None:
        """Put failed robots back to work. A step that asked for a person is retried, unless there is a `decision`."""
        failed_robots = self._failed_robots(robots, job)
        if parts and any(not running.uncertain for running in self._state.running.values()):
            raise Refusal("parts cannot be reset while a step runs; wait for it to end, or cancel its job")
        settlements = self._settlements(failed_robots, decision or "retry")
        if decision and not settlements:
            raise Refusal("no step waits for a decision; run `cellwright reset` without --as")
        if not decision:
            self._require_no_uncertain_step(failed_robots)

        if parts:
            self._beliefs.reset_parts()
            self._jobs.forget_expected_changes()
        for settlement in settlements:
            self._settle(settlement, decision)
        for robot in failed_robots:
            for transition in cell_net.resets(robot):
                self._net.fire_if_enabled(transition)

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

    def _failed_robots(self, robots: Sequence[str], job: str | None) -> list[str]:
        """Return those of `robots`, or of all, that have failed. With a job, only those that failed in it."""
        cell_robots = self._net.cell.robots
        for robot in robots:
            if robot not in cell_robots:
                raise InputError(f"the cell has no robot '{robot}'; {suggest(robot, cell_robots)}")
        if job:
            self._outcome_of(job)  # Refuses a job that the cell does not have.
        failures = self._state.failures
        return [robot for robot in robots or cell_robots if robot in failures and job in (None, failures[robot].job)]

    def _settlements(self, failed_robots: list[str], decision: Decision) -> list[_Settlement]:
        """Return the attempts of these robots that wait for a person. One that has several robots comes once."""
        settlements = {}
        for robot in failed_robots:
            failure = self._state.failures[robot]
            if failure.job not in self._net.jobs:
                continue
            attempt = self._net.jobs[failure.job].attempts[failure.start]
            for (_, offered), transition in attempt.decisions.items():
                if offered == decision and transition.is_enabled(self._state.marking):
                    settlements[transition.name] = _Settlement(failure.job, attempt, transition)
        return list(settlements.values())

    def _settle(self, settlement: _Settlement, decision: Decision | None) -> None:
        attempt = settlement.attempt
        if decision == "done":
            self._beliefs.assume(attempt.option.changes)
        # Whatever the person says of the step, its arms may be anywhere in its zones.
        self._state.displaced |= dict.fromkeys(attempt.robots, attempt.option.step.zones)
        self._net.fire(settlement.transition)
        self._changed_jobs.add(settlement.job)

    def _require_no_uncertain_step(self, robots: list[str]) -> None:
        for running in self._state.running.values():
            if running.uncertain and not set(running.robots).isdisjoint(robots):
                step = f"step {running.command.number} of {running.command.job}"
                raise Refusal(f"what {step} did is unknown; look at the cell, then add --as done, retry or abandon")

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
