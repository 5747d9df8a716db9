"""Several files of traces as one: a folder, a pattern such as `shots/*.sgy`, or a list."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError, warn_of
from hpcfwi.formats.registry import holds_records, is_pattern, source_format, suffix
from hpcfwi.formats.seismic.traces import TraceFormat, TraceOptions, Traces


class JoinedTraces(Traces):
    """The traces of several files, one file after another. Short traces end in zeros.

    Args:
        options: The options with which the files were opened. Its path names them in messages.
        parts: The open files.
    """

    def __init__(self, options: TraceOptions, parts: Sequence[Traces]) -> None:
        first = parts[0]
        for part in parts:
            if not np.isclose(part.interval or 0, first.interval or 0, rtol=1e-6, atol=0):
                raise InputError(
                    f"{part.path}: has the interval {part.interval} s, and {first.path} has "
                    f"{first.interval} s. Name the files of one survey, by a pattern or a list."
                )
            if part.length_unit != first.length_unit:
                raise InputError(
                    f"{part.path}: is in another unit of length than {first.path}. Correct bytes "
                    "3255-3256 of the one that is wrong."
                )
        self._parts, self._starts = parts, np.cumsum([0, *map(len, parts)])
        shape = int(self._starts[-1]), max(part.shape[1] for part in parts)
        super().__init__(options, shape, first.interval)
        self.file_header, self.usual_component = first.file_header, first.usual_component

    @property
    def file_numbers(self) -> Array:
        """The `(trace,)` index of the file that holds each trace."""
        return np.repeat(np.arange(len(self._parts)), np.diff(self._starts))

    @property
    def paths(self) -> list[str]:
        """The files that hold the traces."""
        return [part.path for part in self._parts]

    def metadata(self) -> dict[str, Any]:
        """Return the number of files and the names at both ends, for `hpcfwi inspect`."""
        first, last = (PurePosixPath(self.paths[k]).name for k in (0, -1))
        return {"files": f"{len(self._parts)}, from {first} to {last}"} | self._parts[0].metadata()

    def raw_headers(self, start: int, stop: int) -> Array:
        """Read the big-endian headers of the traces `[start:stop]`, as `(trace, 240)` bytes."""
        return np.concatenate(
            [part.standard_headers(*span) for part, span in self._cut(start, stop)]
        )

    def _read(self, start: int, stop: int) -> Array:
        blocks = (part.read(*span) for part, span in self._cut(start, stop))
        return np.concatenate(
            [np.pad(b, ((0, 0), (0, self.shape[1] - b.shape[1]))) for b in blocks]
        )

    def _cut(self, start: int, stop: int) -> list[tuple[Traces, tuple[int, int]]]:
        """Return the files that hold the traces `[start:stop]`, each with its own range of them."""
        first, last = np.searchsorted(self._starts, [start, stop - 1], side="right") - 1
        chosen = zip(self._parts[first : last + 1], self._starts[first:].tolist(), strict=False)
        return [(part, (max(start - at, 0), min(stop - at, len(part)))) for part, at in chosen]


def open_together(options: TraceOptions, paths: Sequence[str] = ()) -> Traces:
    """Open files, folders and patterns as one sequence of traces. By default, `options.path`."""
    urls = [url for path in paths or [options.path] for url in _expanded(path)]
    parts = []
    for url in dict.fromkeys(urls):
        if not isinstance(kind := source_format(url), TraceFormat):
            raise InputError(f"{url}: is {kind.name}, which holds no shot records. Leave it out.")
        parts.append(kind.open(options.model_copy(update={"path": url})))
    return JoinedTraces(options, parts)


def _expanded(path: str) -> list[str]:
    """Return the files of records in a folder or under a pattern, with 2 before 10 in a name."""
    if files.is_file(path):
        return [path]
    if not is_pattern(path) and not files.exists(path):
        raise InputError(f"{path}: does not exist. Check the path.")
    found = (
        files.matching(path) if is_pattern(path) else [f"{path}/{n}" for n in files.names_in(path)]
    )
    found = [url for url in found if not PurePosixPath(url).name.startswith(".")]
    records = [url for url in found if files.is_file(url) and holds_records(url)]
    if not records:
        raise InputError(
            f"{path}: holds no gathers. Give the output of a simulate job, or files of SEG-Y, SU "
            "or SEG-2."
        )
    endings = set(map(suffix, records)) - {""}
    if skipped := [url for url in set(found) - set(records) if suffix(url) in endings]:
        warn_of(min(skipped), "is no SEG-Y, SU or SEG-2, and is left out. Check that it is whole")
    return sorted(records, key=lambda url: re.sub(r"\d+", lambda n: n[0].zfill(20), url))


SHOT_FILES = TraceFormat.read_only("set of shot files", open_together)
