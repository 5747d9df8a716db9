"""The shipped network, refined by 1000 shot gradients, on the first 8 test maps of three families.

Name the rows to run, or none for all. A finished row is kept; remove its folder to run it again.
`real` is protocol K: a competition gather whose map is not public.
"""

import sys
import warnings

import numpy as np

import hpcfwi
from benchmarks.common import CACHE, data, isolated, table
from hpcfwi import metrics
from hpcfwi.training.trained import VelocityNetwork

FOLDER = CACHE / "refinement"
MAPS = {
    "curvevel-a": "curvevel-a-test",
    "flatvel-a": "flatvel-a-test",
    "flatfault-a": "flatfault-a",
}
ROWS = ["real", *MAPS, *(f"{family}-noisy" for family in MAPS)]
COUNT, SNR_DB = 8, 20


def refined(name, gathers):
    job = {"kind": "predict", "output": FOLDER / name, "model": "builtin", "input": gathers}
    summary = hpcfwi.run(job | {"refine": {"shot_gradients": 1000}})
    misfits = (f"{summary['scores'][key]:.2%}" for key in ("start_misfit", "misfit"))
    return np.load(FOLDER / name / "velocity.npy"), " → ".join(misfits), round(summary["seconds"])


def scored(name):
    truth = np.load(data(f"openfwi/{MAPS[name.removesuffix('-noisy')]}.npz"))["velocity"][:COUNT, 0]
    gathers = np.stack([hpcfwi.simulate_openfwi(each) for each in truth])
    if name.endswith("-noisy"):
        level = np.sqrt(np.mean(gathers**2, (1, 2, 3), keepdims=True)) * 10 ** (-SNR_DB / 20)
        gathers += level * np.random.default_rng(0).standard_normal(gathers.shape, "f4")
    np.save(FOLDER / f"{name}.npy", gathers)
    maps, *rest = refined(name, FOLDER / f"{name}.npy")
    start = np.abs(VelocityNetwork.load("builtin").predict(gathers) - truth).mean()
    scores = [metrics.scores(*pair) for pair in zip(maps, truth, strict=True)]
    mae, ssim = (np.mean([each[key] for each in scores]) for key in ("mae", "ssim"))
    return f"{start:.1f}", f"{mae:.1f}", f"{ssim:.3f}", *rest


def main(names):
    FOLDER.mkdir(exist_ok=True)
    row = table("Gathers", "Network's MAE", "Refined MAE", "SSIM", "Data misfit", "Seconds")
    for name in names:
        if name == "real":
            row(name, "", "", "", *refined(name, data("openfwi/000039dca2.npy"))[1:])
        else:
            row(name, *scored(name))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with isolated():
        main(sys.argv[1:] or ROWS)
