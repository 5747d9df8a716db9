import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage.metrics import structural_similarity

from hpcfwi import metrics
from tests.support import layered


def test_errors_by_hand():
    model, truth = np.array([1.0, 5.0]), np.array([4.0, 1.0])
    assert (metrics.mae(model, truth), metrics.rmse(model, truth)) == (3.5, 12.5**0.5)


def test_ssim_matches_scikit_image():
    truth = layered().astype(float)
    model = gaussian_filter(truth, 3)
    expected = structural_similarity(
        model - 1500,
        truth - 1500,
        data_range=3000,
        gaussian_weights=True,
        use_sample_covariance=False,
    )
    assert metrics.scores(model, truth)["ssim"] == pytest.approx(expected)
