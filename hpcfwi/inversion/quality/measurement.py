"""One pass over the shots, which simulates each once in the start model and once in the result.

Workers reduce each gather to a few numbers per trace, so no gather but one reaches the driver.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcfwi.base.arrays import Array
from hpcfwi.inversion.comparison import component_gains
from hpcfwi.inversion.misfits import MisfitFactory
from hpcfwi.inversion.noise import NoiseSpectrum
from hpcfwi.inversion.objective import ShotWork
from hpcfwi.inversion.quality.data_fit import DataFit
from hpcfwi.inversion.quality.traces import ShotTraces, most_noise_variance
from hpcfwi.inversion.source_estimation import estimated_wavelet
from hpcfwi.waves.bands import Arrays

_TIME_GAIN = 1  # whatever the inversion's own is, so that runs can be compared
_RUN_UP = 2  # of the band's filter, in units of its delay


@dataclass(frozen=True)
class Measurement:
    """What the pass gives for some shots. Those of successive shots can be added.

    Attributes:
        fit: The weighted fit of each trace.
        energies: ½ ‖d‖², and ½ ‖s − d‖² at the start and the end, without time gain or balancing.
        wavelets: Each shot's `(time,)` wavelet in the result, if it is estimated.
        gathers: The `(3, time, receiver)` traces d and s of those energies, for the survey's middle
            shot if it is among these.
    """

    fit: DataFit
    energies: Array
    wavelets: list[Array]
    gathers: list[Array]

    def __add__(self, other: "Measurement") -> "Measurement":
        return Measurement(
            self.fit + other.fit,
            self.energies + other.energies,
            self.wavelets + other.wavelets,
            self.gathers + other.gathers,
        )


def measure_shot(work: ShotWork, media: tuple[Arrays, Arrays], shot: int) -> Measurement:
    """Compare a shot with its simulations in the start model and in the result."""
    band, survey, comparison = work.bands[-1], work.solver.survey, work.comparison
    simulated = _simulated(work, media, shot)
    plain, wavelets = _plain_gathers(work, simulated, shot), []
    gained = work.least_squares(-1, shot, _TIME_GAIN)
    if comparison.estimates_wavelet:
        own = gained
        if comparison.time_gain != _TIME_GAIN:
            own = work.least_squares(-1, shot, comparison.time_gain)
        taps = own.matching_filter(simulated[1]).taps
        wavelets = [estimated_wavelet(survey.wavelet, survey.dt, band, taps)]
    else:
        simulated = [band.filter(traces, shot) for traces in simulated]
    gathers = np.stack([gained.observed, *map(gained.predicted, simulated)], dtype=np.float64)
    middle = [plain] if shot == survey.shots // 2 else []
    scales = bool(gained.observed.any()) and _ignores_amplitudes(comparison.misfit, gained.observed)
    fit = _traces(work, gathers, shot).fit(survey.offsets(shot), work.held_out.traces(shot), scales)
    return Measurement(fit, _plain_energies(plain), wavelets, middle)


def shot_energies(work: ShotWork, medium: Arrays, shot: int) -> Array:
    """Return a shot's ½ ‖d‖² and ½ ‖s − d‖², as in `Measurement.energies`."""
    return _plain_energies(_plain_gathers(work, _simulated(work, [medium], shot), shot))


def _simulated(work: ShotWork, media: Sequence[Arrays], shot: int) -> list[Array]:
    """Simulate the whole wavelet if it is known. An estimated one holds only in the last band."""
    if work.comparison.estimates_wavelet:
        return [work.simulate(-1, medium, shot) for medium in media]
    return [work.solver.simulate(medium, shot) for medium in media]


def _plain_gathers(work: ShotWork, simulated: list[Array], shot: int) -> Array:
    """Stack the observed and the simulated gathers, with the mutes and balanced components."""
    if work.comparison.estimates_wavelet:
        misfit = work.least_squares(-1, shot, time_gain=0)
        return np.stack([misfit.observed, *map(misfit.predicted, simulated)], dtype=np.float32)
    observed, survey = work.observed.read(shot), work.solver.survey
    weights = work.comparison.selection(observed, survey, shot)
    weights *= component_gains(weights * observed, survey)
    return weights * np.stack([observed, *simulated])


def _plain_energies(gathers: Array) -> Array:
    parts = gathers[0], *(gathers[1:] - gathers[0])
    return np.array([0.5 * np.square(part, dtype=np.float64).sum() for part in parts])


def _traces(work: ShotWork, gathers: Array, shot: int) -> ShotTraces:
    """Add the weights and the noise to a shot's `(3, time, receiver)` gained gathers.

    The noise's spectrum comes from differences between traces, which hold signal too if receivers
    are far apart or reversed. So the quietest samples of the data and of the residual limit it.
    """
    band, survey, recorded = work.bands[-1], work.solver.survey, work.observed.read(shot)
    times = band.simulated.dt * np.arange(band.simulated.samples)
    gain = (times / times[-1]) ** _TIME_GAIN
    kept = work.comparison.selection(recorded, survey, shot, times - band.delay) * (gathers[0] != 0)
    selected = work.comparison.selection(recorded, survey, shot) * recorded
    recorded = component_gains(selected, survey) * recorded
    spectrum = NoiseSpectrum.of_shot(recorded, survey, shot, work.comparison.power_of_time)
    # Samples that were muted before they reached us are not quiet, nor is the filter's run-up.
    earlier = np.round((times - _RUN_UP * band.delay) / survey.dt).astype(int)
    is_recorded = (recorded[earlier.clip(0, len(recorded) - 1)] != 0) & (earlier >= 0)[:, None]
    weights, is_whole = kept * gain[:, None], is_recorded & (kept == 1) & (gain > 0)[:, None]
    observed, _, simulated = gathers[:, is_whole] / weights[is_whole]
    variance = min(
        spectrum.variance(band.response(spectrum.frequencies)),
        most_noise_variance(observed),
        most_noise_variance(simulated - observed),
    )
    frequencies = fft.rfftfreq(len(times), band.simulated.dt)
    power = np.interp(frequencies, spectrum.frequencies, spectrum.noise)
    power *= np.abs(band.response(frequencies)) ** 2
    return ShotTraces(gathers, weights, gain, band.simulated.dt, variance, power)


def _ignores_amplitudes(misfit: MisfitFactory, observed: Array) -> bool:
    """Return whether a misfit tells traces from their reverse, but not from their double."""
    with np.errstate(all="ignore"):
        function = misfit(observed)
        same, double, reverse = (function(factor * observed)[0] for factor in (1, 2, -1))
    return abs(double - same) < 1e-3 * (reverse - same)
