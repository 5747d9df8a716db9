"""The fields of SEG-Y's trace and binary headers. Bytes count from 1, as in the standard."""

import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hpcfwi.base.arrays import Array
from hpcfwi.base.settings import nearest
from hpcfwi.errors import InputError

TEXT_BYTES, FILE_HEADER_BYTES, TRACE_HEADER_BYTES = 3200, 3600, 240
BYTE_ORDER_MARK = 0x01020304  # revision 2's constant in bytes 3297-3300


class Field(NamedTuple):
    """The position of a trace header field: its first byte, from 1, and its width in bytes."""

    byte: int
    width: int

    @property
    def span(self) -> slice:
        """The field's slice of a 240-byte header."""
        return slice(self.byte - 1, self.byte - 1 + self.width)


# Trace header fields under the names that `header_bytes` uses. Comments give the standard's terms.
FIELDS = {
    "sequence": Field(1, 4),  # trace sequence number within line
    "record": Field(9, 4),  # original field record number
    "channel": Field(13, 4),  # trace number within the original field record
    "cdp": Field(21, 4),  # ensemble number
    "trace_kind": Field(29, 2),  # trace identification code
    "offset": Field(37, 4),
    "receiver_elevation": Field(41, 4),  # receiver group elevation
    "source_elevation": Field(45, 4),  # surface elevation at source
    "source_depth": Field(49, 4),  # source depth below surface
    "datum_elevation": Field(53, 4),  # at the receiver group
    "source_water_depth": Field(61, 4),
    "receiver_water_depth": Field(65, 4),  # water depth at group
    "elevation_scalar": Field(69, 2),  # applies to bytes 41-68
    "coordinate_scalar": Field(71, 2),  # applies to bytes 73-88 and 181-188
    "source_x": Field(73, 4),
    "source_y": Field(77, 4),
    "receiver_x": Field(81, 4),  # group coordinate X
    "receiver_y": Field(85, 4),  # group coordinate Y
    "coordinate_unit": Field(89, 2),
    "total_static": Field(103, 2),  # total static applied, in ms
    "lag_a": Field(105, 2),  # from the header to the time break, in ms
    "lag_b": Field(107, 2),  # from the time break to the firing of the source, in ms
    "delay": Field(109, 2),  # delay recording time, in ms
    "samples": Field(115, 2),
    "interval": Field(117, 2),  # sample interval, in µs
    "cdp_x": Field(181, 4),
    "cdp_y": Field(185, 4),
    "inline": Field(189, 4),
    "crossline": Field(193, 4),
    "value_unit": Field(203, 2),  # trace value measurement unit
    "time_scalar": Field(215, 2),  # applies to bytes 95-114
    "source_orientation": Field(217, 2),
}

# The trace identification codes of the sensors. x is the inline direction.
COMPONENT_CODES = {"pressure": 11, "vertical": 12, "crossline": 13, "horizontal": 14}

# The first byte and the `struct` code of each field of the binary file header that is used.
_BINARY = {
    "interval": (3217, "H"),  # sample interval, in µs
    "samples": (3221, "H"),  # number of samples per data trace
    "format": (3225, "H"),  # data sample format code
    "length_unit": (3255, "h"),  # measurement system: 1 for metres, 2 for feet
    "long_samples": (3269, "I"),  # extended number of samples per data trace
    "exact_interval": (3273, "d"),  # extended sample interval
    "byte_order": (3297, "I"),
    "revision": (3501, "B"),
    "minor_revision": (3502, "B"),
    "fixed_length": (3503, "h"),  # fixed length trace flag
    "text_headers": (3505, "h"),  # number of extended textual file headers
    "extra_headers": (3507, "H"),  # maximum number of additional trace headers
    "extra_headers_2_0": (3507, "I"),  # the same field, which has four bytes in revision 2.0
    "traces": (3513, "Q"),  # number of traces in the file
    "first_trace": (3521, "Q"),  # byte offset of the first trace
    "trailers": (3529, "i"),  # number of 3200-byte data trailer records
}

# For byte swapping, the runs of fields of equal width: (first byte, byte after the last, width).
_TRACE_RUNS = (
    *((1, 29, 4), (29, 37, 2), (37, 69, 4), (69, 73, 2), (73, 89, 4), (89, 181, 2)),
    *((181, 201, 4), (201, 205, 2), (205, 209, 4), (209, 219, 2), (219, 223, 4), (223, 225, 2)),
    *((225, 229, 4), (229, 233, 2), (233, 241, 4)),
)
_BINARY_RUNS = (
    *((3201, 3213, 4), (3213, 3261, 2), (3261, 3273, 4), (3273, 3289, 8), (3289, 3301, 4)),
    *((3503, 3513, 2), (3513, 3529, 8), (3529, 3533, 4)),
)


def locate(place: str | int | tuple[int, int]) -> Field:
    """Return the field with this name, this first byte, or this `(first byte, width)`.

    A bare byte gets the width that the standard gives the field there, or else 4.
    """
    if isinstance(place, str):
        if place not in FIELDS:
            raise InputError(f"no trace header is named {place!r}. {nearest(place, list(FIELDS))}")
        return FIELDS[place]
    if not isinstance(place, tuple):
        widths = (run[2] for run in _TRACE_RUNS if place in range(*run))
        place = place, next(widths, 4)
    field = Field(*place)
    if field.width not in (2, 4) or not 1 <= field.byte <= TRACE_HEADER_BYTES + 1 - field.width:
        raise InputError(
            f"a trace header has no field of {field.width} bytes at byte {field.byte}. Give one of "
            "2 or 4 bytes within bytes 1 to 240."
        )
    return field


def get(headers: Array, field: Field, byte_order: str = ">") -> Array:
    """Read one signed integer field from each row of `(trace, 240)` header bytes, as int32."""
    return headers[:, field.span].copy().view(f"{byte_order}i{field.width}")[:, 0].astype(np.int32)


def put(headers: Array, field: Field, values: ArrayLike, byte_order: str = ">") -> None:
    """Write one field into `(trace, 240)` header bytes: a value per trace, or one for all."""
    numbers = np.asarray(values).astype(f"{byte_order}i{field.width}")
    headers[:, field.span] = numbers.reshape(-1, 1).view(np.uint8)


def from_fields(count: int, fields: Mapping[str, Array | int]) -> Array:
    """Return `(count, 240)` header bytes that hold the named fields, and zeros elsewhere."""
    rows = np.zeros((count, TRACE_HEADER_BYTES), np.uint8)
    for name, values in fields.items():
        put(rows, FIELDS[name], values)
    return rows


def position_fields(sources: Array, receivers: Array) -> dict[str, Array | int]:
    """Return the fields that state `(trace, 3)` positions, given as x, y and elevation in m.

    They are stored in mm, or in the finest unit that fits four bytes.
    """
    apart, farthest = (receivers - sources)[:, :2], max(abs(sources).max(), abs(receivers).max())
    per_metre = next(n for n in (1000, 100, 10, 1) if n == 1 or n * farthest < 2**31)
    fields: dict[str, Array | int] = {
        "offset": np.rint(np.copysign(np.linalg.norm(apart, axis=1), apart[:, 0])),
        "elevation_scalar": -per_metre,
        "coordinate_scalar": -per_metre,
        "coordinate_unit": 1,  # lengths
    }
    for kind, points in (("source", sources), ("receiver", receivers)):
        names = (f"{kind}_{name}" for name in ("x", "y", "elevation"))
        fields |= dict(zip(names, np.rint(per_metre * points.T), strict=True))
    return fields


def scaled(values: Array, scalars: Array) -> Array:
    """Apply SEG-Y scalars: a positive one multiplies, a negative one divides, and 0 means 1."""
    return values * np.maximum(scalars, 1.0) / np.maximum(-scalars, 1.0)


def swap_trace_headers(headers: Array) -> Array:
    """Return a copy of `(trace, 240)` header bytes in the other byte order."""
    return headers[:, _swapped(_TRACE_RUNS, TRACE_HEADER_BYTES)]


class FileHeader:
    """A SEG-Y file's textual header, binary header and extended textual headers.

    Indexing reads a field of the binary header, as in `header["interval"]`, `header["samples"]` or
    `header["format"]`.

    Args:
        content: The bytes of the headers.
        byte_order: Their byte order, `>` or `<`.

    Attributes:
        content: The bytes, with the binary header converted to big-endian.
    """

    def __init__(self, content: bytes, byte_order: str = ">") -> None:
        if byte_order == "<":
            order = _swapped(_BINARY_RUNS, len(content))
            content = np.frombuffer(content, np.uint8)[order].tobytes()
        self.content = bytearray(content)

    def __getitem__(self, name: str) -> Any:
        byte, code = _BINARY[name]
        return struct.unpack_from(f">{code}", self.content, byte - 1)[0]

    def update(self, **values: float) -> None:
        """Set fields of the binary header by name."""
        for name, value in values.items():
            byte, code = _BINARY[name]
            struct.pack_into(f">{code}", self.content, byte - 1, value)

    @property
    def is_revision_2(self) -> bool:
        """Whether revision 2's fields are valid. Older files may hold anything in those bytes."""
        return self["revision"] == 2 or self["byte_order"] == BYTE_ORDER_MARK

    @property
    def samples(self) -> int:
        """The number of samples per trace, from revision 2's extended field if that is set."""
        return (self.is_revision_2 and self["long_samples"]) or self["samples"]

    @property
    def text(self) -> str:
        """The textual file header, as up to 40 lines of 80 characters."""
        text = decode_text(bytes(self.content[:TEXT_BYTES]))
        return "\n".join(text[i : i + 80].rstrip() for i in range(0, TEXT_BYTES, 80)).rstrip()

    def replace_text(self, text: str) -> None:
        """Write a new textual file header in EBCDIC, from up to 40 lines."""
        cards = "".join(f"{line:<80.80}" for line in text.split("\n")).ljust(TEXT_BYTES)
        self.content[:TEXT_BYTES] = cards[:TEXT_BYTES].encode("cp037", errors="replace")


def decode_text(content: bytes) -> str:
    """Decode a textual header as EBCDIC or ASCII, whichever has more space characters in it."""
    text = content.decode("cp037" if content.count(0x40) > content.count(0x20) else "latin-1")
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _swapped(runs: tuple[tuple[int, int, int], ...], length: int) -> Array:
    """Return the permutation of `length` bytes that reverses each field in `runs`."""
    order = np.arange(length)
    for first, after, width in runs:
        span = slice(first - 1, after - 1)
        order[span] = order[span].reshape(-1, width)[:, ::-1].flatten()
    return order
