"""The readers of SEG-Y and SU files."""

import warnings
from typing import IO, Any

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import AccuracyWarning
from hpcfwi.formats.arrays.stored_array import read_range
from hpcfwi.formats.seismic.seg2 import SEG2_SIGNATURES, Seg2Traces
from hpcfwi.formats.seismic.segy.headers import TRACE_HEADER_BYTES, FileHeader
from hpcfwi.formats.seismic.segy.layout import TraceLayout, check_layout, with_wrapped_count
from hpcfwi.formats.seismic.segy.opening import (
    is_segy,
    is_su,
    segy_layout,
    stated_interval,
    su_layout,
)
from hpcfwi.formats.seismic.segy.samples import IBM, SAMPLE_FORMATS, decode, looks_like_ieee
from hpcfwi.formats.seismic.segy.writer import write_segy, write_su
from hpcfwi.formats.seismic.traces import TraceFormat, TraceOptions, Traces


class SegyTraces(Traces):
    """The traces of a SEG-Y or SU file, read by byte range.

    Args:
        file: The open file, which is used only to check the layout and to read the interval.
        options: The file's options.
        layout: The positions of the traces.
        header: The file headers, or None for SU.
    """

    def __init__(
        self, file: IO[bytes], options: TraceOptions, layout: TraceLayout, header: FileHeader | None
    ) -> None:
        layout = layout if options.samples else with_wrapped_count(file, layout)
        check_layout(file, options.path, layout)
        in_trace = layout.header_value(file, 0, "interval")
        interval = options.interval or stated_interval(options.path, header, in_trace)
        super().__init__(options, (layout.traces, layout.samples), interval)
        self.file_header, self.byte_order, self._layout = header, layout.byte_order, layout

    def metadata(self) -> dict[str, Any]:
        """Return the sample format and the byte order, for `hpcfwi inspect`."""
        order = "big" if self.byte_order == ">" else "little"
        return {"stored_as": f"{SAMPLE_FORMATS[self._layout.format_code].name}, {order}-endian"}

    def raw_headers(self, start: int, stop: int) -> Array:
        """Read the headers of the traces `[start:stop]` as stored, as uint8 `(trace, 240)`."""
        return self._bytes(start, stop)[:, :TRACE_HEADER_BYTES].copy()

    def warn_if_mislabelled(self) -> None:
        """Warn if the first traces are marked as IBM floats but look like IEEE floats."""
        if self._layout.format_code != IBM:
            return
        content = self._bytes(0, min(len(self), self.per_block, 16))
        if looks_like_ieee(content[:, self._layout.header_bytes :], self.byte_order):
            warnings.warn(
                f"{self.path}: its samples are marked as IBM floats but look like IEEE. Set "
                "sample_format: 5 if they are, or 1 to confirm IBM.",
                AccuracyWarning,
                stacklevel=2,
            )

    @property
    def _trace_bytes(self) -> int:
        return max(super()._trace_bytes, self._layout.stride)

    def _read(self, start: int, stop: int) -> Array:
        content = self._bytes(start, stop)[:, self._layout.header_bytes :]
        return decode(content, self._layout.format_code, self.byte_order)

    def _bytes(self, start: int, stop: int) -> Array:
        stride = self._layout.stride
        content = read_range(
            self.path, self._layout.start + start * stride, (stop - start) * stride
        )
        return np.frombuffer(content, np.uint8).reshape(-1, stride)


def open_segy(options: TraceOptions) -> Traces:
    """Open a SEG-Y file of either byte order, or SEG-2 or SU that is named like one."""
    with files.opened(options.path) as file:
        if file.read(4) in SEG2_SIGNATURES:
            return Seg2Traces(options)
        if not is_segy(file) and is_su(file):
            return open_su(options)
        traces = SegyTraces(file, options, *segy_layout(file, options))
    if options.sample_format is None:
        traces.warn_if_mislabelled()
    return traces


def open_su(options: TraceOptions) -> Traces:
    """Open a Seismic Unix file of either byte order."""
    with files.opened(options.path) as file:
        return SegyTraces(file, options, su_layout(file, options), None)


SEGY = TraceFormat("SEG-Y", open_segy, write_segy)
SU = TraceFormat("Seismic Unix", open_su, write_su)
