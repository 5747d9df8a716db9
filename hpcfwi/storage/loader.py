"""Batches from a store, of which each rank reads only its own shards.

An epoch puts the shards in a random order, shuffles the records within each, and cuts that
sequence into as many lanes as a batch has samples. Step k takes the k-th record of every lane. So
a batch mixes many shards, a rank's lanes are one stretch of the sequence, and the batches do not
depend on the number of ranks or on the step at which a run resumes.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from hpcfwi.arrays import Array
from hpcfwi.storage.shards import ShardedArray

_READERS = 4


class Batch(NamedTuple):
    records: Array  # the samples' positions in the store
    arrays: dict[str, Array]


class Loader:
    """Reads `records` of equally sharded `arrays`. `batch_size` counts the samples of all ranks."""

    def __init__(
        self,
        arrays: dict[str, ShardedArray],
        records: range,
        batch_size: int,
        rank: int,
        ranks: int,
    ) -> None:
        self.arrays, self.records, self.batch_size = arrays, records, batch_size
        self.rank, self.ranks = rank, ranks
        self.per_shard = next(iter(arrays.values())).per_shard

    @property
    def steps(self) -> int:
        """Whole batches in an epoch. The records left over differ from epoch to epoch."""
        return len(self.records) // self.batch_size

    def shuffled(self, seed: int, epoch: int, first_step: int = 0) -> Iterator[Batch]:
        random = np.random.default_rng([seed, epoch])
        records = np.array(self.records)
        shards = records // self.per_shard
        place = random.permutation(shards[-1] + 1)[shards]
        sequence = records[np.lexsort([random.random(len(records)), place])]
        lanes = sequence[: self.steps * self.batch_size].reshape(self.batch_size, self.steps)
        return self._read(list(np.array_split(lanes, self.ranks)[self.rank].T[first_step:]))

    def in_order(self) -> Iterator[Batch]:
        """This rank's part of the records, so that all ranks together see each once."""
        own = np.array_split(np.array(self.records), self.ranks)[self.rank]
        size = -(-self.batch_size // self.ranks)
        return self._read([own[start : start + size] for start in range(0, len(own), size)])

    def _read(self, steps: list[Array]) -> Iterator[Batch]:
        """Hold a shard from the first step that needs it until the last."""
        last_use = {shard: k for k, step in enumerate(steps) for shard in step // self.per_shard}
        held: dict[int, dict[str, Array]] = {}
        with ThreadPoolExecutor(_READERS) as readers:
            for k, records in enumerate(steps):
                shards, offsets = np.divmod(records, self.per_shard)
                new = sorted(set(shards.tolist()) - held.keys())
                held.update(zip(new, readers.map(self._shard, new), strict=True))
                pairs = list(zip(shards, offsets, strict=True))
                yield Batch(
                    records, {n: np.stack([held[s][n][i] for s, i in pairs]) for n in self.arrays}
                )
                held = {shard: values for shard, values in held.items() if last_use[shard] > k}

    def _shard(self, shard: int) -> dict[str, Array]:
        return {name: array.read_shard(shard) for name, array in self.arrays.items()}
