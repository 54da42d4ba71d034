"""The net that runs: the cell's places, and those of its live jobs. Every firing goes to the journal."""

import secrets
from collections.abc import Callable
from typing import NamedTuple

from orchestrator.model import cell_net
from orchestrator.model.avoidance import can_all_finish
from orchestrator.model.compiler import compile_job
from orchestrator.model.job_net import Attempt, JobNet, control_place
from orchestrator.model.keys import CellMarking, CellTransition, KeptZone, Place, Resource, RobotPlace
from orchestrator.model.names import place_text
from orchestrator.nets.net import Transition
from orchestrator.storage.journal import Journal
from orchestrator.storage.state import RunningStep, State
from tasks.core.errors import CellError
from tasks.world.cell import Cell


class WaitingStep(NamedTuple):
    """A place at which a job waits for the dispatch policy, with the scheduled transitions that lead on from it."""

    place: Place
    job_net: JobNet
    transitions: list[CellTransition]


class LiveNet:
    """Keeps the marking, and fires transitions on it. `on_robot_state` is called whenever a robot enters a state."""

    def __init__(self, cell: Cell, journal: Journal, on_robot_state: Callable[[str], None]) -> None:
        self.cell = cell
        self.journal = journal
        self._on_robot_state = on_robot_state
        self.state = journal.load() or State(cell=cell.name, journal=secrets.token_hex(4))
        if self.state.cell != cell.name:
            raise CellError(f"this journal belongs to cell {self.state.cell}, not {cell.name}; give another --state")
        self.jobs: dict[str, JobNet] = {}
        # Transitions are indexed by their control place, so that a step of a long job costs no more than any other.
        self._urgent: dict[Place, list[CellTransition]] = {}
        self._scheduled: dict[Place, WaitingStep] = {}
        self._job_of_transition: dict[str, JobNet] = {}
        for job in self.state.jobs:
            self.add(job)

    def fit_to_cell(self, needed: set[Resource]) -> None:
        """Add and remove tokens to follow edits to the cell file. What is in use, or `needed` by a job, may not go."""
        state = self.state
        resources = cell_net.initial_marking(self.cell)
        removed = _surplus(state.resources, resources)
        added = _surplus(resources, state.resources)
        edit = Transition("cell.file", removed, added)
        in_use = [*edit.lacking(state.marking), *(place for place in removed if place in needed)]
        if in_use:
            listed = ", ".join(map(place_text, dict.fromkeys(in_use)))
            raise CellError(
                f"the cell file has lost {listed} while it may be in use; "
                "restore it until the jobs are over and the robots reset, or give another --state"
            )
        if removed or added:
            edit.fire(state.marking)
            self.journal.record_firing(edit)
        state.resources = resources

    def add(self, job: str) -> JobNet:
        """Compile a job's stored plan, and add its transitions."""
        job_net = compile_job(job, self.journal.plan(job))
        self.jobs[job] = job_net
        for transition in job_net.urgent:
            self._urgent.setdefault(control_place(transition), []).append(transition)
            self._job_of_transition[transition.name] = job_net
        for transition in job_net.scheduled:
            place = control_place(transition)
            self._scheduled.setdefault(place, WaitingStep(place, job_net, [])).transitions.append(transition)
            self._job_of_transition[transition.name] = job_net
        return job_net

    def remove(self, job: str) -> None:
        job_net = self.jobs.pop(job)
        for transition in (*job_net.urgent, *job_net.scheduled):
            self._urgent.pop(control_place(transition), None)
            self._scheduled.pop(control_place(transition), None)
            self._job_of_transition.pop(transition.name, None)

    def attempt(self, running: RunningStep) -> Attempt:
        return self.jobs[running.command.job].attempts[running.start]

    def fire(self, transition: CellTransition) -> None:
        """Fire an enabled transition, and write that to the journal."""
        transition.fire(self.state.marking)
        self.journal.record_firing(transition)
        if job_net := self._job_of_transition.get(transition.name):
            self._update_job(job_net, transition.name)
            if signal := job_net.discards.get(transition.name):
                self.clear_signal(signal)
        for place in transition.gives:
            if isinstance(place, RobotPlace) and place.state != "waiting" and place not in transition.takes:
                self._on_robot_state(place.robot)

    def fire_if_enabled(self, transition: CellTransition) -> bool:
        enabled = transition.is_enabled(self.state.marking)
        if enabled:
            self.fire(transition)
        return enabled

    def clear_signal(self, signal: Resource) -> None:
        if pending := self.state.marking.get(signal):
            self.fire(cell_net.clear_signal(signal, pending))

    def fire_urgent(self) -> None:
        """Fire the bookkeeping until none is enabled: forks, joins, counters, failures. None of it moves a robot."""
        fired = True
        while fired:
            fired = False
            marked = [place for place in self.state.marking if place in self._urgent or type(place) is KeptZone]
            for place in marked:
                transitions = [cell_net.release_zone(place)] if isinstance(place, KeptZone) else self._urgent[place]
                for transition in transitions:
                    fired |= self.fire_if_enabled(transition)

    def waiting_steps(self) -> list[WaitingStep]:
        """Return every point at which a job waits for the dispatch policy."""
        return [self._scheduled[place] for place in self.state.marking if place in self._scheduled]

    def is_safe(self, job_net: JobNet, transition: CellTransition) -> bool:
        """Whether all jobs could still finish after this firing, given the reservations that it makes."""
        wanted = job_net.acquires.get(transition.name)
        if not wanted:
            return True
        reservations = {job: live.reservations for job, live in self.state.jobs.items() if live.reservations}
        reservations[job_net.job] = (*reservations.get(job_net.job, ()), *wanted)
        return can_all_finish(reservations, lambda job: self.jobs[job].plan.resources)

    def displaced_arms(self) -> dict[str, list[str]]:
        """Return the zones in which each displaced arm may be standing, less any that the cell file has since lost."""
        state = self.state
        return {
            robot: [zone for zone in zones if Resource(zone, "zone") in state.resources]
            for robot, zones in state.displaced.items()
        }

    def _update_job(self, job_net: JobNet, fired: str) -> None:
        """Keep a job's lists of reservations and of steps left out in step with the marking."""
        live = self.state.jobs[job_net.job]
        released = job_net.releases.get(fired)
        acquired = job_net.acquires.get(fired, ())
        if released or acquired:
            kept = (resource for resource in live.reservations if resource != released)
            live.reservations = (*kept, *acquired)
        left_out = job_net.leaves_out.get(fired)
        if left_out and left_out not in live.left_out:
            live.left_out += (left_out,)


def _surplus(marking: CellMarking, other: CellMarking) -> CellMarking:
    """Return the tokens that a marking has beyond those of the other."""
    return {place: count - other.get(place, 0) for place, count in marking.items() if count > other.get(place, 0)}
