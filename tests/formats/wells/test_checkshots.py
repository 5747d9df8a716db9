import numpy as np
import pytest

import hpcfwi
from hpcfwi.errors import AccuracyWarning
from hpcfwi.formats.wells.well_files import convert_well, describe_well


@pytest.mark.parametrize(
    "text",
    [
        "0 0\n304.8 0.3\n609.6 0.5\n",
        "Checkshots of well A\n609,6;500\n0;0\n304,8;300\n304,8;300\n",
        "OWT (ms),MD (ft),Note\n0,0,top\n150,1000,\n-999.25,1500,lost\n250,2000,\n",
        ",0,,0\n,304.8,,0.3\n,609.6,,0.5\n",
        "depth_m\ttwt_s\n0\t0\n304.8\t0.3\n609.6\t0.5\n",
    ],
)
def test_units_orders_and_repeats(tmp_path, text):
    (tmp_path / "td.txt").write_text(text)
    shots = hpcfwi.read_checkshots(tmp_path / "td.txt")
    assert np.allclose([shots.depth, shots.time], [[0, 304.8, 609.6], [0, 0.3, 0.5]])


@pytest.mark.parametrize("text", ["0 0\n600 0.5\n", "OWT (ms),MD (m)\n0,0\n250,600\n"])
def test_checkshots_are_described_and_converted(tmp_path, text):
    (tmp_path / "td.txt").write_text(text)
    assert describe_well(tmp_path / "td.txt")["two-way time"] == "0 to 0.5 s"
    convert_well(tmp_path / "td.txt", tmp_path / "td.csv")
    assert np.allclose(hpcfwi.read_checkshots(tmp_path / "td.csv"), [[0, 600], [0, 0.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0\n300 0.3\n600 0.2\n", "lines 2 and 3.*rise together"),
        ("0 0\n0.3 300\n0.5 600\n", "which no well has"),
        ("all depths in feet\n0 0\n1000 0.3\n", "Name the columns"),
        ("0 0 0\n300 300 0.3\n", "Name the columns"),
        ("MD (m),TWT (h)\n0,0\n300,0.3\n", "unknown unit 'h'"),
        ("TVDSS (m),TWT (ms)\n-300,-300\n-600,-500\n", "positive downward"),
        ("300 0.3\n", "fewer than two"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "td.txt").write_text(text)
    with pytest.raises(hpcfwi.InputError, match=message):
        hpcfwi.read_checkshots(tmp_path / "td.txt")


def test_unknown_names_are_read_by_position_with_a_warning(tmp_path):
    (tmp_path / "td.txt").write_text("Teufe Zeit\n0 0\n300 0.3\n")
    with pytest.warns(AccuracyWarning, match="read as depth in metres"):
        assert hpcfwi.read_checkshots(tmp_path / "td.txt").time.tolist() == [0, 0.3]


@pytest.mark.parametrize("well", ["F02-1", "F03-2", "F03-4", "F06-1"])
def test_real_checkshots(data, well):
    path = data / f"field/f3/wells/{well}_TD.txt"
    expected = sorted(set(map(tuple, np.loadtxt(path))))
    assert list(zip(*hpcfwi.read_checkshots(path), strict=True)) == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "Times are one way\nDepth (m);Time (ms)\n100;50\n200;90\n300;120\n",
        "#  Survey\n#\tMD (m)\tOWT\tMD (m)\tOWT#\n#\t100\t0.05\t200\t0.09\n#\t300\t0.12\n",
        "MD (m),OWT,MD (m),OWT\n100,0.05,300,0.12\n200,0.09,,\n",
        "MD (m),TWT\n100,0.1\n200,0.179\n200,0.181\n300,0.24\n",
        "TVDSS (m),TWT\n-100,0.1\n-200,0.18\n-300,0.24\n",
        "Well,MD (m),TWT\nA,100,0.2\nA,150,0.3\nB,100,0.1\n,200,0.18\n,300,0.24\n",
    ],
    ids=["title", "comments", "columns", "repeated", "elevations", "wells"],
)
def test_tables_as_reports_print_them(tmp_path, text):
    (tmp_path / "td.txt").write_text(text)
    shots = hpcfwi.read_checkshots(tmp_path / "td.txt", well="B")
    assert np.allclose(shots, [[100, 200, 300], [0.1, 0.18, 0.24]])


def test_an_interval_velocity_that_no_rock_has(tmp_path):
    (tmp_path / "td.txt").write_text("0 0\n500 0.5\n600 0.505\n900 0.8\n")
    with pytest.warns(AccuracyWarning, match="from 500 to 600 m its times give 40000 m/s"):
        hpcfwi.read_checkshots(tmp_path / "td.txt")
