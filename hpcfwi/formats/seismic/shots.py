"""Shot records: traces grouped into common-shot gathers, with source and receiver positions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Discriminator, Field, Tag

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.base.settings import Location
from hpcfwi.errors import InputError, warn_of
from hpcfwi.formats.arrays.stored_array import check_memory
from hpcfwi.formats.seismic.geometry import offsets
from hpcfwi.formats.seismic.geometry.components import (
    RADIAL_CODE,
    choose_components,
    source_type,
)
from hpcfwi.formats.seismic.geometry.locating import ShotKeys, locate
from hpcfwi.formats.seismic.geometry.neighbours import place_idle_traces
from hpcfwi.formats.seismic.geometry.stations import (
    TraceStations,
    covers_area,
    header_length,
    labels,
    line_direction,
)
from hpcfwi.formats.seismic.shot_files import open_together
from hpcfwi.formats.seismic.trace_files import TraceFile
from hpcfwi.formats.seismic.traces import TraceOptions, Traces

# Trace identification codes (bytes 29-30) of dead and dummy traces, and of auxiliary ones: time
# break, uphole, sweep, timing, water break, gun signatures, and a vibrator's signals.
_DEAD_CODES, _AUXILIARY_CODES = (2, 3), (*range(4, 11), *range(18, 22))
_VERBATIM_IDLE_CODES, _VERBATIM_MISREAD_CODES = range(2, 11), range(12, 22)
_MAX_DELAY = 60  # s
_MAX_CROOKEDNESS = 0.05  # the stations' spread across a 2-D line, over its length
_MAX_SHORTENING = 0.05  # of an offset, by the projection on a line

_Paths = Annotated[
    Annotated[Location, Tag("<one>")]
    | Annotated[list[Location], Field(min_length=1), Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<one>"),
]


class ShotOptions(ShotKeys, TraceOptions):
    """The files of a survey's shot records, and the options for opening them."""

    path: _Paths  # type: ignore[assignment]
    """A file of SEG-Y, SU, SEG-2 or RSF, on disk or at an fsspec URL. A folder, a pattern such as
    `shots/*.sgy` or a list of files is read as one survey."""

    def open(self) -> "Shots":
        """Open the files, and group their traces into shots."""
        keys = self.model_dump(include=set(TraceOptions.model_fields))
        if isinstance(self.path, str):
            return Shots.of(TraceFile.parse(keys).open(), self)
        name = self.path[0] + " and the other files" * (len(self.path) > 1)
        return Shots.of(open_together(TraceOptions.parse(keys | {"path": name}), self.path), self)


@dataclass(frozen=True)
class Shots:
    """The shot records of a survey, in the order in which they first appear in its files.

    A shot is one field record number (trace header bytes 9-12) at one source position. In receiver
    gathers, it is all traces with one source position. `len(shots)` is their number. Samples are
    read only by `gather`.

    Positions are `(z, y, x)` in m: depth below the datum, northing and easting. The elevation and
    coordinate scalars (bytes 69-72) are applied, and feet are converted. A source's z is its depth
    (bytes 49-52) minus the surface elevation (45-48). A receiver's z is minus the receiver group
    elevation (41-44).

    Attributes:
        traces: The file's traces.
        records: `(shot,)` field record numbers.
        sources: `(shot, 3)` source positions.
        receivers: `(shot, receiver, 3)` receiver positions. A shot with fewer receivers than the
            others is padded by repeating its last one.
        index: `(shot, receiver)` indices into `traces`. They are −1 for padding, and for dead and
            auxiliary traces.
        delays: `(shot, receiver)` delay recording times: the time of each first sample, in s.
        dt: The sample interval in s.
        components: What the receivers record, as one name, or as a name for each receiver.
        source_type: What the sources emit: `pressure`, or the direction of a force.
    """

    traces: Traces
    records: Array
    sources: Array
    receivers: Array
    index: Array
    delays: Array
    dt: float
    components: str | tuple[str, ...] = "pressure"
    source_type: str = "pressure"

    @classmethod
    def of(cls, traces: Traces, keys: ShotKeys | None = None) -> "Shots":
        """Group open `traces` into shots, using their headers. See `read_shots` for the errors."""
        keys, codes = keys or ShotKeys(), traces.header("trace_kind")
        dead, auxiliary = np.isin(codes, _DEAD_CODES), np.isin(codes, _AUXILIARY_CODES)
        seismic = ~(dead | auxiliary)
        if not seismic.any():
            raise InputError(
                f"{traces.path}: every trace is marked as dead or auxiliary in trace header bytes "
                "29-30. Check the file, or move that field by header_bytes: {trace_kind: ...}."
            )
        if keys.geometry == "verbatim":
            return cls._verbatim(traces, keys.delay)
        names, components = choose_components(traces, seismic, keys.component)
        stations = TraceStations.stated(traces, components >= 0)
        shots = locate(stations, components, keys)
        # Among several components, a dead trace belongs to none.
        idle = ~seismic & (components[seismic] == 0).all()
        place_idle_traces(stations, shots, dead & idle, idle)
        delays = _delays(traces, stations.live, keys.delay)
        if keys.geometry != "coordinates":
            seconds = max(delays.max(), 0) + traces.shape[1] * traces.known_interval()
            offsets.check_reach(stations, seconds)
        index, columns = _arranged(traces.path, shots, components.clip(0))
        recorded = names[0] if len(names) == 1 else tuple(names[k] for k in columns)
        emitted = keys.source or source_type(stations, shots, names)
        return replace(cls._at(stations, index, delays), components=recorded, source_type=emitted)

    @classmethod
    def _verbatim(cls, traces: Traces, delay: float | None) -> "Shots":
        """Group all traces by their record and exact source position, and mend nothing.

        Runs of version 0.1 resume on this reading, so its result must not change.
        """
        codes, everywhere = traces.header("trace_kind"), np.ones(len(traces), bool)
        if not offsets.has_stations(traces):
            raise offsets.no_stations(traces.path)
        stations = TraceStations.stated(traces, ~np.isin(codes, _VERBATIM_IDLE_CODES))
        if np.isin(codes, _VERBATIM_MISREAD_CODES).any():
            stations.warn(
                "trace header bytes 29-30 mark geophones or a vibrator's signals, but geometry: "
                "verbatim fits them as pressure, as version 0.1 did. To read them as marked, run "
                "the job without that key into a new output"
            )
        shots = labels(traces.header("record"), *stations.sources.T)
        index, _ = _arranged(traces.path, shots, np.zeros_like(shots))
        return cls._at(stations, index, _delays(traces, everywhere, delay))

    @classmethod
    def _at(cls, stations: TraceStations, index: Array, delays: Array) -> "Shots":
        """Build shots of pressure from `(shot, receiver)` trace indices that are padded with −1."""
        traces = stations.traces
        # Padding repeats the trace before it, or at the start of a row the first one after it.
        before = np.maximum.accumulate(np.where(index >= 0, np.arange(index.shape[1]), -1), axis=1)
        nearest = np.where(before >= 0, before, (index >= 0).argmax(axis=1)[:, None])
        filled = np.take_along_axis(index, nearest, axis=1)
        return cls(
            traces=traces,
            records=traces.header("record")[filled[:, 0]],
            sources=stations.sources[filled[:, 0]],
            receivers=stations.receivers[filled],
            index=np.where((index >= 0) & stations.live[index], index, -1),
            delays=delays[filled],
            dt=traces.known_interval(),
        )

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def live(self) -> Array:
        """A `(shot, receiver)` array that is false for padding and for dead or auxiliary traces."""
        return self.index >= 0

    @property
    def is_areal(self) -> bool:
        """Whether the sources, or the receivers of the fullest shot, cover an area, as in 3-D."""
        fullest = self.live.sum(axis=1).argmax()
        spread = self.receivers[fullest, self.live[fullest]]
        return covers_area(self.sources[:, 1:]) or covers_area(spread[:, 1:])

    @property
    def samples(self) -> int:
        """The number of time samples in a gather, from time zero to the end of the latest trace."""
        return max(1, self.traces.shape[1] + int(np.ceil(self.delays.max() / self.dt - 1e-6)))

    def gather(self, shot: int) -> Array:
        """Read one shot gather, with each trace shifted by its delay.

        A delay that is not a whole number of samples is applied by quintic spline interpolation.
        A radial component, which points away from the source, is turned to point along the line.

        Args:
            shot: The shot's index, from 0.

        Returns:
            A float32 `(time, receiver)` array with sample k at time k · dt, and with zeros where
            nothing was recorded.
        """
        from scipy.ndimage import shift

        check_memory(self.traces.path, (self.samples, self.index.shape[1]))
        values = self.traces.take(self.index[shot])
        values = np.pad(values, ((0, 0), (0, max(0, self.samples - values.shape[1]))))
        for trace, steps in zip(values, np.round(self.delays[shot] / self.dt, 6), strict=True):
            if steps:
                trace[:] = shift(trace, steps, order=5 if steps % 1 else 0, mode="grid-constant")
        radial = self.traces.header("trace_kind")[self.index[shot]] == RADIAL_CODE
        if radial.any() and self.components != "pressure":
            apart = (self.receivers[shot] - self.sources[shot])[:, 1:]
            values[radial & (apart @ line_direction(self.receivers[shot, :, 1:]) < 0)] *= -1
        return np.ascontiguousarray(values[:, : self.samples].T)

    def sea_floor(self) -> tuple[Array, Array]:
        """Return the sea floor's z in m, from the water depths in trace header bytes 61-68.

        The water's surface is the datum, or the surface elevation at the source if that is higher,
        as on a lake. The sign of a depth is ignored.

        Returns:
            z under the sources `(shot,)` and under the receivers `(shot, receiver)`. It is NaN
            where the header holds zero, and for padding and dead traces.
        """
        surface = -header_length(self.traces, "source_elevation").clip(0)

        def floor(name: str, index: Array) -> Array:
            depth = abs(header_length(self.traces, f"{name}_water_depth"))[index]
            return np.where((index >= 0) & (depth > 0), surface[index] + depth, np.nan)

        return floor("source", self.index.max(axis=1)), floor("receiver", self.index)

    def on_line(self, origin: ArrayLike | None = None) -> tuple[Array, Array]:
        """Project the sources and receivers on a straight line, for a 2-D model.

        The line is the principal axis of the stations' map positions. x increases eastward along
        it, or northward if the line runs closer to north than to east.

        Args:
            origin: The `(z, y, x)` position of the model's first cell, in m. By default x starts at
                the first station on the line, and z at the datum, or at the highest station if that
                is above the datum.

        Returns:
            The sources `(shot, 2)` and the receivers `(shot, receiver, 2)`, as `(z, x)` in m from
            the origin.

        Warns:
            AccuracyWarning: If the stations spread across the line by over 5 % of its length, or
                the projection shortens offsets by over 5 % and half the receiver spacing.
        """
        stations = np.concatenate([self.sources, self.receivers.reshape(-1, 3)])
        direction = line_direction(stations[:, 1:])
        self._warn_if_off_line(stations[:, 1:], direction)
        projection = np.array([[1, 0], [0, direction[0]], [0, direction[1]]])
        lowest = (stations @ projection).min(axis=0)
        start = (
            [min(lowest[0], 0), lowest[1]] if origin is None else np.asarray(origin) @ projection
        )
        return self.sources @ projection - start, self.receivers @ projection - start

    def _warn_if_off_line(self, stations: Array, direction: Array) -> None:
        width, length = (np.ptp(stations @ axis) for axis in (direction[::-1] * [1, -1], direction))
        apart = (self.receivers - self.sources[:, None])[self.live][:, 1:]
        true, projected = np.linalg.norm(apart, axis=1), abs(apart @ direction)
        steps = np.linalg.norm(np.diff(self.receivers, axis=1), axis=2)
        spacing = np.median(steps[steps > 0]) if steps.any() else 0
        lost = true - projected
        is_shortened = lost > np.maximum(_MAX_SHORTENING * true, spacing / 2)
        if width > _MAX_CROOKEDNESS * length or is_shortened.mean() > 0.005:
            warn_of(
                self.traces.path,
                f"its stations spread {width:.4g} m across a line of {length:.4g} m, so a 2-D "
                f"model shortens their offsets, at worst from {true[lost.argmax()]:.4g} to "
                f"{projected[lost.argmax()]:.4g} m. Use their 3-D positions, or leave out the "
                "short offsets",
            )


def read_shots(
    path: files.PathLike | Sequence[files.PathLike], interval: float | None = None, **options: Any
) -> Shots:
    """Open shot records, and read and check their geometry.

    Args:
        path: A file of SEG-Y, SU, SEG-2 or RSF, on disk or at an fsspec URL; or a folder, a pattern
            or a list of files. The traces may be in any order.
        interval: The sample interval in s, if the file has none or a wrong one.
        **options: `component`, `source`, `stations`, `geometry` and `delay`, as in a job's
            `observed`; and `header_bytes`, `samples`, `sample_format` and `key`, as in
            `read_traces`.

    Returns:
        The shots with their positions. `Shots.gather` reads the samples.

    Raises:
        InputError: If a file cannot be read; has neither coordinates (trace header bytes 73-88) nor
            offsets that place its stations; gives longitudes and latitudes, or distances that no
            wave covers in the record; has no sample interval; or has a delay of over 60 s.

    Warns:
        AccuracyWarning: For headers that contradict each other, with what was done about them.
    """
    return ShotOptions.parse({"path": path, "interval": interval} | options).open()


def _delays(traces: Traces, live: Array, given: float | None) -> Array:
    """Return the `(trace,)` times of the first samples in s, and warn of shifts that they omit."""
    delays = traces.delays if given is None else np.full(len(traces), given)
    delays = np.where(live, delays, delays.clip(delays[live].min(), delays[live].max()))
    if abs(delays).max() > _MAX_DELAY:
        raise InputError(
            f"{traces.path}: has a delay of {abs(delays).max():g} s, over the limit of "
            f"{_MAX_DELAY} s. Check trace header bytes 109 and 215."
        )
    for field, name in (
        ("lag_a", "lag time A (bytes 105-106)"),
        ("lag_b", "lag time B (bytes 107-108)"),
        ("total_static", "applied static (bytes 103-104)"),
    ):
        if given is None and (shifts := traces.header(field)[live]).any():
            warn_of(
                traces.path,
                f"its {name} reaches {shifts[abs(shifts).argmax()]} ms, which is not corrected "
                "for. Set delay to the time of the first sample after the shot, in s",
            )
    return delays


def _arranged(path: str, shots: Array, components: Array) -> tuple[Array, Array]:
    """Return the `(shot, receiver)` trace indices, padded with −1, and each column's component.

    The columns hold one component after another, and within it the traces in file order.
    """
    rows = np.flatnonzero(shots >= 0)
    _, firsts, groups = np.unique(shots[rows], return_index=True, return_inverse=True)
    numbers, blocks = np.argsort(np.argsort(firsts))[groups], []
    for component in range(components.max() + 1):
        own = components[rows] == component
        counts = np.bincount(numbers[own], minlength=len(firsts))
        check_memory(path, (len(counts), int(counts.max()), 16))
        blocks.append(index := np.full((len(counts), counts.max()), -1))
        filled = np.arange(counts.max()) < counts[:, None]
        index[filled] = rows[own][np.argsort(numbers[own], kind="stable")]
    return np.hstack(blocks), np.repeat(range(len(blocks)), [block.shape[1] for block in blocks])
