from pathlib import Path

import numpy as np
import pytest

import hpcfwi
from benchmarks.synthetic import write_shots
from hpcfwi import workflows
from hpcfwi.formats.models.depth_traces import traces_of
from hpcfwi.formats.seismic.segy.writer import write_segy
from hpcfwi.workflows.invert.inputs import InvertInputs
from tests.refraction.lines import diving, marine, records, spread

PICKS = diving(spread(slope=0.2), 500, 40)
UP = np.array([-600, 0])  # to an elevation of 600 m


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job(picks, flat=False, **keys):
    survey, gathers = records(PICKS)
    survey = survey.moved(UP, survey.wavelet, survey.dt)
    if flat:
        survey.sources[:, 0] = survey.receivers.base[..., 0] = 0
    observed = {
        "path": write_shots("line.sgy", gathers, survey, east=5000),
        "component": "vertical",
    }
    own = {"kind": "invert", "output": "run", "observed": observed, "start": {"picks": picks}}
    return own | {"budget": {"shot_gradients": 0}, "compute": {"workers": 1}} | keys


def inputs_of(keys):
    return InvertInputs.read(workflows.load(keys)[1])


@pytest.mark.usefixtures("invert_figures")
def test_automatic_picks_give_a_section_and_can_be_given_back():
    summary = hpcfwi.run(job("auto"))
    assert summary["grid"]["origin"] == {"x": 4999, "y": 0, "z": -600.2}
    assert summary["picks"]["rms_ms"] < 0.6
    velocity, ground = np.load("run/velocity.npy"), np.load("run/topography.npy")
    spacing = summary["grid"]["spacing"]
    np.testing.assert_allclose(ground, 0.2 * spacing * np.arange(len(ground)), atol=0.2)
    assert velocity[round(10 / spacing), round(25 / spacing)] == pytest.approx(700, rel=0.08)
    assert Path("run/report.html").read_text().count("<img") == 3

    written = hpcfwi.read_picks("run/picks.csv")
    np.testing.assert_allclose(written.sources[0], [-600.2, 4999])
    again = inputs_of(job("run/picks.csv", output="again"))
    np.testing.assert_allclose(again.start.vp, velocity, rtol=0.03)
    assert np.nanmax(abs(again.recording.first_breaks.ravel() - PICKS.times)) < 0.003


def test_a_larger_budget_continues_from_the_stored_tomogram(monkeypatch):
    hpcfwi.run(job("auto"))
    stored = workflows.load("run/job.yaml", ["budget.shot_gradients=7"])[1]
    assert stored.with_field_defaults().misfit == "cauchy"
    assert not stored.physics.model_fields_set
    Path("run/picks.csv").write_text("edited")
    monkeypatch.delattr("hpcfwi.inversion.refraction_start.tomography")
    longer = job("auto", budget={"shot_gradients": 7}, bands=[40], prior="none")
    np.testing.assert_array_equal(inputs_of(longer).start.vp, np.load("run/velocity.npy"))
    monkeypatch.setattr("hpcfwi.workflows.invert.workflow.Invert.seconds", lambda _: 0)
    assert hpcfwi.plan(longer)["status"] == "done"
    Path("run/velocity.npy").unlink()
    hpcfwi.run(job("auto"))
    assert Path("run/picks.csv").read_text() == "edited"


def test_picks_lend_their_elevations_and_identify_the_run():
    picks = PICKS.replace(sources=PICKS.sources + UP, receivers=PICKS.receivers + UP)
    hpcfwi.write_picks("picks.sgt", picks)
    summary = hpcfwi.run(job("picks.sgt", flat=True))
    assert summary["grid"]["origin"] == {"x": 4999, "y": 0, "z": -600.2}
    assert np.load("run/topography.npy")[-1] == pytest.approx(9.6, abs=0.1)
    hpcfwi.write_picks("picks.sgt", picks[1:])
    with pytest.raises(hpcfwi.InputError, match=r"start\.picks had other content"):
        hpcfwi.run(job("picks.sgt", flat=True))


def test_a_section_is_a_start_although_its_position_was_rounded():
    keys = job("auto", start={"top": 500, "gradient": 40, "spacing": 0.1, "depth": 15})
    first = inputs_of(keys)
    grid = first.grid
    traces = traces_of(first.start.vp, 0.1, "v.sgy", grid.columns, grid.top + 0.004)
    write_segy("v.sgy", traces, traces.blocks(), grid.notes())
    again = inputs_of(keys | {"start": {"path": "v.sgy", "spacing": 0.1}})
    assert np.array_equal(again.start.vp, first.start.vp)
    assert again.grid.summary() == grid.summary()


def test_a_wavelet_file_identifies_a_run_from_picks():
    np.save("w.npy", hpcfwi.ricker(60, 50, 0.001))
    hpcfwi.write_picks("picks.sgt", PICKS)
    keys = job("picks.sgt", wavelet={"path": "w.npy"})
    other = keys | {"start": {"top": 500, "gradient": 40}}
    assert inputs_of(keys).digests["wavelet"] == inputs_of(other).digests["wavelet"]


def test_bad_jobs_are_refused():
    hpcfwi.write_picks("other.csv", diving(spread(interval=7.3), 500, 40))
    with pytest.raises(hpcfwi.InputError, match="lie at the stations"):
        hpcfwi.run(job("other.csv"))
    with pytest.raises(hpcfwi.InputError, match="start from picks"):
        hpcfwi.run(job("auto", start={"gradient": 1}))


def test_marine_picks_get_a_fixed_layer_of_water():
    picks = marine()
    survey = hpcfwi.Survey(
        picks.sources[::30], picks.receivers[:30], hpcfwi.ricker(8, 60, 0.01), 0.01
    )
    write_shots("sea.sgy", np.random.default_rng(0).normal(size=survey.shape), survey)
    hpcfwi.write_picks("sea.csv", picks)
    keys = {"observed": "sea.sgy", "start": {"picks": "sea.csv", "spacing": 20}, "fixed_above": 200}
    start = inputs_of({"kind": "invert", "output": "run"} | keys).start
    assert start.topography is None
    assert (start.vp[:10] == 1500).all()
    assert start.vp[10:14].mean() == pytest.approx(2500, rel=0.03)
