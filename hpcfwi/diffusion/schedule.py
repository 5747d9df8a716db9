"""The noise schedule of a denoising diffusion model (Ho, Jain and Abbeel, 2020)."""

import numpy as np

STEPS = 500


class Schedule:
    """x_t = signal[t] x_0 + noise[t] ε, for t from 0 (clean) to `steps`.

    β is linear, from 1e-4 to 0.02 over 1000 steps; both ends scale so that other lengths also end
    in pure noise.
    """

    def __init__(self, steps: int = STEPS) -> None:
        self.steps = steps
        self.beta = np.append(0, np.linspace(0.1, 20, steps) / steps)
        kept = np.cumprod(1 - self.beta)
        self.signal, self.noise = np.sqrt(kept), np.sqrt(1 - kept)

    def level(self, t: int) -> float:
        """The size of the noise in x_t / signal[t]."""
        return float(self.noise[t] / self.signal[t])

    def pull(self, t: int) -> float:
        """How far the posterior mean moves x_t / signal[t] towards the predicted x_0."""
        return float(self.beta[t] / self.noise[t] ** 2)
