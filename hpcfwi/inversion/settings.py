"""The settings of an inversion, and the defaults that they take from the data.

They are the keys of an `invert` job, and the keywords of `hpcfwi.invert`.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from hpcfwi.base import plugins
from hpcfwi.base.arrays import Array
from hpcfwi.base.settings import (
    BUILTIN,
    Count,
    Index,
    NotNegative,
    Number,
    Positive,
    Settings,
    nearest,
)
from hpcfwi.errors import InputError
from hpcfwi.formats.models.settings import rows_above
from hpcfwi.formats.units import FASTEST, SLOWEST
from hpcfwi.inversion.misfits import MISFITS
from hpcfwi.inversion.optimisers import OPTIMISERS
from hpcfwi.inversion.parameterisation import Constraints
from hpcfwi.inversion.priors.choice import Diffusion, PriorReference
from hpcfwi.inversion.schedule import default_cutoffs
from hpcfwi.inversion.selection import Mute, Offsets
from hpcfwi.waves.model import Model
from hpcfwi.waves.survey import Survey
from hpcfwi.waves.survey_settings import Wavelet
from hpcfwi.waves.upscaling import LEAST_VP_OVER_VS
from hpcfwi.waves.wavelets import frequency_at

_PASSES = 60  # over all shots, in the default budget
_FEWEST_ITERATIONS = 150  # in the default budget
_TV_IN_3D = {"tv": 0.01, "adaptive": True}  # found by experiment
_MARINE = {"whitening": "spectrum", "background_step": 1.5}  # found by experiment
_BELOW_START, _ABOVE_START = 0.7, 1.5  # the default bounds, over the start's extremes
_VP_OVER_VS = 1.42, 6.0  # Poisson's ratios of 0.01 and 0.49


def _registered_or_reference(noun: str, registry: Mapping[str, Any]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in registry and not plugins.is_reference(name):
            raise ValueError(
                f"there is no {noun} {name!r:.80}. {nearest(name, list(registry))} Or name your "
                "own as package.module:name"
            )
        return name

    return AfterValidator(check)


def _as_list(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


MisfitName = Annotated[str, _registered_or_reference("misfit", MISFITS)]
_ONE_OR_LIST = Discriminator(lambda value: "<name>" if isinstance(value, str) else "<list>")


class Bounds(Settings):
    """The ranges to which the model is clipped after every update."""

    min: Annotated[Number, Field(ge=SLOWEST, le=FASTEST)] | None = None
    """The lowest velocity, in m/s. By default it is 0.7 times the start's lowest."""
    max: Annotated[Number, Field(ge=SLOWEST, le=FASTEST)] | None = None
    """The highest velocity, in m/s. By default it is 1.5 times the start's highest."""
    vp_over_vs: tuple[Number, Number] | None = None
    """The lowest and the highest vp / vs of rock. By default they are 1.42 and 6, or the start's
    own if those lie further out."""

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: Any) -> Any:
        is_pair = isinstance(pair := _as_list(value), tuple | list) and len(pair) == 2
        return {"min": pair[0], "max": pair[1]} if is_pair else value

    @field_validator("vp_over_vs")
    @classmethod
    def _check_ratios(cls, ratios: tuple[float, float] | None) -> tuple[float, float] | None:
        if ratios and not LEAST_VP_OVER_VS <= ratios[0] < ratios[1]:
            raise ValueError(f"give two rising ratios of {LEAST_VP_OVER_VS} or more, as [1.5, 4]")
        return ratios

    def ratio_bounds(self, start: Model) -> tuple[float, float]:
        """Return the lowest and the highest vp / vs."""
        low, high = self.vp_over_vs or _VP_OVER_VS
        if start.vs is None or not start.vs.any():
            return low, high
        ratios = start.vp[start.vs > 0] / start.vs[start.vs > 0]
        least, most = float(ratios.min()), float(ratios.max())
        if self.vp_over_vs and (least < 0.999 * low or most > 1.001 * high):
            raise InputError(
                f"bounds.vp_over_vs: {low:g} to {high:g} do not hold the start model, which spans "
                f"{least:.3g} to {most:.3g}. Widen them."
            )
        return min(low, least), max(high, most)


class Regularisation(Settings):
    """The classical regularisers."""

    tv: NotNegative = 0
    """The weight of total variation, the mean jump of ln(velocity) between cells, beside the
    relative misfit. Try 0.003 to 0.1. For a 3-D model it is 0.01, unless `prior` is given."""
    smoothing: NotNegative = 0
    """The σ of a Gaussian that smooths the gradient, in m."""
    adaptive: bool | None = None
    """Whether to add a total variation whose weight follows the noise in the data. By default it
    is on with a prior, or for a 3-D model unless `prior` is given, and otherwise off."""
    log_tv: NotNegative | None = None
    """A factor on the weight of the edge-preserving log TV, for 2-D models. By default it is 1
    with `optimiser: structured-lbfgs`, and 0 otherwise."""


class SourceWavelet(Wavelet):
    """The source wavelet, or the first guess from which it is estimated."""

    estimate: bool = True
    """Whether to estimate each shot's wavelet. If false, `ricker` or `path` is the wavelet."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_word(cls, value: Any) -> Any:
        return {} if isinstance(value, str) and value == "estimate" else value

    @model_validator(mode="after")
    def _check_one_is_given(self) -> Self:
        """Replace the base's check of the same name: an estimate needs neither key."""
        if (self.ricker and self.path) or not (self.ricker or self.path or self.estimate):
            raise ValueError("give either ricker, in Hz, or the path of an .npy file")
        return self

    def applied_to(self, survey: Survey) -> Survey:
        """Return the survey with this wavelet, if one is given, in place of its own."""
        if not (self.ricker or self.path):
            return survey
        return survey.moved(np.zeros(1), self.load(survey.shape[1], survey.dt), survey.dt)


class InversionSettings(Settings):
    """The method of an inversion."""

    prior: PriorReference = BUILTIN
    """The denoiser that corrects the model between iterations: `builtin`, `none`, the output of a
    `train` job, or your own function as `package.module:name`. By default a 3-D model gets
    total variation in its place."""
    diffusion: Diffusion = Diffusion()
    """How the prior acts, and the density that it is shown."""
    bounds: Bounds = Bounds()
    """The lowest and the highest velocity, and those of vp / vs."""
    parameters: list[Literal["vp", "vs", "density"]] | None = None
    """What to invert for, always with vp. By default it is `[vp]`, or `[vp, vs]` for elastic
    waves. A `vs` or `density` that is not listed is fixed if it is given, or else follows vp."""
    density_law: Literal["auto", "gardner", "constant"] = "auto"
    """The density if none is given. `gardner` is water's above the sea floor, and Gardner's law
    below it. For shot records in a file, `auto` fits the sea floor's jump and the law's exponent to
    the data. For other data it is `constant`, unless vs comes from its law too."""
    fixed_above: NotNegative = 0
    """Cells above this depth, in m, keep their start value. Use it for water."""
    sea_floor: Literal["auto", "none"] = "auto"
    """`auto` finds the sea floor from the start model, the trace headers or the data, and keeps the
    water fixed. It does so for shot records in a file, and wherever density or vs follows a law."""
    bands: (
        Annotated[list[Positive], Field(min_length=1, max_length=100), BeforeValidator(_as_list)]
        | None
    ) = None
    """The low-pass cut-offs of the frequency bands in Hz, from low to high. By default they rise
    by factors of 1.5 through the frequencies at which the signal stands above the noise."""
    measure_noise: bool = True
    """Whether the noise's spectrum is measured. It then limits the bands, and the weights of the
    adaptive TV and the prior. If false, all of the misfit counts as white noise."""
    held_out: (
        Annotated[Literal["auto", "none"], Tag("<name>")] | Annotated[list[Index], Tag("<list>")]
    ) = Field("auto", discriminator=_ONE_OR_LIST)
    """The data that are not fitted, so that they can check the result: `none`, a list of shots
    counted from 0, or `auto` for one shot in 16. With fewer shots, that is one trace in 16."""
    coarse_grids: bool = True
    """Whether low bands are simulated on the coarsest grids that carry them. Where the absorbing
    layer is most of a 3-D grid, every band then also takes half of `physics.absorbing_cells`."""
    shots_per_batch: Count | None = None
    """The shots in one iteration, which is also the most workers that can be kept busy. By default
    it is 2 for every 24 shots, or all shots for an optimiser with a line search."""
    step_size: Positive = 0.01
    """The size of a full step of `adam`, or of the first step of `lbfgs`, as a share of each
    cell's start velocity."""
    background_step: NotNegative | None = None
    """The size of a second step of `adam`, as a multiple of `step_size`. It changes only the smooth
    background, and moves the reflectors with it. By default it is 1.5 for shot records in a file
    that have a sea floor, and otherwise 0."""
    optimiser: Annotated[str, _registered_or_reference("optimiser", OPTIMISERS)] = "adam"
    """`adam`, which takes batches of shots; `lbfgs` or `structured-lbfgs`, which take all shots
    in each iteration; or your own as `package.module:name`."""
    illumination: bool = True
    """Whether `adam` and `lbfgs` divide the gradient by its local size, to make up for uneven
    illumination."""
    regularisation: Regularisation = Regularisation()
    """Total variation, and smoothing of the gradient."""
    misfit: (
        Annotated[MisfitName, Tag("<name>")]
        | Annotated[list[MisfitName], Field(min_length=1), Tag("<list>")]
    ) = Field("l2", discriminator=_ONE_OR_LIST)
    """`l2`; `cauchy`, for events that the physics cannot fit; `huber`, for bursts of noise;
    `correlation`, for amplitudes that cannot be trusted; `optimal-transport` or `envelope`, for a
    poor start; or your own as `package.module:name`. A list gives one for each band, and its last
    serves the remaining bands. For shot records in a file the default is `cauchy`."""
    whitening: bool | Literal["spectrum"] | None = None
    """Whether each shot's spectrum is flattened, and its weak arrivals raised, before the misfit
    is taken. `spectrum` only flattens the spectrum, down to the measured noise. That is the default
    for shot records in a file that have a sea floor, and otherwise it is off."""
    time_gain: Annotated[NotNegative, Field(le=4)] = 1
    """Samples are weighted by this power of their time, so that the direct wave does not drown
    later arrivals."""
    offsets: Offsets = Offsets()
    """The range of offsets to fit."""
    mute: Mute = Mute()
    """The times to leave out."""
    early_arrivals: bool | Literal["auto"] = "auto"
    """Whether to fit only the diving waves and the narrow-angle reflections of marine data, which
    depend least on shear waves. With `auto`, an acoustic inversion of shot records in a file
    begins again in that way if it cannot fit the whole gathers."""
    wavelet: SourceWavelet | None = None
    """`estimate`, or a wavelet. By default it is estimated for shot records in a file, and
    otherwise the survey's own is used."""
    ensemble: Annotated[Count, Field(le=100)] = 1
    """The number of inversions, each from a perturbed start and with the whole budget. The result
    is their mean, and their standard deviation is written too."""
    seed: Index = 0
    """Seeds the order of the shots, and the starts of an ensemble."""

    @field_validator("bands")
    @classmethod
    def _check_order(cls, cutoffs: list[float] | None) -> list[float] | None:
        if cutoffs and cutoffs != sorted(cutoffs):
            raise ValueError("list the cut-off frequencies from low to high")
        return cutoffs

    def with_tv_for_prior(self) -> Self:
        """Return the settings with total variation in place of the shipped prior, which is 2-D."""
        stated = self.regularisation.model_dump(exclude_unset=True)
        regularisation = Regularisation.parse(_TV_IN_3D | stated)
        return self.model_copy(update={"prior": None, "regularisation": regularisation})

    def with_field_defaults(self) -> Self:
        """Return the settings for shot records in a file, which no physics fits exactly."""
        is_stated = "misfit" in self.model_fields_set
        return self if is_stated else self.model_copy(update={"misfit": "cauchy"})

    def with_marine_defaults(self) -> Self:
        """Return the settings for shot records in a file that have a sea floor."""
        left_open = {key: value for key, value in _MARINE.items() if getattr(self, key) is None}
        return self.model_copy(update=left_open)

    def batch_and_budget(
        self, shots: int, shot_gradients: int | None, full_batch: bool
    ) -> tuple[int, int]:
        """Return the shots in one iteration, and the shot gradients of the whole run.

        Neither depends on the workers, so the result does not either.

        Args:
            shots: The number of shots in the survey.
            shot_gradients: The budget that the user gave, if any.
            full_batch: Whether the optimiser needs all shots in each iteration.
        """
        asked, most = self.shots_per_batch, shot_gradients or math.inf
        if full_batch and ((asked or shots) < shots or most < 2 * shots):
            raise InputError(
                f"optimiser: takes all {shots} shots in each trial. Remove shots_per_batch, and "
                f"give a budget of at least {2 * shots} shot gradients; or use adam."
            )
        batch = shots if full_batch else int(min(asked or 2 * max(1, shots // 24), shots, most))
        fewest = _FEWEST_ITERATIONS * (batch if asked else max(batch, min(shots, 4)))
        return batch, shot_gradients or max(_PASSES * shots, fewest)

    def cutoffs(
        self, survey: Survey, velocity: float, lowest: float = 0, highest: float = math.inf
    ) -> list[float]:
        """Return the cut-offs of the bands, in Hz.

        By default they lie between `lowest` and `highest`, and no band's wavelength at `velocity`
        exceeds the longest offset. Such a band resolves nothing, and its normalised steps only do
        harm.
        """
        least = max(
            frequency_at(1e-7, survey.wavelet, survey.dt), 1 / (survey.shape[1] * survey.dt)
        )
        if self.bands and self.bands[0] < least:
            raise InputError(
                f"bands: the recording holds nothing below {least:.2g} Hz. Start higher."
            )
        resolving = velocity / (survey.longest_offset() or math.inf)
        return self.bands or default_cutoffs(survey.wavelet, survey.dt, resolving, highest, lowest)

    def velocity_bounds(self, start: Model) -> tuple[float, float]:
        """Return the lowest and the highest vp, in m/s."""
        slowest, fastest = float(start.vp.min()), float(start.vp.max())
        low = self.bounds.min or max(round(_BELOW_START * slowest), SLOWEST)
        high = self.bounds.max or min(round(_ABOVE_START * fastest), FASTEST)
        if low > slowest + 1 or high < fastest - 1 or low >= high:
            raise InputError(
                f"bounds: {low:g} to {high:g} m/s do not hold the start model, which spans "
                f"{slowest:.0f} to {fastest:.0f}. Widen them."
            )
        return low, high

    def constraints(self, start: Model, unchanging: Array | None = None) -> Constraints:
        """Return the bounds and the fixed rows of vp.

        If vs is fixed, vp also stays high enough above it for the bulk modulus to be positive.
        The cells of the mask `unchanging` keep their start value.
        """
        low: float | Array
        high: float | Array
        low, high = self.velocity_bounds(start)
        if start.vs is not None and self.parameters is not None and "vs" not in self.parameters:
            least, most = self.bounds.vp_over_vs or (LEAST_VP_OVER_VS, None)
            low = np.minimum(least * start.vs, start.vp).clip(min=low)
            if most:
                high = np.where(start.vs > 0, (most * start.vs).clip(start.vp, high), high)
        if unchanging is not None:
            low, high = (np.where(unchanging, start.vp, np.float32(b)) for b in (low, high))
        rows = rows_above(self.fixed_above, start.spacing)
        if rows >= start.shape[0]:
            raise InputError(
                f"fixed_above: {self.fixed_above:g} m fixes the whole model. Give a smaller depth."
            )
        return Constraints(low, high, start.vp[:rows])
