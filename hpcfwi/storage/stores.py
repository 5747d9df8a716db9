"""Stores: zarr v3 groups of sharded arrays, which count as whole only once they are sealed."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hpcfwi import files
from hpcfwi.arrays import Array
from hpcfwi.errors import DamagedStoreError, InputError
from hpcfwi.storage.shards import ShardedArray
from hpcfwi.storage.versions import check_version, digest

FORMAT_VERSION = 1
SHARD_BYTES = 16_000_000
_FEWEST_SHARDS = 16  # a small store is still split, so that workers can share it


class ShardFacts(NamedTuple):
    sha256: str
    low: float
    high: float
    sum: float
    sum_of_squares: float


@dataclass(frozen=True)
class Store:
    """A sealed store. `facts` are the group's attributes."""

    url: str
    facts: dict[str, Any]

    @classmethod
    def open(cls, url: str, kind: str) -> "Store":
        """Open a store that a job of `kind` finished."""
        if not files.exists(f"{url}/zarr.json"):
            raise InputError(f"{url}: there is no store here. Give the output of a {kind} job.")
        facts = files.read_json(f"{url}/zarr.json").get("attributes", {})
        check_version(url, facts.get("format_version"), FORMAT_VERSION)
        if facts["kind"] != kind:
            raise InputError(
                f"{url}: was made by a {facts['kind']} job. Give that of a {kind} job."
            )
        if "arrays" not in facts:
            raise InputError(f"{url}: is unfinished. Run its {kind} job again to complete it.")
        return cls(url, facts)

    def array(self, name: str) -> ShardedArray:
        return ShardedArray.open(f"{self.url}/{name}")

    @property
    def digest(self) -> str:
        sums = (s for _, array in sorted(self.facts["arrays"].items()) for s in array["sha256"])
        return hashlib.sha256("".join(sums).encode()).hexdigest()


def begin_store(url: str, kind: str) -> None:
    if not files.exists(f"{url}/zarr.json"):
        _write_group(url, {"kind": kind})


def seal_store(url: str, kind: str, shards: dict[str, list[ShardFacts]], **facts: Any) -> Store:
    """Record each array's checksums and statistics, which marks the store as whole."""
    arrays = {}
    for name, parts in shards.items():
        count = np.prod(ShardedArray.open(f"{url}/{name}").shape, dtype=float)
        mean = sum(part.sum for part in parts) / count
        power = sum(part.sum_of_squares for part in parts) / count
        arrays[name] = {
            "min": min(part.low for part in parts),
            "max": max(part.high for part in parts),
            "mean": mean,
            "std": max(power - mean**2, 0) ** 0.5,
            "sha256": [part.sha256 for part in parts],
        }
    _write_group(url, {"kind": kind, **facts, "arrays": arrays})
    return Store.open(url, kind)


def records_per_shard(records: int, record_bytes: int) -> int:
    """It depends on the data alone, so the bytes are the same for any number of workers."""
    return max(1, min(SHARD_BYTES // record_bytes, records // _FEWEST_SHARDS))


def ensure_shard(array: ShardedArray, shard: int, make: Callable[[int], Array]) -> ShardFacts:
    """Keep a shard that is whole; otherwise write it from `make(record)`."""
    try:
        values = array.read_shard(shard)
    except DamagedStoreError:
        values = np.stack([make(record) for record in array.records(shard)], dtype=np.float32)
        array.write_shard(shard, values)
    sums = values.sum(dtype=np.float64), np.square(values, dtype=np.float64).sum()
    return ShardFacts(digest(values), *map(float, (values.min(), values.max(), *sums)))


def _write_group(url: str, facts: dict[str, Any]) -> None:
    attributes = {"format_version": FORMAT_VERSION, **facts}
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    files.write_json(f"{url}/zarr.json", group)
