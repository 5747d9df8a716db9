"""The interface of trace formats: `Traces`, the options of a file, and `TraceFormat`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator

from hpcfwi.base.arrays import Array
from hpcfwi.base.settings import Count, Index, Location, Positive, Settings
from hpcfwi.errors import InputError
from hpcfwi.formats.arrays.stored_array import BLOCK_BYTES, check_memory
from hpcfwi.formats.seismic.inline_grid import LineGrid, forms_volume
from hpcfwi.formats.seismic.segy import headers, text_header
from hpcfwi.formats.seismic.segy.headers import FIELDS, TRACE_HEADER_BYTES, Field, FileHeader
from hpcfwi.formats.units import FOOT

# Where exporters put line numbers before SEG-Y revision 1 assigned them bytes 189 and 193.
_OLD_INLINES, _OLD_CROSSLINE = (Field(9, 4), Field(221, 4), Field(17, 4)), Field(21, 4)
_DEPTH_CODE = 25  # revision 2's trace identification code of seismic data in depth


def _parse_header_bytes(places: dict[str, Any]) -> dict[str, Any]:
    """Validate `header_bytes`, and return each position as `[first byte, width]`."""
    located = {}
    for name, place in places.items():
        headers.locate(name)
        parts = place if isinstance(place, list | tuple) else [place]
        if len(parts) not in (1, 2) or not all(str(part).isdecimal() for part in parts):
            raise ValueError(f"{name} is {place!r:.40}. Give a byte, or a byte and a width")
        byte, *width = map(int, parts)
        located[name] = list(headers.locate((byte, width[0]) if width else byte))
    return located


class FileOptions(Settings):
    """The location of a file, and corrections to its SEG-Y or SU headers."""

    path: Location
    """The file, on disk or at an fsspec URL. Its extension gives the format; if that is unknown,
    its content does.
    """
    key: str | None = None
    """The name of the array in an `.npz`, `.mat` or zarr file that holds several. By default it is
    the only array, or the one with a usual name such as `vp` or `traces`.
    """
    samples: Count | None = None
    """The number of samples per trace in a SEG-Y or SU file. By default it is read from the
    headers.
    """
    sample_format: Count | None = None
    """The SEG-Y data sample format code, such as 1 for IBM floats or 5 for IEEE floats. By default
    it is read from bytes 3225-3226.
    """
    header_bytes: Annotated[dict[str, Any], AfterValidator(_parse_header_bytes)] = {}  # noqa: RUF012
    """The positions of trace header fields that are not where the standard puts them. Each is a
    first byte or [first byte, width], as in `{inline: 9, crossline: [21, 4]}`.
    """


class TraceOptions(FileOptions):
    """The options for opening a file of traces."""

    interval: Positive | None = None
    """The sample interval in s. By default it is read from the file."""
    header_columns: Index | None = None
    """The number of columns before the samples in a text file. By default it is detected."""


class Traces(ABC):
    """Seismic traces of equal length in file order, with SEG-Y trace headers.

    `read_traces` returns one. Samples and headers are read when they are needed, and no file stays
    open. `len(traces)` is the number of traces. A format subclasses it, and implements `_read` and
    `raw_headers`.

    Attributes:
        path: The file's absolute path or URL.
        shape: The number of traces, and of samples per trace.
        interval: The sample interval in s, or None if it is unknown.
        file_header: The textual and binary file headers, if the traces came from SEG-Y, or else
            None. `file_header.text` is the textual header.
        byte_order: The byte order of `raw_headers`: `>` for big-endian, `<` for little-endian.
        usual_component: What a trace records if its header does not say.
    """

    file_header: FileHeader | None = None
    usual_component = "pressure"
    byte_order = ">"

    def __init__(
        self, options: TraceOptions, shape: tuple[int, int], interval: float | None
    ) -> None:
        self.path, self.shape, self.interval = options.path, shape, interval
        self._custom_fields = {name: Field(*place) for name, place in options.header_bytes.items()}
        self._columns: dict[Field, Array] = {}

    @abstractmethod
    def _read(self, start: int, stop: int) -> Array:
        """Read the traces `[start:stop]`, at most one block, as float32 `(trace, sample)`."""

    @abstractmethod
    def raw_headers(self, start: int, stop: int) -> Array:
        """Read the headers of the traces `[start:stop]`: uint8 `(trace, 240)` in `byte_order`."""

    def metadata(self) -> dict[str, Any]:
        """Return the format's own entries for `hpcfwi inspect`, such as the sample format."""
        return getattr(self, "facts", dict)()  # the name of this hook in version 0.1

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<Traces: {len(self)} of {self.shape[1]} samples in {self.path}>"

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """Read the traces `[start:stop]` as float32 `(trace, sample)`; by default, all of them."""
        chosen = range(len(self))[start:stop]
        check_memory(self.path, (len(chosen), self.shape[1]))
        values = np.empty((len(chosen), self.shape[1]), np.float32)
        for first, after in self.spans(chosen):
            values[first - chosen.start : after - chosen.start] = self._read(first, after)
        return values

    @cached_property
    def values(self) -> Array:
        """All traces as float32 `(trace, sample)`. They are read once, and then stay in memory."""
        return self.read()

    def blocks(self) -> Iterator[Array]:
        """Yield all traces in order, as float32 `(trace, sample)` blocks of about 8 MB."""
        return (self.read(*span) for span in self.spans())

    def take(self, index: Array) -> Array:
        """Read the traces at the given indices.

        Args:
            index: Trace indices from 0, in any order and of any shape. −1 gives a trace of zeros.

        Returns:
            A float32 array of shape `(*index.shape, sample)`.
        """
        return self._read_indexed(np.asarray(index), self._read, self.shape[1], np.float32)

    def take_headers(self, index: Array) -> Array:
        """Read the `standard_headers` at the indices `index`, as uint8 `(*index.shape, 240)`."""
        return self._read_indexed(
            np.asarray(index), self.standard_headers, TRACE_HEADER_BYTES, np.uint8
        )

    def header(self, place: str | int | tuple[int, int]) -> Array:
        """Read one trace header field of every trace.

        The first call passes through the whole file, and keeps all named fields in memory.

        Args:
            place: A first byte counted from 1, for a field of the standard's width; a `(first byte,
                width)` pair; or a name. The names, with their standard first bytes, are `sequence`
                (1), `record` (9), `channel` (13), `cdp` (21), `trace_kind` (29), `offset` (37),
                `receiver_elevation` (41), `source_elevation` (45), `source_depth` (49),
                `datum_elevation` (53), `source_water_depth` (61), `receiver_water_depth` (65),
                `elevation_scalar` (69), `coordinate_scalar` (71), `source_x` (73), `source_y` (77),
                `receiver_x` (81), `receiver_y` (85), `coordinate_unit` (89), `total_static` (103),
                `lag_a` (105), `lag_b` (107), `delay` (109), `samples` (115), `interval` (117),
                `cdp_x` (181), `cdp_y` (185), `inline` (189), `crossline` (193), `value_unit` (203),
                `time_scalar` (215) and `source_orientation` (217).

        Returns:
            A read-only int32 `(trace,)` array of the values as stored, with no scalar applied.
        """
        field = (isinstance(place, str) and self._custom_fields.get(place)) or headers.locate(place)
        if field not in self._columns:  # one pass over the file serves every named field
            named = {*(FIELDS | self._custom_fields).values(), *_OLD_INLINES, _OLD_CROSSLINE}
            self._scan({field, *named} - set(self._columns))
        column = self._columns[field]
        column.flags.writeable = False
        return column

    def standard_headers(self, start: int, stop: int) -> Array:
        """Read the headers of the traces `[start:stop]`, as big-endian uint8 `(trace, 240)`."""
        raw = self.raw_headers(start, stop)
        if self.byte_order == ">":
            return raw
        swapped = headers.swap_trace_headers(raw)
        for field in self._custom_fields.values():
            headers.put(swapped, field, headers.get(raw, field, self.byte_order))
        return swapped

    @property
    def paths(self) -> list[str]:
        """The files that hold the traces."""
        return [self.path]

    @property
    def file_numbers(self) -> Array:
        """The `(trace,)` index in `paths` of the file that holds each trace."""
        return np.zeros(len(self), int)

    @property
    def length_unit(self) -> float:
        """The unit of the lengths in the trace headers, in m."""
        return FOOT if self.file_header and self.file_header["length_unit"] == 2 else 1.0

    @property
    def domain(self) -> str | None:
        """`time` or `depth` if the headers say what the vertical axis is, or else None."""
        if self.file_header is None:
            return None
        if self.header("trace_kind")[0] == _DEPTH_CODE:
            return "depth"
        return text_header.stated_domain(self.file_header.text)

    @property
    def delays(self) -> Array:
        """The `(trace,)` times of the first samples, in s.

        They are the delay recording times (bytes 109-110), with the time scalar (215-216) applied.
        """
        # These bytes were unassigned in revision 0, so only a power of ten is taken for a scalar.
        scalars = self.header("time_scalar")
        scalars = np.where(np.isin(abs(scalars), (10, 100, 1000, 10_000)), scalars, 1)
        return headers.scaled(self.header("delay"), scalars) / 1000

    @property
    def moved_lines(self) -> tuple[Field, Field] | None:
        """The inline and crossline fields if `header_bytes` sets either of them, or else None."""
        fields = FIELDS | self._custom_fields
        is_moved = self._custom_fields.keys() & {"inline", "crossline"}
        return (fields["inline"], fields["crossline"]) if is_moved else None

    @cached_property
    def line_fields(self) -> tuple[Field, Field] | None:
        """The header fields that hold the inline and crossline numbers, or None if none do.

        They are those of `header_bytes`, or else bytes 189 and 193. If these do not vary in a
        stacked file, the inline is looked for in bytes 9, 221 and 17, with the crossline in byte
        21.
        """
        inline, crossline = self.moved_lines or (FIELDS["inline"], FIELDS["crossline"])
        if any(_varies(self.header(field)) for field in (inline, crossline)):
            return inline, crossline
        if self.moved_lines or _varies(self.header("offset")):
            return None
        crosslines = self.header(_OLD_CROSSLINE)
        found = (field for field in _OLD_INLINES if forms_volume(self.header(field), crosslines))
        return next(((field, _OLD_CROSSLINE) for field in found), None)

    @cached_property
    def grid(self) -> LineGrid | None:
        """The inline and crossline grid, or None if the traces have no line numbers.

        Raises:
            InputError: If a line number is an outlier, or a bin has several traces.
        """
        if self.line_fields is None:
            return None
        inlines, crosslines = map(self.header, self.line_fields)
        return LineGrid.of(inlines, crosslines, self.path)

    def known_grid(self) -> LineGrid:
        """Return `grid`, or raise `InputError` if the traces have no line numbers."""
        if self.grid is None:
            raise InputError(
                f"{self.path}: has no inline and crossline numbers. If its headers hold them, say "
                "where, as in header_bytes: {inline: 9, crossline: 21}."
            )
        return self.grid

    def known_interval(self) -> float:
        """Return `interval` in s, or raise `InputError` if it is unknown."""
        if self.interval is None:
            raise InputError(f"{self.path}: does not give its sample interval. Set interval, in s.")
        return self.interval

    def volume(self) -> Array:
        """Read post-stack data as float32 `(inline, crossline, sample)`.

        Bins without a trace, where `grid.mask` is false, hold zeros.

        Raises:
            InputError: If the traces do not form a grid, or the volume does not fit in memory.
        """
        return self.take(self.known_grid().index)

    @property
    def per_block(self) -> int:
        """The number of traces in one block of about 8 MB."""
        return max(1, BLOCK_BYTES // self._trace_bytes)

    def spans(self, chosen: range | None = None) -> Iterator[tuple[int, int]]:
        """Yield `(start, stop)` of each block in the range `chosen`, by default all traces."""
        chosen = range(len(self)) if chosen is None else chosen
        return ((i, min(i + self.per_block, chosen.stop)) for i in chosen[:: self.per_block])

    @property
    def _trace_bytes(self) -> int:
        return TRACE_HEADER_BYTES + 4 * self.shape[1]

    def _read_indexed(
        self, index: Array, read: Callable[[int, int], Array], width: int, dtype: type
    ) -> Array:
        """Read rows of `width` values by trace index, with one `read` per run of neighbours."""
        check_memory(self.path, (index.size, width))
        if index.size and not -1 <= index.min() <= index.max() < len(self):
            raise InputError(f"{self.path}: has the traces 0 to {len(self) - 1}. Choose from them.")
        flat = index.ravel()
        result: Array = np.zeros((len(flat), width), dtype)
        places = np.argsort(flat)[np.count_nonzero(flat < 0) :]
        breaks = (np.diff(flat[places]) > 1) | (np.diff(flat[places] // self.per_block) > 0)
        for run in filter(len, np.split(places, np.flatnonzero(breaks) + 1)):
            first, last = int(flat[run[0]]), int(flat[run[-1]])
            result[run] = read(first, last + 1)[flat[run] - first]
        return result.reshape(*index.shape, width)

    def _scan(self, fields: set[Field]) -> None:
        """Read `fields` from every trace header, in one pass over the file."""
        check_memory(self.path, (len(self), len(fields)))
        columns = {field: np.empty(len(self), np.int32) for field in fields}
        for start, stop in self.spans():
            rows = self.raw_headers(start, stop)
            for field, column in columns.items():
                column[start:stop] = headers.get(rows, field, self.byte_order)
        self._columns |= columns


class TraceFormat(NamedTuple):
    """A file format that holds traces.

    Attributes:
        name: The format's name, for messages.
        open: A function that takes a file's options, and returns its traces.
        write: A function that takes a URL, the traces whose headers to write, and consecutive
            `(trace, sample)` blocks of samples.
        holds_models: Whether velocity and density models may be stored in this format.
    """

    name: str
    open: Callable[[TraceOptions], Traces]
    write: Callable[[str, Traces, Iterable[Array]], None]
    holds_models: bool = True

    @classmethod
    def read_only(
        cls, name: str, open_file: Callable[[TraceOptions], Traces], holds_models: bool = False
    ) -> "TraceFormat":
        """Return a format that is never written."""

        def refuse(url: str, like: Traces, blocks: Iterable[Array]) -> None:
            raise InputError(
                f"{url}: hpcfwi reads this format ({name}), but does not write it. Write .sgy."
            )

        return cls(name, open_file, refuse, holds_models)


def _varies(values: Array) -> bool:
    return bool((values != values[0]).any())
