"""Hybrid control for an arm that takes torques. docs/contact.md gives the laws."""

import numpy as np

from agents.control.arm.servo import Servo
from agents.control.laws.force_axes import Demand
from agents.control.laws.learning import ForceNetwork
from agents.control.primitives import Hybrid
from agents.estimation.filters import Butterworth
from tasks.core.errors import StepFailure
from tasks.core.poses import Array, Pose, norm
from tasks.jobs.control_settings import TorqueLaw

APPROACH_MPS = 0.001  # Toward a surface, unless the step gives a speed.
# The gains of resolved-acceleration control on the position axes, in 1/s and 1/s².
_KV = 80.0
_KP = 400.0
_FORCE_CUTOFF_HZ = 120.0
_SPEED_CUTOFF_HZ = 200.0
_DAMPING_PER_S = 150.0  # On force axes.
# The dynamic law: its bandwidth, its integral gain, and the largest error that it integrates.
_FORCE_RAD_PER_S = 70.0
_INTEGRAL_PER_S = 30.0
_MAX_INTEGRATED_ERROR_N = 2.0
_MAX_INTEGRAL_N = 40.0
# How much of the modelled friction is cancelled. More than the true friction would make the arm hunt.
_FRICTION_SHARE = 0.8
_SLIPS_MPS_PER_N = 2e-4  # Turns a force error into the direction in which friction is cancelled.
_SLIPS_RAD_PER_S = 2e-3  # From this speed on, a joint's friction is cancelled in full.
_MAX_PATH_ERROR_M = 0.01
_DRAG_S = 0.02  # The time constant of the estimate of sliding drag.
_MAX_SPEED = np.array([0.03] * 3 + [0.25] * 3)  # On force axes, in m/s and rad/s.
# For each output of the network: along the push, across it, and about the normal.
_POSE_INPUT_SCALE = (10.0, 10.0, 1.0)
_LEARNING_PER_S = np.array([150.0, 2e3, 1.0])
_LEARNING_LEAD_S = np.array([0.04, 0.0, 0.0])


class TorqueDrive:
    """Turns each tick's `Demand` into joint torques, by resolved-acceleration control in the task frame."""

    def __init__(self, primitive: Hybrid, servo: Servo, world_from_planned: Pose, offset: Array) -> None:
        """`world_from_planned` is the task frame on the plan, and `offset` is how far the arm is from that."""
        assert primitive.torque_law and servo.dynamics
        self._primitive = primitive
        self._servo = servo
        self._law = primitive.torque_law
        self._dynamics = servo.dynamics
        self._force_axes = np.isin(np.arange(6), [axis.index for axis in primitive.axes])
        self._target_offset = offset * self._force_axes  # From the plan, where position control keeps the tool.
        self._torques = np.zeros(len(servo.q))
        self._last_q = servo.measured_q
        self._last_planned = world_from_planned
        self._last_twist = np.zeros(6)
        _, self._last_jacobian = self._offset_and_jacobian(world_from_planned)
        self._speed_filter = Butterworth(_SPEED_CUTOFF_HZ, servo.dt_s, np.zeros(len(servo.q)))
        self._wrench_filter = Butterworth(_FORCE_CUTOFF_HZ, servo.dt_s, np.zeros(6))
        self._integral = np.zeros(6)
        self._drag = np.zeros(6)
        self._started_s = servo.now_s
        self.fell_back_after_s: float | None = None  # When the learning law diverged, if it has.
        self._network = ForceNetwork() if self._law.law == "learning" and self._law.learning_rate else None
        self._last_pose_inputs: Array | None = None
        self._last_errors = np.zeros(3)

    def _offset_and_jacobian(self, world_from_planned: Pose) -> tuple[Array, Array]:
        """Return how far the task frame is from the plan, and its Jacobian, both in its own axes."""
        tool, jacobian = self._servo.chain.pose_and_jacobian(self._servo.measured_q)
        task = tool @ self._primitive.tool_from_task
        to_task = Pose(
            (tool.position_m - task.position_m).dot(world_from_planned.rotation), world_from_planned.rotation.T
        ).twist_map()
        return (world_from_planned.inverse() @ task).motion, to_task.dot(jacobian)

    def step(self, world_from_planned: Pose, planned_step: Array, wrench_task: Array, demand: Demand) -> None:
        """Send this tick's torques. `planned_step` is how far the plan has moved the joints."""
        servo = self._servo
        dt_s = servo.dt_s
        q = servo.measured_q
        offset, jacobian = self._offset_and_jacobian(world_from_planned)
        speed = self._speed_filter((q - self._last_q) / dt_s)
        twist = jacobian.dot(speed)
        bias_acceleration = (jacobian - self._last_jacobian).dot(speed) / dt_s  # That is dJ/dt · dq/dt.
        self._last_q = q
        self._last_jacobian = jacobian
        planned_twist, planned_acceleration = self._planned_motion(world_from_planned)

        # Position control, at first on every axis. One that stops controlling force stays where it has come to.
        selection = demand.force_selection.copy()
        if axis := demand.seeking:
            approach_mps = axis.approach_mps or APPROACH_MPS
            selection[axis.index] = 0.0
            planned_twist = planned_twist + np.eye(6)[axis.index] * approach_mps
            self._target_offset[axis.index] += approach_mps * dt_s
        else:
            self._target_offset = np.where(selection, offset, self._target_offset)
        # While it slides, the drag on the position axes is cancelled, or a light last link would be left behind.
        self._drag += dt_s / _DRAG_S * (wrench_task * planned_step.any() - self._drag)
        position_error = self._target_offset - offset
        if norm((position_error * ~self._force_axes)[:3]) > _MAX_PATH_ERROR_M:
            raise StepFailure(f"the tool is over {_MAX_PATH_ERROR_M * 1e3:g} mm off its path; see what drags on it")
        acceleration = planned_acceleration + _KV * (planned_twist - twist) + _KP * position_error
        heading = planned_twist + _KP / _KV * position_error  # The twist against which friction will act.

        # Force control then replaces that on the selected axes.
        wrench = self._wrench_filter(wrench_task)
        force_error = demand.wanted[0] + wrench
        inverse_jacobian = np.linalg.solve(jacobian.T.dot(jacobian) + 1e-6 * np.eye(len(q)), jacobian.T)
        extra_push, (feed_speed, feed_acceleration), law_speed = self._force_law(demand, selection * force_error)
        learned_on_position_axes = np.zeros(6)
        if self._network and selection.any():
            learned = self._learned_wrench(self._network, demand, offset, position_error, force_error, jacobian)
            extra_push = extra_push + selection * learned
            learned_on_position_axes = (1 - selection) * learned
        for index in np.flatnonzero(selection).tolist():
            # Only the measured force goes straight to the joints. The rest of the push becomes a bounded speed, so
            # with nothing to push on, the arm neither runs away nor folds up.
            column = inverse_jacobian[:, index]
            mass = max(float(column.dot(self._dynamics.torques(q, 0 * q, column))), 1e-6)
            wanted_speed = law_speed[index] + extra_push[index] / (mass * _DAMPING_PER_S)
            wanted_speed = feed_speed[index] + min(max(wanted_speed, -_MAX_SPEED[index]), _MAX_SPEED[index])
            acceleration[index] = feed_acceleration[index] + _DAMPING_PER_S * (wanted_speed - twist[index])
            heading[index] = feed_speed[index] + _SLIPS_MPS_PER_N * force_error[index]

        # Whatever the task leaves free, in an arm with over six joints, is damped.
        joint_acceleration = inverse_jacobian.dot(acceleration - bias_acceleration + _KV * twist) - _KV * speed
        contact_torques = np.where(selection, wrench, self._drag).dot(jacobian)
        self._torques = self._dynamics.torques(q, speed, joint_acceleration) - contact_torques
        torques = self._torques + learned_on_position_axes.dot(jacobian)
        if self._law.law != "learning" or not selection.any():
            slipping = np.clip(inverse_jacobian.dot(heading) / _SLIPS_RAD_PER_S, -1.0, 1.0)
            torques += _FRICTION_SHARE * servo.chain.model.friction_nm * slipping
        servo.write_torques(torques)

    def _planned_motion(self, world_from_planned: Pose) -> tuple[Array, Array]:
        """Return the plan's twist and acceleration, by differences from the last tick."""
        twist = (self._last_planned.inverse() @ world_from_planned).motion / self._servo.dt_s
        acceleration = (twist - self._last_twist) / self._servo.dt_s
        self._last_planned = world_from_planned
        self._last_twist = twist
        return twist, acceleration

    def _force_law(self, demand: Demand, error: Array) -> tuple[Array, Array, Array]:
        """Return what the chosen law asks of the force axes.

        That is the push to add to the measured one, the speed and acceleration to feed forward, and a speed of its own.
        """
        law = self._law
        integral_gain = {"dynamic": _INTEGRAL_PER_S, "hybrid": law.integral_gain, "learning": 0.0}[law.law]
        # A large error is a step on its way, and would wind the integral up.
        max_error_n = _MAX_INTEGRATED_ERROR_N if law.law == "dynamic" else np.inf
        growth = integral_gain * np.clip(error, -max_error_n, max_error_n) * self._servo.dt_s
        self._integral = np.clip(self._integral + growth, -_MAX_INTEGRAL_N, _MAX_INTEGRAL_N)
        if law.law != "dynamic":
            return (1 + law.gain) * error + self._integral, np.zeros((2, 6)), np.zeros(6)
        # With the stiffness known, a force error is a position error, and the loop commands acceleration.
        speed = _FORCE_RAD_PER_S**2 / _DAMPING_PER_S * error / demand.stiffness
        return error + self._integral, demand.wanted[1:] / demand.stiffness, speed

    def _learned_wrench(
        self,
        network: ForceNetwork,
        demand: Demand,
        offset: Array,
        position_error: Array,
        force_error: Array,
        jacobian: Array,
    ) -> Array:
        """Train the network for one tick, and return the wrench that it adds. If it diverges, drop it for good.

        The arm is planar. The network's three directions are the task frame's z, the way across that in the plane, and
        the turn about the plane's normal.
        """
        servo = self._servo
        normal = jacobian[3:, 0]
        basis = np.zeros((3, 6))
        basis[0, 2] = 1.0
        basis[1, :3] = (normal[1], -normal[0], 0.0)
        basis[2, 3:] = normal
        wanted_n = demand.wanted[0, 2]
        errors = basis.dot(np.where(demand.force_selection, force_error, position_error))
        if network.diverges(errors[0], wanted_n, servo.dt_s):
            self._network = None
            self._law = TorqueLaw(law="hybrid")
            self.fell_back_after_s = servo.now_s - self._started_s
            return np.zeros(6)
        pose_inputs = 1.0 + basis.dot(offset) * _POSE_INPUT_SCALE
        last_inputs = pose_inputs if self._last_pose_inputs is None else self._last_pose_inputs
        self._last_pose_inputs = pose_inputs
        inputs = np.concatenate((pose_inputs, last_inputs, self._torques / servo.chain.model.max_torque_nm))
        # It is taught the error as it will be a moment later, which damps what it learns.
        coming_errors = errors * servo.dt_s + _LEARNING_LEAD_S * (errors - self._last_errors)
        self._last_errors = errors
        wrench: Array = network.step(inputs, self._law.learning_rate * _LEARNING_PER_S * coming_errors).dot(basis)
        return wrench

    def release(self) -> None:
        """End force control. The arm's own position loops take over, where it stands."""
        self._servo.enable()
