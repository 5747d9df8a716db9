"""What an `invert` job writes beside its velocity, and what its report makes of that."""

import numpy as np
import pytest
import segyio

import hpcfwi
from hpcfwi.errors import AccuracyWarning, InputError
from hpcfwi.inversion import cost
from hpcfwi.inversion.start_models import StartFile
from hpcfwi.report.sections.invert import fit, sections
from hpcfwi.report.sections.invert.gathers import interleaved
from hpcfwi.storage.runs import RunFolder
from tests.segy_files import make_segy
from tests.support import invert_job, layered, prepared, write_shots

EAST, NORTH, TOP = 512_000, 6_700_000, -30
WAVELET = hpcfwi.ricker(10, 160, 0.004)
STATIONS = [(20, x) for x in (150, 350, 550)], [(20, x) for x in range(0, 720, 20)]


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """A line that runs 60° east of north, in a model whose top lies 30 m above the datum."""
    gathers = hpcfwi.simulate(layered(), 10, hpcfwi.Survey(*STATIONS, WAVELET, 0.004))
    moved = hpcfwi.Survey(*(np.add(each, (TOP, 0)) for each in STATIONS), WAVELET, 0.004)
    path = tmp_path_factory.mktemp("records") / "shots.sgy"
    return write_shots(path, gathers, moved, EAST, NORTH, bearing=60)


@pytest.fixture
def job(shots, records, tmp_path):
    job = invert_job(shots, tmp_path / "out", 4, observed=records, bands=[14])
    job["start"]["origin"] = {"x": EAST, "y": NORTH, "z": TOP}
    return job | {"density_law": "gardner"}


@pytest.fixture
def well(tmp_path):
    """At 400 m along the line. It logs 2000 and 3000 m/s in turn, from row 10 to row 19."""
    rows = "".join(f"{75.5 + k},{2000 + 1000 * (k % 2)}\n" for k in range(100))
    (tmp_path / "$a_<b>$.csv").write_text(f"DEPTH (m),VP (m/s)\n{rows}")
    return {"path": str(tmp_path / "$a_<b>$.csv"), "x": EAST + 346.4, "z": -10}


def drawn(folder):
    folder = RunFolder(str(folder))
    return {each.title: each for each in sections(folder, folder.status())}


def test_images_and_wells_are_added_to_a_finished_run(job, well, tmp_path):
    out = tmp_path / "out"
    first = hpcfwi.run(job | {"migration": False})
    assert first["grid"] == {
        "spacing": 10,
        "origin": pytest.approx({"x": EAST, "y": NORTH, "z": TOP}, abs=0.05),
    }
    assert first["choices"]["held_out_traces"] == "2 in each shot"
    assert not list(out.glob("*image*"))
    velocity = np.load(out / "velocity.npy")

    summary = hpcfwi.run(job | {"wells": [well]})
    assert np.array_equal(np.load(out / "velocity.npy"), velocity)
    assert summary["warnings"] == first["warnings"]
    for name in ("image", "start_image", "density"):
        with segyio.open(out / f"{name}.sgy", ignore_geometry=True) as file:
            assert np.array_equal(file.trace.raw[:].T, np.load(out / f"{name}.npy"))
            assert [file.header[3][byte] for byte in (41, 53, 69)] == [3000, 3000, -100]
            assert b"ELEVATION 30 M" in bytes(file.text[0])
    assert np.load(out / "density.npy") == pytest.approx(310 * velocity**0.25, rel=0.01)
    log = np.load(out / "wells.npy")[0]
    assert np.flatnonzero(~np.isnan(log)).tolist() == list(range(10, 20))
    assert log[10:20] == pytest.approx(2400)  # the harmonic mean
    assert summary["scores"]["well_mae"] == pytest.approx(np.abs(velocity[10:20, 40] - 2400).mean())

    report = drawn(out)
    assert {"Density", "Images", "Illumination", "Spectra"} <= report.keys()
    held_out, scores = report["Fit to the data"].table[0], summary["scores"]
    assert [held_out[key] for key in ("start", "result", "noise level")] == pytest.approx(
        [scores[f"{key}_misfit"] for key in ("start_held_out", "held_out", "noise")], abs=1e-4
    )
    assert report["Depth profiles"].figure.axes[0].get_title() == "\\$a_<b>\\$\nx = 400 m"
    assert not prepared(job | {"wells": [well]}).repairs
    unfinished = sections(RunFolder(str(out)), summary | {"status": "stopped"})
    assert [each.title for each in unfinished] == ["Models", "Depth profiles", "Curves"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"x": 400}, "lies 511600 m from the model, which spans x 512000 to 512615 m"),
        ({"y": NORTH + 400}, "lies 173 m from the model"),
        ({"z": 500}, "spans z 575.5 to 674.5 m, and the model -30 to 360 m"),
    ],
)
def test_a_well_outside_the_model_is_refused(job, well, keys, message):
    with pytest.raises(InputError, match=message):
        prepared(job | {"wells": [well | keys]})


def test_a_deviated_well_is_compared_along_its_track(job, well, tmp_path):
    """It heads along the line at 60° from the vertical, so its depth grows by half its length."""
    (tmp_path / "dev.csv").write_text("MD (m),Incl,Azi\n0,60,60\n200,60,60\n")
    keys = {"x": EAST, "y": NORTH, "track": str(tmp_path / "dev.csv")}
    [log] = prepared(job | {"wells": [well | keys]}).given.wells
    rows = np.flatnonzero(np.isfinite(log.velocity))
    assert rows.tolist() == list(range(6, 12))
    assert log.path[rows] == pytest.approx(np.tan(np.pi / 3) * (rows - 2), abs=1.5)


def test_a_start_in_segy_lies_where_its_headers_say(job, tmp_path):
    columns = 10 * np.arange(72)[:, None] * [np.sin(np.pi / 3), 0.5] + [EAST, NORTH]
    fields = {53: -TOP, 71: -100, 181: 100 * columns[:, 0], 185: 100 * columns[:, 1]}
    path = make_segy(tmp_path / "v.sgy", layered().T.copy(), fields, interval=10_000)
    origin = job["start"]["origin"]
    job["start"] = {"path": str(path), "spacing": 10}
    assert prepared(job).given.grid.summary()["origin"] == pytest.approx(origin, abs=0.05)
    with pytest.warns(AccuracyWarning, match="puts its first cell at x=512000"):
        prepared(job | {"start": job["start"] | {"origin": origin | {"z": -60}}})
    hpcfwi.write_model(path, layered(), spacing=10)
    assert StartFile(path=path, spacing=10, crop={"x": [9, 60]}).stated_origin(2) is None


def test_a_vast_budget_is_planned_without_going_through_it(job):
    workflow = prepared(job | {"bands": [7, 14], "budget": {"shot_gradients": 10**11}})
    last, share = workflow.schedule.last, cost.time_shares(workflow.problem, workflow.schedule)
    assert 0 < share(last // 5) < 0.2  # the first band has a fifth of the iterations, and is cheap
    assert share(3 * last // 5) == pytest.approx((share(last // 5) + 1) / 2)
    with pytest.raises(InputError, match="would take centuries"):
        prepared(job | {"budget": {"shot_gradients": 10**30}})


def test_shots_of_one_trace_cannot_give_their_wavelets(job, tmp_path):
    lone = hpcfwi.Survey(STATIONS[0], [(20, 10)], WAVELET, 0.004)
    job["observed"] = write_shots(tmp_path / "lone.sgy", np.tile(WAVELET[:, None], (3, 1, 1)), lone)
    del job["start"]["origin"]
    with pytest.raises(InputError, match="one receiver cannot give both"):
        prepared(job)


def test_blocks_of_observed_and_simulated_traces_alternate():
    observed = np.random.default_rng(0).standard_normal((30, 24)) * np.arange(1, 25)
    figure = interleaved(observed, {"Same": observed, "Reversed": -observed / 2}, 0.004)
    same, other = (axes.images[0].get_array()[1:] for axes in figure.axes)
    assert np.allclose(other / same, np.tile([1, 1, -1, -1], 6))


def test_a_bad_shot_and_the_held_out_one_stand_out():
    energy = np.ones((5, 8))
    residual = 0.1 * energy
    residual[3] = 0.9
    arrays = {"energy": energy, "residual": residual, "start_residual": energy, "noise": 0 * energy}
    arrays |= {"offsets": np.arange(8.0) * energy, "held_out": np.indices((5, 8))[0] == 1}
    _, result, *_ = fit.by_shot_and_offset(arrays).figure.subfigs[0].axes
    assert np.allclose(result.images[0].get_array(), [0.1, 0.1, 0.1, 0.9, 0.1])
    assert set(result.lines[0].get_xdata()) == {1}
