"""A 9-12-3 network that learns, tick by tick, the force that a hybrid controller's model leaves out."""

import numpy as np

from tasks.core.poses import Array

# The largest outputs: along the push, across it, and about the plane's normal. The first must outweigh the joints'
# friction.
BOUNDS = np.array([40.0, 10.0, 1.0])
_INITIAL_SCALE = 0.3  # Of the first layer's random weights.
_LEAK = 0.003  # On each tick, back to where the first layer started. Noise would otherwise wear it down to nothing.
_FIRST_RATE = 0.02  # The first layer serves all three outputs, so what one learns there upsets the others.
_SPAN_S = 0.25  # It judges how it is doing over spans of this length.
_MAX_BAD_SPANS = 3  # In a row.
_FAR_OFF_SHARE = 0.25  # An RMS error over this share of the force wanted makes a span bad.
_FLAILING_BOUNDS = 1.8  # So does a push that ranges over this many times its bound.


class ForceNetwork:
    """Learns as it runs. It starts from the same weights each time, with an output of zero."""

    def __init__(self) -> None:
        random = np.random.default_rng(0)
        self._first_layer = random.normal(scale=_INITIAL_SCALE, size=(12, 9))
        self._second_layer = np.zeros((3, 12))
        self._initial_first_layer = self._first_layer.copy()
        self._span: list[tuple[float, float]] = []  # The force error and the push, for each tick.
        self._push = 0.0
        self._bad_spans = 0

    def step(self, inputs: Array, change: Array) -> Array:
        """Return the output, after back-propagating a wish that it should change by about this much.

        Each output's step is divided by the square of its gradient, so that one rate serves whatever the weights are.
        """
        hidden = _activation(self._first_layer.dot(inputs))
        output = _activation(self._second_layer.dot(hidden))
        back_gradient = self._second_layer * (1 - hidden * hidden) / 2
        gradient2 = hidden.dot(hidden) + _FIRST_RATE * (back_gradient * back_gradient).sum(axis=1) * inputs.dot(inputs)
        # At its bound, an output learns only the way back.
        wanted = np.clip(output + change / BOUNDS, -0.98, 0.98)
        delta = 2 * (np.arctanh(wanted) - np.arctanh(np.clip(output, -0.999, 0.999))) / (gradient2 + 1e-6)
        self._second_layer += delta[:, None] * hidden
        leak = _LEAK * (self._initial_first_layer - self._first_layer)
        self._first_layer += _FIRST_RATE * delta.dot(back_gradient)[:, None] * inputs + leak
        bounded: Array = BOUNDS * _activation(self._second_layer.dot(_activation(self._first_layer.dot(inputs))))
        self._push = bounded[0]
        return np.nan_to_num(bounded)

    def diverges(self, error_n: float, wanted_n: float, dt_s: float) -> bool:
        """Take this tick's error. Return whether it has long been far off or flailing, or has blown up."""
        self._span.append((error_n, self._push))
        if len(self._span) * dt_s >= _SPAN_S:
            errors_n, pushes = np.transpose(self._span)
            far_off = np.square(errors_n).mean() > (_FAR_OFF_SHARE * wanted_n) ** 2
            flailing = np.ptp(pushes) > _FLAILING_BOUNDS * BOUNDS[0]
            self._bad_spans = self._bad_spans + 1 if far_off or flailing else 0
            self._span = []
        return self._bad_spans >= _MAX_BAD_SPANS or not np.isfinite(self._push)


def _activation(sums: Array) -> Array:
    return np.tanh(sums / 2)  # That is 2 ÷ (1 + e⁻ᵘ) − 1.
