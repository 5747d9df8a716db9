"""Checkshot tables, which give the time-depth relation of a well."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.wells import curves
from hpcfwi.formats.wells.curves import DEPTH, ONE_WAY_TIME, TWO_WAY_TIME, Curve
from hpcfwi.formats.wells.logs import COMMON_NULLS, Logs

_MAX_SECONDS = 30  # times without a unit that exceed this are taken to be in ms
_SLOWEST, _FASTEST = 300, 7500  # m/s; the limits of the average velocity over the table
_REPEATABILITY = 0.01  # s; the times of a level that was shot again are averaged if this close
_SHORTEST_INTERVAL, _FASTEST_INTERVAL = 50, 12_000  # m, and the m/s that picking errors explain
_ONE_WAY, _TWO_WAY = (re.compile(rf"\b({n}.?way|{n[0]}wtt?)\b", re.I) for n in ("one", "two"))
_OTHER_UNITS = re.compile(r"\b(ft|feet|owt|one.way)\b|\b(twt|time)\b.*\b(depth|md|tvd)", re.I)


class Checkshots(NamedTuple):
    """A time-depth table, which unpacks as `depth, time`.

    Attributes:
        depth: `(level,)` depths in m below the file's datum, as float64 and strictly increasing.
        time: `(level,)` two-way times in s, as float64 and strictly increasing.
    """

    depth: Array
    time: Array


def read_checkshots(
    path: files.PathLike, *, units: Mapping[str, str] | None = None, well: str | None = None
) -> Checkshots:
    """Read a checkshot table.

    The pairs are sorted by depth. Repeated rows, and rows with a null value, are dropped. The
    times of a level that was shot twice are averaged.

    Args:
        path: A delimited table or a LAS file, on disk or at an fsspec URL. Two unnamed columns are
            depth in m and two-way time. Otherwise the depth column is named DEPTH, MD, TVD or the
            like, and the time column TWT or TIME, or OWT for one-way time, which is doubled. So is
            TIME if the title says that it is one-way. Times without a unit are in s, or in ms if
            they exceed 30.
        units: Units by column name, which replace those in the file, such as `{"TWT": "ms"}`.
        well: The name of the well, in a table that has a column of several.

    Returns:
        The depths in m and the two-way times in s.

    Raises:
        InputError: If there are fewer than two pairs, the times are negative or do not increase
            with depth, or the average velocity lies outside 300 to 7500 m/s.
    """
    return checkshots_of(Logs.read(path, units, well))


def checkshots_of(logs: Logs, depth_curve: Curve | None = None) -> Checkshots:
    """Extract the checkshots from a parsed file, at its usual depth curve or at the one given."""
    path, (usual, time_curve) = logs.table.path, checkshot_columns(logs)
    depth_curve = depth_curve or usual
    depth, time = logs.depth(depth_curve), logs.values(time_curve.column)[0]
    rows = np.flatnonzero(np.isfinite(depth + time) & ~np.isin(time, COMMON_NULLS))
    pairs, first = np.unique(np.c_[depth, time][rows], axis=0, return_index=True)
    if len(pairs) < 2:
        raise InputError(f"{path}: has fewer than two pairs of depth and time. Give more.")
    depth, time = pairs.T
    if np.median(time) < 0:
        raise InputError(
            f"{path}: its times are negative. Give depth and time as positive downward."
        )
    unit = time_curve.unit or ("ms" if time.max() > _MAX_SECONDS else "s")
    time = time * time_curve._replace(unit=unit).factor(path)
    if np.median(depth) < 0 and time[-1] < time[0]:  # elevations, listed from the bottom up
        depth, time, first = -depth[::-1], time[::-1], first[::-1]
    levels, starts, counts = np.unique(depth, return_index=True, return_counts=True)
    if len(levels) > 1 and abs(np.diff(time)[np.diff(depth) == 0]).max(initial=0) <= _REPEATABILITY:
        depth, time, first = levels, np.add.reduceat(time, starts) / counts, first[starts]
    wrong = (np.diff(depth) <= 0) | (np.diff(time) <= 0)
    if wrong.any():
        at = wrong.argmax()
        upper, lower = (logs.table.rows[row].number for row in rows[first[at : at + 2]])
        raise InputError(
            f"{path}, lines {upper} and {lower}: depth goes from {depth[at]:g} to "
            f"{depth[at + 1]:g} m and time from {time[at]:g} to {time[at + 1]:g} s, but both must "
            "rise together. Correct or remove one of the two."
        )
    speed = 2 * np.ptp(depth) / np.ptp(time)
    if not _SLOWEST <= speed <= _FASTEST:
        raise InputError(
            f"{path}: its depths and times give {speed:.4g} m/s, which no well has. Name the "
            "columns and their units in a first line, such as `MD (ft), OWT (ms)`."
        )
    speeds = np.where(
        np.diff(depth) >= _SHORTEST_INTERVAL, 2 * np.diff(depth) / np.diff(time), speed
    )
    if len(odd := np.flatnonzero((speeds < _SLOWEST) | (speeds > _FASTEST_INTERVAL))):
        logs.warn(
            f"from {depth[odd[0]]:g} to {depth[odd[0] + 1]:g} m its times give "
            f"{speeds[odd[0]]:.0f} m/s, which no rock has. Check these levels and their unit"
        )
    return Checkshots(depth, time)


def checkshot_columns(logs: Logs) -> tuple[Curve, Curve]:
    """Return the depth and the time column, by name or else by position."""
    table = logs.table
    times = curves.find(table, [TWO_WAY_TIME, ONE_WAY_TIME])
    named = times or logs.depth_curves() or any(table.units) or _OTHER_UNITS.search(table.preamble)
    used = [] if named else [c for c in range(len(table.names))[:10] if any(table.cells(c))]
    if len(used) == 2:
        if any(table.names):  # unknown column names, or a two-word title
            logs.warn("the columns are read as depth in metres and two-way time. Name them MD, TWT")
        return Curve(used[0], "depth", "m", DEPTH), Curve(used[1], "time", "", TWO_WAY_TIME)
    if not times:
        raise InputError(
            f"{table.path}: has no column named TWT, OWT or TIME. Name the columns and their units "
            "in the line above the numbers, such as `MD (m), TWT (ms)`."
        )
    text = logs.description(times[0])
    if times[0].name.lower().startswith("time") and _ONE_WAY.search(text):
        if _TWO_WAY.search(text):
            logs.warn(f"{times[0].name} may be one-way, but is read as two-way. Name it TWT or OWT")
        else:
            return logs.depth_curve(), times[0]._replace(quantity=ONE_WAY_TIME)
    return logs.depth_curve(), times[0]
