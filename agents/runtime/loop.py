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

from agents.control.coordination.lease import CutOff, Unheard
from agents.control.coordination.partners import Beat
from agents.control.kernel.controller import Controller
from agents.control.kernel.instructions import End, Halt, StopAndWait
from agents.control.kernel.tracing import Tracer
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Outcome
from agents.runtime.pipe_messages import Alive, Receipted, Telemetry
from drivers.devices import Connection
from tasks.core.errors import CellError, DeviceFault
from tasks.protocol.messages import HEARTBEAT_WALL_S, Gnt
from tasks.robots.robot import Robot

# A simulated clock pauses this long for a partner's heartbeat, or for the orchestrator's receipt.
# It is generous because the world waits too: only wall time is lost, and a busy machine stops no arm.
PAUSE_WALL_S = 3.0
_RETRY_WALL_S = 0.1
_DAEMON_SILENT_S = 0.3  # In cell time. After this, the arm makes a controlled stop.
_LATE_PERIODS = 1.5  # A tick that comes this many periods after the last is late.
_TIMED_TICKS = 101
_BRAKING_WALL_S = 10  # How long the loop is given to end by itself.


def start(name: str, robot: Robot, connect: Callable[[], Connection]) -> tuple[Pipe, Callable[[], None]]:
    """Fork the loop. Call before any thread starts. Return its pipe, and a function that ends it."""
    context = multiprocessing.get_context("fork")
    daemon_end, loop_end = context.Pipe()

    def main() -> None:
        daemon_end.close()
        # It ends when its pipe closes, after braking. A signal would leave the arm moving.
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        gc.freeze()
        with contextlib.suppress(EOFError, OSError):
            _keep_connected(name, robot, connect, loop_end)

    process = context.Process(target=main, name=f"{name} control")
    process.start()
    loop_end.close()

    def end() -> None:
        daemon_end.close()
        process.join(timeout=_BRAKING_WALL_S)
        process.kill()
        process.join()

    return daemon_end, end


def _keep_connected(name: str, robot: Robot, connect: Callable[[], Connection], pipe: Pipe) -> None:
    """Run the loop, and connect again after each fault of a device. Any other error ends it."""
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
            if isinstance(pipe.recv(), Alive):  # These keep coming, and must not put off the next attempt.
                time.sleep(_RETRY_WALL_S)
                break


class _Loop:
    """Drives a `Controller` from a clock and carries its messages over the pipe, while one connection lasts."""

    def __init__(self, name: str, robot: Robot, connection: Connection, pipe: Pipe) -> None:
        self._controller = Controller(name, robot, connection.devices)
        self._arm = connection.devices.arm
        self._clock = connection.clock
        self._pipe = pipe
        self._inbox = pipe.fileno()
        self._late_after_s = _LATE_PERIODS / robot.rate
        self._late_ticks = 0
        self._tracer = Tracer()
        self._ticks_wall_s: deque[float] = deque([0.0], maxlen=_TIMED_TICKS)
        self._reported_s = 0.0
        self._reported_wall_s = 0.0
        self._reported_stop: tuple[str | None, int] = (None, 0)
        self._daemon_heard_s = self._controller.servo.now_s
        self._daemon_heard_wall_s = time.monotonic()
        self._waiting_since_wall_s: float | None = None
        self._awaits_receipt = False
        self._daemon_is_silent = False

    def run(self) -> None:
        """Tick until the pipe closes, and then brake. However it ends, the arm is told to stop."""
        try:
            while True:
                self._run_once()
        except (EOFError, OSError):
            self._controller.receive(Halt(CutOff("the agent is shutting down")))
            while self._controller.primitive:
                self._controller.tick(self._clock.tick())
            raise
        finally:
            self._arm.stop()

    def _run_once(self) -> None:
        """Take the messages that have come, wait for the clock, run one tick, and send what it gave."""
        controller = self._controller
        while self._has_message():
            self._receive()
        if not controller.stop_reason and self._pause_for_message():
            return
        working = controller.in_step and not controller.stop_reason
        last_s = controller.servo.now_s
        now_s = self._clock.tick() if working else self._clock.idle(self._inbox)
        if working and controller.primitive is not None and now_s - last_s > self._late_after_s:
            self._late_ticks += 1
        began_wall_s = time.perf_counter()
        controller.tick(now_s)
        if working:
            self._tracer.note(controller.servo)
            self._ticks_wall_s.append(time.perf_counter() - began_wall_s)
        else:  # The daemon's silence counts only while the arm works.
            self._daemon_heard_s = now_s
        if controller.servo.device_fault and not controller.in_step:
            raise controller.servo.device_fault
        self._send_news(now_s)

    def _has_message(self) -> bool:
        readable, _, _ = select.select([self._inbox], [], [], 0)
        return bool(readable)

    def _send_news(self, now_s: float) -> None:
        controller = self._controller
        if self._daemon_is_silent:  # Its pipe would fill, and block this loop. So only outcomes are sent.
            controller.outbox[:] = [message for message in controller.outbox if isinstance(message, Outcome)]
            self._tracer.take()
        else:
            self._send_telemetry(now_s)
            # An outcome may be the step's last, so the ticks that led to it go first.
            if (self._tracer.due or controller.primitive is None) and (ticks := self._tracer.take()):
                self._pipe.send(ticks)
        self._flush()

    def _pause_for_message(self) -> bool:
        """Wait for a message that is due, if the clock can pause. Return whether one came."""
        return self._pause_for_daemon() or self._pause_for_others()

    def _pause_for_daemon(self) -> bool:
        """Wait for the next primitive, or for a sign of life. If the daemon stays silent, stop the arm."""
        controller = self._controller
        if not controller.in_step or self._daemon_is_silent:
            return False
        overdue = controller.servo.now_s - self._daemon_heard_s > _DAEMON_SILENT_S
        if not (overdue or controller.awaits_primitive):
            return False
        if self._clock.pause_for(self._inbox, self._daemon_heard_wall_s + PAUSE_WALL_S - time.monotonic()):
            return True
        if overdue or time.monotonic() - self._daemon_heard_wall_s >= PAUSE_WALL_S:
            self._daemon_is_silent = True
            controller.receive(StopAndWait(Unheard("its agent's process stopped answering")))
        return False

    def _pause_for_others(self) -> bool:
        """Wait for a partner, a feeder, a stream or the orchestrator's receipt."""
        if not (self._awaits_receipt or self._controller.awaits_partner):
            return False
        self._waiting_since_wall_s = self._waiting_since_wall_s or time.monotonic()
        if self._clock.pause_for(self._inbox, self._waiting_since_wall_s + PAUSE_WALL_S - time.monotonic()):
            return True
        self._awaits_receipt = False
        return False

    def _send_telemetry(self, now_s: float) -> None:
        """Report the arm's state if that is due by either clock, and at once if a controlled stop has changed."""
        controller = self._controller
        now_wall_s = time.monotonic()
        stop = (controller.stop_reason, controller.stop_count)
        due_for_heartbeat = now_wall_s - self._reported_wall_s > HEARTBEAT_WALL_S / 2
        # The daemon answers each report with `Alive`, so it must get several before it would count as silent.
        due_for_answer = now_s - self._reported_s > _DAEMON_SILENT_S / 3
        if not (due_for_heartbeat or due_for_answer or stop != self._reported_stop):
            return
        self._reported_s = now_s
        self._reported_wall_s = now_wall_s
        self._reported_stop = stop
        telemetry = Telemetry(
            cell_time_s=now_s,
            joints=tuple(controller.servo.measured_q.tolist()),
            force_n=controller.servo.wrench.force_n,
            late_ticks=self._late_ticks,
            tick_wall_s=statistics.median(self._ticks_wall_s),
            stop_reason=controller.stop_reason,
            stop_count=controller.stop_count,
            patience_wall_s=self._clock.patience_wall_s,
        )
        self._pipe.send(telemetry)

    def _receive(self) -> None:
        """Take one message from the daemon. Any message shows that it is alive."""
        message = self._pipe.recv()
        self._daemon_heard_s = self._controller.servo.now_s
        self._daemon_heard_wall_s = time.monotonic()
        self._daemon_is_silent = False
        if isinstance(message, Alive):
            return
        if not isinstance(message, StopAndWait | Halt):  # A stop is not what a pause waits for, so it renews none.
            self._waiting_since_wall_s = None
        if not isinstance(message, Beat | Sample | Gnt):
            self._awaits_receipt = isinstance(message, End)
        if not isinstance(message, Receipted):
            self._controller.receive(message)
            self._flush()

    def _flush(self) -> None:
        outbox = self._controller.outbox
        while outbox:
            self._pipe.send(outbox.pop(0))
