import numpy as np
import pytest

from hpcfwi.geology.folded import folded


@pytest.mark.parametrize("shape", [(8, 8), (70, 70), (40, 500)])
def test_models_are_seeded_bounded_and_faster_at_depth(shape):
    models = np.stack([folded(shape, np.random.default_rng(seed)) for seed in range(20)])
    assert np.array_equal(models[3], folded(shape, np.random.default_rng(3)))
    assert len(np.unique(models, axis=0)) == 20
    assert 1500 <= models.min() <= models.max() <= 4500
    assert models[:, -1].mean() > models[:, 0].mean() + 500
