"""The positions of the traces in a SEG-Y or SU file, and the diagnosis of files that do not fit."""

from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.seismic.segy import headers
from hpcfwi.formats.seismic.segy.headers import FIELDS, TRACE_HEADER_BYTES
from hpcfwi.formats.seismic.segy.samples import SAMPLE_FORMATS

MAX_SAMPLES = 10_000_000


@dataclass(frozen=True)
class TraceLayout:
    """The arrangement of fixed-length traces in a file.

    Attributes:
        start: The offset of the first trace, in bytes.
        size: The number of bytes from there to the end of the trace data.
        samples: The number of samples per trace.
        format_code: The data sample format code.
        byte_order: `>` for big-endian, `<` for little-endian.
        header_bytes: The length of one trace's headers, with revision 2's additional ones.
    """

    start: int
    size: int
    samples: int
    format_code: int
    byte_order: str
    header_bytes: int = TRACE_HEADER_BYTES

    @property
    def stride(self) -> int:
        """The length of one trace with its headers, in bytes."""
        return self.header_bytes + self.samples * SAMPLE_FORMATS[self.format_code].width

    @property
    def traces(self) -> int:
        """The number of whole traces."""
        return self.size // self.stride

    @property
    def fits(self) -> bool:
        """Whether the trace data are a whole number of traces."""
        return self.samples > 0 and self.size % self.stride == 0

    def header(self, file: IO[bytes], trace: int) -> Array:
        """Read the 240 header bytes of one trace, padded with zeros past the end of the file."""
        file.seek(self.start + trace * self.stride)
        content = file.read(TRACE_HEADER_BYTES).ljust(TRACE_HEADER_BYTES, b"\0")
        return np.frombuffer(content, np.uint8)

    def header_value(self, file: IO[bytes], trace: int, name: str) -> int:
        """Read the unsigned two-byte field `samples` or `interval` from one trace's header."""
        return (
            int(headers.get(self.header(file, trace)[None], FIELDS[name], self.byte_order)[0])
            % 2**16
        )


def with_wrapped_count(file: IO[bytes], layout: TraceLayout) -> TraceLayout:
    """Return the layout with its true sample count, if that overflowed its two bytes."""
    if layout.fits and _header_similarity(file, layout, exact=False) >= 0.5:
        return layout
    for samples in range(layout.samples + 2**16, MAX_SAMPLES + 1, 2**16):
        longer = replace(layout, samples=samples)
        is_single = longer.traces == 1 and not layout.fits
        if longer.fits and (is_single or _header_similarity(file, longer) >= 0.5):
            return longer
    return layout


def check_layout(file: IO[bytes], path: str, layout: TraceLayout) -> None:
    """Raise `InputError` unless `layout` fits the file.

    The message tells apart a wrong sample count, traces of different lengths, and truncation.
    """
    if layout.size <= 0:
        raise InputError(f"{path}: has headers but no traces. Export or copy it again.")
    if actual := _other_sample_count(file, layout):
        raise InputError(
            f"{path}: has a wrong sample count. It is given as {layout.samples}, but the traces "
            f"have {actual} samples. Set samples: {actual}."
        )
    if not 0 < layout.samples <= MAX_SAMPLES:
        raise InputError(
            f"{path}: claims {layout.samples:,} samples per trace, outside 1 to {MAX_SAMPLES:,}. "
            "Set samples to the true number."
        )
    if layout.fits:
        return
    first, last = (layout.header_value(file, t, "samples") for t in (0, max(layout.traces - 1, 0)))
    if first != last:
        raise InputError(
            f"{path}: its traces differ in length, or bytes are missing between them. Export it "
            "again with traces of one length."
        )
    raise InputError(
        f"{path}: is truncated: after {layout.traces} whole traces of {layout.samples} samples, "
        f"the next has {layout.size % layout.stride} of its {layout.stride} bytes. Copy it again."
    )


def _other_sample_count(file: IO[bytes], layout: TraceLayout) -> int | None:
    """Return the true sample count if that of `layout` is wrong, or else None.

    The true count divides the file into whole traces, and puts the second trace's header where the
    bytes resemble the first trace's header.
    """
    if layout.fits and _header_similarity(file, layout, exact=False) >= 0.5:
        return None
    similarity = _header_similarity(file, layout)
    stated = replace(layout, samples=layout.header_value(file, 0, "samples"))
    if stated.fits and stated != layout:
        repeats = stated.traces > 1 and stated.header_value(file, 1, "samples") == stated.samples
        if repeats or (not layout.fits and similarity < 0.5):
            return stated.samples
    if similarity >= 0.5:
        return None
    counts = np.arange(1, 2**16)
    strides = layout.header_bytes + counts * SAMPLE_FORMATS[layout.format_code].width
    fitting = (replace(layout, samples=int(n)) for n in counts[layout.size % strides == 0])
    return next(
        (other.samples for other in fitting if _header_similarity(file, other) >= 0.5), None
    )


def _header_similarity(file: IO[bytes], layout: TraceLayout, exact: bool = True) -> float:
    """Return the fraction of the first header's nonzero bytes that the second one repeats.

    Without `exact`, a byte only has to be nonzero in both. The result is 0 unless the zero bytes
    agree too. This threshold, and those of the callers, were found by experiment.
    """
    first = layout.header(file, 0)
    if layout.traces < 2 or not 2 <= np.count_nonzero(first) < len(first):
        return 0
    second = layout.header(file, 1)
    same = first == second if exact else (first > 0) == (second > 0)
    return float(same[first > 0].mean()) if same[first == 0].mean() > 0.9 else 0
