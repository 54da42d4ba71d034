"""A 3-4-1 network that learns the force from position, speed and acceleration, and is probed for K, B and M."""

import numpy as np

from tasks.core.poses import Array

_SAMPLE_S = 0.004  # Its inputs are filtered, so closer samples would add nothing.
_MOST_SAMPLES = 400
_TRAIN_EVERY = 3
_DECAY = 0.5  # On the first layer. It keeps the network straight where no sample bends it.
_LEAST_DAMPING = 1e-3
_OWN_SHARE = 0.1


class ImpedanceNetwork:
    """Trained as the samples come, by Levenberg–Marquardt steps. It scales all by the spread that it has seen."""

    def __init__(self, dt_s: float, memory_s: float | None) -> None:
        self._stride = max(round(_SAMPLE_S / dt_s), 1)
        self._ticks = 0
        self._most_ticks = 2 * memory_s / dt_s if memory_s else np.inf
        self._samples = np.zeros((_MOST_SAMPLES, 4))
        self._count = 0
        # Four rows of three weights and a bias, then the output's four weights and its bias.
        self._weights = np.random.default_rng(0).normal(scale=0.3, size=21)
        self._decay = _DECAY * (np.arange(21) < 16)
        self._damping = 1.0
        self._mean = np.zeros(4)
        self._spread = np.ones(4)
        self._used = np.zeros(3, dtype=bool)

    def add(self, inputs: Array, force_n: float) -> None:
        self._ticks += 1
        if self._ticks % self._stride:
            return
        if self._count * self._stride >= max(self._most_ticks, 10 * self._stride):
            self._samples[:-1], self._count = self._samples[1:], self._count - 1
        elif self._count == _MOST_SAMPLES:
            self._stride = 2 * self._stride
            self._count = _MOST_SAMPLES // 2
            self._samples[: self._count] = self._samples[1::2]
        self._samples[self._count] = *inputs, force_n
        self._count += 1
        if self._count >= 10 and self._ticks // self._stride % _TRAIN_EVERY == 0:
            self._train()

    def slopes(self, seen: list[int]) -> Array:
        """At each sample, move one input at a time back to its mean, and see what that does to the output."""
        slopes = np.zeros(3)
        inputs = (self._samples[: self._count, :3] - self._mean[:3]) / self._spread[:3] * self._used
        for index in (index for index in seen if self._used[index]):
            centred = inputs * (np.arange(3) != index)
            rise = _forward(self._weights, inputs)[0] - _forward(self._weights, centred)[0]
            slopes[index] = rise.dot(inputs[:, index]) / inputs[:, index].dot(inputs[:, index])
        scaled: Array = slopes * self._spread[3] / self._spread[:3]
        return scaled

    def _train(self) -> None:
        samples = self._samples[: self._count]
        weights = self._weights
        self._mean = samples.mean(axis=0)
        self._spread = samples.std(axis=0) + 1e-12
        scaled = (samples - self._mean) / self._spread
        # An input that only repeats those before it is left out, or they would share its effect at random.
        self._used = np.abs(np.diag(np.linalg.qr(scaled[:, :3], mode="r"))) > _OWN_SHARE * np.sqrt(len(samples))
        scaled[:, :3] *= self._used
        output, hidden = _forward(weights, scaled[:, :3])
        error = scaled[:, 3] - output
        ones = np.ones((len(samples), 1))
        back = weights[16:20] * (1 - hidden**2) / 2
        first = back[:, :, None] * np.hstack((scaled[:, :3], ones))[:, None, :]
        jacobian = np.hstack((first.reshape(-1, 16), hidden, ones))
        curvature = jacobian.T @ jacobian + np.diag(self._decay + self._damping)
        trial = weights + np.linalg.solve(curvature, error @ jacobian - self._decay * weights)
        left = scaled[:, 3] - _forward(trial, scaled[:, :3])[0]
        better = left @ left + self._decay @ trial**2 < error @ error + self._decay @ weights**2
        self._weights = trial if better else weights
        self._damping = min(max(self._damping * (0.3 if better else 4.0), _LEAST_DAMPING), 1e3)


def _forward(weights: Array, inputs: Array) -> tuple[Array, Array]:
    first = weights[:16].reshape(4, 4)
    hidden = np.tanh((inputs @ first[:, :3].T + first[:, 3]) / 2)  # That is 2 ÷ (1 + e⁻ᵘ) − 1.
    return hidden @ weights[16:20] + weights[20], hidden
