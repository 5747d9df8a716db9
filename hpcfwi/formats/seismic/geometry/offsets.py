"""Coordinates and offsets: each fills in for the other, and if both are given they must agree."""

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.seismic.geometry.stations import (
    TraceStations,
    header_length,
    line_direction,
    members,
)
from hpcfwi.formats.seismic.traces import Traces
from hpcfwi.formats.units import FASTEST, FOOT

_ANGULAR_UNITS = 2, 3, 4  # coordinate units (bytes 89-90): seconds of arc, degrees, and DMS
_TOLERANCE = 0.05  # of an offset, which is often nominal; it is also rounded to a whole unit
_MAJORITY = 0.6  # the share of traces that shows what the file as a whole means


def has_stations(traces: Traces) -> bool:
    """Return whether the headers hold source and receiver coordinates, as prestack data do.

    Stacked data leave these fields empty, or repeat the midpoint in one or both of them.
    """
    source, receiver = (
        np.column_stack([traces.header(f"{name}_{axis}") for axis in "yx"])
        for name in ("source", "receiver")
    )
    if (source.any() and receiver.any()) or traces.header("offset").any():
        return bool(receiver.any() and (source != receiver).any())
    return bool(receiver.any()) and traces.line_fields is None  # a single shot, at the origin


def has_offsets(stations: TraceStations) -> bool:
    """Return whether the offsets vary, and so say something about the stations."""
    return bool(np.ptp(stations.offsets[stations.live]))


def agree(apart: Array, offsets: Array) -> Array:
    """Return where `(trace, 3)` vectors from source to receiver have their offsets' length.

    An offset may be measured on the map or along the slant.
    """
    shortest, longest = np.linalg.norm(apart[:, 1:], axis=1), np.linalg.norm(apart, axis=1)
    slack = 1 + _TOLERANCE * abs(offsets)
    return (abs(offsets) >= shortest - slack) & (abs(offsets) <= longest + slack)


def reconcile(stations: TraceStations) -> bool:
    """Fill in empty coordinates from the offsets, and mend a scalar that the offsets contradict.

    Returns:
        Whether most offsets now agree with the coordinates, so that they can judge single traces.

    Raises:
        InputError: The headers do not place the stations, or do so in degrees.
    """
    live, traces = stations.live, stations.traces
    if not has_offsets(stations):
        _check_lengths(stations)
        return False
    has_sources, has_receivers = (p[live, 1:].any() for p in (stations.sources, stations.receivers))
    if has_sources and not has_receivers and _agreement(stations) >= _MAJORITY:
        return True  # a well or a node at the origin
    if not has_receivers or not stations.distances[live].any():  # or both hold the midpoint
        if has_receivers:
            _around_midpoints(stations, stations.receivers[:, 1:].copy())
        else:
            place_by_offsets(stations)
        return False
    if _agreement(stations) >= _MAJORITY:
        return True
    _check_lengths(stations)
    if not has_sources:
        stated = stations.sources.copy()
        for rows in members(stations.records, live):
            stations.sources[rows, 1:] = source_from_offsets(stations, rows)
        if _agreement(stations) >= _MAJORITY:
            return True
        stations.sources = stated
    distances, offsets = stations.distances[live], abs(stations.offsets[live])
    ratio = float(np.median(distances[offsets > 0] / offsets[offsets > 0]))
    power = 10.0 ** round(np.log10(ratio)) if ratio else 1.0
    is_scaled = power != 1 and _agreement(stations, 1 / power) >= _MAJORITY
    if is_scaled and power > 1:
        stations.sources[:, 1:] /= power
        stations.receivers[:, 1:] /= power
        stations.warn(
            f"its coordinates give {power:g} times the offsets in bytes 37-40, so their scalar "
            f"(bytes 71-72) is taken to be wrong, and they are divided by {power:g}. Check the "
            "elevations too. If the offsets are wrong, set geometry: coordinates"
        )
        return True
    # Some programs store offsets in the coordinates' unit, which shows if they are far too long.
    is_too_long = np.median(offsets) > FASTEST * traces.shape[1] * traces.known_interval()
    if not (is_scaled and is_too_long) and not _are_inline_offsets(stations):
        hint = (
            ", as feet and metres would"
            if abs(abs(np.log(ratio or 1)) + np.log(FOOT)) < 0.05
            else ""
        )
        stations.warn(
            f"its coordinates and the offsets in bytes 37-40 disagree{hint}: the median offset is "
            f"{np.median(distances):.5g} m by the coordinates, which are used, and "
            f"{np.median(offsets):.5g} m by the header. Check the scalar in bytes 71-72, and set "
            "geometry to offsets or to coordinates"
        )
    return False


def place_by_offsets(stations: TraceStations) -> None:
    """Put each receiver at its offset from its source, along the line of the sources.

    Where the sources have no coordinates either, the midpoints or the CDP numbers place them.
    """
    live, traces = stations.live, stations.traces
    midpoints = np.column_stack([header_length(traces, f"cdp_{axis}") for axis in "yx"])
    if not stations.sources[live, 1:].any() and len(np.unique(stations.records[live])) > 1:
        is_given = np.ptp(midpoints[live], axis=0).any()
        return _around_midpoints(stations, midpoints if is_given else _cdp_positions(stations))
    stations.receivers[:, 1:] = 2 * midpoints - stations.sources[:, 1:]
    if midpoints.any() and _agreement(stations) >= _MAJORITY:
        return None
    direction = line_direction(stations.sources[live, 1:])
    stations.receivers[:, 1:] = stations.sources[:, 1:] + np.outer(stations.offsets, direction)
    if (stations.offsets[live] >= 0).all() and np.ptp(stations.sources[live, 1:], axis=0).any():
        stations.warn(
            "its receivers are placed by their offsets, which are all positive, so they lie "
            f"{'east' if direction[1] >= direction[0] else 'north'} of their sources. If they "
            "trail on the other side, give their positions in a table of stations"
        )
    return None


def source_from_offsets(stations: TraceStations, rows: Array) -> Array:
    """Return the `(trace, 2)` map position of one record's source, from its receivers' offsets.

    The offsets may lack their signs. If the record has one receiver, each trace is a shot.
    """
    points, offsets = stations.receivers[rows, 1:], stations.offsets[rows]
    if not np.ptp(points, axis=0).any():
        return points - np.outer(offsets, line_direction(stations.receivers[stations.live, 1:]))
    direction, centre = line_direction(points), points.mean(axis=0)
    along = (points - centre) @ direction
    guesses = np.append(along - offsets, along + offsets)
    tried = guesses[:: len(guesses) // 64 + 1]
    best = tried[abs(abs(along - tried[:, None]) - abs(offsets)).sum(axis=1).argmin()]
    place = np.median(along - np.sign(along - best) * abs(offsets))
    return np.tile((centre + place * direction).round(6), (len(rows), 1))


def check_reach(stations: TraceStations, seconds: float) -> None:
    """Raise `InputError` if no wave could reach most receivers within a record of this length."""
    if (usual := np.median(stations.distances[stations.live])) > FASTEST * seconds:
        raise InputError(
            f"{stations.traces.path}: its coordinates put most receivers {usual:,.0f} m or more "
            f"from their source, which no wave covers in a record of {seconds:g} s. Check the "
            "coordinates (trace header bytes 73-88), their scalar (71-72) and the interval, or "
            "give a table of stations."
        )


def no_stations(path: str) -> InputError:
    """Return the error for a file whose headers do not say where its stations are."""
    return InputError(
        f"{path}: has no source and receiver coordinates in trace header bytes 73-88, so it holds "
        "no shot records. If they are elsewhere, say where, as in header_bytes: {source_x: 181, "
        "receiver_x: 185}, or give a table of stations."
    )


def _agreement(stations: TraceStations, factor: float = 1) -> float:
    """Return the share of live traces whose offset is `factor` times their stations' distance."""
    apart = (stations.receivers - stations.sources) * [1, factor, factor]
    return float(agree(apart, stations.offsets)[stations.live].mean())


def _are_inline_offsets(stations: TraceStations) -> bool:
    """Return whether the offsets are the distances along the line, with sources beside it."""
    live = stations.live
    along = (stations.receivers - stations.sources)[live, 1:] @ line_direction(
        stations.receivers[live, 1:]
    )
    return bool(agree(np.outer(along, [0, 0, 1]), stations.offsets[live]).mean() >= _MAJORITY)


def _check_lengths(stations: TraceStations) -> None:
    """Refuse angular coordinates. Some files declare them but hold lengths, as offsets confirm."""
    is_angular = np.isin(stations.traces.header("coordinate_unit")[stations.live], _ANGULAR_UNITS)
    if is_angular.any() and not (stations.offsets.any() and _agreement(stations) == 1):
        raise InputError(
            f"{stations.traces.path}: its coordinates are longitudes and latitudes (trace header "
            "byte 89). Project them to metres first, or give a table of stations."
        )


def _around_midpoints(stations: TraceStations, midpoints: Array) -> None:
    """Put source and receiver half an offset to either side of `(trace, 2)` midpoints.

    The offsets' sign is the one with which each record's source stands still.
    """
    half = np.outer(stations.offsets / 2, line_direction(midpoints[stations.live]))
    records = members(stations.records, stations.live)

    def drift(shift: Array) -> float:
        return float(np.median([np.ptp(midpoints[r] - shift[r], axis=0).max() for r in records]))

    half = min(half, -half, key=drift)
    if not drift(half) < drift(0 * half) / 2:
        raise no_stations(stations.traces.path)
    for rows in records:
        stations.sources[rows, 1:] = np.median(midpoints[rows] - half[rows], axis=0).round(6)
    stations.receivers[:, 1:] = stations.sources[:, 1:] + 2 * half


def _cdp_positions(stations: TraceStations) -> Array:
    """Return `(trace, 2)` midpoints from the CDP numbers. A midpoint moves by half the offset."""
    numbers = stations.traces.header("cdp").astype(float)
    records = [rows for rows in members(stations.records, stations.live) if np.ptp(numbers[rows])]
    # A field that only counts the file's traces would put each shot beyond the last one's spread.
    if not records or len(np.unique(numbers)) == len(numbers):
        raise no_stations(stations.traces.path)
    sizes = [np.ptp(stations.offsets[rows]) / 2 / np.ptp(numbers[rows]) for rows in records]
    return np.outer(np.median(sizes) * (numbers - numbers[stations.live].min()), [0, 1])
