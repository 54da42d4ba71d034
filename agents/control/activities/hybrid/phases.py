"""The phases of hybrid control: find each surface, let the forces build up, follow the trajectory, and unload."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from agents.control.activities.hybrid.force_loop import MAX_DEFLECTION_M, AxisFailed, ForceLoop
from agents.control.activities.progress import Progress
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.laws.force_axes import ForceAxis
from agents.control.primitives import Ending, Hybrid
from agents.control.results import HybridResult
from tasks.core.errors import ControlledStop, StepFailure

_AVERAGING_S = 0.1  # Forces are judged by their mean over this long.
# A seeking axis has stalled if it has not advanced this far in this time.
_LEAST_ADVANCE_M = 1e-4
_STALL_S = 5.0
# It is touching something soft above this share of its switching force, and above this force.
_TOUCH_SHARE = 0.15
_TOUCH_N = 0.3
# A force has settled once it is within this share of what is wanted, and this much more.
_SETTLED_SHARE = 0.05
_SETTLED_N = 0.1
_LONGEST_SETTLE_S = 15.0
_UNLOAD_S = 0.6


def hybrid(primitive: Hybrid, servo: Servo, progress: Progress) -> Generator[None, None, Ending]:
    """Go through the phases. However it ends, the output is off, and `progress` has a `HybridResult`."""
    # What was measured before a controlled stop stands, unless it is measured again.
    earlier = progress.result if isinstance(progress.result, HybridResult) else HybridResult()
    phases = _Phases(primitive, servo, earlier)
    try:
        for axis in primitive.axes:
            yield from phases.seek(axis)
        if primitive.settles:
            yield from phases.settle()
        yield from phases.follow()
        if servo.robot.wrist and any(axis.seek_m for axis in primitive.axes):
            yield from phases.unload()
    except AxisFailed as failed:
        phases.result = replace(phases.result, failed_axis=failed.axis)
        return failed.ending
    except ControlledStop:
        progress.remainder = phases.remainder()
        raise
    finally:
        progress.result = phases.finish()
    return "done"


class _Phases:
    """One run through the phases, from the start or from a controlled stop."""

    def __init__(self, primitive: Hybrid, servo: Servo, earlier: HybridResult) -> None:
        self.result = earlier
        self._primitive = primitive
        self._servo = servo
        self._loop = ForceLoop(primitive, servo)
        self._output_off_s = math.inf  # The time on the trajectory at which a stop switched the output off.

    def seek(self, axis: ForceAxis) -> Generator[None, None, None]:
        """Start to control force on an axis. If it seeks a surface, advance until that pushes back."""
        servo = self._servo
        loop = self._loop
        index = axis.index
        advanced_s = servo.now_s
        furthest_m = -math.inf
        mean_push_n = 0.0
        loop.force_selection[index] = 1.0
        while axis.seek_m and loop.push[index] < axis.switch_n:
            if loop.offset[index] > furthest_m + _LEAST_ADVANCE_M:
                furthest_m = loop.offset[index]
                advanced_s = servo.now_s
            mean_push_n += servo.dt_s / _AVERAGING_S * (loop.push[index] - mean_push_n)
            reach_m = axis.seek_m
            if mean_push_n > max(_TOUCH_SHARE * axis.switch_n, _TOUCH_N):
                reach_m += MAX_DEFLECTION_M
            if loop.offset[index] > reach_m:
                raise AxisFailed("travel", index)
            if servo.now_s - advanced_s > _STALL_S and not axis.approach_mps:
                raise AxisFailed("stall", index)
            yield from loop.tick(seeking=axis)
        loop.note_surface_found(index)

    def settle(self) -> Generator[None, None, None]:
        """Wait for the forces to build up. It goes by their mean, since a tool that sticks in a corner trembles."""
        servo = self._servo
        loop = self._loop
        began_s = servo.now_s
        ticks = round(_AVERAGING_S / servo.dt_s)
        while True:
            mean_n = np.zeros(6)
            for _ in range(ticks):
                yield from loop.tick()
                mean_n += loop.push / ticks
            error_n = loop.force_selection * np.abs(loop.wanted_push - mean_n)
            unsettled = error_n > _SETTLED_SHARE * loop.wanted_push + _SETTLED_N
            if not unsettled.any():
                return
            if servo.now_s - began_s > _LONGEST_SETTLE_S:
                raise AxisFailed("time", int(unsettled.argmax()))

    def follow(self) -> Generator[None, None, None]:
        """Follow the trajectory. However it ends, the arm first brakes along the path."""
        loop = self._loop
        playback = loop.playback
        stop: StepFailure | AxisFailed | None = None
        squared_error_n2 = 0.0
        ticks = 0
        loop.start_trajectory()
        self._switch_output(True)
        while not playback.finished and (stop is None or playback.rate > 0):
            try:
                yield from loop.tick(rate=1.0 if stop is None else 0.0)
            except GuardStop:
                raise
            except (StepFailure, AxisFailed) as thrown:
                if stop is None and self._primitive.output is not None:
                    self._switch_output(False)
                    self._output_off_s = playback.plan_s
                if stop is None or isinstance(stop, ControlledStop):
                    stop = thrown
                if not isinstance(thrown, ControlledStop):  # The force is not to be trusted, or not to be chased.
                    loop.force_selection[:] = 0.0
            error_n = loop.force_selection[:3] * (loop.wanted_push[:3] - loop.push[:3])
            squared_error_n2 += error_n.dot(error_n)
            ticks += 1
        self._switch_output(False)
        if stop:
            raise stop
        if ticks and self._primitive.axes:
            self.result = replace(self.result, force_error_n=math.sqrt(squared_error_n2 / ticks))
        if loop.probe:
            self.result = replace(self.result, impedance=loop.probe.estimate(self.result.impedance))

    def unload(self) -> Generator[None, None, None]:
        """Let the force fade while the wrist's sag is still cancelled, or the tool would flick as it lifts."""
        for share in np.linspace(1.0, 0.0, round(_UNLOAD_S / self._servo.dt_s)):
            self._loop.load_share = share
            yield from self._loop.tick()

    def remainder(self) -> Hybrid:
        """Return what is left after a controlled stop. It goes back to where the output went off, to leave no gap."""
        from_s = min(self._loop.playback.plan_s, self._output_off_s)
        return replace(self._primitive, axes=self._loop.axes_as_measured(), from_s=from_s)

    def finish(self) -> HybridResult:
        """Switch the output off, leave the arm under position control, and return the result."""
        drive = self._loop.drive
        self._switch_output(False)
        drive.release()
        result = replace(self.result, deflection_m=self._loop.deflection_m())
        if drive.fell_back_after_s is not None:
            result = replace(result, fell_back_after_s=drive.fell_back_after_s)
        return result

    def _switch_output(self, on: bool) -> None:
        if self._primitive.output is not None and self._servo.devices.io:
            self._servo.devices.io.write(self._primitive.output, on)
