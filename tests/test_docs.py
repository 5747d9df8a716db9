"""The manual's commands, Python and jobs as they are printed, on stand-ins for the reader's files.

The scripts that it includes from examples/ are run by test_examples.py.
"""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
import segyio
import yaml

import hpcfwi
from benchmarks import synthetic
from hpcfwi import cli, workflows
from hpcfwi.geology import generate
from tests.refraction import lines
from tests.sections import normalised_mse

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
SMALLER = {
    "invert.yaml": ["budget.shot_gradients=14"],
    "big.yaml": ["budget.shot_gradients=42"],
    "predict.yaml": ["refine.shot_gradients=10"],
    "train.yaml": ["epochs=1", "network={name: fwinet, width: 4}"],
    "evaluate.yaml": ["lpips=false"],
    "sweep.yaml": [
        "trials=1",
        "job={path: ddnet.yaml, epochs: 1, network: {name: ddnet70, width: 2}}",
    ],
    "runs/sweep/best.yaml": ["epochs=1"],
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hpcfwi.report.page.sections_of", lambda *_: [])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def each_page(language=None):
    """Parametrise a test by the pages, or by those that have code in a language."""
    pages = [page for page in PAGES if not language or blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def write_shots():
    stations = ([(10, x) for x in range(*span)] for span in ((50, 700, 100), (0, 720, 20)))
    survey = hpcfwi.Survey(*stations, hpcfwi.ricker(8, 175, 0.004), 0.004)
    synthetic.write_shots("shots.sgy", hpcfwi.simulate(synthetic.layered(), 10, survey), survey)


def follow(tutorial):
    """Write its job files and give its commands. `submit` sends nothing: the job runs here."""
    text = (DOCS / f"tutorials/{tutorial}.md").read_text()
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "yaml":
            Path(block.splitlines()[0].removeprefix("# ")).write_text(block)
            continue
        for program, command, target, *rest in map(shlex.split, block.splitlines()):
            if command in ("plan", "run"):
                rest += [*SMALLER.get(target, ()), "compute.workers=1"]
            elif command == "submit":
                hpcfwi.run(target, [*SMALLER[target], "compute.workers=1"])
                rest.append("--dry-run")
            assert program == "hpcfwi"
            assert not cli.app([command, target, *rest], standalone_mode=False)
    for path in re.findall(r"`(runs/\S+\.\w+)`", text):
        assert Path(path).exists()


def test_own_shots_and_a_cluster(capsys):
    write_shots()
    follow("shots")
    follow("cluster")
    assert "#SBATCH --nodes=2" in capsys.readouterr().out


def test_a_refraction_line(monkeypatch):
    monkeypatch.setattr("hpcfwi.refraction.mesh._FEWEST_COLUMNS", 50)
    survey, gathers = lines.records(lines.diving(lines.spread(), 500, 40))
    Path("shots").mkdir()
    synthetic.write_shots("shots/all.sgy", gathers, survey)
    Path("topography.txt").write_text("-5 600\n20 602\n50 601\n")
    follow("refraction")
    assert np.ptp(np.load("runs/edited/topography.npy")) == pytest.approx(1.7, abs=0.1)


def test_simulating_marine_and_land_lines():
    np.save("vp.npy", synthetic.layered())
    np.save("rho.npy", 1000 + synthetic.layered() / 2)
    Path("ground.csv").write_text("x,depth\n0,10\n300,40\n710,0\n")
    follow("simulate")
    assert set(hpcfwi.read_traces("land.sgy").header("trace_kind")) == {12, 14}


def test_openfwi():
    maps = np.stack([generate("flatvel-a", (70, 70), 0, k).velocity for k in range(10)])
    np.save("maps.npy", maps)
    np.save("gathers.npy", hpcfwi.simulate_openfwi(maps[0]))
    follow("openfwi")
    assert np.abs(np.load("runs/predicted/velocity.npy") - maps[0]).mean() < 150


def test_a_sweep(pairs, ray_cluster):
    Path("data").mkdir()
    Path("data/maps.zarr").symlink_to(pairs)
    follow("sweep")
    assert Path("runs/best/model.safetensors").exists()


def test_wells_and_a_volume():
    impedance = synthetic.beds((6, 12))
    spec = segyio.spec()
    spec.ilines, spec.xlines, spec.samples = range(101, 107), range(301, 313), range(0, 480, 4)
    spec.sorting, spec.format = segyio.TraceSortingFormat.INLINE_SORTING, 5
    with segyio.create("survey.sgy", spec) as file:
        file.trace = synthetic.seismic_of(impedance).reshape(-1, 120)
        file.header = [{189: i, 193: x} for i in spec.ilines for x in spec.xlines]
    synthetic.write_well("a", impedance[1, 2])
    synthetic.write_well("b", impedance[4, 8])
    follow("wells")
    assert normalised_mse(segyio.tools.cube("runs/volume/impedance.sgy"), impedance) < 0.2


@each_page("python")
def test_the_python_blocks_run(page):
    """The blocks of a page share their names."""
    code = "\n".join(blocks(page, "python"))
    if "shots.sgy" in code:
        write_shots()
    if "a.las" in code:
        synthetic.write_well("a", synthetic.beds((6, 12))[1, 2])
    exec(compile(code, str(page), "exec"), {"__name__": "__main__"})


@each_page("yaml")
def test_the_jobs_match_their_schemas(page):
    for block in blocks(page, "yaml"):
        if block.startswith("# "):  # a later job may name this file
            Path(block.splitlines()[0].removeprefix("# ")).write_text(block)
        for job in yaml.safe_load_all(block):
            workflows.load(job)


def test_the_generated_reference_is_current():
    for path, text_of in runpy.run_path(str(DOCS / "tools/reference.py"))["PAGES"].items():
        assert path.read_text() == text_of(), "run `make docs`"


def test_the_python_reference_has_every_exported_name():
    documented = re.findall(r"^::: hpcfwi\.(\w+)", (DOCS / "reference/python.md").read_text(), re.M)
    assert set(hpcfwi.__all__) <= set(documented)


@each_page()
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
