"""The velocity profile that best explains a line's picks, from which the tomography starts."""

import numpy as np
from scipy.optimize import least_squares

from hpcfwi.base.arrays import Array
from hpcfwi.formats.seismic.picks import Picks
from hpcfwi.formats.units import FASTEST, SLOWEST
from hpcfwi.refraction.mesh import HangingMesh

_MOST_PICKS = 2000  # that are fitted


def fit_profile(mesh: HangingMesh, picks: Picks) -> Array:
    """Fit a velocity that rises with depth to the picks, and return it in m/s for each row.

    It rises from v₀ towards v₁ as ln(v / v₀) = ln(v₁ / v₀) dⁿ / (dⁿ + d₀ⁿ), at the depth d.

    Each row is the top of a flat layer, and the first arrival is the earliest of the head waves,
    t = x / vₖ + Σⱼ hⱼ √(1 / vⱼ² − 1 / vₖ²). Here hⱼ is the thickness of layer j, or of the water,
    that the ray crosses on its way down and up. Below the deepest ray the velocity rises no more
    than by a tenth.
    """
    picks = picks[picks.offsets > 0]
    picks = picks[np.argsort(picks.offsets)[:: 1 + len(picks) // _MOST_PICKS]]
    depths, offsets = mesh.depths, picks.offsets
    ends = mesh.depth_of(np.stack([picks.sources, picks.receivers]))
    crossed = (depths[1:] - ends[..., None]).clip(0, np.diff(depths)).sum(axis=0)
    heights, water = (-ends).clip(0).sum(axis=0), 1 / (mesh.water_velocity or np.inf)
    direct = offsets * water if water else np.inf

    def profile(unknowns: Array) -> Array:
        top, ratio, middle, power = np.exp(unknowns)
        return (top * ratio ** (1 - 1 / (1 + (depths / middle) ** power))).clip(max=FASTEST)

    def head_waves(unknowns: Array) -> Array:
        slowness = 1 / profile(unknowns)
        layers = np.append(water, (slowness[1:] + slowness[:-1]) / 2)
        vertical = np.sqrt((layers[:, None] ** 2 - slowness**2).clip(0))
        return offsets[:, None] * slowness + np.column_stack([heights, crossed]) @ vertical

    def residuals(unknowns: Array) -> Array:
        times = np.minimum(head_waves(unknowns).min(axis=1), direct)
        return (times - picks.times) / np.median(picks.times)

    apparent = offsets.sum() / picks.times.clip(0).sum()
    low = np.log([mesh.water_velocity or SLOWEST, 1.02, depths[1], 1])
    high = np.log([FASTEST, 100, 2 * depths[-1], 3])
    guesses = [
        np.clip(np.log([apparent * share, 2 / share, depths[-1] * share / 2, 1.5]), low, high)
        for share in (0.1, 0.3, 0.9)
    ]
    fits = (
        least_squares(residuals, g, bounds=(low, high), loss="soft_l1", f_scale=0.03)
        for g in guesses
    )
    best = min(fits, key=lambda fit: fit.cost).x
    velocity = profile(best)
    most = 1.1 * velocity[head_waves(best).argmin(axis=1).max()]
    return np.minimum(velocity, most)
