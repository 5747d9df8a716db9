"""Soundings from the trace headers: their water depths, or the positions of ocean-bottom nodes."""

import numpy as np

from hpcfwi.base.arrays import Array
from hpcfwi.datasets.recording import Recording
from hpcfwi.inversion.observed import FieldGathers
from hpcfwi.inversion.sea_floor.soundings import (
    TOLERANCE,
    agree_with_neighbours,
    first_to_last,
    height_above,
    on_grid,
    one_per_column,
)
from hpcfwi.waves.model import Model
from hpcfwi.waves.survey import Survey

_MOST_STATIONS = 100_000
_DEEPEST_STREAMER = 60  # m
_STEEPEST_FLOOR = 0.5  # its mean slope; receivers that descend faster are in a well
_FASTEST_SMOOTHED_WATER = 1700  # m/s, on average, in a start that is smoothed across the floor


def water_depths(start: Model, recording: Recording) -> Array | None:
    """Return the soundings that the headers give at the sources and receivers, if they make sense.

    A depth is dropped if it lies above its own station or below the model, or if it is a spike.
    """
    if not isinstance(recording.gathers, FieldGathers):
        return None
    shots, survey = recording.gathers.shots, recording.survey
    at_sources, at_receivers = shots.sea_floor()
    # Often the vessel's one echo sounder fills both fields.
    is_copy = np.isnan(at_receivers) | (at_receivers == at_sources[:, None])
    some = first_to_last(survey.shots, max(1, _MOST_STATIONS // survey.shape[2]))
    some = some[:0] if is_copy.all() else some
    stations = np.concatenate([survey.sources, *survey.receivers[some]])
    datum = survey.sources[0, 0] - shots.sources[0, 0]
    depths = datum + np.append(at_sources, at_receivers[some])
    is_possible = (stations[:, 0] - start.spacing <= depths) & (
        depths < (start.shape[0] - 1) * start.spacing
    )
    if is_possible.sum() <= 0.8 * np.isfinite(depths).sum():
        return None
    return _consistent(np.column_stack([depths, stations[:, 1:]])[is_possible], start)


def nodes(start: Model, survey: Survey, fixed_above: float) -> Array | None:
    """Return the positions of the receivers as soundings, if they lie on the sea floor.

    They must form one gentle surface, deeper than a streamer and the sources, under slow cells. A
    level one could also hang in the water or be buried, so `fixed_above` must confirm it.
    """
    some = first_to_last(survey.shots, max(1, _MOST_STATIONS // survey.shape[2]))
    receivers, spacing = np.concatenate(survey.receivers[some]), start.spacing
    depths = receivers[:, 0]
    if np.median(depths) <= max(_DEEPEST_STREAMER, survey.sources[:, 0].max() + spacing):
        return None
    if np.ptp(depths) < spacing and abs(depths.min() - fixed_above) > TOLERANCE * spacing:
        return None
    if not (depths / spacing % 1).round(3).any():  # synthetic nodes, in the last row of water
        receivers[:, 0] += spacing / 2
    soundings = _consistent(receivers, start)
    if soundings is None:
        return None
    relief, *extent = np.ptp(receivers, axis=0)
    rows = np.arange(start.shape[0]) * spacing
    is_above = np.less.outer(rows, on_grid(soundings, start.shape, spacing))
    is_water = start.vp.mean(where=is_above) <= _FASTEST_SMOOTHED_WATER
    return soundings if is_water and relief < _STEEPEST_FLOOR * max(extent) else None


def _consistent(soundings: Array, start: Model) -> Array | None:
    """Return one sounding per column without the spikes, or None if they form no surface."""
    merged = one_per_column(soundings, start.spacing)
    merged = merged[agree_with_neighbours(merged, start.spacing)]
    if not len(merged):
        return None
    gaps = height_above(on_grid(merged, start.shape, start.spacing), soundings, start.spacing)
    return merged if np.mean(abs(gaps) <= start.spacing) >= 0.8 else None
