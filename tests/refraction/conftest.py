import pytest


@pytest.fixture(autouse=True)
def _coarse_mesh(monkeypatch):
    monkeypatch.setattr("hpcfwi.refraction.mesh._FEWEST_COLUMNS", 50)
