"""Madagascar's regularly sampled format (RSF): a text header of `key=value`, and binary samples.

The samples lie in the file that `in=` names, or follow the header. Axis 1 is contiguous, and runs
along a trace. Axis k has `nk` samples that start at `ok` and are `dk` apart, in `unitk`.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.arrays.stored_array import read_range
from hpcfwi.formats.seismic.segy import headers
from hpcfwi.formats.seismic.traces import TraceFormat, TraceOptions, Traces
from hpcfwi.formats.units import metres_per

_END_OF_HEADER, _MAX_HEADER_BYTES = b"\x0c\x0c\x04", 2**20
_PAIR = re.compile(r"""(?<!\S)(\w+)=(?:"([^"\n]*)"|'([^'\n]*)'|(\S+))""")
_ORDERS = {"native": "<", "xdr": ">"}
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2"}
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3}


class RsfAxis(NamedTuple):
    """An axis as the header gives it. A step that is not given is 0, and texts are lower case."""

    length: int
    origin: float
    step: float
    label: str
    unit: str

    @property
    def is_time(self) -> bool:
        """Whether its label or its unit says that the axis is time."""
        return self.unit in _SECONDS.keys() - {""} or self.label in ("t", "time", "twt")


class RsfTraces(Traces):
    """The traces of an RSF file.

    Axis 2 gives the crosslines and axis 3 the inlines, unless they are labelled as the offsets or
    receivers of shots, and as the shots.

    Attributes:
        keys: The header's values. The last one of each key counts.
        axes: Axes 1 to 3.
    """

    def __init__(self, options: TraceOptions) -> None:
        self.path = options.path
        with files.opened(self.path) as file:
            text, mark, _ = file.read(_MAX_HEADER_BYTES).partition(_END_OF_HEADER)
        pairs = _PAIR.findall(text.decode(errors="replace"))
        self.keys: dict[str, str] = {key: "".join(spellings) for key, *spellings in pairs}
        axes = [self._axis(number) for number in range(1, 10)]
        self.axes, count = axes[:3], math.prod(axis.length for axis in axes[1:])
        order, _, kind = self.keys.get("data_format", "native_float").partition("_")
        if "n1" not in self.keys or order not in _ORDERS or kind not in _TYPES:
            raise InputError(
                f"{self.path}: is no RSF header of real binary samples. It needs n1, and a "
                "data_format such as native_float, which `sfdd form=native type=float` gives."
            )
        self._dtype = np.dtype(_ORDERS[order] + _TYPES[kind])
        self._data, self._start = (self.path, len(text + mark)) if mark else (self._binary(), 0)
        with files.opened(self._data) as file:
            held = (file.seek(0, 2) - self._start) // self._dtype.itemsize
        if held != count * axes[0].length:
            raise InputError(
                f"{self._data}: holds {held:,} values, but its RSF header announces "
                f"{count * axes[0].length:,}. Copy both files again."
            )
        self._seconds = _SECONDS.get(axes[0].unit, 0) * (axes[0].label not in ("z", "depth"))
        interval = options.interval or self._seconds * max(axes[0].step, 0) or None
        super().__init__(options, (count, axes[0].length), interval)

    @property
    def domain(self) -> str | None:
        """`time` or `depth` if axis 1 says so, or else None."""
        return "time" if self.axes[0].is_time else None if self._seconds else "depth"

    @property
    def delays(self) -> Array:
        """The `(trace,)` times of the first samples in s, from `o1`."""
        return np.full(len(self), self._seconds * self.axes[0].origin)

    def metadata(self) -> dict[str, Any]:
        """Return each axis as the header gives it, for `hpcfwi inspect`."""
        return {
            f"axis {k} {a.label}".strip(): f"{a.length} from {a.origin:g} by {a.step:g} {a.unit}"
            for k, a in enumerate(self.axes, 1)
            if a.length > 1
        }

    def raw_headers(self, start: int, stop: int) -> Array:
        """Return SEG-Y headers for the traces `[start:stop]`, as `(trace, 240)` bytes."""
        _, inner, outer = self.axes
        rows, columns = np.divmod(numbers := np.arange(start, stop), inner.length)
        fields: dict[str, Array | int] = {"sequence": numbers + 1, "trace_kind": 1}
        fields["delay"] = round(1000 * self._seconds * self.axes[0].origin)
        is_offset = bool(re.match(r"off|h$", inner.label))
        if not re.match(r"s(hot|ource|rc|x|$)", outer.label) and not (
            is_offset and not outer.label
        ):
            fields |= {"cdp": numbers + 1, "inline": rows + 1, "crossline": columns + 1}
            return headers.from_fields(stop - start, fields)
        source, receiver = (
            np.outer(
                (axis.origin + axis.step * index) * metres_per(axis.unit, self.path), [1, 0, 0]
            )
            for axis, index in ((outer, rows), (inner, columns))
        )
        fields |= headers.position_fields(source, receiver + is_offset * source)
        return headers.from_fields(
            stop - start, fields | {"record": rows + 1, "channel": columns + 1}
        )

    def _read(self, start: int, stop: int) -> Array:
        stride = self.shape[1] * self._dtype.itemsize
        content = read_range(self._data, self._start + start * stride, (stop - start) * stride)
        with np.errstate(over="ignore"):
            return np.frombuffer(content, self._dtype).reshape(-1, self.shape[1]).astype(np.float32)

    def _axis(self, number: int) -> RsfAxis:
        length, origin, step, label, unit = (
            self.keys.get(f"{key}{number}", "") for key in ("n", "o", "d", "label", "unit")
        )
        try:
            numbers = int(length or 1), float(origin or 0), float(step or 0)
        except ValueError:
            numbers = 0, 0, 0
        if numbers[0] < 1 or not all(abs(value) < 2**31 for value in numbers):
            raise InputError(
                f"{self.path}: n{number}, o{number} or d{number} in its RSF header is no usable "
                "number. Correct it."
            )
        return RsfAxis(*numbers, label.lower(), unit.lower())

    def _binary(self) -> str:
        """Return the data file: where `in=` says, or beside a header that has been moved."""
        folder, named = self.path.rpartition("/")[0], self.keys.get("in", "")
        places = [f"{folder}/{named}", f"{folder}/{named.rpartition('/')[2]}", f"{self.path}@"]
        if named.startswith("/") and files.is_local(self.path):
            places[0] = named
        if found := next(filter(files.is_file, places), None):
            return found
        raise InputError(
            f"{self.path}: is an RSF header whose data file {named!r:.200} is missing. Copy that "
            "file beside it."
        )


RSF = TraceFormat.read_only("Madagascar RSF", RsfTraces, holds_models=True)
