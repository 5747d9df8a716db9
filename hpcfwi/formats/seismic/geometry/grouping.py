"""Which traces form one shot: those of one field record whose sources stand at one place.

In receiver gathers and CMP gathers the record number counts something else, and the place alone
decides.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hpcfwi.base.arrays import Array
from hpcfwi.formats.seismic.geometry.stations import TraceStations, labels, members

# Sources count as one place within this share of the receiver spacing, and at most this many m.
_TOLERANCE, _LONGEST_TOLERANCE = 0.25, 5.0
_USUAL_SHARE = 0.75  # of a record's traces: their source overrules that of single other traces


def group_shots(stations: TraceStations, components: Array) -> Array:
    """Return the `(trace,)` label of each live trace's shot, and −1 for the other traces.

    The traces of one shot are given one source position, the median of theirs.

    Args:
        stations: The stations of the traces.
        components: `(trace,)` labels of what each trace records.
    """
    live, traces = stations.live, stations.traces
    sources, receivers = stations.sources[live], labels(*stations.receivers[live].T)
    sensors = labels(receivers, components[live])
    records = traces.header("record")[live]
    tolerance = min(_TOLERANCE * stations.spacing, _LONGEST_TOLERANCE)
    places = _places(sources, records, sensors, tolerance)
    if np.median(_distinct_counts(places, receivers)) == 1:
        groups = _places(sources, 0 * records, sensors, tolerance)
    else:
        groups = labels(places, _repetitions(places, components[live], traces.file_numbers[live]))
    shots = np.full(len(live), -1)
    shots[live] = groups
    _adopt_strays(stations, shots)
    for rows in members(shots, live):
        stations.sources[rows] = np.median(stations.sources[rows], axis=0)
    if repeated := len(groups) - 1 - labels(shots[live], sensors).max():
        stations.warn(
            f"{repeated} traces repeat a receiver position of their shot, and all are fitted as "
            "one component. If they are several components, mark them in trace header bytes "
            "29-30; otherwise check the receivers' coordinates"
        )
    return shots


def _places(sources: Array, records: Array, sensors: Array, tolerance: float) -> Array:
    """Label the sources that lie within a tolerance of each other in one record.

    No sensor records a shot twice, so the tolerance is halved until none would.
    """
    exact = labels(records, *sources.T)
    first = np.unique(exact, return_index=True)[1]
    tree = KDTree(np.column_stack([2.0 * _LONGEST_TOLERANCE * records[first], sources[first]]))
    for radius in tolerance / 2.0 ** np.arange(6):
        if not len(pairs := tree.query_pairs(radius, output_type="ndarray")):
            break
        graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(first), len(first)))
        near = connected_components(graph, directed=False)[1][exact]
        if labels(near, sensors).max() == labels(exact, sensors).max():
            return near
    return exact


def _distinct_counts(groups: Array, values: Array) -> Array:
    """Return the number of distinct values in the group of each trace."""
    first = np.unique(labels(groups, values), return_index=True)[1]
    return np.bincount(groups[first])[groups]


def _repetitions(places: Array, components: Array, file_numbers: Array) -> Array:
    """Count the earlier files that hold the same component of the same record and place.

    So a shot that was repeated into another file stays apart, and files of components join.
    """
    kinds, gathers = labels(places, components), labels(places, components, file_numbers)
    earliest = np.full(kinds.max() + 1, gathers.max())
    np.minimum.at(earliest, kinds, gathers)
    return gathers - earliest[kinds]


def _adopt_strays(stations: TraceStations, shots: Array) -> None:
    """Give single traces the source on which most of their record agrees."""
    mended = []
    for rows in members(stations.records, stations.live):
        found, inverse, counts = np.unique(shots[rows], return_inverse=True, return_counts=True)
        strays = rows[counts[inverse] == 1]
        if counts.max() >= _USUAL_SHARE * len(rows) > 1 and len(strays):
            shots[strays] = found[counts.argmax()]
            mended += strays.tolist()
    if mended:
        stations.warn(
            f"the source of {stations.naming(np.sort(mended))} lies apart from that of its "
            "record, which is used instead. Check trace header bytes 45-52 and 73-80"
        )
