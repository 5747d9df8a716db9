"""An inverse problem that is checked and ready to solve: the data, and every part of the loop."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.datasets.recording import Recording
from hpcfwi.distributed.cluster import Cluster
from hpcfwi.distributed.compute import Compute
from hpcfwi.distributed.pool import Pool
from hpcfwi.distributed.threads import warn_of_unused_threads
from hpcfwi.errors import InputError
from hpcfwi.inversion import assembly
from hpcfwi.inversion.calibration import LawFit
from hpcfwi.inversion.comparison import Comparison
from hpcfwi.inversion.earth import Earth
from hpcfwi.inversion.held_out import HeldOut
from hpcfwi.inversion.loop import Loop
from hpcfwi.inversion.noise import NoiseSpectrum, UsableBand
from hpcfwi.inversion.objective import Objective, ShotWork, medium_of
from hpcfwi.inversion.observed import FieldGathers, check_traces_per_shot
from hpcfwi.inversion.optimisers import OptimiserOptions
from hpcfwi.inversion.priors.choice import ChosenDenoiser
from hpcfwi.inversion.priors.density import as_known_density
from hpcfwi.inversion.regularisers.noise_adaptive_tv import NoiseAdaptiveTV
from hpcfwi.inversion.rock import Laws
from hpcfwi.inversion.schedule import Schedule
from hpcfwi.inversion.settings import InversionSettings
from hpcfwi.waves.bands import Arrays
from hpcfwi.waves.engines import runs_on
from hpcfwi.waves.model import Model
from hpcfwi.waves.modelling import checked_solver
from hpcfwi.waves.physics import Physics
from hpcfwi.waves.solver import Solver
from hpcfwi.waves.survey import Survey

_MARINE_ORDER = 6  # the lowest that is not dispersive in a last band that the grid limits

# Found by experiment.
_MARINE_WINDOW = 0.2  # of the longest offset


class InverseProblem:
    """Makes every choice that `Inversion` leaves to the data. The arguments are those of that.

    Attributes:
        earth: The start model as it was given, and its air.
        start: The start model with the air filled, and with density and vs by the first laws.
        held_out: The data that are not fitted.
        noise: The spectra of the noise and of a typical trace.
        recording: The observed data, with the survey in the model's coordinates.
        settings: The checked settings.
        placement: The workers.
        solver: Simulates the whole wavelet on the model's grid.
        bands: The frequency bands.
        scalar_bands: The same bands at constant density, if the data may decide for that.
        misfits: The misfit function of each band.
        comparison: How simulated and observed traces are compared.
        wavelengths: For each band, the wavelength of its cut-off in the start model, in cells.
        constraints: The bounds and the fixed rows of vp.
        parameterisation: The map from the model to the optimiser's variables.
        optimiser: The optimiser.
        regularisers: The regularisers that the loop applies.
        denoiser: The prior's denoiser, or None.
        prior: The scheme that applies it, or None.
        prior_density: The density that the prior is shown, in kg/m³, or None.
    """

    def __init__(
        self,
        start: Model,
        recording: Recording,
        keywords: Mapping[str, Any],
        *,
        cluster: Cluster,
        compute: Compute,
        engine: str,
        shot_gradients: int | None,
        regularisers: Sequence[Any],
        data_time_step: float | None,
    ) -> None:
        self.settings, stated, own = _parsed(keywords, start)
        physics = Physics.parse(
            recording.physics.model_dump() | stated.model_dump(exclude_unset=True)
        )
        settings, axes = self.settings, len(start.shape)
        self.recording = _in_model_coordinates(recording, start, settings)
        survey = self.recording.survey
        self.held_out = HeldOut.of(settings.held_out, survey)
        self._fitted_shots = [k for k in range(survey.shots) if k not in self.held_out.shots]
        self.noise = NoiseSpectrum.of_survey(recording.gathers, survey)
        self.earth = earth = Earth.of(start, self.recording, physics, settings)
        self.start = start = earth.rock.model(earth.rock.start.parameters, earth.first_laws)
        is_field = isinstance(recording.gathers, FieldGathers)
        if is_field and earth.sea_floor:
            self.settings = settings = settings.with_marine_defaults()
            physics = _with_marine_defaults(stated, survey)
        self._varying = ("vp", *earth.rock.varying)

        kind, make_optimiser = assembly.choose_optimiser(own["optimiser"], axes)
        batch, _ = settings.batch_and_budget(survey.shots, shot_gradients, kind.full_batch)
        self.placement = cluster.place(batch, runs_on(engine, "cuda"))
        self.constraints = settings.constraints(earth.rock.start, earth.unchanging)

        def make_solver(simulated: Survey) -> Solver:
            grid, device = (start.vp, start.spacing), self.placement.device
            solver = checked_solver(
                *grid,
                simulated,
                physics,
                engine,
                device,
                start.rho,
                vs=start.vs,
                topography=start.topography,
                vs_is_guessed="shear" in earth.calibrated,
            )
            self.placement, solver = cluster.place_shots(compute, solver, batch, self.medium(start))
            warn_of_unused_threads(compute, self.placement)
            return solver

        estimates = settings.wavelet.estimate if settings.wavelet else is_field
        if estimates:
            check_traces_per_shot(recording)
        usable = self.noise.usable_band() if settings.measure_noise else UsableBand()
        self.solver, bands_of = assembly.solver_and_bands(
            settings, start, survey, estimates, data_time_step, make_solver, usable
        )
        self.bands, self.scalar_bands = bands_of(self.solver), []
        if earth.rock.has_constant_density(earth.free_start().parameters, Laws(0, 0)):
            self.scalar_bands = bands_of(replace(self.solver, density=None))
        cutoffs = [band.cutoff for band in self.bands]
        self.wavelengths = [start.vp.mean() / cutoff / start.spacing for cutoff in cutoffs]
        self.misfits = assembly.choose_misfits(own["misfit"], len(cutoffs))
        selection, whitening = (settings.offsets, settings.mute), settings.whitening or False
        self.comparison = Comparison(
            self.misfits[-1],
            *selection,
            settings.time_gain,
            estimates,
            whitening,
            getattr(recording.gathers, "power_of_time", 0),
        )
        assembly.check_selection(self.comparison, self.recording)

        adaptive_tv, asked = None, settings.regularisation.adaptive
        if asked or (asked is None and own["prior"] is not None):
            seconds = math.prod(survey.shape) * survey.dt
            adaptive_tv = NoiseAdaptiveTV.for_data(start.vp.size, seconds, cutoffs)
        log_tv = assembly.choose_log_tv(settings.regularisation, kind, axes)
        in_loop = None if kind.adds_log_tv else log_tv
        self.regularisers = assembly.choose_regularisers(
            settings.regularisation, start, adaptive_tv, in_loop, regularisers
        )
        self.parameterisation = kind.parameterisation(
            earth.free_start(),
            {"vp": self.constraints} | earth.factor_constraints(self.constraints),
        )
        steps = settings.step_size, self.wavelengths, settings.illumination
        background = settings.background_step or 0
        reach = min(survey.longest_offset(), settings.offsets.max or math.inf) / start.spacing
        options = OptimiserOptions(self.parameterisation, *steps, log_tv, background, reach)
        self.optimiser = make_optimiser(options)

        self.prior_density = own["density"]
        self.denoiser = self.prior = None
        if own["prior"] is not None:
            grid = start.shape, self.wavelengths[-1]
            self.denoiser = ChosenDenoiser.load(own["prior"]).fitted(*grid, self.prior_density)
            self.prior = self.denoiser.prior(settings.diffusion, self.constraints, adaptive_tv)

    def budget(self, shot_gradients: int | None) -> int:
        """Return `shot_gradients`, or the default budget for None."""
        return self._batch_and_budget(shot_gradients)[1]

    def schedule(self, shot_gradients: int | None) -> Schedule:
        """Return the schedule of a fresh run with this budget."""
        batch, budget = self._batch_and_budget(shot_gradients)
        batch = min(batch, len(self._fitted_shots))
        schedule = Schedule(
            self._fitted_shots, batch, len(self.bands), self.settings.seed, last=budget // batch
        )
        if not self.prior:
            return schedule
        return replace(
            schedule,
            round_length=self.optimiser.round_length or self.prior.round_length,
            shortest_last_round=self.prior.shortest_last_round,
        )

    def choices(self) -> dict[str, Any]:
        """Describe what was chosen for the rock and the noise, for a job's plan and summary."""
        earth, names = self.earth, {"vs": "vs", "rho": "density"}
        choices: dict[str, Any] = {"parameters": ["vp", *map(names.get, earth.inverted)]}
        if tied := [names[name] for name in earth.rock.varying if name not in earth.inverted]:
            choices["tied_to_vp"] = tied
        if floor := earth.sea_floor:
            depths = dict.fromkeys(
                f"{depth:.0f}" for depth in (floor.depth.min(), floor.depth.max())
            )
            choices["sea_floor"] = f"at {' to '.join(depths)} m, from {floor.source}"
        if low_cut := self.bands[0].low_cut:
            choices["low_cut_hz"] = low_cut
        return choices

    def medium(self, model: Model) -> Arrays:
        """Return the parameters of a model that vary, as `ShotWork` takes them.

        A density or vs that the model lacks comes from the first laws.
        """
        if missing := set(self._varying) - set(model.parameters):
            whole = self.earth.rock.model(model.parameters, self.earth.first_laws)
            model = model.with_unchecked({name: whole.parameters[name] for name in missing})
        return medium_of(model, self._varying)

    def work(self) -> ShotWork:
        """Return what each worker holds."""
        data = self.recording.gathers, self.comparison, self.misfits, self.held_out
        return ShotWork(self.solver, self.bands, *data, self.scalar_bands)

    def loop(self, pool: Pool) -> Loop:
        """Return the loop, given a pool whose workers hold `work`."""
        earth, space = self.earth, self.parameterisation
        sum_shots = partial(pool.sum, ShotWork.evaluate)
        objective = Objective(
            self.bands, sum_shots, self._varying, self.scalar_bands, self.settings.measure_noise
        )
        priors = dict.fromkeys(space.names, self.prior) if self.prior else {}
        rock, fit = earth.rock if earth.rock.varying else None, None
        if earth.calibrated:
            shots = self._fitted_shots
            fit = LawFit(earth.rock, earth.calibrated, shots, self.wavelengths, pool.sum)
        return Loop(objective, space, self.optimiser, self.regularisers, priors, rock, fit)

    def _batch_and_budget(self, shot_gradients: int | None) -> tuple[int, int]:
        shots, full_batch = self.recording.survey.shots, self.optimiser.full_batch
        return self.settings.batch_and_budget(shots, shot_gradients, full_batch)


def _parsed(
    keywords: Mapping[str, Any], start: Model
) -> tuple[InversionSettings, Physics, dict[str, Any]]:
    """Split keywords into settings, stated physics, and the parts that may be Python objects."""
    keys = dict(keywords)
    stated = keys.pop("physics", None) or {}
    stated = stated.model_dump(exclude_unset=True) if isinstance(stated, Physics) else dict(stated)
    stated |= {name: keys.pop(name) for name in Physics.model_fields if name in keys}
    physics = Physics.parse(stated, "physics")

    own = {
        name: keys.pop(name)
        for name in ("misfit", "optimiser", "prior")
        if not _is_name(keys.get(name))
    }
    density: Array | None = keys.pop("prior_density", None)
    settings = InversionSettings.parse(keys)
    has_density = density is not None or settings.diffusion.density or settings.diffusion.wells
    if has_density and settings.prior is None:
        raise InputError("diffusion: gives density, which only a prior reads. Remove prior: none.")
    if density is None:
        density = settings.diffusion.known_density(start.shape, start.spacing)
    else:
        density = as_known_density(np.asarray(density, np.float32), start.shape, "prior_density")
    if len(start.shape) == 3 and "prior" not in keywords and density is None:
        settings = settings.with_tv_for_prior()
    own = {name: getattr(settings, name) for name in ("misfit", "optimiser", "prior")} | own
    return settings, physics, own | {"density": density}


def _with_marine_defaults(stated: Physics, survey: Survey) -> Physics:
    """Simulate a marine shot only near its stations, and with a shorter stencil."""
    defaults = {"order": _MARINE_ORDER, "window": round(_MARINE_WINDOW * survey.longest_offset())}
    return Physics.parse(defaults | stated.model_dump(exclude_unset=True))


def _is_name(part: Any) -> bool:
    """Return whether a part, or each in a list of them, is given as a job would give it."""
    if isinstance(part, list | tuple):
        return all(map(_is_name, part))
    return isinstance(part, str | os.PathLike | None)


def _in_model_coordinates(
    recording: Recording, start: Model, settings: InversionSettings
) -> Recording:
    """Return the recording with the settings' wavelet, and positions from the first cell."""
    survey = recording.survey
    if any(start.origin) and isinstance(recording.gathers, FieldGathers):
        raise InputError(
            f"start: has the origin {start.origin}, but read_recording has already put the "
            "stations in the model's coordinates. Give the origin to read_recording alone."
        )
    if any(start.origin) and len(start.origin) == survey.sources.shape[1]:
        survey = survey.moved(-np.array(start.origin), survey.wavelet, survey.dt)
    survey = settings.wavelet.applied_to(survey) if settings.wavelet else survey
    return replace(recording, survey=survey)
