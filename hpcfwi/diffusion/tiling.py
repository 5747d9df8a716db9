"""Applying a function of square patches to a model of any size."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from hpcfwi.arrays import Array

_OVERLAP = 0.25
_TILES_AT_ONCE = 8


def apply_tiled(function: Callable[[Array], Array], model: Array, size: int) -> Array:
    """Blend `function` of overlapping `(tile, size, size)` tiles, each fading out at its edges."""
    padded = np.pad(model, [(0, max(size - n, 0)) for n in model.shape], "edge")
    fade = np.minimum(np.arange(size, 0, -1), np.arange(1, size + 1)) / (_OVERLAP * size)
    fade = np.sin(np.pi / 2 * fade.clip(max=1)) ** 2
    weight = np.outer(fade, fade)
    total, weights = np.zeros(padded.shape), np.zeros(padded.shape)
    places = tiles(model.shape, size)
    for start in range(0, len(places), _TILES_AT_ONCE):
        some = places[start : start + _TILES_AT_ONCE]
        for place, result in zip(some, function(np.stack([padded[p] for p in some])), strict=True):
            total[place] += weight * result
            weights[place] += weight
    return (total / weights)[: model.shape[0], : model.shape[1]].astype(np.float32)


def tiles(shape: tuple[int, ...], size: int) -> list[tuple[slice, ...]]:
    def along(length: int) -> list[slice]:
        spare = max(length - size, 0)
        starts = np.linspace(0, spare, 1 + math.ceil(spare / ((1 - _OVERLAP) * size))).round()
        return [slice(int(start), int(start) + size) for start in starts]

    return list(product(*map(along, shape)))
