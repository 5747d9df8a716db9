"""The Log ASCII Standard (LAS) of the Canadian Well Logging Society, versions 1.2 to 3.0.

lasio parses the header sections. The ~ASCII data section is parsed here, because lasio shifts the
values of a short or long row into the neighbouring curves.
"""

import io
import logging
import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import lasio

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.text.numerals import is_number, to_number
from hpcfwi.formats.text.tables import Table, TextLine, numbered_lines, split

MAX_HEADER_LINES = 2000  # in a section; lasio's time grows with their square

_SECTION = re.compile(r"^[ \t]*~[VWCA]", re.IGNORECASE | re.MULTILINE)
_RUN_ON = re.compile(r"(?<=\d)-(?=\d+\.)")  # fixed-width columns that touch: 12.5-999.25
_DELIMITERS = {"COMMA": ",", "TAB": "\t"}
_RANGE = "STRT", "STOP", "STEP"
_NULL = -999.25
# The elevations of the logs' zero, best first: the reference, the kelly bushing, the drill floor.
_ELEVATIONS = "EREF", "ELZ", "EKB", "KB", "RKB", "EDF", "DF", "ERT", "RT", "APD"

# lasio's own warnings would otherwise reach the terminal, without the file's name.
logging.getLogger("lasio").addHandler(logging.NullHandler())


class LasHeader(NamedTuple):
    """The items of the ~Version and ~Well sections that are used. A plain table has the defaults.

    Attributes:
        format: `LAS` and the version (VERS), or `table`.
        well: The well's name (WELL).
        null: The value that marks missing data (NULL).
        stop: The last depth (STOP), in the file's unit.
        depth_units: The units of STRT, STOP and STEP.
        elevation: The height above sea level from which depth is measured, and its unit.
        descriptions: The description of each curve.
    """

    format: str = "table"
    well: str = ""
    null: float = math.nan
    stop: float = math.nan
    depth_units: tuple[str, ...] = ()
    elevation: tuple[float, str] | None = None
    descriptions: tuple[str, ...] = ()


def is_las(text: str) -> bool:
    """Return whether a line of `text` starts a LAS section: ~V, ~W, ~C or ~A."""
    return bool(_SECTION.search(text))


def parse_las(text: str, path: str) -> tuple[Table, LasHeader]:
    """Parse LAS text into its table of curves and its header. `path` is for error messages."""
    sections = _sections(text, path)
    for letter, title in (("C", "~Curve"), ("A", "~ASCII")):
        if not sections.get(letter):
            raise InputError(
                f"{path}: its {title} section is missing or empty. A LAS file names its curves "
                "under ~Curve and gives their values under ~ASCII; export it again."
            )
    las = _read_headers(sections, path)
    delimiter = _DELIMITERS.get(_item(las.version, "DLM").upper(), " ")
    rows = sections["A"]
    if delimiter == " ":
        rows = [TextLine(row.number, _RUN_ON.sub(" -", row.text)) for row in rows]
    wrapped = _item(las.version, "WRAP").upper() != "NO"
    rows = list(_unwrapped_rows(rows, delimiter, len(las.curves), wrapped, path))
    names = [curve.original_mnemonic for curve in las.curves]
    table = Table(path, names, [curve.unit for curve in las.curves], rows, delimiter, "either")
    null, stop = (
        to_number(value, "either") if is_number(value := _item(las.well, key)) else math.nan
        for key in ("NULL", "STOP")
    )
    version = f"LAS {_item(las.version, 'VERS')}".strip()
    units = tuple(_item(las.well, key, "unit") for key in _RANGE)
    described = tuple(str(curve.descr) for curve in las.curves)
    name = _item(las.well, "WELL")
    return table, LasHeader(version, name, null, stop, units, _elevation(las, null), described)


def format_las(well: str, curves: list[tuple[str, str, Array]]) -> str:
    """Return LAS 2.0 text for `(mnemonic, unit, values)` curves. The first is the depth index."""
    las = lasio.LASFile()
    las.well["WELL"].value, las.well["NULL"].value = well, _NULL
    for key in _RANGE:
        las.well[key].unit = curves[0][1].replace(" ", "")
    for name, unit, values in curves:
        las.append_curve(re.sub(r"[\s.:~#]+", "_", name), values, unit=unit.replace(" ", ""))
    steps = {round(step, 6) for step in curves[0][2][1:] - curves[0][2][:-1]}
    text = io.StringIO()
    las.write(text, version=2.0, fmt="%.12g", STEP=steps.pop() if len(steps) == 1 else 0)
    return text.getvalue()


def _sections(text: str, path: str) -> dict[str, list[TextLine]]:
    """Return the lines of each section under its LAS 2.0 letter.

    LAS 3.0's ~Log_Definition and ~Log_Data become C and A. Its other data sections are ignored.
    """
    sections: dict[str, list[TextLine]] = {}
    current: list[TextLine] = []
    for line in numbered_lines(text, path):
        start = line.text.lstrip()
        if start.startswith("~"):
            title = re.split(r"[\s|\[]", start[1:].upper())[0]
            other = title.endswith(("_DATA", "_DEFINITION", "_PARAMETER"))
            letter = {"LOG_DEFINITION": "C", "LOG_DATA": "A"}.get(title, "" if other else title[:1])
            if letter in ("C", "A") and sections.get(letter):
                raise InputError(
                    f"{path}, line {line.number}: starts a second set of logs. Give each set its "
                    "own file."
                )
            current = sections.setdefault(letter, [])
        elif not start.startswith("#"):
            current.append(line)
    return sections


def _read_headers(sections: dict[str, list[TextLine]], path: str) -> Any:
    lines = []
    for letter in "VWCP":
        section = sections.get(letter, [])[: MAX_HEADER_LINES if letter == "P" else None]
        if len(section) > MAX_HEADER_LINES:
            raise InputError(
                f"{path}: its ~{letter} section has over {MAX_HEADER_LINES:,} lines. Export "
                "fewer curves."
            )
        lines += [f"~{letter}", *(line.text[:500] for line in section)]
    try:  # lasio would take a string for a URL or a file name
        return lasio.read(
            io.StringIO("\n".join(lines)), ignore_data=True, ignore_header_errors=True
        )
    except Exception as error:  # lasio raises built-in exceptions for most faults
        raise InputError(
            f"{path}: its LAS header cannot be read ({error!s:.80}). Check VERS, WRAP and DLM, and "
            "write each line as NAME.UNIT VALUE : DESCRIPTION."
        ) from None


def _elevation(las: Any, null: float) -> tuple[float, str] | None:
    """Return the elevation of the logs' zero with its unit. Files write 0 where it is unknown."""
    items = [*las.well, *las.params]
    measured_from = (_item(items, "LMF") + _item(items, "DREF")).upper()
    is_floor = bool(re.search(r"DF|FLOOR|RT|ROTARY", measured_from))
    first = ("EGL", "GL") if re.search(r"GL|GROUND", measured_from) else ("EDF", "DF") * is_floor
    for key in (*first, *_ELEVATIONS):
        value = to_number(text, "either") if is_number(text := _item(items, key)) else 0
        if value not in (0, null, _NULL):
            datum = _item(items, "EPD") if key == "APD" else ""  # APD is above the permanent datum
            below = to_number(datum, "either") if is_number(datum) else 0
            return value + (below if below not in (null, _NULL) else 0), _item(items, key, "unit")
    return None


def _item(section: Any, key: str, part: str = "value") -> str:
    """Return the value or the unit of a header item, or an empty string if it is absent."""
    return next((str(getattr(i, part)).strip() for i in section if i.original_mnemonic == key), "")


def _unwrapped_rows(
    lines: list[TextLine], delimiter: str, width: int, wrapped: bool, path: str
) -> Iterator[TextLine]:
    """Yield one line of `width` values per depth step.

    In wrap mode a depth step spans several lines, but it always ends at the end of a line.
    """
    parts: list[TextLine] = []
    count = 0
    for line in lines:
        parts.append(line)
        count += len(split(line.text, delimiter))
        if count == width:
            yield TextLine(parts[0].number, delimiter.join(part.text for part in parts))
            parts, count = [], 0
        elif count > width or not wrapped:
            break
    if parts:
        raise InputError(
            f"{path}, line {parts[0].number}: the row has {count} values, but ~Curve names {width} "
            "curves. If the file was cut short, copy it again; if not, correct ~Curve, WRAP or "
            "the row."
        )
