"""The control loop's logic: messages in, one tick at a time, messages out. It owns no clock and no wire."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from agents.control.activities import runner
from agents.control.activities.teleop import FRESH_S
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.coordination.grants import Grants
from agents.control.coordination.lease import Beat, Lease
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Ask, Comply, Ending, Guide, Hybrid, Jog, Move, Outcome, Primitive, Steer
from drivers.devices import Devices
from tasks.core.errors import ControlledStop, PartLost, StepFailure, StopKind
from tasks.protocol.messages import Gnt, Req
from tasks.robots.robot import Robot


@dataclass(frozen=True)
class Begin:
    """A step starts. It is answered with an outcome that says where the arm is."""

    command: str
    robots: tuple[str, ...]


@dataclass(frozen=True)
class End:
    failure: StopKind | None


@dataclass(frozen=True)
class Halt:
    """Brake along the path. The rest of the step fails in this way."""

    failure: StepFailure


@dataclass(frozen=True)
class StopAndWait:
    """Brake along the path, and go no further until resumed. The step is not over."""

    why: ControlledStop
    outlasts_step: bool = False  # A stop of the whole cell stands until it is lifted.


@dataclass(frozen=True)
class Resume:
    hold: int
    round: int


Instruction: TypeAlias = Begin | End | Halt | StopAndWait | Resume | Beat | Sample | Gnt | Primitive
_MOVED_RAD = 5e-3
_LOOK_BACK_S = 0.5
# Made once, since a union costs a microsecond to build.
_PLANS_AHEAD = (Move, Steer, Hybrid, Guide)
_MOVES_THE_TOOL = (Move, Comply, Jog, Hybrid)


class _Protected(ControlledStop, GuardStop):
    """The arm has stopped by itself, so there is nothing to brake."""


class Controller:
    def __init__(self, name: str, robot: Robot, devices: Devices) -> None:
        self.servo = Servo(robot, devices)
        self.outbox: list[Outcome | Beat | Sample | Req] = []
        self.in_step = False
        self.primitive: Primitive | None = None
        self.holds = 0  # Grows with each reason to hold, so that a resume can name the one that it is for.
        self._name = name
        self._begin: Begin | None = None
        self._activity: runner.Activity | None = None
        self._lease: Lease | None = None
        self._halt: StepFailure | None = None
        self._hold: ControlledStop | None = None
        self._hold_outlasts_step = False
        self._enabled = False
        self._peak_force_n = 0.0
        self._held_s = 0.0

    @property
    def held(self) -> str | None:
        """Why the arm is at rest and waits to be resumed, if it does."""
        return str(self._hold) if self._hold and self._activity is None and self._begin is None else None

    @property
    def awaits_primitive(self) -> bool:
        return self.in_step and self._begin is None and self.primitive is None

    @property
    def awaits_partner(self) -> bool:
        if (self._hold or self._halt) and not isinstance(self.primitive, Move):
            return False
        if isinstance(self.primitive, Ask):
            return self.servo.grants.unanswered
        if isinstance(self.primitive, Steer) and self.servo.heard:
            sample, heard_s = self.servo.heard
            return not sample.end and self.servo.now_s - heard_s > FRESH_S
        return self._lease is not None and self._lease.wants_news(self.servo.now_s)

    def receive(self, instruction: Instruction) -> None:
        match instruction:
            case Begin():
                self._begin = instruction
                self._halt = None
                self.in_step = True
            case End(failure):
                if self._lease and failure:
                    self._lease.fail(failure)
                self._beat()
                self._lease = None
                self.in_step = False
                self._hold = self._hold if self._hold_outlasts_step else None
            case Halt(failure):
                self._halt = failure
            case StopAndWait(why, outlasts_step):
                if self.in_step or outlasts_step:
                    self._take_hold(why, outlasts_step)
            case Resume(hold, round_):
                if self.held and hold == self.holds:
                    self._resume(round_)
            case Beat():
                if self._lease:
                    self._lease.hear(instruction, self.servo.now_s + self.servo.dt_s)
            case Sample(source=source):
                if isinstance(self.primitive, Steer) and source == self.primitive.source:
                    self.servo.heard = instruction, self.servo.now_s
            case Gnt():
                self.servo.grants.hear(instruction, self.servo.now_s)
            case _:
                self.primitive = instruction

    def tick(self, now_s: float) -> None:
        servo = self.servo
        failure = self._halt
        if self._hold and self.held:
            self._held_s += now_s - servo.now_s
        try:
            servo.sense(now_s)
        except StepFailure as fault:
            failure = failure if self.held else fault
        failure = servo.broken or failure
        if servo.devices.arm.protective_stop() and not isinstance(self._hold, _Protected):
            self._take_hold(_Protected("its own controller stopped it; clear any protective stop there"), True)
            servo.devices.arm.stop()
            self._enabled = False
        if self._begin:
            self._start_step(self._begin)
        elif self.primitive and (failure or (not self.held and (self._hold or servo.devices.arm.ready()))):
            self._advance(self.primitive, failure or self._hold or self._partner_stopped() or self._dropped())
        if self._lease and self.held:  # Also if the hold came before the step did.
            self._lease.fail("HELD")
        if not isinstance(self.primitive, _PLANS_AHEAD):
            servo.expect(None)
        while servo.to_send:
            self.outbox.append(servo.to_send.pop(0))
        if request := servo.grants.take_request():
            self.outbox.append(request)
        if servo.wrench.tared and servo.wrench.force_n > self._peak_force_n:
            self._peak_force_n = servo.wrench.force_n
        self._beat()

    def _take_hold(self, why: ControlledStop, outlasts_step: bool) -> None:
        self._hold_outlasts_step = outlasts_step or (self._hold is not None and self._hold_outlasts_step)
        self._hold = self._hold if isinstance(self._hold, _Protected) else why
        self.holds += 1

    def _resume(self, round_: int) -> None:
        servo = self.servo
        move = self.primitive
        if servo.devices.arm.protective_stop():
            self.holds += 1
            return
        self._hold = None
        self._hold_outlasts_step = False
        if self._lease:
            self._lease = self._lease.renewed(round_, servo.now_s)
        if not self.in_step or self._enabled:
            return
        # The arm stopped by itself, a little behind its last target. It goes on from where it is on the path.
        expected_q = servo.q
        self._enable()
        if isinstance(move, Move) and move.from_s:
            times_s = np.linspace(max(move.from_s - _LOOK_BACK_S, 1e-9), move.from_s, 2000)
            postures = move.trajectory.sample(times_s)[:, move.columns]
            postures += expected_q - postures[-1]
            nearest = int(np.abs(postures - servo.q).max(axis=1).argmin())
            self.primitive = replace(move, from_s=float(times_s[nearest]))
            expected_q = postures[nearest]
        if np.abs(expected_q - servo.q).max() > _MOVED_RAD:
            self._halt = StepFailure("the arm has been moved off its path while it was stopped; look at it, then reset")

    def _enable(self) -> None:
        self.servo.enable()
        self._enabled = True

    def _start_step(self, begin: Begin) -> None:
        servo = self.servo
        self._begin = None
        self._peak_force_n = 0.0
        self._held_s = 0.0
        if isinstance(self._hold, _Protected):
            servo.q = servo.measured_q
        elif not self._enabled:
            self._enable()
        servo.grants = Grants(begin.command, self._name)
        servo.guard.start_from(servo.q, servo.wrench.filtered)
        if len(begin.robots) > 1:
            self._lease = Lease(self._name, begin.command, begin.robots, servo.now_s, servo.devices.shared_clock)
        self._finish("done")

    def _advance(self, primitive: Primitive, failure: StepFailure | None) -> None:
        if self._activity is None:
            self._activity = runner.run(primitive, self.servo, self._lease)
            self.servo.remainder = None
        try:
            if failure:
                self._activity.throw(failure)
            else:
                next(self._activity)
        except StopIteration as stop:
            self._finish(stop.value)
        except ControlledStop as why:
            self.primitive = self.servo.remainder or primitive
            self._activity = None
            if self._hold is None:
                self._take_hold(why, outlasts_step=False)
            if self._lease:
                self._lease.fail("HELD", 0.0 if isinstance(why, _Protected) else None)
        except StepFailure as error:
            if isinstance(error, GuardStop):
                self.servo.devices.arm.stop()
                self._halt = error
                self._enabled = False
                if self._lease:
                    self._lease.fail(error.kind, 0.0)
            self._finish("done", error)

    def _partner_stopped(self) -> StepFailure | None:
        """A shared move learns of that from the lease, along with where to brake."""
        shared = isinstance(self.primitive, Move) and self.primitive.shared
        return self._lease.reason_to_stop(self.servo.now_s) if self._lease and not shared else None

    def _dropped(self) -> StepFailure | None:
        gripper = self.servo.devices.gripper
        moving_a_part = self.servo.wrench.payload.mass_kg > 0 and isinstance(self.primitive, _MOVES_THE_TOOL)
        if moving_a_part and gripper and not gripper.read().holding:
            return PartLost("the part has left the gripper; find it, and put it back")
        return None

    def _finish(self, ending: Ending, failure: StepFailure | None = None) -> None:
        servo = self.servo
        gripper = self.servo.devices.gripper
        self.primitive = None
        self._activity = None
        measured = servo.measured
        servo.measured = {}
        holding = gripper.read().holding if gripper else None
        felt = (servo.wrench.filtered, self._peak_force_n, holding)
        self.outbox.append(
            Outcome(ending, servo.q, servo.now_s, *felt, failure, measured, self._held_s, servo.grants.best, servo.sag)
        )

    def _beat(self) -> None:
        if self._lease and (beat := self._lease.beat(self.servo.now_s)):
            self.outbox.append(beat)
