"""The observed data of an inversion: an array, a `simulate` run, or shot records in a file."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hpcfwi.base import files
from hpcfwi.base.arrays import Array
from hpcfwi.datasets.recording import STORE, Recording
from hpcfwi.errors import InputError, warn_of
from hpcfwi.formats.registry import is_pattern, source_format
from hpcfwi.formats.seismic.shots import ShotOptions, Shots
from hpcfwi.formats.seismic.traces import TraceFormat
from hpcfwi.inversion.noise import NoiseSpectrum
from hpcfwi.inversion.source_estimation import minimum_phase_wavelet, power_spectrum
from hpcfwi.inversion.start_models import Origin
from hpcfwi.storage.versions import digest
from hpcfwi.waves.modelling import as_gathers
from hpcfwi.waves.physics import Physics
from hpcfwi.waves.survey import Survey

_SHOTS_FOR_SPECTRUM = 16
_FEWEST_SAMPLES = 16
_FEWEST_TRACES = 3  # in a shot whose wavelet is estimated


class ShotFile(ShotOptions):
    """Shot records in one or several files, with their geometry in the headers or in a table."""

    bare_key = "path"

    spreading: Literal["line", "point"] = "line"
    """`point` multiplies the traces by √time. That gives a real source's waves the geometrical
    spreading of the line source of a 2-D model."""


@dataclass(frozen=True)
class GathersInMemory:
    """A `(shot, time, receiver)` array, read one shot at a time."""

    values: Array

    def read(self, shot: int) -> Array:
        """Return the shot's `(time, receiver)` gather."""
        return self.values[shot]


@dataclass(frozen=True)
class FieldGathers:
    """Shot records that stay in their files until a shot is read.

    Attributes:
        shots: The records.
        power_of_time: The traces are multiplied by this power of time over the record's length.
    """

    shots: Shots
    power_of_time: float

    def read(self, shot: int) -> Array:
        """Return the shot's `(time, receiver)` gather. A trace with any NaN is set to zero."""
        gather = self.shots.gather(shot)
        gather[:, ~np.isfinite(gather).all(axis=0)] = 0
        return gather * np.linspace(0, 1, len(gather), dtype="f4")[:, None] ** self.power_of_time

    def map_positions(self, survey: Survey, shape: tuple[int, ...], spacing: float) -> Array:
        """Return the `(column, 2)` northing and easting of each column of a model, in m.

        `survey` holds the same stations as the file, in the model's coordinates.
        """
        columns = spacing * np.indices(shape[1:]).reshape(len(shape) - 1, -1).T
        if len(shape) == 3:
            return columns + self.shots.sources[0, 1:] - survey.sources[0, 1:]
        along = np.append(survey.sources[:, 1], survey.receivers[..., 1])
        mapped = np.concatenate([self.shots.sources, self.shots.receivers.reshape(-1, 3)])[:, 1:]
        slope, first = np.polyfit(along, mapped, 1)
        return first + slope * columns


def read_recording(
    path: files.PathLike | Sequence[files.PathLike],
    origin: Mapping[str, float] | Origin | None = None,
    axes: int = 2,
    measure_noise: bool = True,
    **options: Any,
) -> Recording:
    """Open observed data for `invert`, as a job's `observed` key does.

    Args:
        path: Shot records as `read_shots` takes them, or the output of a `simulate` job.
        origin: For shot records, the `x`, `y` and `z` of the model's first cell in the file's
            coordinates, in m. By default, x starts at the first station of a 2-D line, and the
            origin of 3-D data is zero. The start `Model` must have no origin of its own.
        axes: 2 to project the stations on a line, or 3 to keep their positions around `origin`.
        measure_noise: Whether the first guess of the wavelet allows for coloured noise.
        options: For shot records, `spreading` (`line` or `point`) and those of `read_shots`,
            such as `component` and `stations`.

    Returns:
        The gathers, and a `survey` in the model's coordinates. For shot records, its wavelet is a
        first guess from the data's spectrum. Give the whole recording to `invert` as `observed`.
    """
    file = ShotFile.parse({"path": path} | options)
    corner = Origin.parse(origin, "origin") if isinstance(origin, Mapping) else origin
    if options or not isinstance(url := file.path, str) or _holds_traces(url):
        return _shot_records(file, corner, axes, measure_noise)
    if corner not in (None, Origin()):
        raise InputError("start.origin: applies to SEG-Y, and observed is a run. Remove the key.")
    return Recording.open(url)


def as_recording(survey: Survey, observed: ArrayLike | Recording) -> Recording:
    """Check that `observed` is what `survey` records, and return the two as one recording."""
    if not isinstance(survey, Survey):
        raise InputError(f"survey: is a {type(survey).__name__}. Give an hpcfwi.Survey.")
    if not isinstance(observed, Recording):
        gathers = as_gathers(observed, survey.shape)
        if not gathers.any():
            raise InputError("observed: the gathers are all zero. Record for longer.")
        return Recording(survey, GathersInMemory(gathers), digest="", physics=Physics())
    if observed.survey.shape != survey.shape:
        raise InputError(
            f"observed: has shape {observed.survey.shape}, but the survey records {survey.shape}. "
            "Give the recording's own survey."
        )
    return replace(observed, survey=survey)


def check_traces_per_shot(recording: Recording) -> None:
    """Object to shots of so few traces that a wavelet estimated for each would explain them."""
    if not isinstance(recording.gathers, FieldGathers):
        return
    counts = recording.gathers.shots.live.sum(axis=1)
    if (usual := int(np.median(counts[counts > 0]))) >= _FEWEST_TRACES:
        return
    remedy = "Check the sources' coordinates, or give the wavelet with wavelet.estimate: false"
    if usual == 1:
        raise InputError(
            "observed: most shots have one trace, and one receiver cannot give both the wavelet "
            f"and the model. {remedy}."
        )
    warn_of(
        "observed",
        f"most shots have {usual} traces, so wavelets hide the model's errors. {remedy}",
    )


def _holds_traces(url: str) -> bool:
    """Return whether a path names files of traces, and not a run folder or nothing at all."""
    if files.exists(f"{url}/summary.json") or not (is_pattern(url) or files.exists(url)):
        return False
    return not files.exists(f"{url}/{STORE}") and isinstance(source_format(url), TraceFormat)


def _shot_records(
    file: ShotFile, origin: Origin | None, axes: int, measure_noise: bool
) -> Recording:
    shots = file.open()
    path, kinds = shots.traces.path, (shots.source_type, shots.components)
    if shots.samples < _FEWEST_SAMPLES:
        raise InputError(f"{path}: has only {shots.samples} samples per trace. Give longer ones.")
    gathers = FieldGathers(shots, 0.5 if file.spreading == "point" else 0)
    corner = None if origin is None else np.array([origin.z, origin.y, origin.x])
    if axes == 3:
        corner = np.zeros(3) if corner is None else corner
        sources, receivers = shots.sources - corner, shots.receivers - corner
    else:
        sources, receivers = shots.on_line(corner)
    content, live = hashlib.sha256(), []
    for shot in range(len(shots)):
        content.update((gather := gathers.read(shot)).data)
        live += [shot] if gather.any() else []
    if not live:
        raise InputError(f"observed: every trace in {path} is dead or zero. Check the file.")
    some = live[:: -(-len(live) // _SHOTS_FOR_SPECTRUM)]
    power = np.sum([power_spectrum(gathers.read(shot)) for shot in some], axis=0)
    survey = Survey(sources, receivers, minimum_phase_wavelet(power), shots.dt, *kinds)
    if measure_noise:
        frequencies = np.linspace(0, 0.5 / shots.dt, len(power))
        share = NoiseSpectrum.of_survey(gathers, survey).signal_share(frequencies)
        survey = Survey(sources, receivers, minimum_phase_wavelet(power, share), shots.dt, *kinds)
    if survey.has_motion:
        content.update(repr(kinds).encode())
    return Recording(
        survey=survey,
        gathers=gathers,
        digest=digest(
            shots.sources, shots.receivers, np.array([shots.dt]), np.array(content.hexdigest(), "S")
        ),
        physics=Physics(order=8),  # field data have no grid dispersion
    )
