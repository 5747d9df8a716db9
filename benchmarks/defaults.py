"""The inversion's default settings on the OpenFWI maps (F), Marmousi (M) and published gathers (P).

Name the rows to run, or none for all. An argument such as `held_out=none` changes a setting.
"""

import sys
import warnings

import numpy as np

from benchmarks import cases
from benchmarks.common import isolated, table
from benchmarks.parts import ROWS
from hpcfwi.formats.text.job_files import override


def main(arguments):
    changes = override({}, [each for each in arguments if "=" in each])
    names = [each for each in arguments if "=" not in each]
    row = table("Cases", "Start MAE", "MAE (m/s)", "SSIM")
    for name in names or [name for name in ROWS if name != "training"]:
        chosen, budget = ROWS[name]
        found = [cases.scores(case, **budget | changes) for case in chosen]
        start, mae, ssim = (np.mean([s[k] for s in found]) for k in ("start_mae", "mae", "ssim"))
        row(name, f"{start:.0f}", f"{mae:.1f}", f"{ssim:.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with isolated():
        main(sys.argv[1:])
