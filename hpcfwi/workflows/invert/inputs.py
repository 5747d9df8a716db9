"""The files that an `invert` job reads: the observed data, the start model, any truth and wells."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.datasets.recording import Recording
from hpcfwi.errors import InputError, warn_of
from hpcfwi.inversion.observed import FieldGathers, read_recording
from hpcfwi.inversion.refraction_start import RefractionStart
from hpcfwi.inversion.start_models import Origin, StartFile, StartPicks
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.versions import digest
from hpcfwi.waves.model import Model
from hpcfwi.waves.survey import Survey
from hpcfwi.workflows.invert.grid import MapGrid
from hpcfwi.workflows.invert.job import InvertJob
from hpcfwi.workflows.invert.wells import PlacedLog

_ROUNDING = 0.01  # m, of the coordinates in a SEG-Y model
_MOVE_THE_MODEL = (
    "Set start.origin to the x, y and z of the model's first cell in the file's coordinates"
)


@dataclass(frozen=True)
class InvertInputs:
    """What the job's files hold.

    Attributes:
        path: That of the observed data, or of their first file.
        recording: The observed data.
        start: The start model, with the job's density, vs and topography.
        truth: The true velocity, if it is known.
        oracle: Whether the start model is made from the truth.
        digests: Hashes of the content, by the job key that names the file.
        grid: Where the start model lies in the coordinates of the data.
        wells: The sonic logs, on that grid.
        refraction: The tomography that made the start model, if one did.
    """

    path: str
    recording: Recording
    start: Model
    truth: Array | None
    oracle: bool
    digests: dict[str, str]
    grid: MapGrid
    wells: list[PlacedLog]
    refraction: RefractionStart | None

    @classmethod
    def read(cls, job: InvertJob) -> "InvertInputs":
        """Read and check the job's files."""
        keys = job.start
        observed: dict[str, Any] = (
            {"path": job.observed} if isinstance(job.observed, str) else dict(job.observed)
        )
        observed["measure_noise"] = job.measure_noise
        if isinstance(keys, StartFile):
            given = keys.load("start")
            recording, origin = _read_around(keys, given.shape, observed)
        else:
            recording = read_recording(**observed)
        survey = job.wavelet.applied_to(recording.survey) if job.wavelet else recording.survey
        digests, refraction = {"observed": recording.digest}, None
        highest = job.bands[-1] if job.bands else None
        if isinstance(keys, StartFile):
            start, digests["start"] = Model(keys.prepare(given), keys.spacing), digest(given)
            if origin != keys.origin:
                digests["start.origin"] = digest(np.array([origin.z, origin.y, origin.x]))
        elif isinstance(keys, StartPicks):
            folder = RunFolder(job.output)
            refraction = RefractionStart.of(keys, recording, folder, job.fixed_above, highest)
            recording, start = refraction.recording, refraction.tomogram.model
            survey = job.wavelet.applied_to(recording.survey) if job.wavelet else recording.survey
            given, digests = start.vp, digests | refraction.digests
        else:
            start = keys.build(survey, highest)
            given = start.vp
        path = observed["path"]
        if observed.get("stations"):  # its content counts, so that the table may move
            digests["observed.stations"] = recording.digest
        if isinstance(recording.gathers, FieldGathers):
            path = recording.gathers.shots.traces.paths[0]
            survey.check_inside(start.shape, start.spacing, False, _MOVE_THE_MODEL)
        if job.wavelet and job.wavelet.path:
            digests["wavelet"] = digest(survey.wavelet)
        start = job.earth_model(start.vp, start.spacing, topography=start.topography)
        digests |= job.earth_digests(start)
        truth = job.truth.load("truth") if job.truth else _simulated_model(job, recording, start)
        oracle = truth is not None and np.array_equal(given, truth)
        grid = MapGrid.of(start, recording)
        wells = [well.placed(grid) for well in job.wells]
        return cls(path, recording, start, truth, oracle, digests, grid, wells, refraction)


def _read_around(
    start: StartFile, shape: tuple[int, ...], observed: dict[str, Any]
) -> tuple[Recording, Origin]:
    """Read the data in the coordinates of a start model, and return its origin with them.

    That is the job's, or else the one that the model's file states, if the stations then fit.
    """
    stated = start.stated_origin(len(shape))
    if stated and "origin" not in start.model_fields_set:
        with suppress(InputError):
            recording = read_recording(origin=stated, axes=len(shape), **observed)
            survey = _nudged_inside(recording.survey, (np.array(shape) - 1) * start.spacing)
            survey.check_inside(shape, start.spacing, False)
            return replace(recording, survey=survey), stated
    recording = read_recording(origin=start.origin, axes=len(shape), **observed)
    if (
        stated
        and (stated.x or stated.y or stated.z)
        and isinstance(recording.gathers, FieldGathers)
    ):
        warn_of(
            start.path,
            f"puts its first cell at {stated}, but start.origin, which is used, is {start.origin}",
        )
    return recording, start.origin


def _nudged_inside(survey: Survey, extent: Array) -> Survey:
    """Move stations into a model that they miss only by the rounding of its stated position."""
    points = np.concatenate([survey.sources, *survey.receivers])
    shift = (-points.min(axis=0)).clip(0) - (points.max(axis=0) - extent).clip(0)
    return survey.moved(shift.clip(-_ROUNDING, _ROUNDING), survey.wavelet, survey.dt)


def _simulated_model(job: InvertJob, recording: Recording, start: Model) -> Array | None:
    """Return the model from which the data were simulated, if it lies on the start's grid."""
    truth, shape = recording.truth, start.shape
    if truth is None or recording.spacing != start.spacing:
        return None
    if isinstance(job.start, StartFile) and shape == truth.shape[::-1] != shape[::-1]:
        raise InputError(
            f"{job.start.path}: has shape {shape}, and the data come from a model of "
            f"{truth.shape}, so it looks transposed. Set start.order: xz."
        )
    return truth if truth.shape == shape else None
