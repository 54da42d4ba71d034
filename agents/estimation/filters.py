"""Low-pass filters that take one sample at a time."""

import math

from tasks.core.poses import Array

_HIGHEST_CUTOFF = 0.25  # As a share of the sampling rate.


def smoothing(cutoff_hz: float, dt_s: float) -> float:
    """Return the weight of a new sample in a first-order low-pass filter."""
    return 1 - math.exp(-math.tau * cutoff_hz * dt_s)


class Butterworth:
    """A second-order low-pass filter, by the bilinear transform. It starts as if its input had always been `start`."""

    def __init__(self, cutoff_hz: float, dt_s: float, start: Array) -> None:
        k = math.tan(math.pi * min(cutoff_hz * dt_s, _HIGHEST_CUTOFF))
        scale = 1 / (1 + math.sqrt(2) * k + k * k)
        self._b = k * k * scale
        self._a1 = 2 * (k * k - 1) * scale
        self._a2 = (1 - math.sqrt(2) * k + k * k) * scale
        # The two delayed values of the transposed direct form II.
        self._first = (1 - self._b) * start
        self._second = (self._b - self._a2) * start

    def __call__(self, sample: Array) -> Array:
        fed = self._b * sample
        out = fed + self._first
        self._first = 2 * fed - self._a1 * out + self._second
        self._second = fed - self._a2 * out
        return out
