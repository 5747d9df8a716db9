"""A surveyor's table of stations, whose positions replace those in the trace headers."""

import re

import numpy as np
from scipy.spatial import KDTree

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError, warn_of
from hpcfwi.formats.seismic.geometry.stations import TraceStations, header_length, line_direction
from hpcfwi.formats.text.tables import read_table
from hpcfwi.formats.units import metres_per

_NUMBERS = {
    "record": r"(field)?record|shot|ffid|file",
    "channel": r"chan(nel)?|trace|geophone",
    "station": r"station|peg",
}
_LENGTHS = {
    "distance": r"distance|chainage|position",
    "x": r"x|east(ing)?",
    "y": r"y|north(ing)?",
    "elevation": r"z|elev(ation)?|height|altitude|topo(graphy)?",
    "depth": r"depth",
}
_PREFIXES = {"": "", "source_": "(source|shot|s)", "receiver_": "(receiver|geophone|r|g)"}
_UNNAMED = {2: ("x", "elevation"), 3: ("x", "y", "elevation")}


class StationTable:
    """A table of positions, whose columns say how its rows are matched with the traces.

    With `record` or `channel`, a row that has only a record places its source, and a row that has
    a channel places that receiver, in its record or else in all. Columns such as `source_x` and
    `receiver_x` place both in one row. With `station` or `distance`, the headers' x is that number,
    over which the table is interpolated. Otherwise the table is a profile of the ground, which
    gives the stations their elevations.

    Args:
        path: A delimited table. Two unnamed columns are x and elevation, and three are x, y and
            elevation.
    """

    def __init__(self, path: str) -> None:
        self.path, table = path, read_table(path)
        names = table.names if any(table.names) else _UNNAMED.get(len(table.names), ())
        self._columns: dict[str, Array] = {}
        self._lines = np.array([row.number for row in table.rows])
        for column, title in enumerate(names):
            key, unit = _quantity(title)
            if key in self._columns:
                raise InputError(f"{path}: has two columns for {key}. Remove or rename one.")
            if key in _NUMBERS and not table.is_numeric(column):
                continue
            if key:
                factor = 1 if key in _NUMBERS else metres_per(table.units[column] or unit, path)
                self._columns[key] = factor * table.numbers(column)
        if self._columns.keys() == {"x", "y"}:  # a section, whose y points up
            self._columns["elevation"] = self._columns.pop("y")
        given = {key.rpartition("_")[2] for key in self._columns}
        self.is_numbered = bool(given & {"record", "channel"})
        self.has_heights = bool(given & {"elevation", "depth"})
        if self.is_numbered and "distance" in self._columns:
            self._columns.setdefault("x", self._columns.pop("distance"))
            given.add("x")
        self.has_places = "x" in given
        is_matched = (
            self.is_numbered or given & {"station", "distance"} or {"x", "elevation"} <= given
        )
        if not is_matched or not (self.has_places or self.has_heights):
            raise InputError(
                f"{path}: its columns place no stations. Name them in the line above the numbers, "
                "as `x, elevation`, or as `record, channel, x, y, elevation`."
            )

    def place(self, stations: TraceStations) -> None:
        """Replace the positions of the stations by those that the table gives."""
        burial = header_length(stations.traces, "source_depth")
        beyond = 0.0
        for kind, points in (("source", stations.sources), ("receiver", stations.receivers)):
            if self.is_numbered:
                values = self._by_number(stations, kind)
            else:
                values, outside = self._interpolated(points, stations.live)
                beyond = max(beyond, outside)
            depth = burial if kind == "source" else 0 * burial
            ground = values.get("elevation", depth - points[:, 0] if kind == "source" else 0)
            if "elevation" in values or "depth" in values:
                points[:, 0] = values.get("depth", depth) - ground
            if "x" in values:
                points[:, 1], points[:, 2] = values.get("y", 0), values["x"]
        if beyond:
            warn_of(
                self.path,
                f"ends {beyond:g} m short of the outermost station, so the ground is taken as "
                "level from there. Extend the table if it is not",
            )

    def _by_number(self, stations: TraceStations, kind: str) -> dict[str, Array]:
        """Return the `(trace,)` values of each quantity that the table gives for this kind."""
        absent = np.full(len(self._lines), np.nan)
        records, channels = (self._columns.get(key, absent) for key in ("record", "channel"))
        own = {
            k.removeprefix(f"{kind}_"): v for k, v in self._columns.items() if k.startswith(kind)
        }
        columns = own or {key: self._columns[key] for key in _LENGTHS if key in self._columns}
        if kind == "source":
            rows, channels = np.isfinite(records) & (bool(own) | np.isnan(channels)), absent
        else:
            rows = np.isfinite(channels)
        if "depth" in columns and np.isnan(columns["depth"][rows]).all():  # only one kind is buried
            del columns["depth"]
        if not (columns and rows.any()):
            return {}
        values = np.column_stack(list(columns.values()))
        self._check_filled(values, rows)
        keys = np.nan_to_num(np.column_stack([records, channels]), nan=-1).tolist()
        found: dict[tuple[float, ...], int] = {}
        for row in np.flatnonzero(rows).tolist():
            if (values[first := found.setdefault(tuple(keys[row]), row)] != values[row]).any():
                raise InputError(
                    f"{self.path}, lines {self._lines[first]} and {self._lines[row]}: give two "
                    f"places for one {kind}. Remove one."
                )
        record, channel = (stations.traces.header(key).tolist() for key in ("record", "channel"))
        pairs = zip(record, channel if kind == "receiver" else [-1] * len(record), strict=True)
        index = np.array([found.get(pair, found.get((-1, pair[1]), -1)) for pair in pairs])
        if len(missing := np.flatnonzero(stations.live & (index < 0))):
            raise InputError(
                f"{self.path}: has no row for the {kind} of record {record[missing[0]]}, channel "
                f"{channel[missing[0]]}. Add it, with the numbers that the trace headers use."
            )
        return {key: np.nan_to_num(column[index]) for key, column in columns.items()}

    def _interpolated(self, points: Array, live: Array) -> tuple[dict[str, Array], float]:
        """Return the quantities at `(trace, 3)` points, and how far these lie beyond the table."""
        columns = dict(self._columns)
        self._check_filled(np.column_stack(list(columns.values())), np.ones(len(self._lines), bool))
        by = next(key for key in ("station", "distance", "x") if key in columns)
        known, wanted = columns.pop(by), points[:, 2]
        if by == "x" and "y" in columns:
            places = np.column_stack([columns.pop("y"), known])
            direction = line_direction(places)
            known, wanted = places @ direction, points[:, 1:] @ direction
            if np.ptp(places @ [direction[1], -direction[0]]) > 0.2 * np.ptp(known):  # an area
                distances, nearest = KDTree(places).query(points[:, 1:])
                self._check_overlap(np.median(distances[live]) < np.ptp(known), known, wanted[live])
                return {key: values[nearest] for key, values in columns.items()}, 0
        order = np.argsort(known)
        clash = (np.diff(known[order]) == 0) & np.any(
            [np.diff(v[order]) != 0 for v in columns.values()], axis=0
        )
        if clash.any():
            one, other = sorted(self._lines[order[clash.argmax() :][:2]])
            raise InputError(
                f"{self.path}, lines {one} and {other}: give two values for one {by}. Remove one."
            )
        outside = np.maximum(known.min() - wanted, wanted - known.max())[live].round(6)
        self._check_overlap(
            outside.max() <= ("x" not in columns) * np.ptp(known), known, wanted[live]
        )
        found = {key: np.interp(wanted, known[order], v[order]) for key, v in columns.items()}
        # An off-end shot within one step of the table needs no remark.
        return found, outside.max() * (outside.max() > np.diff(known[order]).max(initial=0))

    def _check_filled(self, values: Array, rows: Array) -> None:
        if (lacking := rows & ~np.isfinite(values).all(axis=1)).any():
            raise InputError(
                f"{self.path}, line {self._lines[lacking.argmax()]}: lacks a value. Fill it in, or "
                "remove the line."
            )

    def _check_overlap(self, overlaps: bool, known: Array, wanted: Array) -> None:
        if not overlaps:
            raise InputError(
                f"{self.path}: spans {known.min():.10g} to {known.max():.10g} along the line, and "
                f"the trace headers {wanted.min():.10g} to {wanted.max():.10g}. Give the table in "
                "the headers' coordinates, with a row at or beyond each end."
            )


def _quantity(title: str) -> tuple[str, str]:
    """Return the quantity that a column's title names, or `""`, and any unit at its end."""
    name, unit = title.lower(), ""
    if match := re.fullmatch(r"(.+?)[\W_]+(m|km|ft|feet)", name):
        name, unit = match[1], match[2]
    name = re.sub(r"[\W_]", "", name)
    patterns = {key: f"({pattern})(no|number|id)?" for key, pattern in _NUMBERS.items()}
    patterns |= {
        k + key: f"{p}({each})" for k, p in _PREFIXES.items() for key, each in _LENGTHS.items()
    }
    return next((key for key, pattern in patterns.items() if re.fullmatch(pattern, name)), ""), unit
