"""A 3-4-1 network that learns the force from position, speed and acceleration, and is probed for K, B and M."""

import numpy as np

from tasks.core.poses import Array

_SAMPLE_S = 0.004  # Its inputs are filtered, so closer samples would add nothing.
_MAX_SAMPLES = 400
_LEAST_SAMPLES = 10
_TRAIN_EVERY = 3  # Samples.
_DECAY = 0.5  # On the first layer. It keeps the network straight where no sample bends it.
# The range of the Levenberg–Marquardt damping.
_LEAST_DAMPING = 1e-3
_MAX_DAMPING = 1e3
_INDEPENDENT_SHARE = 0.1  # So much of an input's spread must be its own for it to be used.
# The weights are four rows of three weights and a bias, then the output's four weights and its bias.
_HIDDEN_WEIGHTS = slice(0, 16)
_OUTPUT_WEIGHTS = slice(16, 20)
_OUTPUT_BIAS = 20
_WEIGHT_COUNT = 21


class ImpedanceNetwork:
    """Trains as the samples come, by Levenberg–Marquardt steps. Each value is scaled by its spread so far."""

    def __init__(self, dt_s: float, memory_s: float | None) -> None:
        self._stride = max(round(_SAMPLE_S / dt_s), 1)
        self._ticks = 0
        self._max_ticks = 2 * memory_s / dt_s if memory_s else np.inf
        self._samples = np.zeros((_MAX_SAMPLES, 4))  # Each row is x, ẋ, ẍ and f.
        self._count = 0
        self._weights = np.random.default_rng(0).normal(scale=0.3, size=_WEIGHT_COUNT)
        self._decay = np.zeros(_WEIGHT_COUNT)
        self._decay[_HIDDEN_WEIGHTS] = _DECAY
        self._damping = 1.0
        self._mean = np.zeros(4)
        self._spread = np.ones(4)
        self._used = np.zeros(3, dtype=bool)

    def add(self, inputs: Array, force_n: float) -> None:
        """Take one tick's position, speed and acceleration, and its force."""
        self._ticks += 1
        if self._ticks % self._stride:
            return
        if self._count * self._stride >= max(self._max_ticks, _LEAST_SAMPLES * self._stride):
            # The oldest sample is beyond the memory.
            self._samples[:-1] = self._samples[1:]
            self._count -= 1
        elif self._count == _MAX_SAMPLES:  # It keeps every other sample, and takes half as many from here on.
            self._stride = 2 * self._stride
            self._count = _MAX_SAMPLES // 2
            self._samples[: self._count] = self._samples[1::2]
        self._samples[self._count] = *inputs, force_n
        self._count += 1
        if self._count >= _LEAST_SAMPLES and self._ticks // self._stride % _TRAIN_EVERY == 0:
            self._train()

    def slopes(self, excited: list[int]) -> Array:
        """Return K, B and M, or zero for an input that is not `excited`.

        At each sample it moves one input back to its mean, and sees what that does to the output.
        """
        slopes = np.zeros(3)
        inputs = (self._samples[: self._count, :3] - self._mean[:3]) / self._spread[:3] * self._used
        output, _ = _forward(self._weights, inputs)
        for index in excited:
            if not self._used[index]:
                continue
            centred = inputs * (np.arange(3) != index)
            centred_output, _ = _forward(self._weights, centred)
            rise = output - centred_output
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
        self._used = np.abs(np.diag(np.linalg.qr(scaled[:, :3], mode="r"))) > _INDEPENDENT_SHARE * np.sqrt(len(samples))
        scaled[:, :3] *= self._used
        output, hidden = _forward(weights, scaled[:, :3])
        error = scaled[:, 3] - output
        ones = np.ones((len(samples), 1))
        back = weights[_OUTPUT_WEIGHTS] * (1 - hidden**2) / 2
        first = back[:, :, None] * np.hstack((scaled[:, :3], ones))[:, None, :]
        jacobian = np.hstack((first.reshape(len(samples), -1), hidden, ones))
        curvature = jacobian.T @ jacobian + np.diag(self._decay + self._damping)
        trial_weights = weights + np.linalg.solve(curvature, error @ jacobian - self._decay * weights)
        trial_output, _ = _forward(trial_weights, scaled[:, :3])
        trial_error = scaled[:, 3] - trial_output
        better = trial_error @ trial_error + self._decay @ trial_weights**2 < error @ error + self._decay @ weights**2
        if better:
            self._weights = trial_weights
            self._damping = max(self._damping * 0.3, _LEAST_DAMPING)
        else:
            self._damping = min(self._damping * 4.0, _MAX_DAMPING)


def _forward(weights: Array, inputs: Array) -> tuple[Array, Array]:
    """Return the network's output and its hidden values, for each row of inputs."""
    first = weights[_HIDDEN_WEIGHTS].reshape(4, 4)
    hidden = np.tanh((inputs @ first[:, :3].T + first[:, 3]) / 2)  # That is 2 ÷ (1 + e⁻ᵘ) − 1.
    return hidden @ weights[_OUTPUT_WEIGHTS] + weights[_OUTPUT_BIAS], hidden
