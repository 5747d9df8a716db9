"""The keys of a `dataset` job."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hpcfwi.formats.units import DensityUnit, VelocityUnit
from hpcfwi.geology import FAMILIES
from hpcfwi.settings import Count, Location, Positive, Settings, nearest
from hpcfwi.workflows.acquisitions import PRESETS, Acquisition
from hpcfwi.workflows.base import Job

MOST_SAMPLES = 20_000_000

Side = Annotated[Count, Field(ge=8, le=20_000)]
Share = Annotated[Positive, Field(lt=1)]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class _FromPath(Settings):
    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) or hasattr(value, "__fspath__") else value


class Models(_FromPath):
    path: Location | None = None
    key: str | None = None
    unit: VelocityUnit = "m/s"
    flip: bool = False  # the files' last row is the surface
    families: Names = ()
    with_gathers: bool = True
    generate: Names | None = None
    count: Annotated[Count, Field(le=MOST_SAMPLES)] | None = None
    shape: tuple[Side, Side] = 70, 70

    @field_validator("generate")
    @classmethod
    def _names_families(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for name in names or ():
            if name not in FAMILIES:
                raise ValueError(f"there is no family {name!r}. {nearest(name, list(FAMILIES))}")
        return names

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if bool(self.path) == bool(self.generate) or (self.generate and not self.count):
            raise ValueError("give either path, or generate and count")
        if self.generate and (self.families or self.flip):
            raise ValueError("families and flip apply to a path. List the families in generate")
        return self


class StackFile(_FromPath):
    path: Location
    key: str | None = None


class DensityFile(StackFile):
    unit: DensityUnit = "kg/m3"


class Splits(Settings):
    """Shares of all the samples, taken from the end of the training split."""

    validation: Share | None = None
    test: Share | None = None


class DatasetJob(Job):
    models: Models
    density: DensityFile | None = None
    gathers: StackFile | None = None
    acquisition: Acquisition | None = None
    splits: Splits = Splits()
    dtype: Literal["float32", "float16"] = "float32"  # of the gathers
    engine: str = "auto"

    @model_validator(mode="before")
    @classmethod
    def _generates_the_presets_shape(cls, job: Any) -> Any:
        models, acquisition = job.get("models"), job.get("acquisition")
        name = acquisition.get("preset") if isinstance(acquisition, Mapping) else acquisition
        if isinstance(models, Mapping) and isinstance(name, str) and name in PRESETS:
            return {**job, "models": {"shape": PRESETS[name].model_shape, **models}}
        return job

    @model_validator(mode="after")
    def _pairs_only_files(self) -> Self:
        if self.models.generate and (self.gathers or self.density):
            raise ValueError("gathers and density go with models.path. Remove them, or generate")
        return self
