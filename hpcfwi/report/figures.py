"""Figures of models, gathers and curves. They avoid pyplot, and so need no display."""

import io
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcfwi.base.arrays import Array

# The two relative misfits, for the residual r and the observed data d. An inversion records the
# first, and the refinement of predictions the second.
ENERGY_MISFIT = "relative misfit ‖r‖²/‖d‖²"
NORM_MISFIT = "relative residual ‖r‖/‖d‖"

WIDTH = 11  # inches
_MAX_LABEL_LENGTH = 22
_VEIL = np.array([0.62, 0.62, 0.62, 0.55])  # red, green, blue and opacity
_PLANES = ("z", "x"), ("z", "y"), ("y", "x")  # the axes down and across a model's slices


def png(figure: Figure) -> bytes:
    """Render a figure as PNG at 100 dots per inch."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100, bbox_inches="tight")
    return buffer.getvalue()


class Panel(NamedTuple):
    """An array on a model's grid, the keywords with which `imshow` draws it, and its unit."""

    values: Array
    style: Mapping[str, Any]
    unit: str


def models(
    velocities: Mapping[str, Array],
    differences: Mapping[str, Array],
    spacing: float,
    dark: Array | None = None,
    unit: str = "m/s",
) -> Figure:
    """Plot models and their differences, as `maps` does.

    Args:
        velocities: Models by title. They share one colour scale, which is that of the model titled
            `Truth` if there is one.
        differences: Differences by title, each on its own scale about zero. The scale of one whose
            title starts with `Spread` begins at zero.
        spacing: The grid spacing in m.
        dark: A mask of the cells to grey out.
        unit: The label of the colour bars.
    """
    scaled = [velocities["Truth"]] if "Truth" in velocities else velocities.values()
    scale = np.concatenate([shown_values(model) for model in scaled])
    style = {"cmap": "viridis", "vmin": scale.min(), "vmax": scale.max()}
    panels = {name: Panel(model, style, unit) for name, model in velocities.items()}
    for name, values in differences.items():
        style = symmetric_scale(shown_values(values), "RdBu_r")
        style |= {"cmap": "Reds", "vmin": 0} if name.startswith("Spread") else {}
        panels[name] = Panel(values, style, unit)
    return maps(panels, spacing, dark)


def maps(
    panels: Mapping[str, Panel], spacing: float, dark: Array | None = None, large: bool = False
) -> Figure:
    """Plot arrays on a model's grid by title. Cells that hold NaN, such as air, are blank.

    A 3-D array takes a row of three slices through its centre: an inline section (along x), a
    crossline section (along y) and a depth slice. Dotted lines show where they cross.

    Args:
        panels: The arrays.
        spacing: The grid spacing in m.
        dark: A mask of the cells to cover with a grey veil, through which the values still show.
        large: Whether a wide section takes the whole width of the page.
    """
    shape = next(iter(panels.values())).values.shape
    figure, places = _model_axes(shape, len(panels), large)
    for (name, (values, style, unit)), grid in zip(panels.items(), places, strict=True):
        for k, (axes, section) in enumerate(zip(grid, _slices(values), strict=True)):
            extent = spacing * (np.array([0, section.shape[1], len(section), 0]) - 0.5)
            image = axes.imshow(section, extent=extent, aspect="auto", **style)
            axes.set(title=name, xlabel=f"{_PLANES[k][1]} (m)", ylabel=f"{_PLANES[k][0]} (m)")
            if dark is not None:
                _veil(axes, _slices(dark)[k] & ~np.isnan(section), spacing)
        if len(shape) == 3:
            _mark_slices(grid, name, spacing * (np.array(shape) // 2))
        figure.colorbar(image, ax=grid[-1], label=unit, pad=0.02, aspect=14)
    return figure


def shown_values(model: Array) -> Array:
    """Return the values that `maps` shows of a model, without NaN. It is a zero if none is left."""
    values = np.concatenate([section[~np.isnan(section)] for section in _slices(model)])
    return values if len(values) else np.zeros(1)


def symmetric_scale(values: Array, colours: str, percentile: float = 99) -> dict[str, Any]:
    """Return `imshow` keywords for a scale about zero, clipped at a percentile of |values|."""
    limit = np.percentile(np.abs(values), percentile) or np.abs(values).max() or 1
    return {"cmap": colours, "vmin": -limit, "vmax": limit}


def as_text(label: str) -> str:
    """Shorten a user's label to fit, and escape it so that it is not parsed as mathtext."""
    short = label if len(label) <= _MAX_LABEL_LENGTH else f"{label[:10]}…{label[-11:]}"
    return short.replace("$", r"\$")


def gathers(panels: Mapping[str, Array], dt: float) -> Figure:
    """Plot `(time, receiver)` gathers by title, with the sample interval `dt` in s.

    All are clipped at the 97th percentile of the first gather's absolute amplitudes.
    """
    figure = Figure((WIDTH, 4.2), layout="constrained")
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    style = symmetric_scale(next(iter(panels.values())), "gray", percentile=97)
    for axes, (name, traces) in zip(grid, panels.items(), strict=True):
        extent = -0.5, traces.shape[1] - 0.5, len(traces) * dt, 0
        axes.imshow(traces, extent=extent, aspect="auto", **style)
        axes.set(title=name, xlabel="receiver")
    grid[0].set_ylabel("time (s)")
    return figure


def wavelets(estimates: Array, dt: float) -> Figure:
    """Plot up to 50 `(shot, time)` source wavelets, their median, and its amplitude spectrum."""
    figure = Figure((WIDTH, 3), layout="constrained")
    in_time, in_frequency = figure.subplots(1, 2)
    median = np.median(estimates, axis=0)
    end = _significant_length(median) + 2
    times = dt * np.arange(len(median))[:end]
    in_time.plot(times, estimates[:: 1 + len(estimates) // 50, :end].T, color="0.75", lw=0.8)
    in_time.plot(times, median[:end])
    in_time.set(xlabel="time (s)", ylabel="amplitude")
    spectrum = np.abs(np.fft.rfft(median, 4 * len(median)))
    end = _significant_length(spectrum) + 2
    in_frequency.plot(np.fft.rfftfreq(4 * len(median), dt)[:end], spectrum[:end])
    in_frequency.set(xlabel="frequency (Hz)", ylabel="amplitude")
    return figure


def curves(
    rows: Sequence[Mapping[str, Any]], x: str, plots: Mapping[str, Sequence[str]], split: str = ""
) -> Figure:
    """Plot logged metrics, on a logarithmic axis where they span a wide range.

    Args:
        rows: The rows of `metrics.jsonl`.
        x: The key for the horizontal axis.
        plots: For each panel's axis label, the keys to plot in it.
        split: The key of the frequency band's upper limit in Hz, to draw one line per band.
    """
    figure = Figure((WIDTH, 3.3), layout="constrained")
    grid = figure.subplots(1, len(plots), squeeze=False)[0]
    for axes, (label, keys) in zip(grid, plots.items(), strict=True):
        for key in keys:
            for group in dict.fromkeys(row.get(split) for row in rows):
                # A band that the run enters twice gets a gap in its line.
                points = [
                    (r[x], r[key] if r.get(split) == group else np.nan) for r in rows if key in r
                ]
                name = f"to {group:g} Hz" if split else key.replace("_", " ")
                axes.plot(
                    *np.reshape(points, (-1, 2)).T,
                    "o-" if np.isfinite(points).all(axis=-1).sum() < 25 else "-",
                    label=name,
                    ms=3,
                )
        values = [row[key] for row in rows for key in keys if key in row]
        wide = min(values) > 0 and max(values) > 8 * min(values)
        axes.set(xlabel=x.replace("_", " "), ylabel=label, yscale="log" if wide else "linear")
        axes.grid(alpha=0.3)
    grid[-1].legend(frameon=False, fontsize="small", ncols=2)
    return figure


def thumbnails(samples: Sequence[Array]) -> Figure:
    """Plot up to 12 `(z, x)` velocity models on one colour scale."""
    figure = Figure((WIDTH, 3.6), layout="constrained")
    grid = figure.subplots(2, 6).ravel()
    for axes in grid:
        axes.set_axis_off()
    for axes, sample in zip(grid, samples, strict=False):
        image = axes.imshow(sample, vmin=np.min(samples), vmax=np.max(samples))
    figure.colorbar(image, ax=grid, label="m/s", pad=0.02)
    return figure


def _significant_length(values: Array) -> int:
    """Return 1.2 times the index of the last value that reaches 2 % of the peak."""
    return int(1.2 * np.flatnonzero(np.abs(values) >= 0.02 * np.abs(values).max())[-1])


def _slices(model: Array) -> list[Array]:
    """Return a 2-D model itself, or the `_PLANES` through the centre of a 3-D one."""
    if model.ndim == 2:
        return [model]
    z, y, x = np.array(model.shape) // 2
    return [model[:, y], model[:, :, x], model[z]]


def _model_axes(
    shape: tuple[int, ...], count: int, large: bool
) -> tuple[Figure, Sequence[Sequence[Axes]]]:
    """Return a figure for `count` models of this shape, and the axes for each one's slices."""
    if len(shape) == 3:
        figure = Figure((WIDTH, 2.5 * count), layout="constrained")
        return figure, figure.subplots(count, 3, squeeze=False).tolist()
    height, width = shape
    columns = min(count, 2 if width > 1.3 * height else 4)
    if large:
        columns = 1 if width > 2 * height else 2
    rows = -(-count // columns)
    aspect = np.clip(height / width, 0.25, 1.5)
    figure = Figure((WIDTH, rows * (0.78 * WIDTH / columns * aspect + 0.75)), layout="constrained")
    return figure, [[figure.add_subplot(rows, columns, k + 1)] for k in range(count)]


def _mark_slices(grid: Sequence[Axes], name: str, centre: Array) -> None:
    """Title one model's three slices through `centre`, in m, and draw where the others cut each."""
    at = dict(zip("zyx", centre, strict=True))
    kinds = ("inline", "y"), ("crossline", "x"), ("depth slice", "z")
    for axes, (down, across), (kind, fixed) in zip(grid, _PLANES, kinds, strict=True):
        axes.set_title(f"{name}\n{kind}, {fixed} = {at[fixed]:g} m", fontsize="medium")
        axes.axhline(at[down], color="k", lw=0.6, ls=":")
        axes.axvline(at[across], color="k", lw=0.6, ls=":")


def _veil(axes: Axes, mask: Array, spacing: float) -> None:
    """Cover the cells of a section's `mask` with translucent grey, and outline them."""
    if mask.any():
        image = axes.images[0]
        axes.imshow(mask[..., None] * _VEIL, extent=image.get_extent(), aspect="auto")
    if mask.any() and not mask.all():
        down, across = (spacing * np.arange(length) for length in mask.shape)
        axes.contour(across, down, mask, [0.5], colors="0.15", linewidths=0.8, linestyles="--")
