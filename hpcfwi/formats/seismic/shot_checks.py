"""Faults in the samples of shot records, which `hpcfwi inspect` lists."""

from collections import defaultdict

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.formats.seismic.shots import Shots
from hpcfwi.formats.units import FASTEST, SLOWEST

_MOST_SHOTS = 40
_CLIPPED_SAMPLES = 4  # in a row, at a trace's largest magnitude
_OUTLIER = 10  # the factor between a trace's RMS amplitude and that of both its neighbours
_SHORTEST_SPREAD = 8  # traces
_REVERSED = "shots that look reversed, as far offsets arrive earlier and stronger"


def some_shots(shots: Shots) -> Array:
    """Return the indices of up to 40 shots, spread evenly over the survey."""
    return np.unique(np.linspace(0, len(shots) - 1, _MOST_SHOTS).round().astype(int))


def sample_problems(shots: Shots) -> list[str]:
    """Return a sentence for each kind of fault in the traces of `some_shots`."""
    found: dict[str, list[str]] = defaultdict(list)
    reversed_shots: list[str] = []
    slownesses, channels = [], shots.traces.header("channel")
    for shot in (chosen := some_shots(shots)):
        record, live = f"record {shots.records[shot]}", shots.live[shot]
        stored = shots.traces.take(shots.index[shot]).T
        is_finite = np.isfinite(stored).all(axis=0)
        sizes = abs(np.where(is_finite, stored, 0).astype(float))
        peaks = sizes.max(axis=0)
        faults = {
            "traces with NaN or infinity, which are left out": ~is_finite,
            "traces of zeros, which are left out": live & is_finite & (peaks == 0),
            "clipped traces, which no simulation matches": _clipped(sizes),
        }
        good = np.flatnonzero(
            (peaks > 0) & (np.asarray(shots.components) == np.ravel(shots.components)[0])
        )
        offsets = np.linalg.norm(shots.receivers[shot, good] - shots.sources[shot], axis=1)
        if len(good) >= _SHORTEST_SPREAD and np.ptp(offsets):
            outliers = np.zeros(len(live), bool)
            outliers[good] = _outliers(np.linalg.norm(sizes[:, good], axis=0), offsets)
            faults[f"traces over {_OUTLIER} times stronger or weaker than both neighbours"] = (
                outliers
            )
            times = shots.delays[shot, good] + shots.dt * sizes.argmax(axis=0)[good]
            near, far = np.array_split(np.argsort(offsets), 2)
            delay, distance, gain = (
                np.median(each[far]) - np.median(each[near])
                for each in (times, offsets, peaks[good])
            )
            slownesses.append(delay / (distance or np.inf))
            reversed_shots += [record] * bool(delay < 0 <= gain)
        for fault, columns in faults.items():
            found[fault] += [f"{record}, channel {channels[k]}" for k in shots.index[shot, columns]]
    found[_REVERSED] = reversed_shots
    scope = f" in {len(chosen)} of the {len(shots)} shots" * (len(chosen) < len(shots))
    problems = [f"{fault}: {len(at)}{scope}, first {at[0]}." for fault, at in found.items() if at]
    slowness = np.median(slownesses or [0])
    if slowness > 0 and not SLOWEST < 1 / slowness < FASTEST:
        problems.append(
            f"the strongest arrivals move out at {1 / slowness:,.0f} m/s. Unless they are deep "
            "reflections, check the coordinates' scalar and the interval."
        )
    return problems


def _clipped(sizes: Array) -> Array:
    """Return which traces stay at their largest magnitude, given `(time, receiver)` magnitudes."""
    at_peak = (sizes == sizes.max(axis=0)) & (sizes > 0)
    count = max(len(sizes) - _CLIPPED_SAMPLES + 1, 0)
    return np.all([at_peak[k : k + count] for k in range(_CLIPPED_SAMPLES)], axis=0).any(axis=0)


def _outliers(amplitudes: Array, offsets: Array) -> Array:
    """Return which amplitudes stand out from both neighbours, other than right at the source."""
    logs = np.pad(np.log(amplitudes), 1, "reflect")
    above = logs[1:-1] - np.maximum(logs[:-2], logs[2:])
    below = np.minimum(logs[:-2], logs[2:]) - logs[1:-1]
    return ((above > np.log(_OUTLIER)) & (offsets > offsets.min())) | (below > np.log(_OUTLIER))
