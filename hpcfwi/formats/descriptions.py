"""Summaries of a file's content, for `hpcfwi inspect`."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.accuracy_warnings import recorded_warnings
from hpcfwi.base.arrays import Array
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.formats.any_file import AnyFile
from hpcfwi.formats.arrays.raw import RAW, decode_raw, fast_axis_length, float_type, implausibility
from hpcfwi.formats.arrays.stored_array import LazyArray, open_array
from hpcfwi.formats.registry import source_format
from hpcfwi.formats.seismic.geometry.locating import ShotKeys
from hpcfwi.formats.seismic.geometry.offsets import has_stations
from hpcfwi.formats.seismic.shot_checks import sample_problems
from hpcfwi.formats.seismic.shots import Shots
from hpcfwi.formats.seismic.traces import TraceFormat, Traces
from hpcfwi.formats.wells.well_files import describe_well

_MAX_VALUES = 25_000_000  # scanned to find the range of values
_MAX_ARRAYS = 50


class InspectedFile(ShotKeys, AnyFile):
    """A file given to `inspect`, which also accepts the keys of shot records."""

    def shots(self) -> Shots:
        """Open the file as shot records, without the warnings that `describe_file` lists."""
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            return Shots.of(self.open(), self)


def describe_file(source: AnyFile) -> dict[str, Any]:
    """Return a file's format, dimensions, range of values and geometry, ready to print."""
    if source.is_well():
        return describe_well(source.path)
    kind = source_format(source.path)
    metadata: dict[str, Any] = {"format": kind.name}
    if source.given("shape", "order"):
        model = source.read_grid()
        axes = ("z", "x") if model.ndim == 2 else ("z", "y", "x")
        return metadata | {"model": dimensions(model.shape, axes), "values": _range([model])}
    if isinstance(kind, TraceFormat) or source.given("interval"):
        return metadata | _describe_traces(
            source.open(), source if isinstance(source, ShotKeys) else ShotKeys()
        )
    if kind is RAW:
        return metadata | _describe_raw(source)
    arrays = kind.open(source.path)
    if source.key or not arrays:
        arrays = {source.key or "": open_array(arrays, source.path, source.key)}
    return metadata | _describe_arrays(arrays)


def dimensions(shape: Sequence[int], axes: Sequence[str] = ()) -> str:
    """Format a shape as, for example, `40 × 72 (z, x)`."""
    return " × ".join(map(str, shape)) + (f" ({', '.join(axes)})" if axes else "")


def _describe_arrays(arrays: Mapping[str, LazyArray]) -> dict[str, Any]:
    shown = list(arrays.items())[:_MAX_ARRAYS]
    metadata = {
        f"array {name}".strip(): f"{dimensions(a.shape)}; {_range(a.blocks())}" for name, a in shown
    }
    return metadata | (
        {"more_arrays": len(arrays) - len(shown)} if len(arrays) > len(shown) else {}
    )


def _describe_raw(source: AnyFile) -> dict[str, Any]:
    """Guess the data type, the byte order and the shape of a headerless binary file."""
    with files.opened(source.path) as file:
        dtype = source.dtype or float_type(file)
        width = np.dtype(dtype).itemsize
        file.seek(0)
        content, size = file.read(_MAX_VALUES // 8 * width), file.seek(0, 2)
    values = decode_raw(content[: len(content) // width * width], dtype, source.byte_order)
    if not size or size % width or implausibility(values) > 3:
        raise InputError(
            f"{source.path}: is in no format that hpcfwi knows, and is no raw {dtype}. Give "
            "a file its format's ending, such as .sgy, .su or .las, or a raw model its dtype."
        )
    count, order = size // width, "big" if values.dtype.byteorder == ">" else "little"
    metadata = {"stored_as": f"{count} values of {dtype}, {order}-endian"}
    metadata["values"] = _range([values]) + (" at the start" if count > len(values) else "")
    if line := fast_axis_length(values, count):
        lines = count // line
        metadata["likely_shape"] = f"{line},{lines} in order xz, or {lines},{line} in order zx"
    return metadata


def _describe_traces(traces: Traces, keys: ShotKeys) -> dict[str, Any]:
    metadata = traces.metadata() | {"traces": len(traces), "samples": traces.shape[1]}
    metadata["interval"] = f"{traces.interval:g} s" if traces.interval else "not given"
    if traces.domain == "depth":
        metadata["domain"] = "depth, by its header"
    if traces.delays.any():
        metadata["first_sample_at"] = f"{_span(traces.delays)} s"
    metadata["values"] = _range(traces.blocks())
    try:
        metadata |= _describe_geometry(traces, keys)
    except InputError as error:  # the traces can still be read in file order
        metadata["geometry"] = f"none: {str(error).removeprefix(f'{traces.path}: ')}"
    return metadata


def _describe_shots(traces: Traces, keys: ShotKeys) -> dict[str, Any]:
    """Describe shot records, and list what looks wrong in their headers and their samples."""
    with (
        warnings.catch_warnings(action="ignore", category=AccuracyWarning),
        recorded_warnings() as problems,
    ):
        shots = Shots.of(traces, keys)
        if not (is_areal := shots.is_areal):
            shots.on_line()
    metadata: dict[str, Any] = {
        "geometry": f"{len(shots)} shots of {_span(shots.live.sum(axis=1))} receivers"
    }
    if is_areal:
        metadata["layout"] = "areal, for a 3-D model"
    for name, points in (("sources", shots.sources), ("receivers", shots.receivers)):
        spans = (f"{axis} {_span(points[..., i])} m" for i, axis in enumerate("zyx"))
        metadata[name] = ", ".join(spans)
    offsets = np.linalg.norm(shots.receivers - shots.sources[:, None], axis=2)[shots.live]
    metadata["offsets"] = f"{_span(offsets, 5)} m"
    metadata["components"] = ", ".join(dict.fromkeys(np.ravel(shots.components)))
    metadata["source"] = shots.source_type + " force" * (shots.source_type != "pressure")
    problems = [text.removeprefix(f"{traces.path}: ") for text in problems] + sample_problems(shots)
    return metadata | {"problems": problems or "none found"}


def _describe_geometry(traces: Traces, keys: ShotKeys) -> dict[str, Any]:
    """Describe the shot geometry of prestack data, or the bin grid of post-stack data."""
    # A stack may keep the stations of one trace in each bin, but then no source repeats.
    sources = np.column_stack([traces.header("source_x"), traces.header("source_y")])
    if any(getattr(keys, key) != field.default for key, field in ShotKeys.model_fields.items()) or (
        has_stations(traces)
        and (not traces.line_fields or len(np.unique(sources, axis=0)) < len(traces))
    ):
        return _describe_shots(traces, keys)
    if traces.line_fields is None and np.ptp(traces.header("offset")):
        with suppress(InputError):  # offsets alone may place the stations
            return _describe_shots(traces, keys)
    if traces.line_fields is None:
        return {"geometry": "no line numbers or stations; traces in file order"}
    grid = traces.known_grid()
    metadata = {"geometry": "3-D volume" if grid.is_volume else "2-D line"}
    axes = zip(
        ("inlines", "crosslines"), (grid.inlines, grid.crosslines), traces.line_fields, strict=True
    )
    for name, lines, field in axes:
        place = f", at byte {field.byte}" if traces.file_header else ""
        metadata[name] = f"{_span(lines)} ({len(lines)}){place}"
    if grid.is_volume and not grid.mask.all():
        metadata["missing_traces"] = f"{np.count_nonzero(~grid.mask)} of {grid.mask.size}"
    return metadata


def _range(blocks: Iterable[Array]) -> str:
    """Format the range of the finite values, with a count of the others."""
    ends: list[float] = []
    seen = gaps = 0
    remark = ""
    for block in blocks:
        if seen >= _MAX_VALUES:
            remark = f" in the first {seen:,} values"
            break
        finite = block[np.isfinite(block)]
        ends += [float(finite.min()), float(finite.max())] if finite.size else []
        seen, gaps = seen + block.size, gaps + block.size - finite.size
    text = _span(np.array(ends), 6) if ends else "no values"
    return text + (f", with {gaps:,} NaN or infinite" if gaps else "") + remark


def _span(values: Array, digits: int = 10) -> str:
    low, high = (f"{value + 0:.{digits}g}" for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"
