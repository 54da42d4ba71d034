"""One tick of hybrid control: tell the drive what is wanted, read the result, and check that it is going well."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from agents.control.activities.hybrid.position_drive import PositionDrive
from agents.control.activities.hybrid.probing import Probe
from agents.control.activities.hybrid.torque_drive import TorqueDrive
from agents.control.arm.servo import Servo
from agents.control.laws.force_axes import Demand, ForceAxis, StiffnessEstimator
from agents.control.laws.oscillation import OscillationDetector
from agents.control.laws.playback import Playback
from agents.control.primitives import Ending, Hybrid
from agents.estimation.filters import smoothing
from agents.estimation.wrench import REPORT_CUTOFF_HZ
from tasks.core.poses import Array, Pose, norm

MAX_DEFLECTION_M = 0.04  # Of a surface, while the force first builds up.
_CONTACT_LOST_AFTER_S = 0.15
_PROCESS_CONTACT_LOST_AFTER_S = 0.03  # With an output, which drives a process such as welding.
_SLOW_WAVE_HZ = 2.0  # A quicker wave in the force wanted would pass for instability.
# Sliding contact chatters, far above the frequencies at which the loop can oscillate. This filters the chatter out.
_OSCILLATION_CUTOFF_HZ = 10.0


class AxisFailed(Exception):
    """Ends hybrid control early, because of what happened on one axis of the task frame."""

    def __init__(self, ending: Ending, axis: int) -> None:
        self.ending = ending
        self.axis = axis


class ForceLoop:
    """The state of hybrid control. Arrays have an entry for each axis of the task frame, as the plan has that frame."""

    def __init__(self, primitive: Hybrid, servo: Servo) -> None:
        self._primitive = primitive
        self._servo = servo
        tool_from_task = primitive.tool_from_task
        self.playback = Playback(primitive.trajectory, primitive.from_s)
        if primitive.from_s:
            self.playback.rate = 0.0
        self._planned_q = primitive.trajectory.at(primitive.from_s)
        self._world_from_planned = servo.chain.pose(self._planned_q) @ tool_from_task
        self._wrench_to_task = tool_from_task.inverse().wrench_map()
        commanded_offset = (self._world_from_planned.inverse() @ servo.chain.pose(servo.q) @ tool_from_task).motion
        drive_type = TorqueDrive if primitive.torque_law else PositionDrive
        self.drive = drive_type(primitive, servo, self._world_from_planned, commanded_offset)
        self.probe = Probe(primitive, servo) if primitive.identifies else None

        self.force_selection = np.zeros(6)  # One where force is controlled, and zero where position is.
        self.load_share = 1.0  # It scales every force that is wanted.
        self._wanted = np.zeros((3, 6))  # The push, and its first two derivatives.
        self.wanted_push = self._wanted[0]  # A view, so it is always up to date.
        self._estimators = {axis.index: StiffnessEstimator(axis) for axis in primitive.axes}

        self._wrench, self.offset = self._read()
        self._smoothing = smoothing(REPORT_CUTOFF_HZ, servo.dt_s)
        self.push = -self._wrench_to_task.dot(servo.wrench.filtered)  # Of the tool on the world, filtered.
        self._filtered_offset = self.offset  # It trails just as `push` does.

        self._surface_offset = self.offset.copy()  # Where each surface was found.
        self._settled_offset: Array | None = None  # Where the leeway counts from, once the trajectory runs.
        self._touched_s = np.full(6, servo.now_s)
        # A sweep or a quick wave oscillates on purpose, and so may a network that learns.
        quick_wave = any(axis.wave_hz > _SLOW_WAVE_HZ for axis in primitive.axes)
        self._oscillation = None if self.probe or primitive.torque_law or quick_wave else OscillationDetector()
        self._slow_error = np.zeros(6)

    def note_surface_found(self, index: int) -> None:
        """Start to judge an axis's contact from here."""
        self._surface_offset[index] = self.offset[index]
        self._touched_s[index] = self._servo.now_s

    def start_trajectory(self) -> None:
        """Let the trajectory advance from the next tick on."""
        # An axis that sought nothing has its leeway from the plan, so that a controlled stop does not renew it.
        sought = [axis.index for axis in self._primitive.axes if axis.seek_m]
        self._settled_offset = self.offset * np.isin(range(6), sought)

    def tick(self, rate: float = 0.0, seeking: ForceAxis | None = None) -> Generator[None, None, None]:
        """Command the arm, wait one tick, and read it. `rate` is the playback rate wanted for the trajectory."""
        step_q = self._advance_plan(rate)
        self.drive.step(self._world_from_planned, step_q, self._wrench, self._demand(seeking))
        yield
        self._wrench, self.offset = self._read()
        self.push = self.push + self._smoothing * (-self._wrench - self.push)
        self._filtered_offset = self._filtered_offset + self._smoothing * (self.offset - self._filtered_offset)
        if self.probe:
            self.probe.add(self._tip_offset(2), -self._wrench[2], self.push[2])
        if norm(self.push[:3]) > self._primitive.overload_n:
            raise AxisFailed("overload", 2)
        for index, estimator in self._estimators.items():
            if not self.force_selection[index]:
                continue
            if not estimator.known:
                estimator.update(self._filtered_offset[index], self.push[index])
            if estimator.axis is not seeking and self.load_share == 1:
                self._check_contact(estimator)
        if self._oscillation:
            self._check_stability(self._oscillation)

    def deflection_m(self) -> tuple[float, ...]:
        """Return how far the arm must draw back on each linear axis for the force to end."""
        deflection_m = [0.0, 0.0, 0.0]
        for index, estimator in self._estimators.items():
            if index < 3:
                deflection_m[index] = max(self.push[index], 0.0) / estimator.stiffness_n_per_m
        return tuple(deflection_m)

    def axes_as_measured(self) -> tuple[ForceAxis, ...]:
        """Return the force axes, each with the stiffness that has been found for it, if one has."""
        axes = []
        for estimator in self._estimators.values():
            axis = estimator.axis
            if estimator.known:
                axis = replace(axis, stiffness_n_per_m=estimator.stiffness_n_per_m)
            axes.append(axis)
        return tuple(axes)

    def _advance_plan(self, rate: float) -> Array:
        """Move the plan on by one tick, if the trajectory has started. Return how far that moves the joints."""
        servo = self._servo
        planned_q = self._planned_q if self._settled_offset is None else self.playback.advance(servo.dt_s, rate)
        step_q = planned_q - self._planned_q
        self._planned_q = planned_q
        if step_q.dot(step_q):
            self._world_from_planned = servo.chain.pose(planned_q) @ self._primitive.tool_from_task
        servo.planned_acceleration.update(self._world_from_planned.position_m)
        return step_q

    def _demand(self, seeking: ForceAxis | None) -> Demand:
        playback = self.playback
        stiffness = np.ones(6)
        for axis in self._primitive.axes:
            index = axis.index
            stiffness[index] = self._estimators[index].stiffness_n_per_m + axis.spring_n_per_m
            self._wanted[:, index] = axis.wanted(playback.plan_s, playback.trajectory.duration_s, stiffness[index])
            self._wanted[0, index] -= axis.spring_n_per_m * self._tip_offset(index)
        self._wanted *= self.load_share
        # The force wanted changes only as fast as the trajectory advances.
        self._wanted[1:] *= 0.0 if self._settled_offset is None else playback.rate
        return Demand(self.force_selection, self._wanted, stiffness, seeking)

    def _read(self) -> tuple[Array, Array]:
        """Return the wrench on the tool, and how far the arm is from the plan."""
        servo = self._servo
        planned_from_task = self._world_from_planned.inverse() @ servo.world_from_tool @ self._primitive.tool_from_task
        wrench_task = self._wrench_to_task.dot(servo.wrench.contact)
        return wrench_task.reshape(2, 3).dot(planned_from_task.rotation.T).ravel(), planned_from_task.motion

    def _tip_offset(self, index: int) -> float:
        """Return how far the tip is from the plan on one axis, with a compliant wrist's sag included."""
        if self._servo.robot.wrist is None:
            return float(self.offset[index])
        tool_from_task = self._primitive.tool_from_task
        planned_from_tip = Pose.moved(self.offset) @ tool_from_task.inverse() @ self._servo.sag @ tool_from_task
        return float(planned_from_tip.motion[index])

    def _check_contact(self, estimator: StiffnessEstimator) -> None:
        """Raise `AxisFailed` if an axis has lost its surface, or has moved further than it may."""
        axis = estimator.axis
        index = axis.index
        now_s = self._servo.now_s
        least_wanted_n = min(axis.levels_n) - axis.wave_n
        if not axis.seek_m or self.push[index] > least_wanted_n / 4:
            self._touched_s[index] = now_s
        lost_after_s = _CONTACT_LOST_AFTER_S if self._primitive.output is None else _PROCESS_CONTACT_LOST_AFTER_S
        if now_s - self._touched_s[index] > lost_after_s:
            raise AxisFailed("contact_lost", index)
        if self._settled_offset is not None and (self._primitive.settles or not axis.seek_m):
            leeway_m = axis.leeway_m
            if axis.seek_m:  # A soft surface also moves as the force wanted changes.
                leeway_m += 2 * axis.range_n / estimator.stiffness_n_per_m
            if abs(self.offset[index] - self._settled_offset[index]) > leeway_m:
                raise AxisFailed("deviated", index)
        elif self.offset[index] - self._surface_offset[index] > MAX_DEFLECTION_M:
            raise AxisFailed("time", index)

    def _check_stability(self, detector: OscillationDetector) -> None:
        error = self.force_selection * (self.wanted_push - self.push)
        self._slow_error += smoothing(_OSCILLATION_CUTOFF_HZ, self._servo.dt_s) * (error - self._slow_error)
        axis = detector.oscillating_axis(self._slow_error.tolist(), self._servo.now_s)
        if axis is not None:
            raise AxisFailed("oscillating", axis)
