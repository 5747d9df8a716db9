"""How one shot's simulated traces are compared with its observed traces, in one band.

The observed traces d are low-passed to the band, in which the traces s are simulated. The misfit is

    J(w (f ∗ F s), w F d)

where J is the misfit function, and the weights w hold the mutes, the range of offsets and the time
gain. On a coarse grid they also leave out the receivers in the source's near field, which depends
on the grid. The matching filter f is there if the wavelet is estimated. With whitening, F is its
filter, and w holds its weights too. Where pressure and motion are recorded together, w also
balances them: see `component_gains`.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.inversion.early_arrivals import EarlyArrivals
from hpcfwi.inversion.misfits import MisfitFactory
from hpcfwi.inversion.noise import NoiseSpectrum
from hpcfwi.inversion.selection import Mute, Offsets
from hpcfwi.inversion.source_estimation import MatchingFilter, filter_lags
from hpcfwi.inversion.whitening import Whitening
from hpcfwi.waves.bands import Band
from hpcfwi.waves.components import PRESSURE
from hpcfwi.waves.solver import least_squares
from hpcfwi.waves.survey import Survey


class ShotMisfit:
    """The misfit of one shot in one band, as a function of its simulated traces.

    Args:
        observed: The `(time, receiver)` observed traces in the band, w F d.
        weights: The weights w, of the same shape.
        misfit: The misfit function J.
        lags: Those of the matching filter, or None if the wavelet is known.
        whitening: Gives F and the noise, if the traces are whitened.
        noise_share: The expected share of ‖w F d‖² that is noise, from 0 to 1.

    Attributes:
        observed: As given.
        noise_share: As given.
        energy: The misfit of a silent simulation, by which misfits are made relative. If J gives
            no positive value for silence, it is ½ ‖w F d‖².
        noise: The part of `energy` that is due to noise, if the whitening has estimated it.
    """

    def __init__(
        self,
        observed: Array,
        weights: Array,
        misfit: MisfitFactory,
        lags: range | None,
        whitening: Whitening | None = None,
        noise_share: float = 0,
    ) -> None:
        self.noise_share = noise_share
        self.observed, self._weights, self._lags = observed, weights, lags
        self._misfit, self._filter = misfit(observed), whitening.filter if whitening else None
        silence = np.zeros_like(observed)
        with np.errstate(all="ignore"):  # a normalised misfit may divide 0 by 0 here
            self.energy, _ = self._misfit(silence)
        if not 0 < self.energy < math.inf:
            self.energy, _ = least_squares(observed)(silence)
        self.noise = whitening.noise_misfit * self.energy if whitening else 0.0

    def __call__(self, simulated: Array) -> tuple[float, Array]:
        """Return the misfit of `(time, receiver)` traces, and its derivative by them."""
        traces = self._filter.apply(simulated) if self._filter else simulated
        if self._lags:
            matching = self.matching_filter(traces)
            value, derivative = self._misfit(matching.traces)
            derivative = matching.adjoint(derivative)
        else:
            value, derivative = self._misfit(self._weights * traces)
            derivative = self._weights * derivative
        return value, self._filter.adjoint(derivative) if self._filter else derivative

    def matching_filter(self, simulated: Array) -> MatchingFilter:
        """Return the filter f for the traces F s. The wavelet must be an estimated one."""
        assert self._lags
        return MatchingFilter(simulated, self.observed, self._weights, self._lags)

    def predicted(self, simulated: Array) -> Array:
        """Return w (f ∗ s), which is to be compared with `observed` if there is no whitening."""
        return self.matching_filter(simulated).traces if self._lags else self._weights * simulated


@dataclass(frozen=True)
class Comparison:
    """The choices from which each shot's `ShotMisfit` is made.

    Attributes:
        misfit: The misfit function.
        offsets: The range of offsets to fit.
        mute: The times to leave out.
        time_gain: Samples are weighted by this power of their time.
        estimates_wavelet: Whether the simulated traces pass a matching filter.
        whitening: Whether both sets of traces are whitened, in time and frequency or in `spectrum`.
        power_of_time: That by which the observed traces have been multiplied, with their noise.
        early_arrivals: A further mute, or None.
    """

    misfit: MisfitFactory = least_squares
    offsets: Offsets = field(default_factory=Offsets)
    mute: Mute = field(default_factory=Mute)
    time_gain: float = 0
    estimates_wavelet: bool = False
    whitening: bool | Literal["spectrum"] = False
    power_of_time: float = 0
    early_arrivals: EarlyArrivals | None = None

    def plain(self, time_gain: float) -> Self:
        """Return the same selection with least squares, no whitening, and this time gain."""
        return replace(self, misfit=least_squares, whitening=False, time_gain=time_gain)

    def selection(
        self, recorded: Array, survey: Survey, shot: int, times: Array | None = None
    ) -> Array:
        """Return `(time, receiver)` weights from 0 to 1, which leave out muted and dead traces.

        They are for `times` in s, and by default for the survey's own time axis.
        """
        if times is None:
            times = survey.dt * np.arange(survey.shape[1])
        offsets = survey.offsets(shot)
        live = recorded.any(axis=0) & self.offsets.weights(offsets)
        weights = (live * self.mute.weights(times, offsets)).astype(np.float32)
        if self.early_arrivals:
            weights *= self.early_arrivals.weights(times, survey, shot)
        return weights

    def shot_misfit(
        self, recorded: Array, survey: Survey, band: Band, shot: int, left_out: Array | None = None
    ) -> ShotMisfit:
        """Return the misfit in `band` of a shot, whose `(time, receiver)` gather is `recorded`.

        `left_out` is a `(receiver,)` mask of further traces that get no weight.
        """
        times = band.simulated.dt * np.arange(band.simulated.samples)
        weights = self.selection(recorded, survey, shot, times - band.delay) * band.far(shot)
        weights *= (times / times[-1])[:, None] ** self.time_gain
        if left_out is not None:
            weights[:, left_out] = 0
        lags = filter_lags(survey.wavelet, survey.dt, band) if self.estimates_wavelet else None
        if lags:
            weights[len(weights) + lags[0] :] = 0  # the filter would need later samples there
        gains = component_gains(self.selection(recorded, survey, shot) * recorded, survey)
        recorded = gains * recorded
        observed, whitening = band.filter(recorded, shot), None
        noise = NoiseSpectrum.of_shot(recorded, survey, shot, self.power_of_time)
        variance = noise.variance(band.response(noise.frequencies))
        noise_energy = variance * _energy(weights[times >= band.delay])
        noise_share = min(noise_energy / (_energy(weights * observed) or math.inf), 1)
        if self.whitening and (weights * observed).any():
            if self.whitening == "spectrum":
                whitening = Whitening.of_spectrum(noise, band, observed, weights)
            else:
                whitening = Whitening.design_in_band(recorded, band, observed, weights)
            observed, weights = whitening.filter.apply(observed), whitening.weights
            noise_share = max(noise_share, whitening.noise_misfit)
        parts = self.misfit, lags, whitening, noise_share
        return ShotMisfit(weights * observed, gains * weights, *parts)


def _energy(values: Array) -> float:
    return float(np.square(values, dtype=np.float64).sum())


def component_gains(gather: Array, survey: Survey) -> Array:
    """Return each receiver's factor, which gives the motion the RMS amplitude of the pressure.

    Pressure in Pa is about a million times the particle velocity in m/s, and would drown it. All
    directions of motion share one factor, so that a weak one stays weak. The factors are all 1
    unless the `(time, receiver)` gather has live traces of both kinds.
    """
    is_motion = survey.receiver_axes != PRESSURE
    gains = np.ones(len(is_motion), np.float32)
    energies = np.square(gather, dtype=np.float64).sum(axis=0)
    pressure, motion = (energies[kind & (energies > 0)] for kind in (~is_motion, is_motion))
    if len(pressure) and len(motion):
        gains[is_motion] = math.sqrt(pressure.mean() / motion.mean())
    return gains
