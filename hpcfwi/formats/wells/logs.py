"""The curves of one LAS file or well table: null values, units and plausibility checks."""

import re
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.formats.text.tables import MAX_BYTES, Table, parse_table
from hpcfwi.formats.text.text_files import read_text
from hpcfwi.formats.wells import curves
from hpcfwi.formats.wells.curves import DENSITY, DEPTH, SONIC, VELOCITY, Curve
from hpcfwi.formats.wells.las import LasHeader, is_las, parse_las

# Null values that files use without declaring them.
COMMON_NULLS = -999.25, -999, -999.99, -9999, -9999.25, -9999.99, -99999, -32767, -32768, 1e30
# In m/s, for sonic curves too, and in kg/m³.
_PLAUSIBLE_RANGES = {"sonic": (300, 9000), "velocity": (300, 9000), "density": (800, 6000)}
_HIGHEST_WELL = 2500  # m above sea level; a log above this is taken to be given as elevations
_WELL_COLUMN = re.compile(r"(well(bore)?|borehole|hole)[\W_]*(name|id)?|uwi|api", re.I)
_SUBSEA = re.compile(
    r"tvd[\W_]*(ss|msl|srd)|sstvd|sub.?sea|(from|below) (msl|(mean )?sea.?level)", re.I
)
_OTHER_LEVEL = re.compile(r"(water.?depth|sea.?(bed|floor)|elevation)[^\n.;]*", re.I)
_ELEVATION = re.compile(
    r"\b(e?kb|rkb|kelly bushing|datum (?:rt|kb|df))\b[ a-z]{0,20}[\s:=]*(\d+(?:\.\d+)?) ?(m|ft)\b",
    re.I,
)


@dataclass(frozen=True)
class Logs:
    """A parsed well file.

    Attributes:
        table: The curves, as text.
        header: The LAS header items, or their defaults for a plain table.
    """

    table: Table
    header: LasHeader

    @classmethod
    def read(
        cls, path: files.PathLike, units: Mapping[str, str] | None = None, well: str | None = None
    ) -> Self:
        """Read a LAS file or a delimited table.

        `units` replaces the units of the named curves, and `well` selects the rows of one well from
        a table of several.
        """
        text, name = read_text(path, MAX_BYTES), str(path)
        if is_las(text):
            table, header = parse_las(text, name)
        elif name.lower().endswith(".las"):
            raise InputError(
                f"{name}: has no ~ sections, so it is no LAS well log. If it is a table with named "
                "columns, rename it to .csv."
            )
        else:
            table, header = _one_well(parse_table(text, name), well)
        return cls(curves.with_units(table, units), header)

    def values(self, *columns: int) -> Array:
        """Return `(column, row)` values in the file's units, with NaN for its declared NULL."""
        values = self.table.array(columns)
        for column, curve in zip(columns, values, strict=True):
            if column or self.header.null < 0:  # a positive null can also be a true depth
                curve[curve == self.header.null] = np.nan
        return values

    def depth_curves(self, chosen: str | None = None) -> list[Curve]:
        """Return the candidates for the depth curve, best first, or only the one named `chosen`.

        The first curve of a LAS file is its index, so it is taken whatever its mnemonic, provided
        that its unit is a length.
        """
        name, unit = self.table.names[0], self.table.units[0]
        if not chosen and self.header.format != "table" and curves.unit_factor(unit, DEPTH):
            return [Curve(0, name, unit, DEPTH)]
        return curves.find(self.table, [DEPTH], chosen)

    def depth_curve(self, chosen: str | None = None) -> Curve:
        """Return the best depth curve, or the one named `chosen`.

        If it has no unit, it takes that of STRT, STOP or STEP, or else metres with a warning.
        """
        path, found = self.table.path, self.depth_curves(chosen)
        if not found:
            names = ", ".join(filter(None, self.table.names)) or "its unnamed columns"
            raise InputError(
                f"{path}: has no depth among {names:.200}. Name that curve DEPTH and give its "
                "unit, as in a first line `DEPTH (m), DT (us/m), RHOB (g/cm3)`, or pass depth=."
            )
        stated = [unit for unit in self.header.depth_units if curves.unit_factor(unit, DEPTH)]
        curve = found[0]._replace(unit=found[0].unit or next(iter(stated), ""))
        if not curve.unit:
            self.warn(f"{curve.name} has no unit, and is read as metres. State its unit")
            return curve._replace(unit="m")
        if other := [u for u in stated if curves.unit_factor(u, DEPTH) != curve.factor(path)]:
            self.warn(
                f"{curve.name} is read in {curve.unit}, but ~Well gives depths in {other[0]}. "
                "Correct the one that is wrong"
            )
        return curve

    def depth_kind(self, curve: Curve) -> str:
        """Return `md`, `tvd` or `tvdss` by a depth curve's name and description, or else `""`."""
        name = re.sub(r"[\W_]", "", curve.name.lower())
        if name.startswith(("md", "measured", "depthmd")):
            return "md"
        is_alone = len(curves.find(self.table, [DEPTH])) <= 1
        text = self.description(curve) if is_alone or self.header.descriptions else ""
        text = _OTHER_LEVEL.sub("", text)
        is_vertical = name.startswith("tvd")
        if _SUBSEA.search(name) or (
            _SUBSEA.search(text) and (is_vertical or "depth" in text.lower())
        ):
            return "tvdss"
        return "tvd" if is_vertical else "" if is_alone else "md"

    def depths(self) -> dict[str, Array]:
        """Return the first curve of each kind of depth that has a unit or shares the main one's."""
        found: dict[str, Array] = {}
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            for curve in self.depth_curves() + curves.find(self.table, [DEPTH]):
                curve = curve._replace(unit=curve.unit or self.depth_curve().unit)
                kind = self.depth_kind(curve) or "md"
                if kind not in found and curves.unit_factor(curve.unit, DEPTH):
                    with suppress(InputError):  # it holds only gaps
                        found[kind] = self.depth(curve)
        return found

    def description(self, curve: Curve) -> str:
        """Return the text that describes a curve: its own in LAS, or else the table's title."""
        return (
            self.header.descriptions[curve.column]
            if self.header.descriptions
            else self.table.preamble
        )

    def elevation(self) -> float | None:
        """Return the height in m above sea level from which depth is measured, if it is known."""
        if self.header.elevation:
            value, unit = self.header.elevation
            return value * (curves.unit_factor(unit or self.table.units[0], DEPTH) or 1)
        if stated := _ELEVATION.search(self.table.preamble):
            return float(stated[2]) * DEPTH.units[stated[3].lower()]
        depths = self.depths()
        differences = depths.get("tvd", np.nan) - depths.get("tvdss", np.full(1, np.nan))
        return float(np.nanmedian(differences)) if np.isfinite(differences).any() else None

    def depth(self, curve: Curve) -> Array:
        """Return a depth curve in m, in the file's row order, with NaN where a row has no depth.

        Negative values that fall down the file are elevations, and are made positive downward.
        """
        [depth] = self.values(curve.column)
        depth[np.isin(depth, COMMON_NULLS) | np.isinf(depth)] = np.nan
        known = depth[~np.isnan(depth)]
        if not len(known):
            raise InputError(f"{self.table.path}: {curve.name} holds only gaps. Fill it in.")
        if len(known) < len(depth):
            self.warn(f"{len(depth) - len(known)} rows have no depth, and are left out")
        beyond = max(self.header.stop - known.max(), known.min() - self.header.stop)
        if curve.column == 0 and beyond > max(1, 2 * np.ptp(known) / max(len(known) - 1, 1)):
            self.warn(
                f"the rows end at {known[-1]:g}, but STOP is {self.header.stop:g}. Check that the "
                "file was not cut short"
            )
        factor = curve.factor(self.table.path)
        if np.median(known) >= 0:
            return depth * factor
        is_elevation = known[-1] < known[0] or factor * known.min() < -_HIGHEST_WELL
        if not (is_elevation and self.depth_kind(curve) == "tvdss"):
            meaning = (
                "elevations, whose sign is changed" if is_elevation else "depths above the datum"
            )
            self.warn(f"{curve.name} is negative, and read as {meaning}. Make it positive")
        return depth * (-factor if is_elevation else factor)

    def best(self, found: list[Curve]) -> Curve | None:
        """Return the first candidate with a known unit, unless another is over twice as full."""
        if len(found) > 1:
            found = [c for c in found if curves.unit_factor(c.unit, c.quantity)] or found
            counts = (self.values(*(curve.column for curve in found)) > 0).sum(axis=1)
            fullest, first = found[counts.argmax()], (2 * counts >= counts.max()).argmax()
            if counts[first] < 0.8 * counts.max():
                self.warn(
                    f"{found[first].name} is read, which has {counts[first]} values, although "
                    f"{fullest.name} has {counts.max()}. Pass the name of the one that you want"
                )
            found = found[first:]
        if found and [curve.name for curve in found].count(found[0].name) > 1:
            self.warn(f"several curves are named {found[0].name}. The first is read")
        return found[0] if found else None

    def rock_property(self, curve: Curve) -> Array:
        """Return velocity in m/s from a sonic or velocity curve, or density in kg/m³.

        Null values become NaN. Implausible spikes are kept, with a warning.

        Raises:
            InputError: If the unit is unknown, or the curve's median is plausible only in another
                unit.
        """
        values = self._measured(curve)
        known = values[~np.isnan(values)]
        if not len(known):
            return values
        median = float(np.median(known))
        curve = curve._replace(unit=curve.unit or self._inferred_unit(curve, median))
        low, high = _PLAUSIBLE_RANGES[curve.quantity.label]
        if not low <= self._to_si(median, curve) <= high:
            for unit in list(curve.quantity.units)[:3]:
                if low <= self._to_si(median, curve._replace(unit=unit)) <= high:
                    raise InputError(
                        f"{self.table.path}: {curve.name} is about {median:.4g} {curve.unit}, "
                        f"which looks like {unit}. Correct the unit in the file, or pass "
                        f"units={{{curve.name!r}: {unit!r}}}."
                    )
        result = np.asarray(self._to_si(values, curve))
        if spikes := self._where((result < low) | (result > high), values):
            self.warn(f"{curve.name} is {spikes}, which no rock gives. It is kept, so check it")
        return result

    def warn(self, message: str) -> None:
        """Issue an `AccuracyWarning` that names the file."""
        warnings.warn(f"{self.table.path}: {message}.", AccuracyWarning, stacklevel=4)

    def _measured(self, curve: Curve) -> Array:
        """Return a curve with its undeclared null values replaced by NaN, and warn of them."""
        [values] = self.values(curve.column)
        null = (values <= 0) | (values >= 99999) | np.isin(values, (9999, 9999.25, 999.25))
        if curve.quantity is VELOCITY:  # 9999 ft/s is a plausible velocity
            null &= values != 9999
        if gaps := self._where(null, values):
            self.warn(f"{curve.name} is {gaps}, which is no measurement. It is read as a gap")
        return np.where(null, np.nan, values)

    def _inferred_unit(self, curve: Curve, median: float) -> str:
        """Infer a missing unit from the curve's median, or return `""` if it is ambiguous."""
        if curve.quantity is DENSITY:
            return "g/cm3" if median < 30 else "kg/m3"
        if curve.quantity is SONIC:  # 200 may be a fast rock in µs/m or a slow one in µs/ft
            unit = "us/ft" if 40 < median < 140 else "us/m" if 240 < median < 700 else ""
        elif median < 30:
            return "km/s"
        else:
            unit = "m/s"
        if unit:
            self.warn(f"{curve.name} has no unit, and is read as {unit}. State its unit")
        return unit

    def _to_si(self, values: Array | float, curve: Curve) -> Array | float:
        scaled = values * curve.factor(self.table.path)
        return 1 / scaled if curve.quantity is SONIC else scaled

    def _where(self, mask: Array, values: Array) -> str:
        """Describe the first flagged value and its line, or return `""` if none is flagged."""
        if not mask.any():
            return ""
        first = mask.argmax()
        more = f" (and the like on {mask.sum() - 1} more)" if mask.sum() > 1 else ""
        return f"{values[first]:g} on line {self.table.rows[first].number}{more}"


def _one_well(table: Table, well: str | None) -> tuple[Table, LasHeader]:
    """Return the rows of one well from a table that may have a column of well names."""
    column = next((k for k, name in enumerate(table.names) if _WELL_COLUMN.fullmatch(name)), None)
    cells = [] if column is None else table.cells(column)
    names = list(dict.fromkeys(filter(None, cells)))
    # A log such as the hole's size, or gamma rays in API units, changes far more often than a name.
    changes = sum(above != own for above, own in pairwise(filter(None, cells)))
    is_log = column is not None and table.is_numeric(column) and 2 * changes > len(cells)
    if len(names) < 2 or is_log:
        return table, LasHeader()
    if well not in names:
        raise InputError(
            f"{table.path}: holds the wells {', '.join(names):.200}. Give the name of one, as a "
            "well's name in a job or as well= in Python, or give each its own file."
        )
    # A name may stand only in its well's first row.
    owners: Iterable[str] = accumulate(cells, lambda above, own: own or above)
    rows = [row for row, owner in zip(table.rows, owners, strict=True) if owner == well]
    return replace(table, rows=rows), LasHeader(well=well or "")
