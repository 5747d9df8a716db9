"""Automatic first-break picking of the shot gathers of a 2-D line."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls
from scipy.spatial import KDTree

from hpcfwi.base.arrays import Array
from hpcfwi.datasets.recording import Recording
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.formats.seismic.picks import Picks
from hpcfwi.refraction import onsets
from hpcfwi.refraction.mesh import station_interval, trace_layout
from hpcfwi.refraction.triggers import trigger_delays
from hpcfwi.waves.modelling import as_gathers
from hpcfwi.waves.survey import Survey

_TRIAL_SHOTS = 12  # from which the period and the moveout are measured
_FEWEST_TRACES = 3  # of a gather that is picked
_SHORTEST_PERIOD = 4  # samples
_LEAST_RATIO = 1.5  # of the amplitudes after and before a pick that is kept
_SOUND = 340  # m/s, in air
_KNOTS, _MOST_FOR_TREND = 24, 3000  # of the time-offset curve, and the picks that it is fitted to
_NEIGHBOURS = 7  # with which a pick is compared


def pick_first_breaks(survey: Survey, observed: ArrayLike | Recording) -> Picks:
    """Pick the onset of the first arrival in each trace, for an impulsive source.

    An energy ratio finds the arrival and Akaike's criterion its onset, both along a continuous path
    through the gather. Trigger errors are found by reciprocity and taken out of the times. Dead and
    noisy traces, and picks that disagree with their neighbours, are left out.

    Args:
        survey: The stations of a 2-D line, and the sample interval. Its wavelet is not used.
        observed: `(shot, time, receiver)` gathers, or what `read_recording` returns.

    Returns:
        The picks in the survey's coordinates, with `errors` from each onset's signal-to-noise
        ratio, and with the trigger errors as `delays`.

    Raises:
        InputError: The survey is 3-D or does not match the gathers, or there are no first breaks.

    Warns:
        AccuracyWarning: Some triggers are off, or fewer than half of the traces got a pick.
    """
    offsets = trace_layout(survey).offsets.reshape(survey.shots, -1)
    read = _reader(survey, observed)
    live = [shot for shot in range(survey.shots) if len(read(shot)[0]) >= _FEWEST_TRACES]
    if not live:
        raise InputError(f"observed: no shot has {_FEWEST_TRACES} live traces. Check the data.")
    trial = [(shot, *read(shot)) for shot in live[:: -(-len(live) // _TRIAL_SHOTS)]]
    period, moveout = _period_and_moveout(
        [gather for _, _, gather in trial], [offsets[shot, traces] for shot, traces, _ in trial]
    )
    samples, ratios = np.full(offsets.shape, np.nan), np.zeros(offsets.shape)
    for shot in live:
        traces, gather = read(shot)
        gather, usual = onsets.smoothed(gather, period), moveout(offsets[shot, traces])
        rough, air = onsets.rough_onsets(gather, period, usual), offsets[shot, traces] / _SOUND
        found = onsets.fine_onsets(gather, period, usual, rough, air / survey.dt)
        samples[shot, traces] = found
        ratios[shot, traces] = onsets.amplitude_ratios(gather, period)[found, np.arange(len(found))]
    times = np.where(ratios >= _LEAST_RATIO, samples * survey.dt, np.nan)
    picks = _consistent(survey, times, ratios, period * survey.dt)
    for message in _doubts(picks, int(np.count_nonzero(ratios))):
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    return picks


def _reader(
    survey: Survey, observed: ArrayLike | Recording
) -> Callable[[int], tuple[Array, Array]]:
    """Return a function that gives a shot's live traces in the order of x, and their samples."""
    if isinstance(observed, Recording) and observed.survey.shape != survey.shape:
        raise InputError("survey: does not match the recording. Give the recording's own survey.")
    gathers: Callable[[int], Array]
    if isinstance(observed, Recording):
        gathers = observed.gathers.read
    else:
        gathers = as_gathers(observed, survey.shape).__getitem__

    def read(shot: int) -> tuple[Array, Array]:
        gather, traces = gathers(shot), survey.receivers[shot, :, 1].argsort(kind="stable")
        traces = traces[np.ptp(gather, axis=0)[traces] > 0]
        gather = gather[:, traces].astype(float)
        gather -= np.median(gather, axis=0)  # a recorder's constant offset
        return traces, gather / abs(gather).max(axis=0)

    return read


def _period_and_moveout(
    gathers: Sequence[Array], offsets: Sequence[Array]
) -> tuple[float, Callable[[Array], Array]]:
    """Return the first arrival's period, and its usual time at each offset, both in samples.

    The period starts as that of the whole traces. Each pass picks with it, and measures it again on
    one and a half periods after the picks.
    """
    period, moveout = _period(gathers), None
    for _ in range(4):
        filtered = [onsets.smoothed(gather, period) for gather in gathers]
        found = [
            onsets.rough_onsets(gather, period, moveout and moveout(x))
            for gather, x in zip(filtered, offsets, strict=True)
        ]
        moveout = _trend(np.concatenate(offsets), np.concatenate(found))
        after = np.arange(round(1.5 * period))[:, None]
        taper = np.cos(np.pi / 2 * after / len(after))
        windows = [
            taper * np.take_along_axis(gather, (first + after).clip(max=len(gather) - 1), axis=0)
            for gather, first in zip(filtered, found, strict=True)
        ]
        period = _period(windows)
    assert moveout is not None
    return period, moveout


def _period(gathers: Sequence[Array]) -> float:
    """Return four times the lag at which the traces' mean autocorrelation first crosses zero."""
    count = len(gathers[0])
    power = np.zeros(count + 1)
    for gather in gathers:
        spectra = np.fft.rfft(gather / (np.linalg.norm(gather, axis=0) + 1e-12), 2 * count, axis=0)
        power += (abs(spectra) ** 2).sum(axis=1)
    correlation = np.append(np.fft.irfft(power)[:count], -1e-12)
    lag = int((correlation < 0).argmax())
    lag_of_zero = lag - correlation[lag] / (correlation[lag] - correlation[lag - 1])
    return float(np.clip(4 * lag_of_zero, _SHORTEST_PERIOD, max(count, _SHORTEST_PERIOD)))


def _trend(offsets: Array, times: Array) -> Callable[[Array], Array]:
    """Return the rising, concave function of offset that fits the times best in the L1 norm.

    First arrivals over any 1-D ground follow such a curve. It is a sum of a constant and of the
    terms c min(offset, knot) with c ≥ 0.
    """
    knots = np.unique(np.quantile(offsets, np.linspace(0, 1, _KNOTS) ** 2))
    some = slice(None, None, 1 + len(times) // _MOST_FOR_TREND)
    ones = np.ones((len(knots), 1))
    at_knots = np.hstack([ones, -ones, np.minimum.outer(knots, knots) / max(knots[-1], 1e-9)])
    terms = np.column_stack([np.interp(offsets[some], knots, term) for term in at_knots.T])
    weights, least = np.ones(len(terms)), 0.01 * np.std(times) + 1e-9
    for _ in range(15):  # iteratively reweighted least squares
        factors = nnls(weights[:, None] * terms, weights * times[some], maxiter=100 * _KNOTS)[0]
        weights = 1 / np.sqrt(abs(times[some] - terms @ factors) + least)
    return lambda at: np.interp(at, knots, at_knots @ factors)


def _consistent(survey: Survey, times: Array, ratios: Array, period: float) -> Picks:
    """Correct the `(shot, receiver)` times in s for the triggers, and drop the outliers.

    An outlier departs from the line's trend with offset by a quarter period, and by four standard
    deviations, more than do the picks whose stations are nearest to its own.
    """
    shot, trace = np.nonzero(np.isfinite(times))
    if len(shot) <= _NEIGHBOURS:
        raise InputError(
            "observed: has no first breaks that stand out from the noise. Check that the records "
            "begin before the first arrivals, or give picks from another program."
        )
    errors = period * np.hypot(1 / 20, 1 / (4 * ratios[shot, trace]))
    picks = Picks(survey.sources[shot], survey.receivers[shot, trace], times[shot, trace], errors)
    stations = survey.sources, survey.receivers
    delays = trigger_delays(*stations, times, station_interval(picks), period / 8)[shot]
    picks = picks.replace(times=picks.times - delays, delays=delays)
    departures = picks.times - _trend(picks.offsets, picks.times)(picks.offsets)
    places = np.column_stack([picks.sources[:, 1], picks.receivers[:, 1]])
    nearest = KDTree(places).query(places, _NEIGHBOURS)[1]
    misfits = abs(departures - np.median(departures[nearest], axis=1))
    is_kept = misfits <= max(period / 4, 4 * 1.48 * np.median(misfits))
    return picks[is_kept & ((picks.times > 0) | (picks.offsets == 0))]


def _doubts(picks: Picks, traces: int) -> list[str]:
    """Return what the user should know about the picks of this many live traces."""
    messages, first = [], min(picks.sources[:, 1].min(), picks.receivers[:, 1].min())
    if 2 * len(picks) < traces:
        messages.append(
            f"Only {len(picks)} of {traces} live traces got a first-break pick. Look at the picks "
            "on the gathers before trusting them."
        )
    late = np.unique(np.c_[picks.sources[:, 1] - first, picks.delays][picks.delays != 0], axis=0)
    if len(late):
        named = ", ".join(f"{1000 * delay:+.3g} ms at {x:.6g} m" for x, delay in late[:8])
        messages.append(
            f"Some triggers are off. By distance along the line, the shot comes at {named}"
            f"{', …' * (len(late) > 8)} in its record. The picks are corrected, and the traces not."
        )
    return messages
