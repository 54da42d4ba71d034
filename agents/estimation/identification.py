"""Finds a surface's stiffness, damping and mass, f = K (x − x₀) + B ẋ + M ẍ, one sample at a time."""

import itertools
import math
from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from agents.estimation.filters import Butterworth
from agents.estimation.impedance_network import ImpedanceNetwork
from tasks.core.poses import Array

Method = Literal["rls", "network"]
_CUTOFF_HZ = 35.0
_LEAST_SAMPLES = 20
_LEAST_NOISE_M = 1e-8
_LEAST_NOISE_N = 1e-3
_ABOVE_NOISE = 10.0  # In energy. Less than this, and a regressor's own noise would bias its estimate.
_KNOWN_WITHIN = 0.25  # A standard error, as a fraction of the value.
# Damping of K × this time, or a mass of K × its square, is as good as none.
_NEGLIGIBLE_S = 0.002
# What a term that cannot be seen is taken to be worth, in judging whether K can be told from it.
_UNSEEN_DAMPING_S = 0.005
_UNSEEN_MASS_KG = 1.0
_STENCILS = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1], [12, -48, 72, -48, 12]]) / 12


class Impedance(NamedTuple):
    """None stands for what the motion was too poor to tell."""

    stiffness_n_per_m: float | None = None
    damping_ns_per_m: float | None = None
    mass_kg: float | None = None
    contact_m: float | None = None


class _Filter:
    def __init__(self, dt_s: float, width: int) -> None:
        self._stages = [Butterworth(min(_CUTOFF_HZ, 0.25 / dt_s), dt_s, np.zeros(width)) for _ in range(2)]

    def __call__(self, row: Array) -> Array:
        return self._stages[1](self._stages[0](row))


class Identifier:
    """x grows into the surface, and f is the push on it.

    Least squares runs in its information form, which cannot wind up while nothing moves. With `memory_s`, older
    samples fade with that time constant. The force includes the inertia of `own_mass_kg`, which is taken out.
    """

    def __init__(self, dt_s: float, method: Method, memory_s: float | None = None, own_mass_kg: float = 0.0) -> None:
        self._stencils = _STENCILS / np.array([1, dt_s, dt_s**2, 1])[:, None]
        self._filter = _Filter(dt_s, 5)
        self._own_mass_kg = own_mass_kg
        self._keep = math.exp(-dt_s / memory_s) if memory_s else 1.0
        self._network = ImpedanceNetwork(dt_s, memory_s) if method == "network" else None
        self._xs_m: deque[float] = deque(maxlen=5)
        self._forces_n: deque[float | None] = deque(maxlen=3)
        self._origin_m: float | None = None
        self._products = np.zeros((5, 5))  # Of x, ẋ, ẍ, 1 and f.
        self._count = 0.0
        self._roughness_m2 = 0.0
        # How much of a white noise in x reaches each regressor.
        impulse = _Filter(dt_s, 3)
        pulses = [*self._stencils[:3].T, *[np.zeros(3)] * math.ceil(max(0.2 / dt_s, 30))]
        self._noise_gains = np.square([impulse(pulse) for pulse in pulses]).sum(axis=0)

    def add(self, x_m: float, force_n: float, touching: bool) -> None:
        self._xs_m.append(x_m)
        self._forces_n.append(force_n if touching else None)
        # Every column, the constant too, is zero out of contact and passes the same filter. So the law holds
        # for the filtered columns from the first touch on, wherever that is.
        row = np.zeros(5)
        if len(self._xs_m) == 5 and (centre_n := self._forces_n[0]) is not None:
            self._origin_m = x_m if self._origin_m is None else self._origin_m
            x, speed, acceleration, fourth = self._stencils.dot(np.subtract(self._xs_m, self._origin_m))
            row[:] = x, speed, acceleration, 1.0, centre_n - self._own_mass_kg * acceleration
            self._count, self._roughness_m2 = self._keep * self._count + 1, self._keep * self._roughness_m2 + fourth**2
            self._products *= self._keep
        row = self._filter(row)
        self._products += row[:, None] * row
        if self._network and row[3] > 0.5:
            self._network.add(row[:3] / row[3], row[4] / row[3])

    def estimate(self) -> Impedance:
        if self._count < _LEAST_SAMPLES or self._origin_m is None:
            return Impedance()
        means = self._products[3] / self._products[3, 3]
        spread = np.delete(np.delete(self._products - self._products[3][:, None] * means, 3, 0), 3, 1)
        noise = self._noise_gains * max(self._roughness_m2 / 70, self._count * _LEAST_NOISE_M**2)
        seen = _excited(spread[:3, :3], noise)
        if not seen:
            return Impedance()
        values, misfit_n2 = _fit_not_negative(spread, seen)
        inverse = np.linalg.inv(spread[np.ix_(seen, seen)])
        white_n2 = max(misfit_n2 / (self._count - len(seen) - 1) / self._noise_gains[0], _LEAST_NOISE_N**2)
        errors = np.full(3, math.inf)
        errors[seen] = np.sqrt(white_n2 * np.diag(inverse))
        for unseen, worth in ((1, _UNSEEN_DAMPING_S * values[0]), (2, _UNSEEN_MASS_KG)):
            if unseen not in seen:
                errors[0] += worth * abs(inverse[0].dot(spread[seen, unseen]))
        if self._network:
            values = np.maximum(self._network.slopes(seen), 0.0)
        if not errors[0] < _KNOWN_WITHIN * values[0]:
            return Impedance()
        enough = np.maximum(_KNOWN_WITHIN * values, values[0] * np.array([0.0, _NEGLIGIBLE_S, _NEGLIGIBLE_S**2]))
        stiffness, damping, mass = (
            float(v) if e < most else None for v, e, most in zip(values, errors, enough, strict=True)
        )
        return Impedance(stiffness, damping, mass, self._origin_m + float(values.dot(means[:3]) - means[4]) / values[0])


def _excited(spread: Array, noise: Array) -> list[int]:
    """Return x, and each of its derivatives that does something, above the noise, that those before it do not."""
    seen: list[int] = []
    for index in range(3):
        shared = spread[seen, index].dot(np.linalg.solve(spread[np.ix_(seen, seen)], spread[seen, index]))
        if spread[index, index] - shared > _ABOVE_NOISE * noise[index] + 1e-4 * spread[index, index]:
            seen.append(index)
        elif not seen:
            break
    return seen


def _fit_not_negative(spread: Array, seen: list[int]) -> tuple[Array, float]:
    """With so few terms, the constrained optimum is the best of the fits that leave some of them out."""
    best = np.zeros(3)
    least_n2 = float(spread[3, 3])
    for count in range(len(seen)):
        for others in itertools.combinations(seen[1:], count):
            used = [0, *others]
            values = np.linalg.solve(spread[np.ix_(used, used)], spread[used, 3])
            if (values >= 0).all() and (misfit_n2 := float(spread[3, 3] - values.dot(spread[used, 3]))) < least_n2:
                best = np.zeros(3)
                least_n2 = misfit_n2
                best[used] = values
    return best, least_n2
