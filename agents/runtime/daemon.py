"""The agent's daemon: it takes whole steps from the broker, plans them, and hands primitives to its control loop."""

import asyncio
import logging
import select
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection as Pipe
from pathlib import Path

from agents.control.coordination.lease import Unheard
from agents.control.coordination.partners import Beat
from agents.control.kernel.instructions import Begin, End, Halt, Instruction, Resume, StopAndWait
from agents.control.kernel.tracing import Ticks
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Hybrid, Outcome, Steer
from agents.motion.arms import Arms
from agents.runtime import activity_names
from agents.runtime.ledger import Ledger
from agents.runtime.pipe_messages import Alive, Receipted, Telemetry
from agents.runtime.stop_requests import StopRequests
from agents.runtime.traces import Traces
from agents.steps.step_run import StepRun
from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from tasks.core.errors import Cancelled, CellError, ControlledStop, DeviceFault
from tasks.protocol import proofs
from tasks.protocol.messages import (
    HEARTBEAT_WALL_S,
    RESEND_WALL_S,
    Abort,
    CellProof,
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
    Trace,
)
from tasks.protocol.topics import Topics
from tasks.world.cell import Cell

log = logging.getLogger(__name__)

_TRACE_GAP_WALL_S = 0.002  # So that heartbeats get through, and a broker's queue does not overflow.


class Agent:
    """One robot on the broker. `pipe` leads to its control loop, which `agents.runtime.loop.start` has started.

    If its devices are simulated, `simulator_socket` is where the simulator listens.
    """

    def __init__(self, cell: Cell, name: str, broker: Broker, pipe: Pipe, simulator_socket: Path | None = None) -> None:
        self._name = name
        self._pipe = pipe
        self._topics = Topics(cell.name)
        self._arms = Arms(cell)
        proof = proofs.proof_of(cell)
        self._cell_digest = proof.digest
        self._proofs = proofs.repeated(proof)
        self._simulator_socket = simulator_socket
        self._simulator_proofs: Iterator[CellProof] = iter(())
        self._ledger = Ledger(name)
        self._traces = Traces(name, cell.robots[name])
        self._commands: asyncio.Queue[Command] = asyncio.Queue()
        self._outcomes: asyncio.Queue[Outcome | DeviceFault] = asyncio.Queue()
        self._stops = StopRequests()
        self._beats: dict[str, Beat] = {}  # The latest from each other robot.
        self._telemetry: Telemetry | None = None  # None while the devices are not connected.
        self._device_trouble: str | None = None  # Why they are not.
        self._job: str | None = None
        self._activity: str | None = None  # None outside a step.
        self._traces_every_tick = False  # Identifying a surface from a recording needs that.
        self._unechoed_heartbeats = 0
        self._sent_heartbeat = asyncio.Event()
        self._heard_echo = asyncio.Event()
        farewell = Heartbeat(robot=name, session=self._ledger.session, online=False)
        self._link = Link(
            broker,
            on_disconnect=lambda: self._tell(StopAndWait(Unheard("it lost the broker"))),
            farewell=(self._topics.robot(name, "heartbeat"), farewell, False),
        )
        self._link.listen(self._topics.robot(name, "command"), Order, self._on_order)
        self._link.listen(self._topics.stop("+"), Stop, self._on_stop, retained="ignored")
        self._link.listen(self._topics.stream("+"), Stream, self._on_outside_stream, sender="source")
        self._link.listen(self._topics.robot("+", "stream"), Stream, self._on_stream, sender="source")
        self._link.listen(self._topics.robot(name, "heartbeat"), Heartbeat, self._on_echo)
        self._link.listen(self._topics.gnt("+"), Gnt, self._on_grant)
        self._link.listen(self._topics.robot("+", "lease"), Lease, self._on_lease, sender="robot")

    async def serve(self) -> None:
        """Run until cancelled, or until the control loop ends with an error, which is then raised."""

        events = asyncio.get_running_loop()
        self._fatal: asyncio.Future[None] = events.create_future()
        events.add_reader(self._pipe.fileno(), self._on_pipe)
        try:
            async with self._link.connected():
                await asyncio.gather(self._fatal, self._keep_in_touch(), self._work(), self._report_ready())
        finally:
            events.remove_reader(self._pipe.fileno())

    async def _report_ready(self) -> None:
        await self._sent_heartbeat.wait()
        await self._link.report_first_echo(self._heard_echo, f"{self._arms.cell.name}.agent.{self._name}")

    async def _work(self) -> None:
        """Run each admitted command, one after another, and reply with its result."""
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
            if result.outcome not in ("done", "CANCELLED"):
                # Before the result, since whoever waits for the job may end the recorder as soon as it has that.
                for trace in self._traces.before_failure():
                    self._send_trace(trace)
                    await asyncio.sleep(_TRACE_GAP_WALL_S)
            self._reply(self._ledger.finish(command.id, result))

    async def _run(self, command: Command) -> Result:
        """Take one step to its end, passing primitives to the control loop and their outcomes to the skill."""
        if self._telemetry is None:
            raise DeviceFault(self._device_trouble or "the devices are not connected yet")
        while not self._outcomes.empty():
            self._outcomes.get_nowait()
        self._activity = activity_names.PLANNING
        self._tell(Begin(command.id, command.step.robots))
        if self._stops.job_stop_pending:  # It came before the step had begun.
            self._tell(StopAndWait(ControlledStop("it was told to stop")))
        self._repeat_beats()
        outcome = await self._outcome()
        self._reply(Reply(id=command.id, robot=self._name))
        run = StepRun(self._arms, self._name, command, command.scene)
        while True:
            # Planning is slow, so it runs in a thread while heartbeats go on.
            primitive = await asyncio.to_thread(run.advance, outcome)
            if isinstance(primitive, Result):
                return primitive
            self._activity = activity_names.activity_of(primitive)
            self._traces_every_tick = isinstance(primitive, Hybrid) and primitive.identifies is not None
            if progress := run.progress():
                self._reply(Reply(id=command.id, robot=self._name, progress=progress))
            self._tell(primitive)
            try:
                outcome = await self._outcome()
            except DeviceFault as fault:
                return run.result(fault)

    def _repeat_beats(self) -> None:
        """Give the loop the partners' latest heartbeats, since a partner may have begun or resumed first."""
        for beat in self._beats.values():
            self._tell(beat)

    async def _outcome(self) -> Outcome:
        outcome = await self._outcomes.get()
        if isinstance(outcome, DeviceFault):
            raise outcome
        return outcome

    async def _keep_in_touch(self) -> None:
        """Send heartbeats, and repeat each result until the orchestrator has receipted it."""
        resent_wall_s = 0.0
        while True:
            self._show_life()
            self._send_heartbeat()
            self._check_echoes()
            if time.monotonic() - resent_wall_s > RESEND_WALL_S:
                resent_wall_s = time.monotonic()
                for reply in self._ledger.unreceipted.values():
                    self._reply(reply)
            await asyncio.sleep(HEARTBEAT_WALL_S)

    def _check_echoes(self) -> None:
        """Stop the arm if the broker has long sent none of this agent's heartbeats back.

        A cut cable closes no connection. The missing echoes show it, whichever direction is cut.
        """
        if self._telemetry is None:
            return
        self._unechoed_heartbeats += 1
        if self._unechoed_heartbeats * HEARTBEAT_WALL_S > self._telemetry.patience_wall_s:
            self._unechoed_heartbeats = 0
            if self._activity and not self._telemetry.stop_reason:
                self._tell(StopAndWait(Unheard("it lost the broker")))

    def _send_heartbeat(self) -> None:
        # A second agent of this name must not disturb the first, so none speaks before it has its devices.
        if not (self._telemetry or self._ledger.latest):
            return
        heartbeat = Heartbeat(
            cell=self._arms.cell.name,
            robot=self._name,
            session=self._ledger.session,
            online=self._telemetry is not None,
            command=self._ledger.latest,
            activity=self._activity or (activity_names.PLANNING if self._ledger.running else None),
            stops=self._stops.confirmed(),
            dropped_messages=self._link.dropped,
            proof=next(self._proofs),
            simulator_proof=next(self._simulator_proofs, None),
            **(self._telemetry.heartbeat_fields() if self._telemetry else {}),
        )
        self._link.send(self._topics.robot(self._name, "heartbeat"), heartbeat, qos=0)
        self._sent_heartbeat.set()

    def _on_order(self, order: Command | Receipt | Abort | Release) -> None:
        """Take a message from the orchestrator, on this robot's command topic."""
        if isinstance(order, Abort):
            if order.id == self._ledger.running and self._activity:
                self._tell(Halt(Cancelled()))
        elif isinstance(order, Release):  # That is the protocol's word for a resume.
            if order.session == self._ledger.session:
                self._tell(Resume(order.hold, order.round))
                self._repeat_beats()
        elif isinstance(order, Receipt):
            if self._ledger.unreceipted.pop(order.id, None) and not self._ledger.running:
                self._tell(Receipted())
        elif reply := self._ledger.admit(order):
            if reply.refusal:
                log.warning("refused command %s: %s", order.id, reply.refusal)
            self._reply(reply)
        else:
            self._job = order.job
            self._commands.put_nowait(order)

    def _on_stop(self, stop: Stop) -> None:
        if self._telemetry is None or not self._stops.admit(stop.id):
            return
        if stop.job in (None, self._job):
            log.info("told to stop")
            self._stops.expect_rest(self._telemetry, is_for_job=stop.job is not None)
            self._tell(StopAndWait(ControlledStop("it was told to stop"), outlasts_step=stop.job is None))

    def _on_lease(self, lease: Lease) -> None:
        if lease.robot == self._name or lease.robot not in self._arms.cell.robots:
            return
        beat = self._beats[lease.robot] = Beat(**lease.model_dump(exclude={"v"}))
        if self._activity:
            self._tell(beat)

    def _on_stream(self, stream: Stream) -> None:
        if self._activity == activity_names.OF_PRIMITIVE[Steer] and stream.source != self._name:
            self._tell(Sample(**stream.model_dump(exclude={"v"})))

    def _on_outside_stream(self, stream: Stream) -> None:
        """Take a sample from the open stream topic, unless it claims to come from one of the cell's robots."""
        if stream.source not in self._arms.cell.robots:
            self._on_stream(stream)

    def _on_echo(self, heartbeat: Heartbeat) -> None:
        if heartbeat.session == self._ledger.session:
            self._unechoed_heartbeats = 0
            self._heard_echo.set()

    def _on_grant(self, grant: Gnt) -> None:
        running = self._ledger.running
        if running and grant.id.startswith(running):  # The ids of a step's later picks have a number added.
            self._tell(grant)

    def _on_pipe(self) -> None:
        """Take one message from the control loop, and pass it on or act on it."""
        try:
            message = self._pipe.recv()
        except (EOFError, OSError):
            message = CellError(f"{self._name}'s control loop has ended; start the agent again")
        match message:
            case Beat():
                self._link.send(self._topics.robot(self._name, "lease"), Lease(**message._asdict()), qos=0)
            case Sample():
                self._link.send(self._topics.robot(self._name, "stream"), Stream(**message._asdict()), qos=0)
            case Req():
                request = message.model_copy(update={"cell_digest": self._cell_digest})
                self._link.send(self._topics.req(message.feeder, self._name), request, qos=0)
            case Telemetry():
                self._on_telemetry(message)
            case Ticks():
                self._send_trace(self._traces.live(message, every_tick=self._traces_every_tick))
            case Outcome():
                self._outcomes.put_nowait(message)
            case DeviceFault():
                self._on_devices_lost(message)
            case _:  # An error that the loop cannot get over.
                asyncio.get_running_loop().remove_reader(self._pipe.fileno())
                self._fatal.set_exception(message)

    def _on_telemetry(self, telemetry: Telemetry) -> None:
        before = self._telemetry
        if before is None and self._simulator_socket:  # It has just attached, perhaps to another simulator.
            proof = proofs.simulator_proof(self._simulator_socket)
            self._simulator_proofs = proofs.repeated(proof) if proof else iter(())
        self._telemetry = telemetry
        self._device_trouble = None
        self._stops.update(telemetry, has_job=self._job is not None)
        self._show_life()
        if before and (before.stop_reason != telemetry.stop_reason or before.stop_count != telemetry.stop_count):
            self._send_heartbeat()

    def _on_devices_lost(self, fault: DeviceFault) -> None:
        """Go offline, and end the step if there is one. The loop keeps trying to connect."""
        if str(fault) != self._device_trouble:
            log.info("waiting: %s", fault)
        self._telemetry = None
        self._device_trouble = str(fault)
        self._stops.drop_pending()
        if self._activity:
            self._outcomes.put_nowait(fault)

    def _send_trace(self, trace: Trace | None) -> None:
        if trace:
            self._link.send(self._topics.robot(self._name, "trace"), trace, qos=0)

    def _show_life(self) -> None:
        """Tell the loop that this process still runs, if the pipe has room.

        A loop that waits for a simulated world reads nothing, and its pipe must keep room for what matters.
        """
        _, writable, _ = select.select([], [self._pipe], [], 0)
        if writable:
            self._tell(Alive())

    def _tell(self, instruction: Instruction | Receipted | Alive) -> None:
        """Send a message to the control loop."""
        if not self._fatal.done():
            self._pipe.send(instruction)

    def _reply(self, reply: Reply) -> None:
        self._link.send(self._topics.robot(self._name, "reply"), reply)
