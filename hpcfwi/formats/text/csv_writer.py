"""Writing tables of results as CSV files."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from hpcfwi.base import files
from hpcfwi.formats.text.numerals import is_number

_FORMULA_STARTS = "=", "+", "-", "@"


def write_csv(url: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a UTF-8 CSV file row by row, so that the table is never held in memory.

    Text that a spreadsheet would run as a formula gets an apostrophe in front, and so stays text.
    """
    with files.created(url) as file:
        for row in itertools.chain([header], rows):
            line = io.StringIO()
            csv.writer(line, lineterminator="\n").writerow(map(_inert, row))
            file.write(line.getvalue().encode(errors="replace"))


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula and not is_number(cell) else cell
