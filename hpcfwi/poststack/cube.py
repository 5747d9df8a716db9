"""A post-stack line or volume as a grid of traces that are read on demand."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError, warn_of
from hpcfwi.formats.arrays.stored_array import BLOCK_BYTES, LazyArray
from hpcfwi.formats.seismic.array_traces import ArrayTraces
from hpcfwi.formats.seismic.trace_files import TraceFile
from hpcfwi.formats.seismic.traces import TraceOptions, Traces
from hpcfwi.poststack.convolution import time_window

Box = tuple[range, range]  # a rectangle of bins: its rows and its columns

FEWEST_SAMPLES = 8
_DEAD_TRACE_CODE = 2  # in SEG-Y's trace identification field
_LONGEST_SKIP = 64  # unwanted traces that are read and dropped, to save a request
_SAMPLE_RUNS, _SAMPLE_RUN_LENGTH = 64, 16  # the runs of traces that stand for a large file


@dataclass(frozen=True, eq=False)
class SeismicArray:
    """Seismic in memory, which opens as a file of traces does.

    Attributes:
        values: float32 `(trace, sample)` or `(inline, crossline, sample)`.
    """

    values: Array
    path = "seismic"  # what messages call it

    @classmethod
    def of(cls, seismic: ArrayLike) -> Self:
        """Check a caller's array, and convert it to float32."""
        values = real_array(seismic, cls.path)
        if values.ndim not in (2, 3) or values.shape[-1] < FEWEST_SAMPLES:
            raise InputError(
                f"seismic: has shape {values.shape}. Give (trace, time) or (inline, crossline, "
                f"time), with at least {FEWEST_SAMPLES} samples in time."
            )
        return cls(values)

    def open(self) -> Traces:
        """Return the traces, numbered in the array's C order."""
        return ArrayTraces(TraceOptions.model_construct(path=self.path), LazyArray.of(self.values))


@dataclass(frozen=True, eq=False)
class Cube:
    """A time window of post-stack seismic, with its traces on a `(row, column)` grid.

    A volume's rows are its inlines, and a line has one row. A trace's number is its position in
    the file, from 0. A trace is dead if its header says so, or if it is all zeros or all NaN. A
    cube is sent to workers without its open file, which each of them opens again.

    Attributes:
        source: The file or the array that holds the traces.
        index: `(row, column)`, the number of the trace in each bin, or −1 for an empty bin.
        lines: `(2, trace)`, the inline and the crossline number of each trace.
        marked_dead: `(trace,)`, true where the header marks a trace as dead.
        interval: The sample interval, in s.
        delay: The time of the file's first sample, in s.
        first: The window's first sample in the file. Samples beyond the file are read as zeros.
        samples: The length of the window.
        gain: A factor on all amplitudes.
    """

    source: TraceFile | SeismicArray
    index: Array
    lines: Array
    marked_dead: Array
    interval: float
    delay: float
    first: int
    samples: int
    gain: float = 1.0

    @classmethod
    def open(
        cls, source: TraceFile | SeismicArray, delay: float | None = None, interval: float = 0
    ) -> Self:
        """Read the headers, and return the cube of all samples.

        Args:
            source: The file or the array that holds the traces.
            delay: The time of the first sample, in s. By default, the headers give it.
            interval: The sample interval in s, for a source that states none.

        Raises:
            InputError: The interval is unknown, or the traces start at different times.
        """
        traces = source.open()
        if traces.domain == "depth":
            warn_of(
                source.path,
                "its header says that it is in depth, but it is read as time. Give a stack in time",
            )
        interval = traces.interval or interval or traces.known_interval()
        grid, numbers = traces.grid, np.arange(len(traces), dtype=np.int32)
        index = grid.index.astype(np.int32) if grid and grid.is_volume else numbers[None]
        fields = traces.line_fields
        lines = np.stack([*map(traces.header, fields)] if fields else [0 * numbers, numbers + 1])
        dead = traces.header("trace_kind") == _DEAD_TRACE_CODE
        if delay is None:
            delays = traces.delays if dead.all() else traces.delays[~dead]
            if np.ptp(delays) > interval / 2:
                raise InputError(
                    f"{source.path}: its traces start at different times, from {delays.min():g} to "
                    f"{delays.max():g} s. Export them with one delay, or set start if they do not."
                )
            delay = float(delays[0])
        return cls(source, index, lines, dead, interval, delay, 0, traces.shape[1])

    @cached_property
    def traces(self) -> Traces:
        """The open source, with all its samples."""
        return self.source.open()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "traces"}

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self.index.shape[0], self.index.shape[1]

    @property
    def trace_count(self) -> int:
        """The number of traces in the source, with the dead ones."""
        return len(self.marked_dead)

    @property
    def start(self) -> float:
        """The time of the window's first sample, in s."""
        return self.delay + self.first * self.interval

    @property
    def times(self) -> Array:
        """The times of the window's samples, in s."""
        return self.start + self.interval * np.arange(self.samples)

    def describe(self) -> str:
        """Return the size and the times as one phrase."""
        size = " × ".join(map(str, self.shape[self.shape[0] == 1 :]))
        return f"{size} traces, {self.start:g} to {self.times[-1]:g} s at {self.interval:g} s"

    def axes(self) -> list[tuple[str, int, int]]:
        """Return the name and the first and last number of the rows, and those of the columns.

        A line that follows one inline or crossline keeps its line numbers. Any other line is
        labelled by its trace numbers.
        """
        ends = [
            (name, int(lines.min()), int(lines.max()))
            for name, lines in zip(("inline", "crossline"), self.lines, strict=True)
        ]
        if self.shape[0] > 1:
            return ends
        for fixed, (name, *_), along in zip(ends, ends[::-1], self.lines[::-1], strict=True):
            is_even = len(np.unique(np.diff(along))) == 1
            if fixed[1] == fixed[2] > 1 and is_even:
                return [fixed, (name, int(along[0]), int(along[-1]))]
        return [("line", 0, 0), ("trace", 0, self.shape[1] - 1)]

    def within(self, window: tuple[float, float] | None, key: str) -> Self:
        """Return the cube of the samples between two times in s, or of all for None.

        Raises:
            InputError: Too few samples are left. The message starts with `key`.
        """
        low, high = window or (-np.inf, np.inf)
        times, slack = self.times, self.interval / 100
        kept = np.flatnonzero((times >= low - slack) & (times <= high + slack))
        if len(kept) < FEWEST_SAMPLES:
            raise InputError(
                f"{key}: leaves {len(kept)} samples of {self.source.path}, whose times are "
                f"{times[0]:g} to {times[-1]:g} s. Give at least {FEWEST_SAMPLES}, with times in s."
            )
        return replace(self, first=self.first + int(kept[0]), samples=len(kept))

    def read(self, numbers: Array) -> tuple[Array, Array]:
        """Read the traces with these numbers, where −1 stands for an empty bin.

        Returns:
            The float32 traces as `(*numbers.shape, sample)`, with zeros for dead traces and empty
            bins, and a mask of the shape of `numbers` that is true for the live ones.
        """
        wanted, inverse = np.unique(numbers, return_inverse=True)
        values = np.zeros((len(wanted), self.samples), np.float32)
        live = np.zeros(len(wanted), bool)
        present = np.flatnonzero((wanted >= 0) & ~self.marked_dead[wanted])
        per_block = max(1, BLOCK_BYTES // (4 * self.traces.shape[1]))
        is_far = np.diff(wanted[present]) > _LONGEST_SKIP
        breaks = is_far | (np.diff(wanted[present] // per_block) > 0)
        for run in filter(len, np.split(present, np.flatnonzero(breaks) + 1)):
            first, last = int(wanted[run[0]]), int(wanted[run[-1]])
            block = self.traces.read(first, last + 1)[wanted[run] - first]
            block = self._without_nan(block, wanted[run])
            values[run], live[run] = time_window(block, self.first, self.samples), block.any(axis=1)
        values *= np.float32(self.gain)
        inverse = inverse.reshape(np.shape(numbers))
        return values[inverse], live[inverse]

    def read_box(self, box: Box) -> Array:
        """Read `(row, column, sample)`, with the nearest live trace in each bin that has none."""
        values, live = self.read(self.index[np.ix_(*box)])
        if live.any() and not live.all():
            nearest = ndimage.distance_transform_edt(
                ~live, return_distances=False, return_indices=True
            )
            values = values[tuple(nearest)]
        return values

    def representative_traces(self) -> Array:
        """Read all live traces of a small file, or evenly spaced runs of those of a large one."""
        count = self.trace_count
        if 4 * count * self.samples <= BLOCK_BYTES:
            numbers = np.arange(count)
        else:
            starts = np.linspace(0, max(count - _SAMPLE_RUN_LENGTH, 0), _SAMPLE_RUNS).astype(int)
            runs = starts[:, None] + np.arange(_SAMPLE_RUN_LENGTH)
            numbers = np.unique(np.minimum(runs, count - 1))
        values, live = self.read(numbers)
        return values[live]

    def bin_of(self, number: int) -> Array:
        """Return the row and the column of the trace with this number."""
        return np.array(divmod(int((self.index == number).argmax()), self.shape[1]))

    def _without_nan(self, block: Array, numbers: Array) -> Array:
        """Set traces that have no finite sample to zero, and refuse those that lack only some."""
        finite = np.isfinite(block)
        if finite.all():
            return block
        if (broken := finite.any(axis=1) & ~finite.all(axis=1)).any():
            raise InputError(
                f"{self.source.path}: trace {numbers[broken.argmax()]}, counted from 0, has NaN or "
                "infinite samples. Set them to zero."
            )
        return np.where(finite, block, np.float32(0))


def real_array(values: ArrayLike, name: str) -> Array:
    """Return a caller's values as float32, NaN included, or raise an `InputError` about `name`.

    The masked values of a masked array become NaN.
    """
    try:
        given = np.asanyarray(values)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length. Give a regular array.") from None
    if given.dtype.kind not in "fiu" or not given.size:
        raise InputError(
            f"{name}: holds {given.size} value(s) of type {given.dtype}. Give an array of real "
            "numbers."
        )
    with np.errstate(over="ignore"):
        return np.asarray(np.ma.filled(given.astype(np.float32, copy=False), np.nan))
