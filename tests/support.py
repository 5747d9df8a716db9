"""Small jobs and helpers that many tests share."""

import json
import subprocess
import sys
import time

import numpy as np
from scipy.ndimage import gaussian_filter

import hpcfwi
from hpcfwi import files

ALONE = {"workers": 1}
COMMAND = [sys.executable, "-m", "hpcfwi"]
ACQUISITION = {
    "spacing": 10,
    "sources": {"x": [0, 110, 230], "z": 10},
    "receivers": {"x": {"first": 0, "step": 10, "count": 24}, "z": 10},
    "wavelet": {"ricker": 20},
    "dt": 0.004,
    "samples": 96,
}


def difference(values, reference):
    """Relative, in the L2 norm."""
    reference = np.asarray(reference, np.float64)
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


def layered(shape=(40, 72)):
    z, x = np.indices(shape)
    depth = z + 3 * np.sin(x / 9)
    return (1800 + 250 * (depth > 11) + 300 * (depth > 21) + 250 * (depth > 31)).astype("f4")


def simulate_job(folder, **keys):
    survey = {
        "sources": {"x": {"first": 50, "step": 100, "count": 7}, "z": 10},
        "receivers": {"x": {"first": 0, "step": 20, "count": 36}, "z": 10},
        "wavelet": {"ricker": 12},
        "dt": 0.002,
        "samples": 350,
    }
    model = {"path": str(folder / "true.npy"), "spacing": 10}
    job = {"kind": "simulate", "output": str(folder / "shots"), "model": model, "survey": survey}
    return job | {"compute": ALONE} | keys


def make_shots(folder):
    np.save(folder / "true.npy", layered())
    np.save(folder / "start.npy", gaussian_filter(layered(), 6))
    hpcfwi.run(simulate_job(folder))
    return folder


def invert_job(shots, output, budget=48, **keys):
    return {
        "kind": "invert",
        "output": str(output),
        "observed": str(shots / "shots"),
        "start": {"path": str(shots / "start.npy"), "spacing": 10},
        "budget": {"shot_gradients": budget},
        "compute": ALONE,
    } | keys


def make_models(output):
    models = {"generate": "folded", "count": 50}
    hpcfwi.run({"kind": "dataset", "output": str(output), "models": models, "compute": ALONE})
    return str(output)


def train_job(models, output, **keys):
    job = {"kind": "train", "output": str(output), "data": models, "network": {"width": 4}}
    return job | {"epochs": 2, "batch_size": 5, "compute": ALONE} | keys


def make_pairs(output, count=40, **keys):
    """A store of 24 × 24 models with one dipping interface, and gathers of 3 × 96 × 24."""
    z, x = np.indices((24, 24))
    top, bottom, depth, dip = np.random.default_rng(0).random((4, count, 1, 1))
    below = z > 6 + 10 * depth + (dip - 0.5) * (x - 12) / 2
    maps = np.where(below, 2700 + 800 * bottom, 1500 + 1000 * top).astype("f4")
    files.write_array(f"{output}-maps.npy", maps)
    job = {"kind": "dataset", "output": str(output), "models": {"path": f"{output}-maps.npy"}}
    job |= {"acquisition": ACQUISITION, "splits": {"validation": 7 / 40}, "compute": ALONE}
    hpcfwi.run(job | keys)
    return str(output)


def velocity_job(pairs, output, **keys):
    return train_job(pairs, output, network={"name": "ddnet70", "width": 4}, batch_size=6) | keys


def write_job(path, job):
    path.write_text(json.dumps(job))
    return str(path)


def cli(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.05)
