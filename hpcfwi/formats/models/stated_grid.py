"""What a model file says about its own cells, place, unit and domain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.formats.arrays.stored_array import LazyArray
from hpcfwi.formats.seismic.geometry.stations import header_length
from hpcfwi.formats.seismic.rsf import RsfAxis, RsfTraces
from hpcfwi.formats.seismic.segy import text_header
from hpcfwi.formats.seismic.traces import Traces
from hpcfwi.formats.units import FOOT, TO_SI

SAME_SIZE = 0.01  # the relative difference of two cell sizes that rounded coordinates explain
_USUAL_INTERVALS = 1000, 2000, 4000, 8000  # in µs; programs write these whatever the samples are
_LENGTHS = {"m": 1.0, "km": 1000.0, "ft": FOOT, "kft": 1000 * FOOT}
_SMALLEST_IN_METRES = 0.1  # a smaller step without a unit is in km


@dataclass(frozen=True)
class StatedGrid:
    """A model file's own statements. Lengths are in m, and None or NaN stands for no statement.

    Attributes:
        cells: The size of a cell along z, y and x.
        is_sure: Whether the size along z is beyond doubt. SEG-Y has no field for it, so a second
            statement must bear out its sample interval.
        first: The `(z, y, x)` position of the first cell, with z as depth below the datum.
        heading: The unit `(y, x)` vector along the model's x axis.
        unit: The unit of the velocities.
        in_feet: Whether its lengths are in feet, so that its velocities may be too.
        times: The first time and the interval in s, if the vertical axis is two-way time.
        is_rms: Whether the values are RMS velocities.
        is_inferred: Whether the cells come from trace headers that no text calls a depth model's.
        may_be_time: Whether the text mentions time without settling what the vertical axis is.
    """

    cells: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    is_sure: bool = True
    first: tuple[float, float, float] | None = None
    heading: tuple[float, float] = (0.0, 1.0)
    unit: str | None = None
    in_feet: bool = False
    times: tuple[float, float] | None = None
    is_rms: bool = False
    is_inferred: bool = False
    may_be_time: bool = False

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, LazyArray], path: str, is_x_first: bool) -> Self:
        """Read the arrays `dz`, `dy` and `dx`, or a `spacing` of one number or one per axis."""

        def numbers(name: str) -> list[float]:
            is_small = name in arrays and np.prod(arrays[name].shape) <= 3
            values = arrays[name].whole(path).ravel().tolist() if is_small else []
            return values if all(0 < value < np.inf for value in values) else []

        shared = numbers("spacing")[:: -1 if is_x_first else 1] or [np.nan]
        usual = shared[0], shared[len(shared) // 2], shared[-1]
        dz, dy, dx = ((numbers(f"d{a}") or [step])[0] for a, step in zip("zyx", usual, strict=True))
        return cls((dz, dy, dx))

    @classmethod
    def of_traces(cls, traces: Traces) -> Self:
        """Read the headers of a model whose traces are its columns."""
        times = (float(traces.delays[0]), traces.interval or 0) if traces.domain == "time" else None
        if isinstance(traces, RsfTraces):
            z, x, y = (
                traces.axes[1::-1] + traces.axes[2:] if has_rows_as_traces(traces) else traces.axes
            )
            (top, dz), (north, dy), (east, dx) = map(_in_metres, (z, y, x))
            unit = traces.keys.get("unit", "").lower()
            known = unit if unit.endswith("/s") and unit in TO_SI else None
            is_rms = bool(times) and text_header.states_rms(traces.keys.get("label", ""))
            first = 0 if times else top, north, east
            return cls(
                (dz, dy, abs(dx)),
                True,
                first,
                (0, -1 if dx < 0 else 1),
                known,
                False,
                times,
                is_rms,
            )
        text = traces.file_header.text if traces.file_header else ""
        # The interval field is meant for µs. It holds a depth step in mm, or a small one in m.
        stored = round(1e6 * (traces.interval or 0), 3)
        is_own, written = text_header.OWN_MARK in text, text_header.stated_depth_step(text)
        is_depth = traces.domain == "depth" or is_own
        is_unset = not stored or (stored == _USUAL_INTERVALS[0] and not is_depth)
        columns, (across, along) = _columns(traces)
        top = -float(header_length(traces, "datum_elevation")[0])
        top += traces.length_unit * 1000 * float(traces.delays[0]) * (times is None)
        dy, dx = (float(np.hypot(*step)) or np.nan for step in (across, along))
        is_in_mm = stored > 100 or is_own or abs(stored / dx - 1000) < 100
        dz = traces.length_unit * (stored / 1000 if is_in_mm else stored)
        is_borne_out = abs(dz / (written or dx) - 1) <= SAME_SIZE
        return cls(
            cells=(written or (np.nan if is_unset else dz), dy, dx),
            is_sure=is_own or (is_borne_out and (is_depth or stored not in _USUAL_INTERVALS)),
            first=(top, columns[0], columns[1]) if along.any() else None,
            heading=(along[0] / dx, along[1] / dx) if along.any() else (0.0, 1.0),
            unit=text_header.stated_velocity_unit(text),
            in_feet=traces.length_unit != 1,
            times=times,
            is_rms=text_header.states_rms(text),
            is_inferred=not is_depth,
            may_be_time=traces.domain is None and text_header.mentions_time(text),
        )


def has_rows_as_traces(traces: Traces) -> bool:
    """Return whether a 2-D model's second axis, and not its first, is labelled as depth."""
    if not isinstance(traces, RsfTraces):
        return False
    return traces.axes[1].label in ("z", "depth") and traces.axes[2].length == 1


def _in_metres(axis: RsfAxis) -> tuple[float, float]:
    """Return an axis's origin and step. Madagascar's default step of 1 without a unit is none."""
    if axis.unit not in _LENGTHS and axis.step in (0, 1):
        return 0, np.nan
    factor = _LENGTHS.get(axis.unit, 1000 if abs(axis.step) < _SMALLEST_IN_METRES else 1)
    return factor * axis.origin, factor * axis.step or np.nan


def _columns(traces: Traces) -> tuple[Array, Array]:
    """Return the first column's `(y, x)`, and the `(2, 2)` steps along the model's y and x.

    The steps are zero unless the columns have coordinates that are evenly spaced, and not counters.
    """
    is_volume = traces.line_fields and all(np.ptp(traces.header(f)) for f in traces.line_fields)
    index = traces.known_grid().index if is_volume else np.arange(len(traces))[None]
    for point in ("cdp", "source", "receiver"):
        places = np.column_stack([header_length(traces, f"{point}_{a}") for a in "yx"])[index]
        ends = np.array([places[-1, 0], places[0, -1]]) - places[0, 0]
        steps = ends / np.maximum(np.array(index.shape) - 1, 1)[:, None]
        size = np.hypot(*steps[1])
        is_counter = size == 1 and traces.header("coordinate_scalar")[0] in (0, 1)
        if size and not is_counter and abs(np.diff(places[0], axis=0) - steps[1]).max() <= size / 2:
            return places[0, 0], steps
    return np.zeros(2), np.zeros((2, 2))
