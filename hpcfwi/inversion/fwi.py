"""Full-waveform inversion from arrays: the Python interface, which `invert` jobs also use."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hpcfwi import metrics
from hpcfwi.base.accuracy_warnings import recorded_warnings
from hpcfwi.base.arrays import Array
from hpcfwi.datasets.recording import Recording
from hpcfwi.distributed.cluster import Cluster
from hpcfwi.distributed.compute import Compute
from hpcfwi.distributed.pool import Pool
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.formats.units import as_velocity
from hpcfwi.inversion.cycle_skipping import skipping_warning
from hpcfwi.inversion.early_arrivals import CHECK_AT, MOST_UNEXPLAINED
from hpcfwi.inversion.ensemble import member_seed, perturbed
from hpcfwi.inversion.noise import spread_evenly
from hpcfwi.inversion.objective import ShotWork
from hpcfwi.inversion.observed import as_recording
from hpcfwi.inversion.problem import InverseProblem
from hpcfwi.inversion.quality.checks import signs_of_poor_fit
from hpcfwi.inversion.quality.measurement import shot_energies
from hpcfwi.inversion.result import InversionResult, Iteration
from hpcfwi.inversion.schedule import Schedule
from hpcfwi.inversion.state import InversionState
from hpcfwi.waves.model import Model
from hpcfwi.waves.survey import Survey

_SHOTS_TO_CHECK = 8  # for cycle skipping, and for the fit of the whole gathers


def invert(
    start: Model, survey: Survey, observed: ArrayLike | Recording, **keywords: Any
) -> InversionResult:
    """Fit a velocity model to shot gathers, with the defaults and the result of an `invert` job.

    The arguments are those of `Inversion`.

    Example:
        ```python
        start = hpcfwi.Model(vp=vp, spacing=10.0)
        result = hpcfwi.invert(start, survey, observed, shot_gradients=600)
        result.model.vp, result.history, result.warnings
        ```
    """
    return Inversion(start, survey, observed, **keywords).run()


class Inversion:
    """A multiscale full-waveform inversion, which can be run whole or step by step.

    The constructor checks the input, and simulates nothing. Workers start when they are needed,
    and stop when `steps` or `run` ends. Inside `with inversion:` they stay for further calls.
    The result is the same to the bit on any number of workers.

    Args:
        start: The start model. The cells above its `topography` are held fixed, and so is its
            `rho` unless `parameters` lists it. With `vs`, the waves are elastic.
        survey: The stations and the wavelet, in the coordinates of `start.origin`.
        observed: The `(shot, time, receiver)` gathers, or what `read_recording` returns. A trace
            of zeros is dead, and is not fitted.
        shot_gradients: The budget, in gradients of one shot. Line searches count. By default it is
            60 per shot, or 150 iterations if that is more. Without `shots_per_batch`, four shots
            or more get at least 600.
        regularisers: Your own penalties, each a function from vp to a number and its gradient.
            They are added to the relative misfit, which starts near 1 or below.
        workers: The processes that share each batch of shots. One, the default, needs no Ray.
        engine: `native`, `deepwave`, or `auto` for the fastest that can do the work.
        truth: The true vp or model, if it is known. It is used for scores only.
        data_time_step: The time step in s of the simulation that made the data, or 0 for field
            data. The bands undo that step's dispersion. A recording knows its own, and for an
            array the default is the step that `simulate` takes in the start model.
        compute: The keys of a job's `compute` group, such as `gpus_per_worker` or `address`.
        cluster: An open `Cluster` to take the workers from.
        keywords: Any key of an `invert` job's method, such as `bands`, `bounds`, `fixed_above` or
            `wavelet="estimate"`, and the physics keywords of `simulate`, such as `free_surface`.
            Give density as `start.rho`. Four keywords also take Python objects:

            - `misfit`: a function `(simulated, observed) -> (value, adjoint source)`. Its arrays
              are one shot's `(time, receiver)` traces, low-passed to the current band, resampled
              and weighted. It may be a closure, and it is sent to the workers.
            - `prior`: a function `(vp, noise level) -> vp` that denoises a model in m/s, or what
              `load_prior` returns. The level falls from 0.6 to 0.3 over the run, and the last two
              calls are at 0.6 again.
            - `optimiser`: a subclass of `Optimiser`, or a function like its `update`.
            - `prior_density`: an array in kg/m³, NaN where unknown, that only the prior sees.

    Attributes:
        problem: The parts and the choices of this inversion.
        pool: The workers, inside `with inversion:`.
        budget: The budget of `steps` and `run` if they are given none, in shot gradients.
        warnings: The reasons to doubt the input and the start. A result adds its own.

    Raises:
        InputError: The input is bad. The message names the cause and the remedy.
    """

    def __init__(
        self,
        start: Model,
        survey: Survey,
        observed: ArrayLike | Recording,
        *,
        shot_gradients: int | None = None,
        regularisers: Sequence[Any] = (),
        workers: int | None = None,
        engine: str = "auto",
        truth: ArrayLike | Model | None = None,
        data_time_step: float | None = None,
        compute: Mapping[str, Any] | Compute | None = None,
        cluster: Cluster | None = None,
        **keywords: Any,
    ) -> None:
        if not isinstance(start, Model):
            raise InputError(
                f"start: is a {type(start).__name__}. Give hpcfwi.Model(vp=..., spacing=...)."
            )
        if not isinstance(compute, Compute):
            compute = Compute.parse({"workers": 1, **(compute or {})}, "compute")
        if workers is not None:
            compute = Compute.parse(dict(compute) | {"workers": workers})
        if data_time_step is None and isinstance(observed, Recording):
            data_time_step = observed.step
        self._compute, self._cluster = compute, cluster
        self._truth, self._asked = _as_truth(truth, start), _as_budget(shot_gradients)
        with recorded_warnings() as self.warnings, self._open_cluster() as entered:
            self.problem = InverseProblem(
                start,
                as_recording(survey, observed),
                keywords,
                cluster=entered,
                compute=compute,
                engine=engine,
                shot_gradients=self._asked,
                regularisers=[regularisers] if callable(regularisers) else regularisers,
                data_time_step=data_time_step,
            )
        self.budget = self.problem.budget(self._asked)
        self._stack, self._users = ExitStack(), 0
        self._skipped: Array | None = None  # the counts of `check_start`

    def __enter__(self) -> Self:
        if not self._users:
            with ExitStack() as stack:
                cluster, problem = stack.enter_context(self._open_cluster()), self.problem
                self.pool: Pool = stack.enter_context(
                    cluster.pool(problem.placement, problem.work())
                )
                self._stack = stack.pop_all()
        self._users += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._users -= 1
        if not self._users:
            self._stack.close()

    def steps(
        self, shot_gradients: int | None = None, state: InversionState | None = None
    ) -> Iterator[Iteration]:
        """Run the inversion, and yield after each iteration.

        Args:
            shot_gradients: The budget of the whole run, with what `state` has already used. By
                default it is that of the state's run, or else `budget`. A larger one continues a
                run, even a finished one. A smaller one is ignored, where a job would refuse it.
            state: Where to go on from. The result is then that of an unbroken run.

        Example:
            ```python
            for step in inversion.steps(shot_gradients=600):
                print(step.band_hz, step.misfit)
                step.state.save("latest")
            ```
        """
        state, schedule = self.resumed(state, shot_gradients)
        problem = self.problem
        with self:
            self.check_start()
            loop = problem.loop(self.pool)
            while state.iterations < schedule.last:
                if self._must_fall_back(state, schedule):
                    first, _ = self.resumed(None, shot_gradients, state.member)
                    state, schedule = state.restarted(first, schedule)
                state, step, misfit = next(loop.run(state, schedule))
                used, hertz = state.iterations * schedule.batch, problem.bands[step.band].cutoff
                yield Iteration(self.model_of(state), misfit, hertz, state.iterations, used, state)

    def run(
        self, shot_gradients: int | None = None, state: InversionState | None = None
    ) -> InversionResult:
        """Run the inversion to its end, or each member of an ensemble. See `steps`."""
        members, history, ends = range(self.problem.settings.ensemble), [], []
        if state and len(members) > 1:
            raise InputError("state: belongs to one member of the ensemble. Resume it by `steps`.")
        with self:
            for member in members:
                end, _ = self.resumed(state, shot_gradients, member)
                for iteration in self.steps(shot_gradients, end):
                    end = iteration.state
                    history += [] if member else [self.history_row(iteration)]
                ends.append(end)
            return self.result(ends, history)

    def resumed(
        self, state: InversionState | None, shot_gradients: int | None = None, member: int = 0
    ) -> tuple[InversionState, Schedule]:
        """Return the state and the schedule with which `steps` begins.

        Without `state`, they are those of a fresh run of the ensemble's `member`.
        """
        problem, asked = self.problem, _as_budget(shot_gradients)
        member = state.member if state else member
        seed = member_seed(problem.settings.seed, member)
        schedule = replace(problem.schedule(asked or self._asked), seed=seed)
        setup = {
            "shape": list(problem.start.shape),
            "parameters": list(problem.parameterisation.names),
            "optimiser": type(problem.optimiser).__name__,
            "bands": [band.cutoff for band in problem.bands],
            "shots_per_batch": schedule.batch,
        }
        if state is None:
            start = problem.parameterisation.start
            if member:
                vp = perturbed(start.vp, problem.wavelengths[0], seed)
                start = start.with_unchecked({"vp": problem.constraints.project(vp)})
            state = InversionState.initial(start, problem.parameterisation, schedule)
            state = replace(state, laws=problem.earth.first_laws)
        elif not (asked or self._asked):
            schedule = replace(schedule, **state.schedule)
        for key, value in state.setup.items():
            if value != setup[key]:
                raise InputError(
                    f"state: comes from an inversion whose {key} is {value}, not {setup[key]}. To "
                    "change that, start a new Inversion from the model of that step."
                )
        return replace(state, member=member, setup=setup).continued(schedule)

    def model_of(self, state: InversionState) -> Model:
        """Return the model of a state, with arrays of its own."""
        return self.problem.earth.restored(state.parameters, state.laws)

    def mae(self, model: Model) -> float:
        """Return the mean absolute error of a model's vp in the ground, in m/s, given `truth`."""
        if self._truth is None:
            raise InputError("truth: was not given, so there is no error to measure. Give it.")
        return metrics.mae(*map(self.problem.earth.in_ground, (model.vp, self._truth)))

    def history_row(self, iteration: Iteration) -> dict[str, Any]:
        """Return an iteration as a row of `InversionResult.history`."""
        row = {
            "step": iteration.iteration,
            "shot_gradients": iteration.shot_gradients,
            "band_hz": iteration.band_hz,
            "relative_misfit": iteration.misfit,
        }
        if self._truth is None:
            return row
        return row | {"mae": self.mae(iteration.model)}

    def check_start(self) -> None:
        """Warn, once, if most traces of the start model are cycle-skipped in the first band."""
        if self._skipped is not None:
            return
        problem = self.problem
        last = problem.recording.survey.shots - 1
        shots = np.unique(np.linspace(0, last, _SHOTS_TO_CHECK, dtype=int)).tolist()
        with self:
            self._skipped = self.pool.sum(ShotWork.skipped, problem.medium(problem.start), shots)
        if message := skipping_warning(self._skipped, problem.bands[0].cutoff, fit_is_poor=False):
            self.warnings.append(message)
            warnings.warn(message, AccuracyWarning, stacklevel=3)

    def relative_misfit(self, model: Model, shots: Sequence[int] | None = None) -> float:
        """Return ‖s − d‖² / ‖d‖² of a model over some shots, such as held-out ones, or over all.

        It has the mutes, but no time gain. With an estimated wavelet, it is that of the last band.
        """
        chosen = range(self.problem.recording.survey.shots) if shots is None else list(shots)
        with self:
            energy, residual = self.pool.sum(shot_energies, self.problem.medium(model), chosen)
        if not energy:
            raise InputError(f"observed: the shots {shots} are all zero. Choose others.")
        return float(residual / energy)

    def result(
        self, members: Sequence[InversionState], history: list[dict[str, Any]]
    ) -> InversionResult:
        """Score and check the last states of the ensemble's members, or of the one inversion."""
        with self:
            result = InversionResult.of(self.problem, self.pool, members, history, self._truth)
        found = result.warnings
        if self._skipped is not None and signs_of_poor_fit(result.fit):
            skipping = skipping_warning(self._skipped, self.problem.bands[0].cutoff, True)
            found = [skipping, *found] if skipping and skipping not in self.warnings else found
        for message in found:
            warnings.warn(message, AccuracyWarning, stacklevel=3)
        return replace(result, warnings=self.warnings + found)

    def _must_fall_back(self, state: InversionState, schedule: Schedule) -> bool:
        """Return whether it is time to judge the fit of the whole gathers, and it is poor.

        A run with under half of the default budget is not judged, since it has not yet converged.
        """
        problem, done = self.problem, state.iterations
        is_due = schedule.progress_at(done - 1) < CHECK_AT <= schedule.progress_at(done)
        if schedule.early_arrivals or not (is_due and problem.early_arrivals):
            return False
        if 2 * schedule.last * schedule.batch < problem.budget(None):
            return False
        medium = problem.medium(problem.earth.rock.model(state.parameters, state.laws))
        shots = spread_evenly(schedule.shots, _SHOTS_TO_CHECK)
        residual, signal = self.pool.sum(ShotWork.unexplained, (state.band, medium), shots)
        return bool(residual > MOST_UNEXPLAINED * signal > 0)

    def _open_cluster(self) -> AbstractContextManager[Cluster]:
        return nullcontext(self._cluster) if self._cluster else Cluster(self._compute)


def _as_budget(shot_gradients: Any) -> int | None:
    if shot_gradients is None:
        return None
    if not isinstance(shot_gradients, Integral) or int(shot_gradients) < 1:
        raise InputError(f"shot_gradients: is {shot_gradients!r:.80}. Give a whole number above 0.")
    return int(shot_gradients)


def _as_truth(truth: ArrayLike | Model | None, start: Model) -> Array | None:
    if truth is None:
        return None
    velocity = as_velocity(truth.vp if isinstance(truth, Model) else truth, "truth")
    if velocity.shape != start.shape:
        raise InputError(
            f"truth: has shape {velocity.shape}, but start has {start.shape}. Put both on one grid."
        )
    return velocity
