"""Whether an input is like the seismic that a model learnt from."""

import math
import warnings
from dataclasses import replace

import numpy as np

from hpcfwi.arrays import Array
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.poststack.convolution import reframed
from hpcfwi.poststack.cube import Cube
from hpcfwi.poststack.ties import Ties
from hpcfwi.workflows.impedance.job import PredictImpedanceJob

_DOUBTFUL_SCALE, _ANOTHER_SCALE = 1.5, 4


def fitting_cube(job: PredictImpedanceJob, ties: Ties) -> tuple[Cube, Array]:
    """The input within its window, and a sample of its traces."""
    cube, subject = job.input.cube(ties.interval), f"input: {job.input.path}"
    if not math.isclose(cube.interval, ties.interval, rel_tol=1e-3):
        raise InputError(
            f"{subject} has a sample interval of {cube.interval:g} s, and the model learnt at "
            f"{ties.interval:g} s. Resample it, or set input.interval if the file is wrong."
        )
    learnt = ties.times[0], ties.times[-1]
    window = job.window or (learnt if ties.is_windowed else None)
    cube = replace(cube.within(window, "window"), gain=job.input.gain or 1)
    power = reframed(ties.power, ties.offset(cube), cube.samples, np.nan)
    times = (
        f"{subject} is predicted from {cube.start:g} to {cube.times[-1]:g} s, and the model learnt "
        f"from {learnt[0]:g} to {learnt[1]:g} s."
    )
    if not (shared := np.isfinite(power)).any():
        raise InputError(f"{times} Check window and input.start.")
    if not shared.all():
        _warn(f"{times} Beyond those, the trend is a guess. Set window to leave them out.")
    sample = cube.sample()
    if sample[:, shared].any() and power[shared].any():
        ratio = math.sqrt(np.square(sample[:, shared], dtype=float).mean() / power[shared].mean())
        _check_scale(ratio, job.input.gain, subject)
    return cube, sample


def _check_scale(ratio: float, gain: float | None, subject: str) -> None:
    text = (
        f"{subject} has amplitudes {ratio:.3g} times those that the model learnt from, and "
        f"contrasts will be wrong by as much. Set input.gain: {(gain or 1) / ratio:.3g}"
    )
    if gain is None and not 1 / _ANOTHER_SCALE < ratio < _ANOTHER_SCALE:
        raise InputError(f"{text}, or 1 if the difference is real.")
    if not 1 / _DOUBTFUL_SCALE < ratio < _DOUBTFUL_SCALE:
        _warn(f"{text}, unless the difference is real.")


def warn_of_missing_wells(found: int, ties: Ties) -> None:
    if found < len(ties.wells):
        _warn(
            f"input: has the traces of {found} of the model's {len(ties.wells)} wells. The others "
            "give only their mean trend, so the blind scores do not hold here."
        )


def _warn(text: str) -> None:
    warnings.warn(text, AccuracyWarning, stacklevel=3)
