"""The check that a run folder belongs to the job that is about to use it.

A key that has a digest in `Workflow.inputs` is compared by that digest, so its files may move.
"""

from collections.abc import Iterator
from typing import Any

from hpcfwi.base import files
from hpcfwi.errors import InputError
from hpcfwi.storage.runs import RunFolder
from hpcfwi.workflows.base import Workflow
from hpcfwi.workflows.defaults import as_begun

# These may change at any depth, and so may those in a job class's own `free_keys`.
_FREE_KEYS = "output", "compute", "budget", "path"
_COMMON_FILES = "job.yaml", "metrics.jsonl", "report.html", "checkpoints"


def earlier_summary(folder: RunFolder, workflow: Workflow[Any]) -> dict[str, Any] | None:
    """Return the folder's summary if it holds this job, or None if it is unused.

    Raises:
        InputError: It holds another job, or other files that the run would overwrite.
    """
    if not folder.has("summary.json"):
        taken = {*_COMMON_FILES, *workflow.results}.intersection(files.names_in(folder.url))
        if taken:
            raise InputError(
                f"output: {folder.url} is no run folder, and the run would overwrite its "
                f"{min(taken)}. Choose another output."
            )
        return None
    summary = folder.summary()
    if reason := next(_differences(folder, summary, workflow), None):
        raise InputError(
            f"output: {folder.url} holds a different job: {reason}. Choose another output, or "
            "remove that folder."
        )
    return summary


def _differences(
    folder: RunFolder, summary: dict[str, Any], workflow: Workflow[Any]
) -> Iterator[str]:
    if summary["kind"] != workflow.job.kind:
        yield f"its kind is {summary['kind']}"
    inputs, binding = {*summary["inputs"], *workflow.inputs}, workflow.binding_keys(summary)
    if folder.has("job.yaml"):
        earlier = as_begun(workflow.settings.parse(folder.job(), folder.path("job.yaml")), folder)
        free = {*_FREE_KEYS, *workflow.job.free_keys}
        for key, before, now in _changes(earlier.model_dump(), workflow.job.model_dump(), free):
            if key not in inputs and key.startswith(binding):
                yield f"its {key} is {before!r:.60}, not {now!r:.60}"
    for key in sorted(inputs):
        if key.startswith(binding) and summary["inputs"].get(key) != workflow.inputs.get(key):
            yield f"its {key} had other content"
    if workflow.budget < summary["budget"]:
        yield f"its budget was {summary['budget']}, which can be raised but not lowered"


def _changes(
    old: dict[str, Any], new: dict[str, Any], free: set[str], prefix: str = ""
) -> Iterator[tuple[str, Any, Any]]:
    """Yield each dotted key that differs, with its old and its new value."""
    for key in sorted({*old, *new} - free):
        before, now = old.get(key), new.get(key)
        if isinstance(before, dict) and isinstance(now, dict):
            yield from _changes(before, now, free, f"{prefix}{key}.")
        elif before != now:
            yield f"{prefix}{key}", before, now
