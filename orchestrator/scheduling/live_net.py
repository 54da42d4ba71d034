"""The net that runs: the cell's places and those of its live jobs. Every firing goes to the journal."""

import secrets
from collections.abc import Callable

from orchestrator.model import compiler
from orchestrator.model.compiler import Attempt, JobNet, control_place
from orchestrator.nets.net import Transition
from orchestrator.storage.journal import Journal
from orchestrator.storage.state import Running, State
from tasks.core.errors import CellError
from tasks.protocol.messages import ROBOT_STATES
from tasks.world.cell import Cell


class LiveNet:
    """`on_robot` is called whenever a robot enters a state."""

    def __init__(self, cell: Cell, journal: Journal, on_robot: Callable[[str], None]) -> None:
        self._cell = cell
        self._journal = journal
        self._on_robot = on_robot
        self.state = journal.load() or State(cell=cell.name, journal=secrets.token_hex(4))
        if self.state.cell != cell.name:
            raise CellError(f"this journal belongs to cell {self.state.cell}, not {cell.name}; give another --state")
        self._robots = {compiler.robot_place(robot, each): robot for robot in cell.robots for each in ROBOT_STATES}
        self.jobs: dict[str, JobNet] = {}
        # By the place that says how far a job has come, so that a long job costs no more for each step.
        self._urgent: dict[str, list[Transition]] = {}
        self._scheduled: dict[str, tuple[JobNet, list[Transition]]] = {}
        for job in self.state.jobs:
            self.add(job)

    def fit_to_cell(self, needed: set[str]) -> None:
        """Follow edits to the cell file. What is in use, or `needed` by a job, may not go."""
        state = self.state
        fresh = compiler.initial_marking(self._cell)
        gone = {place: n - fresh.get(place, 0) for place, n in state.resources.items() if n > fresh.get(place, 0)}
        new = {
            place: n - state.resources.get(place, 0) for place, n in fresh.items() if n > state.resources.get(place, 0)
        }
        change = Transition("cell.file", gone, new)
        if in_use := [*change.lacking(state.marking), *needed.intersection(gone)]:
            raise CellError(
                f"the cell file has lost {', '.join(dict.fromkeys(in_use))} while it may be in use; "
                "restore it until the jobs are over and the robots reset, or give another --state"
            )
        if gone or new:
            change.fire(state.marking)
            self._journal.record_firing(change)
        state.resources = fresh

    def add(self, job: str) -> JobNet:
        net = self.jobs[job] = compiler.compile_job(job, self._journal.plan(job))
        for transition in net.urgent:
            self._urgent.setdefault(control_place(transition), []).append(transition)
        for transition in net.scheduled:
            self._scheduled.setdefault(control_place(transition), (net, []))[1].append(transition)
        return net

    def remove(self, job: str) -> None:
        net = self.jobs.pop(job)
        for transition in (*net.urgent, *net.scheduled):
            self._urgent.pop(control_place(transition), None)
            self._scheduled.pop(control_place(transition), None)

    def attempt(self, running: Running) -> Attempt:
        return self.jobs[running.command.job].attempts[running.start]

    def fire(self, transition: Transition) -> None:
        transition.fire(self.state.marking)
        self._journal.record_firing(transition)
        job = transition.name.partition(":")[0]
        if (net := self.jobs.get(job)) and (live := self.state.jobs.get(job)):
            given = net.gives.get(transition.name)
            live.holds = (*(each for each in live.holds if each != given), *net.takes.get(transition.name, ()))
            if (step := net.recoveries.get(transition.name)) and step not in live.left_out:
                live.left_out += (step,)
        for place in transition.gives:
            if place in self._robots and place not in transition.takes:
                self._on_robot(self._robots[place])

    def fire_urgent(self) -> None:
        """Fire the bookkeeping: forks, joins, counters, failures. None of it moves a robot."""
        marking = self.state.marking
        fired = True
        while fired:
            fired = False
            for place in [place for place in marking if place in self._urgent or ".keeps." in place]:
                robot, _, zone = place.removeprefix("robot.").partition(".keeps.")
                for transition in [compiler.release(robot, zone)] if zone else self._urgent[place]:
                    if not transition.lacking(marking):
                        self.fire(transition)
                        fired = True

    def waiting(self) -> list[tuple[str, JobNet, list[Transition]]]:
        """Return each place at which a job waits for its turn, with the transitions that lead on."""
        return [(place, *self._scheduled[place]) for place in self.state.marking if place in self._scheduled]
