"""Trigger errors: the time of each shot in its record, from the reciprocity of first breaks."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from hpcfwi.base.arrays import Array

_SIGNIFICANCE = 3  # times the scatter of reciprocal picks, above which a delay is believed
_ENOUGH_PAIRS = 6  # with fewer, two bad picks could pass for a delay, so it must be larger


def trigger_delays(
    sources: Array, receivers: Array, times: Array, interval: float, least: float
) -> Array:
    """Return the `(shot,)` time of each shot in its record, in s.

    The travel time from A to B equals that from B to A. So if each of two shots lies within the
    other's spread, their picks there differ by their delays, t_A(x_B) − t_B(x_A) = d_A − d_B. These
    equations are solved in the L1 norm, with most delays taken to be equal. A receiver at a source
    records its delay directly, which gives the part that all shots share. Delays within the picks'
    scatter are returned as zero.

    Args:
        sources: `(shot, 2)` positions `(z, x)`, in m.
        receivers: `(shot, receiver, 2)` positions.
        times: `(shot, receiver)` first breaks in s, with NaN where there is none.
        interval: The distance between receivers, in m.
        least: The smallest delay that counts, in s.
    """
    count = len(sources)
    at_sources = np.full((count, count), np.nan)
    for shot, (x, picks) in enumerate(zip(receivers[..., 1], times, strict=True)):
        x, first = np.unique(x[np.isfinite(picks)], return_index=True)
        if len(x):
            along = sources[:, 1]
            is_near = abs(along[:, None] - x).min(axis=1) <= 1.01 * interval
            is_near &= abs(along - along[shot]) > 2 * interval  # where the curve is nearly straight
            at_sources[shot, is_near] = np.interp(
                along[is_near], x, picks[np.isfinite(picks)][first]
            )
    a, b = np.nonzero(np.triu(np.isfinite(at_sources + at_sources.T)))
    delays = np.zeros(count)
    if len(a) >= count:
        identity = sparse.eye_array(count, format="csr")
        # The faint equations d = 0 choose the solution in which most shots have no delay.
        matrix = sparse.vstack([identity[a] - identity[b], 0.1 * identity], format="csr")
        given = np.append(at_sources[a, b] - at_sources[b, a], np.zeros(count))
        weights = np.ones(len(given))
        for _ in range(20):  # iteratively reweighted least squares
            delays = lsqr(sparse.diags_array(weights) @ matrix, weights * given)[0]
            weights = 1 / np.sqrt(abs(given - matrix @ delays) + 0.01 * least)
        least = max(least, _SIGNIFICANCE * float(np.median(abs(given - matrix @ delays)[: len(a)])))
        is_checked = np.bincount(np.append(a, b), minlength=count) >= _ENOUGH_PAIRS
        delays[abs(delays) < np.where(is_checked, least, 3 * least)] = 0
    is_at_source = np.linalg.norm(receivers - sources[:, None], axis=-1) < 0.1 * interval
    direct = (times - delays[:, None])[is_at_source & np.isfinite(times)]
    shared = np.median(direct) if len(direct) >= 3 else 0
    return delays + (shared if abs(shared) > 2 * least else 0)
