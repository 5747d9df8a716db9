"""The convolutional model, its inverse, and the wavelet."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from hpcfwi.poststack import kernels
from hpcfwi.poststack.augmentation import near_wells, splined, stretched
from hpcfwi.poststack.background import Structure
from hpcfwi.poststack.calibration import Calibration
from hpcfwi.poststack.convolution import Wavelet, synthetic
from hpcfwi.poststack.operator import Operator, least_squares
from hpcfwi.poststack.slopes import estimate_slopes
from hpcfwi.poststack.wells import Wells
from tests.sections import beds, ricker, seismic_of
from tests.support import difference

RANDOM = np.random.default_rng


def wells_of(impedance, columns, wavelet=None, snr_db=None):
    columns, traces = np.array(columns), seismic_of(impedance, wavelet, snr_db)
    places = np.c_[0 * columns, columns]
    return Wells(columns.astype(str), places, np.log(impedance[columns]), traces[columns] * 1.0)


@pytest.mark.parametrize(("length", "lead"), [(7, 3), (6, 0), (6, 5), (9, 2)])
def test_one_interface_gives_the_wavelet_with_its_time_zero_there(length, lead):
    wavelet, log = Wavelet(RANDOM(0).normal(size=length), lead), np.log(np.repeat([2, 3], 20))
    expected = np.zeros(40)
    expected[19 - lead : 19 - lead + length] = wavelet.values * (3 - 2) / (3 + 2)
    np.testing.assert_allclose(synthetic(log, wavelet), expected, atol=1e-12)
    operator = Operator(wavelet, 40)
    linear = operator.forward(operator.extended(log))[0]
    np.testing.assert_allclose(linear, expected * np.log(1.5) / 0.4, atol=1e-12)


def test_least_squares_agrees_with_a_dense_solve():
    random = RANDOM(0)
    wavelet = Wavelet(random.normal(size=8), 3)
    operator, (traces, background) = Operator(wavelet, 30), random.normal(size=(2, 4, 30))
    matrix, identity = operator.forward(np.eye(38)).T, np.eye(38)
    start, steps = operator.extended(background), np.diff(identity, axis=0)
    normal = matrix.T @ matrix + 0.1 * identity + 0.5 * steps.T @ steps
    change = np.linalg.solve(normal, matrix.T @ (traces - start @ matrix.T).T).T
    result = least_squares(traces, background, wavelet, 0.1, 0.5)
    np.testing.assert_allclose(result, operator.cropped(start + change), atol=1e-9)


def test_the_difference_along_slopes_passes_the_dot_test():
    x, y, slopes = 3 * RANDOM(0).normal(size=(3, 12, 25))
    forward, back = np.zeros((2, 12, 25))
    kernels.meet(x, slopes, 4, -1.0, forward)
    kernels.spread(y, slopes, 4, back)
    assert np.vdot(forward, y) == pytest.approx(np.vdot(x, back))


@pytest.mark.parametrize(("snr_db", "tolerance"), [(None, 1e-3), (10, 0.2)])
def test_the_wells_give_back_a_turned_wavelet_and_the_noise(snr_db, tolerance):
    impedance, truth = beds(samples=400), -500 * ricker(phase=60)
    wavelet, noise, _ = Calibration(wells_of(impedance, [0, 20, 40], truth, snr_db)).physics()
    expected = Wavelet(truth, 20).spectrum(128)
    assert np.linalg.norm(wavelet.spectrum(128) - expected) < tolerance * np.linalg.norm(expected)
    level = float(seismic_of(impedance, truth).std())
    assert noise == pytest.approx(level * 10**-0.5 if snr_db else 0, abs=0.04 * level)


def test_errors_of_timing_do_not_shrink_the_wavelet():
    wells = wells_of(beds(samples=600), [7], -ricker())
    wells.logs[0, 250:] = wells.logs[0, 250:][::-1]
    wavelet = Calibration(wells).physics().wavelet
    assert wavelet.values[wavelet.lead] == pytest.approx(-1, abs=0.3)


def test_a_given_wavelet_takes_its_gain_and_polarity_from_the_wells():
    wells = wells_of(beds(), [5, 30], -7 * ricker())
    wavelet = Calibration(wells, Wavelet.ricker(28, 0.004)).physics().wavelet
    assert wavelet.values[wavelet.lead] == pytest.approx(-7, rel=1e-3)


def test_wells_are_interpolated_as_numpy_and_scipy_do_on_a_line():
    columns, between = [2, 9, 20, 41], np.arange(48)
    wells, bins = wells_of(beds(), columns), np.c_[0 * between, between]
    linear = [np.interp(between, columns, values) for values in wells.logs.T]
    np.testing.assert_allclose(wells.interpolated(bins), np.transpose(linear))
    cubic = CubicSpline(columns, wells.traces, bc_type="natural")(between[2:42])
    np.testing.assert_allclose(splined(wells, bins[2:42])[0], cubic, atol=1e-8)
    assert sorted(near_wells(wells, 4, (1, 42))[:, 1])[-5:] == [22, 37, 38, 39, 40]


@pytest.mark.parametrize("spacing", [1, 2])
def test_the_background_follows_planes_that_dip_both_ways(spacing):
    rows, columns, samples = np.indices((9, 11, 200))
    column = np.convolve(RANDOM(0).normal(size=400), np.hanning(9), "same") / 30 + 15
    logs = np.interp(samples - 1.5 * rows + 0.7 * columns + 100, np.arange(400), column)
    slopes = estimate_slopes(logs[::spacing, ::spacing], 10, spacing)
    found = np.median(slopes[:, :-1, :-1], axis=(1, 2, 3)) / spacing
    assert found == pytest.approx([1.5, -0.7], abs=0.05)
    wells = Wells(np.array(["a"]), np.array([[2, 8]]), logs[2, 8][None], logs[2, 8][None])
    box, inner = (range(4, 9), range(6)), np.s_[..., 25:-25]
    background = Structure(slopes, spacing, 1).background(wells, wells.trend(), box)
    assert difference(background[inner] - 15, logs[4:, :6][inner] - 15) < 0.25


def test_a_stretched_example_still_obeys_the_convolutional_model():
    wells = wells_of(beds(), [7])
    trace, log = stretched(wells.traces[0], wells.logs[0], Wavelet(ricker(), 20), 9, RANDOM(4))
    assert difference(trace, wells.traces[0]) > 0.5
    assert difference(trace, seismic_of(np.exp(log))) < 1e-5
