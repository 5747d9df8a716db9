"""Elevations and depths that the headers leave out, or give in another field."""

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from hpcfwi.base.arrays import Array
from hpcfwi.formats.seismic.geometry.stations import TraceStations, header_length, labels, members

_STEEPEST = 3  # the slope to a station's neighbours above which its elevation is a spike
_WINDOW = 5  # stations, of the running median


def mend_elevations(stations: TraceStations, shots: Array) -> None:
    """Fill in the depths of nodes and missing elevations, and remove spikes from the elevations."""
    _lower_nodes(stations, shots)
    _share_ground(stations)
    spikes: list[int] = []
    gathers = members(shots, stations.live)
    for rows in gathers:
        depths = _despiked(stations.receivers[rows])
        spikes.extend(rows[depths != stations.receivers[rows, 0]])
        stations.receivers[rows, 0] = depths
    gathers.sort(key=lambda rows: rows[0])
    depths = _despiked(stations.sources[[rows[0] for rows in gathers]])
    for rows, depth in zip(gathers, depths, strict=True):
        spikes.extend(rows[stations.sources[rows, 0] != depth])
        stations.sources[rows, 0] = depth
    if spikes:
        stations.warn(
            f"an elevation of {stations.naming(np.unique(spikes))} lies far from its neighbours', "
            "whose median is used instead. Check trace header bytes 41-52 and 69-70"
        )


def _lower_nodes(stations: TraceStations, shots: Array) -> None:
    """Put receivers that stand still and have only a water depth on the sea floor."""
    live, floor = stations.live, abs(header_length(stations.traces, "receiver_water_depth"))
    if stations.receivers[live, 0].any() or not floor[live].all():
        return
    fault = "its receivers have a water depth (bytes 65-68) but no elevation (41-44)"
    positions = labels(*stations.receivers[live].T).max() + 1
    offsets = len(np.unique(stations.distances[live].round()))
    # A streamer repeats its offsets from shot to shot, and nodes repeat their positions.
    if positions <= offsets or positions <= np.bincount(shots[live]).max():
        stations.receivers[:, 0] = floor
        stations.warn(
            f"{fault}, so they are taken for nodes on the sea floor. If they lie at the surface, "
            "set geometry: coordinates"
        )
    else:
        stations.warn(
            f"{fault}, and move with the source, so they are left at the surface. If they lie on "
            "the sea floor, give their depths in a table of stations"
        )


def _share_ground(stations: TraceStations) -> None:
    """On land, give the stations of one kind that lack elevations those of the other kind."""
    live = stations.live
    kinds = {"source": stations.sources, "receiver": stations.receivers}
    ground = {name: header_length(stations.traces, f"{name}_elevation") for name in kinds}
    for lacking, known in (("source", "receiver"), ("receiver", "source")):
        heights = ground[known][live]
        if ground[lacking][live].any() or heights.min() <= 1:
            continue
        fault = (
            f"its {known}s stand {heights.min():g} m or more above the datum, and its {lacking}s"
        )
        if lacking == "source" and not np.ptp(heights) and stations.sources[live, 0].any():
            stations.warn(
                f"{fault} below it. If bytes 41-44 hold the receivers' depth, make it negative, or "
                "give it in a table of stations"
            )
            continue
        places, first = np.unique(kinds[known][live, 1:], axis=0, return_index=True)
        distances, nearest = KDTree(places).query(kinds[lacking][:, 1:], [1, min(2, len(places))])
        weights = 1 / np.maximum(distances, 1e-9)
        kinds[lacking][:, 0] -= np.average(heights[first][nearest], axis=1, weights=weights).round(
            6
        )
        stations.warn(
            f"{fault} have no elevation, so they are given that of the nearest {known}s. If they "
            "stand at the datum, set geometry: coordinates"
        )


def _despiked(points: Array) -> Array:
    """Return the z of `(station, 3)` points along a spread, with spikes replaced by the median."""
    depths, steps = points[:, 0], np.hypot(*np.diff(points[:, 1:], axis=0).T)
    if len(points) < _WINDOW or not np.ptp(depths):
        return depths
    spacing = np.median(steps)
    if not np.median(abs(np.diff(depths))) < spacing or not steps.all():  # as in a well
        return depths
    usual = median_filter(depths, _WINDOW, mode="mirror")
    reach = np.maximum(np.append(steps, spacing), np.append(spacing, steps))
    is_empty = (
        (depths == 0) & (np.count_nonzero(depths) > 0.75 * len(depths)) & (abs(usual) > reach)
    )
    return np.where((abs(depths - usual) > _STEEPEST * reach) | is_empty, usual, depths)
