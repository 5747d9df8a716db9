"""`kind: invert`: multiscale FWI on a pool of workers, with or without a diffusion prior."""

import math
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcfwi import metrics, telemetry
from hpcfwi.arrays import Array
from hpcfwi.distributed.cluster import Cluster
from hpcfwi.distributed.pool import Pool
from hpcfwi.errors import InputError
from hpcfwi.inversion.adam import Adam, Moments
from hpcfwi.inversion.loop import Inversion, State
from hpcfwi.inversion.objective import CACHE_BYTES, Objective, ShotWork
from hpcfwi.inversion.resume import from_checkpoint, to_checkpoint
from hpcfwi.inversion.schedule import Schedule
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.versions import digest
from hpcfwi.waves.bands import Band
from hpcfwi.waves.timing import shot_seconds
from hpcfwi.workflows.base import Memory, Workflow
from hpcfwi.workflows.invert.job import InvertJob
from hpcfwi.workflows.record import RunRecord
from hpcfwi.workflows.recording import Recording
from hpcfwi.workflows.waves import LEANER, density_digest, solver_choices

if TYPE_CHECKING:
    from hpcfwi.diffusion.prior import DiffusionPrior

_DRIVER_COPIES = 24  # of the model: the state, the optimiser's temporaries, the scores
_DRIVER_CELLS_A_SECOND, _GRADIENT_CELLS_A_SECOND, _SHOT_SECONDS = 1e7, 5e8, 0.007


class Invert(Workflow[InvertJob]):
    settings = InvertJob
    results = "velocity.npy", "start.npy", "comparison.npy"

    def __init__(self, job: InvertJob, cluster: Cluster) -> None:
        self.recording = Recording.open(job.observed)
        survey, spacing = self.recording.survey, job.start.spacing
        stated = job.physics.model_dump(exclude_unset=True)  # the rest is as the data were made
        job = job.model_copy(update={"physics": self.recording.physics.model_copy(update=stated)})
        super().__init__(job, cluster)

        unsmoothed = job.start.load("start")
        self.start = job.start.prepare(unsmoothed)
        self.truth = _truth(job, self.recording, self.start.shape)
        self.oracle = self.truth is not None and np.array_equal(unsmoothed, self.truth)
        self.constraints = job.constraints(self.start)
        self.prior = _prior(job, self.start.ndim)

        batch, self.budget = job.batch(survey.shots), job.shot_gradients(survey.shots)
        self.placement = cluster.place(batch, job.can_use_gpus)
        solver = job.solver(self.start, spacing, survey, self.placement)
        self.solver = replace(solver, top_velocity=max(self.constraints.high, solver.top_velocity))
        slowest, data_step = float(self.start.min()), self.recording.step
        self.bands = [
            Band.of(self.solver, cutoff, slowest, data_step, job.coarse_grids)
            for cutoff in job.cutoffs(survey)
        ]
        denoising = job.diffusion.start_step if self.prior else 0
        self.schedule = Schedule(
            survey.shots, batch, len(self.bands), denoising, job.seed, last=self.budget // batch
        )
        self.worker_inputs = [job.observed]
        self.inputs = {"observed": self.recording.digest, "start": digest(unsmoothed)}
        self.inputs |= density_digest(solver) | ({"prior": self.prior.digest} if self.prior else {})

    def choices(self) -> dict[str, Any]:
        return solver_choices(self.solver) | {
            "spacing": self.solver.spacing,
            "dt": self.solver.survey.dt,
            "bounds": [self.constraints.low, self.constraints.high],
            "iterations": self.schedule.last,
            "shots_per_batch": self.schedule.batch,
            "denoising_steps": self.schedule.diffusion_steps,
            "start_is_made_from_truth": self.oracle,
            "bands": [_describe(band) for band in self.bands],
        }

    def memory(self) -> Memory:
        solvers = [band.solver for band in self.bands]
        shot = max(self.solver.forward_bytes(), *(s.gradient_bytes(s.storage) for s in solvers))
        cache = min(CACHE_BYTES, 4 * math.prod(solvers[-1].survey.shape))
        torch = self.prior is not None, self.solver.engine == "deepwave"
        return Memory(_DRIVER_COPIES * self.start.nbytes, shot + cache, *torch, LEANER)

    def disk(self) -> int:
        return 9 * self.start.nbytes + 12 * math.prod(self.solver.survey.shape[1:])

    def seconds(self) -> float:
        schedule, workers = self.schedule, self.placement.workers
        total = schedule.last * self.start.size / _DRIVER_CELLS_A_SECOND
        for index, iterations in Counter(map(schedule.band_at, range(schedule.last))).items():
            band = self.bands[index]
            shot = shot_seconds(band.solver, band.coarsen(self.start)[0], gradient=True)
            total += iterations * math.ceil(schedule.batch / workers) * shot
        if self.prior:
            start = time.perf_counter()
            self.prior.step(self.start, 1, self.constraints.low, self.constraints.high)
            total += schedule.diffusion_steps * (time.perf_counter() - start)
        comparison = shot_seconds(self.solver, self.start, gradient=False)
        return total + 2 * math.ceil(schedule.shots / workers) * comparison

    def run(self, record: RunRecord) -> dict[str, Any]:
        record.folder.write_array("start", self.start)
        if self.truth is not None:
            record.folder.write_array("truth", self.truth)
        work = ShotWork(self.solver, self.bands, self.recording.gathers)
        with self.cluster.pool(self.placement, work) as pool:
            state = self._iterate(pool, record)
            record.folder.write_array("velocity", state.velocity)
            scores = self._compare(pool, state.velocity, record.folder)
        if self.truth is not None:
            scores |= metrics.scores(state.velocity, self.truth)
            scores |= {f"start_{k}": v for k, v in metrics.scores(self.start, self.truth).items()}
        return {"scores": scores}

    def inversion(self, pool: Pool) -> Inversion:
        wavelengths = [self.start.mean() / band.cutoff / self.solver.spacing for band in self.bands]
        return Inversion(
            Objective(self.bands, partial(pool.sum, ShotWork.evaluate)),
            Adam(self.job.step_size * self.start, wavelengths),
            self.constraints,
            self.prior,
        )

    def _iterate(self, pool: Pool, record: RunRecord) -> State:
        checkpoints = record.folder.checkpoints(self.job.compute.checkpoint_seconds)
        state, schedule = State(self.start, Moments.zero(self.start.shape)), self.schedule
        if last := checkpoints.latest():
            state, schedule = from_checkpoint(last, schedule)
        rows = record.folder.metrics(state.iterations)
        costs = [self._rough_seconds(band) for band in self.bands]
        work = np.cumsum([costs[schedule.band_at(k)] for k in range(schedule.last)])

        def save() -> None:
            record.folder.write_metrics(rows)
            checkpoints.save(state.iterations, to_checkpoint(state, schedule))
            record.update(shot_gradients=state.iterations * schedule.batch)

        try:
            with record.progress(schedule.last * schedule.batch, "shot gradients") as progress:
                for state, step, misfit in self.inversion(pool).run(state, schedule):  # noqa: B020
                    used, hertz = state.iterations * schedule.batch, self.bands[step.band].cutoff
                    row = {"step": state.iterations, "shot_gradients": used, "band_hz": hertz}
                    rows.append(row | {"relative_misfit": misfit} | self._error(state.velocity))
                    telemetry.note(**rows[-1])
                    note = f"{hertz:g} Hz, misfit {misfit:.3g}"
                    progress.update(used, note, share=work[step.iteration] / work[-1])
                    if checkpoints.due():
                        save()
        finally:
            save()
        return state

    def _rough_seconds(self, band: Band) -> float:
        """Of one iteration. The ETA needs only the ratios between bands."""
        shot = _SHOT_SECONDS + band.solver.cells * band.solver.steps / _GRADIENT_CELLS_A_SECOND
        rounds = math.ceil(self.schedule.batch / self.placement.workers)
        return rounds * shot + self.start.size / _DRIVER_CELLS_A_SECOND

    def _error(self, velocity: Array) -> dict[str, float]:
        return {} if self.truth is None else {"mae": metrics.mae(velocity, self.truth)}

    def _compare(self, pool: Pool, velocity: Array, folder: RunFolder) -> dict[str, float]:
        """Keep one shot for the report, and score the fit to all of them without any filter."""
        shots = range(self.schedule.shots)
        middle = shots[len(shots) // 2]
        traces = [self.recording.gathers.read(middle)]
        scores: dict[str, float] = {}
        for prefix, model in (("start_", self.start), ("", velocity)):
            traces.append(pool.sum(ShotWork.simulate, model, [middle]))
            misfit, energy = pool.sum(ShotWork.compare, model, shots).tolist()
            scores |= {f"{prefix}misfit": misfit, f"{prefix}relative_misfit": misfit / energy}
        folder.write_array("comparison", np.stack(traces))
        return scores


def _truth(job: InvertJob, recording: Recording, shape: tuple[int, ...]) -> Array | None:
    """The job's truth, or else the simulated model if that lies on the same grid."""
    if job.truth is not None:
        truth = job.truth.load("truth")
        if truth.shape != shape:
            raise InputError(
                f"truth: has shape {truth.shape}, but start has {shape}. Put both on one grid."
            )
        return truth
    if recording.spacing != job.start.spacing:
        return None
    if shape != recording.truth.shape and shape == recording.truth.shape[::-1]:
        raise InputError(
            f"{job.start.path}: has shape {shape}, and the data come from a model of "
            f"{recording.truth.shape}, so it looks transposed. Set start.order: xz."
        )
    return recording.truth if recording.truth.shape == shape else None


def _prior(job: InvertJob, axes: int) -> "DiffusionPrior | None":
    if job.prior is None:
        return None
    if axes != 2:
        raise InputError("prior: works on 2-D models, and this one is 3-D. Set prior: none.")
    from hpcfwi.diffusion.prior import DiffusionPrior

    prior = DiffusionPrior.load(job.prior)
    if job.diffusion.start_step > prior.schedule.steps:
        raise InputError(
            f"diffusion.start_step: the prior has {prior.schedule.steps} steps. Lower it."
        )
    return prior


def _describe(band: Band) -> dict[str, Any]:
    solver = band.solver
    return {
        "cutoff_hz": band.cutoff,
        "spacing_m": round(solver.spacing, 2),
        "order": solver.physics.order,
        "step_ms": round(1000 * solver.step, 3),
        "steps_a_frame": solver.storage.every,
        "segments": solver.storage.segments,
    }
