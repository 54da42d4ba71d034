"""Finds a surface's stiffness, damping and mass, f = K (x − x₀) + B ẋ + M ẍ, one sample at a time."""

import itertools
import math
from collections import deque
from typing import Literal, NamedTuple

import numpy as np

from agents.estimation.filters import Butterworth
from agents.estimation.impedance_network import ImpedanceNetwork
from tasks.core.poses import Array

Method = Literal["rls", "network"]  # Recursive least squares, or a neural network.
_CUTOFF_HZ = 35.0
_LEAST_SAMPLES = 20
_LEAST_NOISE_M = 1e-8
_LEAST_NOISE_N = 1e-3
_ABOVE_NOISE = 10.0  # In energy. Less than this, and a regressor's own noise would bias its estimate.
_KNOWN_WITHIN = 0.25  # A standard error, as a fraction of the value.
# Damping of K × this time, or a mass of K × its square, is as good as none.
_NEGLIGIBLE_S = 0.002
# What a term that is not excited is taken to be worth, in judging whether K can be told from it.
_UNEXCITED_DAMPING_S = 0.005
_UNEXCITED_MASS_KG = 1.0
# From five positions, these give the middle one, its two derivatives, and the fourth difference.
_STENCILS = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1], [12, -48, 72, -48, 12]]) / 12
_FOURTH_DIFFERENCE_GAIN = 70  # On the variance of white noise.
# A row of the regression is x, ẋ, ẍ, 1 and f. These are the places of the last two.
_ONE = 3
_FORCE = 4


class Impedance(NamedTuple):
    """A surface's K, B, M and x₀. None stands for what the motion was too poor to tell."""

    stiffness_n_per_m: float | None = None
    damping_ns_per_m: float | None = None
    mass_kg: float | None = None
    contact_m: float | None = None  # That is x₀, where the surface is with no force on it.


class _Filter:
    """Two Butterworth stages, on a row of `width` values."""

    def __init__(self, dt_s: float, width: int) -> None:
        self._stages = [Butterworth(min(_CUTOFF_HZ, 0.25 / dt_s), dt_s, np.zeros(width)) for _ in range(2)]

    def __call__(self, row: Array) -> Array:
        first, second = self._stages
        return second(first(row))


class Identifier:
    """Estimates an impedance from evenly spaced samples, in which x grows into the surface and f is the push on it.

    Least squares runs in its information form, which cannot wind up while nothing moves. With `memory_s`, older samples
    fade with that time constant. The force includes the inertia of `tool_mass_kg`, which is taken out.
    """

    def __init__(self, dt_s: float, method: Method, memory_s: float | None = None, tool_mass_kg: float = 0.0) -> None:
        self._stencils = _STENCILS / np.array([1, dt_s, dt_s**2, 1])[:, None]
        self._filter = _Filter(dt_s, 5)
        self._tool_mass_kg = tool_mass_kg
        self._forgetting = math.exp(-dt_s / memory_s) if memory_s else 1.0
        self._network = ImpedanceNetwork(dt_s, memory_s) if method == "network" else None
        self._xs_m: deque[float] = deque(maxlen=5)
        self._forces_n: deque[float | None] = deque(maxlen=3)
        self._origin_m: float | None = None  # Positions count from the first touch.
        self._products = np.zeros((5, 5))  # The sum of the outer products of the filtered rows.
        self._count = 0.0
        self._roughness_m2 = 0.0  # The sum of squared fourth differences, which measures x's noise.
        # How much of a white noise in x reaches each regressor.
        impulse = _Filter(dt_s, 3)
        pulses = [*self._stencils[:3].T, *[np.zeros(3)] * math.ceil(max(0.2 / dt_s, 30))]
        self._noise_gains = np.square([impulse(pulse) for pulse in pulses]).sum(axis=0)

    def add(self, x_m: float, force_n: float, touching: bool) -> None:
        """Take the next sample. Those out of contact must be given too."""
        self._xs_m.append(x_m)
        self._forces_n.append(force_n if touching else None)
        # Every column, the constant too, is zero out of contact and passes the same filter. So the law is true
        # for the filtered columns from the first touch on, wherever that is.
        row = np.zeros(5)
        centre_n = self._forces_n[0]  # At the middle one of the five positions.
        if len(self._xs_m) == 5 and centre_n is not None:
            if self._origin_m is None:
                self._origin_m = x_m
            x, speed, acceleration, fourth = self._stencils.dot(np.subtract(self._xs_m, self._origin_m))
            row[:] = x, speed, acceleration, 1.0, centre_n - self._tool_mass_kg * acceleration
            self._count = self._forgetting * self._count + 1
            self._roughness_m2 = self._forgetting * self._roughness_m2 + fourth**2
            self._products *= self._forgetting
        row = self._filter(row)
        self._products += row[:, None] * row
        if self._network and row[_ONE] > 0.5:
            self._network.add(row[:3] / row[_ONE], row[_FORCE] / row[_ONE])

    def estimate(self) -> Impedance:
        """Return what the samples so far can tell."""
        if self._count < _LEAST_SAMPLES or self._origin_m is None:
            return Impedance()
        means = self._products[_ONE] / self._products[_ONE, _ONE]
        centred = self._products - self._products[_ONE][:, None] * means
        scatter = np.delete(np.delete(centred, _ONE, 0), _ONE, 1)  # Of x, ẋ, ẍ and f, about their means.
        position_noise_m2 = max(self._roughness_m2 / _FOURTH_DIFFERENCE_GAIN, self._count * _LEAST_NOISE_M**2)
        excited = _excited_terms(scatter[:3, :3], self._noise_gains * position_noise_m2)
        if not excited:
            return Impedance()
        values, misfit_n2 = _fit_not_negative(scatter, excited)
        errors = self._standard_errors(scatter, excited, values[0], misfit_n2)
        if self._network:
            values = np.maximum(self._network.slopes(excited), 0.0)
        stiffness = values[0]
        if not errors[0] < _KNOWN_WITHIN * stiffness:
            return Impedance()
        negligible = stiffness * np.array([0.0, _NEGLIGIBLE_S, _NEGLIGIBLE_S**2])
        _, damping_known, mass_known = errors < np.maximum(_KNOWN_WITHIN * values, negligible)
        return Impedance(
            stiffness_n_per_m=float(stiffness),
            damping_ns_per_m=float(values[1]) if damping_known else None,
            mass_kg=float(values[2]) if mass_known else None,
            contact_m=self._origin_m + float(values.dot(means[:3]) - means[_FORCE]) / stiffness,
        )

    def _standard_errors(self, scatter: Array, excited: list[int], stiffness: float, misfit_n2: float) -> Array:
        """Return how uncertain K, B and M are. A term that is not excited is unknown, and adds to the doubt on K."""
        inverse = np.linalg.inv(scatter[np.ix_(excited, excited)])
        degrees_of_freedom = self._count - len(excited) - 1
        force_noise_n2 = max(misfit_n2 / degrees_of_freedom / self._noise_gains[0], _LEAST_NOISE_N**2)
        errors = np.full(3, math.inf)
        errors[excited] = np.sqrt(force_noise_n2 * np.diag(inverse))
        for term, assumed in ((1, _UNEXCITED_DAMPING_S * stiffness), (2, _UNEXCITED_MASS_KG)):
            if term not in excited:
                errors[0] += assumed * abs(inverse[0].dot(scatter[excited, term]))
        return errors


def _excited_terms(scatter: Array, noise: Array) -> list[int]:
    """Return the indices of x, and of each derivative that varies above the noise in a way that those before do not."""
    excited: list[int] = []
    for index in range(3):
        shared = scatter[excited, index].dot(
            np.linalg.solve(scatter[np.ix_(excited, excited)], scatter[excited, index])
        )
        if scatter[index, index] - shared > _ABOVE_NOISE * noise[index] + 1e-4 * scatter[index, index]:
            excited.append(index)
        elif not excited:
            break
    return excited


def _fit_not_negative(scatter: Array, excited: list[int]) -> tuple[Array, float]:
    """Return the best K, B and M of which none is negative, and the squared error that they leave.

    With so few terms, the constrained optimum is the best of the fits that leave some of them out.
    """
    best = np.zeros(3)
    least_n2 = float(scatter[3, 3])
    for count in range(len(excited)):
        for others in itertools.combinations(excited[1:], count):
            used = [0, *others]
            values = np.linalg.solve(scatter[np.ix_(used, used)], scatter[used, 3])
            misfit_n2 = float(scatter[3, 3] - values.dot(scatter[used, 3]))
            if (values >= 0).all() and misfit_n2 < least_n2:
                best = np.zeros(3)
                least_n2 = misfit_n2
                best[used] = values
    return best, least_n2
