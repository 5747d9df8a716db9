"""Bringing a velocity model onto square cells in depth.

References:
    Dix (1955), Seismic velocities from surface measurements, Geophysics 20(1), 68-86.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import uniform_filter1d

from hpcfwi.base.arrays import Array
from hpcfwi.errors import InputError
from hpcfwi.formats.arrays.stored_array import check_memory


def on_square_cells(velocity: Array, cells: Sequence[float], spacing: float, path: str) -> Array:
    """Resample a model so that it keeps its first cell and covers its whole extent.

    The slowness is interpolated linearly, after it has been averaged over any larger new cell.
    That keeps traveltimes.

    Args:
        velocity: `(z, x)` or `(z, y, x)`, in m/s.
        cells: The size of its cells along each axis, in m.
        spacing: The size of the new cells, in m.
        path: The model's file, for messages.
    """
    if all(size == spacing for size in cells):
        return velocity
    ratios = [spacing / size for size in cells]
    shape = [math.ceil((n - 1) / r - 1e-6) + 1 for n, r in zip(velocity.shape, ratios, strict=True)]
    check_memory(path, (*map(max, shape, velocity.shape), 4))
    slowness = 1 / velocity
    for axis, (old, new, ratio) in enumerate(zip(velocity.shape, shape, ratios, strict=True)):
        if ratio != 1:
            slowness = uniform_filter1d(slowness, 2 * int(ratio / 2) + 1, axis, mode="nearest")
            wanted = (ratio * np.arange(new)).clip(max=old - 1)
            slowness = make_interp_spline(np.arange(old), slowness, k=1, axis=axis)(wanted)
    return np.ascontiguousarray(1 / slowness, np.float32)


def in_depth(velocity: Array, times: Array, is_rms: bool, spacing: float, path: str) -> Array:
    """Convert velocities in two-way time t to interval velocities v in depth, z = ½ ∫ v dt.

    RMS velocities V are first turned into interval velocities by Dix's formula, v² = d(V² t) / dt.

    Args:
        velocity: `(time, x)` or `(time, y, x)`, in m/s.
        times: The `(time,)` two-way times, in s.
        is_rms: Whether the values are RMS velocities.
        spacing: The depth step of the result, in m.
        path: The model's file, for messages.
    """
    columns = velocity.reshape(len(times), -1).T.astype(float)
    steps = np.diff(times, prepend=0)
    if is_rms:
        squares = np.diff(columns**2 * times, axis=1) / steps[1:]
        if squares.min() <= 0:
            raise InputError(
                f"{path}: holds RMS velocities in time that fall too fast for Dix's formula. "
                "Convert them to smooth interval velocities in depth."
            )
        columns[:, 1:] = np.sqrt(squares)
    depths = np.cumsum(columns * steps / 2, axis=1)
    check_memory(path, (rows := math.ceil(depths[:, -1].max() / spacing) + 1, len(columns)))
    result = [
        np.interp(spacing * np.arange(rows), *pair) for pair in zip(depths, columns, strict=True)
    ]
    return np.array(result, np.float32).T.reshape(rows, *velocity.shape[1:])
