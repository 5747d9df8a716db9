"""A check for cycle skipping: simulated arrivals more than half a period from the observed ones.

FWI then fits the wrong cycle, and converges to a local minimum. The time shift of each trace is
taken from the peak of its cross-correlation, so the check sees only the strongest arrival.

References:
    Virieux and Operto (2009), An overview of full-waveform inversion in exploration geophysics,
    Geophysics 74(6), doi:10.1190/1.3238367.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from hpcfwi.base.arrays import Array

_LEAST_CORRELATION = 0.6  # below it, a trace shows noise or another arrival, and tells nothing
_OVERSAMPLING = 4  # of the cross-correlation

# Found by experiment: shares of the traces. FWI recovers from fewer than the first, and often from
# fewer than the second.
_MOST_SKIPPED, _HOPELESS = 1 / 3, 2 / 3


class TimeShifts(NamedTuple):
    """The cross-correlation of observed and simulated traces. Each array is `(receiver,)`.

    Attributes:
        correlation: The correlation coefficient without a shift.
        peak_correlation: Its highest value under any shift.
        periods: That shift, in periods of the centroid of the observed power spectrum. It is
            positive if the simulated trace is early.
    """

    correlation: Array
    peak_correlation: Array
    periods: Array


def time_shifts(observed: Array, simulated: Array) -> TimeShifts:
    """Cross-correlate two `(time, receiver)` gathers, trace by trace. Silence gives zeros."""
    length = fft.next_fast_len(2 * len(observed), real=True)
    own, other = (fft.rfft(g.astype(np.float64), length, axis=0) for g in (observed, simulated))
    norms = np.sqrt(
        np.square(observed, dtype="f8").sum(0) * np.square(simulated, dtype="f8").sum(0)
    )
    if not norms.any():
        return TimeShifts(norms, norms, norms)
    centroid = np.average(fft.rfftfreq(length), weights=np.square(np.abs(own)).sum(axis=1))
    correlation = _OVERSAMPLING * fft.irfft(own * other.conj(), _OVERSAMPLING * length, axis=0)
    correlation /= np.maximum(norms, 1e-6 * norms.max())
    lags = length * fft.fftfreq(len(correlation))[correlation.argmax(axis=0)]
    return TimeShifts(correlation[0].copy(), correlation.max(axis=0), lags * centroid)


def count_skipped(observed: Array, simulated: Array) -> Array:
    """Count the cycle-skipped traces of two `(time, receiver)` gathers.

    Returns:
        The number of traces that resemble each other but are over half a period apart, and the
        number of all traces that resemble each other. Counts of several shots can be added.
    """
    shifts = time_shifts(observed, simulated)
    similar = shifts.peak_correlation > _LEAST_CORRELATION
    return np.array([np.sum(similar & (np.abs(shifts.periods) > 0.5)), np.sum(similar)], float)


def skipping_warning(counts: Array, cutoff: float, fit_is_poor: bool) -> str | None:
    """Return the warning that `counts` in the band below `cutoff` Hz call for, if any.

    It takes fewer skipped traces once the result is known to fit poorly.
    """
    skipped, similar = counts
    if skipped <= (_MOST_SKIPPED if fit_is_poor else _HOPELESS) * similar:
        return None
    return (
        f"The start looks cycle-skipped: below {cutoff:g} Hz, {skipped / similar:.0%} of the "
        "traces arrive over half a period early or late. Improve the start, begin with lower bands "
        "or with offsets.max, or first run with misfit: envelope."
    )
