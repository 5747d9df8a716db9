import re

import numpy as np
import pytest

import hpcfwi
from hpcfwi import InputError, read_traces
from hpcfwi.errors import AccuracyWarning
from hpcfwi.formats.seismic.segy.headers import FIELDS
from hpcfwi.formats.seismic.segy.samples import decode
from tests.segy_files import in_segyio, make_segy, noise, patch

# segyio 1.9 cannot read these, so each has a test of its own.
UNSUPPORTED_BY_SEGYIO = re.compile(r"Format(4|7|15)|increment|rev2|extensions|stanzas|^text")


def test_real_files_equal_segyio(data):
    paths = [p for p in data.rglob("*") if p.suffix.lower() in (".sgy", ".segy", ".su")]
    paths = [p for p in paths if not UNSUPPORTED_BY_SEGYIO.search(p.name)]
    assert len(paths) > 45
    for path in paths:
        values, fields = in_segyio(path, "little" if "lsb" in path.name else "big")
        traces = read_traces(path)
        assert np.array_equal(traces.values, values.astype("f4")), path
        for name, field in FIELDS.items():
            assert traces.header(name).tolist() == fields[field.byte], (path, name)


def test_files_that_segyio_cannot_read_match_equivalent_files(data):
    def read(name, **options):
        return read_traces(data / "formats/segy" / f"{name}.sgy", **options)

    f3 = in_segyio(data / "formats/segy/f3.sgy")[0].astype(int)
    assert np.array_equal(read("multiformats/Format7msb").values, f3)
    assert np.array_equal(read("multiformats/Format15lsb").values, f3 % 2**24)
    assert np.array_equal(read("rotated-small-rev2").values, read("small").values)
    assert np.array_equal(read("stanzas-unknown-count").values, read("tiny").values)
    assert np.array_equal(read("trace-header-extensions").values, read("tiny").values[:2])
    assert read("increment-lsb").shape == read("decrement").shape == (5, 4)
    with pytest.raises(InputError, match="no traces"):
        read("text")
    with pytest.raises(InputError, match="fixed point with gain"):
        read("multiformats/Format4msb")
    assert np.array_equal(read("multiformats/Format4msb", sample_format=5).values, f3)


def test_real_intervals_and_delays(data):
    folder = data / "formats/segy"
    assert read_traces(data / "field/31_81_PR.SGY").interval == 0.004
    assert read_traces(folder / "interval-neg-bin-pos-trace.sgy").interval == 0.004
    assert read_traces(folder / "small.su").interval is None
    assert read_traces(folder / "delay-scalar.sgy").delays.tolist() == [1.0]
    with pytest.warns(AccuracyWarning, match="-2000 µs .* -25000 µs"):
        assert read_traces(folder / "interval-neg-bin-neg-trace.sgy").interval is None


def test_known_ibm_floats():
    words = np.array([[0xC276A000, 0x41100000, 0, 0x40800000]], ">u4")
    assert decode(words.view(np.uint8), 1, ">").tolist() == [[-118.625, 1, 0, 0.5]]


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16])
def test_every_sample_format_in_either_byte_order(tmp_path, code, endian):
    rng = np.random.default_rng(code)
    values = rng.integers(0 if code > 9 else -100, 100, rng.integers(1, 40, 2))
    traces = read_traces(make_segy(tmp_path / "a.sgy", values, (), code, endian, 500))
    assert np.array_equal(traces.values, values)
    assert (traces.values.dtype, traces.interval) == (np.float32, 0.0005)


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("samples", [1, 8, 257, 1028, 2048])  # some are ambiguous when swapped
def test_the_byte_order_of_su_is_found(tmp_path, samples, endian):
    values = noise(31, samples)
    segy = make_segy(tmp_path / "a.sgy", values, endian=endian, interval=10_000)
    (tmp_path / "a.su").write_bytes(segy.read_bytes()[3600:])
    traces = read_traces(tmp_path / "a.su")
    assert np.array_equal(traces.values, values)
    assert traces.interval == 0.01


@pytest.mark.parametrize("in_traces", [50, 0])
def test_truncation_and_a_wrong_count_have_their_own_diagnoses(tmp_path, in_traces):
    values, fields = noise(12, 50), {115: in_traces, 29: 1, 189: 7, 193: np.arange(12)}
    path = make_segy(tmp_path / "a.sgy", values, fields)
    whole = path.read_bytes()
    path.write_bytes(whole[:-100])
    with pytest.raises(InputError, match="truncated: after 11 whole traces"):
        read_traces(path)
    path.write_bytes(whole)
    for wrong in (49, 60, 105, 60_000):  # 12 traces of 50 are as long as 8 of 105
        patch(path, 3221, ">H", wrong)
        with pytest.raises(InputError, match=f"wrong sample count.* {wrong},.* samples: 50"):
            read_traces(path)
    assert np.array_equal(read_traces(path, samples=50).values, values)
    patch(path, 3221, ">H", 0)
    if in_traces:
        assert read_traces(path).shape == (12, 50)


def test_traces_of_several_lengths_are_refused(tmp_path):
    long, short = (make_segy(tmp_path / f"{n}.sgy", noise(5, n)) for n in (50, 31))
    long.write_bytes(long.read_bytes() + short.read_bytes()[3600:])
    with pytest.raises(InputError, match="differ in length"):
        read_traces(long)


def test_absurd_headers_are_refused(tmp_path):
    path = make_segy(tmp_path / "a.sgy", noise(1, 50), {115: 0})
    patch(path, 3501, "B", 2)
    patch(path, 3513, ">Q", 10**15)
    with pytest.raises(InputError, match="holds 1 of the 1,000,000,000,000,000 traces"):
        read_traces(path)
    patch(path, 3269, ">I", 4 * 10**9)
    with pytest.raises(InputError, match="claims 4,000,000,000 samples"):
        read_traces(path)
    patch(path, 3505, ">h", 32_000)
    with pytest.raises(InputError, match="extended text headers"):
        read_traces(path)


def test_ieee_samples_marked_as_ibm_give_a_warning(tmp_path):
    path = make_segy(tmp_path / "a.sgy", noise(20, 100))
    patch(path, 3225, ">H", 1)
    with pytest.warns(AccuracyWarning, match="look like IEEE"):
        read_traces(path)
    assert np.array_equal(read_traces(path, sample_format=5).values, noise(20, 100))


def test_damage_anywhere_gives_traces_or_one_message(tmp_path):
    rng = np.random.default_rng(0)
    whole = make_segy(tmp_path / "a.sgy", noise(6, 9), {189: [1, 1, 2, 2, 3, 3], 193: [1, 2] * 3})
    whole, refused = np.frombuffer(whole.read_bytes(), np.uint8), 0
    for trial in range(150):
        content = whole[: len(whole) if trial % 3 else rng.integers(len(whole))].copy()
        places = rng.integers(3200, len(whole), 60)
        content[places[places < len(content)]] = rng.integers(256)
        name = tmp_path / ("b.su" if trial % 5 == 0 else "b.sgy")
        name.write_bytes(content[3600 * (name.suffix == ".su") :].tobytes())
        try:
            traces = read_traces(name)
            assert traces.values.shape == traces.shape
            hpcfwi.write_traces(tmp_path / "c.sgy", like=traces)
            traces.volume()
        except InputError as error:
            refused += str(name) in str(error)
    assert 50 < refused < 150


def test_other_header_bytes_on_request(tmp_path):
    traces = read_traces(make_segy(tmp_path / "a.sgy", noise(3, 5), {197: [5, -6, 7], 201: -9}))
    assert traces.header(197).tolist() == traces.header((199, 2)).tolist() == [5, -6, 7]
    assert traces.header(201).tolist() == [-9] * 3
    with pytest.raises(InputError, match="Did you mean inline"):
        read_traces(tmp_path / "a.sgy", header_bytes={"iline": 9})
    with pytest.raises(InputError, match="within bytes 1 to 240"):
        read_traces(tmp_path / "a.sgy", header_bytes={"inline": 239})


@pytest.mark.parametrize("stated", [0, 160])
def test_sparse_or_stale_trace_headers_are_no_wrong_sample_count(tmp_path, stated):
    shot, channel = np.divmod(np.arange(12), 4)
    fields = {115: stated, 117: 0, 9: shot + 1, 13: channel + 1, 81: 1000 + 300 * channel}
    path = make_segy(tmp_path / "a.sgy", noise(12, 50), fields)
    assert np.array_equal(read_traces(path).values, noise(12, 50))


def test_revision_0_may_hold_anything_in_bytes_3505_3506(tmp_path):
    path = make_segy(tmp_path / "a.sgy", noise(12, 50), binary={3505: 0x4040})
    assert np.array_equal(read_traces(path).values, noise(12, 50))


@pytest.mark.parametrize("count", [1, 2])
def test_a_sample_count_that_overflowed_its_two_bytes(tmp_path, count):
    head = make_segy(tmp_path / "a.sgy", noise(1, 100), {9: 1}).read_bytes()[:3840]
    values = noise(count, 2**17 + 100)
    traces = (head[3600:] + trace.astype(">f4").tobytes() for trace in values)
    (tmp_path / "a.sgy").write_bytes(head[:3600] + b"".join(traces))
    assert np.array_equal(read_traces(tmp_path / "a.sgy").values, values)
