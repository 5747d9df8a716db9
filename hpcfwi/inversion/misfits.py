"""Misfit functions: how far one shot's simulated traces s lie from its observed traces d.

Each entry of `MISFITS` takes the `(time, receiver)` observed traces. It returns the function that
takes simulated traces of the same shape, and gives the misfit J and the adjoint source ∂J/∂s.
A new misfit is one such function, and a line in `MISFITS`.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter
from scipy.optimize import linear_sum_assignment

from hpcfwi.base.arrays import Array
from hpcfwi.waves.solver import Misfit, least_squares

MisfitFactory: TypeAlias = Callable[[Array], Misfit]

_FLOOR = 1e-3  # of the strongest trace or sample; it keeps the derivatives finite in silence

# Found by experiment.
_LONGEST_SHIFT = 0.08  # τ of `optimal_transport`, as a share of the record
_CAUCHY_SCALE = 0.03  # σ² over the mean power of the observed samples
_CAUCHY_SIGMAS = 4, 3  # of the Gaussian G, in a band's samples and in receivers


def huber(observed: Array) -> Misfit:
    """The Huber norm of the residual r = s − d, which bursts of noise hardly affect.

    A sample costs r² / 2 if |r| ≤ δ, and δ (|r| − δ / 2) beyond. The threshold δ is the mean
    absolute value of the observed samples that are not zero.

    References:
        Guitton and Symes (2003), Robust inversion of seismic data using the Huber norm,
        Geophysics 68(4), doi:10.1190/1.1598124.
    """
    delta = float(np.abs(observed).sum(dtype=np.float64)) / (int(np.count_nonzero(observed)) or 1)

    def misfit(simulated: Array) -> tuple[float, Array]:
        residual = simulated - observed
        clipped = residual.clip(-delta, delta)
        return float((clipped.astype(np.float64) * (residual - clipped / 2)).sum()), clipped

    return misfit


def cauchy(observed: Array) -> Misfit:
    """The Cauchy norm of the residual's local power, J = ½ σ² Σ ln(1 + G r² / σ²).

    G averages the squared residual r = s − d over about a period and a few receivers, and σ² is a
    small share of the observed traces' mean power. The adjoint source is r G(1 / (1 + G r² / σ²)),
    so each event is weighted by the inverse of its own unexplained power. Strong events that the
    wave equation cannot fit lose their say, and weak ones are not drowned. It is the likelihood of
    a modelling error whose variance is unknown and changes slowly across the gather.

    References:
        Crase, Pica, Noble, McDonald and Tarantola (1990), Robust elastic nonlinear waveform
        inversion: application to real data, Geophysics 55(5), doi:10.1190/1.1442864.
    """
    power = np.square(observed, dtype=np.float64).sum() / (int(np.count_nonzero(observed)) or 1)
    variance = _CAUCHY_SCALE * float(power) or 1.0

    def misfit(simulated: Array) -> tuple[float, Array]:
        residual = simulated - observed
        ratio = gaussian_filter(np.square(residual, dtype=np.float64), _CAUCHY_SIGMAS) / variance
        weights = gaussian_filter(1 / (1 + ratio), _CAUCHY_SIGMAS)
        return 0.5 * variance * float(np.log1p(ratio).sum()), weights * residual

    return misfit


def correlation(observed: Array) -> Misfit:
    """The global correlation norm, J = Σ (1 − ⟨s, d⟩ / (‖s‖ ‖d‖)) over the traces.

    It ignores each trace's amplitude. A small floor is added to the norms, so that a dead trace
    adds nothing.

    References:
        Choi and Alkhalifah (2012), Application of multi-source waveform inversion to marine
        streamer data using the global correlation norm, Geophysical Prospecting 60(4),
        doi:10.1111/j.1365-2478.2012.01079.x.
    """
    norms = np.linalg.norm(observed.astype(np.float64), axis=0)
    floor = _FLOOR * norms.max() or 1.0
    normalised = observed / np.hypot(norms, floor)
    perfect = float(np.square(normalised).sum())

    def misfit(simulated: Array) -> tuple[float, Array]:
        norm = np.hypot(np.linalg.norm(simulated.astype(np.float64), axis=0), floor)
        cosine = (normalised * simulated).sum(axis=0) / norm
        return perfect - float(cosine.sum()), (cosine * simulated / norm - normalised) / norm

    return misfit


def envelope(observed: Array) -> Misfit:
    """Least squares between envelopes, J = ½ ‖E(s) − E(d)‖², with E(s) = √(s² + (H s)² + ε²).

    H is the Hilbert transform in time. Envelopes have no cycles to skip, which suits a poor start,
    but they resolve little detail.

    References:
        Bozdağ, Trampert and Tromp (2011), Misfit functions for full waveform inversion based on
        instantaneous phase and envelope measurements, Geophysical Journal International 185(2),
        doi:10.1111/j.1365-246X.2011.04970.x.
    """
    floor = _FLOOR * float(np.abs(observed).max()) or 1.0

    def envelope_and_quadrature(traces: Array) -> tuple[Array, Array]:
        quadrature = _hilbert(traces)
        return np.hypot(np.hypot(traces, quadrature), floor), quadrature

    target, _ = envelope_and_quadrature(observed)

    def misfit(simulated: Array) -> tuple[float, Array]:
        own, quadrature = envelope_and_quadrature(simulated)
        value, residual = least_squares(target)(own)
        return value, residual * simulated / own - _hilbert(residual * quadrature / own)

    return misfit


def optimal_transport(observed: Array) -> Misfit:
    """Graph-space optimal transport, which compares each trace as a cloud of (time, value) points.

        J = ½ min_σ Σ η (i − σ(i))² + (s_i − d_σ(i))²

    σ pairs each simulated sample with one observed sample, and the adjoint source is s − d_σ. So an
    arrival is drawn to its match even if that is cycles away. With η = (2 A / τ)², where A is the
    observed trace's peak, shifts of up to about τ are found. τ is 8 % of the record. The cost grows
    as the cube of the samples, so it suits the low bands.

    References:
        Métivier, Brossier, Mérigot and Oudet (2019), A graph space optimal transport distance as a
        generalization of Lp distances: application to a seismic imaging inverse problem, Inverse
        Problems 35(8).
    """
    samples, peaks = np.arange(len(observed)), np.abs(observed).max(axis=0).astype(np.float64)

    def misfit(simulated: Array) -> tuple[float, Array]:
        shifts = np.square(
            2 * np.subtract.outer(samples, samples) / (_LONGEST_SHIFT * len(samples))
        )
        value, residual = 0.0, np.zeros_like(simulated)
        for k in np.flatnonzero(peaks):
            differences = np.subtract.outer(simulated[:, k], observed[:, k], dtype=np.float64)
            costs = peaks[k] ** 2 * shifts + differences**2
            pairs = linear_sum_assignment(costs)
            value, residual[:, k] = value + 0.5 * costs[pairs].sum(), differences[pairs]
        return float(value), residual

    return misfit


def _hilbert(traces: Array) -> Array:
    """Return the Hilbert transform along the first axis. Its adjoint is its negative."""
    length = fft.next_fast_len(2 * len(traces), real=True)
    return fft.irfft(-1j * fft.rfft(traces, length, axis=0), length, axis=0)[: len(traces)]


MISFITS: dict[str, MisfitFactory] = {
    "l2": least_squares,
    "huber": huber,
    "cauchy": cauchy,
    "correlation": correlation,
    "envelope": envelope,
    "optimal-transport": optimal_transport,
}
