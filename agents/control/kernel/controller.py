"""The control loop's logic: instructions in, one tick at a time, messages out.

It has no clock, thread or connection of its own. The same instructions and readings always give the same commands.
"""

from dataclasses import replace

import numpy as np

from agents.control.activities import runner
from agents.control.activities.progress import Progress
from agents.control.activities.teleop import SampleExchange
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.coordination.grants import Grants
from agents.control.coordination.lease import Lease
from agents.control.coordination.partners import Beat
from agents.control.kernel.instructions import Begin, End, Halt, Instruction, Resume, StopAndWait
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Ask, Comply, Ending, Guide, Hybrid, Jog, Move, Outcome, Primitive, Steer
from drivers.devices import Devices
from tasks.core.errors import ControlledStop, PartLost, StepFailure
from tasks.core.poses import Array
from tasks.protocol.messages import Gnt, Req
from tasks.robots.robot import Robot

# After a protective stop, the arm must be this near to the stretch of its path that it was last sent along.
_ON_PATH_RAD = 5e-3
_LOOK_BACK_S = 0.5
_LOOK_BACK_SAMPLES = 2000
# Tuples, since a union costs a microsecond to build on each tick.
_UPDATES_PLANNED_ACCELERATION = (Move, Steer, Hybrid, Guide)
_MOVES_THE_TOOL = (Move, Comply, Jog, Hybrid)


class _ProtectiveStop(ControlledStop, GuardStop):
    """The arm's own safety system has stopped it, so there is nothing to brake."""


class Controller:
    """Runs one robot's primitives. Call `receive` with each instruction and `tick` once a period, and empty `outbox`.

    "HELD", where it is passed to the lease, is the protocol's word for a controlled stop.
    """

    def __init__(self, name: str, robot: Robot, devices: Devices) -> None:
        self.servo = Servo(robot, devices)
        self.outbox: list[Outcome | Beat | Sample | Req] = []
        self.in_step = False
        self.primitive: Primitive | None = None  # The one that runs, or that will go on after a controlled stop.
        self.stop_count = 0  # It grows with each reason for a controlled stop, so a resume can name the one it is for.
        self.grants = Grants(name)
        self._name = name
        self._pending_begin: Begin | None = None
        self._activity: runner.Activity | None = None
        self._progress = Progress()
        self._lease: Lease | None = None
        self._samples = SampleExchange()
        self._halt: StepFailure | None = None  # With this, every further primitive of the step fails.
        self._stop: ControlledStop | None = None  # The controlled stop that the arm is in, or is braking for.
        self._stop_outlasts_step = False
        self._enabled = False
        # Both since the step began.
        self._peak_force_n = 0.0
        self._stopped_s = 0.0

    @property
    def stop_reason(self) -> str | None:
        """Why the arm is at rest in a controlled stop, or None if it is not."""
        if self._stop and self._activity is None and self._pending_begin is None:
            return str(self._stop)
        return None

    @property
    def awaits_primitive(self) -> bool:
        """Whether a step is running, and its skill has yet to send the next primitive."""
        return self.in_step and self._pending_begin is None and self.primitive is None

    @property
    def awaits_partner(self) -> bool:
        """Whether a message is due from another arm, a feeder or a stream. A simulated clock pauses for that."""
        if (self._stop or self._halt) and not isinstance(self.primitive, Move):
            return False
        if isinstance(self.primitive, Ask):
            return self.grants.unanswered
        if isinstance(self.primitive, Steer) and self._samples.latest:
            return self._samples.overdue(self.servo.now_s)
        return self._lease is not None and self._lease.awaits_heartbeat(self.servo.now_s)

    def receive(self, instruction: Instruction) -> None:
        """Take an instruction. The arm acts on it from the next tick on."""
        match instruction:
            case Begin():
                self._pending_begin = instruction
                self._halt = None
                self.in_step = True
            case End():
                self._end_step(instruction)
            case Halt(failure):
                self._halt = failure
            case StopAndWait(why, outlasts_step):
                if self.in_step or outlasts_step:
                    self._request_stop(why, outlasts_step)
            case Resume(stop_count, round_):
                if self.stop_reason and stop_count == self.stop_count:
                    self._resume(round_)
            case Beat():
                if self._lease:
                    self._lease.hear(instruction, self.servo.now_s + self.servo.dt_s)
            case Sample(source=source):
                if isinstance(self.primitive, Steer) and source == self.primitive.source:
                    self._samples.hear(instruction, self.servo.now_s)
            case Gnt():
                self.grants.hear(instruction, self.servo.now_s)
            case _:
                self.primitive = instruction

    def tick(self, now_s: float) -> None:
        """Read the devices, advance the primitive by one period, and put what is to be sent in `outbox`."""
        servo = self.servo
        if self._stop and self.stop_reason:
            self._stopped_s += now_s - servo.now_s
        failure = self._sense(now_s)
        if self._pending_begin:
            self._start_step(self._pending_begin)
        elif self.primitive and (failure or self._may_advance()):
            self._advance(self.primitive, failure or self._stop or self._partner_stopped() or self._part_dropped())
        if self._lease and self.stop_reason:  # Also if the stop came before the step did.
            self._lease.fail("HELD")
        if not isinstance(self.primitive, _UPDATES_PLANNED_ACCELERATION):
            servo.planned_acceleration.update(None)
        self._note_peak_force()
        while self._samples.outgoing:
            self.outbox.append(self._samples.outgoing.pop(0))
        if request := self.grants.take_request():
            self.outbox.append(request)
        self._send_beat()

    def _sense(self, now_s: float) -> StepFailure | None:
        """Read the devices, and notice a protective stop. Return what makes the step fail, if anything does."""
        servo = self.servo
        failure = self._halt
        try:
            servo.sense(now_s)
        except StepFailure as fault:
            if not self.stop_reason:  # An arm that waits at rest does not need its readings.
                failure = fault
        if servo.devices.arm.protective_stop() and not isinstance(self._stop, _ProtectiveStop):
            why = _ProtectiveStop("its own controller stopped it; clear any protective stop there")
            self._request_stop(why, outlasts_step=True)
            servo.devices.arm.stop()
            self._enabled = False
        return servo.device_fault or failure

    def _may_advance(self) -> bool:
        """Whether the primitive gets this tick: to brake for a controlled stop, or else to run on a ready arm."""
        if self._stop:
            return not self.stop_reason
        return self.servo.devices.arm.ready()

    def _start_step(self, begin: Begin) -> None:
        servo = self.servo
        self._pending_begin = None
        self._peak_force_n = 0.0
        self._stopped_s = 0.0
        if isinstance(self._stop, _ProtectiveStop):
            servo.q = servo.measured_q
        elif not self._enabled:
            self._enable()
        self.grants.start_step(begin.command)
        servo.guard.start_from(servo.q, servo.wrench.filtered)
        if len(begin.robots) > 1:
            self._lease = Lease(self._name, begin.command, begin.robots, servo.now_s, servo.devices.shared_clock)
        self._send_outcome("done")

    def _end_step(self, end: End) -> None:
        if self._lease and end.failure:
            self._lease.fail(end.failure)
        self._send_beat()
        self._lease = None
        self.in_step = False
        if not self._stop_outlasts_step:
            self._stop = None

    def _advance(self, primitive: Primitive, failure: StepFailure | None) -> None:
        """Run the primitive's activity for one tick. A `failure` is thrown into it, so that it brakes."""
        if self._activity is None:
            peers = runner.Peers(self._lease, self.grants, self._samples)
            self._activity = runner.run(primitive, self.servo, self._progress, peers)
            self._progress.remainder = None
        try:
            if failure:
                self._activity.throw(failure)
            else:
                next(self._activity)
        except StopIteration as finished:
            self._send_outcome(finished.value)
        except ControlledStop as why:
            self.primitive = self._progress.remainder or primitive
            self._activity = None
            if self._stop is None:
                self._request_stop(why, outlasts_step=False)
            if self._lease:
                self._lease.fail("HELD", brake_at_s=0.0 if isinstance(why, _ProtectiveStop) else None)
        except GuardStop as error:
            self.servo.devices.arm.stop()
            self._halt = error
            self._enabled = False
            if self._lease:
                self._lease.fail(error.kind, brake_at_s=0.0)
            self._send_outcome("done", error)
        except StepFailure as error:
            self._send_outcome("done", error)

    def _request_stop(self, why: ControlledStop, outlasts_step: bool) -> None:
        self._stop_outlasts_step = outlasts_step or (self._stop is not None and self._stop_outlasts_step)
        if not isinstance(self._stop, _ProtectiveStop):
            self._stop = why
        self.stop_count += 1

    def _resume(self, round_: int) -> None:
        if self.servo.devices.arm.protective_stop():
            self.stop_count += 1
            return
        self._stop = None
        self._stop_outlasts_step = False
        if self._lease:
            self._lease = self._lease.renewed(round_, self.servo.now_s)
        if self.in_step and not self._enabled:
            self._rejoin_path()

    def _rejoin_path(self) -> None:
        """Enable an arm that stopped by itself, a little behind its last target. It goes on from where it is."""
        servo = self.servo
        expected_q = servo.q
        self._enable()
        if isinstance(self.primitive, Move) and self.primitive.from_s:
            from_s, expected_q = _nearest_on_path(self.primitive, expected_q, servo.q)
            self.primitive = replace(self.primitive, from_s=from_s)
        if np.abs(expected_q - servo.q).max() > _ON_PATH_RAD:
            self._halt = StepFailure("the arm has been moved off its path while it was stopped; look at it, then reset")

    def _enable(self) -> None:
        self.servo.enable()
        self._enabled = True

    def _partner_stopped(self) -> StepFailure | None:
        """Return why a partner stops this arm. A shared move asks the lease itself, as it must know where to brake."""
        if self._lease is None or (isinstance(self.primitive, Move) and self.primitive.shared):
            return None
        return self._lease.reason_to_stop(self.servo.now_s)

    def _part_dropped(self) -> StepFailure | None:
        gripper = self.servo.devices.gripper
        moving_a_part = self.servo.wrench.payload.mass_kg > 0 and isinstance(self.primitive, _MOVES_THE_TOOL)
        if moving_a_part and gripper and not gripper.read().holding:
            return PartLost("the part has left the gripper; find it, and put it back")
        return None

    def _note_peak_force(self) -> None:
        wrench = self.servo.wrench
        if wrench.tared and wrench.force_n > self._peak_force_n:
            self._peak_force_n = wrench.force_n

    def _send_outcome(self, ending: Ending, failure: StepFailure | None = None) -> None:
        """Report how the primitive ended, and get ready for the next."""
        servo = self.servo
        gripper = servo.devices.gripper
        self._note_peak_force()  # The force of this very tick may be what ended the primitive.
        outcome = Outcome(
            ending=ending,
            q=servo.q,
            time_s=servo.now_s,
            wrench_tool=servo.wrench.filtered,
            peak_force_n=self._peak_force_n,
            holding=gripper.read().holding if gripper else None,
            failure=failure,
            result=self._progress.result,
            stopped_s=self._stopped_s,
            grant=self.grants.best,
            sag=servo.sag,
        )
        self.outbox.append(outcome)
        self.primitive = None
        self._activity = None
        self._progress = Progress()

    def _send_beat(self) -> None:
        if self._lease and (beat := self._lease.beat(self.servo.now_s)):
            self.outbox.append(beat)


def _nearest_on_path(move: Move, last_target_q: Array, q: Array) -> tuple[float, Array]:
    """Return the time and the posture, shortly before `move.from_s`, at which the path is nearest to `q`."""
    times_s = np.linspace(max(move.from_s - _LOOK_BACK_S, 1e-9), move.from_s, _LOOK_BACK_SAMPLES)
    postures = move.trajectory.sample(times_s)[:, move.columns]
    postures += last_target_q - postures[-1]  # An arm that has complied is a little off the plan.
    nearest = int(np.abs(postures - q).max(axis=1).argmin())
    return float(times_s[nearest]), postures[nearest]
