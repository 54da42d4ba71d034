"""A 9-12-3 network that learns, tick by tick, the force that a hybrid controller's model leaves out."""

import numpy as np

from tasks.core.poses import Array

# Along the push, across it, and about the plane's normal. The first must outweigh the joints' friction.
BOUNDS = np.array([40.0, 10.0, 1.0])
_START = 0.3
_LEAK = 0.003  # A tick, back to where the first layer started. Noise would otherwise wear it down to nothing.
_FIRST_RATE = 0.02  # The first layer serves all three outputs, so what one learns there upsets the others.
_SPAN_S = 0.25  # Over which it judges how it is doing.
_SPANS_ASTRAY = 3


class Learner:
    def __init__(self) -> None:
        random = np.random.default_rng(0)
        self._first = random.normal(scale=_START, size=(12, 9))
        self._second = np.zeros((3, 12))
        self._at_first = self._first.copy()
        self._span: list[tuple[float, float]] = []
        self._push = 0.0
        self._spans_astray = 0

    def step(self, inputs: Array, change: Array) -> Array:
        """Return the output, after back-propagating a wish that it should change by about this much.

        Each output's step is divided by the square of its gradient, so that one rate serves whatever the weights are.
        """
        hidden = _activation(self._first.dot(inputs))
        output = _activation(self._second.dot(hidden))
        back = self._second * (1 - hidden * hidden) / 2
        gradient2 = hidden.dot(hidden) + _FIRST_RATE * (back * back).sum(axis=1) * inputs.dot(inputs)
        # At its bound, an output learns only the way back.
        wanted = np.clip(output + change / BOUNDS, -0.98, 0.98)
        delta = 2 * (np.arctanh(wanted) - np.arctanh(np.clip(output, -0.999, 0.999))) / (gradient2 + 1e-6)
        self._second += delta[:, None] * hidden
        self._first += _FIRST_RATE * delta.dot(back)[:, None] * inputs + _LEAK * (self._at_first - self._first)
        bounded: Array = BOUNDS * _activation(self._second.dot(_activation(self._first.dot(inputs))))
        self._push = bounded[0]
        return np.nan_to_num(bounded)

    def diverges(self, error_n: float, wanted_n: float, dt_s: float) -> bool:
        """Whether it has long been far off or flailing between its bounds, or has blown up."""
        self._span.append((error_n, self._push))
        if len(self._span) * dt_s >= _SPAN_S:
            errors_n, pushes = np.transpose(self._span)
            astray = np.square(errors_n).mean() > (0.25 * wanted_n) ** 2 or np.ptp(pushes) > 1.8 * BOUNDS[0]
            self._span, self._spans_astray = [], (self._spans_astray + 1) * bool(astray)
        return self._spans_astray >= _SPANS_ASTRAY or not np.isfinite(self._push)


def _activation(sums: Array) -> Array:
    return np.tanh(sums / 2)  # That is 2 ÷ (1 + e⁻ᵘ) − 1.
