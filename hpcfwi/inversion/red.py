"""Regularisation by denoising (Romano, Elad and Milanfar, 2017), with the data seeing its result.

A denoiser that is applied again and again to its own output sharpens without end, and wipes out
each small step of the data before the next can add to it. So the steps go to a raw model, which
the denoiser pulls on only gently. The model that is simulated, and kept, is the raw one less a
running mean of its estimated errors.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from hpcfwi.arrays import Array
from hpcfwi.diffusion import units
from hpcfwi.inversion.schedule import Step

PERIOD = 4  # iterations of Adam between two corrections
_PULL = 0.025  # the most of its error that the raw model loses in an iteration
_MOST_PULLS = 300  # a longer run shares out the pull of this many iterations
_FLAT, _PATCH = 0.012, 64  # a smaller step between cells is none, in a patch of usual contrast
_RENEWAL = 0.5  # of the running mean
_LAST_LEVEL = 0.5  # over the first


@dataclass(frozen=True)
class Red:
    """`denoise` takes a model, a noise level, and a number that varies its random choices."""

    denoise: Callable[[Array, float, int], Array]
    level: float
    strength: float = 1
    looks_ahead: bool = True  # not for a denoiser that adds noise of its own
    fixed_rows: int = 0

    def correct(self, velocity: Array, error: Array, step: Step) -> tuple[Array, Array]:
        """The new model, and the new mean `error`, which is that of the raw model's logarithm."""
        raw, level = velocity * np.exp(error), self.level * _LAST_LEVEL**step.progress
        denoised = self.denoise(raw, level, step.iteration // step.closes)
        estimate = np.log(raw / denoised)
        if self.looks_ahead:
            error = error + _RENEWAL * (min(self.strength, 1) * estimate - error)
        pulls = (
            step.closes * step.length * min(_MOST_PULLS * step.progress / (step.iteration + 1), 1)
        )
        pull = min(_PULL * self.strength * pulls * _trust(denoised[self.fixed_rows :]), 1)
        return raw * np.exp(-pull * estimate - error), error


def _trust(denoised: Array) -> float:
    """From 0.15 to 1, by the share of the model that is uniform.

    Between uniform blocks the denoiser tells artefacts from rock. Among fine beds it does not,
    and a firm pull would wear the beds away.
    """
    values = units.scaled(denoised)
    variance = uniform_filter(values * values, _PATCH) - uniform_filter(values, _PATCH) ** 2
    gain = units.contrast_gain(np.sqrt(np.abs(variance)))[1:, 1:]
    down, across = gain * np.diff(values, axis=0)[:, 1:], gain * np.diff(values, axis=1)[1:]
    flat = np.exp(-(down * down + across * across) / _FLAT**2).sum() / max(down.size, 1)
    return float(np.clip(4 * flat - 0.6, 0.15, 1))
