"""Scores of a velocity model against the truth."""

import numpy as np
from scipy.ndimage import gaussian_filter

from hpcfwi.arrays import Array

_RADIUS = 5


def mae(model: Array, truth: Array) -> float:
    return float(np.abs(model - truth).mean(dtype=np.float64))


def rmse(model: Array, truth: Array) -> float:
    return float(np.sqrt(np.square(model - truth, dtype=np.float64).mean()))


def ssim(model: Array, truth: Array, zero: float, data_range: float) -> float:
    """Structural similarity (Wang et al., 2004) in an 11-cell Gaussian window, without borders."""
    x, y = ((image.astype(np.float64) - zero) / data_range for image in (model, truth))
    inner = tuple(slice(_RADIUS, -_RADIUS) if n > 2 * _RADIUS else slice(None) for n in x.shape)

    def mean(image: Array) -> Array:
        return gaussian_filter(image, 1.5, radius=_RADIUS)[inner]

    mean_x, mean_y = mean(x), mean(y)
    squares = mean_x**2 + mean_y**2
    brightness = (2 * mean_x * mean_y + 0.01**2) / (squares + 0.01**2)
    covariance, variances = mean(x * y) - mean_x * mean_y, mean(x * x + y * y) - squares
    return float((brightness * (2 * covariance + 0.03**2) / (variances + 0.03**2)).mean())


def scores(model: Array, truth: Array) -> dict[str, float]:
    """MAE and RMSE in m/s, and SSIM from 1500 m/s up over 3000 m/s, or 4000 for faster rock."""
    data_range = 3000 if truth.max() <= 4500 else 4000
    return {
        "mae": mae(model, truth),
        "rmse": rmse(model, truth),
        "ssim": ssim(model, truth, 1500, data_range),
    }
