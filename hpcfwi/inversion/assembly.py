"""From an inversion's settings to the parts of its loop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcfwi.base import plugins
from hpcfwi.datasets.recording import Recording
from hpcfwi.errors import InputError
from hpcfwi.inversion.comparison import Comparison
from hpcfwi.inversion.misfits import MISFITS, MisfitFactory
from hpcfwi.inversion.noise import UsableBand
from hpcfwi.inversion.optimisers import OPTIMISERS, Optimiser, OptimiserOptions
from hpcfwi.inversion.regularisers.base import Penalty, Regulariser
from hpcfwi.inversion.regularisers.log_tv import LogTV
from hpcfwi.inversion.regularisers.noise_adaptive_tv import NoiseAdaptiveTV
from hpcfwi.inversion.regularisers.smoothing import GradientSmoothing
from hpcfwi.inversion.regularisers.total_variation import total_variation
from hpcfwi.inversion.settings import InversionSettings, Regularisation
from hpcfwi.inversion.start_models import CELLS_PER_WAVELENGTH
from hpcfwi.inversion.user_parts import UserMisfit, UserOptimiser, UserPenalty
from hpcfwi.waves.bands import Band
from hpcfwi.waves.model import Model
from hpcfwi.waves.solver import Solver
from hpcfwi.waves.survey import Survey
from hpcfwi.waves.wavelets import low_passed

_NARROWEST_BAND = 1.4  # the least ratio of the first cut-off to the low cut
_SKIRT = 1.35  # times its cut-off, below which a band has 99.9 % of a flat spectrum's energy


def choose_misfits(misfit: Any, bands: int) -> list[MisfitFactory]:
    """Return each band's misfit.

    `misfit` is a registered name, a `package.module:name`, a user's function, or a list of those,
    whose last serves the remaining bands.
    """
    given = list(misfit) if isinstance(misfit, list | tuple) else [misfit]
    if not 0 < len(given) <= bands:
        raise InputError(
            f"misfit: lists {len(given)} misfits, and there are {bands} bands. List fewer, or give "
            "as many bands. Their cut-offs may repeat."
        )
    misfits = [
        MISFITS[each]
        if isinstance(each, str) and each in MISFITS
        else UserMisfit(_callable(each, "misfit"))
        for each in given
    ]
    return misfits + misfits[-1:] * (bands - len(given))


def choose_optimiser(
    optimiser: str | Callable[..., Any], axes: int
) -> tuple[type[Optimiser], Callable[[OptimiserOptions], Optimiser]]:
    """Return an optimiser's class, and the function that makes it from its options.

    `optimiser` is a registered name, a `package.module:name`, a subclass of `Optimiser`, or a
    function like its `update`. `axes` is the number of the model's axes.
    """
    is_registered = isinstance(optimiser, str) and optimiser in OPTIMISERS
    given = OPTIMISERS[str(optimiser)] if is_registered else _callable(optimiser, "optimiser")
    if not isinstance(given, type):
        return UserOptimiser, partial(UserOptimiser, given)
    if not issubclass(given, Optimiser):
        raise InputError(
            f"optimiser: {given.__name__} is no subclass of hpcfwi.inversion.optimisers.Optimiser. "
            "Give one, or a function. For an optimiser of torch, use hpcfwi.autograd.simulate."
        )
    if axes not in given.axes:
        raise InputError(f"optimiser: {optimiser} does not take {axes}-D models. Use adam.")
    return given, given


def choose_log_tv(settings: Regularisation, optimiser: type[Optimiser], axes: int) -> LogTV | None:
    """Return the log TV that the settings ask for, or that the optimiser has by default."""
    strength = float(optimiser.adds_log_tv) if settings.log_tv is None else settings.log_tv
    if strength and axes != 2:
        raise InputError("regularisation.log_tv: works on 2-D models. Use regularisation.tv.")
    return LogTV(strength) if strength else None


def choose_regularisers(
    settings: Regularisation,
    start: Model,
    adaptive_tv: NoiseAdaptiveTV | None,
    log_tv: LogTV | None,
    own: Sequence[Any],
) -> list[Regulariser]:
    """Return the regularisers in the order in which they act.

    `own` holds the user's, each a `Regulariser`, or a function from vp to a penalty and its
    gradient.
    """
    sigma = min(settings.smoothing / start.spacing, max(start.shape))
    built_in: list[Regulariser | None] = [
        adaptive_tv,
        GradientSmoothing(sigma) if sigma else None,
        Penalty(total_variation, settings.tv) if settings.tv else None,
        log_tv,
    ]
    return [each for each in built_in if each] + [
        each
        if hasattr(each, "apply")
        else Penalty(UserPenalty(_callable(each, "regularisers")), vp_only=True)
        for each in own
    ]


def solver_and_bands(
    settings: InversionSettings,
    start: Model,
    survey: Survey,
    estimates_wavelet: bool,
    data_time_step: float | None,
    checked_solver: Callable[[Survey], Solver],
    usable: UsableBand,
    cells: float,
) -> tuple[Solver, Callable[[Solver], list[Band]]]:
    """Return the solver of the whole wavelet on the model's grid, and a maker of its bands.

    Args:
        settings: Give the bands and the bounds.
        start: The start model.
        survey: The survey, with the wavelet or its first guess.
        estimates_wavelet: If so, only the bands are ever simulated. They then end where the grid
            does, and the rest of the wavelet need not suit the grid.
        data_time_step: That of the simulation that made the data, in s; 0 for field data; or None
            for the step that `simulate` takes in the start model.
        checked_solver: Makes a solver for the start model and a survey.
        usable: The limits that the noise sets.
        cells: Those per wavelength at which the default bands of an estimated wavelet end.
    """
    slowest, typical, simulated = float(start.vp.min()), float(start.vp.mean()), survey
    highest = slowest / start.spacing / cells if estimates_wavelet else math.inf
    limits = usable.first_cutoff, min(highest, usable.last_cutoff)
    cutoffs = settings.cutoffs(survey, typical, *limits)
    low_cut = float(f"{min(usable.low_cut, cutoffs[0] / _NARROWEST_BAND):.2g}")
    if estimates_wavelet:
        checked = cutoffs[-1]
        if cells < CELLS_PER_WAVELENGTH and not settings.bands:
            checked /= _SKIRT  # the grid need not carry what the filter lets past its cut-off
        wavelet = low_passed(survey.wavelet, survey.dt, checked)
        simulated = survey.moved(np.zeros(1), wavelet, survey.dt)
    solver = checked_solver(simulated)
    step = solver.step if data_time_step is None else data_time_step
    fastest = max(settings.velocity_bounds(start)[1], solver.top_velocity)
    solver = replace(solver, survey=survey, top_velocity=fastest)
    options = slowest, step, settings.coarse_grids, low_cut
    return solver, lambda full: [Band.of(full, cutoff, *options) for cutoff in cutoffs]


def check_selection(comparison: Comparison, recording: Recording) -> None:
    """Refuse offsets and mutes that leave no data at all."""
    survey = recording.survey
    for shot in range(survey.shots):
        gather = recording.gathers.read(shot)
        if (comparison.selection(gather, survey, shot) * gather).any():
            return
    raise InputError(
        "offsets, mute: leave nothing of the data, whose offsets reach "
        f"{survey.longest_offset():.0f} m and whose times reach {survey.shape[1] * survey.dt:g} s. "
        "Widen them."
    )


def _callable(part: Any, key: str) -> Callable[..., Any]:
    found = plugins.import_object(part, key) if isinstance(part, str) else part
    if not callable(found):
        raise InputError(f"{key}: {part!r:.80} cannot be called. Give a function.")
    return found
