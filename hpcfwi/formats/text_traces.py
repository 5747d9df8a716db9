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
from hpcfwi.formats.numerals import to_number
from hpcfwi.formats.stored import Stored
from hpcfwi.formats.tables import Line, Table, read_table, split
from hpcfwi.formats.traces import TraceFormat, TraceOptions, Traces

_FEWEST_COLUMNS = 12
_LEADING_FIELDS: list[tuple[str, ...]] = [(), ("crossline",), ("inline", "crossline")]
_TRACE_TITLE = re.compile(r"i(n|nl|l)|i(n.?)?line.*|trace.*|cdp.*|cmp", re.IGNORECASE)
_THOUSANDS, _SMALL = re.compile(r"-?[1-9]\d{0,2}(\.\d{3})+"), re.compile(r"-?[1-9]\d{0,2}")
_TIME_TITLE = re.compile(r"t|time.*|twt.*|sample|depth|z", re.IGNORECASE)


def open_text(options: TraceOptions) -> Traces:
    table = _with_titles(read_table(options.path))
    count, width = len(table.rows), len(table.names)
    if width == 1:
        return ArrayTraces(options, Stored.of(table.numbers(0)))
    _check_thousands(table)
    leading = np.array([_numbers(table, row, slice(min(4, width - 1))) for row in table.rows])
    skipped = options.header_columns
    if skipped is None:
        _check_orientation(table, leading[:, 0])
        names = _leading_fields(table, leading)
        skipped = len(names) + 2 * _are_coordinates(leading[:, len(names) : len(names) + 2])
    elif skipped < width:
        names = _LEADING_FIELDS[min(skipped, 2)]
        names = names if _are_whole(leading[:, : len(names)]) else ()
    else:
        raise InputError(f"{table.path}: has only {width} columns. Lower header_columns.")

    def rows(start: int, stop: int) -> Array:
        return np.array([_numbers(table, r, slice(skipped, width)) for r in table.rows[start:stop]])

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
    if len(table.rows) > 1 and (
        _TRACE_TITLE.fullmatch(first[0]) or _TIME_TITLE.fullmatch(first[0])
    ):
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


def _leading_fields(table: Table, leading: Array) -> tuple[str, ...]:
    """What the first columns hold, by their titles or else by how their numbers step."""
    titles = tuple(name.lower() for name in table.names)
    whole = np.isfinite(leading[:, :2]).all(axis=1)
    if {"inline", "crossline"} <= set(titles):
        if set(titles[:2]) != {"inline", "crossline"}:
            raise InputError(
                f"{table.path}: inline and crossline are among the samples. Put them first."
            )
        names = titles[:2]
    else:
        names = _LEADING_FIELDS[_number_columns(leading[whole])]
    for row, numbers in zip(table.rows, leading[:, : len(names)], strict=True):
        if not _are_whole(numbers):
            raise InputError(
                f"{table.path}, line {row.number}: lacks a whole line number. Fill it in, or set "
                "header_columns."
            )
    return names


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


def _check_thousands(table: Table) -> None:
    """Integers with points between their thousands would pass for small decimals."""
    cells = [cell for row in table.rows[:50] for cell in split(row.text, table.delimiter)[2:]]
    pointed = [cell for cell in cells if "." in cell]
    if (
        len(pointed) > 3
        and all(map(_THOUSANDS.fullmatch, pointed))
        and any(map(_SMALL.fullmatch, cells))
    ):
        raise InputError(
            f"{table.path}: the point in {pointed[0]} looks like a thousands mark. Save the file "
            "without them."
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
