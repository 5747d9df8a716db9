"""The misfit of a batch of shots in one band: the workers' part and the driver's part."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfwi.arrays import Array
from hpcfwi.storage.shards import ShardedArray
from hpcfwi.waves.bands import Band
from hpcfwi.waves.solver import Solver, least_squares

CACHE_BYTES = 256_000_000


@dataclass(frozen=True)
class Evaluation:
    misfit: float
    energy: float  # the misfit of silence, which makes batches and bands comparable
    gradient: Array

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(
            self.misfit + other.misfit, self.energy + other.energy, self.gradient + other.gradient
        )

    @property
    def relative_misfit(self) -> float:
        return self.misfit / self.energy if self.energy else 0.0

    @property
    def relative_gradient(self) -> Array:
        """It does not depend on the data's units."""
        return (self.gradient / np.float64(self.energy or np.inf)).astype(np.float32)


class Request(NamedTuple):
    band: int
    velocity: Array  # on the band's grid


class ShotWork:
    """What a worker holds. It reads shots from the store itself, and keeps those of one band."""

    def __init__(self, full: Solver, bands: list[Band], observed: ShardedArray) -> None:
        self.full, self.bands, self.observed = full, bands, observed
        self._band = -1
        self._cache: dict[int, tuple[Array, float]] = {}

    def evaluate(self, request: Request, shot: int) -> Evaluation:
        traces, energy = self._filtered(request.band, shot)
        band = self.bands[request.band]
        misfit, gradient = band.solver.gradient(request.velocity, shot, band.misfit(traces, shot))
        return Evaluation(misfit, energy, gradient)

    def compare(self, velocity: Array, shot: int) -> Array:
        """The unfiltered misfit on the model's own grid, and the data's energy."""
        traces = self.observed.read(shot)
        misfit, _ = least_squares(traces)(self.full.simulate(velocity, shot))
        return np.array([misfit, _energy(traces)])

    def simulate(self, velocity: Array, shot: int) -> Array:
        return self.full.simulate(velocity, shot)

    def _filtered(self, band: int, shot: int) -> tuple[Array, float]:
        if band != self._band:
            self._band, self._cache = band, {}
        if shot in self._cache:
            return self._cache[shot]
        traces = self.bands[band].filter(self.observed.read(shot), shot)
        entry = traces, _energy(traces)
        if len(self._cache) * traces.nbytes < CACHE_BYTES:
            self._cache[shot] = entry
        return entry


@dataclass(frozen=True)
class Objective:
    """`add_shots` sums `ShotWork.evaluate` over shots, wherever it likes."""

    bands: list[Band]
    add_shots: Callable[[Request, Sequence[int]], Evaluation]

    def __call__(self, velocity: Array, shots: Sequence[int], band: int) -> Evaluation:
        coarse, back = self.bands[band].coarsen(velocity)
        total = self.add_shots(Request(band, coarse), shots)
        return Evaluation(total.misfit, total.energy, back(total.gradient))


def _energy(traces: Array) -> float:
    return 0.5 * float(np.square(traces, dtype=np.float64).sum())
