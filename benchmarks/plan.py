"""`plan`'s estimates beside real runs. The M1 rows need `benchmarks.marmousi` to have run."""

import shutil
import warnings

import hpcfwi
from benchmarks.common import CACHE, JOBS, data, isolated, run_job, table
from benchmarks.marmousi import PRIOR, simulate_shots
from benchmarks.pool import f_job


def cases():
    m1, inputs = JOBS / "marmousi/4-invert.yaml", simulate_shots()
    model = f"model.path={data('models/marmousi.npz')}"
    models = {"generate": "folded", "count": 800}
    store = hpcfwi.run({"kind": "dataset", "output": CACHE / "plan.zarr", "models": models})
    short, alone = "budget.shot_gradients=120", "compute.workers=1"
    full = "budget.shot_gradients=16", "coarse_grids=false", "physics.storage=full", "bands=[50]"
    return {
        "Simulate M1": (JOBS / "marmousi/3-shots.yaml", model),
        "Invert F, 1 worker": (f_job(), alone),
        "Invert F, Deepwave": (f_job(), short, "engine=deepwave"),
        "Invert M1 with the prior": (m1, *inputs, short, f"prior={PRIOR}"),
        "Invert M1, every step stored": (m1, *inputs, *full, "prior=none"),
        "Train, 2 workers": ({"kind": "train", "data": store["output"]}, "epochs=2"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with isolated():
        jobs, output = cases(), CACHE / "plan"
        row = table("Job", "Planned (GB)", "Peak (GB)", "Planned (s)", "Time (s)")
        for name, (job, *overrides) in jobs.items():
            shutil.rmtree(output, ignore_errors=True)
            overrides.append(f"output={output}")
            plan = hpcfwi.plan(job, overrides)
            seconds, peak = run_job(job, *overrides)
            memory = (f"{value / 1e9:.2f}" for value in (plan["memory_bytes"], peak))
            row(name, *memory, f"{plan['seconds']:.0f}", f"{seconds:.0f}")
