"""First-arrival times by factored fast marching, which shares nothing with either tomography."""

import eikonalfm
import numpy as np
from scipy.ndimage import map_coordinates

AIR = 30.0  # m/s, so slow that no first arrival passes through it


def first_arrivals(velocity, ground, picks, depth, columns=800):
    """The time of each pick in s, on a grid with this many columns along the line.

    `velocity(z, x)` and `ground(x)` take arrays of positions in m. The grid is moved so that each
    source lies on a node, and the air begins a cell above the ground so that no station is in it.
    """
    z, x = np.concatenate([picks.sources, picks.receivers]).T
    step, times = np.ptp(x) / columns, np.empty(len(picks))
    low = np.array([min(z.min(), ground(x).min()), x.min()]) - 2 * step
    high = np.array([max(z.max(), ground(x).max()) + depth, x.max() + 2 * step])
    for shot in range(picks.shots.max() + 1):
        own = picks.shots == shot
        source, receivers = picks.sources[own][0], picks.receivers[own]
        node = np.ceil((source - low) / step).astype(int)
        corner = source - node * step
        z, x = np.meshgrid(*map(np.arange, corner, high, (step, step)), indexing="ij")
        top = ground(x[0])
        speeds = np.where(z < top - 1.01 * step, AIR, velocity(np.maximum(z, top), x))
        factor = eikonalfm.factored_fast_marching(speeds, tuple(node), (step, step), 2)
        slowness = map_coordinates(factor, ((receivers - corner) / step).T, order=1, mode="nearest")
        times[own] = slowness * picks.offsets[own]
    return times


def sampler(model):
    """`velocity(z, x)` of an `hpcfwi.Model`, by bilinear interpolation."""

    def velocity(z, x):
        cells = [
            (at - first) / model.spacing for at, first in zip((z, x), model.origin, strict=True)
        ]
        return map_coordinates(model.vp.astype(float), cells, order=1, mode="nearest")

    return velocity
