"""A start model by first-arrival tomography, from a file of picks or from automatic ones."""

import io
import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from hpcfwi.base import files
from hpcfwi.base.accuracy_warnings import recorded_warnings
from hpcfwi.base.arrays import Array
from hpcfwi.datasets.recording import Recording
from hpcfwi.errors import AccuracyWarning, InputError, warn_of
from hpcfwi.formats.arrays.numpy_rows import reading
from hpcfwi.formats.seismic.pick_files import read_picks, write_picks
from hpcfwi.formats.seismic.picks import Picks
from hpcfwi.geology.rocks import WATER_VELOCITY
from hpcfwi.inversion.observed import FieldGathers
from hpcfwi.inversion.start_models import AUTO, StartGradient, StartPicks
from hpcfwi.refraction.mesh import ground_from_stations, station_interval, trace_layout
from hpcfwi.refraction.picking import pick_first_breaks
from hpcfwi.refraction.tomography import Tomogram, tomography
from hpcfwi.storage.runs import RunFolder
from hpcfwi.storage.versions import digest
from hpcfwi.waves.model import Model
from hpcfwi.waves.survey import Survey

PICKS, STORED = "picks.csv", "tomography.npz"  # in the run folder
_SHOWN_SHOTS = 3


@dataclass(frozen=True)
class RefractionStart:
    """A tomogram under a recording, which a run folder keeps so that a resumed run gets the same.

    Attributes:
        recording: The observed data, with their `first_breaks`. If only the picks had elevations,
            its stations now have them too.
        tomogram: The result, in the coordinates of the recording's survey.
        digests: A hash of the picks under `start.picks`, if they come from a file.
        key: A hash of all that the tomogram depends on.
        warnings: Those of the picker and of the tomography.
    """

    recording: Recording
    tomogram: Tomogram
    digests: dict[str, str]
    key: str
    warnings: list[str]

    @classmethod
    def of(
        cls,
        keys: StartPicks,
        recording: Recording,
        folder: RunFolder,
        fixed_above: float,
        highest: float | None,
    ) -> Self:
        """Run the tomography, or read it from the folder if that has the same one.

        Args:
            keys: The job's `start`.
            recording: The observed data.
            folder: The run folder, which is only read.
            fixed_above: The depth of the water in m, where neither `keys` nor the headers give it.
            highest: The cut-off of the last band in Hz, if that is given.
        """
        if recording.survey.sources.shape[1] != 2:
            raise InputError("start.picks: needs a 2-D line. Give 3-D data a start model.")
        picks, digests = None, {}
        if keys.picks != AUTO:
            picks = read_picks(keys.picks)
            digests["start.picks"] = digest(*(a for a in vars(picks).values() if a is not None))
            picks, recording = _on_stations(picks, recording, keys.picks)
        elif folder.has(PICKS) and not folder.has("summary.json"):
            raise InputError(
                f"output: {folder.url} is no run folder, and the run would overwrite its {PICKS}. "
                "Choose another output."
            )
        options = _options(keys, recording, fixed_above, highest)
        settings = repr({name: value for name, value in options.items() if not np.ndim(value)})
        key = digest(np.array([recording.digest, *digests.values(), settings], "S"))
        if stored := _stored(folder, key):
            tomogram, messages = stored
            for message in messages:
                warnings.warn(message, AccuracyWarning, stacklevel=2)
        else:
            with recorded_warnings() as messages:
                picks = picks or pick_first_breaks(recording.survey, recording)
                tomogram = tomography(picks, survey=recording.survey, **options)
        breaks = _by_trace(tomogram.picks, recording.survey)
        return cls(replace(recording, first_breaks=breaks), tomogram, digests, key, messages)

    def summary(self) -> dict[str, Any]:
        """Return the number of picks and their RMS residual."""
        return {"count": len(self.tomogram.picks), "rms_ms": round(1000 * self.tomogram.rms, 4)}

    def write(self, folder: RunFolder) -> None:
        """Write the tomogram and any automatic picks. Picks in the folder stay, as edited."""
        tomogram, survey = self.tomogram, self.recording.survey
        picks, model, shift = tomogram.picks, tomogram.model, _shift(self.recording)
        if not self.digests and not folder.has(PICKS):
            moved = picks.replace(sources=picks.sources + shift, receivers=picks.receivers + shift)
            write_picks(folder.path(PICKS), moved)
        breaks = self.recording.first_breaks
        assert breaks is not None
        picked = np.flatnonzero(np.isfinite(breaks).any(axis=1))
        shown = np.unique(picked[np.linspace(0, len(picked) - 1, _SHOWN_SHOTS).astype(int)])
        samples = max(round(1.6 * np.nanmax(breaks) / survey.dt), 2)
        arrays: dict[str, Any] = vars(picks) | {
            "key": self.key,
            "warnings": np.array(self.warnings, str),
            "predicted": tomogram.times,
            "velocity": model.vp,
            "topography": model.topography,
            "coverage": tomogram.coverage,
            "spacing": model.spacing,
            "shift": shift,
            "gathers": [self.recording.gathers.read(shot)[:samples] for shot in shown],
            "gather_picks": breaks[shown],
            "gather_x": survey.sources[shown, 1],
            "dt": survey.dt,
        }
        content = io.BytesIO()
        np.savez(content, **{name: a for name, a in arrays.items() if a is not None})
        files.write_bytes(folder.path(STORED), content.getvalue())


def _stored(folder: RunFolder, key: str) -> tuple[Tomogram, list[str]] | None:
    """Return the folder's tomogram and its warnings, if they were made from the same input."""
    if not folder.has(STORED):
        return None
    with reading(url := folder.path(STORED)):
        held = dict(np.load(io.BytesIO(files.read_bytes(url))))
    if str(held.get("key")) != key:
        return None
    picks = Picks(
        held["sources"], held["receivers"], held["times"], held.get("errors"), held["delays"]
    )
    model = Model(held["velocity"], float(held["spacing"]), topography=held.get("topography"))
    return Tomogram(model, picks, held["predicted"], held["coverage"]), held["warnings"].tolist()


def _options(
    keys: StartPicks, recording: Recording, fixed_above: float, highest: float | None
) -> dict[str, Any]:
    """Return the keywords of `tomography`, with the sea floor or the ground if either is known."""
    survey, gathers = recording.survey, recording.gathers
    options = keys.model_dump(include={"spacing", "depth", "smoothing"})
    floor: Array | float | None = keys.water.depth if keys.water else None
    if floor is None and isinstance(gathers, FieldGathers):
        z = np.append(*gathers.shots.sea_floor()) - _shift(recording)[0]
        x = np.append(survey.sources[:, 1], survey.receivers[..., 1])
        floor = np.column_stack([z, x])[np.isfinite(z)] if np.isfinite(z).any() else None
    if floor is None and fixed_above and survey.source_type == "pressure":
        floor = fixed_above
    if floor is not None:
        water = keys.water.velocity if keys.water else WATER_VELOCITY
        # Water is the slowest part, so the grid follows from the wavelength in it.
        like = StartGradient(top=water, gradient=0, depth=keys.depth, spacing=keys.spacing)
        spacing = like.build(survey, highest).spacing
        return options | {"ground": floor, "water_velocity": water, "spacing": spacing}
    if (depth := recording.topography) is not None:
        x = (recording.spacing or 1) * np.arange(len(depth))
        return options | {"ground": np.column_stack([depth, x])}
    if not isinstance(gathers, FieldGathers):
        return options | {"ground": 0}
    highest_station = min(survey.sources[:, 0].min(), survey.receivers[..., 0].min())
    if survey.source_type == "pressure" and highest_station > 0:
        warn_of(
            "start.picks",
            "all stations lie below the datum, as at sea, but the depth of the water is unknown, "
            "so the tomography inverts for it like rock. Set start.water",
        )
        return options | {"ground": 0}
    return options


def _shift(recording: Recording) -> Array:
    """Return the `(z, x)` that turns the survey's coordinates into those of a file of picks.

    Its z is the data's own. Its x is their easting or northing if the line runs along that axis,
    and otherwise the distance from the first station.
    """
    survey = recording.survey
    if not isinstance(recording.gathers, FieldGathers):
        return np.zeros(2)
    top = recording.gathers.shots.sources[0, 0] - survey.sources[0, 0]
    first, second = recording.gathers.map_positions(survey, (1, 2), 1.0)
    heading = abs(second - first)
    return np.array([top, first[heading.argmax()] if heading.min() < 1e-4 else 0]).round(6)


def _on_stations(picks: Picks, recording: Recording, path: str) -> tuple[Picks, Recording]:
    """Move each pick to the stations of its trace, and drop those that have no trace.

    The picks' x may be that of `_shift`, or may count from anywhere if both begin at one station.
    """
    layout = trace_layout(recording.survey)
    traces, given = _pairs(layout), _pairs(picks)
    tree, reach = KDTree(traces), 0.4 * station_interval(layout)
    shifts = _shift(recording)[1], 0, given.min() - traces.min()
    matches = (tree.query(given - shift, p=np.inf, distance_upper_bound=reach) for shift in shifts)
    distances, trace = max(matches, key=lambda match: np.isfinite(match[0]).sum())
    is_matched = np.isfinite(distances)
    if 2 * is_matched.sum() < min(len(picks), len(layout)):
        low, high = traces.min() + shifts[0], traces.max() + shifts[0]
        raise InputError(
            f"{path}: only {is_matched.sum()} of its {len(picks)} picks lie at the stations of a "
            f"trace. They span x = {given.min():.10g} to {given.max():.10g} m, and the stations "
            f"{low:.10g} to {high:.10g} m. Give the picks of these data, with x along the line."
        )
    if not is_matched.all():
        source, receiver = given[is_matched.argmin()]
        warn_of(
            path,
            f"{np.count_nonzero(~is_matched)} picks have no trace and are left out, such as that "
            f"from x = {source:.10g} to {receiver:.10g} m",
        )
    if _relief(picks) and not _relief(layout) and isinstance(recording.gathers, FieldGathers):
        offset = np.median(given[is_matched] - traces[trace[is_matched]])
        recording = _with_ground(recording, ground_from_stations(picks) - [0, offset])
        layout = trace_layout(recording.survey)
    found = layout[trace[is_matched]]
    return picks[is_matched].replace(sources=found.sources, receivers=found.receivers), recording


def _with_ground(recording: Recording, ground: Array) -> Recording:
    """Put the stations of shot records on `(point, 2)` positions `(z, x)`, with the survey's x."""
    survey, gathers = recording.survey, recording.gathers
    assert isinstance(gathers, FieldGathers)
    on_map = [gathers.shots.sources.copy(), gathers.shots.receivers.copy()]
    on_line = [survey.sources.copy(), survey.receivers.copy()]
    for mapped, lined in zip(on_map, on_line, strict=True):
        mapped[..., 0] = np.interp(lined[..., 1], ground[:, 1], ground[:, 0])
    for mapped, lined in zip(on_map, on_line, strict=True):
        lined[..., 0] = mapped[..., 0] - min(each[..., 0].min() for each in on_map)
    kinds = survey.source_type, survey.components
    shots = replace(gathers.shots, sources=on_map[0], receivers=on_map[1])
    survey = Survey(on_line[0], on_line[1], survey.wavelet, survey.dt, *kinds)
    return replace(recording, survey=survey, gathers=replace(gathers, shots=shots))


def _by_trace(picks: Picks, survey: Survey) -> Array:
    """Return the `(shot, receiver)` times of the first breaks in the records, with NaN for none."""
    layout = trace_layout(survey)
    known, wanted = (np.hstack([each.sources, each.receivers]) for each in (picks, layout))
    pick = KDTree(known).query(wanted, distance_upper_bound=1e-6)[1]
    return np.append(picks.times + picks.delays, np.nan)[pick].reshape(survey.shots, -1)


def _pairs(picks: Picks) -> Array:
    """Return the `(pick, 2)` x of the source and of the receiver."""
    return np.column_stack([picks.sources[:, 1], picks.receivers[:, 1]])


def _relief(picks: Picks) -> float:
    return float(max(np.ptp(picks.sources[:, 0]), np.ptp(picks.receivers[:, 0])))
