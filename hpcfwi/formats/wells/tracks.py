"""Well tracks (trajectories), from a table of coordinates or from a deviation survey.

References:
    Sawaryn and Thorogood (2005), A compendium of directional calculations based on the minimum
        curvature method, SPE Drilling & Completion 20(1), 24-36.
"""

import re
from typing import NamedTuple

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.wells.logs import Logs

_AXES = r"(utm.?)?(x|east(ing)?)([\W_].*)?", r"(utm.?)?(y|north(ing)?)([\W_].*)?"
_ANGLES = (
    r"(inc(l(ination)?)?|dev(i(ation)?)?|hdev|drift|angle)([\W_].*)?",
    r"(h?azi?\w*)([\W_].*)?",
)
_MIN_VERTICAL_RATIO = 0.995  # TVD per metre of MD, which is an inclination of about 6°
_ARC_STEP = 10  # m of measured depth, between the points that stand for a survey's arcs


class Track(NamedTuple):
    """The trajectory of a well.

    Attributes:
        depth: `(station,)` measured depths (MD) in m, ascending.
        places: `(station, 2)` map coordinates x and y in the file's unit, or for a deviation survey
            the distances east and north of the wellhead in m.
        vertical: `(station,)` true vertical depths (TVD) in m, below the zero of MD.
        elevation: The height of that zero above sea level in m, if the file shows it.
        is_survey: Whether it comes from a deviation survey.
    """

    depth: Array
    places: Array
    vertical: Array
    elevation: float | None = None
    is_survey: bool = False

    def at(self, depths: Array) -> Array:
        """Return the `(depth, 2)` places at measured depths in m."""
        return np.column_stack([np.interp(depths, self.depth, axis) for axis in self.places.T])

    def between(self, top: float, bottom: float) -> Array:
        """Return `(point, 2)` coordinates at two measured depths and at the stations between."""
        return self.at(np.r_[top, self.depth[(self.depth > top) & (self.depth < bottom)], bottom])


def read_track(path: files.PathLike, well: str | None = None) -> Track:
    """Read a well track.

    The file is a table with columns named X, Y and MD, or a deviation survey of MD, inclination and
    azimuth in degrees. Or it has OpendTect's four unnamed columns: x, y, depth below sea level and
    MD. `well` selects one well from a table of several.
    """
    return track_of(Logs.read(path, well=well))


def track_of(logs: Logs) -> Track:
    """Extract the track from a parsed file, as `read_track` describes."""
    if logs.table.names == [""] * 4:
        east, north, below_sea, depth = logs.values(0, 1, 2, 3)
        depth, east, north, below_sea = _complete(logs, depth, east, north, below_sea)
        elevation = float(depth[0] - below_sea[0])
        return Track(depth, np.column_stack([east, north]), below_sea + elevation, elevation)
    axes, angles = _columns(logs, _AXES), _columns(logs, _ANGLES)
    if not (axes or angles):
        raise InputError(
            f"{logs.table.path}: has no columns X and Y, nor inclination and azimuth. Name them in "
            "a first line, such as `MD (m), X, Y` or `MD (m), INC, AZI`."
        )
    measured, stated = logs.depth(logs.depth_curve()), logs.depths()
    if not axes:
        scales = [[1 if "rad" in logs.table.units[k].lower() else np.pi / 180] for k in angles]
        return _minimum_curvature(logs, *_complete(logs, measured, *logs.values(*angles) * scales))
    vertical = [stated[kind] for kind in ("tvd", "tvdss") if kind in stated][:1]
    depth, east, north, *vertical = _complete(logs, measured, *logs.values(*axes), *vertical)
    if not vertical:  # straight between the stations
        steps = np.diff(depth) ** 2 - np.diff(east) ** 2 - np.diff(north) ** 2
        vertical = [np.r_[0, np.sqrt(steps.clip(0)).cumsum()]]
    above = float(depth[0] - vertical[0][0])
    places, is_subsea = np.column_stack([east, north]), "tvdss" in stated and "tvd" not in stated
    return Track(depth, places, vertical[0] + above, above if is_subsea else logs.elevation())


def is_survey(logs: Logs) -> bool:
    """Return whether a file has the inclinations and azimuths of a deviation survey."""
    return bool(_columns(logs, _ANGLES) and logs.depth_curves())


def shows_deviation(logs: Logs) -> bool:
    """Return whether the file has a TVD curve that spans less than its measured depth does."""
    stated = logs.depths()
    if (true := stated.get("tvd", stated.get("tvdss"))) is None:
        return False
    depths = np.stack([logs.depth(logs.depth_curve()), true])
    measured, vertical = depths[:, np.isfinite(depths).all(axis=0)]
    return bool(len(measured) and np.ptp(vertical) < _MIN_VERTICAL_RATIO * np.ptp(measured))


def _columns(logs: Logs, patterns: tuple[str, str]) -> list[int]:
    """Return the first column that matches each pattern, or none unless both are matched."""
    names = logs.table.names
    found = [[k for k, name in enumerate(names) if re.fullmatch(p, name, re.I)] for p in patterns]
    return [columns[0] for columns in found] if all(found) else []


def _complete(logs: Logs, *columns: Array) -> Array:
    """Return the rows that have every value as `(column, row)`, sorted by the first column."""
    rows = np.column_stack(columns)
    rows = np.unique(rows[np.isfinite(rows).all(axis=1)], axis=0)
    if not len(rows):
        raise InputError(f"{logs.table.path}: has no row with a depth and a place. Give one.")
    return rows.T


def _minimum_curvature(logs: Logs, depth: Array, inclination: Array, azimuth: Array) -> Track:
    """Join a survey's stations by circular arcs. The hole is vertical at the wellhead.

    Along an arc the direction turns evenly from t₁ to t₂, through the dogleg angle β. A length L of
    it moves the hole by L (t₁ + t₂) tan(β / 2) / β.
    """
    if not (
        0 <= inclination.min() <= inclination.max() < np.pi and 0 <= depth[0] < depth[-1] < 1e5
    ):
        raise InputError(
            f"{logs.table.path}: is no deviation survey. Give at least two depths in m from the "
            "wellhead, with inclinations of 0 to 180° from the vertical."
        )
    sideways = np.sin(inclination)
    tangents = np.column_stack(
        [sideways * np.sin(azimuth), sideways * np.cos(azimuth), np.cos(inclination)]
    )
    if depth[0] > 0:
        depth, tangents = np.r_[0, depth], np.vstack([[0, 0, 1], tangents])
    points = np.union1d(depth, np.arange(0, depth[-1], _ARC_STEP))
    arcs = np.searchsorted(depth, points, side="right").clip(max=len(depth) - 1) - 1
    shares = ((points - depth[arcs]) / np.maximum(np.diff(depth)[arcs], 1e-9))[:, None]
    doglegs = _angles(tangents)[arcs]
    tangents = (
        np.sin((1 - shares) * doglegs) * tangents[arcs]
        + np.sin(shares * doglegs) * tangents[arcs + 1]
    )
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    doglegs = _angles(tangents)
    moves = (
        np.diff(points)[:, None] * (tangents[:-1] + tangents[1:]) * np.tan(doglegs / 2) / doglegs
    )
    positions = np.vstack([np.zeros(3), moves.cumsum(axis=0)])
    return Track(points, positions[:, :2], positions[:, 2], logs.elevation(), is_survey=True)


def _angles(tangents: Array) -> Array:
    """Return the `(step, 1)` angles between successive unit vectors, which are never quite zero."""
    return np.arccos((tangents[:-1] * tangents[1:]).sum(axis=1, keepdims=True).clip(-1, 1)).clip(
        1e-9
    )
