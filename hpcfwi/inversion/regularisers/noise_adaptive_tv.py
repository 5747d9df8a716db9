"""Total variation whose weight follows the noise in the data, so that it needs no tuning."""

import math
from dataclasses import dataclass
from typing import Self

from hpcfwi.base.arrays import Array
from hpcfwi.inversion.evaluation import Evaluation
from hpcfwi.inversion.regularisers.base import summed
from hpcfwi.inversion.regularisers.total_variation import total_variation
from hpcfwi.inversion.schedule import Step

# Found by experiment. It is far above a real model's jumps, since the term has only to remove
# speckle.
_LAPLACE_SCALE = 0.5


@dataclass(frozen=True)
class NoiseAdaptiveTV:
    """Maximum a posteriori TV, with the variance of the noise eliminated as a nuisance parameter.

    Let the data have N independent samples with Gaussian noise of unknown variance, and let the
    jumps of ln(velocity) in the model's C cells follow a Laplace distribution of scale b. The
    likeliest variance is proportional to the misfit J, and the likeliest model then minimises
    ½ N ln J + C R / b, where R is `total_variation`. The same model minimises

        J · exp(w R),    w = 2 C / (N b)

    which is the objective used here. Its gradient is proportional to ∇J + w J ∇R. So TV counts in
    proportion to the misfit: it removes speckle from noisy data, and fades for clean data.

    A misfit far above the measured noise is a fault of the model, which more TV would only hide.
    So the part of J beyond the evaluation's `most_noise` is added without the factor.

    Attributes:
        cells_per_sample: C / N, for each frequency band.
        strength: A factor on w.

    References:
        Aravkin and van Leeuwen (2012), Estimating nuisance parameters in inverse problems, Inverse
        Problems 28(11), doi:10.1088/0266-5611/28/11/115016.
    """

    cells_per_sample: list[float]
    strength: float = 1

    @classmethod
    def for_data(
        cls, cells: int, seconds: float, cutoffs: list[float], strength: float = 1
    ) -> Self:
        """Count the samples in each band.

        Traces that last `seconds` in all hold N = 2 f `seconds` independent samples below f Hz.
        C / N is at most 1, since further cells only draw the same wavelengths more finely.
        """
        return cls([min(cells / (2 * cutoff * seconds), 1) for cutoff in cutoffs], strength)

    def noise_per_cell(self, misfit: float, band: int) -> float:
        """Return J C / N, from 0 to 1: how much unexplained energy falls to each cell."""
        return min(max(misfit, 0), 1) * self.cells_per_sample[band]

    def apply(self, values: Array, evaluation: Evaluation, step: Step) -> Evaluation:
        """Return J exp(w R) and its gradient. A negative J, which is no variance, is left alone."""
        if (misfit := evaluation.misfit) < 0:
            return evaluation
        weight = 2 * self.strength * self.cells_per_sample[step.band] / _LAPLACE_SCALE
        variation, derivative = summed(total_variation, values)
        factor, noise = math.exp(weight * variation), evaluation.most_noise
        if misfit > noise:
            gradient = evaluation.gradient + factor * weight * noise * derivative
            return evaluation._replace(misfit=misfit + (factor - 1) * noise, gradient=gradient)
        gradient = factor * (evaluation.gradient + weight * misfit * derivative)
        return evaluation._replace(misfit=factor * misfit, gradient=gradient)
