"""Detection of the trace layout and the sample interval from SEG-Y or SU headers."""

import warnings
from dataclasses import replace
from typing import IO

import numpy as np

from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.formats.arrays.raw import implausibility
from hpcfwi.formats.seismic.segy.headers import (
    FILE_HEADER_BYTES,
    TEXT_BYTES,
    TRACE_HEADER_BYTES,
    FileHeader,
    decode_text,
)
from hpcfwi.formats.seismic.segy.layout import TraceLayout
from hpcfwi.formats.seismic.segy.samples import FIXED_POINT_WITH_GAIN, IEEE, SAMPLE_FORMATS
from hpcfwi.formats.seismic.traces import TraceOptions

MAX_EXTENDED_HEADERS = 10_000


def segy_layout(file: IO[bytes], options: TraceOptions) -> tuple[TraceLayout, FileHeader]:
    """Read the file headers of a SEG-Y file, and return its trace layout with them."""
    path, size = options.path, file.seek(0, 2)
    file.seek(0)
    content = file.read(FILE_HEADER_BYTES)
    if len(content) < FILE_HEADER_BYTES:
        raise InputError(
            f"{path}: is truncated, or is no SEG-Y: it has {size} bytes, and the headers alone "
            "take 3600. Copy it again."
        )
    # Every data sample format code is below 256, so its zero byte reveals the byte order.
    byte_order = "<" if content[3224] and not content[3225] else ">"
    header = FileHeader(content, byte_order)
    code = _sample_format(path, options.sample_format or header["format"])
    samples = options.samples or header.samples
    layout = TraceLayout(FILE_HEADER_BYTES, size - FILE_HEADER_BYTES, samples, code, byte_order)
    # Bytes 3505-3506 were unassigned in revision 0, so their count of extended textual headers is
    # believed only if the traces do not fit without any.
    if not (layout.fits and layout.header_value(file, 0, "samples") == samples):
        file.seek(FILE_HEADER_BYTES)
        header.content += _extended_text(file, path, header["text_headers"])
        layout = replace(layout, start=len(header.content), size=size - len(header.content))
    if header.is_revision_2:
        layout = _revision_2(path, layout, header, size)
    return replace(
        layout, samples=layout.samples or layout.header_value(file, 0, "samples")
    ), header


def su_layout(file: IO[bytes], options: TraceOptions) -> TraceLayout:
    """Return the trace layout of an SU file.

    SU does not mark its byte order, so both are tried. They are ranked by whether the second trace
    repeats the sample count, then by whether the traces fill the file, then by the plausibility of
    the samples, and last by the smaller interval.
    """
    size = file.seek(0, 2)
    if size <= TRACE_HEADER_BYTES:
        raise InputError(f"{options.path}: is truncated: it has only {size} bytes. Copy it again.")

    def plausibility(layout: TraceLayout) -> tuple[bool, bool, float, int]:
        second = layout.header_value(file, 1, "samples")
        repeats = layout.stride == size or second == layout.header_value(file, 0, "samples")
        file.seek(TRACE_HEADER_BYTES)
        content = file.read(min(layout.stride, size) - TRACE_HEADER_BYTES)
        values = np.frombuffer(content, f"{layout.byte_order}f4", len(content) // 4)
        return (
            repeats,
            layout.fits,
            -implausibility(values),
            -layout.header_value(file, 0, "interval"),
        )

    blanks = (TraceLayout(0, size, 0, IEEE, byte_order) for byte_order in "<>")
    layouts = (
        replace(b, samples=options.samples or b.header_value(file, 0, "samples")) for b in blanks
    )
    return max(layouts, key=plausibility)


def is_segy(file: IO[bytes]) -> bool:
    """Return whether a file has SEG-Y's binary header, and a first card or a size that fits it."""
    size = file.seek(0, 2)
    file.seek(0)
    content = file.read(FILE_HEADER_BYTES).ljust(FILE_HEADER_BYTES, b"\0")
    header = FileHeader(content, "<" if content[3224] else ">")
    layout = TraceLayout(0, size - FILE_HEADER_BYTES, header.samples, header["format"], ">")
    if header["format"] not in (*SAMPLE_FORMATS, FIXED_POINT_WITH_GAIN):
        return False
    is_card = content[:1] in (b"C", "C".encode("cp037"))
    return is_card or (header["format"] in SAMPLE_FORMATS and layout.size > 0 and layout.fits)


def is_su(file: IO[bytes]) -> bool:
    """Return whether a file consists of traces whose sparse headers repeat count and interval."""
    size = file.seek(0, 2)
    for blank in (TraceLayout(0, size, 0, IEEE, byte_order) for byte_order in "<>"):
        layout = replace(blank, samples=blank.header_value(file, 0, "samples"))
        if not (layout.fits and layout.traces):
            continue
        first, last = (
            [layout.header_value(file, trace, name) for name in ("samples", "interval")]
            for trace in (0, layout.traces - 1)
        )
        if first == last and all(first) and (layout.header(file, 0) == 0).mean() > 0.5:
            return True
    return False


def stated_interval(path: str, header: FileHeader | None, in_trace: int) -> float | None:
    """Return the sample interval in s, or None if the headers give none or disagree.

    Args:
        path: The file, for the warning about a disagreement.
        header: The file headers, or None for SU.
        in_trace: The interval in the first trace header (bytes 117-118), in µs.
    """
    if header and header.is_revision_2 and 1e-6 < header["exact_interval"] < 1e9:
        return header["exact_interval"] / 1e6
    in_file = header["interval"] if header else in_trace
    # Most programs read 2¹⁵ or more as negative, so such a value needs both headers to agree.
    valid = {n for n in (in_file, in_trace) if n and (n < 2**15 or in_file == in_trace)}
    if len(valid) == 1:
        return valid.pop() / 1e6
    if in_file or in_trace:
        signed = np.array([in_file, in_trace]).astype(np.int16)
        warnings.warn(
            f"{path}: the sample interval is {signed[0]} µs in the binary header and {signed[1]} "
            "µs in the first trace, so it is unknown. Set interval, in s.",
            AccuracyWarning,
            stacklevel=2,
        )
    return None


def _sample_format(path: str, code: int) -> int:
    """Return a data sample format code, or raise `InputError` if it is not supported."""
    if code == FIXED_POINT_WITH_GAIN:
        raise InputError(
            f"{path}: claims sample format 4, fixed point with gain, which is obsolete and which "
            "the standard's revisions define differently. Export it as floats, or, if the code "
            "is wrong, set sample_format: 1 for IBM or 5 for IEEE."
        )
    if code not in SAMPLE_FORMATS:
        raise InputError(
            f"{path}: is no SEG-Y, or its sample format code {code} is wrong. Name a Seismic Unix "
            "file .su, or set sample_format: 1 for IBM or 5 for IEEE."
        )
    return code


def _extended_text(file: IO[bytes], path: str, count: int) -> bytes:
    """Read `count` extended textual headers, or up to the EndText stanza if `count` is −1."""
    blocks: list[bytes] = []
    while -1 <= count <= MAX_EXTENDED_HEADERS and len(blocks) <= MAX_EXTENDED_HEADERS:
        if len(blocks) == count or (count == -1 and blocks and _ends_text(blocks[-1])):
            return b"".join(blocks)
        blocks.append(file.read(TEXT_BYTES))
        if len(blocks[-1]) < TEXT_BYTES:
            break
    raise InputError(
        f"{path}: does not hold the extended text headers that bytes 3505-3506 announce ({count}; "
        f"the limit is {MAX_EXTENDED_HEADERS:,}). Correct those bytes, or copy the file again."
    )


def _ends_text(block: bytes) -> bool:
    return "((seg:endtext))" in decode_text(block[:80]).replace(" ", "").lower()


def _revision_2(path: str, layout: TraceLayout, header: FileHeader, size: int) -> TraceLayout:
    """Apply revision 2's additional trace headers, first trace offset and data trailer."""
    extra = header["extra_headers"]
    if (header["revision"], header["minor_revision"]) == (2, 0):
        extra = extra or header["extra_headers_2_0"]  # narrowed to two bytes in 2.1
    start = header["first_trace"] if layout.start < header["first_trace"] < size else layout.start
    trailers = header["trailers"] * TEXT_BYTES
    end = size - trailers if 0 < trailers < size - start else size
    layout = replace(
        layout, start=start, size=end - start, header_bytes=TRACE_HEADER_BYTES * (1 + extra)
    )
    count = header["traces"] if header["revision"] == 2 else 0
    if layout.fits and layout.traces < count:
        raise InputError(
            f"{path}: is truncated: it holds {layout.traces} of the {count:,} traces that its "
            "header announces. Copy it again."
        )
    if trailers < 0 < count <= layout.traces:  # an unknown number of trailers
        return replace(layout, size=count * layout.stride)
    return layout
