"""One line, written with the faults of real headers. Each must read as the line that it is."""

import pickle

import numpy as np
import pytest

from hpcfwi import InputError, read_recording, read_shots, read_traces
from hpcfwi.errors import AccuracyWarning
from tests.segy_files import make_segy, noise

pytestmark = pytest.mark.filterwarnings("error::hpcfwi.errors.AccuracyWarning")

SHOT, CHANNEL = np.indices((4, 10)).reshape(2, -1)
SOURCE = 1000 + 60 * SHOT
OFFSET = 20 * CHANNEL - 70
RECEIVER = SOURCE + OFFSET
VALUES = noise(40, 50)
FIELDS = {9: SHOT + 1, 13: CHANNEL + 1, 29: 1, 37: OFFSET, 73: SOURCE, 81: RECEIVER}
ON_MAP = {73: SOURCE + 500_000, 81: RECEIVER + 500_000, 77: 7_000_000, 85: 7_000_000}


def write(path, fields=(), rows=slice(None), **options):
    columns = {b: np.broadcast_to(v, 40)[rows] for b, v in (FIELDS | dict(fields)).items()}
    return make_segy(path, VALUES[rows], columns, **options)


def changed(values, rows, new):
    values = np.broadcast_to(values, 40).copy()
    values[rows] = new
    return values


def assert_is_the_line(shots, live=True):
    sources, receivers = shots.on_line()
    live = np.broadcast_to(live, 40).reshape(4, 10)
    assert np.array_equal(shots.live, live)
    assert sources[:, 1] == pytest.approx([70, 130, 190, 250], abs=0.6)
    assert receivers[live, 1] == pytest.approx(RECEIVER[live.ravel()] - 930, abs=0.6)
    assert 0 <= receivers[..., 1].min() <= receivers[..., 1].max() < 361
    assert np.array_equal(shots.gather(2).T, VALUES[20:30] * live[2, :, None])


@pytest.mark.parametrize(
    "fields",
    [
        {73: 0},
        {73: 0, 37: abs(OFFSET)},
        ON_MAP | {73: 0, 77: 0},
        {81: 0},
        {73: 0, 81: 0, 181: SOURCE + OFFSET // 2},
        {73: SOURCE + OFFSET // 2, 81: SOURCE + OFFSET // 2},
        {73: 0, 81: 0, 21: (SOURCE + OFFSET // 2) // 10},
        {37: changed(OFFSET, 13, 9999)},
        {71: -100, 73: 100 * SOURCE, 81: 100 * RECEIVER, 37: 100 * OFFSET},
        {71: -10, 73: 10 * SOURCE + CHANNEL % 3 - 1, 81: 10 * RECEIVER},
        {9: CHANNEL},
        {9: np.arange(40), 71: -10, 73: 10 * SOURCE + CHANNEL % 3 - 1, 81: 10 * RECEIVER},
        {9: 0},
    ],
)
def test_headers_that_hold_enough_are_read_without_remark(tmp_path, fields):
    assert_is_the_line(read_shots(write(tmp_path / "a.sgy", fields)))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({73: 10 * SOURCE, 81: 10 * RECEIVER}, "10 times the offsets"),
        ({71: 10, 73: 10 * SOURCE, 81: 10 * RECEIVER}, "100 times the offsets"),
        ({81: changed(RECEIVER, [9, 24], [0, 1500])}, r"trace 10 \(record 1\) and 1 more do not"),
        ({37: 0, 81: changed(RECEIVER, 24, 1500)}, "trace 25 .* neighbouring"),
        (ON_MAP | {37: 0, 85: changed(7_000_000, 29, 0)}, "trace 30 .* neighbouring"),
        ({73: changed(SOURCE, 22, 77)}, "source of trace 23"),
        ({73: changed(SOURCE, SHOT == 1, 0)}, "trace 11 .* 9 more do not fit"),
    ],
)
def test_contradictions_are_mended_with_a_warning(tmp_path, fields, cause):
    with pytest.warns(AccuracyWarning, match=cause):
        assert_is_the_line(read_shots(write(tmp_path / "a.sgy", fields)))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({37: np.rint(OFFSET / 0.3048)}, "disagree, as feet and metres"),
        ({107: 12}, "lag time B .* 12 ms"),
        ({37: 0, 73: 0}, "all its shots are at x = y = 0"),
        ({37: 0, 81: RECEIVER // 40 * 40}, "repeat a receiver position"),
        ({41: 10, 49: 5}, "make it negative"),
        ({65: 300}, "left at the surface"),
        ({77: 14, 73: 10 * SOURCE, 81: 10 * SOURCE + OFFSET // 2, 37: 0}, "from 14.* to 5.* m"),
    ],
)
def test_doubts_that_cannot_be_settled_are_warned_of(tmp_path, fields, cause):
    with pytest.warns(AccuracyWarning, match=cause):
        read_shots(write(tmp_path / "a.sgy", fields)).on_line()


def test_the_user_decides_between_coordinates_and_offsets(tmp_path):
    path = write(tmp_path / "a.sgy", {81: 3 * RECEIVER, 105: 8})
    assert_is_the_line(read_shots(path, geometry="offsets", delay=0))
    shots = read_shots(path, geometry="coordinates", delay=-0.008)
    assert shots.receivers[..., 2].ravel().tolist() == (3 * RECEIVER).tolist()
    assert np.array_equal(shots.gather(0).T, VALUES[:10, 2:])


def test_headers_that_place_nothing_or_too_far_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"no wave covers .* scalar"):
        read_shots(write(tmp_path / "a.sgy", {37: 0, 71: 100}))
    with pytest.raises(InputError, match="table of stations"):
        read_shots(write(tmp_path / "a.sgy", {73: 0, 81: 0, 21: np.arange(40)}))


def test_traces_that_are_not_live_have_no_position(tmp_path):
    fields = {b: changed(v, [10, 25], 0) for b, v in (ON_MAP | {37: OFFSET, 41: -9}).items()}
    shots = read_shots(write(tmp_path / "a.sgy", fields | {29: changed(1, [10, 25], 2)}))
    assert_is_the_line(shots, changed(True, [10, 25], False))
    assert (shots.receivers[..., 0] == 9).all()
    shots = read_shots(write(tmp_path / "a.sgy", fields | {29: changed(1, [10, 25], 4)}))
    assert shots.live.sum(axis=1).tolist() == [10, 9, 9, 10]
    assert np.ptp(shots.on_line()[1][..., 1]) == pytest.approx(360)


def test_missing_and_spiking_elevations(tmp_path):
    ground = 400 + RECEIVER // 10
    with pytest.warns(AccuracyWarning, match="sources have no elevation"):
        shots = read_shots(write(tmp_path / "a.sgy", {41: ground, 49: 2}))
    assert shots.sources[:, 0] == pytest.approx([-498, -504, -510, -516])
    with pytest.warns(AccuracyWarning, match="an elevation of trace 15"):
        shots = read_shots(write(tmp_path / "a.sgy", {41: changed(ground, 14, 0), 45: 500}))
    assert shots.receivers[..., 0].ravel() == pytest.approx(-ground, abs=2)


def test_nodes_whose_depth_is_a_water_depth(tmp_path):
    fields = {37: 0, 49: 6, 81: 900 + 50 * CHANNEL, 65: 300 + CHANNEL}
    with pytest.warns(AccuracyWarning, match="nodes on the sea floor"):
        shots = read_shots(write(tmp_path / "a.sgy", fields))
    assert shots.receivers[3, :, 0].tolist() == list(range(300, 310))


def test_a_folder_a_pattern_and_a_list_are_one_survey(tmp_path):
    paths = [write(tmp_path / f"s{4 * k}.sgy", {9: 1}, k == SHOT) for k in range(4)]
    paths[1].write_bytes(paths[1].read_bytes()[3600:])  # SU under another name
    (tmp_path / "notes.txt").write_text("windy")
    for given in (tmp_path, tmp_path / "s*", paths):
        assert_is_the_line(pickle.loads(pickle.dumps(read_shots(given))))
    assert np.array_equal(read_traces(tmp_path).read(5, 33), VALUES[5:33])
    assert len(read_shots([*paths, write(tmp_path / "again.sgy", {9: 1}, SHOT == 0)])) == 5
    write(tmp_path / "again.sgy", interval=2000)
    with pytest.raises(InputError, match=r"interval 0.004 s, and .*again.sgy has 0.002"):
        read_shots(tmp_path)


def test_components_are_selected_or_used_as_such(tmp_path):
    for code in (14, 11, 12):
        make_segy(tmp_path / f"{code}.sgy", code * VALUES, FIELDS | {29: code, 49: 5})
    with pytest.warns(AccuracyWarning, match="only pressure is used"):
        assert np.array_equal(read_shots(tmp_path).gather(1).T, 11 * VALUES[10:20])
    recording = read_recording(tmp_path, component=["vertical", "pressure"])
    assert recording.survey.components == ("vertical",) * 10 + ("pressure",) * 10
    assert recording.survey.source_type == "pressure"
    expected = np.vstack([12 * VALUES[:10], 11 * VALUES[:10]])
    assert np.array_equal(recording.gathers.read(0).T, expected)
    assert read_recording(tmp_path / "12.sgy").survey.components == "vertical"
    with pytest.raises(InputError, match=r"has no pressure component.* holds vertical"):
        read_shots(tmp_path / "12.sgy", component="pressure")


def test_unmarked_geophones_and_a_radial_component(tmp_path):
    path = write(tmp_path / "a.sgy")
    usual, land = read_recording(path), read_recording(path, component="vertical")
    assert (land.survey.components, land.survey.source_type) == ("vertical", "vertical")
    assert not usual.survey.has_motion
    assert usual.digest != land.digest
    shots = read_shots(write(path, {29: 17}), source="pressure")
    assert (shots.components, shots.source_type) == ("horizontal", "pressure")
    assert np.array_equal(shots.gather(0), VALUES[:10].T * np.sign(OFFSET[:10]))


BY_NUMBER = "record,channel,x,elevation\n" + "".join(
    [f"{k + 1},,{x},{x / 10}\n" for k, x in enumerate(SOURCE[::10])]
    + [f"{s + 1},{c + 1},{x},{x / 10}\n" for s, c, x in zip(SHOT, CHANNEL, RECEIVER, strict=True)]
)
BY_TRACE = "shot channel sx gx source_z receiver_z\n" + "".join(
    f"{s + 1} {c + 1} {a} {b} {a / 10} {b / 10}\n"
    for s, c, a, b in zip(SHOT, CHANNEL, SOURCE, RECEIVER, strict=True)
)


@pytest.mark.parametrize(
    ("table", "fields"),
    [
        ("900 90\n1400 140\n", {}),
        ("Easting (km);Northing (km);Height\n500,9;7000;90\n501,4;7000;140\n", ON_MAP),
        ("station,x,y,z\n0,0,5,0\n200,2000,5,200\n", {73: SOURCE // 10, 81: RECEIVER // 10, 37: 0}),
        (BY_NUMBER, {73: 0, 81: 0, 37: 0}),
        (BY_TRACE, {73: 5, 81: 7}),
    ],
    ids=["profile", "map", "station", "number", "trace"],
)
def test_a_table_of_stations(tmp_path, table, fields):
    (tmp_path / "t.csv").write_text(table)
    shots = read_shots(write(tmp_path / "a.sgy", fields), stations=tmp_path / "t.csv")
    assert_is_the_line(shots)
    assert shots.receivers[..., 0].ravel() == pytest.approx(-RECEIVER / 10)
    assert shots.sources[:, 0] == pytest.approx(-SOURCE[::10] / 10)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("0 90\n100 140\n", "spans 0 to 100 along the line"),
        ("900 90\n900 91\n1400 140\n", "lines 1 and 2: give two values"),
        ("a,b\n1,2\n", "place no stations"),
        (BY_NUMBER.replace("2,3,1030,103.0\n", ""), "receiver of record 2, channel 3"),
    ],
    ids=["elsewhere", "twice", "unnamed", "incomplete"],
)
def test_a_table_that_does_not_fit_is_refused(tmp_path, table, cause):
    (tmp_path / "t.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        read_shots(write(tmp_path / "a.sgy"), stations=tmp_path / "t.csv")


def test_nominal_offsets_do_not_move_the_receivers_of_a_crooked_line(tmp_path):
    heading = np.sin(np.arange(90) / 9)
    y, x = (np.rint(250 * np.cumsum(turn(heading))) for turn in (np.sin, np.cos))
    shot, channel = np.indices((6, 48)).reshape(2, -1)
    source = 24 + 6 * shot
    receiver = source + channel - 24 + (channel >= 24)
    fields = {9: shot, 37: 25 * (receiver - source), 71: -10, 73: x[source], 77: y[source]}
    fields |= {81: x[receiver], 85: y[receiver]}
    shots = read_shots(make_segy(tmp_path / "a.sgy", noise(288, 50), fields))
    assert np.array_equal(shots.receivers.reshape(-1, 3)[:, 1:], np.c_[y, x][receiver] / 10)


def test_receivers_in_a_well_at_the_origin_stay_there(tmp_path):
    source, depth = 100 + 60 * SHOT, 50 + 20 * CHANNEL
    fields = {73: source, 81: 0, 41: -depth, 37: np.hypot(source, depth)}
    assert not read_shots(write(tmp_path / "a.sgy", fields)).receivers[..., 1:].any()


def test_a_source_over_shallow_nodes_is_no_hammer(tmp_path):
    fields = {29: 12, 41: -4, 61: 4}
    assert read_shots(write(tmp_path / "a.sgy", fields)).source_type == "pressure"
