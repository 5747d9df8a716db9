import numpy as np
import pytest

import hpcfwi
from tests.support import layered


def test_a_real_raw_file(data):
    model = hpcfwi.read_model(data / "models/marmousi_II_marine.vp", shape=(174, 500), order="xz")
    assert model.shape == (174, 500)
    assert (model[:20] == 1500).all()
    assert model[-1].mean() > 3500


def test_units_orders_and_keys(tmp_path):
    np.savez(tmp_path / "m.npz", vp=layered().T / 1000, rho=layered())
    assert np.allclose(hpcfwi.read_model(tmp_path / "m.npz", order="xz", unit="km/s"), layered())
    with pytest.raises(hpcfwi.InputError, match=r"looks like km/s\. Set unit: km/s"):
        hpcfwi.read_model(tmp_path / "m.npz")
    with pytest.raises(hpcfwi.InputError, match="Did you mean rho"):
        hpcfwi.read_model(tmp_path / "m.npz", key="roh")


def test_pickles_and_cut_files_are_refused(tmp_path):
    np.save(tmp_path / "pickle.npy", np.array([{}]), allow_pickle=True)
    np.save(tmp_path / "cut.npy", layered())
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:-4])
    for name in ("pickle.npy", "cut.npy"):
        with pytest.raises(hpcfwi.InputError, match=name):
            hpcfwi.read_model(tmp_path / name)
