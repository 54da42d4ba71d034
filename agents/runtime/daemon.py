"""The agent: takes whole steps from the broker, plans them, and hands primitives to its control loop."""

import asyncio
import logging
import select
import time
from collections import deque
from multiprocessing.connection import Connection as Pipe

from agents.control.coordination.lease import Beat, Unheard
from agents.control.kernel.instructions import Begin, End, Halt, Instruction, Resume, StopAndWait
from agents.control.kernel.tracing import Ticks
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Barrier, Hybrid, Outcome, SetPayload
from agents.motion.planner import Arms
from agents.runtime.ledger import Ledger
from agents.runtime.loop import Alive, Rest, Telemetry
from agents.runtime.traces import Traces
from agents.steps.step_run import StepRun
from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from tasks.core.errors import Cancelled, CellError, ControlledStop, DeviceFault
from tasks.protocol.messages import (
    HEARTBEAT_WALL_S,
    RESEND_WALL_S,
    Abort,
    Command,
    Gnt,
    Heartbeat,
    Lease,
    Order,
    Receipt,
    Release,
    Reply,
    Req,
    Result,
    Stop,
    Stream,
    Topics,
    Trace,
)
from tasks.world.cell import Cell

log = logging.getLogger(__name__)
# A heartbeat names the running primitive after its class. For these two, the protocol has other words.
_ACTIVITY_NAMES: dict[type, str] = {SetPayload: "bear", Barrier: "meet"}

_TOLD_STOPS = 8
_TRACE_GAP_WALL_S = 0.002  # So that heartbeats get through, and a broker's queue does not overflow.


class Agent:
    def __init__(self, cell: Cell, name: str, broker: Broker, pipe: Pipe) -> None:
        self._name = name
        self._pipe = pipe
        self._topics = Topics(cell.name)
        self._arms = Arms(cell)
        self._ledger = Ledger(name)
        self._traces = Traces(name, cell.robots[name])
        self._commands: asyncio.Queue[Command] = asyncio.Queue()
        self._outcomes: asyncio.Queue[Outcome | DeviceFault] = asyncio.Queue()
        self._beats: dict[str, Beat] = {}
        self._telemetry: Telemetry | None = None
        self._activity: str | None = None
        self._trouble: str | None = None
        self._unechoed = 0
        self._stop_is_for_job = False
        self._spoke = asyncio.Event()
        self._echoed = asyncio.Event()
        self._job: str | None = None
        self._probing = False  # Then every tick is published, as identifying a surface needs them.
        self._stops: deque[str] = deque(maxlen=100)
        self._stops_done: tuple[str, ...] = ()
        self._stopped_at_hold: int | None = None  # The loop's count of holds when it was last told to stop.
        gone = Heartbeat(robot=name, session=self._ledger.session, online=False)
        self._link = Link(
            broker,
            on_disconnect=lambda: self._tell(StopAndWait(Unheard("it lost the broker"))),
            farewell=(self._topics.robot(name, "heartbeat"), gone, False),
        )
        self._link.listen(self._topics.robot(name, "command"), Order, self._on_order)
        self._link.listen(self._topics.stop("+"), Stop, self._on_stop, retained="ignored")
        self._link.listen(self._topics.stream("+"), Stream, self._on_outside_stream, sender="source")
        self._link.listen(self._topics.robot("+", "stream"), Stream, self._on_stream, sender="source")
        self._link.listen(self._topics.robot(name, "heartbeat"), Heartbeat, self._on_echo)
        self._link.listen(self._topics.gnt("+"), Gnt, self._on_grant)
        self._link.listen(self._topics.robot("+", "lease"), Lease, self._on_lease, sender="robot")

    async def serve(self) -> None:
        events = asyncio.get_running_loop()
        self._fatal: asyncio.Future[None] = events.create_future()
        events.add_reader(self._pipe.fileno(), self._on_pipe)
        try:
            async with self._link.connected():
                await asyncio.gather(self._fatal, self._beat(), self._work(), self._report_ready())
        finally:
            events.remove_reader(self._pipe.fileno())

    async def _report_ready(self) -> None:
        await self._spoke.wait()
        await self._link.report_first_echo(self._echoed, f"{self._arms.cell.name}.agent.{self._name}")

    async def _work(self) -> None:
        while True:
            command = await self._commands.get()
            ids = {"job": command.job, "step": command.number, "command": command.id}
            log.info("%s %s", command.step.keyword, command.step.summary, extra=ids)
            self._traces.begin(command)
            try:
                result = await self._run(command)
            except DeviceFault as fault:
                result = Result(outcome="FAULT", reason=str(fault))
            except Exception as error:  # A defect in a skill must end its step, not leave the robot busy.
                log.exception("failed unexpectedly", extra=ids)
                result = Result(outcome="FAULT", reason=f"internal error ({error!r}); see the agent's log")
            self._activity = None
            self._job = None
            self._tell(End(None if result.outcome == "done" else result.outcome))
            log.info("%s %s", result.outcome, result.reason or "", extra=ids)
            # Before the result, since whoever waits for the job may end the recorder as soon as it has that.
            for trace in self._traces.before_failure() if result.outcome not in ("done", "CANCELLED") else ():
                self._send_trace(trace)
                await asyncio.sleep(_TRACE_GAP_WALL_S)
            self._reply(self._ledger.finish(command.id, result))

    async def _run(self, command: Command) -> Result:
        if self._telemetry is None:
            raise DeviceFault(self._trouble or "the devices are not connected yet")
        while not self._outcomes.empty():
            self._outcomes.get_nowait()
        self._activity = "plan"
        self._tell(Begin(command.id, command.step.robots))
        if self._stopped_at_hold is not None and self._stop_is_for_job:  # It came before the step had begun.
            self._tell(StopAndWait(ControlledStop("it was told to stop")))
        self._repeat_beats()
        outcome = await self._outcome()
        self._reply(Reply(id=command.id, robot=self._name))
        run = StepRun(self._arms, self._name, command, command.scene)
        while not isinstance(next_up := await asyncio.to_thread(run.advance, outcome), Result):
            self._activity = _ACTIVITY_NAMES.get(type(next_up)) or type(next_up).__name__.lower()
            self._probing = isinstance(next_up, Hybrid) and next_up.identifies is not None
            if progress := run.progress():
                self._reply(Reply(id=command.id, robot=self._name, progress=progress))
            self._tell(next_up)
            try:
                outcome = await self._outcome()
            except DeviceFault as fault:
                return run.result(fault)
        return next_up

    def _repeat_beats(self) -> None:
        """A partner may have begun, or gone on, first."""
        for beat in self._beats.values():
            self._tell(beat)

    async def _outcome(self) -> Outcome:
        outcome = await self._outcomes.get()
        if isinstance(outcome, DeviceFault):
            raise outcome
        return outcome

    async def _beat(self) -> None:
        resent_wall_s = 0.0
        while True:
            self._show_life()
            self._send_heartbeat()
            # A cut cable closes no connection. Heartbeats that no longer come back show it, whichever way it is cut.
            self._unechoed += bool(self._telemetry)
            if self._telemetry and self._unechoed * HEARTBEAT_WALL_S > self._telemetry.patience_wall_s:
                self._unechoed = 0
                if self._activity and not self._telemetry.held:
                    self._tell(StopAndWait(Unheard("it lost the broker")))
            if time.monotonic() - resent_wall_s > RESEND_WALL_S:
                resent_wall_s = time.monotonic()
                for reply in self._ledger.unreceipted.values():
                    self._reply(reply)
            await asyncio.sleep(HEARTBEAT_WALL_S)

    def _send_heartbeat(self) -> None:
        if self._stopped_at_hold is None:
            self._stops_done = tuple(self._stops)[-_TOLD_STOPS:]
        heartbeat = Heartbeat(
            cell=self._arms.cell.name,
            robot=self._name,
            session=self._ledger.session,
            online=self._telemetry is not None,
            command=self._ledger.latest,
            activity=self._activity or ("plan" if self._ledger.running else None),
            stops=self._stops_done,
            dropped_messages=self._link.dropped,
            **(self._telemetry._asdict() if self._telemetry else {}),
        )
        # A second agent of this name must not disturb the first, so none speaks before it has its devices.
        if self._telemetry or self._ledger.latest:
            self._link.send(self._topics.robot(self._name, "heartbeat"), heartbeat, qos=0)
            self._spoke.set()

    def _on_order(self, order: Command | Receipt | Abort | Release) -> None:
        if isinstance(order, Abort):
            if order.id == self._ledger.running and self._activity:
                self._tell(Halt(Cancelled()))
        elif isinstance(order, Release):
            if order.session == self._ledger.session:
                self._tell(Resume(order.hold, order.round))
                self._repeat_beats()
        elif isinstance(order, Receipt):
            if self._ledger.unreceipted.pop(order.id, None) and not self._ledger.running:
                self._tell(Rest())
        elif reply := self._ledger.admit(order):
            if reply.refusal:
                log.warning("refused command %s: %s", order.id, reply.refusal)
            self._reply(reply)
        else:
            self._job = order.job
            self._commands.put_nowait(order)

    def _on_stop(self, stop: Stop) -> None:
        if stop.id in self._stops or self._telemetry is None:
            return
        self._stops.append(stop.id)
        if stop.job in (None, self._job):
            log.info("told to stop")
            self._stopped_at_hold = self._telemetry.hold
            self._stop_is_for_job = stop.job is not None
            self._tell(StopAndWait(ControlledStop("it was told to stop"), outlasts_step=stop.job is None))

    def _confirm_stop(self, telemetry: Telemetry) -> None:
        if self._stopped_at_hold is not None:
            held = telemetry.held and telemetry.hold > self._stopped_at_hold
            if held or (self._stop_is_for_job and self._job is None):  # Its step may have ended meanwhile.
                self._stopped_at_hold = None

    def _on_lease(self, lease: Lease) -> None:
        if lease.robot == self._name or lease.robot not in self._arms.cell.robots:
            return
        beat = self._beats[lease.robot] = Beat(**lease.model_dump(exclude={"v"}))
        if self._activity:
            self._tell(beat)

    def _on_stream(self, stream: Stream) -> None:
        if self._activity == "steer" and stream.source != self._name:
            self._tell(Sample(**stream.model_dump(exclude={"v"})))

    def _on_outside_stream(self, stream: Stream) -> None:
        if stream.source not in self._arms.cell.robots:
            self._on_stream(stream)

    def _on_echo(self, heartbeat: Heartbeat) -> None:
        if heartbeat.session == self._ledger.session:
            self._unechoed = 0
            self._echoed.set()

    def _on_grant(self, grant: Gnt) -> None:
        if grant.id == self._ledger.running:
            self._tell(grant)

    def _on_pipe(self) -> None:
        try:
            message = self._pipe.recv()
        except (EOFError, OSError):
            message = CellError(f"{self._name}'s control loop has ended; start the agent again")
        if isinstance(message, Beat):
            self._link.send(self._topics.robot(self._name, "lease"), Lease(**message._asdict()), qos=0)
        elif isinstance(message, Sample):
            self._link.send(self._topics.robot(self._name, "stream"), Stream(**message._asdict()), qos=0)
        elif isinstance(message, Req):
            self._link.send(self._topics.req(message.feeder, self._name), message, qos=0)
        elif isinstance(message, Telemetry):
            before = self._telemetry
            self._telemetry = message
            self._trouble = None
            self._confirm_stop(message)
            self._show_life()
            if before and (before.held, before.hold) != (message.held, message.hold):
                self._send_heartbeat()
        elif isinstance(message, Ticks):
            self._send_trace(self._traces.live(message, whole=self._probing))
        elif isinstance(message, Outcome):
            self._outcomes.put_nowait(message)
        elif isinstance(message, DeviceFault):
            if str(message) != self._trouble:
                log.info("waiting: %s", message)
            self._telemetry = None
            self._trouble = str(message)
            self._stopped_at_hold = None
            if self._activity:
                self._outcomes.put_nowait(message)
        else:
            asyncio.get_running_loop().remove_reader(self._pipe.fileno())
            self._fatal.set_exception(message)

    def _send_trace(self, trace: Trace | None) -> None:
        if trace:
            self._link.send(self._topics.robot(self._name, "trace"), trace, qos=0)

    def _show_life(self) -> None:
        """A loop that waits for a simulated world reads nothing, and its pipe must keep room for what matters."""
        if select.select([], [self._pipe], [], 0)[1]:
            self._tell(Alive())

    def _tell(self, instruction: Instruction | Rest | Alive) -> None:
        if not self._fatal.done():
            self._pipe.send(instruction)

    def _reply(self, reply: Reply) -> None:
        self._link.send(self._topics.robot(self._name, "reply"), reply)
