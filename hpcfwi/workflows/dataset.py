"""`kind: dataset`: a sharded store of velocity models, read from a file or generated."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hpcfwi.arrays import Array, finite_array
from hpcfwi.distributed.cluster import Cluster
from hpcfwi.errors import InputError
from hpcfwi.formats.numpy_files import read_numpy
from hpcfwi.formats.units import VelocityUnit, check_velocities, to_si
from hpcfwi.geology.folded import folded
from hpcfwi.settings import Count, Location, Settings
from hpcfwi.storage.shards import ShardedArray
from hpcfwi.storage.stores import (
    ShardFacts,
    begin_store,
    ensure_shard,
    records_per_shard,
    seal_store,
)
from hpcfwi.storage.versions import digest
from hpcfwi.workflows.base import Job, Memory, Workflow
from hpcfwi.workflows.record import RunRecord
from hpcfwi.workflows.shards import fill

_CELLS_A_SECOND = 5e6
Side = Annotated[Count, Field(ge=8, le=20_000)]


class Models(Settings):
    path: Location | None = None
    key: str | None = None
    unit: VelocityUnit = "m/s"
    generate: Literal["folded"] | None = None
    count: Count | None = None
    shape: tuple[Side, Side] = 70, 70

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.path is None) == (self.generate is None) or (self.generate and not self.count):
            raise ValueError("give either path, or generate and count")
        return self


class DatasetJob(Job):
    models: Models


@dataclass(frozen=True)
class _ModelWriter:
    given: Array | None
    seed: int

    def write(self, array: ShardedArray, shard: int) -> ShardFacts:
        def make(index: int) -> Array:
            if self.given is not None:
                return self.given[index]
            return folded(
                (array.shape[1], array.shape[2]), np.random.default_rng([self.seed, index])
            )

        return ensure_shard(array, shard, make)


class Dataset(Workflow[DatasetJob]):
    settings = DatasetJob
    results = "zarr.json", "velocity"
    repairs = True

    def __init__(self, job: DatasetJob, cluster: Cluster) -> None:
        super().__init__(job, cluster)
        self.given = None if job.models.path is None else _read(job.models, job.models.path)
        self.shape = (
            (job.models.count or 0, *job.models.shape) if self.given is None else self.given.shape
        )
        self.per_shard = records_per_shard(self.shape[0], 4 * math.prod(self.shape[1:]))
        self.inputs = {} if self.given is None else {"models": digest(self.given)}
        useful = 1 if self.given is not None else int(math.prod(self.shape) / _CELLS_A_SECOND / 10)
        self.placement = cluster.place(useful, gpu=False)

    def choices(self) -> dict[str, Any]:
        return {"models": " × ".join(map(str, self.shape)), "models_a_shard": self.per_shard}

    def memory(self) -> Memory:
        held = 0 if self.given is None else self.given.nbytes
        return Memory(held, 4 * (4 * self.per_shard + 20) * math.prod(self.shape[1:]))

    def disk(self) -> int:
        return 4 * math.prod(self.shape)

    def seconds(self) -> float:
        return math.prod(self.shape) / _CELLS_A_SECOND / self.placement.workers

    def run(self, record: RunRecord) -> dict[str, Any]:
        url = self.job.output
        begin_store(url, self.job.kind)
        array = ShardedArray.create(f"{url}/velocity", self.shape, self.per_shard)
        with (
            self.cluster.pool(self.placement, _ModelWriter(self.given, self.job.seed)) as pool,
            record.progress(len(array), "models") as progress,
        ):
            shards = fill(pool, _ModelWriter.write, array, array, progress.update)
        facts = seal_store(url, self.job.kind, {"velocity": shards}).facts["arrays"]["velocity"]
        scores = {f"{name}_velocity": facts[name] for name in ("min", "mean", "max")}
        record.folder.write_metrics([{"step": len(array)} | scores])
        return {"scores": scores}


def _read(models: Models, path: str) -> Array:
    values = read_numpy(path, models.key)
    if values.ndim == 4 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 3:
        raise InputError(f"{path}: has shape {values.shape}. Give models as (model, z, x).")
    if (models.count or 0) > len(values):
        raise InputError(f"models.count: {path} holds only {len(values)} models. Lower it.")
    maps = to_si(finite_array(values[: models.count], path), models.unit)
    check_velocities(maps, path, "models.unit")
    return maps
