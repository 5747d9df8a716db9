"""The depths of wells: their sign and datum, their tracks, and tables of several wells."""

import csv

import numpy as np
import pytest

from hpcfwi import InputError, read_well
from hpcfwi.errors import AccuracyWarning
from hpcfwi.formats.wells.borehole import Borehole
from hpcfwi.formats.wells.logs import Logs
from hpcfwi.formats.wells.tracks import read_track
from hpcfwi.formats.wells.well_files import convert_well

pytestmark = pytest.mark.filterwarnings("error::hpcfwi.errors.AccuracyWarning")


@pytest.fixture
def table(tmp_path):
    def write(text):
        (tmp_path / "w.csv").write_text(text)
        return tmp_path / "w.csv"

    return write


def test_a_survey_of_a_quarter_circle(table):
    radius = 600 / np.pi  # it turns from vertical to due east in 300 m
    track = read_track(table("Depth (m),Dev (deg),Azimuth\n100,0,0\n400,90,90\n"))
    assert track.at(np.array([200, 400])) == pytest.approx(
        radius * np.array([[1 - np.sqrt(3) / 2, 0], [1, 0]]), abs=1e-3
    )
    hole = Borehole.of([], track, elevation=25)
    assert hole.convert(np.array([50, 200]), "md", "tvdss") == pytest.approx([25, 75 + radius / 2])
    assert hole.convert(np.array([100 + radius / 2]), "tvd", "md") == pytest.approx([200])


def test_a_table_of_two_depths_gives_the_elevation(table):
    logs = Logs.read(table("Depth (m),TVD SS,OWT\n520,500,0.3\n1020,900,0.5\n"))
    hole = Borehole.of([logs], None)
    assert (hole.elevation, hole.convert(np.array([700.0]), "tvdss", "md")) == (20, [770])


def test_elevations_become_depths(table):
    well = read_well(table("TVDSS (m),VP (m/s)\n-800,2000\n-801,2100\n-802,2200\n"))
    assert (well.depth.tolist(), well.velocity[0]) == ([800, 801, 802], 2000)
    with pytest.warns(AccuracyWarning, match="depths above the datum"):
        assert read_well(table("TVDSS (m),VP (m/s)\n-802,2000\n-801,2100\n")).depth[0] == -802


def test_the_fuller_sonic_is_read_or_named(table):
    def logs(count):
        rows = (f"{k},{500 if k < count else ''},400" for k in range(10))
        return table("\n".join(["MD (m),DT (us/m),DTCO (us/m)", *rows]))

    assert read_well(logs(3)).velocity == pytest.approx(np.full(10, 2500))
    with pytest.warns(
        AccuracyWarning, match="DT is read, which has 6 values, although DTCO has 10"
    ):
        assert read_well(logs(6)).velocity[0] == pytest.approx(2000)


def test_wells_are_never_merged(table):
    rows = [f"{name},{k},{speed}" for name, speed in (("A", 2000), ("B", 3000)) for k in range(9)]
    path = table("\n".join(["Well name,MD (m),VP (m/s)", *rows]))
    with pytest.raises(InputError, match="holds the wells A, B"):
        read_well(path)
    assert read_well(path, well="B").velocity.tolist() == [3000] * 9
    with pytest.warns(AccuracyWarning, match="depth starts again at 0 m"):
        read_well(table("\n".join(["Code,MD (m),VP (m/s)", *rows])))


def test_no_converted_cell_is_a_formula(table, tmp_path):
    convert_well(table("MD (m),@SUM,+SP\n1,-2.5,3\n"), tmp_path / "out.csv")
    cells = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert cells == [["MD [m]", "'@SUM", "'+SP"], ["1", "-2.5", "3"]]


def test_a_log_of_the_hole_names_no_wells(table):
    rows = (f"{k},{8.5 + k / 100},2000" for k in range(9))
    assert len(read_well(table("\n".join(["MD (m),HOLE (in),VP (m/s)", *rows]))).depth) == 9


@pytest.mark.parametrize(
    ("title", "kind"),
    [
        ("Depths below sea level", "tvdss"),
        ("Water depth below sea level: 120 m", ""),
        ("KB elevation from MSL: 25 m", ""),
    ],
)
def test_a_title_about_another_level_is_no_datum(table, title, kind):
    logs = Logs.read(table(f"# {title}\nDepth (m),TWT (s)\n500,0.5\n900,0.8\n"))
    assert logs.depth_kind(logs.depth_curve()) == kind
