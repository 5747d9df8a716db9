"""The figures of each job kind. A run that is unfinished shows what it has."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hpcfwi.report import figures
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.stores import Store


class Section(NamedTuple):
    title: str
    figure: Figure
    caption: str = ""


def _simulate(folder: RunFolder, summary: dict[str, Any]) -> Iterator[Section]:
    if summary["status"] != "done":
        return
    store = Store.open(folder.path("gathers.zarr"), "simulate")
    model = figures.models({"Velocity": folder.array("velocity")}, {}, store.facts["spacing"])
    sources, receivers = folder.array("sources"), folder.array("receivers")
    receivers = receivers if receivers.ndim == 2 else receivers[len(receivers) // 2]
    for stations, style, size in ((receivers, "wv", 3), (sources, "r*", 8)):
        model.axes[0].plot(
            stations[:, -1], stations[:, 0], style, ms=size, scalex=False, scaley=False
        )
    yield Section("Model", model, "Stars are sources; triangles are the middle shot's receivers.")
    gathers = store.array("gathers")
    shots = sorted({0, len(gathers) // 2, len(gathers) - 1})
    panels = {f"Shot {shot}": gathers.read(shot) for shot in shots}
    yield Section("Gathers", figures.gathers(panels, store.facts["dt"]))


def _dataset(folder: RunFolder, summary: dict[str, Any]) -> Iterator[Section]:
    if summary["status"] != "done":
        return
    store = Store.open(folder.url, "dataset")
    models = store.array("velocity")
    chosen = np.unique(np.linspace(0, len(models) - 1, 12).astype(int))
    caption = f"Samples {', '.join(map(str, chosen))}."
    yield Section("Models", figures.thumbnails([models.read(k) for k in chosen]), caption)
    if "gathers" in store.facts["arrays"]:
        gathers, acquisition = store.array("gathers").read(0), store.facts["acquisition"]
        panels = {f"Shot {k}": gathers[k] for k in sorted({0, len(gathers) // 2, len(gathers) - 1})}
        figure = figures.gathers(panels, acquisition["dt"] if acquisition else 1)
        if not acquisition:
            figure.axes[0].set_ylabel("time (samples)")
        yield Section("Gathers", figure, "Sample 0, on one amplitude scale.")


def _train(folder: RunFolder, summary: dict[str, Any]) -> Iterator[Section]:
    if rows := folder.metrics():
        curves = figures.curves(rows, "epoch", {"loss": ["loss", "validation_loss"]})
        yield Section(
            "Curves", curves, "Validation uses the averaged weights, which are the result."
        )


def _invert(folder: RunFolder, summary: dict[str, Any]) -> Iterator[Section]:
    done, choices = summary["status"] == "done", summary["choices"]
    last = None if done else folder.checkpoints().latest()
    if not done and last is None:
        return
    start = folder.array("start")
    result = last.arrays["velocity"] if last else folder.array("velocity")
    velocities, differences = {"Start": start, "Result": result}, {"Result − start": result - start}
    if "mae" in summary.get("scores", {}) or (not done and folder.has("truth.npy")):
        velocities["Truth"] = folder.array("truth")
        differences = {"Error: result − truth": result - velocities["Truth"]}
    notes = {
        "Oracle start: the job makes its start model from the truth.": choices[
            "start_is_made_from_truth"
        ],
        "The result is that of the last checkpoint.": not done,
        "The middle y slice is shown.": start.ndim == 3,
    }
    caption = " ".join(note for note, holds in notes.items() if holds)
    yield Section("Models", figures.models(velocities, differences, choices["spacing"]), caption)
    if done:
        observed, before, after = folder.array("comparison")
        panels = {"Observed": observed, "Simulated": after}
        panels |= {
            "Residual at the start": before - observed,
            "Residual at the end": after - observed,
        }
        caption = "The middle shot, unfiltered, on one amplitude scale."
        yield Section("Data", figures.gathers(panels, choices["dt"]), caption)
    if rows := folder.metrics():
        plots = {"relative misfit": ["relative_misfit"]}
        plots |= {"MAE (m/s)": ["mae"]} if "mae" in rows[0] else {}
        caption = "The misfit is that of each batch of shots, over their energy in the band."
        yield Section("Curves", figures.curves(rows, "shot_gradients", plots, "band_hz"), caption)


SECTIONS: dict[str, Callable[[RunFolder, dict[str, Any]], Iterator[Section]]] = {
    "simulate": _simulate,
    "dataset": _dataset,
    "train": _train,
    "invert": _invert,
}
