"""The tutorials' commands as they are printed, on small stand-ins for the reader's files."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
import segyio

import hpcfwi
from hpcfwi import cli
from hpcfwi.geology import generate
from tests import sections, support

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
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
    stations = ([(10, x) for x in range(*span)] for span in ((50, 700, 100), (0, 720, 20)))
    survey = hpcfwi.Survey(*stations, hpcfwi.ricker(8, 175, 0.004), 0.004)
    support.write_shots("shots.sgy", hpcfwi.simulate(support.layered(), 10, survey), survey)
    follow("shots")
    follow("cluster")
    assert "#SBATCH --nodes=2" in capsys.readouterr().out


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
    impedance = sections.beds((6, 12))
    spec = segyio.spec()
    spec.ilines, spec.xlines, spec.samples = range(101, 107), range(301, 313), range(0, 480, 4)
    spec.sorting, spec.format = segyio.TraceSortingFormat.INLINE_SORTING, 5
    with segyio.create("survey.sgy", spec) as file:
        file.trace = sections.seismic_of(impedance).reshape(-1, 120)
        file.header = [{189: i, 193: x} for i in spec.ilines for x in spec.xlines]
    sections.write_well("a", impedance[1, 2])
    sections.write_well("b", impedance[4, 8])
    follow("wells")
    assert sections.error(segyio.tools.cube("runs/volume/impedance.sgy"), impedance) < 0.2


def test_the_job_reference_is_current():
    generated = runpy.run_path(str(DOCS / "reference.py"))["reference"]()
    assert (DOCS / "reference.md").read_text() == generated + "\n", "run `make docs`"


@pytest.mark.parametrize("page", [ROOT / "README.md", *DOCS.rglob("*.md")], ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
