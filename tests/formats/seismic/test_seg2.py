import numpy as np
import pytest

from hpcfwi import InputError, read_recording, read_shots, read_traces
from hpcfwi.errors import AccuracyWarning
from hpcfwi.formats.conversion import convert
from tests.segy_files import in_segyio, make_seg2, noise


def spread(source, count=3, **more):
    usual = {"SAMPLE_INTERVAL": 0.00025, "SOURCE_LOCATION": source}
    return [usual | {"RECEIVER_LOCATION": 2.5 * k} | more for k in range(count)]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 2, 4, 5])
def test_every_plain_sample_format_under_any_name(tmp_path, code, order):
    values = np.arange(-30, 30).reshape(3, 20)
    name = {1: "7.dat", 2: "7.sg2", 4: "7.seg", 5: "7"}[code]
    path = make_seg2(tmp_path / name, values, spread(-1, DESCALING_FACTOR=0.5), (), code, order)
    traces = read_traces(path)
    assert np.array_equal(traces.values, values / 2)
    assert (traces.interval, traces.header("record").tolist()) == (0.00025, [7, 7, 7])


def test_20_bit_samples(tmp_path):
    words = [0xF210, 5, 0xFFFF - 5, 0x7FFF, 1]  # exponents 0, 1, 2 and 15; −5 is 5 inverted
    traces = read_traces(make_seg2(tmp_path / "a.dat", [words], spread(0, 1), code=3))
    assert traces.values.tolist() == [[5, -10, 4 * 32767, 32768]]


def test_positions_in_feet_a_pretrigger_and_a_dead_channel(tmp_path):
    strings = spread("-10 0 100", DELAY=-0.00125)
    for k, own in enumerate(strings):
        own["RECEIVER_LOCATION"] = f"{10 * k} 0 {101 + k}"
    strings[1]["TRACE_TYPE"] = "DEAD"
    values = noise(3, 40)
    shots = read_shots(make_seg2(tmp_path / "a.dat", values, strings, {"UNITS": "FEET"}))
    assert shots.sources[0] == pytest.approx([-30.48, 0, -3.048])
    assert shots.receivers[0, 2] == pytest.approx([-31.394, 0, 6.096], abs=1e-3)
    assert np.array_equal(shots.gather(0).T, values[:, 5:] * [[1], [0], [1]])
    assert (shots.components, shots.source_type) == ("vertical", "vertical")


def test_a_folder_converts_to_one_file_of_vertical_geophones(tmp_path):
    values = noise(6, 40)
    for k, name in enumerate(("9.dat", "10.dat")):
        make_seg2(tmp_path / name, values[3 * k :][:3], spread(-1 - k))
    convert(tmp_path, tmp_path / "line.sgy")
    samples, fields = in_segyio(tmp_path / "line.sgy")
    assert np.array_equal(samples, values)
    assert (fields[9][::3], fields[73][::3], set(fields[29])) == ([9, 10], [-1000, -2000], {12})


def test_damaged_records_are_refused(tmp_path):
    path = make_seg2(tmp_path / "a.dat", noise(3, 40), spread(0))
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="truncated"):
        read_traces(path)
    with pytest.raises(InputError, match="trace 1 has the SOURCE_LOCATION 'west'"):
        read_traces(make_seg2(path, noise(3, 40), spread("west")))


def test_real_records_with_their_topography(data):
    folder = data / "field/refrapy"
    with pytest.warns(AccuracyWarning, match="ends 15 m short"):
        recording = read_recording(folder, stations=folder / "topography.txt")
    shots = recording.gathers.shots
    assert shots.records.tolist() == [1, *range(3, 11)]
    assert recording.survey.components == "vertical"
    surveyed = dict(np.loadtxt(folder / "picks.sgt", skiprows=2, max_rows=57))
    assert -shots.sources[:, 0] == pytest.approx(
        [surveyed[x] for x in shots.sources[:, 2]], abs=0.3
    )


def test_a_real_record_that_starts_before_the_shot(data):
    raw, edited = (read_shots(data / "field/pyrefra" / n) for n in ("Rec_00001.seg2", "line.sgy"))
    assert np.corrcoef(raw.gather(0)[:2400:2, 20], edited.gather(0)[:, 20])[0, 1] > 0.999
