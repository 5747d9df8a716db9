"""`plan`'s estimates beside real runs."""

import shutil
import warnings

import hpcfwi
from benchmarks.common import CACHE, JOBS, data, isolated, run_job, table
from benchmarks.marmousi import simulate_shots
from benchmarks.pool import f_job

FOLDER = CACHE / "plan"


def cases():
    """Each job with its overrides. Later ones use the output of earlier ones."""
    m1, inputs = JOBS / "marmousi/4-invert.yaml", simulate_shots()
    model = f"model.path={data('models/marmousi.npz')}"
    models = {"generate": "folded", "count": 300}
    maps = hpcfwi.run({"kind": "dataset", "output": FOLDER / "maps", "models": models})["output"]
    pairs = {"kind": "dataset", "models": models | {"count": 200}, "acquisition": "openfwi"}
    network = {"kind": "train", "data": FOLDER / "0", "network": {"name": "ddnet70", "width": 16}}
    short = "budget.shot_gradients=60"
    full = "budget.shot_gradients=8", "coarse_grids=false", "physics.storage=full", "bands=[50]"
    return {
        "Simulate 200 OpenFWI samples": (pairs,),
        "Train `ddnet70`, 1 worker": (network, "epochs=1"),
        "Train a prior, 2 workers": ({"kind": "train", "data": maps}, "epochs=2"),
        "Simulate Marmousi": (JOBS / "marmousi/3-shots.yaml", model),
        "Invert F, 1 worker": (f_job(), "compute.workers=1"),
        "Invert F, Deepwave": (f_job(), short, "engine=deepwave"),
        "Invert Marmousi with a prior": (m1, *inputs, short, f"prior={FOLDER / '2'}"),
        "Invert Marmousi, every step stored": (m1, *inputs, *full, "prior=none"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with isolated():
        shutil.rmtree(FOLDER, ignore_errors=True)
        jobs = cases()
        row = table("Job", "Planned (GB)", "Peak (GB)", "Planned (s)", "Time (s)")
        for number, (name, (job, *overrides)) in enumerate(jobs.items()):
            overrides.append(f"output={FOLDER / str(number)}")
            plan = hpcfwi.plan(job, overrides)
            seconds, peak = run_job(job, *overrides)
            memory = (f"{value / 1e9:.2f}" for value in (plan["memory_bytes"], peak))
            row(name, *memory, f"{plan['seconds']:.0f}", f"{seconds:.0f}")
