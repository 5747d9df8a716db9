"""Which cells a step can skip: those that the wave has not reached, and those from which it
can no longer reach a receiver before the recording ends."""

import numpy as np

from hpcfwi.arrays import Array
from hpcfwi.waves.stations import Stations

# On a grid some frequencies outrun the true front, and a thin fringe runs ahead of those.
_SPEED_MARGIN = 1.1
_FRINGE_CELLS = 12
_NEIGHBOURS = np.arange(-2, 3)[:, None]


def active_boxes(fastest: Array, steps: int, source: Stations, receivers: Stations) -> Array:
    """The top, bottom, left and right of the cells that matter, for fields 0 to `steps`.

    Args:
        fastest: For each row, its largest velocity in cells a step.
    """
    # A row's stencil feels its neighbours, so it may pass a wave on at their speed.
    speed = _SPEED_MARGIN * fastest.take(np.arange(len(fastest)) + _NEIGHBOURS, mode="clip").max(0)
    reached, heard = _spread(speed, steps, source), _spread(speed, steps, receivers)
    boxes = np.empty((4, steps + 1), np.int64)
    for side, tighter in enumerate((np.maximum, np.minimum) * 2):
        tighter(reached[side], heard[side][::-1], out=boxes[side])
    return boxes


def _spread(speed: Array, steps: int, stations: Stations) -> list[Array]:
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
    return [top - up, bottom + down, left - sideways, right + sideways]
