"""Traces as delimited text: one on each line, after its line numbers and coordinates, if any."""

import contextlib
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hpcfwi import files
from hpcfwi.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.array_traces import ArrayTraces
from hpcfwi.formats.numerals import is_gap, is_number, to_number
from hpcfwi.formats.stored import Stored
from hpcfwi.formats.tables import Line, Table, read_table, split
from hpcfwi.formats.traces import TraceFormat, TraceOptions, Traces

_FEWEST_COLUMNS = 12
_TRACE_TITLE = re.compile(r"i(n|nl|l)|i(n.?)?line.*|trace.*|cdp.*|cmp", re.IGNORECASE)
_TIME_TITLE = re.compile(r"t|time.*|twt.*|sample|depth|z", re.IGNORECASE)


def open_text(options: TraceOptions) -> Traces:
    table = _with_titles(read_table(options.path))
    count, width = len(table.rows), len(table.names)
    if width == 1:
        return ArrayTraces(options, Stored.of(table.numbers(0)))
    leading = np.array([_numbers(table, row, slice(min(4, width - 1))) for row in table.rows])
    titled = [name.lower() for name in table.names[:2]] == ["inline", "crossline"]
    numbers = 2 if titled and _are_whole(leading[:, :2]) else _number_columns(leading)
    skipped = options.header_columns
    if skipped is None:
        _check_orientation(table, leading[:, 0])
        skipped = numbers + 2 * _are_coordinates(leading[:, numbers : numbers + 2])
    elif skipped >= width:
        raise InputError(f"{table.path}: has only {width} columns. Lower header_columns.")
    elif skipped >= 2 and _are_whole(leading[:, :2]):
        numbers = 2

    def rows(start: int, stop: int) -> Array:
        return np.array([_numbers(table, r, slice(skipped, width)) for r in table.rows[start:stop]])

    names = ((), ("crossline",), ("inline", "crossline"))[min(numbers, skipped)]
    fields = {name: leading[:, column] for column, name in enumerate(names)}
    return ArrayTraces(options, Stored((count, width - skipped), rows), fields=fields)


def write_text(url: str, like: Traces, blocks: Iterable[Array]) -> None:
    """Inline, crossline and samples. Traces without line numbers are counted along inline 1."""
    numbers = np.column_stack([np.ones(len(like), int), np.arange(len(like)) + 1])
    if like.line_fields:
        numbers = np.column_stack([like.header(field) for field in like.line_fields])
    delimiter = "," if url.lower().endswith(".csv") else "\t"
    titles = ["inline", "crossline", *(f"s{sample}" for sample in range(like.shape[1]))]
    with files.created(url) as file:
        file.write(f"# {delimiter.join(titles)}\n".encode())
        start = 0
        for block in blocks:
            rows = np.hstack([numbers[start : start + len(block)], block])
            np.savetxt(file, rows, ["%d"] * 2 + ["%.9g"] * like.shape[1], delimiter)
            start += len(block)


def holds_traces(table: Table) -> bool:
    """As opposed to well logs or checkshots."""
    table = _with_titles(table)
    if table.names[0]:
        return bool(_TRACE_TITLE.fullmatch(table.names[0]))
    return len(table.names) >= _FEWEST_COLUMNS


def _with_titles(table: Table) -> Table:
    """Titles such as `inline, crossline, 0, 4, 8` are mostly numbers, and pass for a row."""
    first = split(table.rows[0].text, table.delimiter)
    if len(table.rows) > 1 and not is_number(first[0]) and not is_gap(first[0]):
        return replace(table, names=first[: len(table.names)], rows=table.rows[1:])
    return table


def _numbers(table: Table, row: Line, columns: slice) -> Array:
    cells = split(row.text, table.delimiter)[columns]
    if table.mark == "point":
        with contextlib.suppress(ValueError):
            return np.array(cells, float)
    try:
        return np.array([to_number(cell, table.mark) for cell in cells])
    except ValueError as error:
        raise InputError(f"{table.path}, line {row.number}: {error}.") from None


def _number_columns(leading: Array) -> int:
    """2 for an inline and a crossline, 1 for a trace number, and 0 if samples come first."""
    pairs = leading[:, :2]
    if pairs.shape[1] == 2 and _are_whole(pairs) and (pairs > 0).all() and len(pairs) > 1:
        steps = np.diff(pairs, axis=0)
        usual = np.median(steps, axis=0)
        if usual.any() and (steps == usual).all(axis=1).mean() >= 0.5:
            return 2
    steps = np.diff(leading[:, 0])
    return int(
        len(steps) > 1 and _are_whole(leading[:, 0]) and steps[0] != 0 and np.ptp(steps) == 0
    )


def _check_orientation(table: Table, first: Array) -> None:
    steps = np.diff(first)
    evenly = len(steps) > 8 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3)
    if _TIME_TITLE.fullmatch(table.names[0]) or (evenly and first[0] == 0 and steps[0] != 1):
        raise InputError(
            f"{table.path}: its first column looks like time, so its traces are columns. Save one "
            "trace on each line, or set header_columns if they are."
        )


def _are_whole(values: Array) -> bool:
    return bool(((values == np.round(values)) & (abs(values) < 2**31)).all())


def _are_coordinates(values: Array) -> bool:
    """Map coordinates are large, and differ little across a survey."""
    large = values.shape[1] == 2 and (values > 1e5).all() and (values[:, 0] != values[:, 1]).all()
    return bool(large and (np.ptp(values, axis=0) < 0.5 * values.min(axis=0)).all())


TEXT = TraceFormat("delimited text", open_text, write_text, holds_models=False)
