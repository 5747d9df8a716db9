"""The sea floor from its reflection on the near offsets of pressure data.

In water, the direct wave of a source with the wavelet W is known: it is W D, where D is the Green's
function of the source and its ghost. So the direct wave gives W, even where reflections overlap it.
The rest of each trace is deconvolved with W and the ghosts. Each reflection then is a zero-phase
pulse as high as its reflection coefficient, and the first of them is the sea floor.

The thresholds were chosen by experiment, on generated marine lines.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter1d
from scipy.optimize import minimize_scalar
from scipy.special import j0, y0

from hpcfwi.base.arrays import Array
from hpcfwi.datasets.recording import Recording
from hpcfwi.geology.rocks import WATER_VELOCITY
from hpcfwi.inversion.sea_floor.soundings import (
    TOLERANCE,
    agree_with_neighbours,
    first_to_last,
    interpolate,
    on_grid,
)
from hpcfwi.waves.components import PRESSURE
from hpcfwi.waves.model import Model
from hpcfwi.waves.rock_physics import WATER_VELOCITIES

_MOST_SHOTS = 48
_TRACES, _PICKED_TRACES = 12, 5  # per shot: for the wavelet, and the nearest of them for the depth
_APERTURE = 16  # cells, that the traces of a shot span at least
_CELLS_PER_WAVELENGTH = 4  # at the highest frequency that is used
_SPECTRUM_FLOOR = 0.03  # the share of the spectrum's peak at which the band ends
_DAMPING = 1e-3  # of the reflections' covariance and of the deconvolution
_OVERSAMPLING = 32  # samples per shortest period, in a deconvolved trace
_WEAKEST_FLOOR = 0.07  # a reflection coefficient; the density of mud alone gives 0.15
_STEEPEST_DIP = 0.22  # its sine; a steeper floor hides its troughs from unmigrated picks
_LEAST_CORRELATION = 0.9  # of a trace, up to its pick, with a lone pulse


@dataclass(frozen=True)
class NearTraces:
    """The spectra of the near offsets of some shots.

    Attributes:
        spectra: `(shot, frequency, trace)`, with the nearest trace first.
        frequencies: `(frequency,)` consecutive multiples of their interval, in Hz.
        sources: `(shot, 1, 2 or 3)` positions, in m.
        receivers: `(shot, trace, 2 or 3)` positions, in m.
        free_surface: Whether row 0 reflects, which gives each station a ghost.
    """

    spectra: Array
    frequencies: Array
    sources: Array
    receivers: Array
    free_surface: bool

    @classmethod
    def read(cls, recording: Recording, spacing: float, free_surface: bool) -> "NearTraces | None":
        """Read some of the shots, or return None if too few have enough live hydrophones."""
        survey = recording.survey
        is_pressure = np.resize(survey.receiver_axes == PRESSURE, survey.shape[2])
        found = []
        for shot in first_to_last(survey.shots, _MOST_SHOTS):
            gather, offsets = np.asarray(recording.gathers.read(int(shot))), survey.offsets(shot)
            is_usable = is_pressure & gather.any(axis=0) & (offsets >= 2 * spacing)
            if free_surface:  # a station on it is silent
                is_usable &= np.minimum(survey.receivers[shot, :, 0], survey.sources[shot, 0]) > 0
            usable = np.flatnonzero(is_usable)
            if len(usable) >= _TRACES:
                usable = usable[np.argsort(offsets[usable], kind="stable")]
                near = np.sum(offsets[usable] <= offsets[usable[0]] + _APERTURE * spacing)
                usable = usable[first_to_last(max(near, _TRACES), _TRACES)]
                found += [
                    (gather[:, usable], survey.sources[[shot]], survey.receivers[shot, usable])
                ]
        if len(found) < 3:
            return None
        traces, sources, receivers = map(np.array, zip(*found, strict=True))
        fade = np.sin(np.linspace(6, 0, traces.shape[1]).clip(max=1) * np.pi / 2) ** 2
        spectra = np.fft.rfft(traces * fade[:, None], axis=1)
        frequencies = np.fft.rfftfreq(traces.shape[1], survey.dt)
        # The band also ends before the first ghost notch, at a wavelength of twice the depth.
        deepest = max(sources[..., 0].max(), receivers[..., 0].max()) if free_surface else 0
        highest = WATER_VELOCITY / max(_CELLS_PER_WAVELENGTH * spacing, 2.5 * deepest)
        is_resolved = (frequencies > 0) & (frequencies <= highest)
        amplitude = np.linalg.norm(spectra, axis=(0, 2)) * is_resolved
        strong = np.flatnonzero(amplitude > _SPECTRUM_FLOOR * amplitude.max())
        if len(strong) < _TRACES:
            return None
        band = slice(strong[0], strong[-1] + 1)
        spectra = spectra[:, band] / amplitude.max()
        return cls(spectra, frequencies[band], sources, receivers, free_surface)

    @property
    def offsets(self) -> Array:
        """The `(shot, 1, trace)` horizontal distances from the source, in m."""
        return np.linalg.norm((self.receivers - self.sources)[:, None, :, 1:], axis=-1)

    @property
    def depths(self) -> tuple[Array, Array]:
        """The depths in m of the sources, `(shot, 1, 1)`, and receivers, `(shot, 1, trace)`."""
        return self.sources[:, None, :, 0], self.receivers[:, None, :, 0]

    def wavenumbers(self, velocity: float) -> Array:
        """Return k = ω / velocity, as `(frequency, 1)`."""
        return 2 * np.pi * self.frequencies[:, None] / velocity

    def direct_wave(self, velocity: float) -> Array:
        """Return D, from the Green's function: H₀⁽²⁾(k r) in 2-D, and exp(−i k r) / r in 3-D."""

        def green(height: Array) -> Array:
            distance = np.hypot(self.offsets, height)
            phase = self.wavenumbers(velocity) * distance
            is_line = self.sources.shape[-1] == 2
            return j0(phase) - 1j * y0(phase) if is_line else np.exp(-1j * phase) / distance

        source, receiver = self.depths
        return green(receiver - source) - (green(receiver + source) if self.free_surface else 0)

    def reflection(self, velocity: float) -> Array:
        """Return the spectrum of a distant mirror's reflection, without its delay and spreading."""
        k, (source, receiver) = self.wavenumbers(velocity), self.depths
        far_field = np.sqrt(2j / (np.pi * k)) if self.sources.shape[-1] == 2 else 1
        ghosts = -4 * np.sin(k * source) * np.sin(k * receiver) if self.free_surface else 1
        return np.broadcast_to(far_field * ghosts, self.spectra.shape)


def floor_of_data(
    start: Model, recording: Recording, fixed_above: float, free_surface: bool
) -> Array | None:
    """Return the depth in m of the first reflector in each column, if it is a clear sea floor.

    Three quarters of the traces must show it, and every other shot must predict the depths of the
    rest to two cells. `fixed_above` serves as a first guess.
    """
    spacing = start.spacing
    near = NearTraces.read(recording, spacing, free_surface)
    if near is None:
        return None
    depths = np.maximum(near.offsets[:, 0, :1], fixed_above)
    for _ in range(2):  # the first depths only sharpen the estimate of the wavelet
        velocity, wavelet = _wavelet(near, 0.8 * np.nanmedian(depths))
        depths, correlations = _first_reflections(near, velocity, wavelet)
        if np.isnan(depths).all():
            return None
    midpoints = (near.sources + near.receivers)[:, :_PICKED_TRACES, 1:] / 2
    soundings = np.concatenate([depths[..., None], midpoints], axis=-1)
    is_clear = correlations >= _LEAST_CORRELATION
    if is_clear.any():
        is_clear[is_clear.copy()] = agree_with_neighbours(soundings[is_clear], spacing)
    if is_clear.mean() < 0.75 or not WATER_VELOCITIES[0] <= velocity <= WATER_VELOCITIES[1]:
        return None
    even, odd = (soundings[some][is_clear[some]] for some in (np.s_[::2], np.s_[1:-1:2]))
    if not len(odd):
        return None
    if np.quantile(abs(interpolate(even, odd[:, 1:]) - odd[:, 0]), 0.9) > TOLERANCE * spacing:
        return None
    # The picks are distances along the floor's normal, whose change along the map is sin(dip).
    normal = on_grid(soundings[is_clear], start.shape, spacing)
    half_wavelength = velocity / near.frequencies.mean() / 2
    smooth = gaussian_filter(normal, half_wavelength / spacing, mode="nearest")
    slopes = [np.gradient(smooth, spacing, axis=a) for a, n in enumerate(smooth.shape) if n > 1]
    sine = np.linalg.norm(slopes, axis=0)
    if sine.max() > _STEEPEST_DIP or normal.max() > (start.shape[0] - 1) * spacing:
        return None
    return normal / np.sqrt(1 - sine**2)


def _wavelet(near: NearTraces, shallowest: float) -> tuple[float, Array]:
    """Return the water's velocity and the `(frequency, 1)` wavelet that best fit the direct wave.

    This is generalised least squares, W = Σ Dᴴ C⁻¹ d / Σ Dᴴ C⁻¹ D with sums over the shots. The
    reflections are its noise, of covariance C. They have between −0.3 and 1 times the moveout of a
    reflector at the depth `shallowest`, so C⁻¹ acts as a dip filter.
    """
    path = np.hypot(near.offsets, 2 * shallowest)
    moveout = near.wavenumbers(WATER_VELOCITY)[..., None] * (path[..., None] - path[..., None, :])
    covariance = np.sinc(0.65 * moveout / np.pi) * np.exp(-0.35j * moveout)
    inverse = np.linalg.inv(covariance + _DAMPING * np.eye(_TRACES))

    def product(left: Array, right: Array) -> Array:
        return (left.conj() * (inverse @ right[..., None])[..., 0]).sum(axis=(0, 2))

    def fit(velocity: float) -> tuple[float, Array]:
        direct = near.direct_wave(velocity)
        overlap = product(direct, near.spectra)
        wavelet = overlap / product(direct, direct).real
        return np.vdot(wavelet, overlap).real, wavelet[:, None]

    bounds = WATER_VELOCITIES[0] - 100, WATER_VELOCITIES[1] + 100
    velocity = minimize_scalar(lambda v: -fit(v)[0], bounds=bounds, options={"xatol": 2}).x
    explained, wavelet = fit(velocity)
    # In shallow water, head waves may hide the direct wave's moveout.
    if explained < 0.5 * product(near.spectra, near.spectra).real.sum():
        return WATER_VELOCITY, fit(WATER_VELOCITY)[1]
    return velocity, wavelet


def _first_reflections(near: NearTraces, velocity: float, wavelet: Array) -> tuple[Array, Array]:
    """Pick the first reflection on the nearest traces.

    Returns:
        Its `(shot, trace)` depth in m, or NaN where there is none. And the correlation of the
        deconvolved trace with a lone pulse, from the direct wave's arrival until just after the
        pick. That is low if anything arrives earlier, or if the wavelet or the polarity is wrong.
    """
    nearest = np.s_[..., :_PICKED_TRACES]
    signature = (wavelet * near.reflection(velocity))[nearest]
    reflected = (near.spectra - wavelet * near.direct_wave(velocity))[nearest]
    power, count = abs(signature) ** 2, len(wavelet)
    taper = np.sin(np.pi * (np.arange(count) + 0.5) / count)[:, None]
    weights = taper / (power + _DAMPING * power.max())
    weights /= (weights * power).sum(axis=1, keepdims=True)

    interval = near.frequencies[1] - near.frequencies[0]
    first = round(near.frequencies[0] / interval)
    samples = _OVERSAMPLING * (first + count)
    paths = velocity * np.arange(samples) / (samples * interval)
    spreading = paths ** ((near.sources.shape[-1] - 1) / 2)

    def in_time(spectrum: Array) -> Array:
        return np.fft.irfft(np.pad(spectrum, (first, 0)), samples) * samples / 2

    offsets = near.offsets[nearest][:, 0]
    mean_depth = np.add(*near.depths)[nearest][:, 0] / 2
    depths, correlations = np.full(offsets.shape, np.nan), np.zeros(offsets.shape)
    for shot, trace in np.ndindex(offsets.shape):
        at = np.s_[shot, :, trace]
        deconvolved = in_time(weights[at] * signature[at].conj() * reflected[at])
        pulse = in_time(weights[at] * power[at])
        trough = max(1, int(pulse[: samples // 2].argmin()))
        height = deconvolved * spreading
        # A side lobe is much lower than the pulse beside it.
        least = np.maximum(_WEAKEST_FLOOR, 0.25 * maximum_filter1d(abs(height), 6 * trough))
        is_peak = (deconvolved == maximum_filter1d(deconvolved, 3)) & (height >= least)
        onset = int(np.searchsorted(paths, offsets[shot, trace], "right"))
        if len(peaks := onset + np.flatnonzero(is_peak[onset:])):
            window = np.arange(onset, min(peaks[0] + trough // 2 + 1, samples))
            seen, lone = deconvolved[window], pulse[window - peaks[0]]
            correlations[shot, trace] = seen @ lone / np.sqrt((seen @ seen) * (lone @ lone))
            depths[shot, trace] = np.sqrt(paths[peaks[0]] ** 2 - offsets[shot, trace] ** 2) / 2
    # A station and its ghost act together as one dipole at the surface.
    return depths + (0 if near.free_surface else mean_depth), correlations
