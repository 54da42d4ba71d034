"""Runs hybrid position and force control: find each surface, build up the force, then follow the plan."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from agents.control.activities.position_drive import PositionDrive
from agents.control.activities.probing import Probe
from agents.control.activities.torque_drive import TorqueDrive
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.laws.force_axes import Demand, ForceAxis, Secant
from agents.control.laws.oscillation import OscillationWatch
from agents.control.laws.playback import Playback
from agents.control.primitives import Ending, Hybrid
from agents.estimation.filters import smoothing
from agents.estimation.wrench import REPORT_CUTOFF_HZ
from tasks.core.errors import ControlledStop, StepFailure
from tasks.core.poses import Array, Pose, norm

LOST_AFTER_S = 0.15
_LOST_IN_PROCESS_S = 0.03
_SLOW_HZ = 2.0
_SWING_HZ = 10.0
MOST_GIVE_M = 0.04  # Of a surface, under the first force.
_SETTLED = 0.05
_SETTLED_S = 0.1
_PATIENCE_S = 15.0
_STUCK_S = 5.0
_UNLOAD_S = 0.6


class _Ended(Exception):
    def __init__(self, ending: Ending, axis: int) -> None:
        self.ending = ending
        self.axis = axis


def hybrid(order: Hybrid, servo: Servo) -> Generator[None, None, Ending]:
    run = _Run(order, servo)
    try:
        for axis in order.axes:
            yield from run.seek(axis)
        if order.settles:
            yield from run.settle()
        yield from run.follow()
        run.report()
        if servo.robot.wrist and any(axis.seek_m for axis in order.axes):
            yield from run.unload()
    except _Ended as ended:
        servo.measured["axis"] = ended.axis
        return ended.ending
    except ControlledStop:
        servo.remainder = run.remainder()
        raise
    finally:
        run.switch_output(False)
        run.drive.release()
        servo.measured["give_m"] = run.give_m()
    return "done"


class _Run:
    def __init__(self, order: Hybrid, servo: Servo) -> None:
        self._order = order
        self._servo = servo
        self._playback = Playback(order.trajectory, order.from_s)
        self._playback.rate = float(not order.from_s)
        self._planned_q = order.trajectory.at(order.from_s)
        self._planned = servo.chain.pose(self._planned_q) @ order.tool_from_task
        self._to_task = order.tool_from_task.inverse().wrench_map()
        commanded = (self._planned.inverse() @ servo.chain.pose(servo.q) @ order.tool_from_task).motion
        self.drive = (TorqueDrive if order.torque_law else PositionDrive)(order, servo, self._planned, commanded)
        self._secants = {axis.index: Secant(axis) for axis in order.axes}
        self._forced = np.zeros(6)
        self._wanted = np.zeros((3, 6))
        self._smoothing = smoothing(REPORT_CUTOFF_HZ, servo.dt_s)
        self._wrench, self._offset = self._sensed()
        # Both filtered.
        self._pushed = -self._to_task.dot(servo.wrench.filtered)
        self._trailing = self._offset
        self._found_at = self._offset.copy()
        self._stopped_s = math.inf
        self._settled_at: Array | None = None  # Once the plan runs.
        self._touched_s = np.full(6, servo.now_s)
        self._watch = OscillationWatch()
        self._probe = Probe(order, servo) if order.identifies else None
        self._swing = np.zeros(6)
        self._squares_n2 = 0.0
        self._ticks = 0
        self._share = 1.0

    def seek(self, axis: ForceAxis) -> Generator[None, None, None]:
        index = axis.index
        moved_s = self._servo.now_s
        furthest_m = -math.inf
        felt_n = 0.0
        self._forced[index] = 1.0
        while axis.seek_m and self._pushed[index] < axis.switch_n:
            if self._offset[index] > furthest_m + 1e-4:
                furthest_m = self._offset[index]
                moved_s = self._servo.now_s
            felt_n += self._servo.dt_s / _SETTLED_S * (self._pushed[index] - felt_n)
            giving_m = MOST_GIVE_M * (felt_n > max(0.15 * axis.switch_n, 0.3))
            if self._offset[index] > axis.seek_m + giving_m:
                raise _Ended("travel", index)
            if self._servo.now_s - moved_s > _STUCK_S and not axis.approach_mps:
                raise _Ended("stall", index)
            yield from self._tick(0.0, axis)
        self._found_at[index], self._touched_s[index] = self._offset[index], self._servo.now_s

    def settle(self) -> Generator[None, None, None]:
        """It goes by the mean, since a tool that sticks in a corner trembles until it slides."""
        servo = self._servo
        began_s = self._servo.now_s
        ticks = round(_SETTLED_S / self._servo.dt_s)
        while True:
            mean_n = np.zeros(6)
            for _ in range(ticks):
                yield from self._tick(0.0)
                mean_n += self._pushed / ticks
            unsettled = self._forced * np.abs(self._wanted[0] - mean_n) > _SETTLED * self._wanted[0] + 0.1
            if not unsettled.any():
                return
            if servo.now_s - began_s > _PATIENCE_S:
                raise _Ended("time", int(unsettled.argmax()))

    def follow(self) -> Generator[None, None, None]:
        """However it ends, it first brakes along the path."""
        playback = self._playback
        stop = None
        # An axis that sought nothing has its leeway from the plan, so that a hold does not renew it.
        self._settled_at = self._offset * np.isin(range(6), [axis.index for axis in self._order.axes if axis.seek_m])
        self.switch_output(True)
        while not playback.finished and (stop is None or playback.rate > 0):
            try:
                yield from self._tick(float(stop is None))
            except GuardStop:
                raise
            except (StepFailure, _Ended) as thrown:
                if stop is None:  # After a hold it goes on from here, so that the work has no gap.
                    self.switch_output(False)
                    self._stopped_s = playback.plan_s if self._order.output is not None else math.inf
                stop = thrown if stop is None or isinstance(stop, ControlledStop) else stop
                if not isinstance(thrown, ControlledStop):  # The force is not to be trusted, or not to be chased.
                    self._forced[:] = 0.0
            error = self._forced[:3] * (self._wanted[0, :3] - self._pushed[:3])
            self._squares_n2, self._ticks = self._squares_n2 + error.dot(error), self._ticks + 1
        self.switch_output(False)
        if stop:
            raise stop

    def switch_output(self, on: bool) -> None:
        if self._order.output is not None and self._servo.devices.io:
            self._servo.devices.io.write(self._order.output, on)

    def unload(self) -> Generator[None, None, None]:
        """Let the force fade while the sag is still cancelled, or the tool would flick as it lifts."""
        for share in np.linspace(1.0, 0.0, round(_UNLOAD_S / self._servo.dt_s)):
            self._share = share
            yield from self._tick(0.0)

    def _sensed(self) -> tuple[Array, Array]:
        """Return the wrench on the tool, and how far the arm is from the plan, in the plan's axes."""
        servo = self._servo
        off = self._planned.inverse() @ servo.world_from_tool @ self._order.tool_from_task
        wrench = self._to_task.dot(servo.wrench.contact).reshape(2, 3).dot(off.rotation.T).ravel()
        return wrench, off.motion

    def _tick(self, rate: float, seeking: ForceAxis | None = None) -> Generator[None, None, None]:
        order = self._order
        servo = self._servo
        playback = self._playback
        planned_q = playback.advance(servo.dt_s, rate) if self._settled_at is not None else self._planned_q
        step_q = planned_q - self._planned_q
        self._planned_q = planned_q
        if step_q.dot(step_q):
            self._planned = servo.chain.pose(planned_q) @ order.tool_from_task
        servo.expect(self._planned.position_m)
        stiffness = np.ones(6)
        for axis in order.axes:
            index = axis.index
            stiffness[index] = self._secants[index].stiffness_n_per_m + axis.spring_n_per_m
            self._wanted[:, index] = axis.wanted(playback.plan_s, order.trajectory.duration_s, stiffness[index])
            self._wanted[0, index] -= axis.spring_n_per_m * self._tip_offset(index)
        self._wanted *= self._share
        self._wanted[1:] *= playback.rate * (self._settled_at is not None)
        self.drive.step(self._planned, step_q, self._wrench, Demand(self._forced, self._wanted, stiffness, seeking))
        yield
        self._wrench, self._offset = self._sensed()
        self._pushed = self._pushed + self._smoothing * (-self._wrench - self._pushed)
        self._trailing = self._trailing + self._smoothing * (self._offset - self._trailing)
        if self._probe:
            self._probe.add(self._tip_offset(2), -self._wrench[2], self._pushed[2])
        self._check(seeking)

    def _tip_offset(self, index: int) -> float:
        if self._servo.robot.wrist is None:
            return float(self._offset[index])
        task = self._order.tool_from_task
        return float((Pose.moved(self._offset) @ task.inverse() @ self._servo.sag @ task).motion[index])

    def _check(self, seeking: ForceAxis | None) -> None:
        if norm(self._pushed[:3]) > self._order.overload_n:
            raise _Ended("overload", 2)
        for index, secant in self._secants.items():
            if self._forced[index] and not secant.known:
                secant.see(self._trailing[index], self._pushed[index])
            if self._forced[index] and secant.axis is not seeking and self._share == 1:
                self._check_contact(secant)
        # A sweep or a quick wave swings on purpose, and so may a network that learns.
        if not (self._probe or self._order.torque_law or any(axis.wave_hz > _SLOW_HZ for axis in self._order.axes)):
            # Sliding contact chatters, far above the frequencies at which the loop can swing.
            error = self._forced * (self._wanted[0] - self._pushed)
            self._swing += smoothing(_SWING_HZ, self._servo.dt_s) * (error - self._swing)
            if (swinging := self._watch.swinging_axis(self._swing.tolist(), self._servo.now_s)) is not None:
                raise _Ended("swinging", swinging)

    def _check_contact(self, secant: Secant) -> None:
        axis = secant.axis
        index = secant.axis.index
        now_s = self._servo.now_s
        if not axis.seek_m or self._pushed[index] > (min(axis.levels_n) - axis.wave_n) / 4:
            self._touched_s[index] = now_s
        if now_s - self._touched_s[index] > (LOST_AFTER_S if self._order.output is None else _LOST_IN_PROCESS_S):
            raise _Ended("lost", index)
        if self._settled_at is not None and (self._order.settles or not axis.seek_m):
            # A soft surface also moves as the force wanted changes.
            give_m = 2 * axis.range_n / secant.stiffness_n_per_m * bool(axis.seek_m)
            if abs(self._offset[index] - self._settled_at[index]) > axis.leeway_m + give_m:
                raise _Ended("strayed", index)
        elif self._offset[index] - self._found_at[index] > MOST_GIVE_M:
            raise _Ended("time", index)

    def give_m(self) -> list[float]:
        """How far the arm must draw back on each axis for the force to end."""
        return [
            max(self._pushed[i], 0.0) / self._secants[i].stiffness_n_per_m if i in self._secants else 0.0
            for i in range(3)
        ]

    def remainder(self) -> Hybrid:
        axes = tuple(
            replace(secant.axis, stiffness_n_per_m=secant.stiffness_n_per_m) if secant.known else secant.axis
            for secant in self._secants.values()
        )
        return replace(self._order, axes=axes, from_s=min(self._playback.plan_s, self._stopped_s))

    def report(self) -> None:
        if self._ticks and self._order.axes:
            self._servo.measured["force_error_n"] = math.sqrt(self._squares_n2 / self._ticks)
        if self._probe:
            found = self._probe.identifier.estimate()._asdict()
            self._servo.measured |= {name: value for name, value in found.items() if value is not None}
