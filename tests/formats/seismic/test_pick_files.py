import numpy as np
import pytest

import hpcfwi

SGT = "3 # points\n#x y\n0 10\n5 11.5\n10 12\n2 # picks\n#s g t\n1 2 0.01\n3 1 0.02\n"


def read(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return hpcfwi.read_picks(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.sgt", SGT),
        ("a.SGT", "3\n# x y z\n0 0 10\n5 0 11.5\n10 0 12\n3\n# g s t/ms valid\n2 1 10 1\n"
         "1 3 20 1\n2 3 5 0\n0\n"),
        ("a.csv", "Source X;Source Z;Receiver X;Receiver Z;Time (ms)\n0;-10;5;-11,5;10\n"
         "0;-10;10;-12;-1\n10;-12;0;-10;20\n10;-12;5;-11,5;\n"),
        ("a.txt", "sx s_elev gx g_elev time_ms\n0 10 5 11.5 10\n10 12 0 10 20\n"),
    ],
)  # fmt: skip
def test_the_same_picks_in_several_forms(tmp_path, name, text):
    picks = read(tmp_path, name, text)
    assert picks.sources.tolist() == [[-10, 0], [-12, 10]]
    assert picks.receivers.tolist() == [[-11.5, 5], [-10, 0]]
    assert picks.times.tolist() == [0.01, 0.02]


def test_bounds_become_errors(tmp_path):
    text = "shot,source_x,receiver_x,time,time_low,time_high\n1,0,5,0.01,0.009,0.012\n"
    assert read(tmp_path, "a.csv", text).errors == pytest.approx([0.0015])


@pytest.mark.parametrize("name", ["a.csv", "a.sgt"])
def test_written_picks_read_back(tmp_path, name):
    picks = read(tmp_path, "b.sgt", SGT).replace(errors=[1e-3, 5e-5], delays=[0, 0.004])
    hpcfwi.write_picks(tmp_path / name, picks)
    back = hpcfwi.read_picks(tmp_path / name)
    for key in ("sources", "receivers", "times", "errors", *["delays"] * (name == "a.csv")):
        np.testing.assert_allclose(getattr(back, key), getattr(picks, key))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.sgt", SGT.replace("3 1 0.02", "0 1 0.02"), "line 9: names a point"),
        ("a.sgt", SGT.replace("3 1 0.02\n", ""), "counts 2 rows, and 1 follow"),
        ("a.sgt", SGT.replace("0.02", "late"), "line 9: 'late' is no number"),
        ("a.sgt", "", "lacks the count"),
        ("a.csv", "source_x,receiver_x,time\n0,5,10\n", r"time \(ms\)"),
        ("a.csv", "source_x,offset,time\n0,5,0.01\n", "no column named receiver_x"),
        ("a.csv", "source_x,receiver_x,time\n0,5,0.01\n0,,0.02\n", "line 3: has a time but"),
    ],
)
def test_bad_files_are_refused(tmp_path, name, text, message):
    with pytest.raises(hpcfwi.InputError, match=message):
        read(tmp_path, name, text)
