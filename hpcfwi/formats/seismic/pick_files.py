"""Files of first-break picks: tables with named columns, and pyGIMLi's `.sgt`."""

import re

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.seismic.picks import Picks
from hpcfwi.formats.text.csv_writer import write_csv
from hpcfwi.formats.text.numerals import to_number
from hpcfwi.formats.text.tables import MAX_BYTES, Table, TextLine, numbered_lines, read_table
from hpcfwi.formats.text.text_files import read_text
from hpcfwi.formats.units import FASTEST, FOOT, SLOWEST

_LENGTHS = {"m": 1.0, "km": 1000.0, "ft": FOOT}
_TIMES = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3}
_STATIONS = {"source": "source|shot|src|s", "receiver": "receiver|geophone|rec|g|r"}
_NULLS = -1, -999, -999.25, -9999  # that picking programs write for a trace without a pick


def read_picks(path: files.PathLike) -> Picks:
    """Read first-break picks from a table or from a file in pyGIMLi's unified data format.

    A table has a row for each pick, and the columns `source_x`, `receiver_x` and `time`. It may
    have `source_elevation` and `receiver_elevation` (or `source_z` and `receiver_z`, positive
    down), `error` (or `time_low` and `time_high`), and `delay`. Other columns are ignored. Values
    are in m and s, unless a title gives a unit, as in `time (ms)`. A row with no time is skipped.

    Args:
        path: A `.sgt` file or a delimited table, on disk or at an fsspec URL.

    Raises:
        InputError: A column is missing, a row is damaged, or the times and offsets give a velocity
            that no ground has, as they do in the wrong unit.
    """
    picks = _read_sgt(str(path)) if _is_sgt(path) else _read_table(read_table(path))
    check_apparent_velocity(picks, str(path))
    return picks


def write_picks(path: files.PathLike, picks: Picks) -> None:
    """Write picks as `read_picks` reads them: in pyGIMLi's format for `.sgt`, and otherwise as CSV.

    Args:
        path: The file, on disk or at an fsspec URL. A `.sgt` file does not keep the delays.
        picks: The picks. Positions are written to 0.1 mm, and times to 0.1 µs.
    """
    url = files.resolve(path)
    times = {"time": picks.times} | ({} if picks.errors is None else {"error": picks.errors})
    stations = (np.stack([picks.sources, picks.receivers])[..., ::-1] * [1, -1]).round(4) + 0.0
    if _is_sgt(path):
        points, index = np.unique(stations.reshape(-1, 2), axis=0, return_inverse=True)
        rows = zip(*index.reshape(2, -1) + 1, *np.round([*times.values()], 7), strict=True)
        lines = [f"{len(points)} # shot/geophone points", "#x y", *(f"{x} {y}" for x, y in points)]
        lines += [f"{len(picks)} # measurements", "#s g t" + " err" * ("error" in times)]
        lines += [" ".join(map(str, row)) for row in rows]
        files.write_bytes(url, "\n".join([*lines, ""]).encode())
        return
    times |= {"delay": picks.delays} if picks.delays.any() else {}
    header = ["shot", *(f"{name}_{axis}" for name in _STATIONS for axis in ("x", "elevation"))]
    columns = picks.shots + 1, *np.hstack(stations).T, *np.round([*times.values()], 7)
    write_csv(url, [*header, *times], zip(*columns, strict=True))


def check_apparent_velocity(picks: Picks, name: str) -> None:
    """Raise `InputError` unless the median of offset over time is a velocity that ground has."""
    apart = picks.offsets > 0
    if not apart.any():
        raise InputError(f"{name}: every source lies at its receiver. Check the positions.")
    slowness = np.median(picks.times[apart] / picks.offsets[apart])
    if slowness <= 0:
        raise InputError(f"{name}: most times are zero or negative. Give travel times, in s.")
    if not SLOWEST <= 1 / slowness <= FASTEST:
        raise InputError(
            f"{name}: its offsets and times give about {1 / slowness:.3g} m/s, which no ground "
            "has. Give m and s, or name a table's units in its titles, as in `time (ms)`."
        )


def _is_sgt(path: files.PathLike) -> bool:
    return str(path).lower().endswith(".sgt")


def _read_table(table: Table) -> Picks:
    times = _column(table, "time|t|traveltime|pick|picktime|firstbreak", _TIMES, "time")
    assert times is not None
    stations = []
    for name, prefix in _STATIONS.items():
        x = _column(table, f"({prefix})x", _LENGTHS, f"{name}_x")
        height = _column(table, f"({prefix})elev(ation)?", _LENGTHS)
        z = _column(table, f"({prefix})z", _LENGTHS) if height is None else -height
        stations.append((z, x))
    (source_z, source_x), (receiver_z, receiver_x) = stations
    if (source_z is None) != (receiver_z is None):
        raise InputError(
            f"{table.path}: has elevations for only one kind of station. Give both "
            "source_elevation and receiver_elevation, or neither."
        )
    errors = _column(table, "err(or)?|uncertainty", _TIMES)
    low, high = (_column(table, f"time{end}", _TIMES) for end in ("low", "high"))
    if errors is None and low is not None and high is not None:
        errors = (high - low) / 2
    given = source_z, source_x, receiver_z, receiver_x, _column(table, "delay", _TIMES)
    values = np.column_stack([np.zeros(len(times)) if v is None else v for v in given])
    values[:, 4] = np.nan_to_num(values[:, 4])
    return _picks(table.path, table.rows, values, times, errors)


def _column(table: Table, pattern: str, units: dict[str, float], needed: str = "") -> Array | None:
    """Return in SI units the column whose title matches, or None unless it is `needed`."""
    titles = (re.sub(r"[\W_]", "", name.lower()) for name in table.names)
    matches = (re.fullmatch(f"(?:{pattern})(?P<unit>{'|'.join(units)})?", t) for t in titles)
    found = [(column, match["unit"]) for column, match in enumerate(matches) if match]
    if len(found) > 1:
        first, second = (table.names[column] for column, _ in found[:2])
        raise InputError(f"{table.path}: has both {first!r} and {second!r}. Keep one of them.")
    if not found and needed:
        raise InputError(
            f"{table.path}: has no column named {needed}. Name the columns in the line above the "
            "numbers, as in `source_x,receiver_x,time`, or give a .sgt file."
        )
    if not found:
        return None
    column, suffix = found[0]
    unit = table.units[column].lower() or suffix
    if unit and unit not in units:
        raise InputError(
            f"{table.path}: {table.names[column]} is in {unit!r}. Give one of {', '.join(units)}."
        )
    values = table.numbers(column)
    if needed == "time":
        values[np.isin(values, _NULLS)] = np.nan
    return values * units.get(unit, 1)


def _read_sgt(path: str) -> Picks:
    """Read a count and rows of points, then a count and rows of (shot, geophone, time)."""
    lines = numbered_lines(read_text(path, MAX_BYTES), path)
    points, _, lines = _sgt_block(path, lines, "x y z", 2)
    data, rows, _ = _sgt_block(path, lines, "s g t err", 3)
    if "x" not in points or not {"s", "g", "t"} <= data.keys():
        raise InputError(f"{path}: lacks a column. Title its blocks `#x y` and `#s g t`.")
    # pyGIMLi writes a line's elevation as y, with or without a z of zero, or else as z.
    heights = [points[axis] for axis in "zy" if axis in points and points[axis].any()]
    if len(heights) == 2 and np.ptp(points["y"]):
        raise InputError(f"{path}: its points vary in x, y and z. Give x along the line, and z.")
    places = np.column_stack([-heights[0] if heights else 0 * points["x"], points["x"]])
    ends = np.column_stack([data["s"], data["g"]])
    if (unknown := ~np.isin(ends, np.arange(len(places)) + 1).all(axis=1)).any():
        raise InputError(
            f"{path}, line {rows[unknown.argmax()].number}: names a point that the file does not "
            f"list. Count the points from 1 to {len(places)}."
        )
    values = np.column_stack([places[ends.astype(int) - 1].reshape(-1, 4), np.zeros(len(ends))])
    is_valid = (data.get("valid", 1) != 0) & ~np.isin(data["t"], _NULLS)
    return _picks(path, rows, values, np.where(is_valid, data["t"], np.nan), data.get("err"))


def _sgt_block(
    path: str, lines: list[TextLine], usual: str, fewest: int
) -> tuple[dict[str, Array], list[TextLine], list[TextLine]]:
    """Return the next block's columns by name, its rows, and the lines after it."""
    filled = [(at, cells) for at, line in enumerate(lines) if (cells := _cells(line))]
    if not filled or len(filled[0][1]) != 1 or not filled[0][1][0].isdecimal():
        where = f", line {lines[filled[0][0]].number}" if filled else ""
        raise InputError(
            f"{path}{where}: lacks the count of its `{usual[:5]}` rows. Give the number of points "
            "and the points, then the number of picks and the picks."
        )
    count, rows = int(filled[0][1][0]), filled[1:]
    found = next((n for n, (_, cells) in enumerate(rows) if len(cells) == 1), len(rows))
    if found != count or not count:
        raise InputError(
            f"{path}, line {lines[filled[0][0]].number}: counts {count} rows, and {found} follow. "
            "Correct the count, or check that the file is whole."
        )
    rows, names = rows[:count], usual.split()[: max(fewest, len(rows[0][1]))]
    for line in lines[filled[0][0] + 1 : rows[0][0]]:
        titles = line.text.lower().replace("#", " ").split()
        names = titles if {title.partition("/")[0] for title in titles} & {"x", "s"} else names
    values = np.empty((len(names), count))
    for row, (at, cells) in enumerate(rows):
        try:
            if len(cells) < len(names):
                raise ValueError(f"has {len(cells)} values. Give {' '.join(names)}")
            values[:, row] = [to_number(cell, "either") for cell in cells[: len(names)]]
        except ValueError as error:
            raise InputError(f"{path}, line {lines[at].number}: {error}.") from None
    columns = {}
    for title, column in zip(names, values, strict=True):
        name, _, unit = title.partition("/")
        columns[name] = column * (_LENGTHS | _TIMES).get(unit, 1)
    return columns, [lines[at] for at, _ in rows], lines[rows[-1][0] + 1 :]


def _cells(line: TextLine) -> list[str]:
    return line.text.partition("#")[0].split()


def _picks(
    path: str, rows: list[TextLine], values: Array, times: Array, errors: Array | None
) -> Picks:
    """Keep the rows that have a time. `values` holds (z, x) of both stations, and the delay."""
    kept = ~np.isnan(times)
    if not kept.any():
        raise InputError(f"{path}: has no picks. Give a time in at least some rows.")
    if (damaged := kept & ~np.isfinite(values.sum(axis=1) + times)).any():
        raise InputError(
            f"{path}, line {rows[damaged.argmax()].number}: has a time but lacks a position. Fill "
            "it in, or remove the line."
        )
    if errors is not None:  # a pick without one gets the median of the others
        known = errors[kept & (errors > 0)]
        errors = np.where(errors > 0, errors, np.median(known))[kept] if len(known) else None
    values = values[kept] + 0.0  # no negative zero
    return Picks(values[:, :2], values[:, 2:4], times[kept], errors, values[:, 4])
