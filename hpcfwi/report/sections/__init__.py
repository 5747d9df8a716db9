"""The figures of each job kind, in a module of that name. An unfinished run shows what it has."""

from collections.abc import Iterator, Mapping, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from hpcfwi.storage.runs import RunFolder


class Section(NamedTuple):
    title: str
    figure: Figure | None
    caption: str = ""
    table: Sequence[Mapping[str, Any]] = ()  # rows, whose keys head the columns


def sections_of(folder: RunFolder, summary: dict[str, Any]) -> Iterator[Section]:
    is_impedance = summary["choices"].get("result") == "impedance"
    name = summary["kind"] + "_impedance" * is_impedance
    return import_module(f"{__name__}.{name}").sections(folder, summary)
