"""Some of the predicted maps."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcfwi.formats.series import VELOCITY, Series
from hpcfwi.report import comparisons
from hpcfwi.report.sections import Section
from hpcfwi.storage.runs import RunFolder


def sections(folder: RunFolder, summary: dict[str, Any]) -> Iterator[Section]:
    if summary["status"] != "done":
        return
    maps, spacing = Series([folder.path("velocity.npy")], VELOCITY), summary["choices"]["spacing"]
    chosen = np.unique(np.linspace(0, len(maps) - 1, 8).astype(int)).tolist()
    panels = {f"Sample {k}": maps.read(range(k, k + 1))[0] for k in chosen}
    figure = comparisons.samples(panels, None if spacing == "unknown" else spacing)
    caption = "Evenly spaced samples, on one colour scale. samples.csv has the name of each."
    yield Section("Maps", figure, caption if len(maps) > 1 else "")
