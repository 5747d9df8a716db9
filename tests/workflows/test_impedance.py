"""Learning impedance from labels and from wells, with the default method."""

import numpy as np
import pytest

import hpcfwi
from benchmarks.small_jobs import ALONE, labelled_job, predict_job
from benchmarks.synthetic import beds, seismic_of, write_well
from hpcfwi import workflows
from hpcfwi.errors import AccuracyWarning
from hpcfwi.formats.seismic.trace_files import TraceFile
from hpcfwi.poststack.cube import Cube
from hpcfwi.poststack.guided.blind_wells import BlindInversion
from hpcfwi.poststack.welltie.settings import WellFile
from hpcfwi.poststack.welltie.ties import Ties
from hpcfwi.poststack.welltie.well_files import tie_well_files
from hpcfwi.storage.checkpoints import load_checkpoint
from hpcfwi.storage.runs import RunFolder
from tests.sections import WEIGHTS, normalised_mse
from tests.segy_files import make_segy

pytestmark = pytest.mark.usefixtures("no_reports")


def test_the_default_beats_both_baselines_on_blind_wells_and_between_them(guided, tmp_path):
    scores = RunFolder(str(guided / "run")).summary()["scores"]
    assert 2 * scores["blind_mse"] < scores["blind_least_squares_mse"]
    assert scores["blind_least_squares_mse"] < scores["blind_wells_only_mse"]
    hpcfwi.run(predict_job(guided / "run", guided / "seismic.npy", tmp_path))
    assert normalised_mse(np.load(tmp_path / "impedance.npy"), beds()) < 0.03
    report = (guided / "run/report.html").read_text()
    assert all(text in report for text in ("Blind wells", "damped least squares", "Ties"))


def test_a_clean_volume_is_recovered_from_three_wells(tmp_path):
    truth = beds((7, 8), samples=100)
    hpcfwi.run(labelled_job(tmp_path, truth, [1, 30, 50], weights=WEIGHTS))
    hpcfwi.run(predict_job(tmp_path / "run", tmp_path / "seismic.npy", tmp_path / "out"))
    assert normalised_mse(np.load(tmp_path / "out/impedance.npy"), truth) < 0.01


def test_a_false_log_spoils_its_neighbours_but_not_its_own_blind_prediction(tmp_path):
    results = []
    for name, scale in (("true", 1), ("false", np.linspace(1, 3, 120) * beds(seed=5)[0] / 4e6)):
        job = labelled_job(tmp_path / name, beds(), [2, 20, 40], snr_db=20, weights=WEIGHTS)
        logs = np.load(tmp_path / name / "logs.npy")
        logs[1] *= scale
        np.save(tmp_path / name / "logs.npy", logs)
        hpcfwi.run(job)
        results.append(load_checkpoint(f"{job['output']}/blind").arrays["method"])
    changes = np.abs(results[0] - results[1]).max(axis=1)
    assert changes[1] < 0.01 < 0.3 < changes[0]  # the shared slopes do feel the wavelet


def test_a_stopped_search_resumes_to_the_same_result(guided, tmp_path, monkeypatch):
    def predict(*arguments):
        calls.append(arguments)
        if len(calls) == 10:
            raise hpcfwi.Stopped
        return original(*arguments)

    calls, original = [], BlindInversion.predict
    monkeypatch.setattr(BlindInversion, "predict", predict)
    with pytest.raises(hpcfwi.Stopped):
        hpcfwi.run(guided / "run/job.yaml", [f"output={tmp_path}"])
    whole = RunFolder(str(guided / "run"))
    scores = hpcfwi.run(guided / "run/job.yaml", [f"output={tmp_path}"])["scores"]
    assert scores == pytest.approx(whole.summary()["scores"])
    assert len(calls) == 4 * (len(whole.metrics()) + 1) + 2


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """A volume of 5 × 6 traces with coordinates, and its impedance."""
    folder, truth = tmp_path_factory.mktemp("survey"), beds((5, 6), samples=200)
    rows, columns = np.indices((5, 6)).reshape(2, -1)
    fields = {189: 100 + 2 * rows, 193: 300 + columns, 71: -10}
    fields |= {181: 6_000_000 + 250 * columns, 185: 7_000_000 + 250 * rows}
    make_segy(folder / "survey.sgy", 1000 * seismic_of(truth).reshape(30, -1), fields)
    return folder / "survey.sgy", truth


def wells_job(survey, folder, wells, **data):
    data = {"seismic": str(survey[0]), "wells": wells} | data
    job = {"kind": "train", "output": str(folder / "run"), "data": data}
    return job | {"weights": WEIGHTS, "compute": ALONE}


def test_wells_are_placed_timed_and_tied(survey, tmp_path):
    truth, name = survey[1], "<b>$\\broken$"
    (tmp_path / "c.track").write_text("600100 700100 0 0\n600110 700100 2000 2000\n")
    wells = [
        write_well(tmp_path / "a", truth[1, 0]) | {"inline": 102, "crossline": 300, "name": name},
        write_well(tmp_path / "b", truth[0, 5], feet=True, late=0.02) | {"x": 600130, "y": 699990},
        write_well(tmp_path / "c", truth[4, 4], density=False) | {"density": "gardner"},
        {"path": write_well(tmp_path / "d", truth[3, 1])["path"], "trace": 19, "top_time": 0},
    ]
    wells[2]["track"] = str(tmp_path / "c.track")
    summary = hpcfwi.run(wells_job(survey, tmp_path, wells))
    ties = Ties.load(summary["output"])
    assert ties.wells.bins.tolist() == [[1, 0], [0, 5], [4, 4], [3, 1]]
    assert ties.shifts == pytest.approx([0, -0.02, 0, 0])
    misfits = ties.wells.logs - np.log(truth[tuple(ties.wells.bins.T)])
    assert np.nanstd(misfits[:3]) < 0.02
    assert summary["scores"]["tie_correlation"] > 0.97
    assert summary["scores"]["blind_correlation"] > 0.97
    hpcfwi.run(predict_job(tmp_path / "run", survey[0], tmp_path / "out"))
    for run in ("run", "out"):
        hpcfwi.report.page.write_report(RunFolder(str(tmp_path / run)))
    assert "&lt;b&gt;$\\broken$" in (tmp_path / "run/report.html").read_text()
    report = (tmp_path / "out/report.html").read_text()
    assert all(
        text in report for text in ("Inline 1", "Crossline 30", "Time 0.400", "least squares")
    )


@pytest.mark.parametrize(
    ("well", "keys", "message"),
    [
        ({}, {"inline": 120, "crossline": 301}, "outside the survey.*inlines 100 to 108"),
        ({}, {"x": 6000, "y": 7000}, "outside the survey.*x 600000 to 600125"),
        ({}, {"trace": 30}, "outside the survey.*0 to 29"),
        ({}, {"inline": 100}, "say in one way where"),
        ({"late": 1}, {"trace": 0}, "no overlap in time.*0 to 0.796 s.*0.998 to 1.79"),
        ({"density": False}, {"trace": 0}, "no density curve.*gardner"),
        ({}, {"trace": 0, "velocity": "DTX"}, "no curve 'DTX'"),
        ({}, {"track": "slanted"}, "is deviated"),
    ],
)
def test_a_well_that_cannot_be_used_is_refused(survey, tmp_path, monkeypatch, well, keys, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slanted").write_text("MD (m),X,Y\n0,600000,700000\n1000,600500,700000\n")
    wells = [write_well(tmp_path / "a", survey[1][0, 0], **well) | keys]
    with pytest.raises(hpcfwi.InputError, match=message):
        hpcfwi.run(wells_job(survey, tmp_path, wells))
    assert not (tmp_path / "run").exists()


def test_a_deviated_well_is_timed_and_tied_along_its_survey(survey, tmp_path):
    """A straight hole, 10° off the vertical, that crosses the five inlines to the north."""
    cosine, sine = np.cos(np.radians(10)), np.sin(np.radians(10))
    impedance = survey[1][2, 2]
    velocity = (impedance / 310) ** 0.8
    tops = np.r_[0, np.cumsum(velocity * 0.002)]
    depth = np.arange(0.25, 560, 0.5)
    sample = np.searchsorted(tops, depth * cosine) - 1
    curves = np.c_[depth, velocity[sample], (impedance / velocity)[sample]]
    np.savetxt(tmp_path / "w.txt", curves, header="MD(m) VP(m/s) RHOB(kg/m3)")
    (tmp_path / "dev.txt").write_text("MD(m) INC AZIM\n0 10 0\n600 10 0\n")
    well = {"path": tmp_path / "w.txt", "track": tmp_path / "dev.txt", "top_time": 0, "shift": 0}
    well = WellFile.parse(well | {"x": 600_050, "y": 700_000, "reach": 20})
    cube = Cube.open(TraceFile(path=str(survey[0])))
    with pytest.warns(AccuracyWarning, match="along the 5 traces"):
        wells, _ = tie_well_files([well], cube, cube, None, "wells")
    assert wells.bins.tolist() == [[2, 2]]
    logged = np.flatnonzero(np.isfinite(wells.logs[0]))
    assert abs(logged[-1] - sample[-1]) <= 1
    rows = np.rint(tops[logged] / cosine * sine / 25).astype(int)
    passed = 1000 * seismic_of(survey[1])[rows, 2, logged]
    assert np.isclose(wells.traces[0, logged], passed).mean() > 0.9


@pytest.mark.parametrize("given", ["header", "key", "track", "nowhere"])
def test_checkshots_below_sea_level_meet_a_log_below_the_kelly_bushing(survey, tmp_path, given):
    well = write_well(tmp_path / "a", survey[1][0, 0]) | {"trace": 0, "shift": 0}
    cube = Cube.open(TraceFile(path=str(survey[0])))

    def log(keys):
        return tie_well_files([WellFile.parse(keys)], cube, cube, None, "wells")[0].logs

    expected, las = log(well), tmp_path / "a.las"
    np.savetxt(
        well["checkshots"], np.loadtxt(well["checkshots"]) - [30.48, 0], header="TVDSS(m) TWT"
    )
    if given == "nowhere":
        with pytest.warns(AccuracyWarning, match="share a datum. Set elevation"):
            log(well)
        return
    if given == "header":
        las.write_text(las.read_text().replace("~Curve", "~Parameter\nEKB.FT 100 :\n~Curve"))
    (tmp_path / "a.track").write_text("600000 700000 -30.48 0\n600000 700000 1969.52 2000\n")
    keys = {"key": {"elevation": 30.48}, "track": {"track": tmp_path / "a.track"}}
    assert log(well | keys.get(given, {})) == pytest.approx(expected, nan_ok=True)


def test_one_way_times_that_the_sonic_contradicts_and_a_stack_in_depth(survey, tmp_path):
    well = write_well(tmp_path / "a", survey[1][0, 0]) | {"trace": 0, "shift": 0}
    np.savetxt(well["checkshots"], np.loadtxt(well["checkshots"]) / [1, 2])
    path = make_segy(tmp_path / "z.sgy", seismic_of(survey[1][0]), text="KIRCHHOFF PSDM STACK")
    with pytest.warns(AccuracyWarning, match="in depth, but it is read as time"):
        cube = Cube.open(TraceFile(path=str(path)))
    with pytest.warns(AccuracyWarning, match="name one-way times OWT"):
        tie_well_files([WellFile.parse(well)], cube, cube, None, "wells")


def test_true_depths_show_a_deviated_well_and_missing_curves_are_named(survey, tmp_path):
    depth = np.arange(1.0, 900)
    for header, message in (("TVD (m),VP (m/s)", "is deviated"), ("GR,PHI", "no sonic")):
        rows = np.c_[depth, 0.8 * depth, 2000 + depth]
        np.savetxt(tmp_path / "w.csv", rows, "%g", ",", header=f"MD (m),{header}", comments="")
        with pytest.raises(hpcfwi.InputError, match=message):
            hpcfwi.plan(wells_job(survey, tmp_path, [{"path": tmp_path / "w.csv", "trace": 0}]))


def test_a_lone_well_at_the_wrong_time_gets_a_warning(survey, tmp_path):
    well = write_well(tmp_path / "a", survey[1][0, 0], late=0.1) | {"trace": 0, "shift": 0}
    with pytest.warns(AccuracyWarning, match="correlates poorly"):
        summary = hpcfwi.run(wells_job(survey, tmp_path, [well]) | {"wavelet": {"ricker": 28}})
    assert list(summary["scores"]) == ["tie_correlation"]
    assert "No well is blind" in summary["warnings"][-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("data.labels.traces=[0,1]", r"shape \(4, 120\).*\(2, 120\)"),
        ("data.labels.traces=[0,1,2,2]", "same trace"),
        ("data.labels.path={0}/seismic.npy", "absolute impedance"),
        ("data.seismic.interval=null", "sample interval"),
        ("data.window=[100,400]", "0 to 0.476 s"),
        ("data.labels=null", "either labels"),
        ("wavelet.ricker=200", "cannot hold"),
        ("epochs=3", "applies to networks"),
        ("network=unet", "no network for impedance"),
    ],
)
def test_bad_keys_are_refused(guided, tmp_path, change, message):
    with pytest.raises(hpcfwi.InputError, match=message):
        hpcfwi.plan(guided / "run/job.yaml", [f"output={tmp_path}", change.format(guided)])


@pytest.mark.parametrize("kind", ["train", "predict"])
def test_the_templates_are_impedance_jobs(kind, guided, tmp_path):
    (tmp_path / "job.yaml").write_text(workflows.template(f"{kind}-impedance"))
    model = [f"model={guided}/run"] * (kind == "predict")
    assert "impedance" in workflows.load(tmp_path / "job.yaml", model)[0].__module__
