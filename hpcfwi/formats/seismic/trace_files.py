"""Reading and writing of seismic traces in any registered format."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.arrays.stored_array import TRACE_KEYS, LazyArray, open_array
from hpcfwi.formats.registry import source_format, target_format
from hpcfwi.formats.seismic.array_traces import ArrayTraces, trace_arrays, volume_arrays
from hpcfwi.formats.seismic.traces import TraceFormat, TraceOptions, Traces


class TraceFile(TraceOptions):
    """A file of seismic traces: SEG-Y, SU, SEG-2, RSF, text, `.npy`, `.npz`, `.mat` or zarr."""

    def open(self) -> Traces:
        """Open the file. Its samples are read only when they are needed."""
        kind = source_format(self.path)
        if isinstance(kind, TraceFormat):
            return kind.open(self)
        arrays = kind.open(self.path)
        return ArrayTraces(self, open_array(arrays, self.path, self.key, TRACE_KEYS), arrays)


def read_traces(
    path: files.PathLike,
    interval: float | None = None,
    *,
    key: str | None = None,
    header_bytes: Mapping[str, Any] | None = None,
    samples: int | None = None,
    sample_format: int | None = None,
    header_columns: int | None = None,
) -> Traces:
    """Open a file of seismic traces. Its samples are read only when they are needed.

    Args:
        path: A SEG-Y, SU, SEG-2, RSF, delimited text, `.npy`, `.npz`, `.mat` or zarr file, on disk
            or at an fsspec URL. Text has one trace per line. An array is `(trace, sample)` or
            `(inline, crossline, sample)`. A folder or a pattern such as `shots/*.sgy` joins its
            SEG-Y, SU and SEG-2 files.
        interval: The sample interval in s, if the file has none or a wrong one.
        key: The name of the array in a file that holds several. By default it is the only array, or
            the one named `traces`, `volume` or `seismic`.
        header_bytes: The positions of trace header fields that are not where the standard puts
            them. Each is a first byte, counted from 1, or a first byte and a width of 2 or 4:
            `{"inline": 9, "crossline": (21, 4)}`. `Traces.header` lists the fields.
        samples: The number of samples per trace, if a SEG-Y or SU header gives a wrong one.
        sample_format: The data sample format code, if a SEG-Y file's bytes 3225-3226 give a wrong
            one: 1 for IBM floats, 5 for IEEE floats.
        header_columns: The number of columns before the samples in a text file. By default it is
            detected.

    Returns:
        The traces in file order. `.values` is float32 `(trace, sample)`, and `.interval` is in s.

    Raises:
        InputError: If the file is truncated or damaged, has a wrong sample count or an unsupported
            sample format, or has traces of different lengths.

    Warns:
        AccuracyWarning: If the headers disagree on the interval, samples marked as IBM floats look
            like IEEE floats, or the first columns of a text file may be line numbers.
    """
    settings = {"path": path, "interval": interval, "key": key, "header_bytes": header_bytes or {}}
    overrides = {
        "samples": samples,
        "sample_format": sample_format,
        "header_columns": header_columns,
    }
    return TraceFile.parse(settings | overrides).open()


def write_traces(
    path: files.PathLike,
    values: Array | Iterable[Array] | None = None,
    *,
    like: Traces | None = None,
    interval: float | None = None,
) -> None:
    """Write seismic traces, block by block.

    SEG-Y and SU are written as big-endian IEEE float32. `.npz`, `.mat` and zarr hold `(trace,
    sample)` together with the headers and the interval; `.npy` and raw files hold only the samples.

    Args:
        path: The file, on disk or at an fsspec URL. Its extension selects the format. A zarr target
            must not exist yet.
        values: The samples, as `(trace, sample)` or `(inline, crossline, sample)`. With `like` they
            may also be an iterable of consecutive `(trace, sample)` blocks, and they default to the
            samples of `like`.
        like: Open traces of the same shape. The output keeps their headers, their interval and
            their order, and leaves out the same empty bins of a volume.
        interval: The sample interval in s. It is used only without `like`.

    Raises:
        InputError: If the extension is unknown, `values` do not match `like`, or SU cannot hold the
            sample count or the interval.

    Warns:
        AccuracyWarning: If SEG-Y or SU is written without a sample interval.
    """
    url = files.resolve(path)
    kind = target_format(url)
    if like is None:
        array = np.asarray(values)
        if array.dtype.kind not in "fiu":
            raise InputError(f"{url}: there is nothing to write. Give an array of real numbers.")
        options = TraceOptions.parse({"path": url, "interval": interval})
        like, values = ArrayTraces(options, LazyArray.of(array)), None
    blocks = like.blocks() if values is None else _checked(url, like, values)
    if isinstance(kind, TraceFormat):
        kind.write(url, like, blocks)
    else:
        kind.write(url, trace_arrays(like, blocks))


def write_volume(path: files.PathLike, traces: Traces) -> None:
    """Write post-stack traces as an `(inline, crossline, sample)` array.

    A format with named arrays also gets the mask, the line numbers and the headers.
    """
    url = files.resolve(path)
    kind = target_format(url)
    if isinstance(kind, TraceFormat):
        raise InputError(
            f"{url}: {kind.name} holds single traces. Write a volume as .zarr or .npy."
        )
    kind.write(url, volume_arrays(traces))


def _checked(url: str, like: Traces, values: Array | Iterable[Array]) -> Iterator[Array]:
    """Yield `values` as float32 blocks, and raise unless they add up to the shape of `like`."""
    count = 0
    for block in _blocks_of(like, values) if isinstance(values, np.ndarray) else values:
        count += len(block)
        if np.shape(block)[1:] != like.shape[1:] or count > len(like):
            count = -1
            break
        yield np.asarray(block, np.float32)
    if count != len(like):
        raise InputError(
            f"{url}: the values are not {len(like)} traces of {like.shape[1]} samples, like those "
            f"of {like.path}. Give one trace for each of them."
        )


def _blocks_of(like: Traces, values: Array) -> Iterator[Array]:
    """Split an array into blocks of traces. A volume is put into the file order of `like`."""
    grid = like.grid if values.ndim == 3 else None
    if grid is None or grid.index.shape != values.shape[:2]:
        return LazyArray.of(values).blocks()
    rows, columns = np.argwhere(grid.mask)[np.argsort(grid.index[grid.mask])].T
    return (values[rows[start:stop], columns[start:stop]] for start, stop in like.spans())
