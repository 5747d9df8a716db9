"""Tests that take `extra` need the lpips extra. None of them downloads anything."""

import math
import pickle
import sys
from types import SimpleNamespace
from urllib.error import URLError

import numpy as np
import pytest
import safetensors.numpy

from hpcfwi import InputError, metrics
from hpcfwi.metrics import perceptual


@pytest.fixture
def extra():
    if reason := metrics.lpips_missing():
        pytest.skip(reason)


@pytest.fixture
def weights(extra, data):
    return data / "weights/alexnet-features.npz"


def test_reference_values(weights, tmp_path):
    ramp = np.tile(np.linspace(-1, 1, 70)[:, None], 70)
    truth, step, turned = (3000 + 1500 * image for image in (ramp, np.sign(ramp), ramp.T))
    safetensors.numpy.save_file(dict(np.load(weights)), tmp_path / "alexnet.safetensors")
    for path in weights, tmp_path / "alexnet.safetensors":
        distance = pickle.loads(pickle.dumps(metrics.Lpips(path)))  # as a worker gets it
        found = [distance(model, truth) for model in (step, turned, truth)]
        assert found == pytest.approx([0.518925, 0.485515, 0], abs=1e-5)
    assert distance(step[:31], truth[:31]) > 0
    assert math.isnan(distance(step[:30], truth[:30]))


@pytest.mark.parametrize(
    ("bias", "message"),
    [(np.zeros(3), r"has no features.3.bias of shape \(192,\)"), (np.full(192, np.nan), "NaN")],
)
def test_other_layers_are_refused(weights, tmp_path, bias, message):
    np.savez(tmp_path / "other.npz", **dict(np.load(weights)) | {"features.3.bias": bias})
    with pytest.raises(InputError, match=message):
        metrics.Lpips(tmp_path / "other.npz")


@pytest.mark.parametrize("name", ["alexnet.pth", "alexnet.npz", "alexnet.safetensors"])
def test_a_pickle_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(pickle.dumps({"features.0.bias": [0.0]}))
    with pytest.raises(InputError, match=f"{name}: is no .npz or .safetensors"):
        metrics.Lpips(tmp_path / name)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "lpips", None)
    with pytest.raises(InputError, match="needs the lpips extra"):
        metrics.Lpips()


def test_a_broken_torchvision_is_named(tmp_path, monkeypatch):
    (tmp_path / "lpips.py").write_text("raise RuntimeError('operator torchvision::nms')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "lpips", raising=False)
    monkeypatch.setattr(perceptual, "lpips_missing", lambda: None)
    with pytest.raises(InputError, match=r"torchvision::nms.*built for this torch"):
        metrics.Lpips()


def test_a_failed_download_points_to_the_weights_file(monkeypatch):
    def offline(**_):
        raise URLError("no route to host")

    monkeypatch.setitem(sys.modules, "lpips", SimpleNamespace(LPIPS=offline))
    monkeypatch.setattr(perceptual, "lpips_missing", lambda: None)
    with pytest.raises(InputError, match=r"no route to host.*Set lpips.weights"):
        metrics.Lpips()
