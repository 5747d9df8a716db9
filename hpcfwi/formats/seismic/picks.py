"""First-break picks: the travel time between each of many pairs of stations on a 2-D line."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcfwi.base.arrays import Array, finite_array
from hpcfwi.errors import InputError


class Picks:
    """First-arrival times, each with the position of its source and of its receiver.

    `len(picks)` is their number, and `picks[mask]` is a selection of them.

    Args:
        sources: `(pick, 2)` positions `(z, x)` in m. z is the depth below a datum, so a station at
            an elevation of 600 m has z = −600.
        receivers: `(pick, 2)` positions, likewise.
        times: `(pick,)` travel times in s, from the instant of the shot.
        errors: `(pick,)` uncertainties in s. By default all picks are equally good.
        delays: `(pick,)` trigger errors in s: the time of the shot in its record. The first break
            lies at `times + delays` in the trace. By default they are zero.

    Raises:
        InputError: An array has the wrong shape or is not finite, or an error is not positive.
    """

    def __init__(
        self,
        sources: ArrayLike,
        receivers: ArrayLike,
        times: ArrayLike,
        errors: ArrayLike | None = None,
        delays: ArrayLike | None = None,
    ) -> None:
        count = finite_array(times, "times").size
        self.times = _shaped(times, "times", (count,))
        self.sources = _shaped(sources, "sources", (count, 2))
        self.receivers = _shaped(receivers, "receivers", (count, 2))
        self.errors = None if errors is None else _shaped(errors, "errors", (count,))
        self.delays = np.zeros(count) if delays is None else _shaped(delays, "delays", (count,))
        if self.errors is not None and self.errors.min() <= 0:
            raise InputError("errors: some are zero or negative. Give positive ones, in s.")

    @property
    def offsets(self) -> Array:
        """The `(pick,)` distances between source and receiver, in m."""
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    @property
    def shots(self) -> Array:
        """The `(pick,)` number of each source position, from 0 in the order of x."""
        return np.unique(self.sources[:, ::-1], axis=0, return_inverse=True)[1].ravel()

    def replace(self, **arrays: Any) -> "Picks":
        """Return the picks with some arrays changed, as in `replace(times=t)`."""
        return Picks(**vars(self) | arrays)

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, index: Any) -> "Picks":
        return self.replace(**{k: v[index] for k, v in vars(self).items() if v is not None})

    def __repr__(self) -> str:
        return f"<Picks: {len(self)} of {self.shots.max() + 1} shots, to {self.times.max():.4g} s>"


def _shaped(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Array:
    array = finite_array(values, name, np.float64)
    if array.shape != shape:
        each = "one (z, x)" if len(shape) == 2 else "one value"
        raise InputError(f"{name}: has shape {array.shape}, not {shape}. Give {each} per pick.")
    return array
