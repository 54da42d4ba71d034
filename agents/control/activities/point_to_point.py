"""Moves an arm that takes only whole moves: it is given a point, and waited for."""

import itertools
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from agents.control.arm.servo import Servo
from agents.control.primitives import Move
from tasks.core.errors import DeviceFault, StepFailure
from tasks.core.poses import Array

_OFF_PATH_RAD = 1e-3
_SPARE_S = 2.0


def follow(move: Move, servo: Servo) -> Generator[None, None, None]:
    times_s = move.trajectory.breaks_s[move.trajectory.piece_at(move.from_s) :]
    postures = move.trajectory.sample(times_s)
    for first, last in itertools.pairwise([0, *_corners(postures, 0)]):
        servo.remainder = replace(move, from_s=times_s[first])
        yield from go(postures[last], times_s[last] - times_s[first], servo)


def go(q: Array, least_s: float, servo: Servo) -> Generator[None, None, None]:
    model = servo.chain.model
    assert model.motors is not None
    steps = model.motors.from_joints(q)
    fastest_s = float(np.abs((model.motors.to_joints(steps) - servo.measured_q) / model.max_speed).max())
    servo.devices.arm.pace(fastest_s / least_s if 0 < fastest_s < least_s else 1.0)
    deadline_s = servo.now_s + _SPARE_S + 4 * max(fastest_s, least_s)
    while True:
        servo.write(q)  # On every tick, so that the guard goes on watching the force.
        try:
            yield
        except StepFailure:
            servo.write(servo.measured_q)
            raise
        if (model.motors.from_joints(servo.measured_q) == steps).all():
            return
        if servo.now_s > deadline_s:
            raise DeviceFault("the arm did not arrive at its point; see what holds it back")


def _corners(postures: Array, first: int) -> list[int]:
    """Return the few indices, counted from `first`, between which straight joint moves stay on the path."""
    chord = postures[-1] - postures[0]
    offsets = postures - postures[0]
    along = np.clip(offsets @ chord / max(chord @ chord, 1e-18), 0, 1)
    off_rad = np.abs(offsets - along[:, None] * chord).max(axis=1)
    if off_rad[worst := int(off_rad.argmax())] <= _OFF_PATH_RAD:
        return [first + len(postures) - 1]
    return _corners(postures[: worst + 1], first) + _corners(postures[worst:], first + worst)
