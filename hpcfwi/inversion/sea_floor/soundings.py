"""Soundings, which are depths of the sea floor at scattered points, and their interpolation.

An array of soundings has a row `(z, x)` or `(z, y, x)` for each, in m from the model's first cell.
"""

from contextlib import suppress

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import map_coordinates, median
from scipy.spatial import KDTree, QhullError

from hpcfwi.base.arrays import Array

TOLERANCE = 2  # cells, by which two depths of one place may differ
_NEIGHBOURS = 15
_USUAL_SLOPE = 0.2


def first_to_last(count: int, most: int) -> Array:
    """Return at most `most` of the indices below `count`, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def height_above(depth: Array, points: Array, spacing: float) -> Array:
    """Return how far points lie above a floor, in m, given its depth in each column of a model."""
    return map_coordinates(depth, points[:, 1:].T / spacing, order=1, mode="nearest") - points[:, 0]


def one_per_column(soundings: Array, spacing: float) -> Array:
    """Replace the soundings within each column of a model by their median."""
    columns = np.rint(soundings[:, 1:] / spacing).astype(int)
    columns -= columns.min(axis=0)
    labels = np.ravel_multi_index(tuple(columns.T), columns.max(axis=0) + 1)
    return np.column_stack([median(axis, labels, np.unique(labels)) for axis in soundings.T])


def agree_with_neighbours(soundings: Array, spacing: float) -> Array:
    """Return a mask of the soundings that lie near the median depth of their neighbours."""
    ranks = np.arange(min(_NEIGHBOURS, len(soundings))) + 1
    distances, nearest = KDTree(soundings[:, 1:]).query(soundings[:, 1:], ranks)
    deviation = abs(soundings[:, 0] - np.median(soundings[nearest, 0], axis=1))
    return deviation <= TOLERANCE * spacing + _USUAL_SLOPE * distances.mean(axis=1)


def interpolate(soundings: Array, places: Array) -> Array:
    """Return the depth at `(place, 1 or 2)` positions: linear between soundings, level beyond."""
    depths, known = soundings[:, 0], soundings[:, 1:]
    if known.shape[1] == 1:
        order = np.argsort(known[:, 0])
        return np.interp(places[:, 0], known[order, 0], depths[order])
    nearest = depths[KDTree(known).query(places)[1]]
    with suppress(QhullError):  # the soundings lie on one line
        linear = LinearNDInterpolator(known, depths)(places)
        return np.where(np.isnan(linear), nearest, linear)
    return nearest


def on_grid(soundings: Array, shape: tuple[int, ...], spacing: float) -> Array:
    """Return the depth in each column of a model of this shape."""
    columns = spacing * np.indices(shape[1:]).reshape(len(shape) - 1, -1).T
    return interpolate(soundings, columns).reshape(shape[1:])
