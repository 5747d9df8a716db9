"""`inspect` on shot records: its list of faults, its figure, and the encoding of its output."""

import io
import sys

import numpy as np
import pytest

import hpcfwi
from hpcfwi.cli.files import inspect
from hpcfwi.cli.printing import print_table, spell_out_unprintable
from hpcfwi.report.shot_records import shot_figure
from hpcfwi.storage.inspection import describe
from tests.segy_files import make_segy, noise

OFFSETS = 20 + 10 * np.arange(12)


def record(path, number, spoil=lambda traces: traces, scale=1):
    """A 30 Hz direct wave at 1000 m/s."""
    phase = (30 * np.pi * (0.002 * np.arange(150) - 0.04 - OFFSETS[:, None] / 1000)) ** 2
    traces = spoil((1 - 2 * phase) * np.exp(-phase) / OFFSETS[:, None] ** 0.5)
    fields = {9: number, 13: np.arange(1, 13), 73: 50 * number, 81: 50 * number + OFFSETS}
    return make_segy(path, traces, fields | {71: scale}, interval=2000)


def test_faults_are_listed_by_record_and_channel(tmp_path):
    def spoil(traces):
        traces[1], traces[3, 5], traces[9] = 0, np.nan, 100 * traces[9]
        traces[6] = traces[6].clip(max=0.05, min=-0.05)
        return traces

    record(tmp_path / "1.sgy", 1)
    assert describe(tmp_path)["problems"] == "none found"
    record(tmp_path / "2.sgy", 2, spoil)
    record(tmp_path / "3.sgy", 3, lambda traces: traces[::-1])
    found = describe(tmp_path)
    assert found["geometry"] == "3 shots of 12 receivers"
    places = {"NaN": "2, channel 4", "zero": "2, channel 2", "clipped": "2, channel 7"}
    places |= {"neighbours": "2, channel 10", "reversed": "3"}
    for problem, (word, place) in zip(found["problems"], places.items(), strict=True):
        assert word in problem
        assert problem.endswith(f"record {place}.")
    [problem] = describe(record(tmp_path / "far.sgy", 1, scale=10))["problems"]
    assert "move out at 10,000 m/s" in problem


@pytest.mark.parametrize(
    ("north", "east", "is_areal"),
    [
        (np.repeat([0, 50, 100, 150], 6), np.tile(50 * np.arange(6), 4), True),
        (np.repeat([0, 100], 12), np.tile(25 * np.arange(12), 2), True),
        (60 * np.sin(np.arange(24) / 3), 25 * np.arange(24), False),
    ],
)
def test_only_a_line_is_faulted_for_its_projection(tmp_path, north, east, is_areal):
    fields = {9: 1, 73: 990, 77: 1000, 81: 1000 + east, 85: 1000 + north}
    found = describe(make_segy(tmp_path / "a.sgy", noise(24, 150), fields))
    assert ("2-D model" not in str(found["problems"])) == ("layout" in found) == is_areal


def test_the_figure_shows_the_stations_the_gather_and_the_spectrum(tmp_path, capsys):
    paths = [record(tmp_path / f"{number}.sgy", number) for number in (1, 2)]
    on_map, _, _, gather, spectrum = shot_figure(hpcfwi.read_shots(paths), record=1).axes
    assert on_map.lines[1].get_xdata().tolist() == [50, 100]
    assert gather.images[0].get_array().argmax(axis=0).tolist() == (20 + OFFSETS // 2).tolist()
    frequencies, power = spectrum.lines[0].get_data()
    assert frequencies[power.argmax()] == pytest.approx(30, abs=2)
    inspect(f"{tmp_path}/*.sgy", ["component=vertical"], figure=str(tmp_path / "qc.png"))
    assert (tmp_path / "qc.png").read_bytes().startswith(b"\x89PNG")
    assert "vertical force" in capsys.readouterr().out


def test_output_in_an_encoding_that_lacks_our_signs(monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "ascii"))
    spell_out_unprintable()
    print_table({"grid": "2 × 3 kg/m³"})
    assert stream.buffer.getvalue().split()[1:] == b"2 x 3 kg/m3".split()


def test_a_job_without_a_kind_gets_no_guess():
    with pytest.raises(hpcfwi.InputError, match=r"kind is missing\. Add it, and choose from: sim"):
        hpcfwi.plan({"output": "out"})
