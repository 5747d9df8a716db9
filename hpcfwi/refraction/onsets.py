"""The onset of the first arrival in the traces of one gather.

All times here are counted in samples, and are scaled by the period of the first arrival. The
constants were found by experiment: see `python -m benchmarks.land`.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, lfilter

from hpcfwi.base.arrays import Array

_LOW_CUT = 0.3  # of the first arrival's frequency
_SMOOTHING = 0.06  # periods: the width of a Gaussian that removes hiss and weakens the air wave
_WINDOW = 0.35  # periods, over which an arrival's energy is measured
_CLEAR = 3  # the ln of the amplitude ratio at which an arrival could not be clearer
_NOISE = 0.5  # and that which noise alone reaches
_AWAY = 0.3  # the score lost per period from the expected time
_ROUGH_PENALTY, _FINE_PENALTY = 1.0, 0.8  # the score lost by a jump of a quarter period
_AIC_BEFORE = 3  # periods of noise that the AIC sees
_AIC_RANGE = 2  # the most that one trace's AIC per period counts against its neighbours'
# The share of an arrival's energy below which a precursor is ignored: as a rule, where the air wave
# comes first, and within the first half cycle, whose start the smoothing has smeared.
_FAINT, _FAINT_AIR, _FAINT_SMEAR = 1e-3, 0.02, 0.15


def smoothed(gather: Array, period: float) -> Array:
    """Return the `(time, trace)` gather without frequencies far from the first arrival's.

    The low cut is causal, so that it puts nothing before an onset.
    """
    numerator, denominator = butter(2, _LOW_CUT / period, "highpass", fs=1)
    level = gather[: _window(period) // 2].mean(axis=0)  # from which the filter starts at rest
    gather = lfilter(numerator, denominator, gather - level, axis=0)
    return gaussian_filter1d(gather, _SMOOTHING * period, axis=0)


def aic(trace: Array, faint: float) -> Array:
    """Return Akaike's criterion for an onset at each of the samples k = 1 … n − 1.

    It is Maeda's form, k ln var(x[:k]) + (n − k) ln var(x[k:]), with both variances taken about the
    mean of the noise x[:k], and raised by the share `faint` of the whole trace's.
    """
    count, k = len(trace), np.arange(1, len(trace))
    sums, squares = np.cumsum(trace), np.cumsum(trace**2)
    mean = sums[:-1] / k
    before = squares[:-1] / k - mean**2
    after = (squares[-1] - squares[:-1] - 2 * mean * (sums[-1] - sums[:-1])) / (count - k) + mean**2
    floor = faint * trace.var() + 1e-12
    return k * np.log(before.clip(0) + floor) + (count - k) * np.log(after.clip(0) + floor)


def amplitude_ratios(gather: Array, period: float, expected: Array | None = None) -> Array:
    """Return for each sample the RMS of the window that follows it, over the RMS of all before it.

    This is Coppens' energy ratio. The `(time, trace)` gather must be scaled to peaks of about 1.
    The record is taken to be preceded by a period of noise, so that the ratio is steady from its
    start. That noise is measured before the `(trace,)` times at which the onsets are `expected`, or
    else in the first period. A trace whose onset may come too early gets the gather's usual noise.
    """
    count, window = len(gather), _window(period)
    sums = np.cumsum(np.pad(gather**2, ((1, 2 * window), (0, 0))), axis=0)
    means = (sums[window:] - sums[:-window]) / window
    after, later = means[:count], means[window : window + count]
    ends = np.full(gather.shape[1], period) if expected is None else expected - window
    lengths = ends.clip(window, count).astype(int)
    noise = sums[lengths, np.arange(len(ends))] / lengths
    is_quiet = (ends >= window) & (expected is not None)
    noise = np.where(is_quiet, noise, np.minimum(noise, np.median(noise)))
    before = (sums[:count] + period * noise) / (np.arange(count)[:, None] + period)
    floor = _FAINT * np.maximum(after, later) + 1e-8
    return np.sqrt((after + floor) / (before + floor))


def rough_onsets(gather: Array, period: float, moveout: Array | None) -> Array:
    """Return the `(trace,)` samples at which the amplitude first rises clearly.

    A sample's score is the logarithm of its amplitude ratio, less that of any earlier arrival.

    Args:
        gather: `(time, trace)` smoothed samples, with the traces in their order along the line.
        period: That of the first arrival.
        moveout: The `(trace,)` times that are usual at these offsets. With them the onsets follow a
            continuous path. Without them each trace is picked alone.
    """

    def scores(expected: Array | None) -> Array:
        ratios = np.log(amplitude_ratios(gather, period, expected)).clip(0, _CLEAR)
        earlier = np.maximum.accumulate(np.pad(ratios, ((window, 0), (0, 0)))[:-window])
        return ratios - (earlier - _NOISE).clip(0)

    window = _window(period)
    onsets = scores(None).argmax(axis=0)
    if moveout is None:
        return onsets
    for _ in range(2):
        expected = moveout + np.median(onsets - moveout)  # the trigger may be off
        away = (abs(np.arange(len(gather))[:, None] - expected) / period).clip(max=4)
        onsets = best_path(scores(expected) - _AWAY * away, moveout, period, _ROUGH_PENALTY)
    return onsets


def fine_onsets(gather: Array, period: float, moveout: Array, rough: Array, air: Array) -> Array:
    """Return the `(trace,)` samples on the path of least AIC near the rough onsets.

    One pass finds the first half cycle, however weak it is, and a second one finds its start. A
    clear onset has a sharp minimum, and keeps its own time. A faint one follows its neighbours.
    `air` holds the `(trace,)` times of the air wave, which must not be taken for the first break.
    """
    faint = np.where(air < rough + _window(period), _FAINT_AIR, _FAINT)
    first_cycle = _aic_scores(gather, period, rough, 0.6, faint)
    found = best_path(first_cycle, moveout, period, _FINE_PENALTY)
    its_start = _aic_scores(gather, period, found, 0.15, np.full(len(found), _FAINT_SMEAR))
    return best_path(its_start, moveout, period, _FINE_PENALTY)


def _aic_scores(gather: Array, period: float, guesses: Array, back: float, faint: Array) -> Array:
    """Return `(time, trace)` scores of at most 0, for onsets from `back` periods before a guess."""
    scores = np.full(gather.shape, -float(_AIC_RANGE))
    for trace, guess in enumerate(guesses):
        first, last = max(guess - round(_AIC_BEFORE * period), 0), guess + _window(period) + 2
        earliest = max(guess - max(round(back * period), 1), first + 1)
        criterion = aic(gather[first:last, trace], faint[trace])[earliest - first - 1 :] / period
        own = (criterion.min() - criterion).clip(-_AIC_RANGE)
        scores[earliest : earliest + len(own), trace] = own
    return scores


def best_path(scores: Array, moveout: Array, period: float, penalty: float) -> Array:
    """Return the sample of each trace on the path of the highest score, by Viterbi's algorithm.

    A step Δ between two traces, where the moveout has Δ₀, loses
    `penalty` × |Δ − Δ₀| / (period / 4 + |Δ₀| / 2) from the sum of the `(time, trace)` scores.
    """
    samples, steps, totals = np.arange(len(scores)), np.diff(moveout), [scores[:, 0]]
    slopes = penalty / (period / 4 + abs(steps) / 2)
    for own, step, slope in zip(scores.T[1:], steps, slopes, strict=True):
        ramp = slope * samples
        from_above = np.maximum.accumulate(totals[-1] + ramp) - ramp
        from_below = np.maximum.accumulate((totals[-1] - ramp)[::-1])[::-1] + ramp
        totals.append(own + np.interp(samples - step, samples, np.maximum(from_above, from_below)))
    path = [totals.pop().argmax()]
    for total, step, slope in zip(totals[::-1], steps[::-1], slopes[::-1], strict=True):
        path.append((total - slope * abs(path[-1] - step - samples)).argmax())
    return np.array(path[::-1])


def _window(period: float) -> int:
    return max(round(_WINDOW * period), 2)
