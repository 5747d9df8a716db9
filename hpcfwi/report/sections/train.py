"""The loss curves."""

from collections.abc import Iterator
from typing import Any

from hpcfwi.report import figures
from hpcfwi.report.sections import Section
from hpcfwi.storage.runs import RunFolder


def sections(folder: RunFolder, summary: dict[str, Any]) -> Iterator[Section]:
    if rows := folder.metrics():
        curves = figures.curves(rows, "epoch", {"loss": ["loss", "validation_loss"]})
        yield Section(
            "Curves", curves, "Validation uses the averaged weights, which are the result."
        )
