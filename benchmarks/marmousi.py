"""M1 with the jobs in `jobs/marmousi`: a prior trained from S3, then the inversion and variants.

Name the rows to run, or none for all. The prior is kept; remove its folder to train it again.
"""

import shutil
import sys

from benchmarks.common import CACHE, JOBS, data, isolated, run_job, s3, table
from hpcfwi.storage.runs import RunFolder

PRIOR, SHOTS = CACHE / "m1-prior", CACHE / "m1-shots"
VARIANTS = {
    "prior": [f"prior={PRIOR}"],
    "plain": ["prior=none"],
    "one-worker": ["prior=none", "compute.workers=1"],
    "short": ["prior=none", "budget.shot_gradients=160"],
    "short-model-grid": ["prior=none", "budget.shot_gradients=160", "coarse_grids=false"],
}


def train_prior():
    with s3() as bucket:
        maps, store = data("openfwi/curvevel-a-train.npz"), f"{bucket}/maps.zarr"
        run_job(JOBS / "marmousi/1-maps.yaml", f"output={store}", f"models.path={maps}")
        seconds, peak = run_job(JOBS / "marmousi/2-prior.yaml", f"output={PRIOR}", f"data={store}")
    summary = RunFolder.open(PRIOR).summary()
    print(f"prior: {seconds:.0f} s, {peak / 1e9:.2f} GB, {summary['choices']}, {summary['scores']}")


def simulate_shots():
    model = data("models/marmousi.npz")
    run_job(JOBS / "marmousi/3-shots.yaml", f"output={SHOTS}", f"model.path={model}")
    return [f"observed={SHOTS}", f"start.path={model}"]


def main(names):
    if "prior" in names and not (PRIOR / "model.json").exists():
        train_prior()
    inputs = simulate_shots()
    row = table("Run", "Start MAE", "MAE (m/s)", "SSIM", "Shot gradients", "Time (s)", "Peak (GB)")
    for name in names:
        output = CACHE / f"m1-inversion-{name}"
        shutil.rmtree(output, ignore_errors=True)
        job = JOBS / "marmousi/4-invert.yaml"
        seconds, peak = run_job(job, f"output={output}", *inputs, *VARIANTS[name])
        summary = RunFolder.open(output).summary()
        start, mae, ssim = (summary["scores"][key] for key in ("start_mae", "mae", "ssim"))
        cost = summary["shot_gradients"], f"{seconds:.0f}", f"{peak / 1e9:.2f}"
        row(name, f"{start:.1f}", f"{mae:.1f}", f"{ssim:.3f}", *cost)


if __name__ == "__main__":
    with isolated():
        main(sys.argv[1:] or list(VARIANTS))
