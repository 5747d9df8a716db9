"""Headers that their neighbours contradict, and the positions of traces that are not live."""

import numpy as np
from scipy.interpolate import make_interp_spline

from hpcfwi.base.arrays import Array
from hpcfwi.formats.seismic.geometry.offsets import agree, source_from_offsets
from hpcfwi.formats.seismic.geometry.stations import TraceStations, labels, members

_FAR = 50  # times the radius that holds three quarters of the stations
_JUMP = 5  # receiver spacings, to and from a trace whose neighbours leave a gap for it


def mend_strays(stations: TraceStations, shots: Array, components: Array, by_offsets: bool) -> None:
    """Mend the sources and receivers that cannot be right, or leave their traces out.

    A receiver is doubted if it contradicts its offset, jumps out of its spread, or lies very far
    from all others. It is then interpolated between its neighbours in the gather. Offsets are often
    nominal, so they do not overrule receivers that carry their spread on in even steps.

    Args:
        stations: The stations, which are changed.
        shots: The `(trace,)` label of each live trace's shot.
        components: `(trace,)` labels of what each trace records.
        by_offsets: Whether most offsets agree with the coordinates.
    """
    sources, receivers, offsets = stations.sources, stations.receivers, stations.offsets
    far_sources, far_receivers = _far(stations)
    spacing = stations.spacing
    moved: list[int] = []
    lost: list[int] = []
    doubted: list[int] = []
    for rows in members(labels(shots, components), stations.live):
        has_offsets = by_offsets and offsets[rows].any()
        wrong = has_offsets & ~agree(receivers[rows] - sources[rows], offsets[rows])
        if far_sources[rows[0]] or (wrong.mean() > 0.5 and not sources[rows[0], 1:].any()):
            sources[rows, 1:] = source_from_offsets(stations, rows)
            fits = (
                has_offsets and agree(receivers[rows] - sources[rows], offsets[rows]).mean() > 0.5
            )
            (moved if fits else lost).extend(rows)
            continue
        if not has_offsets:
            wrong = far_receivers[rows] | _jumps(receivers[rows, 1:], spacing)
        if not wrong.any():
            continue
        if wrong.mean() > 0.5 or (~wrong).sum() < 2:
            lost.extend(rows[far_receivers[rows]])
            doubted.extend(rows[wrong & ~far_receivers[rows]])
            continue
        good, bad = np.flatnonzero(~wrong), rows[wrong]
        expected = make_interp_spline(good, receivers[rows[good]], k=1)(np.flatnonzero(wrong))
        strays = np.hypot(*(expected - receivers[bad])[:, 1:].T) > spacing / 2  # or the offset errs
        strays &= ~_in_step(receivers[rows], ~wrong, spacing)[wrong]
        fits = agree(expected - sources[bad], offsets[bad]) | (not has_offsets)
        receivers[bad[strays & fits]] = expected[strays & fits]
        moved.extend(bad[strays & fits])
        lost.extend(bad[strays & ~fits & far_receivers[bad]])
        doubted.extend(bad[strays & ~fits & ~far_receivers[bad]])
    stations.live[lost] = False
    for found, fault in (
        (moved, "do not fit the offsets or the neighbouring traces, which are used instead"),
        (lost, "lie far from all other stations, so these traces are left out"),
        (doubted, "disagree with the offsets, and are used as they stand"),
    ):
        if found:
            stations.warn(
                f"the coordinates of {stations.naming(np.sort(found))} {fault}. Check trace header "
                "bytes 37-40 and 71-88"
            )


def place_idle_traces(stations: TraceStations, shots: Array, dead: Array, idle: Array) -> None:
    """Give dead and auxiliary traces a shot and a harmless position, so that they keep a column.

    They keep a position that lies among the live stations, and otherwise borrow that of a live
    trace of their shot. An auxiliary trace without a position, and any trace without a shot, gets
    the label −1.

    Args:
        stations: The stations, which are changed.
        shots: The `(trace,)` labels of the shots, which are changed.
        dead: `(trace,)`, true for a seismic channel that recorded nothing.
        idle: `(trace,)`, true for those and for auxiliary traces.
    """
    live, sources, receivers = stations.live, stations.sources, stations.receivers
    shots[~live] = -1
    if not idle.any():
        return
    has_source, has_receiver = _plausible(stations, sources), _plausible(stations, receivers)
    records, places = stations.records, labels(*sources.T)
    # The shot of the same record and place, or the record's only one, or the place's only one.
    for groups, may_join in (
        (labels(records, places), dead | has_receiver),
        (records, dead),
        (places, dead & (np.bincount(records, live)[records] > 0)),
    ):
        lowest, highest = np.full(groups.max() + 1, len(shots)), np.full(groups.max() + 1, -1)
        np.minimum.at(lowest, groups[live], shots[live])
        np.maximum.at(highest, groups[live], shots[live])
        joins = idle & may_join & (shots < 0) & (lowest == highest)[groups]
        shots[joins] = lowest[groups[joins]]
    own = dead & (shots < 0) & has_source & has_receiver  # a shot that is dead as a whole
    shots[own] = shots.max() + 1 + labels(records[own], places[own])
    for rows in members(shots, np.isin(shots, shots[idle & (shots >= 0)])):
        if len(lenders := rows[live[rows]]):
            sources[rows] = sources[lenders[0]]
            lacking = rows[~has_receiver[rows] & ~live[rows]]
            nearest = np.searchsorted(lenders, lacking).clip(max=len(lenders) - 1)
            receivers[lacking] = receivers[lenders[nearest]]


def _far(stations: TraceStations) -> tuple[Array, Array]:
    """Return for each trace whether its source, and its receiver, lies very far from the others."""
    centre = np.median(stations.receivers[stations.live, 1:], axis=0)
    radii = np.linalg.norm(
        np.stack([stations.sources, stations.receivers])[..., 1:] - centre, axis=2
    )
    sources, receivers = radii > (_FAR * np.quantile(radii[:, stations.live], 0.75) or np.inf)
    return sources, receivers


def _jumps(points: Array, spacing: float) -> Array:
    """Return which of a gather's `(trace, 2)` receivers jump out of its spread and back."""
    steps, across = (np.linalg.norm(points[k:] - points[:-k], axis=1) for k in (1, 2))
    jumps = np.zeros(len(points), bool)
    leaves_gap = abs(across - 2 * spacing) < spacing / 2
    jumps[1:-1] = leaves_gap & (np.minimum(steps[1:], steps[:-1]) > _JUMP * spacing)
    return jumps


def _in_step(points: Array, trusted: Array, spacing: float) -> Array:
    """Return which `(trace, 3)` receivers are joined to a trusted one by even steps."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    chains = np.append(0, np.cumsum(abs(steps - spacing) >= spacing / 2))
    return np.isin(chains, chains[trusted])


def _plausible(stations: TraceStations, points: Array) -> Array:
    """Return which `(trace, 3)` points lie near the live stations, and are no empty fields."""
    known = np.concatenate([stations.sources[stations.live], stations.receivers[stations.live]])
    outside = np.maximum(known.min(axis=0) - points, points - known.max(axis=0)).clip(0)
    is_empty = ~points[:, 1:].any(axis=1)
    margin = np.where(is_empty, 1.5 * stations.spacing, np.linalg.norm(np.ptp(known, axis=0)) / 2)
    return (outside.max(axis=1) <= margin) & ((points[:, 0] != 0) | (outside[:, 0] == 0))
