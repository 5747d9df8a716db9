"""Models whose files state their own cells, unit or domain."""

import numpy as np
import pytest

from hpcfwi import InputError, read_model, read_shots, write_model
from hpcfwi.errors import AccuracyWarning
from hpcfwi.formats.conversion import convert
from hpcfwi.formats.models.settings import ModelFile
from tests.segy_files import make_segy, noise

pytestmark = pytest.mark.filterwarnings("error::hpcfwi.errors.AccuracyWarning")


def earth(dz, dx):
    """200 m × 400 m of a slowness that is linear in z and x, which resampling keeps."""
    z, x = np.ogrid[0 : 200 + dz : dz, 0 : 400 + dx : dx]
    return (1 / (5e-4 - 1e-6 * z + 1e-7 * x)).astype("f4")


def load(path, **keys):
    return ModelFile.parse({"path": path} | keys).load("start")


def rsf(path, values, header, order="<", inside=False):
    sizes = " ".join(f"n{k}={n}" for k, n in enumerate(values.shape[::-1], 1))
    text = f'sfspike\tme@host\n\tn1=1 in="/moved/data/{path.name}.bin"\n\t{sizes} {header}\n'
    text += f'data_format="{"native" if order == "<" else "xdr"}_float"\n'
    content = values.astype(f"{order}f4").tobytes()
    path.write_bytes(text.encode() + (b"\x0c\x0c\x04" + content) * inside)
    path.with_name(f"{path.name}.bin").write_bytes(content * (not inside))
    return path


def test_cells_that_are_not_square_are_resampled(tmp_path):
    model, columns = earth(5, 20), 2000 * np.arange(21)
    np.save(tmp_path / "v.npy", model)
    np.savez(tmp_path / "v.npz", vp=model, dz=5, dx=20)
    fields = {71: -100, 181: columns}
    make_segy(tmp_path / "v.sgy", model.T.copy(), fields, interval=5000, text="DEPTH DOMAIN")
    make_segy(tmp_path / "mute.sgy", model.T.copy(), fields, interval=5000)
    with pytest.warns(AccuracyWarning, match="to which it is resampled"):
        assert load(tmp_path / "mute.sgy", spacing=5) == pytest.approx(earth(5, 5), rel=1e-5)
    np.savez(tmp_path / "xz.npz", vp=model.T, spacing=[20, 5])
    assert load(tmp_path / "xz.npz", spacing=5, order="xz") == pytest.approx(earth(5, 5), rel=1e-5)
    rsf(tmp_path / "v.rsf", model.T / 1000, 'd1=0.005 d2=0.02 unit1=km unit="km/s"')
    for name in ("v.npz", "v.sgy", "v.rsf"):
        assert load(tmp_path / name, spacing=5) == pytest.approx(earth(5, 5), rel=1e-5)
    assert load(tmp_path / "v.npy", spacing=[5, 20]) == pytest.approx(earth(5, 5), rel=1e-5)
    coarse = load(tmp_path / "v.npy", spacing=20, cells=[5, 20])
    assert coarse[1:-1] == pytest.approx(earth(20, 20)[1:-1], rel=1e-5)


@pytest.mark.parametrize("name", ["v.npz", "v.sgy", "v.su"])
def test_a_job_that_disagrees_with_the_file(tmp_path, name):
    write_model(tmp_path / name, earth(20, 20), spacing=20)
    assert np.array_equal(load(tmp_path / name, spacing=20), earth(20, 20))
    with pytest.warns(AccuracyWarning, match=r"20 m in x, and start\.spacing is 10, to which"):
        assert load(tmp_path / name, spacing=10) == pytest.approx(earth(10, 10), rel=1e-5)
    assert np.array_equal(load(tmp_path / name, spacing=10, cells=[10, 10]), earth(20, 20))


@pytest.mark.parametrize("name", ["v.sgy", "v.su"])
@pytest.mark.parametrize("spacing", [0.05, 0.1, 0.25, 1, 4, 12.5])
def test_a_written_model_is_read_back_as_it_was(tmp_path, name, spacing):
    write_model(tmp_path / name, earth(20, 20), spacing=spacing)
    assert np.array_equal(load(tmp_path / name, spacing=spacing), earth(20, 20))


def test_cells_in_another_unit_are_the_same_cells(tmp_path):
    model = earth(10, 10)
    for size, spacing in ((0.0075, 7.5), (25, 7.62)):
        np.savez(tmp_path / "v.npz", vp=model, dz=size, dx=size)
        assert np.array_equal(load(tmp_path / "v.npz", spacing=spacing), model)
    path = make_segy(tmp_path / "v.sgy", model.T.copy(), {181: 1000 * np.arange(41)}, interval=10)
    with pytest.warns(AccuracyWarning, match=r"1000 m in x.* leave doubt"):
        assert np.array_equal(load(path, spacing=10), model)


def test_an_interval_that_may_be_a_time_is_only_remarked_on(tmp_path):
    path = make_segy(tmp_path / "v.sgy", earth(10, 10).T.copy(), {181: 10 * np.arange(41)})
    with pytest.warns(AccuracyWarning, match=r"4 m in z .* leave doubt"):
        assert np.array_equal(load(path, spacing=10), earth(10, 10))


@pytest.mark.parametrize("text", ["", "DEPTH DOMAIN"])
@pytest.mark.parametrize("interval", [500, 3000])
def test_an_interval_that_nothing_bears_out_is_only_remarked_on(tmp_path, interval, text):
    model, fields = earth(10, 10), {181: 10 * np.arange(41)}
    path = make_segy(tmp_path / "v.sgy", model.T.copy(), fields, interval=interval, text=text)
    with pytest.warns(AccuracyWarning, match="leave doubt"):
        assert np.array_equal(load(path, spacing=10), model)
    assert np.array_equal(load(path, spacing=10, cells="spacing"), model)


def test_a_depth_step_in_the_text_overrules_or_bears_out_the_interval(tmp_path):
    path, text = tmp_path / "v.sgy", "from smoothed stacking velocities, DZ = 10 M"
    make_segy(path, earth(10, 20).T.copy(), {181: 20 * np.arange(21)}, interval=3000, text=text)
    assert load(path, spacing=10) == pytest.approx(earth(10, 10), rel=1e-5)
    make_segy(path, earth(10, 20).T.copy(), {181: 20 * np.arange(21)}, interval=10_000, text=text)
    assert load(path, spacing=20).shape == earth(20, 20).shape


@pytest.mark.parametrize(
    "text", ["input: PSTM gathers", "Stacking velocities", "Built from RMS velocities in TWT"]
)
def test_a_mention_of_time_does_not_convert_a_model(tmp_path, text):
    path = make_segy(tmp_path / "v.sgy", earth(10, 10).T.copy(), interval=10_000, text=text)
    with pytest.warns(AccuracyWarning, match="read as interval velocities in depth"):
        assert np.array_equal(load(path, spacing=10), earth(10, 10))


def test_rms_velocities_in_time_become_interval_velocities_in_depth(tmp_path):
    times = 0.004 * np.arange(1, 101)  # 200 m at 2000 m/s over 300 m at 3000 m/s
    rms = np.sqrt((2000**2 * times.clip(max=0.2) + 3000**2 * (times - 0.2).clip(0)) / times)
    text = "Stacking velocities in two-way time, from PSTM gathers"
    path = make_segy(tmp_path / "v.sgy", np.tile(rms, (3, 1)), {109: 4}, text=text)
    with pytest.warns(AccuracyWarning, match="RMS velocities in time"):
        profile = load(path, spacing=25)[:, 1]
    assert profile[:21] == pytest.approx([2000] * 9 + [3000] * 12, rel=1e-4)


def test_a_stated_unit_and_a_model_from_the_bottom_up(tmp_path):
    model = earth(10, 10) / 2
    path = make_segy(tmp_path / "v.sgy", (model.T / 0.3048).copy(), text="VP IN FT/SEC")
    with pytest.warns(AccuracyWarning, match="read as ft/s, which its header names"):
        assert read_model(path) == pytest.approx(model, rel=1e-6)
    convert(path, tmp_path / "si.sgy", unit="ft/s")
    assert read_model(tmp_path / "si.sgy") == pytest.approx(model, rel=1e-6)
    np.save(tmp_path / "v.npy", model[::-1])
    with pytest.warns(AccuracyWarning, match="upside down"):
        read_model(tmp_path / "v.npy")
    assert np.array_equal(read_model(tmp_path / "v.npy", flip="z"), model)


def test_rsf_models_in_their_several_forms(tmp_path):
    model, cube = earth(10, 10), np.stack([earth(10, 10) + k for k in range(3)], axis=1)
    assert np.array_equal(read_model(rsf(tmp_path / "a.H", model.T, "", ">")), model)
    assert np.array_equal(read_model(rsf(tmp_path / "b.rsf", model, "label2=Depth")), model)
    path = rsf(tmp_path / "c.rsf", cube.transpose(1, 2, 0), "d1=10 d2=10 d3=10", inside=True)
    convert(path, tmp_path / "c.npz")
    assert np.array_equal(np.load(tmp_path / "c.npz")["vp"], cube)
    assert np.load(tmp_path / "c.npz")["spacing"] == 10
    (tmp_path / "b.rsf.bin").write_bytes(bytes(40))
    with pytest.raises(InputError, match="holds 10 values, but its RSF header announces 861"):
        read_model(tmp_path / "b.rsf")
    (tmp_path / "b.rsf.bin").unlink()
    with pytest.raises(InputError, match=r"data file .* is missing"):
        read_model(tmp_path / "b.rsf")


def test_rsf_shots(tmp_path):
    values = noise(2, 5, 100)
    axes = "d1=0.004 label2=Offset o2=-0.1 d2=0.025 unit2=km label3=Shot o3=3 d3=0.05 unit3=km"
    shots = read_shots(rsf(tmp_path / "a.rsf", values, axes))
    assert shots.sources[:, 2].tolist() == [3000, 3050]
    assert shots.receivers[1, :, 2].tolist() == [2950, 2975, 3000, 3025, 3050]
    assert np.array_equal(shots.gather(1), values[1].T)
