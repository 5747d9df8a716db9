"""The relative misfit of a batch of shots in one band, and its gradient.

Workers each hold a `ShotWork`, and give the misfit J_k of shot k and its gradient by the
adjoint-state method. `Objective` adds them up, and divides by the misfit E_k of silence:

    J = Σ J_k / Σ E_k

So J does not depend on the data's unit, and batches and bands can be compared. For least squares
it is ‖s − d‖² / ‖d‖².

References:
    Plessix (2006), A review of the adjoint-state method for computing the gradient of a functional
    with geophysical applications, Geophysical Journal International 167(2),
    doi:10.1111/j.1365-246X.2006.02978.x.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.inversion.comparison import Comparison, ShotMisfit
from hpcfwi.inversion.cycle_skipping import count_skipped
from hpcfwi.inversion.early_arrivals import EarlyArrivals
from hpcfwi.inversion.evaluation import Evaluation
from hpcfwi.inversion.held_out import HeldOut
from hpcfwi.inversion.misfits import MisfitFactory
from hpcfwi.inversion.schedule import Step
from hpcfwi.waves.adjoint import model_parameters
from hpcfwi.waves.bands import Arrays, Band
from hpcfwi.waves.model import Model
from hpcfwi.waves.solver import Solver, least_squares
from hpcfwi.waves.survey import ShotGathers
from hpcfwi.waves.window import WindowedArray

CACHE_BYTES = 256_000_000  # of prepared shots, on each worker
# Found by experiment: the relative misfit beyond the measured noise that may still count as noise,
# at the start of a run and at its end.
_FIRST_ALLOWANCE, _LAST_ALLOWANCE = 0.3, 0.03
_SOLVER_NAMES = {"vp": "velocity", "rho": "density", "vs": "vs"}  # by their names in a `Model`


def medium_of(model: Model, names: Sequence[str]) -> Arrays:
    """Return some of a model's parameters under the names that a solver knows."""
    return {_SOLVER_NAMES[k]: model.parameters[k] for k in names if k in model.parameters}


@dataclass(frozen=True)
class ShotSum:
    """Sums over some shots: of their misfits, energies, noise misfits and gradients.

    `noise` is the whitening's estimate, and `measured_noise` that of the noise's spectrum. Each
    gradient holds only the block of cells that the shots' windows cover.
    """

    misfit: float
    energy: float
    noise: float
    measured_noise: float
    gradients: dict[str, WindowedArray]

    def __add__(self, other: "ShotSum") -> "ShotSum":
        return ShotSum(
            self.misfit + other.misfit,
            self.energy + other.energy,
            self.noise + other.noise,
            self.measured_noise + other.measured_noise,
            {name: part + other.gradients[name] for name, part in self.gradients.items()},
        )


class BandModel(NamedTuple):
    """What the driver sends to the workers for one evaluation.

    Attributes:
        band: The index of the band.
        medium: `velocity`, and any of `density` and `vs` that vary, on that band's grid.
        parameters: The gradients to compute: any of those names, and the band's `wavelet`.
        scalar: Whether the band is one of `ShotWork.scalar_bands`.
        early_arrivals: Whether to apply `ShotWork.early_arrivals`.
    """

    band: int
    medium: Arrays
    parameters: tuple[str, ...]
    scalar: bool = False
    early_arrivals: bool = False


class ShotWork:
    """What a worker holds. It reads the shots itself, and keeps those of one band prepared.

    Its methods each take a model and the index of one shot, as a pool calls them. Parameters that
    the model lacks are those of the solver.

    Args:
        solver: Simulates the whole wavelet on the model's own grid.
        bands: The frequency bands, each with its own solver.
        observed: The observed gathers.
        comparison: How they are compared with simulated ones.
        misfits: For each band, the misfit that takes the place of the comparison's.
        held_out: The traces that are not fitted.
        scalar_bands: The same bands at constant density, if the data may decide for that.
        early_arrivals: The mute for the steps that ask for it.
    """

    def __init__(
        self,
        solver: Solver,
        bands: list[Band],
        observed: ShotGathers,
        comparison: Comparison,
        misfits: Sequence[MisfitFactory] = (),
        held_out: HeldOut | None = None,
        scalar_bands: Sequence[Band] = (),
        early_arrivals: EarlyArrivals | None = None,
    ) -> None:
        self.solver, self.bands, self.scalar_bands = solver, bands, scalar_bands
        self.observed, self.comparison, self.early_arrivals = observed, comparison, early_arrivals
        self.misfits = misfits or [comparison.misfit] * len(bands)
        self.held_out = held_out or HeldOut(solver.survey.shape[2])
        self._cached_for: tuple[int, bool, bool] | None = None
        self._cache: dict[int, ShotMisfit] = {}

    def evaluate(self, model: BandModel, shot: int) -> ShotSum:
        """Return the shot's misfit, and its gradients on the band's grid."""
        band = (self.scalar_bands if model.scalar else self.bands)[model.band]
        misfit = self._cached_misfit(band, model, shot)
        run = band.solver.forward_run(model.medium, shot, model.parameters)
        value, derivative = misfit(run.traces)
        noises = misfit.noise, misfit.noise_share * misfit.energy
        gradients = run.window_gradients(derivative)
        for name in model_parameters(gradients):
            gradients[name].clear_cut_edges()
        return ShotSum(value, misfit.energy, *noises, gradients)

    def simulate(self, band: int, medium: Arrays, shot: int) -> Array:
        """Return the shot's `(time, receiver)` traces in a band, for a medium of the model."""
        return self.bands[band].solver.simulate(self.bands[band].coarsen(medium)[0], shot)

    def least_squares(self, band: int, shot: int, time_gain: float) -> ShotMisfit:
        """Return the shot's least-squares misfit in a band, with its held-out traces."""
        recorded, plain = self.observed.read(shot), self.comparison.plain(time_gain)
        return plain.shot_misfit(recorded, self.solver.survey, self.bands[band], shot)

    def skipped(self, medium: Arrays, shot: int) -> Array:
        """Return `count_skipped` in the first band."""
        misfit = self.least_squares(0, shot, time_gain=0)
        return count_skipped(misfit.observed, misfit.predicted(self.simulate(0, medium, shot)))

    def unexplained(self, model: tuple[int, Arrays], shot: int) -> Array:
        """Return the energies of the residual and of the data in a band, both without the noise.

        `model` is the band's index and a medium. The weights are those of the inversion.
        """
        (index, medium), comparison = model, replace(self.comparison, misfit=least_squares)
        misfit = self._misfit(comparison, self.bands[index], shot)
        residual, _ = misfit(self.simulate(index, medium, shot))
        return np.array([residual, misfit.energy]) - misfit.noise_share * misfit.energy

    def _misfit(self, comparison: Comparison, band: Band, shot: int) -> ShotMisfit:
        recorded, left_out = self.observed.read(shot), self.held_out.traces(shot)
        return comparison.shot_misfit(recorded, self.solver.survey, band, shot, left_out)

    def _cached_misfit(self, band: Band, model: BandModel, shot: int) -> ShotMisfit:
        if (key := (model.band, model.scalar, model.early_arrivals)) != self._cached_for:
            self._cached_for, self._cache = key, {}
        if shot in self._cache:
            return self._cache[shot]
        mute = self.early_arrivals if model.early_arrivals else None
        comparison = replace(self.comparison, misfit=self.misfits[model.band], early_arrivals=mute)
        misfit = self._misfit(comparison, band, shot)
        if 3 * len(self._cache) * misfit.observed.nbytes < CACHE_BYTES:  # 3 arrays each
            self._cache[shot] = misfit
        return misfit


@dataclass(frozen=True)
class Objective:
    """The driver's part: it moves the model to a band's grid, and the gradient back.

    Attributes:
        bands: The frequency bands.
        sum_shots: Adds up `ShotWork.evaluate` over some shots, on whatever workers there are.
        names: The model's parameters that vary. The first is `vp`.
        scalar_bands: The same bands at constant density, for a model that lacks its varying `rho`.
        measures_noise: Whether the measured noise limits how much of the misfit counts as noise.
    """

    bands: list[Band]
    sum_shots: Callable[[BandModel, Sequence[int]], ShotSum]
    names: tuple[str, ...] = ("vp",)
    scalar_bands: Sequence[Band] = ()
    measures_noise: bool = False

    def __call__(self, model: Model, step: Step) -> Evaluation:
        """Return the relative misfit of the step's shots, and its `(parameter, *grid)` gradient."""
        medium, scalar = medium_of(model, self.names), "rho" in self.names and model.rho is None
        band = (self.scalar_bands if scalar else self.bands)[step.band]
        coarse, to_model_grid = band.coarsen(medium)
        request = BandModel(step.band, coarse, tuple(coarse), scalar, step.early_arrivals)
        total = self.sum_shots(request, step.shots)
        energy = total.energy or np.inf  # a batch of dead shots has no misfit and no gradient
        sums = to_model_grid({name: part.whole() for name, part in total.gradients.items()})
        gradient = np.empty((len(medium), *model.shape), np.float32)
        for name, row in zip(medium, gradient, strict=True):
            np.divide(sums[name], np.float64(energy), out=row)
        allowance = _FIRST_ALLOWANCE + (_LAST_ALLOWANCE - _FIRST_ALLOWANCE) * step.progress
        most_noise = total.measured_noise / energy + allowance
        noises = total.noise / energy, most_noise if self.measures_noise else math.inf
        return Evaluation(total.misfit / energy, gradient, *noises)
