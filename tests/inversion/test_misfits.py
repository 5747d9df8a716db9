from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, special
from scipy.ndimage import gaussian_filter

import hpcfwi
from hpcfwi.inversion.comparison import Comparison
from hpcfwi.inversion.misfits import MISFITS
from hpcfwi.inversion.objective import Objective, ShotWork
from hpcfwi.inversion.observed import GathersInMemory
from hpcfwi.inversion.selection import Mute, MuteLine, Offsets
from hpcfwi.waves.bands import Band
from hpcfwi.waves.modelling import checked_solver
from hpcfwi.waves.physics import Physics
from tests.inversion.toy import STEP, taylor_slopes
from tests.support import difference, layered, rotated

START = gaussian_filter(layered(), 6)
SURVEY = hpcfwi.Survey(
    [(10, 150)], [(10, x) for x in range(0, 720, 20)], hpcfwi.ricker(12, 400, 0.002), 0.002
)


def record(wavelet=SURVEY.wavelet):
    return hpcfwi.simulate(layered(), 10, SURVEY.moved(0, wavelet, SURVEY.dt))[0]


def evaluator(gather, misfit="l2", **keys):
    solver = replace(checked_solver(START, 10, SURVEY, Physics()), top_velocity=3000)
    observed, comparison = GathersInMemory(gather[None]), Comparison(MISFITS[misfit], **keys)
    work = ShotWork(solver, [Band.of(solver, 20, 1800)], observed, comparison)
    objective = Objective(work.bands, lambda request, _: work.evaluate(request, 0))
    return lambda velocity: objective(hpcfwi.Model(velocity, 10), STEP)


@pytest.mark.parametrize("estimates", [False, True])
@pytest.mark.parametrize(
    ("name", "whitening"), [*((name, False) for name in MISFITS), ("l2", True)]
)
def test_taylor_slopes_through_the_waves(name, whitening, estimates):
    mute = Mute(before=MuteLine(time=0.05, velocity=3000))
    keys = {"time_gain": 1, "mute": mute, "estimates_wavelet": estimates, "whitening": whitening}
    evaluate = evaluator(record(), name, **keys)
    direction, gradient = layered() - START, evaluate(START).gradient
    steps = np.array([0.08, 0.04, 0.02])
    found = taylor_slopes(lambda v: evaluate(v).misfit, START, direction, gradient, steps)
    assert found[0] == pytest.approx(1, abs=0.1)
    assert found[1] > 1.8


def test_values_against_scipy():
    observed = record().astype("f8")[:, 4:20]
    other = np.roll(observed, 5, axis=0) * 1.5
    value = {name: misfit(observed)(other)[0] for name, misfit in MISFITS.items()}
    limit = np.abs(observed[observed != 0]).mean()
    assert value["huber"] == pytest.approx(special.huber(limit, other - observed).sum())
    envelopes = [np.abs(signal.hilbert(g, 800, axis=0))[:400] for g in (observed, other)]
    assert value["envelope"] == pytest.approx(np.square(np.subtract(*envelopes)).sum() / 2, 0.01)
    units = [g / np.linalg.norm(g, axis=0) for g in (observed, other)]
    assert value["correlation"] == pytest.approx((1 - (units[0] * units[1]).sum(0)).sum(), 0.01)


def test_the_cauchy_norm_is_least_squares_for_small_residuals_and_ignores_a_large_one():
    observed = record().astype("f8")
    misfit, small = MISFITS["cauchy"](observed), 1e-4 * np.roll(observed, 9, axis=0)
    assert misfit(observed + small)[0] == pytest.approx(np.square(small).sum() / 2, rel=1e-3)
    burst = np.zeros_like(observed)
    burst[300:320, 20:26] = 10 * np.abs(observed).max()
    source = misfit(observed + small + burst)[1]
    assert source[:250] == pytest.approx(small[:250], rel=1e-3, abs=1e-6 * np.abs(small).max())
    assert np.abs(source[300:320, 20:26]).max() < 1e-4 * burst.max()


@pytest.mark.parametrize("estimates", [False, True])
@pytest.mark.parametrize("name", MISFITS)
def test_a_dead_shot_gives_nothing(name, estimates):
    found = evaluator(0 * record(), name, estimates_wavelet=estimates, whitening=True)(START)
    assert (found.misfit, found.gradient.any()) == (0, False)


@pytest.mark.parametrize("name", MISFITS)
def test_gain_and_polarity_leave_the_gradient_as_it_is(name):
    one, other = (
        evaluator(gain * record(), misfit=name, estimates_wavelet=True)(START) for gain in (1, -3e7)
    )
    assert difference(other.gradient, one.gradient) < 1e-3


def test_an_estimate_absorbs_phase():
    gather = record(rotated(SURVEY.wavelet, 70))
    assert evaluator(gather)(layered()).misfit > 0.5
    assert evaluator(gather, estimates_wavelet=True)(layered()).misfit < 2e-3


@pytest.mark.parametrize(
    ("keys", "left_out"),
    [
        ({"offsets": Offsets(min=100)}, np.s_[:, 3:13]),
        ({"offsets": Offsets(max=300)}, np.s_[:, 23:]),
        ({"mute": Mute(after=MuteLine(time=0.3))}, np.s_[180:]),
    ],
)
def test_what_is_left_out_has_no_say(keys, left_out):
    spoilt = record()
    spoilt[left_out] += np.random.default_rng(0).normal(0, 0.01, spoilt[left_out].shape)
    clean, noisy = (evaluator(gather, **keys)(START).gradient for gather in (record(), spoilt))
    assert difference(noisy, clean) < 1e-3
    assert difference(evaluator(spoilt)(START).gradient, evaluator(record())(START).gradient) > 0.01


def test_a_mute_follows_its_line():
    mute = Mute(before=MuteLine(time=0.1, velocity=2000), taper=0.1)
    weights = mute.weights(np.array([0.29, 0.35, 0.41]), np.array([0, 400]))
    assert weights == pytest.approx(np.array([[1, 0], [1, 0.5], [1, 1]]))


def test_dead_traces_are_not_fitted_to_zero():
    gather = record()
    gather[:, ::3] = 0
    assert evaluator(gather)(layered()).misfit < 1e-3


def test_the_whitening_estimates_the_misfit_of_noise_in_a_band():
    noise = 0.2 * record().std() * np.random.default_rng(0).standard_normal((400, 36), "f4")
    found = evaluator(record() + noise, time_gain=1, whitening=True)(layered())
    assert 0.5 < found.noise / found.misfit < 2
