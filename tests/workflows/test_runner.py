"""What every job has in common: its checks, its overrides and its run folder."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcfwi
from hpcfwi import workflows
from hpcfwi.base import allocation
from hpcfwi.distributed import runtime
from hpcfwi.storage.runs import RunFolder
from tests.support import invert_job, layered, simulate_job, write_job

JOBS = sorted((Path(__file__).parents[2] / "jobs").rglob("*.yaml"))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("kind=invret", "Did you mean invert?"),
        ("bugdet.shot_gradients=5", "unknown key bugdet. Did you mean budget?"),
        ("start={path: km.npy, spaceing: 10}", "unknown key start.spaceing. Did you mean spacing?"),
        ("start={path: km.npy}", "start.spacing is missing"),
        ("start.spacing=1,5", "1,5 is ambiguous"),
        ("start.spacing=nan", "start.spacing: should be a finite number"),
        ("start.spacing=5", "the model spans"),
        ("start.spacing=100", "cannot carry"),
        ("start.path=gone.npy", "gone.npy: does not exist"),
        (
            "start.path=km.npy",
            "km.npy: velocities span 1.8 to 2.6, which looks like km/s. Set start.unit: km/s.",
        ),
        (
            "start.path=nan.npy",
            "nan.npy: 1 of 2880 values are NaN or infinite, the first at index (3, 4)",
        ),
        ("start.path=transposed.npy", "Set start.order: xz"),
        ("start.crop.x=[0, 99]", "start.crop.x"),
        ("truth=transposed.npy", "truth: has shape (72, 40)"),
        ("observed=km.npy", "holds no gathers"),
        ("prior=gone", "holds no trained network"),
        ("bounds.max=2000", "do not hold the start"),
        ("bands=[9, 3]", "low to high"),
        ("bands=[0.01]", "holds nothing below"),
        ("fixed_above=9000", "fixes the whole model"),
        ("budget=600", "should be a group of keys"),
        ("budget.shot_gradients=0", "Give at least 1, or start from picks"),
        ("compute.workers=999", "cannot be placed"),
        ("output=km.npy", "km.npy"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(
    shots, tmp_path, monkeypatch, override, message
):
    monkeypatch.chdir(tmp_path)
    holed = layered()
    holed[3, 4] = np.nan
    for name, model in (("km", layered() / 1000), ("nan", holed), ("transposed", layered().T)):
        np.save(name, model)
    with pytest.raises(hpcfwi.InputError, match=re.escape(message)):
        hpcfwi.run(invert_job(shots, "out"), [override])
    assert not Path("out").exists()


def test_an_unknown_key_inside_a_range_gets_its_neighbour(shots):
    with pytest.raises(hpcfwi.InputError, match=r"survey\.sources\.x\.stepp\. Did you mean step"):
        hpcfwi.plan(simulate_job(shots), ["survey.sources.x.stepp=1"])


def test_an_override_adds_to_a_bare_value(tmp_path):
    job = {"kind": "train", "output": "out", "data": "data.zarr", "network": "ddnet70"}
    network = workflows.load(job, ["network.width=8"])[1].network
    assert (network.name, network.width) == ("ddnet70", 8)
    with pytest.raises(hpcfwi.InputError, match="output is a single value"):
        workflows.load(job, ["output.path=x"])

    path = write_job(tmp_path / "train.yaml", job)
    sweep = {"kind": "tune", "output": "out", "search": {"seed": [1]}}
    for searched in (job, path, {"path": path}, {"path": path, "network": "ddnet70"}):
        loaded = workflows.load(sweep | {"job": searched}, ["job.network.width=8"])[1]
        assert loaded.job["network"] == {"name": "ddnet70", "width": 8}


def test_a_run_limits_torchs_threads_only_while_it_lasts(shots, tmp_path, monkeypatch):
    import torch

    during, before = [], torch.get_num_threads()
    monkeypatch.setattr(allocation, "threads", lambda: 1)
    monkeypatch.setattr("hpcfwi.report.write_report", lambda folder: None)
    kind = workflows.load(job := simulate_job(shots, output=str(tmp_path)))[0]
    monkeypatch.setattr(kind, "run", lambda *_: during.append(torch.get_num_threads()) or {})
    torch.set_num_threads(2)
    try:
        hpcfwi.run(job)
        assert (during, torch.get_num_threads()) == ([1], 2)
    finally:
        torch.set_num_threads(before)


def test_a_folder_belongs_to_one_job(shots, tmp_path):
    job = invert_job(shots, tmp_path / "run", 8)
    first = hpcfwi.run(job)
    for override, reason in [
        ("seed=1", "its seed is 0, not 1"),
        ("budget.shot_gradients=4", "can be raised but not lowered"),
        (f"start.path={shots}/true.npy", "its start had other content"),
    ]:
        with pytest.raises(hpcfwi.InputError, match=reason):
            hpcfwi.run(job, [override])
    with pytest.raises(hpcfwi.InputError, match="its kind is invert"):
        hpcfwi.run(simulate_job(shots, output=job["output"]))

    shutil.copytree(shots, tmp_path / "moved")
    assert hpcfwi.run(invert_job(tmp_path / "moved", job["output"], 8, compute={})) == first
    assert hpcfwi.run(tmp_path / "run/job.yaml") == first


def test_a_users_own_files_are_never_overwritten(shots, tmp_path):
    (tmp_path / "velocity.npy").write_text("mine")
    with pytest.raises(hpcfwi.InputError, match=r"overwrite its velocity\.npy"):
        hpcfwi.run(invert_job(shots, tmp_path))


def test_a_live_folder_and_a_newer_one_are_refused(shots, tmp_path):
    with (
        RunFolder(str(tmp_path)).locked(),
        pytest.raises(hpcfwi.InputError, match="another process"),
    ):
        hpcfwi.run(invert_job(shots, tmp_path))
    (tmp_path / "summary.json").write_text('{"format_version": 99}')
    with pytest.raises(hpcfwi.InputError, match="Upgrade"):
        hpcfwi.run(invert_job(shots, tmp_path))


def test_a_job_too_large_for_the_memory_is_refused(shots, tmp_path, monkeypatch):
    monkeypatch.setattr(runtime, "is_running", lambda: False)
    monkeypatch.setattr(allocation, "memory", lambda: 10**8)
    for action in (hpcfwi.plan, hpcfwi.run):
        with pytest.raises(hpcfwi.InputError, match="of memory"):
            action(invert_job(shots, tmp_path))


def test_plan_writes_nothing_and_grows_with_the_budget(shots, tmp_path):
    short, long = (hpcfwi.plan(invert_job(shots, tmp_path / "out", n)) for n in (40, 40_000))
    assert long["choices"]["iterations"] == 1000 * short["choices"]["iterations"]
    assert long["seconds"] > short["seconds"]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("kind", workflows.KINDS)
def test_templates_are_valid_and_so_are_their_commented_keys(kind, tmp_path):
    text = workflows.template(kind)
    opened = re.sub(r"(?m)^( *)# (?= *[a-z_]+:( |$))(?!path:)", r"\1", text)
    opened = opened.replace("generate: folded", "path: maps.npz")  # most keys go with a path
    assert len(opened) < len(text)
    for content in (text, opened):
        (tmp_path / "job.yaml").write_text(content)
        assert workflows.load(tmp_path / "job.yaml")[1].kind == kind


@pytest.mark.parametrize("path", JOBS, ids=lambda path: path.name)
def test_the_shipped_jobs_are_valid(path):
    assert workflows.load(path)[1].output
