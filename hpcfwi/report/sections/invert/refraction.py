"""The sections on a start model from first breaks: the tomogram, the picks and their fit."""

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.report import figures
from hpcfwi.report.sections import Section
from hpcfwi.storage.runs import RunFolder

_MOST_CURVES = 12  # of the shots whose travel times are drawn


def sections(folder: RunFolder, summary: dict[str, Any]) -> Iterator[Section]:
    """Yield nothing unless the run began with a tomography."""
    if "picks" not in summary or not folder.has("tomography.npz"):
        return
    held = dict(np.load(io.BytesIO(files.read_bytes(folder.path("tomography.npz")))))
    models = {"First-arrival tomogram": held["velocity"]}
    if summary["status"] == "done" and summary["budget"]:
        models["After FWI"] = folder.array("velocity")
    caption = (
        "Stars are sources and dots are receivers. The air is blank. The tomogram is pale below "
        "the deepest rays, where its velocity is only an extrapolation."
    )
    yield Section("Section", _in_elevation(models, held), caption)
    caption = (
        f"The tomogram fits {summary['picks']['count']} picks to {summary['picks']['rms_ms']:.3g} "
        "ms RMS. On the left, dots are picks and lines are its times. On the right, a row of one "
        "colour is a trigger error, and a column is a delay under one receiver."
    )
    yield Section("Fit of the first breaks", _fit(held), caption)
    caption = "Each trace is scaled to its own early amplitude. The picks should follow the onsets."
    yield Section("Picks on the gathers", _gathers(held), caption)


def _in_elevation(models: Mapping[str, Array], held: Mapping[str, Array]) -> Figure:
    (top, left), spacing, (rows, columns) = held["shift"], held["spacing"], held["velocity"].shape
    is_air = spacing * (np.arange(rows)[:, None] + 0.5) < held.get("topography", np.zeros(columns))
    is_reached = np.maximum.accumulate(held["coverage"][::-1] > 0)[::-1]
    extent = spacing * (np.array([0, columns, -rows, 0]) + np.array([-1, -1, 1, 1]) / 2)
    extent += [left, left, -top, -top]
    height = np.clip(0.8 * figures.WIDTH * rows / columns, 2.4, 5) + 0.8
    figure = Figure((figures.WIDTH, height * len(models)), layout="constrained")
    norm = LogNorm(held["velocity"].min(), held["velocity"].max())
    for k, (title, model) in enumerate(models.items()):
        axes = figure.add_subplot(len(models), 1, k + 1)
        alpha = np.where(is_reached | (k > 0), 1, 0.35)
        values = np.where(is_air, np.nan, model)
        image = axes.imshow(values, "turbo", norm, extent=tuple(extent), aspect="auto", alpha=alpha)
        for name, marker in (("receivers", "k."), ("sources", "r*")):
            z, x = (np.unique(held[name], axis=0) + held["shift"]).T
            axes.plot(x, -z, marker, ms=3 if name == "receivers" else 7, clip_on=False)
        axes.set(xlabel="x (m)", ylabel="elevation (m)")
        axes.set_title(title, pad=10)
        ticks = LogLocator(subs=(1, 1.5, 2, 3, 5, 7))
        bar = figure.colorbar(image, label="m/s", pad=0.02, ticks=ticks, format=ScalarFormatter())
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return figure


def _fit(held: Mapping[str, Array]) -> Figure:
    figure = Figure((figures.WIDTH, 4), layout="constrained")
    curves, residuals = figure.subplots(1, 2)
    sources, receivers = (held[name][:, 1] + held["shift"][1] for name in ("sources", "receivers"))
    picked, predicted, shots = 1000 * held["times"], 1000 * held["predicted"], np.unique(sources)
    for k, shot in enumerate(shots[:: -(-len(shots) // _MOST_CURVES)]):
        own = np.flatnonzero(sources == shot)
        own = own[receivers[own].argsort()]
        curves.plot(receivers[own], picked[own], ".", color=f"C{k}", ms=4)
        curves.plot(receivers[own], predicted[own], color=f"C{k}", lw=0.8)
    curves.set(xlabel="receiver x (m)", ylabel="travel time (ms)")
    style = figures.symmetric_scale(picked - predicted, "RdBu_r")
    dots = residuals.scatter(receivers, sources, 16, picked - predicted, marker="s", **style)
    residuals.set(xlabel="receiver x (m)", ylabel="source x (m)", facecolor="0.85")
    figure.colorbar(dots, label="pick − tomogram (ms)", pad=0.02)
    return figure


def _gathers(held: Mapping[str, Array]) -> Figure:
    panels, dt = {}, float(held["dt"])
    shots = zip(held["gathers"], held["gather_picks"], held["gather_x"], strict=True)
    for number, (gather, picks, x) in enumerate(shots):
        ends = np.nan_to_num(picks / dt, nan=len(gather)) + len(gather) / 8
        early = (abs(gather) * (np.arange(len(gather))[:, None] < ends)).max(axis=0)
        title = f"Source at x = {x + held['shift'][1]:.10g} m" + " " * number  # two may share an x
        panels[title] = (2 * gather / np.where(early > 0, early, np.inf)).clip(-1, 1)
    figure = figures.gathers(panels, dt)
    for axes, picks in zip(figure.axes, held["gather_picks"], strict=True):
        axes.plot(picks, "r_", ms=5)
    return figure
