"""The keys of `kind: predict`."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hpcfwi.settings import Location, Number, Settings
from hpcfwi.workflows.base import Job

Split = Literal["train", "validation", "test", "all"]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | os.PathLike) else value


def _not_builtin(value: Any) -> Any:
    if isinstance(value, str) and value.lower() == "builtin":
        raise ValueError("this release ships no weights. Give the output of a train job")
    return value


def _keeps_a_signal(gain: float) -> float:
    if not 1e-30 <= abs(gain) <= 1e30:
        raise ValueError("give a factor between 1e-30 and 1e30, of either sign")
    return gain


Trained = Annotated[Location, BeforeValidator(_not_builtin)]
Gain = Annotated[Number, AfterValidator(_keeps_a_signal)]


class Input(Settings):
    path: Annotated[list[Location], Field(min_length=1), BeforeValidator(_listed)]
    key: str | None = None
    split: Split = "all"
    gain: Gain = 1

    @model_validator(mode="before")
    @classmethod
    def _from_bare_paths(cls, value: Any) -> Any:
        return value if isinstance(value, Mapping) else {"path": value}


class PredictJob(Job):
    free_keys: ClassVar[tuple[str, ...]] = ("submission",)

    model: Trained
    input: Input
    submission: bool = False
