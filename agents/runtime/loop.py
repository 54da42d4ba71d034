"""The control loop, in a process of its own so that no planning, JSON or network call can delay a tick."""

import contextlib
import gc
import multiprocessing
import select
import signal
import statistics
import time
from collections import deque
from collections.abc import Callable
from multiprocessing.connection import Connection as Pipe
from typing import NamedTuple

from agents.control.coordination.lease import Beat, CutOff, Unheard
from agents.control.kernel.controller import Controller, End, Halt, StopAndWait
from agents.control.kernel.tracing import Tracer
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Outcome
from drivers.devices import Connection
from tasks.core.errors import CellError, DeviceFault
from tasks.protocol.messages import HEARTBEAT_WALL_S, Gnt
from tasks.robots.robot import Robot

# A simulated clock stands still this long for a partner's heartbeat, or for the orchestrator's receipt.
# It is generous because the world waits too: only wall time is lost, and a busy machine stops no arm.
PAUSE_WALL_S = 3.0
_RETRY_WALL_S = 0.1
_AGENT_SILENT_S = 0.3


class Telemetry(NamedTuple):
    cell_time_s: float
    joints: tuple[float, ...]
    force_n: float
    late_ticks: int
    tick_wall_s: float
    held: str | None
    hold: int
    patience_wall_s: float


class Alive(NamedTuple):
    """The agent's own process still runs. Without it, no stop could reach this loop, so the arm would hold."""


class Rest(NamedTuple):
    """The step's result is in safe hands, so cell time may go on without this agent."""


def start(name: str, robot: Robot, connect: Callable[[], Connection]) -> tuple[Pipe, Callable[[], None]]:
    """Fork the loop. Call before any thread starts. Return its pipe, and a function that ends it."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def main() -> None:
        ours.close()
        # It ends when its pipe closes, after braking. A signal would leave the arm moving.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        gc.freeze()
        with contextlib.suppress(EOFError, OSError):
            _keep_connected(name, robot, connect, theirs)

    process = context.Process(target=main, name=f"{name} control")
    process.start()
    theirs.close()

    def end() -> None:
        ours.close()
        process.join(timeout=10)
        process.kill()
        process.join()

    return ours, end


def _keep_connected(name: str, robot: Robot, connect: Callable[[], Connection], pipe: Pipe) -> None:
    while True:
        try:
            connection = connect()
            with contextlib.closing(connection):
                _Loop(name, robot, connection, pipe).run()
        except DeviceFault as fault:
            pipe.send(fault)
        except CellError as error:
            pipe.send(error)
            return
        while pipe.poll(_RETRY_WALL_S):
            if isinstance(pipe.recv(), Alive):  # These keep coming, and must not put off the next try.
                time.sleep(_RETRY_WALL_S)
                break


class _Loop:
    def __init__(self, name: str, robot: Robot, connection: Connection, pipe: Pipe) -> None:
        self._controller = Controller(name, robot, connection.devices)
        self._arm = connection.devices.arm
        self._clock = connection.clock
        self._pipe = pipe
        self._inbox = [pipe.fileno()]
        self._late_after_s = 1.5 / robot.rate
        self._late_ticks = 0
        self._tracer = Tracer()
        self._ticks_wall_s: deque[float] = deque([0.0], maxlen=101)
        self._reported_s = 0.0
        self._reported_wall_s = 0.0
        self._reported_hold: tuple[str | None, int] = (None, 0)
        self._agent_heard_s = self._controller.servo.now_s
        self._agent_heard_wall_s = time.monotonic()
        self._waiting_since_wall_s: float | None = None
        self._awaits_receipt = False
        self._agent_is_silent = False

    def run(self) -> None:
        try:
            while True:
                self._turn()
        except (EOFError, OSError):
            self._controller.receive(Halt(CutOff("the agent is shutting down")))
            while self._controller.primitive:
                self._controller.tick(self._clock.tick())
            raise
        finally:
            self._arm.stop()

    def _turn(self) -> None:
        controller = self._controller
        clock = self._clock
        inbox = self._inbox[0]
        while select.select(self._inbox, [], [], 0)[0]:
            self._receive()
        if not controller.held and self._pause_the_world():
            return
        working = controller.in_step and not controller.held
        last_s = controller.servo.now_s
        was_running = working and controller.primitive is not None
        now_s = clock.tick() if working else clock.idle(inbox)
        self._late_ticks += was_running and now_s - last_s > self._late_after_s
        began_wall_s = time.perf_counter()
        controller.tick(now_s)
        if working:
            self._tracer.note(controller.servo)
            self._ticks_wall_s.append(time.perf_counter() - began_wall_s)
        if controller.servo.device_fault and not controller.in_step:
            raise controller.servo.device_fault
        if not working:
            self._agent_heard_s = now_s
        if self._agent_is_silent:  # Its pipe would fill, and block this loop.
            controller.outbox[:] = [each for each in controller.outbox if isinstance(each, Outcome)]
            self._tracer.take()
        else:
            self._report(now_s)
            # An outcome may be the step's last, so the ticks that led to it go first.
            if (self._tracer.due or controller.primitive is None) and (ticks := self._tracer.take()):
                self._pipe.send(ticks)
        self._flush()

    def _pause_the_world(self) -> bool:
        """Wait for what is due, if the clock can do so without cell time passing. Return whether something came."""
        controller = self._controller
        clock = self._clock
        inbox = self._inbox[0]
        overdue = controller.servo.now_s - self._agent_heard_s > _AGENT_SILENT_S
        if controller.in_step and not self._agent_is_silent and (overdue or controller.awaits_primitive):
            if clock.pause_for(inbox, self._agent_heard_wall_s + PAUSE_WALL_S - time.monotonic()):
                return True
            if overdue or time.monotonic() - self._agent_heard_wall_s >= PAUSE_WALL_S:
                self._agent_is_silent = True
                controller.receive(StopAndWait(Unheard("its agent's process stopped answering")))
        if not (self._awaits_receipt or controller.awaits_partner):
            return False
        self._waiting_since_wall_s = self._waiting_since_wall_s or time.monotonic()
        if clock.pause_for(inbox, self._waiting_since_wall_s + PAUSE_WALL_S - time.monotonic()):
            return True
        self._awaits_receipt = False
        return False

    def _report(self, now_s: float) -> None:
        controller = self._controller
        servo = self._controller.servo
        now_wall_s = time.monotonic()
        hold = (controller.held, controller.holds)
        due = (
            now_wall_s - self._reported_wall_s > HEARTBEAT_WALL_S / 2 or now_s - self._reported_s > _AGENT_SILENT_S / 3
        )
        if due or hold != self._reported_hold:
            self._reported_s = now_s
            self._reported_wall_s = now_wall_s
            self._reported_hold = hold
            felt = (tuple(servo.measured_q.tolist()), servo.wrench.force_n)
            timing = (self._late_ticks, statistics.median(self._ticks_wall_s))
            self._pipe.send(Telemetry(now_s, *felt, *timing, *hold, self._clock.patience_wall_s))

    def _receive(self) -> None:
        message = self._pipe.recv()
        self._agent_heard_s = self._controller.servo.now_s
        self._agent_heard_wall_s = time.monotonic()
        self._agent_is_silent = False
        if isinstance(message, Alive):
            return
        if not isinstance(message, StopAndWait | Halt):
            self._waiting_since_wall_s = None
        if not isinstance(message, Beat | Sample | Gnt):
            self._awaits_receipt = isinstance(message, End)
        if not isinstance(message, Rest):
            self._controller.receive(message)
            self._flush()

    def _flush(self) -> None:
        outbox = self._controller.outbox
        while outbox:
            self._pipe.send(outbox.pop(0))
