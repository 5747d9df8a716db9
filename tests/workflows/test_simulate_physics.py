"""The `simulate` job with shear waves, forces, components, topography and three dimensions."""

import json
import shutil

import numpy as np
import pytest
import segyio
import zarr

import hpcfwi
from hpcfwi.errors import InputError
from hpcfwi.formats.conversion import convert
from hpcfwi.report.sections import sections_of
from hpcfwi.storage.runs import RunFolder
from tests.support import ALONE

pytestmark = pytest.mark.usefixtures("no_reports")

VP = np.linspace(2400, 3000, 24, dtype="f4")[:, None].repeat(32, axis=1)
VS, RHO = VP / 2, 310 * VP**0.25
GROUND = np.linspace(10, 41, 32)
COMPONENTS = ["pressure", "vertical", "horizontal"]
SURVEY = {
    "sources": {"x": [100, 200], "z": 45, "type": "vertical"},
    "receivers": {"x": [40, 160, 280.5], "z": 60, "components": COMPONENTS},
    "wavelet": {"ricker": 8},
    "dt": 0.002,
    "samples": 200,
}


def job(folder, **keys):
    return {
        "kind": "simulate",
        "output": str(folder / "run"),
        "model": {"path": str(folder / "vp.npy"), "spacing": 10},
        "vs": str(folder / "vs.npy"),
        "density": str(folder / "rho.npy"),
        "topography": str(folder / "ground.csv"),
        "survey": SURVEY,
        "noise": {"snr_db": 20},
        "compute": ALONE,
    } | keys


def stored(run, name):
    return zarr.open_group(f"{run}/gathers.zarr", mode="r")[name][:]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("land")
    np.save(folder / "vp.npy", VP)
    np.save(folder / "vs.npy", VS)
    np.save(folder / "rho.npy", RHO)
    (folder / "ground.csv").write_text("x,depth\n0,10\n310,41\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hpcfwi.report.write_report", lambda folder: None)
        hpcfwi.run(job(folder))
    return folder


@pytest.fixture
def land(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "land")


def test_a_run_holds_what_is_needed_to_simulate_it_again(land):
    recording = hpcfwi.read_recording(land / "run")
    survey = recording.survey
    assert (survey.source_type, recording.physics.equation) == ("vertical", "elastic")
    assert survey.components == tuple(np.repeat(COMPONENTS, 3))
    assert survey.receivers[0, :, 1].tolist() == [40, 160, 280.5] * 3
    np.testing.assert_allclose(recording.topography, GROUND)
    np.testing.assert_array_equal(recording.true_vs, VS)
    np.testing.assert_allclose(recording.true_density, RHO, rtol=1e-6)
    again = hpcfwi.simulate(VP, 10, survey, vs=VS, density=RHO, topography=recording.topography)
    np.testing.assert_array_equal(stored(land / "run", "clean"), again)


def test_each_component_has_its_own_noise_and_amplitude(land):
    clean, noisy = (np.split(stored(land / "run", n), 3, axis=2) for n in ("clean", "gathers"))
    scores = json.loads((land / "run/summary.json").read_text())["scores"]
    assert scores["rms_amplitude_pressure"] > 1e5 * scores["rms_amplitude_vertical"]
    for name, signal, both in zip(COMPONENTS, clean, noisy, strict=True):
        rms = np.sqrt(np.mean(signal.astype("f8") ** 2))
        assert scores[f"rms_amplitude_{name}"] / rms == pytest.approx(1)
        assert np.std(both - signal) / rms == pytest.approx(0.1, rel=0.1)


def test_segy_marks_the_components_and_keeps_the_geometry(land):
    convert(land / "run", land / "shots.sgy")
    with segyio.open(land / "shots.sgy", ignore_geometry=True) as file:
        codes = file.attributes(segyio.TraceField.TraceIdentificationCode)[:]
        assert codes.tolist() == 2 * [11, 11, 11, 12, 12, 12, 14, 14, 14]
        assert segyio.tools.dt(file) == 2000
        first = file.header[0]
        assert (first[37], first[45], first[49], first[69]) == (-60, -20_000, 25_000, -1000)
        traces = file.trace.raw[:].reshape(2, 9, 200).swapaxes(1, 2)
    np.testing.assert_array_equal(traces, stored(land / "run", "gathers"))
    shots, survey = (
        hpcfwi.read_shots(land / "shots.sgy", component=["pressure", "vertical", "horizontal"]),
        hpcfwi.read_recording(land / "run").survey,
    )
    np.testing.assert_allclose(shots.sources[:, ::2], survey.sources)
    np.testing.assert_allclose(shots.receivers[..., ::2], survey.receivers)
    clean = hpcfwi.read_traces(land / "run", key="clean").read(7, 11)
    expected = stored(land / "run", "clean").swapaxes(1, 2).reshape(18, -1)
    np.testing.assert_array_equal(clean, expected[7:11])


def test_the_report_has_each_parameter_and_component_and_blank_air(land):
    folder = RunFolder(str(land / "run"))
    model, *gathers = sections_of(folder, folder.summary())
    images = [image for axes in model.figure.axes for image in axes.images]
    assert [image.colorbar.ax.get_ylabel() for image in images] == ["m/s", "m/s", "kg/m³"]
    assert images[1].get_clim() == (VS[1, 0], 1500)
    assert images[0].get_array().mask.sum(axis=0).tolist() == np.ceil(GROUND / 10).tolist()
    limits = [section.figure.axes[0].images[0].get_clim()[1] for section in gathers]
    assert len(limits) == 3
    assert limits[0] > 1e5 * limits[1] > 0


def test_a_run_notices_other_content_but_not_moved_files(land):
    assert hpcfwi.plan(job(land))["choices"]["equation"].startswith("elastic")
    with pytest.raises(InputError, match="different job: its vs"):
        hpcfwi.run(job(land, vs={"ratio": 2}))
    with pytest.raises(InputError, match="different job: its topography"):
        hpcfwi.run(job(land, topography=None))
    (land / "ground.csv").write_text("x,depth\n0,10\n310,40\n")
    with pytest.raises(InputError, match="its topography had other content"):
        hpcfwi.run(job(land))
    np.save(land / "ground.npy", GROUND)
    np.save(land / "vs.npy", VS + 1)
    with pytest.raises(InputError, match="its vs had other content"):
        hpcfwi.run(job(land, topography=str(land / "ground.npy")))


def test_a_ratio_leaves_the_water_without_shear(land):
    np.save(land / "vp.npy", np.where(np.arange(24)[:, None] < 5, 1500, VP))
    keys = {"vs": {"ratio": "1.8"}, "topography": None, "output": str(land / "sea")}
    hpcfwi.run(job(land, **keys))
    vs = np.load(land / "sea/vs.npy")
    assert (vs[:5] == 0).all()
    np.testing.assert_allclose(vs[5:], VP[5:] / 1.8)


def test_stations_follow_the_ground(land):
    line = {"x": [-50, 25], "z": "ground", "follow_source": True, "components": COMPONENTS[1:]}
    survey = SURVEY | {"sources": SURVEY["sources"] | {"z": "ground"}, "receivers": line}
    hpcfwi.run(job(land, output=str(land / "on"), survey=survey))
    survey = hpcfwi.read_recording(land / "on").survey
    np.testing.assert_allclose(survey.sources, [[20, 100], [30, 200]])
    np.testing.assert_allclose(survey.receivers[1], 2 * [[25, 150], [32.5, 225]])


def test_three_dimensions(land):
    vp = np.broadcast_to(VP[:10, None, :12], (10, 8, 12))
    np.save(land / "vp.npy", vp)
    survey = SURVEY | {
        "sources": {"x": 50, "y": 30, "z": 20},
        "receivers": {
            "x": [20, 90],
            "y": [10, 60],
            "z": 30,
            "components": ["crossline", "vertical"],
        },
        "wavelet": {"ricker": 20},
        "samples": 60,
    }
    keys = dict.fromkeys(["vs", "density", "topography", "noise"])
    keys["physics"] = {"absorbing_cells": 4}
    hpcfwi.run(job(land, output=str(land / "cube"), survey=survey, **keys))
    recording = hpcfwi.read_recording(land / "cube")
    assert recording.survey.components == ("crossline",) * 4 + ("vertical",) * 4
    expected = hpcfwi.simulate(vp, 10, recording.survey, absorbing_cells=4)
    np.testing.assert_array_equal(stored(land / "cube", "gathers"), expected)
    shots = hpcfwi.read_shots(land / "cube", component=recording.survey.components)
    np.testing.assert_allclose(shots.receivers, recording.survey.receivers)
    folder = RunFolder(str(land / "cube"))
    model, *gathers = sections_of(folder, folder.summary())
    assert sum(len(axes.images) for axes in model.figure.axes) == 3
    assert [s.figure.axes[0].images[0].get_array().shape for s in gathers] == [(60, 2)] * 2


def receivers(components):
    return {"survey": SURVEY | {"receivers": SURVEY["receivers"] | {"components": components}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"physics": {"equation": "acoustic"}}, "vs: is given, but the equation is acoustic"),
        ({"physics": {"equation": "viscous"}}, "physics.equation: should be 'acoustic' or"),
        ({"vs": 1.8}, r"vs: 1.8 is no file.*\{ratio: 1.8\}"),
        ({"vs": {"ratio": 0.55}}, "vs.ratio: should be greater than 1.155"),
        ({"vs": {"ratoi": 2}}, "Did you mean ratio"),
        (receivers("z"), "should be 'pressure', 'vertical'"),
        ({"survey": SURVEY | {"sources": {"x": 0, "z": "top"}}}, "z: give depths in m, or ground"),
        (receivers([]), "give one component"),
        (receivers(["vertical", "vertical"]), "each appears once"),
        (receivers("crossline"), "2-D, so it has no crossline"),
        ({"survey": SURVEY | {"sources": {"x": 300, "z": 0}}}, "sources: some are in the air"),
    ],
)
def test_bad_keys_are_refused(finished, tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        hpcfwi.run(job(finished, output=str(tmp_path / "run"), **keys))
    assert not (tmp_path / "run").exists()
