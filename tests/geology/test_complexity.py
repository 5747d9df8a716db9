import numpy as np
import pytest

from hpcfwi.errors import InputError
from hpcfwi.geology import generate
from hpcfwi.geology.complexity import complexity


def mean(maps):
    return np.mean([complexity(each) for each in maps], axis=0)


def test_one_step_worked_by_hand():
    """The rows on either side of a 1500 m/s step have a Sobel gradient of 4 × 1500."""
    model = np.repeat([[2000.0], [3500.0]], 5, axis=0) * np.ones(7)
    assert complexity(model) == complexity(model.T) == pytest.approx((0.4, 0.2, 1))
    with pytest.raises(InputError, match=r"one \(z, x\) map"):
        complexity(model[0])


def test_real_maps_give_the_published_figures(data):
    maps = np.load(data / "openfwi/flatvel-a-train.npz")["velocity"][:400, 0]
    assert mean(maps) == pytest.approx([0.07, 0.12, 2.30], rel=0.08)


@pytest.mark.parametrize(
    ("family", "name", "count"),
    [
        ("flatvel-a", "openfwi/flatvel-a-train.npz", 300),
        ("curvevel-a", "openfwi/curvevel-a-train.npz", 300),
        ("flatfault-a", "openfwi/flatfault-a.npz", 300),
        ("salt", "salt/simulation-train.npz", 100),
    ],
)
def test_generated_maps_resemble_real_ones(data, family, name, count):
    real = np.squeeze(np.load(data / name)["velocity"])[:count]
    made = np.array([generate(family, real.shape[1:], 1, n).velocity for n in range(count)])
    assert mean(made) == pytest.approx(mean(real), rel=0.1)
    assert made.mean((0, 2)) == pytest.approx(real.mean((0, 2)), rel=0.1)
