"""The fall-back of an acoustic inversion on the part of the gathers that elastic waves share."""

import numpy as np
import pytest

import hpcfwi
from hpcfwi.errors import InputError
from hpcfwi.inversion import settings
from hpcfwi.inversion.early_arrivals import EarlyArrivals
from hpcfwi.inversion.state import InversionState
from tests.inversion.test_rock import START, SURVEY, TRUTH, WATER, inversion_of

ACOUSTIC = {"density": np.where(WATER, 1025, 2000)}
ELASTIC = ACOUSTIC | {"vs": ~WATER * TRUTH / 1.6}


@pytest.fixture(autouse=True)
def limits_for_a_short_line(monkeypatch):
    """Its few wide angles leave 2 % of elastic data unexplained, and 0.2 % of acoustic data."""
    monkeypatch.setattr("hpcfwi.inversion.fwi.MOST_UNEXPLAINED", 0.006)
    monkeypatch.setattr(settings, "_PASSES", 10)
    monkeypatch.setattr(settings, "_FEWEST_ITERATIONS", 10)


def test_the_mute_ends_after_the_sea_floor_and_keeps_narrow_angles():
    survey = hpcfwi.Survey([(0, 0)], [(0, 0), (0, 1200), (450, 600)], SURVEY.wavelet, 0.004)
    times = np.array([0.6, 0.75, 1.0, 1.25, 2.2])  # the floor's waves come at 0.6, 1 and 0.5 s
    weights = EarlyArrivals(np.array([450]), period=0.05).weights(times, survey, 0)
    assert weights[:, 0].tolist() == [1] * 5
    assert weights[:, 1].tolist() == [1, 1, 1, 0, 1]
    assert weights[1:, 2].tolist() == [0, 0, 1, 1]


def test_a_run_that_cannot_fit_begins_again_and_resumes_and_says_so(tmp_path):
    fwi = inversion_of(tmp_path, ELASTIC)
    steps = list(fwi.steps())
    assert [step.state.schedule["early_arrivals"] for step in steps] == [False] * 8 + [True] * 12
    assert [step.band_hz for step in steps[7:9]] == [12, 7]
    before, after = (np.abs(step.model.vp - START).mean() for step in steps[7:9])
    assert after < before / 3
    for stop in (7, 10):
        steps[stop].state.save(tmp_path / "state")
        result = fwi.run(state=InversionState.load(tmp_path / "state"))
        assert np.array_equal(result.model.vp, steps[-1].model.vp)
    assert any("began again with only the early" in warning for warning in result.warnings)


@pytest.mark.parametrize(("earth", "keys"), [(ACOUSTIC, {}), (ELASTIC, {"early_arrivals": False})])
def test_other_runs_keep_the_whole_gathers(tmp_path, earth, keys):
    steps = inversion_of(tmp_path, earth, **keys).steps()
    assert not any(step.state.schedule["early_arrivals"] for step in steps)


def test_it_can_be_asked_for_where_there_is_a_sea_floor(tmp_path):
    whole, early = (
        next(inversion_of(tmp_path, ELASTIC, early_arrivals=asked, density_law="gardner").steps())
        for asked in (False, True)
    )
    assert early.misfit < whole.misfit
    with pytest.raises(InputError, match="follows the sea floor"):
        inversion_of(tmp_path, ELASTIC, early_arrivals=True, sea_floor="none")
