"""Small post-stack sections with known impedance, made without the package's own model."""

import numpy as np

from tests.support import ALONE

INTERVAL = 0.004


def ricker(frequency=28, phase=0):
    """41 samples, with time zero in the middle and the phase turned by so many degrees."""
    from scipy.signal import hilbert

    squares = (np.pi * frequency * INTERVAL * np.arange(-20, 21)) ** 2
    values = (1 - 2 * squares) * np.exp(-squares)
    return (hilbert(values) * np.exp(1j * np.radians(phase))).real if phase else values


def beds(shape=(48,), samples=120, dip=0.5, seed=0):
    """`(*shape, sample)` of impedance: folded beds, whose contrast changes sideways."""
    random, axes = np.random.default_rng(seed), np.indices((*shape, samples))
    sideways = axes[:-1].sum(axis=0)
    level = axes[-1] - dip * sideways - 3 * np.sin(sideways / 8)
    bed = np.searchsorted(np.cumsum(random.uniform(3, 12, 200)) - 300, level)
    own, change = random.normal(0, 0.12, (2, 201))
    return 4e6 * np.exp(0.003 * axes[-1] + own[bed] + 0.4 * change[bed] * np.sin(sideways / 11))


def seismic_of(impedance, wavelet=None, snr_db=None):
    wavelet = ricker() if wavelet is None else wavelet
    reflectivity = np.zeros_like(impedance)
    reflectivity[..., :-1] = np.diff(impedance) / (impedance[..., 1:] + impedance[..., :-1])
    traces = np.apply_along_axis(np.convolve, -1, reflectivity, wavelet, "same")
    level = 0 if snr_db is None else traces.std() * 10 ** (-snr_db / 20)
    return (traces + np.random.default_rng(1).normal(0, level, traces.shape)).astype("f4")


def error(values, truth):
    return np.mean((values - truth) ** 2) / truth.var()


def labelled_job(folder, impedance, wells, snr_db=None, **keys):
    """The train job for a line or a volume, whose files it writes."""
    folder.mkdir(exist_ok=True)
    np.save(folder / "seismic.npy", seismic_of(impedance, snr_db=snr_db))
    np.save(folder / "logs.npy", impedance.reshape(-1, impedance.shape[-1])[wells])
    data = {
        "seismic": {"path": str(folder / "seismic.npy"), "interval": INTERVAL},
        "labels": {"path": str(folder / "logs.npy"), "traces": list(wells)},
    }
    return {"kind": "train", "output": str(folder / "run"), "data": data, "compute": ALONE} | keys


def predict_job(model, source, output, **keys):
    source = source if isinstance(source, dict) else str(source)
    job = {"kind": "predict", "output": str(output), "model": str(model), "input": source}
    return job | {"compute": ALONE} | keys


def write_well(stem, impedance, feet=False, density=True, late=0.0):
    """A LAS file and checkshots for a trace's impedance, which come `late` by so many seconds."""
    velocity = (impedance / 310) ** 0.8
    tops = np.r_[0, np.cumsum(velocity * INTERVAL / 2)]  # of the samples, half an interval early
    depth = np.arange(0.25, tops[-1], 0.5)
    sample = np.searchsorted(tops, depth) - 1
    unit, length = ("FT", 0.3048) if feet else ("M", 1)
    curves = {f"DEPT.{unit}": depth / length, f"DT.US/{unit}": 1e6 * length / velocity[sample]}
    curves |= {"RHOB.KG/M3": (impedance / velocity)[sample]} if density else {}
    header = "~Version\nVERS. 2.0:\nWRAP. NO:\n~Well\nNULL. -999.25:\n~Curve\n"
    header += "".join(f"{name} :\n" for name in curves) + "~A"
    np.savetxt(
        f"{stem}.las", np.column_stack([*curves.values()]), "%.5f", header=header, comments=""
    )
    times = INTERVAL * (np.arange(len(tops)) - 0.5) + late
    np.savetxt(f"{stem}.txt", np.column_stack([tops, times])[10::20], "%.5f")
    return {"path": f"{stem}.las", "checkshots": f"{stem}.txt"}
