"""SEG-2, in which engineering seismographs write one shot record per file.

A file descriptor block points to each trace's descriptor block, which the samples follow. Both
blocks end in strings such as `SAMPLE_INTERVAL 0.00025`. These are turned into SEG-Y trace headers.

References:
    Pullan (1990), Recommended standard for seismic (/radar) data files in the personal computer
        environment, Geophysics 55(9), 1260-1271.
"""

import math
import re
import struct
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.arrays.stored_array import read_range
from hpcfwi.formats.seismic.segy import headers
from hpcfwi.formats.seismic.segy.headers import COMPONENT_CODES
from hpcfwi.formats.seismic.traces import TraceFormat, TraceOptions, Traces
from hpcfwi.formats.units import FOOT

# The file descriptor's identifier and revision 1, in each byte order.
SEG2_SIGNATURES = {b"\x55\x3a\x01\x00": "<", b"\x3a\x55\x00\x01": ">"}

_TRACE_IDENTIFIER, _FIXED_BYTES = 0x4422, 32
_PACKED = 3  # the code of SEG-D's 20-bit floats
_SAMPLE_TYPES = {1: "i2", 2: "i4", _PACKED: "i2", 4: "f4", 5: "f8"}
_METRES = {"FEET": FOOT, "FOOT": FOOT, "FT": FOOT, "INCH": 0.0254, "CENTI": 0.01}
# SEG-Y's trace identification codes, by the start of TRACE_TYPE, or else of RECEIVER.
_TRACE_TYPES = {"DEAD": 2, "TEST": 3, "UPHOLE": 5}
_SENSORS = {"HYDRO": "pressure", "VERT": "vertical", "SH": "crossline", "SV": "horizontal"}
_SENSORS |= {"HORIZ": "horizontal", "Z": "vertical", "Y": "crossline", "X": "horizontal"}


class _Seg2Trace(NamedTuple):
    """One trace: the offset of its samples, their number and format code, and its strings."""

    start: int
    samples: int
    code: int
    strings: dict[str, str]

    @property
    def size(self) -> int:
        if self.code == _PACKED:
            return 10 * math.ceil(self.samples / 4)
        return self.samples * np.dtype(_SAMPLE_TYPES[self.code]).itemsize


class Seg2Traces(Traces):
    """The traces of a SEG-2 file, times their DESCALING_FACTOR. Short ones end in zeros."""

    usual_component = "vertical"

    def __init__(self, options: TraceOptions) -> None:
        self.path = options.path
        with files.opened(self.path) as file:
            self._order, self._traces = _descriptors(file, self.path)
        intervals = {value for value in self._numbers("SAMPLE_INTERVAL")[:, 0] if value > 0}
        if len(intervals) > 1 and not options.interval:
            raise InputError(
                f"{self.path}: its traces have intervals from {min(intervals):g} to "
                f"{max(intervals):g} s. Export them with one interval."
            )
        shape = len(self._traces), max(trace.samples for trace in self._traces)
        super().__init__(
            options, shape, options.interval or float(max(intervals, default=0)) or None
        )
        factors = self._numbers("DESCALING_FACTOR")[:, 0]
        self._gains = np.where(factors == 0, 1, factors)
        self._headers = self._segy_headers()

    def metadata(self) -> dict[str, Any]:
        """Return the instrument and the date of the recording, for `hpcfwi inspect`."""
        stated = {"instrument": "INSTRUMENT", "recorded": "ACQUISITION_DATE"}
        strings = self._traces[0].strings
        return {label: strings[key] for label, key in stated.items() if strings.get(key)}

    def raw_headers(self, start: int, stop: int) -> Array:
        """Return the SEG-Y headers of the traces `[start:stop]`, as `(trace, 240)` bytes."""
        return self._headers[start:stop].copy()

    def _read(self, start: int, stop: int) -> Array:
        traces = self._traces[start:stop]
        first = min(trace.start for trace in traces)
        content = read_range(self.path, first, max(t.start + t.size for t in traces) - first)
        values = np.zeros((len(traces), self.shape[1]), np.float32)
        for row, gain, trace in zip(values, self._gains[start:stop], traces, strict=True):
            stored = content[trace.start - first : trace.start - first + trace.size]
            samples = np.frombuffer(stored, self._order + _SAMPLE_TYPES[trace.code])
            samples = _unpacked(samples) if trace.code == _PACKED else samples
            with np.errstate(over="ignore", invalid="ignore"):
                row[: trace.samples] = gain * samples[: trace.samples]
        return values

    def _numbers(self, keyword: str, count: int = 1) -> Array:
        """Return the first numbers of a string as `(trace, count)`, with 0 for those it lacks."""
        values = np.zeros((len(self._traces), count))
        for index, trace in enumerate(self._traces):
            text = trace.strings.get(keyword, "")
            try:
                numbers = [
                    float(word.strip(",").replace(",", ".")) for word in text.split()[:count]
                ]
            except ValueError:
                numbers = [math.nan]
            if not all(abs(number) < 2**31 for number in numbers):
                raise InputError(
                    f"{self.path}: trace {index + 1} has the {keyword} {text!r:.40}, which is no "
                    "usable number. Export the record again."
                )
            values[index, : len(numbers)] = numbers
        return values

    def _segy_headers(self) -> Array:
        strings, numbers = self._traces[0].strings, np.arange(len(self)) + 1
        unit = _by_prefix(_METRES, strings.get("UNITS", "")) or 1.0
        source, receiver = (
            unit * self._numbers(f"{k}_LOCATION", 3) for k in ("SOURCE", "RECEIVER")
        )
        is_located = {"SOURCE_LOCATION", "RECEIVER_LOCATION"} <= strings.keys()
        in_name = re.findall(r"\d{1,9}", PurePosixPath(self.path).stem) or ["0"]
        record, channel = (self._numbers(f"{k}_NUMBER")[:, 0] for k in ("SHOT_SEQUENCE", "CHANNEL"))
        fields: dict[str, Array | int] = {
            "sequence": numbers,
            "record": record if record.any() else int(in_name[-1]),
            "channel": channel if channel.any() else numbers,
            "trace_kind": np.array([_trace_code(trace.strings) for trace in self._traces]),
        }
        fields |= headers.position_fields(source, receiver)
        fields["offset"] *= is_located
        delays = 1000 * self._delays()
        if abs(delays).max() >= 2**15:
            raise InputError(
                f"{self.path}: has a DELAY of {abs(delays).max() / 1000:g} s. Check its unit."
            )
        per_ms = next(n for n in (1, 10, 100, 1000) if n == 1000 or _suits(delays, n))
        fields |= {"delay": np.rint(per_ms * delays), "time_scalar": -per_ms if per_ms > 1 else 1}
        return headers.from_fields(len(self), fields)

    def _delays(self) -> Array:
        """Return the time of each first sample, in s.

        The standard gives a recording that starts before the shot a negative DELAY. DMT's Summit
        writes a positive one, which is believed to mean this if the strongest sample comes later.
        """
        delays = self._numbers("DELAY")[:, 0]
        is_summit = "SUMMIT" in self._traces[0].strings.get("INSTRUMENT", "").upper()
        if is_summit and self.interval and delays.min() > 0:
            strongest = abs(self.read()).max(axis=0).argmax() * self.interval
            return -delays if strongest > delays.max() / 2 else delays
        return delays


def _suits(delays: Array, per_ms: int) -> bool:
    """Return whether this time scalar holds delays in ms exactly, or is the finest that fits."""
    steps = per_ms * delays
    return bool(np.allclose(steps, np.rint(steps)) or 10 * abs(steps).max() >= 2**15)


def _descriptors(file: IO[bytes], path: str) -> tuple[str, list[_Seg2Trace]]:
    """Return the byte order and the traces. Each trace inherits the file's strings."""
    size = file.seek(0, 2)

    def read(start: int, count: int) -> bytes:
        if start + count > size:
            raise InputError(f"{path}: is truncated: it has only {size} bytes. Copy it again.")
        file.seek(start)
        return file.read(count)

    head = read(0, _FIXED_BYTES)
    if not (order := {key[:2]: order for key, order in SEG2_SIGNATURES.items()}.get(head[:2])):
        raise InputError(f"{path}: does not start as SEG-2 does. Give it its own format's ending.")
    pointer_bytes, count = struct.unpack_from(f"{order}HH", head, 4)
    if not count:
        raise InputError(f"{path}: has headers but no traces. Export or copy it again.")
    pointers = struct.unpack(f"{order}{count}I", read(_FIXED_BYTES, 4 * count))
    after, terminator = _FIXED_BYTES + pointer_bytes, head[9 : 9 + min(head[8], 2)]
    shared = _strings(read(after, min(max(min(pointers) - after, 0), 2**20)), order, terminator)
    traces = []
    for number, pointer in enumerate(pointers, 1):
        identifier, length, _, samples, code = struct.unpack(f"{order}HHIIB", read(pointer, 13))
        if identifier != _TRACE_IDENTIFIER or code not in _SAMPLE_TYPES or not samples:
            raise InputError(
                f"{path}: the SEG-2 block of trace {number} is damaged. Copy it again."
            )
        own = _strings(read(pointer, length)[_FIXED_BYTES:], order, terminator)
        traces.append(trace := _Seg2Trace(pointer + length, samples, code, shared | own))
        read(trace.start + trace.size, 0)
    return order, traces


def _strings(block: bytes, order: str, terminator: bytes) -> dict[str, str]:
    """Parse `KEYWORD value` strings, each of which starts with its length in two bytes."""
    strings, start = {}, 0
    while start + 2 < len(block) and (length := struct.unpack_from(f"{order}H", block, start)[0]):
        content = block[start + 2 : start + length].split(terminator or b"\0")[0].decode("latin-1")
        if words := "".join(c if c.isprintable() else " " for c in content).split():
            strings[words[0].upper()] = " ".join(words[1:])
        start += length
    return strings


def _trace_code(strings: dict[str, str]) -> int:
    named = (strings.get(key, "") for key in ("RECEIVER", "REGISTRATION_DIRECTION"))
    sensor = next(filter(None, (_by_prefix(_SENSORS, text) for text in named)), None)
    return _by_prefix(_TRACE_TYPES, strings.get("TRACE_TYPE", "")) or COMPONENT_CODES.get(
        sensor or "", 1
    )


def _by_prefix(table: dict[str, Any], text: str) -> Any:
    return next((value for start, value in table.items() if text.upper().startswith(start)), None)


def _unpacked(words: Array) -> Array:
    """Decode 20-bit floats: a word of four exponents, then four mantissas in one's complement."""
    groups = words.reshape(-1, 5).astype(np.int64)
    exponents, mantissas = groups[:, :1] >> np.arange(0, 16, 4) & 0xF, groups[:, 1:]
    return ((mantissas + (mantissas < 0)) * 2**exponents).ravel()


SEG2 = TraceFormat.read_only("SEG-2", Seg2Traces)
