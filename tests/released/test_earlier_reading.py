"""Runs of release 0.1.0 keep its reading of their files, and new runs keep the keys given."""

import warnings

import numpy as np
import pytest

import hpcfwi
from benchmarks.synthetic import beds, seismic_of, write_well
from hpcfwi import workflows
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.storage.runs import RunFolder
from hpcfwi.workflows.defaults import as_begun
from hpcfwi.workflows.impedance.inputs import read_survey
from hpcfwi.workflows.invert.inputs import InvertInputs
from tests.segy_files import make_segy

pytestmark = pytest.mark.filterwarnings("ignore::hpcfwi.errors.AccuracyWarning")

# What 0.1.0 stored for the records of `shots()`.
RELEASED_DIGEST = "8201a5f5e3000adbb2fe72e1e920817826fbeefc9f1aeafa29e93684c9efea88"
VELOCITY = np.tile(2000 + 10 * np.arange(20, dtype="f4")[:, None], 60)
START = {"path": "v.sgy", "spacing": 10}
INVERT = {"kind": "invert", "output": "run", "observed": "shots.sgy", "start": START}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shots(live_code=1):
    """Two shots of 8 channels. A time break and a dead trace have no coordinates."""
    codes, sources = np.full(16, live_code), np.repeat([200, 300], 8)
    receivers = np.tile(210 + 20 * np.arange(8), 2)
    codes[[0, 11]], sources[0], receivers[[0, 11]] = (4, 2), 0, 0
    fields = {9: np.repeat([1, 2], 8), 29: codes, 73: sources, 81: receivers}
    make_segy("shots.sgy", np.arange(16 * 40).reshape(16, 40) % 7 - 3.0, fields)


def model(text="", step=10):
    """A start whose first column lies at x = 100 m."""
    fields = {181: 100 + step * np.arange(60)}
    make_segy("v.sgy", VELOCITY.T.copy(), fields, interval=10_000, text=text)


def loaded(job):
    return workflows.load(job)[1]


def begun(job, version=2):
    folder = RunFolder(job["output"])
    folder.write_summary({"kind": job["kind"], "defaults": version})
    return as_begun(loaded(job), folder)


def stored(job):
    RunFolder("stored").write_job(job.model_dump(mode="json"))
    return loaded("stored/job.yaml")


@pytest.mark.parametrize("observed", ["shots.sgy", {"path": "shots.sgy", "spreading": "line"}])
def test_idle_traces_without_coordinates_keep_the_released_digest(observed):
    shots(), model()
    job = INVERT | {"observed": observed}
    assert InvertInputs.read(loaded(job)).digests["observed"] != RELEASED_DIGEST
    for each in (begun(job), stored(begun(job))):
        assert InvertInputs.read(each).digests["observed"] == RELEASED_DIGEST


def test_geophones_stay_pressure_with_a_warning_unless_a_component_is_named():
    shots(live_code=17), model()
    with pytest.warns(AccuracyWarning, match="fits them as pressure"):
        assert InvertInputs.read(begun(INVERT)).digests["observed"] == RELEASED_DIGEST
    named = {"path": "shots.sgy", "component": "horizontal"}
    assert begun(INVERT | {"observed": named}).observed.geometry == "auto"
    with pytest.raises(InputError, match="verbatim takes no component"):
        hpcfwi.read_shots(**named, geometry="verbatim")


def test_an_origin_of_zero_differs_from_none_also_in_the_stored_job():
    shots(), model()
    zero = INVERT | {"start": START | {"origin": {"x": 0}}}
    for job, x in ((loaded(INVERT), 100), (loaded(zero), 0), (begun(INVERT), 0)):
        for each in (job, stored(job)):
            assert InvertInputs.read(each).grid.summary()["origin"]["x"] == x


def test_a_unit_of_metres_differs_from_none_also_in_the_stored_job():
    model("VP IN FT/S")
    metres = INVERT | {"start": START | {"unit": "m/s"}}
    for job, factor in ((loaded(INVERT), 0.3048), (loaded(metres), 1), (begun(INVERT), 1)):
        for each in (job, stored(job)):
            assert each.start.load("start") == pytest.approx(factor * VELOCITY)
    with warnings.catch_warnings(action="error"):
        assert np.array_equal(hpcfwi.read_model("v.sgy", unit="m/s"), VELOCITY)


@pytest.mark.parametrize("text", ["DEPTH DOMAIN", "VELOCITY IN TWO-WAY TIME"])
def test_a_released_run_keeps_the_cells_of_its_model(text):
    model(text, step=20)
    assert loaded(INVERT).start.load("start").shape != VELOCITY.shape
    assert np.array_equal(begun(INVERT).start.load("start"), VELOCITY)
    assert begun(INVERT, version=3).start.cells is None


def test_a_well_that_deviates_only_below_the_window_keeps_its_log(tmp_path):
    impedance = beds((6,))
    make_segy("stack.sgy", seismic_of(impedance), {181: 1000 + 25 * np.arange(6), 185: 500})
    well = write_well(tmp_path / "a", impedance[2]) | {"trace": 2, "shift": 0}
    (tmp_path / "a.csv").write_text("MD (m),X,Y\n0,1050,500\n330,1055,500\n600,1250,500\n")

    def job(**keys):
        data = {"seismic": "stack.sgy", "wells": [well | keys], "window": [0, 0.2]}
        return {"kind": "train", "output": "run", "data": data, "wavelet": {"ricker": 28}}

    def digest(settings):
        return read_survey(settings)[1]["data.wells"]

    vertical = digest(loaded(job()))  # 0.1.0 used a track only to place the well
    assert digest(begun(job(track="a.csv"))) == vertical != digest(loaded(job(track="a.csv")))
