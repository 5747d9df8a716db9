"""The keys of a `train` job."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, JsonValue, field_validator, model_validator

from hpcfwi.settings import Count, Location, NotNegative, Positive, Settings, as_number, one_of
from hpcfwi.training.curriculum import Curriculum, Decibels
from hpcfwi.training.losses import LOSSES
from hpcfwi.training.recipe import Recipe
from hpcfwi.training.scaling import GatherScaling
from hpcfwi.workflows.base import Job

PRIOR, PRIORS = "conditional", ("conditional", "denoiser")


class _FromName(Settings):
    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value


class Network(_FromName):
    name: str | None = None  # by default that of `transfer`, or else the prior's
    width: Annotated[Count, Field(le=512)] | None = None
    options: dict[str, JsonValue] = Field(default_factory=dict)  # more for its constructor

    @field_validator("options")
    @classmethod
    def _reads_its_text(cls, options: dict[str, Any]) -> dict[str, Any]:
        if taken := {"name", "width", "gathers", "model"}.intersection(options):
            raise ValueError(f"{min(taken)} comes from the job or the store. Remove it here")
        return {key: _plain(value) for key, value in options.items()}


class Loss(_FromName):
    name: Annotated[str, one_of("loss", LOSSES)] = "l1"
    contour_weight: NotNegative = 0.1  # for networks with a contour decoder


class Noise(Settings):
    snr_db: Decibels


class Scales(Settings):
    gathers: GatherScaling | None = None  # by default that of `transfer`, or else log
    velocity: tuple[Positive, Positive] | None = None
    trend: bool = True

    @field_validator("velocity")
    @classmethod
    def _rises(cls, bounds: tuple[float, float] | None) -> tuple[float, float] | None:
        if bounds and bounds[0] >= bounds[1]:
            raise ValueError("give the lowest velocity and then the highest, in m/s")
        return bounds


class TrainJob(Recipe, Job):
    free_keys: ClassVar[tuple[str, ...]] = ("epochs",)

    data: Location
    network: Network = Network()
    transfer: Location | None = None
    epochs: Count | None = None
    batch_size: Count | None = None
    learning_rate: Positive | None = None
    validation_share: Annotated[Positive, Field(lt=1)] = 0.05
    keep: Literal["best", "last"] | None = None
    loss: Loss = Loss()
    curriculum: Curriculum = Curriculum()
    noise: Noise | None = None
    scaling: Scales = Scales()
    white_share: Annotated[Positive, Field(le=1)] = 0.15  # of the conditional prior's examples

    @property
    def recipe(self) -> Recipe:
        return Recipe(**{key: getattr(self, key) for key in Recipe.model_fields})


def _plain(value: Any) -> Any:
    """Job files hold text, and a constructor's options have no types to read it by."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, str):
        return value
    return {"true": True, "false": False}.get(value.lower(), as_number(value))
