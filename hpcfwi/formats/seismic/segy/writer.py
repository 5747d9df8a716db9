"""The writers of SEG-Y and SU files, which keep the input's headers and store IEEE float32."""

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import IO

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.formats.seismic.segy import headers
from hpcfwi.formats.seismic.segy.headers import FIELDS, FILE_HEADER_BYTES, TEXT_BYTES, FileHeader
from hpcfwi.formats.seismic.segy.samples import IEEE
from hpcfwi.formats.seismic.segy.text_header import OWN_MARK
from hpcfwi.formats.seismic.traces import Traces

_MAX_UINT16 = 2**16 - 1  # the limit of the sample count and interval fields
_TEXT = {
    1: f"{OWN_MARK}. SAMPLES ARE IEEE FLOATS, AND LENGTHS ARE IN METRES",
    2: "INLINE IN BYTES 189-192, CROSSLINE IN 193-196, X AND Y IN 181-188",
    3: "THE INTERVAL IS IN MICROSECONDS, OR IN MILLIMETRES FOR A MODEL IN DEPTH",
    39: "SEG Y REV1",
    40: "END TEXTUAL HEADER",
}


def write_segy(url: str, like: Traces, blocks: Iterable[Array], notes: Sequence[str] = ()) -> None:
    """Write a big-endian SEG-Y file.

    Traces that have no file headers get new ones of revision 1. Revision 2 is used if the input has
    it, or if the sample count or the interval in µs does not fit a two-byte integer.

    Args:
        url: The file to write.
        like: The traces whose headers and sample interval to write.
        blocks: The samples, as consecutive `(trace, sample)` blocks.
        notes: Further lines of up to 76 characters for a new textual header.
    """
    header = FileHeader(bytes(like.file_header.content)) if like.file_header else _new_header(notes)
    samples, interval = like.shape[1], _interval(url, like)
    in_trace = headers.get(like.standard_headers(0, 1), FIELDS["interval"])[0] or interval
    same_interval = not interval or np.allclose([header["interval"], in_trace], interval)
    unchanged = header.samples == samples and same_interval
    texts = (len(header.content) - FILE_HEADER_BYTES) // TEXT_BYTES
    header.update(format=IEEE, text_headers=texts, **_short_fields(samples, interval))
    if header.is_revision_2 or not _fits_short_fields(samples, interval):
        header.update(revision=2, byte_order=headers.BYTE_ORDER_MARK)
        header.update(long_samples=samples, exact_interval=interval, extra_headers_2_0=0)
        header.update(traces=len(like), first_trace=len(header.content), trailers=0)
    with files.created(url) as file:
        file.write(header.content)
        _write(file, like, blocks, {} if unchanged else _short_fields(samples, interval))


def write_su(url: str, like: Traces, blocks: Iterable[Array]) -> None:
    """Write an SU file, with the arguments of `write_segy`.

    It is big-endian, like Seismic Unix's portable (XDR) build and segyio's default.
    """
    samples, interval = like.shape[1], _interval(url, like)
    if not _fits_short_fields(samples, interval):
        raise InputError(
            f"{url}: SU holds up to {_MAX_UINT16} samples at a whole number of µs up to "
            f"{_MAX_UINT16}, not {samples} at {interval:g} µs. Write SEG-Y."
        )
    with files.created(url) as file:
        _write(file, like, blocks, _short_fields(samples, interval))


def _write(file: IO[bytes], like: Traces, blocks: Iterable[Array], fields: dict[str, int]) -> None:
    """Write each trace with its header from `like`, in which `fields` are overwritten."""
    start = 0
    for block in blocks:
        rows = like.standard_headers(start, start + len(block))
        if like.usual_component != "pressure":  # which SEG-Y's unmarked traces are taken for
            kinds = headers.get(rows, FIELDS["trace_kind"])
            marked = np.where(kinds == 1, headers.COMPONENT_CODES[like.usual_component], kinds)
            headers.put(rows, FIELDS["trace_kind"], marked)
        for name, value in fields.items():
            headers.put(rows, FIELDS[name], value)
        file.write(np.hstack([rows, block.astype(">f4", order="C").view(np.uint8)]).tobytes())
        start += len(block)


def _interval(url: str, like: Traces) -> float:
    """Return the sample interval in µs, or 0 with a warning if it is unknown."""
    if like.interval is None:
        warnings.warn(
            f"{url}: is written without a sample interval, since none is known. Give interval in "
            "s, or spacing in m for a model.",
            AccuracyWarning,
            stacklevel=2,
        )
    return (like.interval or 0) * 1e6


def _short_fields(samples: int, interval: float) -> dict[str, int]:
    """Return the values of the two-byte fields, with 0 for a value that does not fit.

    An unknown interval is left out, so that its field stays as it is.
    """
    values = {"samples": samples, "interval": round(interval)} if interval else {"samples": samples}
    return {name: value if value <= _MAX_UINT16 else 0 for name, value in values.items()}


def _fits_short_fields(samples: int, interval: float) -> bool:
    return max(samples, interval) <= _MAX_UINT16 and math.isclose(
        interval, round(interval), rel_tol=1e-6
    )


def _new_header(notes: Sequence[str]) -> FileHeader:
    lines = _TEXT | dict(enumerate(notes, 4))
    text = "".join(f"C{line:2} {lines.get(line, ''):<76.76}" for line in range(1, 41))
    header = FileHeader(text.encode("cp037").ljust(FILE_HEADER_BYTES, b"\0"))
    header.update(revision=1, fixed_length=1, length_unit=1)
    return header
