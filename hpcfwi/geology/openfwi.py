"""Look-alikes of the OpenFWI families (Deng et al. 2022), whose own generator is not public.

Lengths are fractions of the model, so another shape stretches the 70 × 70 original.
"""

import numpy as np
from scipy import ndimage

from hpcfwi.arrays import Array
from hpcfwi.geology.rocks import Geology, Shape, layers, sediment, unit_square

SLOWEST, FASTEST = 1500, 4500
_SIDE = 70


def layered(shape: Shape, random: np.random.Generator, *, curved: bool, ordered: bool) -> Geology:
    """FlatVel and CurveVel: up to eight layers of about one thickness, all folded alike."""
    z, x = unit_square(shape)
    count = random.integers(3, 8)
    thickness = np.r_[random.uniform(0.5, 1.5), random.uniform(0.95, 1.08, count - 1)] / count
    velocities = random.integers(SLOWEST, FASTEST + 1, count + 1)
    depth = z + (_chirp(x, random) if curved else 0 * x)
    layer = np.searchsorted(np.cumsum(thickness), depth)
    return layers(np.sort(velocities) if ordered else velocities, layer, random)


def faulted(shape: Shape, random: np.random.Generator, *, curved: bool, hard: bool) -> Geology:
    """FlatFault and CurveFault. Beyond each fault lie the first layers, shifted and folded anew."""
    z, x = unit_square(shape)
    count = random.integers(6, 9) if hard else random.integers(2, 5)
    bases = np.cumsum(random.uniform(0.75, 1.25, count)) / (count + 0.6)
    velocities = np.sort(random.integers(SLOWEST, FASTEST + 1, count + 1))
    if hard:
        velocities = velocities[np.argsort(np.arange(count + 1) + random.normal(0, 1, count + 1))]

    def folded() -> Array:
        return z + (_sine(x, random) if curved else 0 * x)

    depth = folded()
    for _ in range(random.integers(2, 4) if hard else 1):
        across = x - random.uniform(0.15, 0.85) - random.uniform(-1.2, 1.2) * (z - 0.5)
        throw = random.choice([-1, 1]) * random.uniform(0.08, 0.25)
        depth = np.where(random.choice([-1, 1]) * across > 0, folded() + throw, depth)
    velocity, density = layers(velocities, np.searchsorted(bases, depth), random)
    return Geology(_soften(velocity).round(), _soften(density))


def textured(
    shape: Shape, random: np.random.Generator, *, length: float, spread: float, grain: float
) -> Geology:
    """Style: a gradient, blobs `length` cells wide of `spread` m/s, and `grain` m/s of noise."""
    z, _ = unit_square(shape)
    trend = random.uniform(1600, 2200) + random.uniform(1200, 2200) * z
    velocity = (
        trend + spread * _blobs(shape, length, random) + grain * random.standard_normal(shape)
    )
    return sediment(np.clip(velocity, SLOWEST, FASTEST), _blobs(shape, length, random))


def _chirp(x: Array, random: np.random.Generator) -> Array:
    """Folds that start level at the left edge and tighten towards the right, as CurveVel's do."""
    amplitudes, cycles = random.uniform(0.03, 0.17, 2), random.uniform(0.5, 3, 2)
    return amplitudes @ np.sin(2 * np.pi * np.outer(cycles, x**1.7))


def _sine(x: Array, random: np.random.Generator) -> Array:
    phase = random.uniform(0.5, 2.5) * x + random.random()
    return random.uniform(0.02, 0.09) * np.sin(2 * np.pi * phase)


def _soften(model: Array) -> Array:
    """The real fault maps step from one layer to the next over a few cells."""
    for axis in (0, 1):
        model = ndimage.correlate1d(model, [0.25, 0.5, 0.25], axis, mode="nearest")
    return model


def _blobs(shape: Shape, length: float, random: np.random.Generator) -> Array:
    """A field of unit variance whose correlation over d cells is exp(−d² / 2 length²)."""
    noise = random.standard_normal((_SIDE, _SIDE))
    z, x = unit_square(shape)
    down, across = (
        np.exp(-(((_SIDE * axis.reshape(-1, 1) - np.arange(_SIDE) - 0.5) / length) ** 2))
        for axis in (z, x)
    )
    scale = np.outer(np.linalg.norm(down, axis=1), np.linalg.norm(across, axis=1))
    return down @ noise @ across.T / scale
