"""A simulated cell of real processes, for a test to run jobs on, look into and break. See docs/python.md."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Self, TypeVar

from cellwright.cell_link import waits_for_person
from cellwright.client import Client, Job, JobSource, Value
from cellwright.launch import launcher
from cellwright.testing.faulty_link import FaultyLink
from drivers.mqtt.broker import Broker
from drivers.sim.devices import call_simulator
from drivers.sim.wire import socket_path
from simulator.judge.truth import Truth, ask_truth
from tasks.core.errors import CellError, InputError, suggest
from tasks.protocol.reports import JobReport
from tasks.world.cell_file import load_cell

T = TypeVar("T")
_PATIENCE_WALL_S = 300.0


class SimCell:
    """What the `sim_cell` fixture returns.

    A cell with hardware drivers gets emulators, so no test reaches a real device.
    """

    def __init__(self, cell: str | os.PathLike[str], beside: Path, scratch: Path, seed: int, speed: str) -> None:
        self._beside = beside
        self._scratch = scratch
        self._speed_and_seed = (speed, seed)
        self._path = self._found(cell)
        self._killed = set[str]()
        self._cell = load_cell(self._path).cell
        self._exits = contextlib.ExitStack()

    def _found(self, path: str | os.PathLike[str]) -> Path:
        """Return a path beside the test if there is such a file, or else as it was given."""
        return self._beside / path if (self._beside / path).exists() else Path(path)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as undo:
            # Daemons end first, while the link that they say farewell on is still there.
            outer = undo.enter_context(launcher.processes())
            broker = outer.start_broker(None)
            self._link = undo.enter_context(contextlib.closing(FaultyLink(broker.port)))
            self._daemons = undo.enter_context(launcher.processes())
            through = Broker(broker.host, self._link.port)
            launcher.start_cell(
                self._daemons, self._path, self._cell, through, self._scratch, self._speed_and_seed, quiet=True
            )
            self.broker = str(through)  # The simulator is found by this port, as for a reset of the parts.
            self.client = undo.enter_context(Client(self.broker, self._cell.name))
            self.wait_until(self._online)
            self._exits = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def _online(self) -> bool:
        self._check()
        with contextlib.suppress(CellError):
            return all(robot.online for robot in self.client.status().robots.values())
        return False

    def submit(self, job: JobSource, *, parameters: Mapping[str, Value] = {}) -> str:
        """Check and queue a job, and return its id."""
        try:
            return self.client.submit(job if isinstance(job, Job) else self._found(job), parameters=parameters)
        except InputError as error:  # The mistake is in the file, and a traceback would only hide it.
            raise error.with_traceback(None) from None

    def run(self, job: JobSource, *, parameters: Mapping[str, Value] = {}) -> JobReport:
        """Submit a job, and wait for it."""
        return self.wait(self.submit(job, parameters=parameters))

    def wait(self, job: str) -> JobReport:
        """Return the report once the job has ended, or can only wait for a person."""

        waited_before = False

        def settled() -> JobReport | None:
            nonlocal waited_before
            with contextlib.suppress(TimeoutError):
                return self.client.wait(job, 1.0)
            self._check()
            waits = any(summary.job == job and waits_for_person(summary) for summary in self.client.status().jobs)
            # It must be seen to wait twice in a row, since a controlled stop takes a moment to clear after `resume`.
            if waits and waited_before:
                return next(self.client.watch(job))
            waited_before = waits
            return None

        return self.wait_until(settled)

    def _check(self) -> None:
        self._daemons.raise_if_exited(ignoring=self._killed)

    def wait_until(self, condition: Callable[[], T | None], timeout_s: float = _PATIENCE_WALL_S) -> T:
        """Return the condition's first true value. After `timeout_s` of wall time, raise TimeoutError."""
        deadline_wall_s = time.monotonic() + timeout_s
        while not (value := condition()):
            if time.monotonic() > deadline_wall_s:
                raise TimeoutError(f"the condition did not come true within {timeout_s:g} s")
            time.sleep(0.05)
        return value

    def truth(self) -> Truth:
        """Return the simulator's own state."""
        return ask_truth(self._cell.name, self._link.port)

    def drop_part(self, robot: str) -> None:
        """Let the part slip from a robot's gripper."""
        if not any(self._known(robot) in part.held_by for part in self.truth().parts.values()):
            raise InputError(f"{robot} holds nothing; first wait until it does")
        connection, _ = call_simulator(socket_path(self._cell.name, self._link.port), {"drop": robot})
        connection.close()

    @contextlib.contextmanager
    def cut_link(self, robot: str) -> Iterator[None]:
        """No message passes between that robot and the broker, inside the block."""
        ways = {(self._known(robot), "in"), (robot, "out")}
        self._link.cut |= ways
        try:
            yield
        finally:
            self._link.cut -= ways

    def kill_agent(self, robot: str) -> None:
        """End a robot's agent as a crash would."""
        agent = self._daemons.children[f"{self._known(robot)}'s agent"]
        self._killed.add(f"{robot}'s agent")
        agent.kill()
        agent.wait()

    def restart_agent(self, robot: str) -> None:
        """Kill a robot's agent, start a new one, and wait until that is online."""
        self.kill_agent(robot)
        self._daemons.restart(f"{robot}'s agent")
        self._killed.remove(f"{robot}'s agent")
        self.wait_until(self._online)

    def _known(self, robot: str) -> str:
        if robot not in self._cell.robots:
            raise InputError(f"the cell has no robot '{robot}'; {suggest(robot, self._cell.robots)}")
        return robot
