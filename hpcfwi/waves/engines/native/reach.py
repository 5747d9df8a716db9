"""Which cells a step can skip: those that the wave has not reached, and those from which it
can no longer reach a receiver before the recording ends."""

import numpy as np

from hpcfwi.arrays import Array
from hpcfwi.waves.stations import Stations

# On a grid some frequencies outrun the true front, and a thin fringe runs ahead of those.
_SPEED_MARGIN = 1.1
_FRINGE_CELLS = 16


def active_boxes(fastest: Array, steps: int, source: Stations, receivers: Stations) -> Array:
    """For fields 0 to `steps`, the `(top, bottom, left, right)` that hold every cell that matters.

    Args:
        fastest: For each row, its largest velocity in cells a step.
    """
    # A row's stencil feels its neighbours, so it may pass a wave on at their speed.
    padded = np.pad(fastest, 2, mode="edge")
    speed = _SPEED_MARGIN * np.lib.stride_tricks.sliding_window_view(padded, 5).max(axis=1)
    reached, heard = _spread(speed, steps, source), _spread(speed, steps, receivers)[::-1]
    boxes = np.maximum(reached, heard)
    boxes[:, 1::2] = np.minimum(reached, heard)[:, 1::2]
    return boxes


def _spread(speed: Array, steps: int, stations: Stations) -> Array:
    """The boxes around everything within 0 to `steps` steps of the stations."""
    (top, left), (bottom, right) = stations.start - _FRINGE_CELLS, stations.stop + _FRINGE_CELLS
    top, bottom = max(top, 0), min(bottom, len(speed))
    time = np.arange(steps + 1)
    above, below = speed[:top][::-1], speed[bottom:]
    up, down = (np.searchsorted(np.cumsum(1 / rows), time) for rows in (above, below))
    # Sideways, nothing is faster than the fastest row reached so far.
    near = speed[top:bottom].max()
    fastest = np.maximum(
        np.maximum.accumulate(np.append(near, above))[up],
        np.maximum.accumulate(np.append(near, below))[down],
    )
    sideways = np.cumsum(fastest).astype(np.int64)
    return np.column_stack([top - up, bottom + down, left - sideways, right + sideways])
