"""The fit and the warnings of a result. Most cases check a given model, and so invert nothing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import hpcfwi
from benchmarks.synthetic import rotated
from hpcfwi.errors import AccuracyWarning
from hpcfwi.inversion import objective
from hpcfwi.inversion.quality import checks
from hpcfwi.waves.solver import Solver
from tests.support import layered

TRUTH = layered()
START = gaussian_filter(TRUTH, 6)
WAVELET = hpcfwi.ricker(14, 350, 0.002)
SURVEY = hpcfwi.Survey(
    [(20, x) for x in (50, 250, 450, 650)], [(20, x) for x in range(0, 720, 20)], WAVELET, 0.002
)
KEYS = {"prior": None, "bands": [25]}


@pytest.fixture(scope="module")
def clean():
    return hpcfwi.simulate(TRUTH, 10, SURVEY)


def noise_for(gathers, share):
    """White noise with this share of the median trace's amplitude."""
    level = share * np.median(gathers.std(axis=1))
    return (level * np.random.default_rng(0).standard_normal(gathers.shape)).astype("f4")


def ending_at(vp, observed, start=START, survey=SURVEY, factors=(), **keys):
    """The result of an inversion that has used its whole budget to reach `vp`."""
    fwi = hpcfwi.Inversion(hpcfwi.Model(start, 10), survey, observed, **KEYS | keys)
    state, schedule = fwi.resumed(None)
    parameters = state.parameters | {"vp": vp} | dict(factors)
    return fwi.result([replace(state, parameters=parameters, iterations=schedule.last)], [])


@pytest.mark.parametrize("keys", [{}, {"wavelet": "estimate"}, {"mute": {"after": {"time": 0.5}}}])
def test_the_true_model_leaves_the_measured_noise_and_no_warning(clean, keys):
    result = ending_at(TRUTH, clean + noise_for(clean, 1), **keys)
    start, end, noise = result.fit.misfits()
    assert start > end > 0.05
    assert 0.9 * end < noise < 1.5 * end  # signal leaks into the measurement
    assert result.warnings == []


def test_unsorted_receivers_do_not_pass_signal_for_noise(clean):
    shuffled = np.random.default_rng(0).permutation(36)
    survey = hpcfwi.Survey(SURVEY.sources, SURVEY.receivers[:, shuffled], WAVELET, 0.002)
    observed = (clean + noise_for(clean, 0.3))[..., shuffled]
    _, end, noise = ending_at(TRUTH, observed, survey=survey).fit.misfits()
    assert 0.9 * end < noise < 2.5 * end


def test_a_start_that_already_fits_need_not_improve(clean):
    assert ending_at(TRUTH, clean + noise_for(clean, 0.5), start=TRUTH).warnings == []


def test_a_few_traces_that_are_buried_in_noise_do_not_warn(clean):
    observed = clean.copy()
    observed[..., 2::7] += noise_for(clean, 10)[..., 2::7]
    result = ending_at(TRUTH, observed, held_out=[1])
    assert result.scores["held_out_misfit"] > 0.5 * result.scores["start_held_out_misfit"]
    assert result.warnings == []


def test_data_that_are_only_noise_warn(clean):
    warning = ending_at(START, noise_for(clean, 1), wavelet="estimate").warnings[0]
    assert "cannot confirm" in warning


def test_amplitudes_count_only_if_the_misfit_counts_them(clean):
    gained = clean * np.random.default_rng(0).uniform(2, 5, 36).astype("f4")
    assert ending_at(TRUTH, gained, misfit="correlation").warnings == []
    assert "Try wavelet: estimate" in ending_at(TRUTH, gained).warnings[0]


def test_each_shot_is_simulated_twice_and_the_scores_are_the_plain_ones(clean, monkeypatch):
    calls, simulate = [], Solver.simulate
    monkeypatch.setattr(Solver, "simulate", lambda *a: (calls.append(a[2]), simulate(*a))[1])
    ending_at(TRUTH, clean, wavelet="estimate")
    assert calls == [0, 0, 1, 1, 2, 2, 3, 3]
    result = ending_at(TRUTH, clean)
    residual = hpcfwi.simulate(START, 10, SURVEY) - clean
    assert result.scores["start_misfit"] == pytest.approx(np.square(residual).sum() / 2, rel=0.05)
    assert np.array_equal(result.gathers[0], clean[2])


def test_the_held_out_scores_see_only_the_held_out_traces(clean):
    spoilt = clean.copy()
    spoilt[1] *= 2
    spoilt[3] = spoilt[0, :, 9] = 0
    inside, outside = (ending_at(TRUTH, spoilt, held_out=[shot]) for shot in (1, 2))
    assert inside.scores["held_out_misfit"] == pytest.approx(0.25, abs=0.01)
    assert outside.scores["held_out_misfit"] < 0.001
    assert "held_out_misfit" not in ending_at(TRUTH, spoilt, held_out=[3]).scores
    arrays = inside.fit.arrays()
    assert np.array_equal(arrays["energy"] > 0, spoilt.any(axis=1))
    assert arrays["held_out"].all(axis=1).tolist() == [False, True, False, False]
    assert arrays["frequencies"][arrays["spectra"][0].argmax()] == pytest.approx(13, abs=2)


def test_two_workers_give_the_same_fit(clean, ray_cluster):
    one, two = (ending_at(START, clean, wavelet="estimate", workers=n) for n in (1, 2))
    np.testing.assert_equal(one.fit.arrays(), two.fit.arrays())
    np.testing.assert_equal([one.scores, one.wavelets], [two.scores, two.wavelets])


@pytest.mark.parametrize(("held_out", "name"), [("auto", "held-out misfit"), ("none", "misfit")])
def test_a_misfit_that_stays_is_raised_and_returned(clean, held_out, name):
    with pytest.warns(AccuracyWarning, match=f"The {name} did not fall") as caught:
        result = ending_at(START, clean, held_out=held_out)
    assert result.warnings == [str(each.message) for each in caught]


def test_a_cycle_skipped_result_blames_the_start(clean):
    warning = ending_at(0.88 * TRUTH, clean, start=0.87 * START).warnings[-1]
    for part in ("coherent energy", "first arrivals", "a start that is too far off"):
        assert part in warning


@pytest.mark.parametrize(("end", "is_blamed"), [(TRUTH, False), (START, True)])
def test_a_partly_skipped_start_is_blamed_only_for_a_poor_fit(clean, monkeypatch, end, is_blamed):
    monkeypatch.setattr(objective, "count_skipped", lambda *_: np.array([1.0, 2.0]))
    fwi = hpcfwi.Inversion(hpcfwi.Model(START, 10), SURVEY, clean, **KEYS)
    fwi.check_start()
    assert fwi.warnings == []
    state, schedule = fwi.resumed(None)
    result = fwi.result([replace(state, parameters={"vp": end}, iterations=schedule.last)], [])
    assert any("50% of the traces arrive" in warning for warning in result.warnings) == is_blamed


def test_a_weak_first_arrival_that_is_missed_warns_although_the_energy_is_fitted(clean):
    precursor = 0.15 * np.pad(clean[:, 70:], ((0, 0), (0, 70), (0, 0)))
    result = ending_at(TRUTH, clean + precursor)
    assert result.fit.unexplained() < 0.03
    assert result.warnings[0].startswith("The first arrivals are not fitted")


def test_a_missing_free_surface_is_named():
    observed = hpcfwi.simulate(TRUTH, 10, SURVEY, free_surface=True)
    assert "physics.free_surface: true" in ending_at(TRUTH, observed).warnings[0]


def test_reversed_channels_are_named(clean):
    assert "order of the channels" in ending_at(TRUTH, clean[..., ::-1]).warnings[0]


@pytest.mark.parametrize("signs", [[1, -1, 1, 1, -1], [1] * 24 + [-1] * 12])
def test_reversed_traces_are_named_and_do_not_pass_for_noise(clean, signs):
    result = ending_at(TRUTH, clean * np.resize(np.float32(signs), 36))
    assert result.scores["noise_misfit"] < 0.01
    assert all("reversed polarity" in warning for warning in result.warnings)
    assert len(result.warnings) == 2


def test_a_tiny_budget_is_blamed_until_the_run_is_continued(clean):
    fwi = hpcfwi.Inversion(hpcfwi.Model(START, 10), SURVEY, clean, prior=None, bands=[9, 25])
    first = fwi.run(2)
    (warning,) = first.warnings
    assert "small budget: 2 shot gradients" in warning
    assert "physics" not in warning
    assert fwi.run(40, first.state).warnings == []


def test_wavelets_may_differ_in_gain_polarity_and_delay_but_not_in_shape(clean):
    shifted = np.stack([gain * np.roll(WAVELET, 5 * k) for k, gain in enumerate([1, 9, -2, 0.1])])
    assert checks.wavelets_disagree(shifted) is None
    assert checks.wavelets_disagree(np.stack([WAVELET, rotated(WAVELET, 30)])) is None
    echoed = clean.copy()
    echoed[2:, 60:] += clean[2:, :-60]
    (warning,) = ending_at(TRUTH, echoed, wavelet="estimate").warnings
    assert "wavelets disagree" in warning


def test_a_model_that_moves_to_a_bound_warns_unless_it_began_there(clean):
    fast = np.where(np.arange(40)[:, None] > 35, np.float32(3000), TRUTH)
    observed = hpcfwi.simulate(fast, 10, SURVEY)
    (warning,) = ending_at(fast, observed, bounds=(1800, 3000)).warnings
    assert "vp has moved to 3000 in 10% of the cells" in warning
    assert "bounds.max" in warning
    assert ending_at(TRUTH, clean, bounds=(1800, 2600)).warnings == []


def test_a_ratio_that_moves_to_a_bound_warns(clean):
    factors = {"vs_factor": np.full_like(TRUTH, 2.5)}
    result = ending_at(START, clean, factors=factors, equation="elastic")
    assert "vp / vs has moved to 1.42" in result.warnings[-1]
