from importlib import resources

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from hpcfwi.diffusion.prior import DiffusionPrior
from hpcfwi.diffusion.tiling import tiles
from hpcfwi.geology import generate
from hpcfwi.metrics import mae


@pytest.fixture(scope="module")
def builtin():
    return DiffusionPrior.load("builtin")


def spoilt(truth, blur=2):
    noise = gaussian_filter(np.random.default_rng(0).normal(0, 0.2, truth.shape), 1.5)
    return (gaussian_filter(truth, blur) * np.exp(noise)).astype("f4")


def test_it_is_small():
    folder = resources.files("hpcfwi.diffusion")
    assert (
        sum(len((folder / f"builtin.{end}").read_bytes()) for end in ("json", "safetensors")) < 8e6
    )


def test_it_restores_real_maps_that_it_never_saw(builtin, data):
    maps = np.load(data / "openfwi/curvevel-a-train.npz")["velocity"][-4:, 0].astype("f4")
    before = sum(mae(spoilt(truth), truth) for truth in maps)
    assert sum(mae(builtin.denoise(spoilt(t), 0.4), t) for t in maps) < 0.75 * before


def test_its_reverse_steps_remove_white_noise(builtin):
    truth = generate("folded", (50, 90), seed=77).velocity
    noisy = model = truth * np.exp(
        np.random.default_rng(0).normal(0, 0.08, truth.shape), dtype="f4"
    )
    for t in range(22, 0, -1):
        model = builtin.step(model, t, 1000, 6000)
    assert mae(model, truth) < 0.3 * mae(noisy, truth)


@pytest.mark.parametrize("factor", [0.2, 6000 / 4500])
def test_any_range_of_velocities_is_treated_alike(builtin, factor):
    model = spoilt(generate("curvevel-b", (64, 64), seed=77).velocity)
    assert builtin.denoise(factor * model, 0.3) == pytest.approx(
        factor * builtin.denoise(model, 0.3), rel=1e-3
    )


def test_tiles_leave_no_seams(builtin):
    truth = np.tile(generate("flatvel-a", (64, 8), seed=77).velocity[:, :1], 300)
    jumps = np.abs(np.diff(builtin.denoise(spoilt(truth), 0.3), axis=1)).mean(axis=0)
    edges = [edge - 1 for _, x in tiles(truth.shape, 64)[1:-1] for edge in (x.start, x.stop)]
    assert jumps[edges].mean() < 1.3 * jumps.mean()


def test_a_needlessly_fine_grid_is_seen_coarser(builtin):
    truth = generate("curvevel-a", (64, 64), seed=77).velocity
    fine, model = (np.kron(m, np.ones((3, 3), "f4"))[:-1] for m in (truth, spoilt(truth)))
    model = gaussian_filter(model, 1)
    errors = [mae(builtin.given(coarseness=c).denoise(model, 0.4), fine) for c in (3, 1)]
    assert errors[0] < 0.85 * errors[1]


def test_more_density_gives_less_error(builtin):
    errors = np.zeros(3)
    for index in range(8):
        truth, density = generate("curvefault-b", (64, 64), seed=77, index=index)
        wells = np.where(np.isin(np.arange(64), [16, 48]), density, np.nan)
        priors = [builtin.given(known) for known in (None, wells, density)]
        errors += [mae(prior.denoise(spoilt(truth, 3), 0.5), truth) for prior in priors]
    assert errors[0] > errors[1] > errors[2]
