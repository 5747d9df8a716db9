"""The sonic logs with which an inversion's result is compared. The inversion never sees them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.base.settings import Location, Number, Settings
from hpcfwi.errors import InputError
from hpcfwi.formats.wells.borehole import Borehole
from hpcfwi.formats.wells.logs import Logs
from hpcfwi.formats.wells.tracks import read_track, shows_deviation
from hpcfwi.formats.wells.well_files import well_of
from hpcfwi.storage.versions import digest
from hpcfwi.workflows.invert.grid import MapGrid

_FARTHEST = 0.1  # that a well may lie from a 2-D line, as a share of the line's length


@dataclass(frozen=True)
class PlacedLog:
    """A sonic log on a model's grid.

    Attributes:
        name: The well's name.
        column: The index of the column nearest to the log's middle, `(x,)` or `(y, x)`.
        distance: The distance from the well to that column, in m.
        velocity: The `(z,)` velocity in m/s, with NaN in the cells that the log misses.
        path: The `(z,)` flat index of the column through which the well passes in each row.
    """

    name: str
    column: tuple[int, ...]
    distance: float
    velocity: Array
    path: Array

    def errors(self, vp: Array) -> Array:
        """Return a model's absolute errors in m/s, in the cells that the log covers."""
        profile = vp.reshape(len(vp), -1)[np.arange(len(vp)), self.path]
        return np.abs(profile - self.velocity)[~np.isnan(self.velocity)]

    def summary(self, models: dict[str, Array]) -> dict[str, Any]:
        """Describe the well, with the MAE of each model under its prefix."""
        place = {"name": self.name, "column": list(self.column), "distance": self.distance}
        place["digest"] = digest(self.velocity)
        return place | {f"{k}mae": float(self.errors(vp).mean()) for k, vp in models.items()}


class SonicLog(Settings):
    """The sonic log of a well, at a place in the coordinates of the observed data."""

    path: Location
    """A LAS file or a table with a sonic or velocity curve."""
    x: Number
    """The wellhead's easting in m, or for a `simulate` run its distance along the model."""
    y: Number | None = None
    """Its northing, in m. A 2-D line needs it only if it runs closer to north than to east."""
    z: Number | None = None
    """The depth below the data's datum at which the log's depth is zero, in m. For a kelly bushing
    25 m above the datum, it is −25. By default the datum is sea level, and the well's files give
    the height above it; if they do not, it is 0."""
    track: Location | None = None
    """A deviation survey of depth, inclination and azimuth, or a table of X, Y and measured depth.
    The model is then compared with the log along the borehole."""

    def placed(self, grid: MapGrid) -> PlacedLog:
        """Read the log, and average its slowness over each cell, which keeps the travel time."""
        logs, track = Logs.read(self.path), read_track(self.track) if self.track else None
        well, count = well_of(logs), grid.shape[0]
        if well.velocity is None or np.isnan(well.velocity).all():
            raise InputError(f"{self.path}: has no sonic or velocity curve. Remove it from wells.")
        if not track and shows_deviation(logs):
            logs.warn("the well is deviated, but has no track, so it is shown below its wellhead")
        hole, kind = Borehole.of([logs], track), logs.depth_kind(logs.depth_curve()) or "md"
        target = "tvdss" if self.z is None or kind == "tvdss" else "tvd"
        depths = hole.convert(well.depth, kind, target) + (self.z or 0)
        rows = np.rint((depths - grid.top) / grid.spacing)
        inside = (rows >= 0) & (rows < count) & ~np.isnan(well.velocity)
        if not inside.any():
            top, bottom = depths[~np.isnan(well.velocity)][[0, -1]]
            raise InputError(
                f"{self.path}: its log spans z {top:g} to {bottom:g} m, and the model {grid.top:g} "
                f"to {grid.top + grid.spacing * (count - 1):g} m. Correct its z in wells."
            )
        cells = rows[inside].astype(int)
        slowness = np.bincount(cells, 1 / well.velocity[inside], count)
        velocity = np.bincount(cells, minlength=count) / np.where(slowness > 0, slowness, np.nan)
        moves = np.zeros((count, 2))
        if track:
            logged, first = np.unique(cells, return_index=True)
            measured = hole.convert(well.depth, kind, "md")[inside][first]
            moves = track.at(np.interp(np.arange(count), logged, measured)) - track.places[0]
        path, distances = zip(*(self._nearest_column(grid, move) for move in moves), strict=True)
        middle = int(np.median(cells))
        column = tuple(map(int, np.unravel_index(path[middle], grid.shape[1:])))
        velocity = velocity.astype(np.float32)
        return PlacedLog(well.name, column, distances[middle], velocity, np.array(path))

    def _nearest_column(self, grid: MapGrid, move: Array) -> tuple[int, float]:
        """Return the flat index and the distance of the column at an `(x, y)` from the wellhead."""
        north, east = grid.columns.T
        is_line = len(grid.shape) == 2
        if self.y is None and (not is_line or np.ptp(north) > np.ptp(east)):
            raise InputError(f"{self.path}: x alone does not place it in this model. Give its y.")
        distances = np.hypot(
            east - self.x - move[0], 0 if self.y is None else north - self.y - move[1]
        )
        nearest = int(distances.argmin())
        is_beside = is_line and 0 < nearest < len(east) - 1
        if distances[nearest] > grid.spacing * max(_FARTHEST * len(east) * is_beside, 1):
            raise InputError(
                f"{self.path}: lies {distances[nearest]:.0f} m from the model, which spans x "
                f"{east.min():.0f} to {east.max():.0f} m, y {north.min():.0f} to {north.max():.0f} "
                "m. Give its x and y in wells in the coordinates of the observed data."
            )
        return nearest, round(float(distances[nearest]), 1)


def well_scores(logs: Sequence[PlacedLog], models: dict[str, Array]) -> dict[str, float]:
    """Return each model's `well_mae` over all logged cells in m/s, under its prefix."""
    return {
        f"{prefix}well_mae": float(np.concatenate([log.errors(vp) for log in logs]).mean())
        for prefix, vp in models.items()
        if logs
    }
