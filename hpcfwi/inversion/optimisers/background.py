"""An update of the background velocity that keeps the reflectors' travel times.

The gradient of a waveform misfit is mostly an image of the reflectors. Its smooth part is weak, and
a smooth change of velocity that leaves the reflectors in place spoils their fit. So the background
converges slowly. Here it gets variables of its own, a field b that changes ln(vp) by

    δ = T S b,    T δ = δ − (∂ ln vp / ∂z) ∫₀ᶻ δ dz

S smooths over a fraction of a wavelength, and more along x than in depth. T moves all that lies
deeper so that its vertical travel time stays the same, as an inversion in pseudo-time does. The
gradient by b is Sᵀ Tᵀ (vp ∂J/∂vp), and b takes steps of Adam.

Only waves at wide angles constrain the background. Elsewhere such steps would drift, so S also
fades out at the depths that those do not reach.

References:
    Plessix (2013), A pseudo-time formulation for acoustic full waveform inversion, Geophysical
    Journal International 192(2), 613–630.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter

from hpcfwi.base.arrays import Array
from hpcfwi.inversion.evaluation import Memory
from hpcfwi.inversion.optimisers.illumination import local_rms, with_water_level
from hpcfwi.inversion.selection import Offsets
from hpcfwi.waves.survey import Survey

_BETA_2 = 0.95
_WATER_LEVEL = 0.05  # guards against dividing by the moment of cells that no wave reaches

# Found by experiment.
_BETA_1 = 0.9
_SIGMA_Z, _SIGMA_X = 0.3, 1.0  # of S, in wavelengths of the band's cut-off
_FULL_DEPTH, _ZERO_DEPTH = 0.28, 0.52  # below the water, as shares of the aperture


def aperture(survey: Survey, offsets: Offsets, shape: tuple[int, ...], spacing: float) -> Array:
    """Return the longest offset that samples each column of a model, in cells.

    A diving wave is deepest at its midpoint, so a trace of offset h counts as h (1 − (2 r / h)²)
    at the distance r from there. The aperture therefore falls to zero at the ends of the line.
    """
    columns, widest = np.moveaxis(np.indices(shape[1:]), 0, -1), np.zeros(shape[1:])
    for shot in range(survey.shots):
        source = survey.sources[shot, 1:] / spacing
        receivers = survey.receivers[shot, offsets.weights(survey.offsets(shot)), 1:] / spacing
        ends = [*receivers.argmin(axis=0), *receivers.argmax(axis=0)] if len(receivers) else []
        for receiver in receivers[ends]:
            offset = max(float(np.linalg.norm(receiver - source)), 1)
            squared = np.square(2 * columns - source - receiver).sum(axis=-1)
            widest = np.maximum(widest, offset - squared / offset)
    return widest


def background_weights(is_free: Array, aperture: Array | float) -> Array:
    """Return the taper of S, given a mask of the cells that may change and their `aperture`."""
    depths = np.cumsum(is_free, axis=0) / np.maximum(aperture, 1)
    taper = np.interp(depths, (_FULL_DEPTH, _ZERO_DEPTH), (1, 0))
    return np.where(is_free, taper, 0).astype(np.float32)


def background_step(
    vp: Array, gradient: Array, weights: Array, wavelength: float, memory: Memory, count: int
) -> tuple[Array, Memory]:
    """Return the step δ against the gradient, whose size is about 1, and its two moments.

    Args:
        vp: The model, with depth as the first axis.
        gradient: ∂J/∂vp.
        weights: The result of `background_weights`.
        wavelength: That of the band's cut-off, in cells.
        memory: Holds the moments that the last call returned, if there was one in this band.
        count: The number of this step in the band, from 1.
    """
    is_rock = np.logical_or.accumulate(weights > 0)
    slope = np.nan_to_num(np.gradient(np.where(is_rock, np.log(vp), np.nan), axis=0))
    relative = vp * gradient
    from_below = np.cumsum((slope * relative)[::-1], axis=0)[::-1]
    by_b = _smoothed(weights * (relative - from_below), wavelength)

    first = _BETA_1 * memory.get("background_first", 0) + (1 - _BETA_1) * by_b
    second = _BETA_2 * memory.get("background_second", 0) + (1 - _BETA_2) * by_b * by_b
    bias_correction = (1 - _BETA_2**count) ** 0.5 / (1 - _BETA_1**count)
    b = -bias_correction * first / with_water_level(local_rms(second, wavelength), _WATER_LEVEL)

    change = weights * _smoothed(b, wavelength)
    moments = {"background_first": first, "background_second": second}
    return change - slope * np.cumsum(change, axis=0), moments


def _smoothed(values: Array, wavelength: float) -> Array:
    """Apply S as two running means, whose cost does not grow with their width."""
    sigmas = _SIGMA_Z, *[_SIGMA_X] * (values.ndim - 1)
    widths = [int(math.sqrt(6) * sigma * wavelength) | 1 for sigma in sigmas]
    return uniform_filter(uniform_filter(values, widths), widths)
