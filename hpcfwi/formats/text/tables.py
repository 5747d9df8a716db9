"""Delimited tables of numbers, with or without title lines, column names and units.

The delimiter, the header and the decimal mark are all detected from the content.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.text.numerals import DecimalMark, decimal_mark, is_missing, is_number, to_number
from hpcfwi.formats.text.text_files import read_text

MAX_BYTES = 200_000_000
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 1_000_000

_DELIMITERS = "\t", ";", "|", ",", " "  # a space stands for any run of white space
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+!)|%|!|//)")  # but not a spreadsheet's #DIV/0!
_OPEN_QUOTE = re.compile(r'(^|[\t;|,])"[^"]+$')
_SEPARATOR_LINE = re.compile(r"[-=_\s,;|\"#]*")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+)')
_SPACED_TITLE = re.compile(r'"([^"]*)"|([^\s(\[]+(?:\s*[(\[][^\s]*[)\]])?|\S+)')
_NAME_AND_UNIT = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")
_BASIC_UNIT = re.compile(r"[(\[]?(m|f|ft|feet|met(er|re)s?|s|sec|ms|msec)[)\]]?", re.IGNORECASE)


class TextLine(NamedTuple):
    """A line of a text file, with its number counted from 1."""

    number: int
    text: str


@dataclass(frozen=True)
class Table:
    """A parsed table. Cells stay text until their column is read, so text columns do no harm.

    Attributes:
        path: The file, for error messages.
        names: The name of each column, or an empty string where the file gives none.
        units: The unit of each column, likewise.
        rows: The data rows.
        delimiter: The separator of the cells. A space stands for any run of white space.
        mark: The decimal mark.
        preamble: The text above the first data row.
    """

    path: str
    names: list[str]
    units: list[str]
    rows: list[TextLine]
    delimiter: str
    mark: DecimalMark
    preamble: str = ""

    def cells(self, column: int) -> list[str]:
        """Return one column as text."""
        return [split(row.text, self.delimiter)[column] for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        """Return whether at least half of a column's values, in a sample of rows, are numbers."""
        cells = [split(row.text, self.delimiter)[column] for row in _sample(self.rows)]
        return 2 * sum(map(is_number, cells)) >= sum(not is_missing(cell) for cell in cells)

    def numbers(self, column: int) -> Array:
        """Return one column as float64, with NaN for missing values."""
        return self.array([column])[0]

    def array(self, columns: Sequence[int]) -> Array:
        """Return several columns as float64 `(column, row)`, with NaN for missing values."""
        values = np.empty((len(columns), len(self.rows)))
        for index, row in enumerate(self.rows):
            cells = split(row.text, self.delimiter)
            for place, column in enumerate(columns):
                try:
                    values[place, index] = to_number(cells[column], self.mark)
                except ValueError as error:
                    where = f"line {row.number}, column {self.names[column] or column + 1}"
                    raise InputError(f"{self.path}, {where}: {error}.") from None
        return values


def read_table(path: files.PathLike) -> Table:
    """Read a table from a file on disk or at an fsspec URL."""
    return parse_table(read_text(path, MAX_BYTES), str(path))


def parse_table(text: str, path: str) -> Table:
    """Parse the text of a table. `path` names the file in error messages."""
    lines = _join_quoted(numbered_lines(text, path))
    rows = data_lines(lines)
    if not rows:  # a table that was cut out of a file's comments
        lines = [TextLine(line.number, line.text.strip(" #")) for line in lines]
        if all(line.text.startswith("\t") for line in lines[-2:]):
            lines = [TextLine(line.number, line.text.removeprefix("\t")) for line in lines]
        rows = data_lines(lines)
    sample = _sample(rows)
    delimiter = max(_DELIMITERS, key=lambda each: _delimiter_score(sample, each))
    width, numeric = _column_structure([split(line.text, delimiter) for line in sample])
    first = _first_row(rows, delimiter, width, numeric)
    if first is None:
        raise InputError(
            f"{path}: holds no rows of numbers. Give a table whose columns are parted by commas, "
            "semicolons, tabs or spaces."
        )
    rows = rows[first:]
    above = [line.text for line in lines if line.number < rows[0].number]
    above = [text for text in above if not _SEPARATOR_LINE.fullmatch(text)]
    names, units = _header(above, delimiter, width)
    names, units, rows = _unstacked(names, units, rows, delimiter)
    mark = decimal_mark(cell for row in rows for cell in cells_of(row, delimiter, len(names), path))
    return Table(path, names, units, rows, delimiter, mark, "\n".join(above))


def numbered_lines(text: str, path: str, first: int = 1) -> list[TextLine]:
    """Return the lines that are not blank, with line numbers that start at `first`."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: has over {MAX_LINES:,} lines. Split it.")
    lines = [TextLine(n, line) for n, line in enumerate(text.split("\n"), first) if line.strip()]
    for line in lines:
        if len(line.text) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}, line {line.number}: has over {MAX_LINE_LENGTH:,} characters. Give a file "
                "with one row on each line."
            )
    return lines


def data_lines(lines: list[TextLine]) -> list[TextLine]:
    """Drop comments, and lines that hold only delimiters or dashes."""
    return [
        line
        for line in lines
        if not (_SEPARATOR_LINE.fullmatch(line.text) or _COMMENT.match(line.text))
    ]


def cells_of(row: TextLine, delimiter: str, width: int, path: str) -> list[str]:
    """Split a row into cells, or raise `InputError` if it does not have `width` columns."""
    cells = split(row.text, delimiter)
    if not _used_width(cells) <= width <= len(cells):
        remedy = "Give every row one value for each column, with NaN in the gaps"
        if delimiter == "," and len(cells) > width:
            remedy = "If its numbers hold commas, part the columns with semicolons"
        raise InputError(
            f"{path}, line {row.number}: {row.text.strip()!r:.60} fills {len(cells)} of the "
            f"table's {width} columns. {remedy}."
        )
    return cells


def split(text: str, delimiter: str) -> list[str]:
    """Split a line at `delimiter`, except within double quotes."""
    if '"' not in text:
        return text.split() if delimiter == " " else [c.strip() for c in text.split(delimiter)]
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(text)]
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [text]
    return [cell.strip() for cell in cells]


def _join_quoted(lines: list[TextLine]) -> list[TextLine]:
    """Join the lines of a quoted cell that holds line breaks, as spreadsheets write it."""
    joined: list[TextLine] = []
    index = 0
    while index < len(lines):
        line, end = lines[index], index
        if line.text.count('"') % 2 and _OPEN_QUOTE.search(line.text):
            ahead = range(index + 1, min(index + 10, len(lines)))
            end = next((later for later in ahead if lines[later].text.count('"') % 2), index)
            line = TextLine(line.number, " ".join(part.text for part in lines[index : end + 1]))
        joined.append(line)
        index = end + 1
    return joined


def _sample(rows: list[TextLine]) -> list[TextLine]:
    """Return up to 100 evenly spaced rows."""
    return rows[:: len(rows) // 100 + 1]


def _delimiter_score(sample: list[TextLine], delimiter: str) -> float:
    """Count the lines that `delimiter` splits into numbers.

    White space splits almost any line, so it scores half.
    """
    count = 0
    for line in sample:
        cells = split(line.text, delimiter)
        numbers = sum(map(is_number, cells))
        if delimiter == " ":
            count += numbers >= 2
            continue
        # A comma between `1,5 200,5` is a decimal mark, though `5 200` could be a number.
        suspects = cells if delimiter == "," else [cell for cell in cells if not is_number(cell)]
        joined = any(sum(map(is_number, cell.split(" "))) >= 2 for cell in suspects)
        if len(cells) >= 2 and numbers >= 1:
            count += -1 if joined and delimiter in ",\t" else 1
    return count / 2 if delimiter == " " else count


def _column_structure(sample: list[list[str]]) -> tuple[int, set[int]]:
    """Return the number of columns in use, and the indices of the mostly numeric ones."""
    sample = [cells for cells in sample if any(map(is_number, cells))]
    if not sample:
        return 0, set()
    usual = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    sample = [cells for cells in sample if len(cells) == usual]
    numeric = {
        index
        for index, column in enumerate(zip(*sample, strict=True))
        if 2 * sum(map(is_number, column)) >= max(1, sum(not is_missing(cell) for cell in column))
    }
    return max(map(_used_width, sample)), numeric


def _first_row(rows: list[TextLine], delimiter: str, width: int, numeric: set[int]) -> int | None:
    """Return the index of the first data row, or None if there is none.

    A malformed row counts as data, so that it is reported instead of being skipped.
    """
    start = None
    for index, row in enumerate(rows):
        cells = split(row.text, delimiter)
        values = [cells[column] for column in numeric if column < len(cells)]
        whole = len(values) == len(numeric) and _used_width(cells) <= width
        clean = all(is_number(cell) or is_missing(cell) for cell in (values if whole else cells))
        if not any(map(is_number, values)) or not (whole or clean):
            start = None
            continue
        start = index if start is None else start
        if whole and clean:
            return start
    return start


def _header(above: list[str], delimiter: str, width: int) -> tuple[list[str], list[str]]:
    """Return the column names and units, from the last one or two lines above the data."""
    titles = [_titles(text.lstrip("#%!/ "), delimiter, width) for text in above[-2:]]
    units: list[str] = []
    if (
        len(titles) == 2
        and any(map(_BASIC_UNIT.fullmatch, titles[1]))
        and _used_width(titles[0]) > 1
    ):
        units = [unit.strip("()[]-") for unit in titles.pop()]
    names = titles[-1][: _used_width(titles[-1])] if titles else []
    if sum(map(bool, names)) < min(2, width) or (delimiter == " " and len(names) != width):
        return [""] * width, [""] * width
    if delimiter == " " and len(units) != width:
        units = []
    units = (units + [""] * len(names))[: len(names)]
    for column, title in enumerate(names):
        if match := _NAME_AND_UNIT.fullmatch(title):
            names[column], units[column] = match[1].strip(), match[2].strip()
    return names, units


def _unstacked(
    names: list[str], units: list[str], rows: list[TextLine], delimiter: str
) -> tuple[list[str], list[str], list[TextLine]]:
    """Undo the layout of a printed table, which repeats its columns side by side to save paper.

    The blocks are one table only if their first column runs on, across the page or down it.
    """
    width = names.index(names[0], 1) if names[0] and names[0] in names[1:] else 0
    count = len(names) // max(width, 1)
    if width < 2 or (names, units) != (count * names[:width], count * units[:width]):
        return names, units, rows
    cells = [(row.number, split(row.text, delimiter)) for row in rows]
    blocks = [[(n, row[k * width :][:width]) for n, row in cells] for k in range(count)]
    for order in (zip(*blocks, strict=True), blocks):
        parts = [part for group in order for part in group if any(part[1])]
        steps = np.diff([to_number(own[0], "either") for _, own in parts if is_number(own[0])])
        if len(steps) and steps.min() >= 0 and np.mean(steps > 0) > 0.75:
            quoted = ((n, (f'"{c}"' if delimiter in c else c for c in own)) for n, own in parts)
            return names[:width], units[:width], [TextLine(n, delimiter.join(c)) for n, c in quoted]
    return names, units, rows


def _titles(text: str, delimiter: str, width: int) -> list[str]:
    """Split a header line into column titles, which may themselves hold spaces."""
    if delimiter != " " and delimiter in text:
        return split(text, delimiter)
    words = [quoted or bare for quoted, bare in _SPACED_TITLE.findall(text)]
    choices = words, re.split(r"\s{2,}|\t", text.strip())
    return next((titles for titles in choices if len(titles) == width), [text])


def _used_width(cells: list[str]) -> int:
    """Return the number of cells up to the last one that is not empty."""
    return next((len(cells) - back for back, cell in enumerate(reversed(cells)) if cell), 0)
