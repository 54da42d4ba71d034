"""Takes an arm along a planned motion one tick at a time, rigidly or with a compliance."""

from agents.control.activities.progress import Progress
from agents.control.arm.admittance_controller import AdmittanceController
from agents.control.arm.servo import Servo
from agents.control.laws.matching import LagMatch, MisalignmentEstimator
from agents.control.laws.oscillation import OscillationDetector
from agents.control.laws.tuning import AXES
from agents.control.primitives import Move
from agents.control.results import FollowerResult
from tasks.core.errors import StepFailure
from tasks.core.poses import Array


class Oscillating(StepFailure):
    """The force loop is unstable, so the arm stops complying and brakes."""


class Tracker:
    """Turns each planned posture of a `Move` into a joint target, and sends it."""

    def __init__(self, move: Move, servo: Servo, progress: Progress) -> None:
        self._move = move
        self._servo = servo
        self._progress = progress
        self._start_q = move.trajectory.at(move.from_s)[move.columns]
        self._last_q = servo.q
        # After complying, an arm is a little off a shared plan. It stays off by the same amount.
        self._offset_q = servo.q - self._start_q
        self._admittance = AdmittanceController(servo, move.compliance, pushing=False) if move.compliance else None
        self._oscillation = OscillationDetector()
        self._lag_match = None
        self._misalignment = None
        if move.leader_lag_s and not move.by_force_alone:
            self._lag_match = LagMatch(servo.q, servo.robot.servo_lag_s, move.leader_lag_s, servo.dt_s)
            self._misalignment = MisalignmentEstimator(servo.chain.pose(servo.q).position_m, servo.dt_s)

    def follow(self, planned_q: Array, complying: bool) -> None:
        """Send this tick's target. Unless `complying`, the tool gives no further way to forces."""
        servo = self._servo
        admittance = self._admittance
        q = (self._start_q if self._move.by_force_alone else planned_q) + self._offset_q
        if self._lag_match:
            q = self._lag_match.target(q)
        world_from_planned = servo.chain.pose(q)
        step_q = q - self._last_q
        self._last_q = q
        servo.planned_acceleration.update(world_from_planned.position_m)
        if admittance is None:
            servo.write(q)
            return
        if self._misalignment:
            drift_mps = self._misalignment.update(world_from_planned.position_m, admittance.offset_world_m)
            admittance.feed_forward(drift_mps * servo.dt_s)
            self._progress.result = FollowerResult(-self._misalignment.turn_rad)
        servo.write(admittance.next_target(world_from_planned, step_q, complying))

    def check_stability(self) -> None:
        """Raise `Oscillating` if the force loop is unstable. Call it once a tick."""
        if self._admittance is None:
            return
        axis = self._oscillation.oscillating_axis(self._admittance.state.error, self._servo.now_s)
        if axis is not None:
            raise Oscillating(f"the force loop was oscillating on {AXES[axis]}; lower its gains, or use law: auto")
