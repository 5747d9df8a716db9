"""The positions of each trace's source and receiver, as its header states them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.errors import warn_of
from hpcfwi.formats.seismic.segy.headers import scaled
from hpcfwi.formats.seismic.traces import Traces

_MOST_POINTS = 1000  # that are compared in pairs


@dataclass
class TraceStations:
    """The stations of every trace. The checks of this package change them in place.

    Attributes:
        traces: The traces.
        sources: `(trace, 3)` positions `(z, y, x)` in m, with z as depth below the datum.
        receivers: `(trace, 3)` positions, likewise.
        offsets: `(trace,)` offsets from bytes 37-40, in m.
        live: `(trace,)`, true for the traces that are used. Only their positions count.
    """

    traces: Traces
    sources: Array
    receivers: Array
    offsets: Array
    live: Array

    @classmethod
    def stated(cls, traces: Traces, live: Array) -> Self:
        """Read the positions from the headers, with their scalars applied and feet converted."""

        def position(name: str, depth: Array | float) -> Array:
            z = depth - header_length(traces, f"{name}_elevation")
            return np.column_stack([z, *(header_length(traces, f"{name}_{axis}") for axis in "yx")])

        sources = position("source", header_length(traces, "source_depth"))
        offsets = traces.length_unit * traces.header("offset")
        return cls(traces, sources, position("receiver", 0.0), offsets, live.copy())

    @property
    def distances(self) -> Array:
        """The `(trace,)` horizontal distances from source to receiver, in m."""
        return np.hypot(*(self.receivers - self.sources)[:, 1:].T)

    @property
    def records(self) -> Array:
        """`(trace,)` labels that are equal within one field record of one file."""
        return labels(self.traces.file_numbers, self.traces.header("record"))

    @property
    def spacing(self) -> float:
        """The usual distance between the receivers of successive traces in m, or 0 if none."""
        steps = np.linalg.norm(np.diff(self.receivers[self.live], axis=0), axis=1)
        return float(np.median(steps[steps > 0])) if steps.any() else 0.0

    def warn(self, message: str) -> None:
        """Issue an `AccuracyWarning` that names the file."""
        warn_of(self.traces.path, message)

    def naming(self, rows: Array) -> str:
        """Name the first of some traces and count the others, for a message."""
        more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
        return f"trace {rows[0] + 1} (record {self.traces.header('record')[rows[0]]}){more}"


def header_length(traces: Traces, name: str) -> Array:
    """Return a coordinate, an elevation or a depth of every trace in m, with its scalar applied."""
    scalar = "coordinate_scalar" if name.endswith(("_x", "_y")) else "elevation_scalar"
    return traces.length_unit * scaled(traces.header(name), traces.header(scalar))


def labels(*columns: Array) -> Array:
    """Number the distinct rows of `(trace,)` columns from 0, in their sorted order."""
    order = np.lexsort(columns[::-1])
    changes = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    result = np.zeros(len(order), np.int64)
    result[order[1:]] = np.cumsum(changes)
    return result


def members(groups: Array, chosen: Array) -> list[Array]:
    """Return the indices of the `chosen` traces for each label in `groups`, in file order."""
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    return np.split(rows, np.flatnonzero(np.diff(groups[rows])) + 1) if len(rows) else []


def line_direction(points: Array) -> Array:
    """Return the unit `(y, x)` along the principal axis of `(point, 2)` map positions.

    It points eastward, or northward if the line runs closer to north than to east.
    """
    if not np.ptp(points, axis=0).any():
        return np.array([0.0, 1.0])
    direction = np.linalg.eigh(np.cov(points.T))[1][:, 1]
    return direction * np.sign(direction[abs(direction).argmax()])


def covers_area(points: Array) -> bool:
    """Return whether `(point, 2)` map positions cover an area, and do not follow a line.

    In an area, most points have another one abreast of them. On a line few do, even if it winds.
    """
    points = np.unique(points, axis=0)
    points = points[np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS]]
    direction = line_direction(points)
    along, across = (
        abs(np.subtract.outer(*[points @ axis] * 2))
        for axis in (direction, direction[::-1] * [1, -1])
    )
    is_abreast = across > np.maximum(2 * along, max(across.max() / 4, along.max() / 100))
    return bool(is_abreast.any(axis=1).mean() > 0.5)
