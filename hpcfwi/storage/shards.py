"""A sharded zarr array of records, which never reads damage as data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec

from hpcfwi import files
from hpcfwi.arrays import Array
from hpcfwi.errors import DamagedStoreError


@dataclass(frozen=True)
class ShardedArray:
    """Records along the first axis: one chunk each, and `per_shard` of them in one object.

    A shard is written whole, by one writer. Every chunk has a CRC, and the fill value is NaN, which
    no record holds, so a missing shard cannot pass for zeros.
    """

    url: str
    shape: tuple[int, ...]
    per_shard: int

    @classmethod
    def create(cls, url: str, shape: tuple[int, ...], per_shard: int) -> "ShardedArray":
        """Create the array, or open the one that an interrupted run left."""
        if not files.exists(f"{url}/zarr.json"):
            with files.accessing(url):
                zarr.create_array(
                    zarr_store(url),
                    shape=shape,
                    dtype="float32",
                    chunks=(1, *shape[1:]),
                    shards=(per_shard, *shape[1:]),
                    compressors=Crc32cCodec(),
                    fill_value=np.nan,
                )
        return cls.open(url)

    @classmethod
    def open(cls, url: str) -> "ShardedArray":
        metadata = files.read_json(f"{url}/zarr.json")
        per_shard = metadata["chunk_grid"]["configuration"]["chunk_shape"][0]
        return cls(url, tuple(metadata["shape"]), per_shard)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def shards(self) -> int:
        return -(-len(self) // self.per_shard)

    def records(self, shard: int) -> range:
        return range(shard * self.per_shard, min((shard + 1) * self.per_shard, len(self)))

    def read(self, record: int) -> Array:
        return self._read(range(record, record + 1))[0]

    def read_shard(self, shard: int) -> Array:
        return self._read(self.records(shard))

    def write_shard(self, shard: int, values: Array) -> None:
        records = self.records(shard)
        with files.accessing(self.url):
            # zarr would read a damaged shard back, to merge with it, and fail.
            if files.exists(self.shard_url(shard)):
                files.remove(self.shard_url(shard))
            self._array[records.start : records.stop] = values

    def shard_url(self, shard: int) -> str:
        return f"{self.url}/c/{shard}" + "/0" * (len(self.shape) - 1)

    def _read(self, records: range) -> Array:
        with files.accessing(self.url):
            try:
                values = np.asarray(self._array[records.start : records.stop])
            except ValueError:  # a wrong checksum or length
                values = np.array(np.nan)
        if np.isnan(values).any():
            raise DamagedStoreError(
                f"{self.shard_url(records.start // self.per_shard)}: this shard is missing or "
                "damaged. Run the job that wrote the store again; it rebuilds only such shards."
            )
        return values

    @cached_property
    def _array(self) -> Any:
        return zarr.open_array(zarr_store(self.url), mode="r+")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url, self.shape, self.per_shard)  # each process connects anew


def zarr_store(url: str) -> Any:
    if files.is_local(url):
        return zarr.storage.LocalStore(url)
    return zarr.storage.FsspecStore.from_url(url, {"use_listings_cache": False})
