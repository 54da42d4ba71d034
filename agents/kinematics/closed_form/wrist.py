"""Solves the three turns that give a six-joint arm's tool its orientation."""

import cmath
import math

import numpy as np

from agents.kinematics.closed_form.subproblems import (
    SINGULAR,
    Angles,
    Vector3,
    angles_where,
    cross,
    sinusoid,
    turn_onto,
    turned,
)
from tasks.core.poses import rotation_z_to


class Wrist:
    """Three turns, about the axes `first`, `second` and `third`. `side` is any unit vector square to the third."""

    def __init__(self, first: Vector3, second: Vector3, third: Vector3, side: Vector3) -> None:
        self._first = first
        self._second = second
        self._third = third
        self._side = side
        self._reach = sinusoid(second, third, first)
        # Seen along `first`, the last axis goes round an ellipse as the wrist bends. So does `first`, seen along that.
        self._plane_row = _onto_plane(first)
        self._pointing = _ellipse(second, third, self._plane_row)
        last_plane_row = [a + 1j * b for a, b in zip(side, cross(third, side), strict=True)]
        self._back = _ellipse(second, first, last_plane_row)

    def angles(self, pointing: Vector3, side: Vector3, free_rad: float) -> list[Angles]:
        """Return the turns that take the third axis to `pointing` and `side` to the one given: flipped, and not."""
        x, y, z = pointing
        u, v, w = self._first
        i, j, k = self._plane_row
        flat = x * i + y * j + z * k
        a, b, c = self._pointing
        d, e, f = self._back
        back, _ = sinusoid(pointing, side, self._first)
        solutions: list[Angles] = []
        for bend in angles_where(*self._reach, x * u + y * v + z * w, 0.0):
            cosine = math.cos(bend)
            sine = math.sin(bend)
            swing = flat * (a + b * cosine + c * sine).conjugate()
            if abs(swing) > SINGULAR:
                roll = cmath.phase((d + e * cosine - f * sine) * back.conjugate())
                solutions.append((cmath.phase(swing), bend, roll))
            else:  # The first and the last turn about one line.
                side_left = turned(self._second, turned(self._first, side, -free_rad), -bend)
                solutions.append((free_rad, bend, turn_onto(self._third, self._side, side_left, 0.0)))
        return solutions


def _onto_plane(axis: Vector3) -> list[complex]:
    """Return the row that projects a vector onto the plane square to `axis`, as a complex number."""
    x, y, _ = rotation_z_to(np.array(axis)).T
    row: list[complex] = (x + 1j * y).tolist()
    return row


def _ellipse(axis: Vector3, vector: Vector3, row: list[complex]) -> list[complex]:
    """Return (a, b, c) such that row · (vector turned by θ about axis) = a + b cos θ + c sin θ."""
    along = np.multiply(axis, np.dot(axis, vector))
    terms: list[complex] = np.array([along, vector - along, cross(axis, vector)]).dot(row).tolist()
    return terms
