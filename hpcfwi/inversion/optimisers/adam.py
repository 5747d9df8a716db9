"""The Adam optimiser, with a divisor that compensates for illumination."""

from functools import cached_property

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.inversion.evaluation import Evaluation, Memory
from hpcfwi.inversion.optimisers.background import background_step, background_weights
from hpcfwi.inversion.optimisers.base import Optimiser
from hpcfwi.inversion.optimisers.illumination import local_rms, with_water_level
from hpcfwi.inversion.parameterisation import per_parameter
from hpcfwi.inversion.schedule import Step

_WATER_LEVEL = 0.02  # ε guards against dividing by the moment of cells that no wave reaches

# Found by experiment.
_BETA_1 = 0.6  # more momentum makes the well-illuminated cells oscillate
_BETA_2 = 0.95
_WARM_UP_STEPS = 4  # without a warm-up, every cell would at first move by a full step
_BOX_WAVELENGTHS = 0.5  # the width of the box over which the second moment is averaged


class Adam(Optimiser):
    """Adam, for batches of shots.

    With the gradient g in step t of a band, the moments and the update are

        m ← β₁ m + (1 − β₁) g
        v ← β₂ v + (1 − β₂) g²
        x ← x − α · √(1 − β₂ᵗ) / (1 − β₁ᵗ) · m / (d + ε mean(d))

    The step α is `step_size` times the cell's start value, times the schedule's step length, times
    a linear warm-up. Textbook Adam has d = √v, which moves the cells between reflectors as far as
    the reflectors. Here d = (v · v̄)^¼, where v̄ is the mean of v over half a wavelength. That
    still undoes uneven illumination, and keeps more of the gradient's shape.

    To that it adds `background_step`, which speeds up the long wavelengths of vp.

    References:
        Kingma and Ba (2015), Adam: a method for stochastic optimization, arXiv:1412.6980.
    """

    def update(
        self, variables: Array, evaluation: Evaluation, memory: Memory, step: Step
    ) -> tuple[Array, Memory]:
        """Take one step. The memory holds the two moments and the count of steps."""
        gradient, t = evaluation.gradient, memory.get("steps", 0) + 1
        first = _BETA_1 * memory.get("first_moment", 0) + (1 - _BETA_1) * gradient
        second = _BETA_2 * memory.get("second_moment", 0) + (1 - _BETA_2) * gradient * gradient
        divisor = per_parameter(lambda moment: self._divisor(moment, step.band), second)
        bias_correction = (1 - _BETA_2**t) ** 0.5 / (1 - _BETA_1**t)
        length = step.length * min(t / _WARM_UP_STEPS, 1)
        moved = variables - length * bias_correction * self._full_step * (first / divisor)
        moments = {"first_moment": first, "second_moment": second, "steps": t}
        if size := self.options.background_step * self.options.step_size:
            vp, wavelength = variables[0], self.options.wavelengths[step.band]
            change, more = background_step(vp, gradient[0], self._weights, wavelength, memory, t)
            moved[0] += length * size * vp * change
            moments |= more
        return moved, moments

    def memory_copies(self) -> int:
        """Count the moments."""
        return 4 if self.options.background_step else 2

    def work_copies(self) -> int:
        """Count the arrays of the background's step."""
        return 8 if self.options.background_step else 0

    @cached_property
    def _weights(self) -> Array:
        space = self.options.parameterisation
        is_free = space.constraints["vp"].mask(np.ones(space.start.shape, bool))
        return background_weights(is_free, self.options.aperture)

    @cached_property
    def _full_step(self) -> Array:
        return self.options.full_step()

    def _divisor(self, second_moment: Array, band: int) -> Array:
        if not self.options.illumination:  # all cells share one divisor
            return with_water_level(np.sqrt(second_moment.mean()), _WATER_LEVEL)
        nearby = local_rms(second_moment, _BOX_WAVELENGTHS * self.options.wavelengths[band])
        return with_water_level(np.sqrt(nearby * np.sqrt(second_moment)), _WATER_LEVEL)
