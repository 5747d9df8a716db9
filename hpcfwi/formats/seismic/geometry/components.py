"""What each trace records and what the sources emit, from the headers and the user's keys."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError, warn_of
from hpcfwi.formats.seismic.geometry.stations import TraceStations, members
from hpcfwi.formats.seismic.segy.headers import COMPONENT_CODES
from hpcfwi.formats.seismic.traces import Traces

Sensor = Literal["pressure", "vertical", "horizontal", "crossline"]

_BY_PREFERENCE = "pressure", "vertical", "horizontal", "crossline"
RADIAL_CODE = 17  # such a sensor points away from the source, and not along the line
_ROTATED_CODES = {"vertical": 15, "crossline": 16, "horizontal": RADIAL_CODE}
_CODES = {name: (code, _ROTATED_CODES.get(name, code)) for name, code in COMPONENT_CODES.items()}
_METRES_PER_SECOND = 6  # as a trace value measurement unit
_FORCES = "vertical", "crossline", "horizontal"  # the source orientations 1 to 3, 4 to 6 and 7 to 9


def choose_components(
    traces: Traces, seismic: Array, wanted: Sequence[str]
) -> tuple[tuple[str, ...], Array]:
    """Select the traces of the wanted components, by default those of the best one in the file.

    A trace whose identification code names no sensor records the one wanted component. If none is
    wanted, it records what is usual in its format.

    Args:
        traces: The traces.
        seismic: `(trace,)`, false for dead and auxiliary traces.
        wanted: The names of the components.

    Returns:
        The names, and for each trace the index of its name, or −1 if it is not selected.
    """
    codes = traces.header("trace_kind")
    marked = {name: np.isin(codes, _CODES[name]) for name in _BY_PREFERENCE}
    unmarked = seismic & ~np.any(list(marked.values()), axis=0)
    is_velocity = (
        _is_revised(traces) and (traces.header("value_unit")[seismic] == _METRES_PER_SECOND).all()
    )
    usual = "vertical" if is_velocity else traces.usual_component
    lacking = [name for name in wanted if not marked[name].any()]
    marked[lacking[0] if len(lacking) == 1 else usual] |= unmarked
    held = [name for name in _BY_PREFERENCE if marked[name].any()]
    if missing := [name for name in wanted if name not in held]:
        raise InputError(
            f"{traces.path}: has no {missing[0]} component. By trace header bytes 29-30 it holds "
            f"{', '.join(held)}. Set component to one of these."
        )
    names = tuple(dict.fromkeys(wanted)) or tuple(held[:1])
    if not wanted and len(held) > 1:
        warn_of(
            traces.path,
            f"holds the components {', '.join(held)}, of which only {held[0]} is used. Set "
            "component to choose one, or several",
        )
    return names, np.select([marked[name] for name in names], range(len(names)), -1)


def source_type(stations: TraceStations, shots: Array, components: Sequence[str]) -> str:
    """Return what the sources emit.

    That is the orientation in bytes 217-218, if geophones record it. Without one, a source that
    stands on the ground among geophones is a hammer or a weight, and so a force in the vertical.
    """
    traces, live = stations.traces, stations.live
    if tuple(components) == ("pressure",):
        return "pressure"
    code, *others = np.unique(traces.header("source_orientation")[live])
    if _is_revised(traces) and not others and 1 <= code <= 9:
        return _FORCES[(code - 1) % 3]
    depths, distances = stations.sources[:, 0], stations.distances
    is_buried = any(
        traces.header(name)[live].any() for name in ("source_depth", "source_water_depth")
    ) or (depths[live].min() > 0 and not np.ptp(depths[live]))
    nearest = [rows[distances[rows].argmin()] for rows in members(shots, live)]
    rise = abs(depths - stations.receivers[:, 0])[nearest]
    is_level = np.median(rise - distances[nearest] / 2) < 1
    return "vertical" if is_level and not is_buried and "pressure" not in components else "pressure"


def _is_revised(traces: Traces) -> bool:
    """Return whether the headers are of SEG-Y revision 1 or later, which assigned bytes 181-240."""
    return traces.file_header is not None and traces.file_header["revision"] > 0
