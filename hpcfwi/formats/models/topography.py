"""The ground's depth, from an array with one value per column or a table that is interpolated."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import griddata
from scipy.spatial import QhullError

from hpcfwi.base.arrays import Array, finite_array
from hpcfwi.base.settings import Location, Number, Settings
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.formats.arrays.stored_array import open_array
from hpcfwi.formats.registry import source_format
from hpcfwi.formats.seismic.traces import TraceFormat
from hpcfwi.formats.text.tables import Table, read_table
from hpcfwi.formats.units import metres_per

_ARRAY_SUFFIXES = ".npy", ".npz", ".mat", ".zarr"
_USUAL_KEYS = "topography", "depth", "elevation"
_COLUMN_NAMES = {
    "x": r"x|distance|easting",
    "y": r"y|northing",
    "depth": r"depth|z|topo(graphy)?",
    "elevation": r"elev(ation)?|height|altitude",
}


class Topography(Settings):
    """The ground surface, which is free of traction. The cells above it are ignored."""

    bare_key = "path"

    path: Location
    """An .npy, .npz, .mat or zarr array of the ground's depth in m below the model's first row, as
    [x] or [y, x] with one value per column. Or a text table with the columns x and depth, or x, y
    and depth, which is interpolated linearly. Both describe the model after any crop."""

    key: str | None = None
    """The name of the array, in a file that holds several."""

    top_elevation: Number | None = None
    """The elevation of the model's first row, in m. With it, the file holds elevations, which are
    positive upward, and not depths."""

    def load(
        self, shape: tuple[int, ...], spacing: float, origin: Sequence[float] | None = None
    ) -> Array:
        """Return the ground's depth in m below row 0 in each column, as `(x,)` or `(y, x)`.

        Args:
            shape: The model's shape.
            spacing: Its cell size, in m.
            origin: The position of its first cell, `(z, x)` or `(z, y, x)`, in m. A table's x, y
                and depth are in those coordinates, in which z is depth.
        """
        if self.path.lower().rstrip("/").endswith(_ARRAY_SUFFIXES):
            values = self._array()
        else:
            first = np.zeros(len(shape)) if origin is None else origin
            axes = [first[k] + spacing * np.arange(shape[k]) for k in range(1, len(shape))]
            table = read_table(self.path)
            if len(table.names) == 1:
                values = _one_per_column(table, shape[1:])
            else:
                values = self._interpolated(table, axes, spacing)
                values -= first[0] * (self.top_elevation is None)
        return values if self.top_elevation is None else self.top_elevation - values

    def _array(self) -> Array:
        kind = source_format(self.path)
        assert not isinstance(kind, TraceFormat)
        array = open_array(kind.open(self.path), self.path, self.key, _USUAL_KEYS)
        return finite_array(np.squeeze(array.whole(self.path)), self.path, np.float64)

    def _interpolated(self, table: Table, axes: list[Array], spacing: float) -> Array:
        """Return the table's last quantity at the columns with these `(y,) x` coordinates."""
        columns = self._columns(table, len(axes))
        points = _distinct(_metres(table, columns).T, table)
        if len(columns) == 2:  # in 3-D, the profile is the same at every y
            _check_coverage(points[:, 0], axes[-1], "x", spacing, self.path)
            profile = np.interp(axes[-1], *points.T)
            return np.broadcast_to(profile, [len(axis) for axis in axes]).copy()
        for known, axis, name in zip(points.T, axes[::-1], "xy", strict=False):
            _check_coverage(known, axis, name, spacing, self.path)
        places, wanted = points[:, :2], tuple(np.meshgrid(*axes[::-1]))
        try:
            inside = griddata(places, points[:, 2], wanted)
        except QhullError:
            raise InputError(
                f"{self.path}: its points lie on one line, so they make no surface. Add points "
                "off that line, or give only x and depth."
            ) from None
        outside = griddata(places, points[:, 2], wanted, method="nearest")
        return np.where(np.isnan(inside), outside, inside)

    def _columns(self, table: Table, axes: int) -> list[int]:
        """Return the indices of the columns x, perhaps y, and the depth or the elevation."""
        found = {
            quantity: column
            for column, name in reversed(list(enumerate(table.names)))
            for quantity, pattern in _COLUMN_NAMES.items()
            if re.fullmatch(f"({pattern})(_m)?", name, re.IGNORECASE)
        }
        vertical = "depth" if self.top_elevation is None else "elevation"
        if not any(table.names) and 2 <= len(table.names) <= axes + 1:
            return list(range(len(table.names)))
        if vertical == "depth" and "elevation" in found and "depth" not in found:
            raise InputError(
                f"{self.path}: holds elevations. Set topography.top_elevation to the elevation of "
                "the model's first row."
            )
        if "elevation" not in found and table.names[found.get("depth", 0)].lower() in ("z", "z_m"):
            found["elevation"] = found["depth"]
        if "x" not in found or vertical not in found:
            wanted = "x" if axes == 1 else "x, y"
            raise InputError(
                f"{self.path}: has no columns named x and {vertical}. Name the columns in the line "
                f"above the numbers, as `{wanted}, {vertical}`."
            )
        return [found["x"], *([found["y"]] if axes == 2 and "y" in found else []), found[vertical]]


def _one_per_column(table: Table, columns: tuple[int, ...]) -> Array:
    if (len(table.rows),) != columns:
        raise InputError(
            f"{table.path}: has {len(table.rows)} values, but the model has "
            f"{' × '.join(map(str, columns))} columns. Give a table of x and depth."
        )
    return _metres(table, [0])[0]


def _metres(table: Table, columns: list[int]) -> Array:
    """Return columns of lengths as `(column, row)` in m. No value may be missing."""
    values = table.array(columns)
    if (missing := ~np.isfinite(values).all(axis=0)).any():
        raise InputError(
            f"{table.path}, line {table.rows[missing.argmax()].number}: lacks a value. Fill it "
            "in, or remove the line."
        )
    for row, column in zip(values, columns, strict=True):
        row *= metres_per(table.units[column], table.path)
    return values


def _distinct(points: Array, table: Table) -> Array:
    """Return `(point, column)` values sorted by place, with repeated rows dropped."""
    points, first = np.unique(points, axis=0, return_index=True)
    if len(points) < 2:
        raise InputError(f"{table.path}: has fewer than two points. Give more.")
    if (repeated := (np.diff(points[:, :-1], axis=0) == 0).all(axis=1)).any():
        one, other = sorted(table.rows[k].number for k in first[repeated.argmax() :][:2])
        raise InputError(
            f"{table.path}, lines {one} and {other}: give two values for one place. Remove one."
        )
    return points


def _check_coverage(known: Array, axis: Array, name: str, spacing: float, path: str) -> None:
    """Refuse a table that misses the model, and warn of one that leaves out over a tenth of it."""
    covered = min(known.max(), axis[-1]) - max(known.min(), axis[0])
    spans = (
        f"{path}: spans {name} = {known.min():.10g} to {known.max():.10g} m, and the model "
        f"{axis[0]:.10g} to {axis[-1]:.10g} m"
    )
    if covered < spacing:
        raise InputError(f"{spans}. Give {name} in metres, in the coordinates of the stations.")
    if covered < 0.9 * np.ptp(axis) - spacing:
        message = f"{spans}. The ground is taken as level beyond the table; check its unit."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
