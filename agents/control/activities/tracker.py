"""Takes an arm along a planned motion, rigidly or yielding, one tick at a time."""

import numpy as np

from agents.control.arm.servo import AdmittanceController, Servo
from agents.control.laws.matching import LagMatch, Misalignment
from agents.control.laws.oscillation import OscillationWatch
from agents.control.laws.tuning import AXES
from agents.control.primitives import Move
from tasks.core.errors import StepFailure
from tasks.core.poses import Array


class Oscillating(StepFailure):
    """The force loop is unstable, so the arm stops yielding and brakes."""


class Tracker:
    def __init__(self, move: Move, servo: Servo) -> None:
        self._move = move
        self._servo = servo
        # After yielding, an arm is a little off a shared plan. It stays off by the same amount.
        self._start_q = move.trajectory.at(move.from_s)[move.columns]
        self._last_q = servo.q
        self._offset_q = servo.q - self._start_q
        self._yielding = AdmittanceController(servo, move.compliance, pushing=False) if move.compliance else None
        self._watch = OscillationWatch()
        self._match = None
        self._misalignment = None
        if move.leader_lag_s and not move.by_force_alone:
            self._match = LagMatch(servo.q, servo.servo_lag_s, move.leader_lag_s, servo.dt_s)
            self._misalignment = Misalignment(servo.chain.pose(servo.q).position_m, servo.dt_s)

    def follow(self, planned_q: Array, yielding: bool) -> None:
        servo = self._servo
        q = (self._start_q if self._move.by_force_alone else planned_q) + self._offset_q
        q = self._match.target(q) if self._match else q
        planned = servo.chain.pose(q)
        step_q = q - self._last_q
        self._last_q = q
        servo.expect(planned.position_m)
        if self._yielding is None:
            servo.write(q)
            return
        if self._misalignment:
            expected_mps = self._misalignment.expected_mps(planned.position_m, self._yielding.yielded_m)
            self._yielding.carry_along(expected_mps * servo.dt_s)
            servo.measured = {"misalignment_rad": np.negative(self._misalignment.turn_rad).tolist()}
        servo.write(self._yielding.joints(planned, step_q, yielding))

    def watch(self) -> None:
        if (
            self._yielding
            and (axis := self._watch.swinging_axis(self._yielding.state.error, self._servo.now_s)) is not None
        ):
            raise Oscillating(f"the force loop was oscillating on {AXES[axis]}; lower its gains, or use law: auto")
