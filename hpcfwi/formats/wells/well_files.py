"""Well logs from LAS files and tables: reading, describing and converting them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.text.csv_writer import write_csv
from hpcfwi.formats.wells.checkshots import checkshots_of
from hpcfwi.formats.wells.curves import (
    DENSITY,
    DEPTH,
    ONE_WAY_TIME,
    SONIC,
    TWO_WAY_TIME,
    VELOCITY,
    Quantity,
    find,
    unit_factor,
)
from hpcfwi.formats.wells.las import format_las
from hpcfwi.formats.wells.logs import COMMON_NULLS, Logs
from hpcfwi.formats.wells.tracks import is_survey, track_of


@dataclass(frozen=True, eq=False)
class Well:
    """The logs of one well in SI units, sorted by depth.

    Each log is a float64 `(sample,)` array with NaN for missing values.

    Attributes:
        depth: The depth in m, as logged: it keeps the file's datum, and is not corrected for
            deviation.
        velocity: The P-wave velocity in m/s, or None if the file has no sonic or velocity curve.
        density: The bulk density in kg/m³, or None if the file has no density curve.
        name: The WELL item of a LAS file, or else the file's name without its extension.
    """

    depth: Array
    velocity: Array | None = None
    density: Array | None = None
    name: str = ""

    @property
    def impedance(self) -> Array | None:
        """The acoustic impedance, velocity × density, in kg/(m² s), or None if either is absent."""
        if self.velocity is None or self.density is None:
            return None
        return self.velocity * self.density


def read_well(
    path: files.PathLike,
    *,
    depth: str | None = None,
    velocity: str | None = None,
    density: str | None = None,
    units: Mapping[str, str] | None = None,
    well: str | None = None,
) -> Well:
    """Read the depth, P-wave velocity and density logs of a well.

    Curves are found by their mnemonics, in any case, and are converted to SI units. A sonic curve
    is preferred to a velocity curve, unless that has over twice as many values.

    Args:
        path: A LAS file (1.2, 2.0 or 3.0) or a delimited table with named columns, on disk or at an
            fsspec URL.
        depth: The mnemonic of the depth curve. By default it is a LAS file's index curve, or DEPT,
            DEPTH, MD, TVD or the like.
        velocity: The mnemonic of the sonic or velocity curve; its unit says which it is. By default
            it is DT, DTC, DTCO, AC, VP or the like.
        density: The mnemonic of the density curve. By default it is RHOB, RHOZ, DEN or the like.
        units: Units by mnemonic, which replace those in the file, such as `{"DT": "us/ft"}`.
        well: The name of the well, in a table that has a column of several.

    Returns:
        The logs in m, m/s and kg/m³, from the top down.

    Raises:
        InputError: If the file has no depth curve, a row has the wrong number of values, a unit is
            unknown, or a curve is plausible only in another unit.

    Warns:
        AccuracyWarning: For undeclared null values, which become NaN; for values outside 300 to
            9000 m/s or 800 to 6000 kg/m³, which are kept; and where a unit has to be assumed.
    """
    return well_of(Logs.read(path, units, well), depth, velocity, density)


def describe_well(path: files.PathLike) -> dict[str, Any]:
    """Return the format, curves and ranges of a well log or checkshot file, ready to print."""
    logs = Logs.read(path)
    table = logs.table
    metadata: dict[str, Any] = {"format": logs.header.format, "rows": len(table.rows)}
    if any(table.names):
        metadata["curves"] = list(map(_title, table.names, table.units))
    else:
        metadata["columns"] = len(table.names)
    if _holds_checkshots(logs):
        depth, time = checkshots_of(logs)
        return metadata | {"depth": _span(depth, "m"), "two-way time": _span(time, "s")}
    if not logs.depth_curves():
        return metadata | {"depth": "absent"}
    if is_survey(logs) and not find(table, [SONIC, VELOCITY, DENSITY]):
        track = track_of(logs)
        spans = {"depth": track.depth, "vertical_depth": track.vertical}
        spans["distance_from_top"] = np.hypot(*(track.places - track.places[0]).T)
        return metadata | {name: _span(values, "m") for name, values in spans.items()}
    well = well_of(logs)
    return metadata | {
        "well": well.name,
        "depth": _span(well.depth, "m"),
        "velocity": _span(well.velocity, "m/s"),
        "density": _span(well.density, "kg/m³"),
    }


def convert_well(source: files.PathLike, target: files.PathLike) -> None:
    """Write every numeric curve of `source`, in its own unit, as `.las` (2.0) or `.csv`."""
    url = files.resolve(target)
    if not url.lower().endswith((".las", ".csv")):
        raise InputError(f"{target}: is no format for well logs. End its name with .las or .csv.")
    logs = Logs.read(source)
    curves = _numeric_curves(logs)
    if url.lower().endswith(".las"):
        files.write_bytes(url, format_las(_name(logs), curves).encode())
        return
    rows = zip(*(values for _, _, values in curves), strict=True)
    cells = (["" if np.isnan(value) else f"{value:.12g}" for value in row] for row in rows)
    write_csv(url, [_title(name, unit) for name, unit, _ in curves], cells)


def well_of(
    logs: Logs, depth: str | None = None, velocity: str | None = None, density: str | None = None
) -> Well:
    """Extract the logs from a parsed file. The mnemonics are as in `read_well`."""
    depths = logs.depth(logs.depth_curve(depth))
    _warn_of_passes(logs, depths[np.isfinite(depths)])
    rows = np.argsort(depths, kind="stable")[: np.isfinite(depths).sum()]

    def log(key: str, quantities: list[Quantity], chosen: str | None) -> Array | None:
        if curve := logs.best(find(logs.table, quantities, chosen)):
            return logs.rock_property(curve)[rows]
        titles = zip(logs.table.names, logs.table.units, strict=True)
        # MS/M is far more often a conductivity than a slowness.
        alike = [
            n
            for n, u in titles
            if any(unit_factor(u, q) for q in quantities) and u.lower() != "ms/m"
        ]
        if alike:
            logs.warn(
                f"no curve has a usual name for {key}. If one of {', '.join(alike):.200} holds it, "
                f"pass its name as {key}="
            )
        return None

    speeds, densities = (
        log("velocity", [SONIC, VELOCITY], velocity),
        log("density", [DENSITY], density),
    )
    return Well(depths[rows], speeds, densities, _name(logs))


def _warn_of_passes(logs: Logs, depths: Array) -> None:
    """Warn if the depth starts again, as it does where wells or logging runs were joined."""
    steps = np.diff(depths) * np.sign(np.median(np.diff(depths))) if len(depths) > 1 else depths[:0]
    restarts = np.flatnonzero(steps < -0.2 * np.ptp(depths))
    covered = abs(np.delete(steps, restarts)).sum()
    if (
        0 < len(restarts) <= len(steps) / 3
        and covered > 1.1 * np.ptp(depths)
        and (steps < 0).sum() == len(restarts)
    ):
        logs.warn(
            f"the depth starts again at {depths[restarts[0] + 1]:g} m, so it may hold several "
            "wells or runs, whose samples are mixed. Give each its own file"
        )


def _holds_checkshots(logs: Logs) -> bool:
    table = logs.table
    if table.names == ["", ""]:
        return table.is_numeric(0) and table.is_numeric(1)
    timed = logs.header.format == "table" and find(table, [TWO_WAY_TIME, ONE_WAY_TIME])
    return bool(timed and logs.depth_curves() and not find(table, [SONIC, VELOCITY, DENSITY]))


def _name(logs: Logs) -> str:
    return logs.header.well or PurePosixPath(logs.table.path).stem


def _numeric_curves(logs: Logs) -> list[tuple[str, str, Array]]:
    """Return `(mnemonic, unit, values)` for each numeric curve, with the depth first."""
    if logs.table.names == ["", ""] and _holds_checkshots(logs):
        return list(zip(("MD", "TWT"), ("m", "s"), checkshots_of(logs), strict=True))
    table, depth = logs.table, logs.depth_curve()
    others = [column for column in range(len(table.names)) if column != depth.column]
    if text := [column for column in others if not table.is_numeric(column)]:
        logs.warn(f"curves of text are left out: {', '.join(table.names[each] for each in text)}")
        others = [column for column in others if column not in text]
    values = logs.values(depth.column, *others)[:, np.isfinite(logs.depth(depth))]
    values[np.isin(values, COMMON_NULLS)] = np.nan
    first = depth.name if find(table, [DEPTH]) else "DEPTH"  # CSV has no index curve
    names = [first, *(table.names[column] or f"CURVE{column + 1}" for column in others)]
    units = [depth.unit, *(table.units[column] for column in others)]
    return list(zip(names, units, values, strict=True))


def _title(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def _span(values: Array | None, unit: str) -> str:
    if values is None or np.isnan(values).all():
        return "absent" if values is None else "only gaps"
    gaps = int(np.isnan(values).sum())
    span = f"{np.nanmin(values):.6g} to {np.nanmax(values):.6g} {unit}"
    return f"{span}, {gaps} of {len(values)} rows in gaps" if gaps else span
