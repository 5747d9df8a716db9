"""The figure of shot records that `hpcfwi inspect` draws: geometry, a gather and the spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import signal

from hpcfwi.base import files
from hpcfwi.errors import InputError
from hpcfwi.formats.seismic.geometry.stations import line_direction
from hpcfwi.formats.seismic.shot_checks import some_shots
from hpcfwi.formats.seismic.shots import Shots
from hpcfwi.report.figures import WIDTH, png

_MOST_POINTS = 50_000
_RECEIVERS = {"marker": ".", "linestyle": "", "color": "tab:blue", "markersize": 3}
_SOURCES = {"marker": "*", "linestyle": "", "color": "tab:red", "markersize": 7}


def write_shot_figure(url: str, shots: Shots, record: int | None = None) -> None:
    """Write `shot_figure` as a PNG file."""
    if not url.lower().endswith(".png"):
        raise InputError(f"{url}: the figure is a PNG image. End its name with .png.")
    files.write_bytes(url, png(shot_figure(shots, record)))


def shot_figure(shots: Shots, record: int | None = None) -> Figure:
    """Draw the stations on a map and in section, each shot's spread, a gather and the spectrum.

    Args:
        shots: The shot records.
        record: The field record number of the gather. By default it is the middle shot.
    """
    if record is not None and record not in shots.records:
        raise InputError(
            f"record: there is no record {record}. Choose one from {shots.records.min()} to "
            f"{shots.records.max()}."
        )
    shot = len(shots) // 2 if record is None else int((shots.records == record).argmax())
    figure = Figure((WIDTH, 9.5), layout="constrained")
    axes = figure.subplot_mosaic(
        [["map", "section"], ["spreads", "gather"], ["spectrum", "gather"]]
    )
    _draw_stations(axes["map"], axes["section"], axes["spreads"], shots)
    _draw_gather(axes["gather"], shots, shot)
    _draw_spectrum(axes["spectrum"], shots)
    return figure


def _draw_stations(on_map: Axes, section: Axes, spreads: Axes, shots: Shots) -> None:
    numbers, columns = np.nonzero(shots.live)
    if len(numbers) > _MOST_POINTS:
        some = np.random.default_rng(0).choice(len(numbers), _MOST_POINTS, replace=False)
        numbers, columns = numbers[some], columns[some]
    receivers = shots.receivers[numbers, columns]
    stations = np.concatenate([shots.sources, receivers])[:, 1:]
    direction = line_direction(stations)
    start = (stations @ direction).min() if stations[:, 0].any() else 0
    for points, rows, style, label in (
        (receivers, numbers, _RECEIVERS, "Receivers"),
        (shots.sources, np.arange(len(shots)), _SOURCES, "Sources"),
    ):
        along = points[:, 1:] @ direction - start
        on_map.plot(points[:, 2], points[:, 1], label=label, **style)  # type: ignore[arg-type]
        section.plot(along, -points[:, 0], **style)  # type: ignore[arg-type]
        spreads.plot(along, rows + 1, **style)  # type: ignore[arg-type]
    on_map.set(title="Map", xlabel="x (m)", ylabel="y (m)")
    on_map.set_aspect("equal", "datalim")
    on_map.ticklabel_format(useOffset=False, style="plain")
    on_map.locator_params(nbins=5)
    on_map.legend()
    section.set(title="Section", xlabel="Distance along the line (m)", ylabel="Elevation (m)")
    spreads.set(
        title="Live traces of each shot", xlabel="Distance along the line (m)", ylabel="Shot"
    )
    spreads.locator_params("y", integer=True)


def _draw_gather(axes: Axes, shots: Shots, shot: int) -> None:
    gather = np.nan_to_num(shots.gather(shot), posinf=0, neginf=0)
    gather = gather[:, : np.flatnonzero(shots.live[shot]).max(initial=0) + 1]
    peaks = abs(gather).max(axis=0)
    extent = 0.5, gather.shape[1] + 0.5, (len(gather) - 0.5) * shots.dt, -shots.dt / 2
    balanced = gather / np.where(peaks > 0, peaks, 1)
    axes.imshow(
        balanced,
        "gray_r",
        vmin=-0.6,
        vmax=0.6,
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    title = f"Record {shots.records[shot]}, each trace scaled to its peak"
    axes.set(title=title, xlabel="Trace", ylabel="Time (s)")


def _draw_spectrum(axes: Axes, shots: Shots) -> None:
    """Draw each component's mean power spectrum, in which every trace counts alike."""
    names = np.broadcast_to(shots.components, shots.index.shape[1])
    frequencies = np.fft.rfftfreq(shots.samples, shots.dt)
    power = np.zeros((len(frequencies), len(names)))
    for shot in some_shots(shots):
        gather = np.nan_to_num(shots.gather(shot), posinf=0, neginf=0).astype(float)
        own = signal.periodogram(gather, window=("tukey", 0.05), axis=0)[1]
        power += own / np.maximum(own.sum(axis=0), np.finfo(float).tiny)
    for name in dict.fromkeys(names.tolist()):
        mean = power[1:, names == name].sum(axis=1)
        decibels = 10 * np.log10(np.maximum(mean / (mean.max(initial=0) or 1), 1e-8))
        axes.semilogx(frequencies[1:], decibels, label=name)
    axes.set(title="Mean spectrum", xlabel="Frequency (Hz)", ylabel="Power (dB)")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(which="both", alpha=0.3)
    axes.legend()
