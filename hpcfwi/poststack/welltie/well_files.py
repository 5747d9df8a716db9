"""Wells with logs in depth, brought to the seismic's time axis and tied to it.

The sonic and the density are despiked, and give ln Z = ln(velocity × density) with Z in kg/(m²·s).
That is converted to two-way time, resampled to the seismic's interval, and given a bulk shift. No
log is stretched to improve its tie. A deviated well is timed along its true vertical depth, and is
tied to a trace that is put together from those that it passes.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.errors import AccuracyWarning, InputError, warn_of
from hpcfwi.formats.wells.borehole import Borehole
from hpcfwi.formats.wells.checkshots import Checkshots, checkshot_columns, checkshots_of
from hpcfwi.formats.wells.logs import Logs
from hpcfwi.formats.wells.tracks import read_track, shows_deviation
from hpcfwi.formats.wells.well_files import Well, well_of
from hpcfwi.geology.rocks import gardner
from hpcfwi.poststack.convolution import SeismicWavelet
from hpcfwi.poststack.cube import Cube
from hpcfwi.poststack.wells import Wells
from hpcfwi.poststack.welltie.logs import despiked, resampled, two_way_times, without_drift
from hpcfwi.poststack.welltie.placement import WellLocator
from hpcfwi.poststack.welltie.settings import WellFile
from hpcfwi.poststack.welltie.shifts import bulk_shifts, shifted
from hpcfwi.poststack.welltie.survey import wells_at_traces

_MOST_DRIFT = 1.6  # the ratio of the sonic's time to the checkshots' above which one is mistaken


def tie_well_files(
    files: Sequence[WellFile], cube: Cube, tie_cube: Cube, given: SeismicWavelet | None, key: str
) -> tuple[Wells, Array]:
    """Read wells, and tie them to the seismic.

    Args:
        files: The wells.
        cube: The seismic, in the window that is inverted.
        tie_cube: The part of that window on which the shifts and the wavelet are fitted.
        given: The wavelet's shape, if it is known.
        key: Error messages start with it.

    Returns:
        The shifted wells, and `(well,)` of their bulk shifts in s, whether given or picked.
    """
    locator = WellLocator(cube)
    names, paths, logs = zip(*(_read_in_time(file, locator, key) for file in files), strict=True)
    middles = [_middle(path, log) for path, log in zip(paths, logs, strict=True)]
    wells = wells_at_traces(names, middles, np.array(logs), cube, tie_cube, key)
    wells = replace(wells, traces=np.array([_along(path, cube) for path in paths], float))
    limits = [file.max_shift / cube.interval if file.shift is None else 0 for file in files]
    picked = bulk_shifts(wells, np.round(limits), given)
    return shifted(wells, picked), picked * cube.interval + [file.shift or 0 for file in files]


def _middle(path: Array, log: Array) -> int:
    """Return the trace halfway down a log, at which the well guides the background model."""
    logged = path[np.isfinite(log)] if np.isfinite(log).any() else path
    return int(logged[len(logged) // 2])


def _along(path: Array, cube: Cube) -> Array:
    """Return the seismic along a well, given the number of its trace at each sample."""
    numbers, index = np.unique(path, return_inverse=True)
    return cube.read(numbers)[0][index, np.arange(len(path))]


def _read_in_time(file: WellFile, locator: WellLocator, key: str) -> tuple[str, Array, Array]:
    """Return a well's name, and its trace number and its ln Z at each of the cube's times."""
    logs, by_gardner = (
        Logs.read(file.path, file.units, file.name),
        (file.density or "").lower() == "gardner",
    )
    well = well_of(logs, file.depth, file.velocity, None if by_gardner else file.density)
    name = file.name or well.name
    subject, wanted = f"{key}: {name} ({file.path})", locator.cube.times
    if not (file.track or file.reach) and shows_deviation(logs):
        raise InputError(
            f"{subject}: is deviated, as its true depth falls behind its measured depth. Give its "
            "track, or set reach to take it as vertical."
        )
    velocity = _despiked_curve(well, "velocity", subject)
    density = gardner(velocity) if by_gardner else _despiked_curve(well, "density", subject)
    log = np.log(velocity * density)
    track = read_track(file.track, file.name) if file.track else None
    table = Logs.read(file.checkshots, well=file.name) if file.checkshots else None
    hole = Borehole.of([logs, table] if table else [logs], track, file.elevation)
    kind = logs.depth_kind(logs.depth_curve(file.depth)) or "md"
    depth = measured = well.depth
    if file.convert_depths:
        measured = hole.convert(depth, kind, "md")
        checkshots = _at_log_depths(table, kind, hole, subject) if table else None
        logged = measured[np.isfinite(velocity)]
        if kind == "md" and track and (track.is_survey or locator.is_deviated(file, track, logged)):
            depth = _descending(hole, depth)
            if checkshots:
                checkshots = checkshots._replace(depth=_descending(hole, checkshots.depth))
    else:
        checkshots = checkshots_of(table) if table else None
    times = two_way_times(depth, velocity, _calibration(file, checkshots, depth, velocity, subject))
    times += file.shift or 0
    known = np.isfinite(log)
    if not (used := known & (times >= wanted[0]) & (times <= wanted[-1])).any():
        span = f"{times[known][0]:.3f} to {times[known][-1]:.3f} s" if known.any() else "none"
        raise InputError(
            f"{subject}: has no overlap in time with the seismic, which spans {wanted[0]:g} to "
            f"{wanted[-1]:g} s. Its times with both sonic and density are {span}. Check its "
            "checkshots, data.window, and the seismic's interval and start."
        )
    path = locator.traces_of(file, track, np.interp(wanted, times[used], measured[used]), subject)
    if np.ptp(path):
        warn_of(
            subject,
            f"is deviated. It is tied along the {len(np.unique(path))} traces that it passes, but "
            "guides the inversion at the middle one, so dipping beds are misplaced at its ends",
        )
    return name, path, resampled(times, log, wanted)


def _descending(hole: Borehole, measured: Array) -> Array:
    """Return the TVD at ascending measured depths, which still grows where the hole is level."""
    return np.maximum.accumulate(hole.convert(measured, "md", "tvd")) + 1e-6 * measured


def _at_log_depths(table: Logs, kind: str, hole: Borehole, subject: str) -> Checkshots:
    """Return the checkshots with depths of the log's `kind`."""
    usual = checkshot_columns(table)[0]
    same = [
        c._replace(unit=c.unit or usual.unit)
        for c in table.depth_curves()
        if table.depth_kind(c) == kind
    ]
    if same:
        return checkshots_of(table, same[0])
    checkshots, own = checkshots_of(table), table.depth_kind(usual) or kind
    if hole.elevation is None and (own == "tvdss") != (kind == "tvdss"):
        warn_of(
            subject,
            f"its log is in {kind.upper()} and its checkshots are in {own.upper()}, but no file "
            "gives the kelly bushing's height, so they are taken to share a datum. Set elevation",
        )
    return Checkshots(hole.convert(checkshots.depth, own, kind), checkshots.time)


def _despiked_curve(well: Well, key: str, subject: str) -> Array:
    values = getattr(well, key)
    if values is None or np.isfinite(values).sum() < 2:
        what, remedy = "sonic or velocity", ""
        if key == "density":
            what, remedy = key, ", or set density: gardner to derive it from the sonic"
        raise InputError(f"{subject}: has no {what} curve. Give its name as {key}{remedy}.")
    return despiked(well.depth, values)


def _calibration(
    file: WellFile, checkshots: Checkshots | None, depth: Array, velocity: Array, subject: str
) -> Checkshots:
    """Return the checkshots to which the sonic is fitted, or else a single one at its top."""
    if checkshots:
        _check_drift(checkshots, depth, velocity, subject)
        return checkshots if file.drift else without_drift(depth, velocity, checkshots)
    top = int(np.isfinite(velocity).argmax())
    time = 2 * depth[top] / velocity[top] if file.top_time is None else file.top_time
    if file.top_time is None and time > file.max_shift:
        warnings.warn(
            f"{subject}: has no checkshots, so its first velocity is carried up to depth 0, which "
            f"puts the log's top at {time:.3f} s. Give checkshots or top_time.",
            AccuracyWarning,
            stacklevel=2,
        )
    return Checkshots(depth[[top]], np.array([time]))


def _check_drift(checkshots: Checkshots, depth: Array, velocity: Array, subject: str) -> None:
    """Warn if the sonic and the checkshots give very different times where they overlap."""
    logged = depth[np.isfinite(velocity)]
    ends = np.clip(logged[[0, -1]], *checkshots.depth[[0, -1]])
    if np.ptp(ends) < np.ptp(logged) / 4:
        return
    sonic = two_way_times(depth, velocity, Checkshots(depth[:1], np.zeros(1)))
    by_sonic, by_shots = np.ptp(np.interp(ends, depth, sonic)), np.ptp(np.interp(ends, *checkshots))
    if not by_shots / _MOST_DRIFT <= by_sonic <= by_shots * _MOST_DRIFT:
        warn_of(
            subject,
            f"from {ends[0]:.0f} to {ends[1]:.0f} m the sonic takes {by_sonic:.3f} s and the "
            f"checkshots {by_shots:.3f} s. Check their units, and name one-way times OWT",
        )
