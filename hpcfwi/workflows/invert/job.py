"""The keys of `kind: invert`, and the defaults that they take from the data."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from hpcfwi.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.units import FASTEST, SLOWEST
from hpcfwi.inversion.constraints import Constraints
from hpcfwi.inversion.schedule import default_cutoffs
from hpcfwi.settings import Count, Location, NotNegative, Number, Positive, Settings
from hpcfwi.waves.survey import Survey
from hpcfwi.waves.wavelets import frequency_at
from hpcfwi.workflows.models import StartModel, Velocity
from hpcfwi.workflows.waves import WaveJob

_PASSES = 60  # over all shots, in the default budget
_FEWEST_ITERATIONS = 150
_BELOW_START, _ABOVE_START = 0.7, 1.5


def _prior_or_none(value: Any) -> Any:
    if isinstance(value, str) and value.lower() == "builtin":
        raise ValueError("this release ships no weights. Give the output of a train job, or none")
    return None if isinstance(value, str) and value.lower() == "none" else value


class Budget(Settings):
    shot_gradients: Count | None = None


class Bounds(Settings):
    min: Annotated[Number, Field(ge=SLOWEST, le=FASTEST)] | None = None
    max: Annotated[Number, Field(ge=SLOWEST, le=FASTEST)] | None = None


class Diffusion(Settings):
    start_step: Count = 20


class InvertJob(WaveJob):
    observed: Location
    start: StartModel
    truth: Velocity | None = None
    prior: Annotated[Location | None, BeforeValidator(_prior_or_none)] = None
    diffusion: Diffusion = Diffusion()
    budget: Budget = Budget()
    bounds: Bounds = Bounds()
    fixed_above: NotNegative = 0
    bands: Annotated[list[Positive], Field(min_length=1, max_length=100)] | None = None
    coarse_grids: bool = True
    shots_per_batch: Count | None = None
    step_size: Positive = 0.01

    @field_validator("bands")
    @classmethod
    def _rise(cls, cutoffs: list[float] | None) -> list[float] | None:
        if cutoffs and cutoffs != sorted(cutoffs):
            raise ValueError("list the cut-off frequencies from low to high")
        return cutoffs

    def batch(self, shots: int) -> int:
        """It never depends on the workers, so neither does the result."""
        wanted = self.shots_per_batch or 4 * max(1, shots // 48)
        return min(wanted, shots, self.budget.shot_gradients or shots)

    def shot_gradients(self, shots: int) -> int:
        default = max(_PASSES * shots, _FEWEST_ITERATIONS * self.batch(shots))
        return self.budget.shot_gradients or default

    def cutoffs(self, survey: Survey) -> list[float]:
        lowest = max(
            frequency_at(1e-7, survey.wavelet, survey.dt), 1 / (survey.shape[1] * survey.dt)
        )
        if self.bands and self.bands[0] < lowest:
            raise InputError(
                f"bands: the recording holds nothing below {lowest:.2g} Hz. Start higher."
            )
        return self.bands or default_cutoffs(survey.wavelet, survey.dt)

    def constraints(self, start: Array) -> Constraints:
        slowest, fastest = float(start.min()), float(start.max())
        low = self.bounds.min or max(round(_BELOW_START * slowest), SLOWEST)
        high = self.bounds.max or min(round(_ABOVE_START * fastest), FASTEST)
        if low > slowest + 1 or high < fastest - 1 or low >= high:
            raise InputError(
                f"bounds: {low:g} to {high:g} m/s do not hold the start model, which spans "
                f"{slowest:.0f} to {fastest:.0f}. Widen them."
            )
        rows = self.start.rows_above(self.fixed_above)
        if rows >= len(start):
            raise InputError(
                f"fixed_above: {self.fixed_above:g} m fixes the whole model. Give a smaller depth."
            )
        return Constraints(low, high, start[:rows])
