"""Protocol L's travel times: `python -m benchmarks.land [fit] [picks] [generated] [pygimli]`.

Every model is scored by fast marching through its velocities, which neither tomography uses.
"""

import argparse
import time
import warnings

import numpy as np
from scipy.spatial import KDTree

import hpcfwi
from benchmarks.common import data, table
from benchmarks.land import eikonal, synthetic

PICKS = {
    "pyrefra": "field/pyrefra/picks.csv",
    "refrapy": "field/refrapy/picks.sgt",
    "koenigsee": "field/koenigsee.sgt",
}
RECORDS = {"pyrefra": "field/pyrefra/line.sgy", "refrapy": "field/refrapy"}


def timed(function, *arguments, **keywords):
    start = time.process_time()
    return function(*arguments, **keywords), time.process_time() - start


def score(velocity, picks):
    """The RMS residual in ms, under a ground that passes through every station."""
    stations = np.concatenate([picks.sources, picks.receivers])
    x, first = np.unique(stations[:, 1], return_index=True)
    depth = picks.offsets.max() / 2
    times = eikonal.first_arrivals(
        velocity, lambda at: np.interp(at, x, stations[first, 0]), picks, depth
    )
    return f"{1000 * np.sqrt(np.mean((times - picks.times) ** 2)):.2f}"


def fit(options):
    row = table("Line", "Picks", "RMS (ms)", "By its own rays (ms)", "CPU seconds")
    for name in options.lines:
        picks = hpcfwi.read_picks(data(PICKS[name]))
        result, seconds = timed(hpcfwi.tomography, picks)
        rms = score(eikonal.sampler(result.model), picks)
        row(name, len(picks), rms, f"{1000 * result.rms:.2f}", f"{seconds:.1f}")


def pygimli(options):
    from benchmarks.land import peer

    row = table("pyGIMLi on", "lam", "zWeight", "RMS (ms)", "By its own rays (ms)", "CPU seconds")
    for name in (name for name in options.lines if name != "pyrefra"):
        picks = hpcfwi.read_picks(data(PICKS[name]))
        for lam in options.lam:
            (velocity, own), seconds = timed(peer.invert, picks, lam, options.z_weight)
            rms = score(velocity, picks)
            row(name, lam, options.z_weight, rms, f"{1000 * own:.2f}", f"{seconds:.0f}")


def differences(found, known, shift=0.0):
    """The time in the record of each found pick that has a known one, less the known time."""
    own, theirs = (np.column_stack([p.sources[:, 1], p.receivers[:, 1]]) for p in (found, known))
    distances, nearest = KDTree(theirs).query(own + shift)
    return (found.times + found.delays - (known.times + known.delays)[nearest])[distances < 0.1]


def picks(options):
    columns = "Traces picked", "Within 2 ms, of those", "Of the author's", "Median difference (ms)"
    row = table("Line", *columns, "RMS of the author's picks in their tomogram (ms)", "CPU seconds")
    for name in (name for name in options.lines if name in RECORDS):
        recording = hpcfwi.read_recording(data(RECORDS[name]), measure_noise=False)
        known, survey = hpcfwi.read_picks(data(PICKS[name])), recording.survey
        found, seconds = timed(hpcfwi.pick_first_breaks, survey, recording)
        shift = min(known.sources[:, 1].min(), known.receivers[:, 1].min())
        errors = differences(found, known, shift)
        close = np.count_nonzero(abs(errors) <= 0.002)
        shares = len(found) / survey.receivers[..., 0].size, close / len(errors), close / len(known)
        # The records have no elevations, so both sets of picks are taken to be on flat ground.
        flat = known.replace(
            **{k: getattr(known, k) * [0, 1] - [0, shift] for k in ("sources", "receivers")}
        )
        rms = score(eikonal.sampler(hpcfwi.tomography(found).model), flat)
        median = f"{1000 * np.median(errors):+.1f}"
        row(name, *(f"{share:.1%}" for share in shares), median, rms, f"{seconds:.1f}")


def generated(options):
    columns = "Traces picked", "Within T / 8, of those", "Worst trigger error left (T)"
    row = table("Generated line", "Station interval (m)", "Model error", "RMS / noise", *columns)
    for seed, (name, (interval, *_)) in enumerate(synthetic.LINES.items(), options.seed):
        line = synthetic.line(name, options.seed)
        noisy = synthetic.noisy_picks(line, seed)
        result = hpcfwi.tomography(noisy, smoothing=options.smoothing)
        fitted = result.rms / np.std(noisy.times - line.exact.times)
        survey, gathers, delays = synthetic.records(line, seed=seed)
        found = hpcfwi.pick_first_breaks(survey, gathers)
        errors = differences(found, line.exact.replace(delays=delays[line.exact.shots]))
        shots = np.searchsorted(survey.sources[:, 1], found.sources[:, 1])
        row(
            *(name, interval, f"{synthetic.model_error(line, result):.1%}", f"{fitted:.2f}"),
            f"{len(found) / len(noisy):.0%}",
            f"{np.mean(abs(errors) * line.frequency < 1 / 8):.0%}",
            f"{abs(found.delays - delays[shots]).max() * line.frequency:.2f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fit, picks, generated, pygimli)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    parser.add_argument("--lines", nargs="+", choices=PICKS, default=list(PICKS))
    parser.add_argument(
        "--lam", nargs="+", type=float, default=[10, 3, 1], help="pyGIMLi's weights"
    )
    parser.add_argument("--z-weight", type=float, default=0.2, help="pyGIMLi's zWeight")
    parser.add_argument("--smoothing", type=float, default=1, help="on the generated lines")
    parser.add_argument("--seed", type=int, default=1, help="the defaults were chosen on seed 0")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown part: {unknown.pop()}")
    warnings.simplefilter("ignore")
    for name in options.parts or parts:
        parts[name](options)
