"""The checks of an inversion's result. Each returns what it has found, or None if all is well.

Every statistic is a share or a correlation, so no limit depends on the size of the survey. The
limits were found by experiment: see `python -m benchmarks.marine warnings`.
"""

import numpy as np
from scipy.ndimage import median_filter

from hpcfwi.base.arrays import Array
from hpcfwi.inversion.cycle_skipping import time_shifts
from hpcfwi.inversion.problem import InverseProblem
from hpcfwi.inversion.quality import causes
from hpcfwi.inversion.quality.data_fit import DataFit
from hpcfwi.inversion.state import InversionState
from hpcfwi.waves.model import Model

_MOST_KEPT = 0.5  # of the start's held-out misfit above the noise
_NOISE_MARGIN, _MODELLING_ERROR = 1.3, 0.01  # a misfit below 1.3 × noise + 0.01 is a full fit
_BAD_TRACE, _NEIGHBOURS = 0.1, 5  # the share of its energy by which it exceeds their median
_MOST_UNEXPLAINED = 0.3  # of the signal
_MOST_UNEXPLAINED_EARLY = 0.25  # of the first arrivals
_FEWEST_PICKED = 0.1  # the share of the traces whose first arrival must stand above the noise
_MOST_RESIDUAL = 0.9  # of the energy, with the noise
_MOST_REVERSED, _CLEAR_CORRELATION = 0.05, 0.4
_LEAST_LIKENESS = 0.85  # the correlation of two shots' wavelets
_MOST_AT_BOUND = 0.03  # of the cells that may change
_AT_BOUND, _NEAR_BOUND = 0.005, 0.1  # relative distances from a bound


def result_warnings(
    problem: InverseProblem,
    state: InversionState,
    fit: DataFit,
    wavelets: Array | None,
    start: Model,
    end: Model,
) -> list[str]:
    """Return the reasons to doubt a result, each with its likely cause and what to try.

    The signs of a poor fit share their cause, so they make one warning.
    """
    budget = causes.small_budget(state, problem)
    polarity = reversed_traces(fit)
    found: list[str | None] = []
    if signs := signs_of_poor_fit(fit):
        cause = causes.REVERSED_TRACES if polarity else causes.reversed_channels(fit) or budget
        found.append(" ".join([*signs, cause or causes.poor_fit(fit, problem)]))
    else:
        found.append(noise_drowns_signal(fit))
    found += [fell_back(problem, state), polarity]
    if wavelets is not None and not (budget or polarity):
        found.append(wavelets_disagree(wavelets[fit.energy.any(axis=1)]))

    is_free = problem.constraints.mask(np.ones(start.shape, bool))
    bounds = problem.settings.velocity_bounds(problem.start)
    found.append(runs_into_bounds("vp", start.vp[is_free], end.vp[is_free], bounds))
    if start.vs is not None and end.vs is not None and "vs" in problem.earth.inverted:
        is_rock = is_free & (start.vs > 0)
        ratios = start.vp[is_rock] / start.vs[is_rock], end.vp[is_rock] / end.vs[is_rock]
        found.append(runs_into_bounds("vp / vs", *ratios, problem.earth.rock.ratio_bounds))
    return [message for message in found if message]


def signs_of_poor_fit(fit: DataFit) -> list[str]:
    """Return what the three checks of the residual have found."""
    checks = held_out_misfit_stays, signal_is_left, first_arrivals_are_missed
    return [sign for check in checks if (sign := check(fit))]


def fell_back(problem: InverseProblem, state: InversionState) -> str | None:
    """Find whether the inversion gave up on the whole gathers, without being asked to."""
    if problem.settings.early_arrivals != "auto" or not state.schedule.get("early_arrivals"):
        return None
    return (
        "Acoustic waves could not fit the whole gathers, so the inversion began again with only "
        "the early arrivals and the narrow angles. That resolves less. If the geometry and the "
        "start are right, the likely cause is shear waves: set physics.equation: elastic."
    )


def held_out_misfit_stays(fit: DataFit) -> str | None:
    """Find whether the held-out traces keep over half of their misfit above the noise.

    All traces are used if none is held out. A result that fits them to the noise always passes.
    Single bad traces, which both models fit far worse than their neighbours, do not count.
    """
    is_held_out = fit.energy[fit.held_out].any()
    chosen = fit.held_out if is_held_out else fit.energy > 0
    least = np.minimum(fit.start_residual, fit.residual)
    is_bad = least - median_filter(least, (1, _NEIGHBOURS), mode="mirror") > _BAD_TRACE
    start, end, noise = fit.misfits(chosen & ~is_bad)
    if end <= max(_NOISE_MARGIN * noise + _MODELLING_ERROR, noise + _MOST_KEPT * (start - noise)):
        return None
    start, end, noise = fit.misfits(chosen)
    return (
        f"The {'held-out ' if is_held_out else ''}misfit "
        f"{'fell too little' if end < start else 'did not fall'}: it went from {start:.2g} to "
        f"{end:.2g}, and the noise alone would leave {noise:.2g}."
    )


def signal_is_left(fit: DataFit) -> str | None:
    """Find whether the residual holds much energy that the noise does not account for."""
    if (share := fit.unexplained()) <= _MOST_UNEXPLAINED:
        return None
    return f"Much coherent energy is left: the residual is {share:.0%} of the signal."


def first_arrivals_are_missed(fit: DataFit) -> str | None:
    """Find whether the first arrivals are poorly fitted, on average over the traces.

    Diving and head waves decide the velocity, but they are weak. A cycle-skipped model can miss
    them and still fit nearly all the energy, which is in the water's reverberations.
    """
    misfits = fit.first_arrival_misfit[np.isfinite(fit.first_arrival_misfit)]
    if len(misfits) <= _FEWEST_PICKED * np.count_nonzero(fit.energy):
        return None
    if (share := misfits.mean()) <= _MOST_UNEXPLAINED_EARLY:
        return None
    return f"The first arrivals are not fitted: {share:.0%} of their energy is left."


def noise_drowns_signal(fit: DataFit) -> str | None:
    """Find whether the result explains almost nothing, which the other checks excuse as noise."""
    if (residual := fit.misfits()[1]) <= _MOST_RESIDUAL:
        return None
    return (
        f"The data cannot confirm the result: {residual:.0%} of their energy is left, and it looks "
        "like noise. Check observed, and keep only the signal with offsets.max, mute and bands."
    )


def reversed_traces(fit: DataFit) -> str | None:
    """Find traces whose polarity is the opposite of the simulated ones'.

    A wrong model also gives negative correlations, but they change slowly along the spread, and a
    time shift mends them. So this counts the traces whose correlation has the opposite sign to the
    next one's, and those that no shift brings as near as a reversal does.
    """
    correlation, clear = fit.correlation, _CLEAR_CORRELATION
    jumps = np.count_nonzero(correlation[:, 1:] * correlation[:, :-1] < -(clear**2)) / 2
    opposed = np.count_nonzero(-correlation > np.maximum(fit.peak_correlation, 2 * clear))
    share = max(float(jumps), float(opposed)) / (np.count_nonzero(fit.energy) or 1)
    if share <= _MOST_REVERSED:
        return None
    return (
        f"At least {share:.0%} of the traces seem to have reversed polarity. Reverse them or set "
        "them to zero in the data. If whole shots are reversed, set wavelet: estimate."
    )


def wavelets_disagree(wavelets: Array) -> str | None:
    """Find whether the `(shot, time)` estimated wavelets differ in shape.

    Each is correlated with the one half a survey away, and the median counts. Gain, polarity and
    delay are ignored, since they vary in real data and the inversion allows for them.
    """
    if len(wavelets) < 2:
        return None
    others = np.roll(wavelets, len(wavelets) // 2, axis=0)
    peaks = [time_shifts(wavelets.T, sign * others.T).peak_correlation for sign in (1, -1)]
    if (likeness := np.median(np.maximum(*peaks))) >= _LEAST_LIKENESS:
        return None
    return (
        f"The estimated wavelets disagree: distant shots correlate by only {likeness:.2f}. "
        "Unless the source did change, they make up for errors in the geometry or the shallow "
        "model. Check the depths of sources and receivers, start.origin and the top of the start."
    )


def runs_into_bounds(
    name: str, start: Array, end: Array, bounds: tuple[float, float]
) -> str | None:
    """Find whether many cells of `vp` or `vp / vs` have moved to one of its two bounds.

    Cells that began near a bound do not count, since water and salt rightly lie on theirs.
    """
    shares = [
        np.count_nonzero((abs(end / b - 1) < _AT_BOUND) & (abs(start / b - 1) > _NEAR_BOUND))
        / max(start.size, 1)
        for b in bounds
    ]
    side = int(np.argmax(shares))
    if shares[side] <= _MOST_AT_BOUND:
        return None
    key = ("bounds.min", "bounds.max")[side] if name == "vp" else "bounds.vp_over_vs"
    return (
        f"The model runs into its bounds: {name} has moved to {bounds[side]:g} in "
        f"{shares[side]:.0%} of the cells. If the rock may lie beyond that, widen {key}. If not, "
        "the model makes up for a poor start or wrong physics: improve start, and check physics."
    )
