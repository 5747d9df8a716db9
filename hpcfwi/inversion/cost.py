"""Estimates of the memory and the time that an inversion will take, for `plan` and for the ETA.

The constants were fitted to measured runs: see `python -m benchmarks.plan`.
"""

import math
import time
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.inversion.objective import CACHE_BYTES
from hpcfwi.inversion.problem import InverseProblem
from hpcfwi.inversion.schedule import Schedule
from hpcfwi.waves.timing import shot_seconds

# Copies of the model in the driver: for the start, the state, and the temporaries of a step or of a
# checkpoint; for those of the regularisers, and of a prior; and for the bounds of each cell.
_LOOP_COPIES, _REGULARISER_COPIES, _PRIOR_COPIES, _BOUND_COPIES = 12, 4, 8, 2
_CALIBRATION_MODELS, _CALIBRATION_GRADIENTS = 8, 10  # held at once; its cost in each band
_PARTS_PER_WORKER = 3  # the partial sums of the gradient that wait in Ray's object store
_DRIVER_CELLS_PER_SECOND, _GRADIENT_CELLS_PER_SECOND, _SHOT_SECONDS = 1e7, 5e8, 0.007


def driver_bytes(problem: InverseProblem) -> int:
    """Return the peak memory of the loop itself."""
    placement, arrays = problem.placement, len(problem.start.parameters)
    copies = _LOOP_COPIES + problem.optimiser.work_copies() + 3 * (problem.settings.ensemble - 1)
    copies += _REGULARISER_COPIES * bool(problem.regularisers) + _PRIOR_COPIES * bool(problem.prior)
    copies *= len(problem.parameterisation.names)
    copies += _CALIBRATION_MODELS * arrays * bool(problem.earth.calibrated)
    copies += 2 * (arrays - 1) + _BOUND_COPIES * bool(np.ndim(problem.constraints.low))
    copies += arrays * (problem.earth.air is not None)
    if not placement.in_process:  # the model also passes through the object store
        copies += arrays + _PARTS_PER_WORKER * placement.workers
    return copies * problem.start.vp.nbytes


def worker_bytes(problem: InverseProblem) -> int:
    """Return the peak memory of one worker: a shot's gradient, its prepared shots and the model."""
    solvers = [band.solver for band in problem.bands]
    names = problem.medium(problem.start)
    gradients = (each.gradient_bytes(each.storage_for(names), names) for each in solvers)
    shot = max(problem.solver.forward_bytes(), *gradients)
    if not problem.placement.in_process:  # the model, and a partial sum of the gradient
        shot += (len(problem.start.parameters) + 1) * problem.start.vp.nbytes
    return shot + min(CACHE_BYTES, 12 * math.prod(solvers[-1].survey.shape))


def disk_bytes(problem: InverseProblem) -> int:
    """Return the size of the results, and of two checkpoints for each member."""
    copies = (4 + 2 * (2 + problem.optimiser.memory_copies())) * problem.settings.ensemble
    copies *= len(problem.parameterisation.names)
    return copies * problem.start.vp.nbytes + 12 * math.prod(problem.solver.survey.shape[1:])


def seconds(problem: InverseProblem, schedule: Schedule) -> float:
    """Return the time of the whole inversion, from a short trial of each band and of the prior."""
    vp, workers = problem.start.vp, problem.placement.workers
    member = schedule.last * vp.size / _DRIVER_CELLS_PER_SECOND
    for index, iterations in enumerate(_iterations_per_band(schedule).tolist()):
        if not iterations:
            continue
        band = problem.bands[index]
        shot = shot_seconds(
            band.solver, band.coarsen(problem.medium(problem.start))[0], gradient=True
        )
        member += iterations * math.ceil(schedule.batch / workers) * shot
        if problem.earth.calibrated:
            member += math.ceil(_CALIBRATION_GRADIENTS / workers) * shot
    if problem.prior and problem.denoiser:
        for _ in range(2):  # the first call prepares the kernels
            began = time.perf_counter()
            problem.denoiser.denoise(vp, 0.1, 0)
        calls = problem.prior.denoiser_calls(math.ceil(schedule.last / schedule.round_length))
        member += calls * len(problem.parameterisation.names) * (time.perf_counter() - began)
    scoring = 2 * math.ceil(problem.solver.survey.shots / workers)
    return problem.settings.ensemble * member + scoring * shot_seconds(problem.solver, vp, False)


def time_shares(problem: InverseProblem, schedule: Schedule) -> Callable[[int], float]:
    """Return the share of one member's time that has passed, as a function of the iterations done.

    It needs only the ratios between the bands' costs, so it makes no trial.
    """
    shots_in_turn = math.ceil(schedule.batch / problem.placement.workers)
    costs = [
        shots_in_turn
        * (_SHOT_SECONDS + b.solver.cells * b.solver.steps / _GRADIENT_CELLS_PER_SECOND)
        + problem.start.vp.size / _DRIVER_CELLS_PER_SECOND
        for b in problem.bands
    ]
    counts = _iterations_per_band(schedule)
    done, elapsed = np.r_[0, counts.cumsum()], np.r_[0, np.cumsum(counts * costs)]
    return lambda iterations: float(np.interp(iterations, done, elapsed / elapsed[-1]))


def _iterations_per_band(schedule: Schedule) -> Array:
    """Count each band's iterations by bisection. Those before `first` count as in its band."""

    def band_at(iteration: int) -> int:
        return schedule.band_at(max(iteration, schedule.first))

    return np.diff(
        [bisect_left(range(schedule.last), k, key=band_at) for k in range(schedule.bands + 1)]
    )
