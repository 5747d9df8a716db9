"""The mnemonics and units of well log curves, and their conversion to SI units."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from hpcfwi.base.settings import nearest
from hpcfwi.errors import InputError
from hpcfwi.formats.text.tables import Table
from hpcfwi.formats.units import FOOT

# Substitutions, applied in order, that reduce the spellings of a unit to one.
_SPELLINGS = (
    (r"[µμ]|micro", "u"),
    (r"\bper\b|_per_", "/"),
    (r"met(er|re)s?|метер|метры?|м(?!кс)", "m"),
    (r"мкс", "us"),
    (r"f(ee|oo)?t", "f"),
    (r"milli", "m"),
    (r"sec(ond)?s?", "s"),
    (r"cc|c3", "cm3"),
    (r"^gr?m?(?=\W?c)", "g"),
    (r"³", "3"),
    (r"[\W_]", ""),
)
_EDIT_SUFFIX = re.compile(r"(edit(ed)?|ed|final|fin|merged?|spliced?|despiked?|raw|log|cs|cal)$")


class Quantity(NamedTuple):
    """A physical quantity that a curve can hold.

    Attributes:
        label: Its name, for messages.
        mnemonics: Its usual mnemonics in order of preference, separated by spaces, in lower case
            and without punctuation.
        units: The factor that converts each known unit to SI. One-way times become two-way times.
    """

    label: str
    mnemonics: str
    units: dict[str, float]


DEPTH = Quantity(
    "depth",
    "dept depth md measureddepth depthmd dep tdep mdkb mdrkb mdrt "
    "tvd tvdkb tvdrkb tvdrt tvdss sstvd tvdmsl tvdsrd",
    {"m": 1, "ft": FOOT, "cm": 0.01, "km": 1000, "0.1in": 0.00254, ".1in": 0.00254},
)
VELOCITY = Quantity(
    "velocity",
    "vp velocity vel velp pvel pvelocity pwavevelocity vpvelocity vint",
    {"m/s": 1, "km/s": 1000, "ft/s": FOOT, "kft/s": 1000 * FOOT},
)
SONIC = Quantity(
    "sonic",
    "dt dtc dtco dtp dt4p dtcomp ac sonic psonic slowness dt24 dtl dtln dtlf dt35 son dtcm delt "
    "batc",
    {"us/m": 1e-6, "us/ft": 1e-6 / FOOT, "uspf": 1e-6 / FOOT, "ms/m": 1e-3, "s/km": 1e-3, "s/m": 1},
)
DENSITY = Quantity(
    "density",
    "rhob rhoz den zden dens density bulkdensity rho denb zdnc rhom rho8 hden",
    # The LAS standard's own examples write K/M3 and K/M.
    {"kg/m3": 1, "g/cm3": 1000, "k/m3": 1, "k/m": 1, "t/m3": 1000, "lb/ft3": 16.018463},
)
TWO_WAY_TIME = Quantity("time", "twt twtt twowaytime twowaytraveltime time", {"s": 1, "ms": 1e-3})
ONE_WAY_TIME = Quantity("time", "owt owtt onewaytime onewaytraveltime", {"s": 2, "ms": 2e-3})
_LOGS = SONIC, VELOCITY, DENSITY


class Curve(NamedTuple):
    """One column of a well file: its index, its mnemonic, its unit as stated, and its quantity."""

    column: int
    name: str
    unit: str
    quantity: Quantity

    def factor(self, path: str) -> float:
        """Return the factor to SI units, or raise `InputError` about `path` for an unknown unit."""
        factor = unit_factor(self.unit, self.quantity)
        if factor is None:
            cause = f"has the unknown unit {self.unit!r}" if self.unit else "has no unit"
            raise InputError(
                f"{path}: the {self.quantity.label} curve {self.name} {cause}. Write one of "
                f"{', '.join(list(self.quantity.units)[:2])} in the file's header, or pass "
                f"units={{{self.name!r}: ...}}."
            )
        return factor


def unit_factor(unit: str, quantity: Quantity) -> float | None:
    """Return the factor from `unit`, in any spelling, to SI, or None if `quantity` lacks it."""
    return {_normalised_unit(name): factor for name, factor in quantity.units.items()}.get(
        _normalised_unit(unit)
    )


def find(table: Table, quantities: list[Quantity], chosen: str | None = None) -> list[Curve]:
    """Return the curves that hold one of `quantities`, in order of preference.

    Plain mnemonics come before those with a suffix such as `_EDIT`. After that, the order is that
    of `quantities`, and then that of their mnemonics. If `chosen` names a curve, only that curve is
    returned, and its unit decides its quantity.
    """
    if chosen is not None:
        column = _column(table, chosen)
        name, unit = table.names[column], table.units[column]
        quantity = next((q for q in quantities if unit_factor(unit, q)), quantities[0])
        return [Curve(column, name, unit, quantity)]
    found = []
    for order, quantity in enumerate(quantities):
        for column, (title, stated) in enumerate(zip(table.names, table.units, strict=True)):
            name, unit = _split_title(title, quantity)
            usual = quantity.mnemonics.split()
            stem = name if name in usual or quantity not in _LOGS else _EDIT_SUFFIX.sub("", name)
            if stem in usual:
                rank = stem != name, order, usual.index(stem), column
                found.append((rank, Curve(column, title, stated or unit, quantity)))
    return [curve for _, curve in sorted(found)]


def with_units(table: Table, units: Mapping[str, str] | None) -> Table:
    """Return a copy of `table` in which the named curves have the given units."""
    given = {_column(table, name): str(unit) for name, unit in (units or {}).items()}
    return replace(table, units=[given.get(i, unit) for i, unit in enumerate(table.units)])


def _column(table: Table, name: str) -> int:
    names = [each.lower() for each in table.names]
    if str(name).lower() not in names:
        raise InputError(f"{table.path}: has no curve {name!r}. {nearest(name, names)}")
    return names.index(str(name).lower())


def _split_title(title: str, quantity: Quantity) -> tuple[str, str]:
    """Split a title such as `depth_ft` or `DT, us/m` into a normalised mnemonic and a unit."""
    for gap in re.finditer(r"[\W_]+(in\s+)?", title[:80]):
        if unit_factor(title[gap.end() :], quantity):
            return re.sub(r"[\W_]", "", title[: gap.start()].lower()), title[gap.end() :]
    return re.sub(r"[\W_]", "", title.lower()), ""


def _normalised_unit(unit: str) -> str:
    unit = unit.lower()
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
    return unit
