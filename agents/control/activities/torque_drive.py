"""Hybrid control for an arm that takes torques. docs/contact.md gives the laws."""

import numpy as np

from agents.control.arm.servo import Servo
from agents.control.laws.force_axes import Demand
from agents.control.laws.learning import Learner
from agents.control.primitives import Hybrid
from agents.estimation.filters import Butterworth
from tasks.core.errors import StepFailure
from tasks.core.poses import Array, Pose, norm
from tasks.jobs.control_settings import TorqueLaw

# Of resolved acceleration.
_KV = 80.0
_KP = 400.0
APPROACH_MPS = 0.001
_FORCE_CUTOFF_HZ = 120.0
_SPEED_CUTOFF_HZ = 200.0
_DAMPING_PER_S = 150.0  # On force axes.
# Of the dynamic law.
_FORCE_RAD_PER_S = 70.0
_INTEGRAL_PER_S = 30.0
_INTEGRATED_N = 2.0
_MOST_INTEGRAL_N = 40.0
_FRICTION_SHARE = 0.8  # Of the model's. More than the true friction would make the arm hunt.
_SLIPS_MPS_PER_N = 2e-4
_SLIPS_RAD_PER_S = 2e-3
_ASTRAY_M = 0.01
_DRAG_S = 0.02
_FASTEST = np.array([0.03] * 3 + [0.25] * 3)
_LEARNING_PER_S = np.array([150.0, 2e3, 1.0])
_LEARNING_LEAD_S = np.array([0.04, 0.0, 0.0])


class TorqueDrive:
    def __init__(self, order: Hybrid, servo: Servo, planned: Pose, offset: Array) -> None:
        """`planned` is the task frame on the plan, and `offset` how far the arm is from that."""
        assert order.torque_law and servo.dynamics
        self._order = order
        self._servo = servo
        self._law = order.torque_law
        self._dynamics = servo.dynamics
        self._yields = np.isin(np.arange(6), [axis.index for axis in order.axes])
        self._offset = offset * self._yields
        self._torques = np.zeros(len(servo.q))
        self._last_q = servo.measured_q
        self._last_planned = planned
        self._last_twist = np.zeros(6)
        self._last_jacobian = self._placed(planned)[1]
        self._speed = Butterworth(_SPEED_CUTOFF_HZ, servo.dt_s, np.zeros(len(servo.q)))
        self._force = Butterworth(_FORCE_CUTOFF_HZ, servo.dt_s, np.zeros(6))
        self._integral = np.zeros(6)
        self._drag = np.zeros(6)
        self._started_s = servo.now_s
        self._learner = Learner() if self._law.law == "learning" and self._law.learning_rate else None
        self._last_place: Array | None = None
        self._last_errors = np.zeros(3)

    def _placed(self, planned: Pose) -> tuple[Array, Array]:
        """Return how far the task frame is from the plan, and its Jacobian, both in its own axes."""
        tool, jacobian = self._servo.chain.pose_and_jacobian(self._servo.measured_q)
        task = tool @ self._order.tool_from_task
        to_task = Pose((tool.position_m - task.position_m).dot(planned.rotation), planned.rotation.T).twist_map()
        return (planned.inverse() @ task).motion, to_task.dot(jacobian)

    def step(self, planned: Pose, planned_step: Array, wrench_task: Array, demand: Demand) -> None:
        servo = self._servo
        dt_s = self._servo.dt_s
        q = self._servo.measured_q
        place, jacobian = self._placed(planned)
        speed = self._speed((q - self._last_q) / dt_s)
        twist = jacobian.dot(speed)
        drift = (jacobian - self._last_jacobian).dot(speed) / dt_s
        planned_twist = (self._last_planned.inverse() @ planned).motion / dt_s
        planned_change = (planned_twist - self._last_twist) / dt_s
        self._last_q = q
        self._last_jacobian = jacobian
        self._last_planned = planned
        self._last_twist = planned_twist

        forced = demand.forced.copy()
        # An axis that stops controlling force stays where it has come to.
        self._offset = np.where(forced * (demand.seeking is None), place, self._offset)
        if axis := demand.seeking:
            forced[axis.index] = 0.0
            planned_twist = planned_twist + np.eye(6)[axis.index] * (axis.approach_mps or APPROACH_MPS)
            self._offset[axis.index] += (axis.approach_mps or APPROACH_MPS) * dt_s
        # While it slides, the drag on the position axes is cancelled, or a light last link would be left behind.
        self._drag += dt_s / _DRAG_S * (wrench_task * planned_step.any() - self._drag)
        astray = self._offset - place
        if norm((astray * ~self._yields)[:3]) > _ASTRAY_M:
            raise StepFailure(f"the tool is over {_ASTRAY_M * 1e3:g} mm off its path; see what drags on it")
        acceleration = planned_change + _KV * (planned_twist - twist) + _KP * astray
        heading = planned_twist + _KP / _KV * astray
        felt = self._force(wrench_task)
        inverse = np.linalg.solve(jacobian.T.dot(jacobian) + 1e-6 * np.eye(len(q)), jacobian.T)
        excess, feed, own_speed = self._press(demand, forced * (demand.wanted[0] + felt))
        if self._learner and forced.any():
            learned = self._learned(self._learner, demand, place, astray, demand.wanted[0] + felt, jacobian)
            excess = excess + forced * learned
            aside = (1 - forced) * learned
        else:
            aside = np.zeros(6)
        for index in np.flatnonzero(forced).tolist():
            # Only what is felt goes straight to the joints. The rest of the push becomes a bounded speed, so
            # with nothing to push on, the arm neither runs away nor folds up.
            column = inverse[:, index]
            mass = max(float(column.dot(self._dynamics.torques(q, 0 * q, column))), 1e-6)
            wanted_speed = own_speed[index] + excess[index] / (mass * _DAMPING_PER_S)
            wanted_speed = feed[0, index] + min(max(wanted_speed, -_FASTEST[index]), _FASTEST[index])
            acceleration[index] = feed[1, index] + _DAMPING_PER_S * (wanted_speed - twist[index])
            heading[index] = feed[0, index] + _SLIPS_MPS_PER_N * (demand.wanted[0, index] + felt[index])

        # Whatever the task leaves free, in an arm with over six joints, is damped.
        wanted = inverse.dot(acceleration - drift + _KV * twist) - _KV * speed
        self._torques = self._dynamics.torques(q, speed, wanted) - np.where(forced, felt, self._drag).dot(jacobian)
        torques = self._torques + aside.dot(jacobian)
        if self._law.law != "learning" or not forced.any():
            slipping = np.clip(inverse.dot(heading) / _SLIPS_RAD_PER_S, -1.0, 1.0)
            torques += _FRICTION_SHARE * servo.chain.model.friction_nm * slipping
        servo.write_torques(torques)

    def _press(self, demand: Demand, error: Array) -> tuple[Array, Array, Array]:
        """Return, for force axes: the push beyond what is felt, the motion that is fed forward, and a speed."""
        law = self._law
        integral_gain = {"dynamic": _INTEGRAL_PER_S, "hybrid": law.integral_gain, "learning": 0.0}[law.law]
        # A large error is a step on its way, and would wind the integral up.
        most_n = _INTEGRATED_N if law.law == "dynamic" else np.inf
        growth = integral_gain * np.clip(error, -most_n, most_n) * self._servo.dt_s
        self._integral = np.clip(self._integral + growth, -_MOST_INTEGRAL_N, _MOST_INTEGRAL_N)
        if law.law != "dynamic":
            return (1 + law.gain) * error + self._integral, np.zeros((2, 6)), np.zeros(6)
        # With the stiffness known, a force error is a position error, and the loop commands acceleration.
        speed = _FORCE_RAD_PER_S**2 / _DAMPING_PER_S * error / demand.stiffness
        return error + self._integral, demand.wanted[1:] / demand.stiffness, speed

    def _learned(
        self,
        learner: Learner,
        demand: Demand,
        place: Array,
        astray: Array,
        error: Array,
        jacobian: Array,
    ) -> Array:
        """The plane's three directions are the task frame's z, the way across that, and the turn about the normal."""
        servo = self._servo
        normal = jacobian[3:, 0]
        basis = np.zeros((3, 6))
        basis[0, 2] = 1.0
        basis[1, :3] = (normal[1], -normal[0], 0.0)
        basis[2, 3:] = normal
        wanted_n = demand.wanted[0, 2]
        errors = basis.dot(np.where(demand.forced, error, astray))
        if learner.diverges(errors[0], wanted_n, servo.dt_s):
            self._learner = None
            self._law = TorqueLaw(law="hybrid")
            servo.measured["fell_back_after_s"] = servo.now_s - self._started_s
            return np.zeros(6)
        pose = 1.0 + basis.dot(place) * (10.0, 10.0, 1.0)
        last = pose if self._last_place is None else self._last_place
        self._last_place = pose
        inputs = np.concatenate((pose, last, self._torques / servo.chain.model.max_torque_nm))
        # It is taught the error as it will be a moment later, which damps what it learns.
        ahead = errors * servo.dt_s + _LEARNING_LEAD_S * (errors - self._last_errors)
        self._last_errors = errors
        added: Array = learner.step(inputs, self._law.learning_rate * _LEARNING_PER_S * ahead).dot(basis)
        return added

    def release(self) -> None:
        """The arm's own position loops take over, where it stands."""
        self._servo.enable()
