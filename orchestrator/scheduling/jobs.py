"""The life of a job: into the queue, from there into the net, and out again when it ends."""

from orchestrator.model import cell_net
from orchestrator.model.plan import Plan
from orchestrator.scheduling.live_net import LiveNet
from orchestrator.scheduling.queue import MAX_QUEUED, Queue
from orchestrator.storage.state import LiveJob
from tasks.core.errors import Refusal
from tasks.protocol.messages import JobOutcome
from tasks.world.scene import Scene


class JobTracker:
    """Keeps the queue, the net and the journal agreed on each job. Jobs with news are added to `changed_jobs`."""

    def __init__(self, net: LiveNet, changed_jobs: set[str]) -> None:
        self._net = net
        self._state = net.state
        self._journal = net.journal
        self._changed_jobs = changed_jobs
        self._expected_changes: Scene | None = None  # A cache, since working it out takes a pass over the queue.
        self.queue = Queue()
        for job, number, footprint in self._journal.unfinished():
            self.queue.add(job, number, footprint, live=job in self._state.jobs)

    def expected_changes(self) -> Scene:
        """Return what the jobs that are not over will do to the scene, if they all go well."""
        if self._expected_changes is None or not self.queue:
            self._expected_changes = Scene.empty()
            for footprint in self.queue.footprints():
                self._expected_changes = self._expected_changes.updated(footprint.end)
        return self._expected_changes

    def forget_expected_changes(self) -> None:
        self._expected_changes = None

    def submit(self, request: str, plan: Plan) -> str:
        """Queue a job, and return its id."""
        if len(self.queue) >= MAX_QUEUED:
            raise Refusal(f"{MAX_QUEUED:,} jobs are queued, which is the limit; wait, or cancel some")
        job, number = self._journal.add_job(request, plan)
        if self._expected_changes is not None and self.queue:
            self._expected_changes = self._expected_changes.updated(plan.footprint.end)
        else:
            self.forget_expected_changes()
        self.queue.add(job, number, plan.footprint)
        return job

    def admit_next(self) -> bool:
        """Let one job from the queue into the net. Return whether there was one that could enter."""
        if self._state.is_paused():
            return False
        admitted = self.queue.admit(self._paused_jobs)
        if admitted is None:
            return False
        self._state.jobs[admitted.job] = LiveJob(number=admitted.number)
        job_net = self._net.add(admitted.job)
        self._net.fire(job_net.admit)
        self._journal.start_job(admitted.job)
        self._changed_jobs.add(admitted.job)
        return True

    def cancel(self, job: str) -> None:
        """End a queued job at once. A live one winds down, and ends when its running steps have stopped."""
        if job not in self._state.jobs:
            self._record_end(job, "cancelled", LiveJob(number=0))
            return
        self._state.jobs[job].cancelled = True
        self._changed_jobs.add(job)
        self._net.fire_if_enabled(self._net.jobs[job].cancel)

    def finish_ended(self) -> bool:
        """Take the jobs that have reached their end out of the net. Return whether there were any."""
        marking = self._state.marking
        ended = [job_net for job_net in self._net.jobs.values() if job_net.place("end") in marking]
        for job_net in ended:
            succeeded = job_net.place("ok") in marking
            self._net.fire(job_net.finish(succeeded, marking))
            self._net.remove(job_net.job)
            live = self._state.jobs.pop(job_net.job)
            if succeeded:
                self._record_end(job_net.job, "done", live)
            else:
                self._record_end(job_net.job, "cancelled" if live.cancelled else "failed", live)
        return bool(ended)

    def _record_end(self, job: str, outcome: JobOutcome, live: LiveJob) -> None:
        self._net.fire_if_enabled(cell_net.resume(job, cell_net.paused_place(job)))
        self._journal.end_job(job, outcome, live)
        self.queue.remove(job)
        self._changed_jobs.add(job)
        if outcome != "done":
            # The steps that were to take its arms out of their last zones will never run.
            for robot, last_step in self._state.last_steps.items():
                if last_step.job == job:
                    self._state.displaced[robot] = last_step.zones
        if outcome != "done" or live.left_out:
            self.forget_expected_changes()

    def _paused_jobs(self) -> set[str]:
        return {job for job, job_net in self._net.jobs.items() if job_net.place("paused") in self._state.marking}
