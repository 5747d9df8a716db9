"""The fit of the laws of `rock` to the data, by Gauss–Newton steps in a small subspace.

Each coefficient of the laws is changed in turn, and a few shots are simulated again. The changes
of their traces are the columns of a Jacobian A, and the step δ minimises

    ‖r + A δ‖² + μ ‖r‖² ‖δ / σ‖²

within the coefficients' bounds, where r is the residual and σ is each coefficient's usual range.

A reflection that is too weak could as well be mended by vp. So A also has columns for changes of
vp that mimic those of density at normal incidence. They take up what both explain, and are then
dropped. The coefficients are left with what only they explain: how amplitudes vary with angle.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.optimize import lsq_linear

from hpcfwi.base.arrays import Array
from hpcfwi.distributed.pool import Method
from hpcfwi.geology.rocks import WATER_VELOCITY
from hpcfwi.inversion.comparison import Comparison
from hpcfwi.inversion.noise import spread_evenly
from hpcfwi.inversion.objective import ShotWork, medium_of
from hpcfwi.inversion.rock import Laws, Rock
from hpcfwi.inversion.schedule import Step
from hpcfwi.inversion.selection import MuteLine, Offsets
from hpcfwi.waves.bands import Arrays
from hpcfwi.waves.wavelets import peak_frequency

_SHOTS, _FIRST_SHOTS = 4, 8  # at the start of a later band, and before the first iteration
_BOUNDS = {"jump": (0, 1.25), "exponent": (0, 0.35), "shear": (-0.5, 1), "shift": (-1.5, 1.5)}
_PROBE = 0.05  # the finite difference, as a share of a coefficient's range
_FIRST_STEPS = 3
_MOST_PROBES = 8  # in one step of vp, which then stays nearly linear

# Found by experiment.
_DAMPING = 1e-3  # μ
_SMOOTHING = 0.25  # in wavelengths; what is finer in the update of vp counts as reflectors
_SOFTEST_FLOOR = 0.35  # the smallest jump of a real sea floor, to about 1300 kg/m³
_LEAST_EXPONENT = 0.12  # below it and that jump, density is taken as constant
_EXPONENT_WEIGHT = 0.03  # the share of the misfit that a change of the exponent by ¼ must remove
# The window of the first fit: periods after the sea floor's reflection, and offsets up to so many
# water depths or wavelengths.
_WINDOW_PERIODS, _WINDOW_DEPTHS, _WINDOW_WAVELENGTHS = 3.5, 3, 3


class _Request(NamedTuple):
    """What the workers are to simulate.

    Attributes:
        band: The index of the frequency band.
        media: The present model, and then one for each column of A.
        water_rows: The depth of each column's water in cells, if only its reflection is to count.
    """

    band: int
    media: list[Arrays]
    water_rows: Array | None


@dataclass(frozen=True)
class LawFit:
    """Fits some coefficients of the laws, at the start of each frequency band.

    Attributes:
        rock: The model that the laws complete.
        names: The coefficients to fit.
        shots: The shots that may be used.
        wavelengths: For each band, the wavelength of its cut-off in the start model, in cells.
        sum_shots: A pool's `sum`.
    """

    rock: Rock
    names: tuple[str, ...]
    shots: Sequence[int]
    wavelengths: Sequence[float]
    sum_shots: Callable[[Method[Array], _Request, Sequence[int]], Array]

    def __call__(self, free: Mapping[str, Array], laws: Laws, step: Step) -> Laws:
        """Return the laws that fit better, for a model of vp and any factors."""
        if step.iteration:
            changes = self._changes_of_vp(free["vp"], self.wavelengths[step.band])
            _, laws = self._step(free, laws, self.names, changes, step.band)
        elif self.rock.water is not None:
            names = [name for name in self.names if name != "exponent"]
            changes = self._changes_of_vp(free["vp"], self.wavelengths[-1])
            for _ in range(_FIRST_STEPS):
                free, laws = self._step(free, laws, names, changes, -1, self.rock.water.sum(axis=0))
            if "jump" in names:
                laws = laws._replace(exponent=self._usual_exponent(laws))
        is_negligible = laws.exponent < _LEAST_EXPONENT and (
            "jump" not in self.names or laws.jump < _SOFTEST_FLOOR
        )
        return laws._replace(jump=0, exponent=0, shift=0) if is_negligible else laws

    def _step(
        self,
        free: Mapping[str, Array],
        laws: Laws,
        names: Sequence[str],
        changes_of_vp: list[Array],
        band: int,
        water_rows: Array | None = None,
    ) -> tuple[Mapping[str, Array], Laws]:
        """Take one Gauss–Newton step, and return the changed model and laws."""
        values = np.array([getattr(laws, name) for name in names])
        low, high = np.transpose([_BOUNDS[name] for name in names])
        probes = _PROBE * (high - low)
        models = [self.rock.model(free, laws)]
        for name, value in zip(names, (values + probes).tolist(), strict=True):
            models.append(self.rock.model(free, laws._replace(**{name: value})))
        for change in changes_of_vp:
            models.append(self.rock.model({**free, "vp": free["vp"] * np.exp(change)}, laws))
        media = [medium_of(model, ("vp", *self.rock.varying)) for model in models]
        shots = spread_evenly(self.shots, _SHOTS if water_rows is None else _FIRST_SHOTS)
        products = self.sum_shots(_inner_products, _Request(band, media, water_rows), shots)
        if not products[0, 0] > 0:
            return free, laws

        # The unknowns are in probes, and the normal equations become a square system.
        products = products / products[0, 0]
        if "exponent" in names:  # one more row of r and A holds its distance from the usual one
            row, k = np.zeros(len(products)), names.index("exponent")
            row[[0, 1 + k]] = laws.exponent - self._usual_exponent(laws), probes[k]
            products += _EXPONENT_WEIGHT * np.outer(row, row) / Laws().exponent ** 2
        factor = np.linalg.cholesky(
            products[1:, 1:] + _DAMPING * _PROBE**2 * np.eye(len(products) - 1)
        )
        most = np.full(len(changes_of_vp), _MOST_PROBES)
        bounds = (
            np.append((low - values) / probes, -most),
            np.append((high - values) / probes, most),
        )
        change = lsq_linear(factor.T, -np.linalg.solve(factor, products[0, 1:]), bounds, "bvls").x
        values = (values + probes * change[: len(names)]).clip(low, high)
        of_vp = sum(map(np.multiply, change[len(names) :].tolist(), changes_of_vp))
        found = dict(zip(names, values.round(3).tolist(), strict=True))
        return {**free, "vp": free["vp"] * np.exp(of_vp)}, laws._replace(**found)

    def _usual_exponent(self, laws: Laws) -> float:
        """Return Gardner's exponent if the sea floor shows that density varies, and otherwise 0."""
        return Laws().exponent * (self.rock.water is not None and laws.jump > _SOFTEST_FLOOR)

    def _changes_of_vp(self, vp: Array, wavelength: float) -> list[Array]:
        """Return changes of ln(vp) that strengthen the reflectors, and the sea floor."""
        rock = 1 if self.rock.water is None else 1 - self.rock.water
        update = np.log(vp / self.rock.start.vp)
        changes = []
        if update.any():
            changes.append(
                _PROBE * rock * (update - gaussian_filter(update, _SMOOTHING * wavelength))
            )
        if self.rock.water is not None:
            rows_below_floor = np.cumsum(rock, axis=0)
            for reach in (wavelength / 6, wavelength):
                changes.append(0.01 * rock * np.exp(-rows_below_floor / reach))
        return [change.astype(np.float32) for change in changes]


def _inner_products(work: ShotWork, request: _Request, shot: int) -> Array:
    """Return the inner products of r and the columns of A, for one shot.

    They are divided by ‖r‖², so the shots count most where the model explains the rest best.
    """
    band, survey = work.bands[request.band], work.solver.survey
    comparison = work.comparison.plain(work.comparison.time_gain)
    if request.water_rows is not None:
        comparison = _around_sea_floor(work, request.water_rows, shot)
    recorded, left_out = work.observed.read(shot), work.held_out.traces(shot)
    misfit = comparison.shot_misfit(recorded, survey, band, shot, left_out)
    # No time is simulated beyond the mute, apart from that by which a matching filter leads.
    samples, used = len(misfit.observed), np.flatnonzero(misfit.observed.any(axis=1))
    solver = replace(band.solver, samples=min(used.max(initial=1) + 1 + samples // 8, samples))

    def predicted(medium: Arrays) -> Array:
        traces = solver.simulate(band.coarsen(medium)[0], shot)
        traces = misfit.predicted(np.pad(traces, ((0, samples - len(traces)), (0, 0))))
        # The best gain, since the laws must not make up for the source's strength.
        traces = traces.astype(np.float64)
        return traces * ((traces * misfit.observed).sum() / (np.square(traces).sum() or 1))

    first, *others = map(predicted, request.media)
    vectors = np.array([first - misfit.observed, *(other - first for other in others)], np.float64)
    products = np.einsum("itr,jtr->ij", vectors, vectors)
    return products / (products[0, 0] or 1)


def _around_sea_floor(work: ShotWork, water_rows: Array, shot: int) -> Comparison:
    """Return the comparison of the near offsets only, up to the sea floor's reflection."""
    survey, spacing = work.solver.survey, work.solver.spacing
    column = np.rint(survey.sources[shot, 1:] / spacing).astype(int)
    depth = spacing * float(water_rows[tuple(column.clip(0, np.array(water_rows.shape) - 1))])
    period = 1 / peak_frequency(survey.wavelet, survey.dt)
    reach = max(_WINDOW_DEPTHS * depth, _WINDOW_WAVELENGTHS * WATER_VELOCITY * period)
    offsets = work.comparison.offsets
    nearest = max(offsets.min, float(survey.offsets(shot).min()))
    end = MuteLine(time=2 * depth / WATER_VELOCITY + _WINDOW_PERIODS * period, velocity=2500)
    return replace(
        work.comparison.plain(time_gain=0),
        offsets=Offsets(min=offsets.min, max=min(nearest + reach, offsets.max or np.inf)),
        mute=work.comparison.mute.model_copy(update={"after": end}),
    )
