import numpy as np
import pytest

import hpcfwi
from hpcfwi.errors import AccuracyWarning
from tests.refraction.lines import diving, pairs, records, spread


def errors_of(found, top=500, gradient=40):
    return abs(found.times - diving(found, top, gradient).times)


@pytest.mark.parametrize("scale", [1, 100])
def test_onsets_are_found_and_bad_traces_are_left_out(scale):
    survey, gathers = records(diving(spread(2 * scale), 500, 40 / scale), period=0.016 * scale)
    gathers[:, :, 3], gathers[:, :, 9] = 0, 5 - gathers[:, :, 9]
    gathers[:, :, 17] = np.random.default_rng(1).normal(size=gathers.shape[:2])
    found = hpcfwi.pick_first_breaks(survey, gathers)
    counts = np.bincount(np.rint(found.receivers[:, 1] / (2 * scale)).astype(int))
    assert (counts[3], counts[9]) == (0, 7)
    assert counts[17] <= 3
    assert len(found) >= 150
    assert np.percentile(errors_of(found, 500, 40 / scale), 95) < 0.002 * scale
    assert not found.delays.any()


def test_a_trigger_error_is_taken_out():
    picks = diving(spread(), 500, 40)
    with pytest.warns(AccuracyWarning, match="ms at 16 m"):
        found = hpcfwi.pick_first_breaks(*records(picks, delays=0.02 * (picks.shots == 2)))
    np.testing.assert_allclose(found.delays, 0.02 * (found.shots == 2), atol=1.2e-3)
    assert np.percentile(errors_of(found), 95) < 0.002


def test_receivers_at_the_sources_give_the_delay_of_all_records():
    stations = np.outer(np.arange(24), [0, 2])
    picks = diving(pairs(stations[::4], stations), 500, 40)
    found = hpcfwi.pick_first_breaks(*records(picks, delays=0.03))
    np.testing.assert_allclose(found.delays, 0.03, atol=1.2e-3)


def test_empty_records_are_refused():
    survey, gathers = records(diving(spread(), 500, 40))
    with pytest.raises(hpcfwi.InputError, match="live traces"):
        hpcfwi.pick_first_breaks(survey, 0 * gathers)
