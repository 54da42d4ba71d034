"""Moves an arm that takes only whole moves: it is sent a point, and goes there at its own controller's pace."""

import itertools
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from agents.control.activities.progress import Progress
from agents.control.arm.servo import Servo
from agents.control.primitives import Move
from tasks.core.errors import DeviceFault, StepFailure
from tasks.core.poses import Array

_OFF_PATH_RAD = 1e-3  # How far a straight joint move may be from the planned path.
# The arm has failed to arrive after so many times the expected duration, and this much more.
_SLOWEST = 4
_SPARE_S = 2.0


def follow(move: Move, servo: Servo, progress: Progress) -> Generator[None, None, None]:
    """Carry out a `Move` as a few straight joint moves between the corners of its path."""
    times_s = move.trajectory.breaks_s[move.trajectory.piece_at(move.from_s) :]
    postures = move.trajectory.sample(times_s)
    for first, last in itertools.pairwise([0, *_corners(postures, 0)]):
        progress.remainder = replace(move, from_s=times_s[first])
        yield from go_to(postures[last], times_s[last] - times_s[first], servo)


def go_to(q: Array, least_s: float, servo: Servo) -> Generator[None, None, None]:
    """Send the arm to `q`, in `least_s` or longer, and wait until its motors have reached those steps."""
    model = servo.chain.model
    assert model.motors is not None
    goal_steps = model.motors.from_joints(q)
    fastest_s = float(np.abs((model.motors.to_joints(goal_steps) - servo.measured_q) / model.max_speed).max())
    servo.devices.arm.pace(fastest_s / least_s if 0 < fastest_s < least_s else 1.0)
    deadline_s = servo.now_s + _SPARE_S + _SLOWEST * max(fastest_s, least_s)
    while True:
        servo.write(q)  # On every tick, so that the guard goes on watching the force.
        try:
            yield
        except StepFailure:
            servo.write(servo.measured_q)
            raise
        if (model.motors.from_joints(servo.measured_q) == goal_steps).all():
            return
        if servo.now_s > deadline_s:
            raise DeviceFault("the arm did not arrive at its point; see what holds it back")


def _corners(postures: Array, first: int) -> list[int]:
    """Return the few indices, counted from `first`, between which straight joint moves stay on the path."""
    chord = postures[-1] - postures[0]
    offsets = postures - postures[0]
    along = np.clip(offsets @ chord / max(chord @ chord, 1e-18), 0, 1)
    off_rad = np.abs(offsets - along[:, None] * chord).max(axis=1)
    worst = int(off_rad.argmax())
    if off_rad[worst] <= _OFF_PATH_RAD:
        return [first + len(postures) - 1]
    return _corners(postures[: worst + 1], first) + _corners(postures[worst:], first + worst)
