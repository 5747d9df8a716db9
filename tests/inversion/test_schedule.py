from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import hpcfwi
from hpcfwi.inversion.adam import Moments
from hpcfwi.inversion.loop import State
from hpcfwi.inversion.resume import from_checkpoint, to_checkpoint
from hpcfwi.inversion.schedule import Schedule, default_cutoffs

SCHEDULE = Schedule(shots=20, batch=4, bands=5, diffusion_steps=30, seed=0, last=100)


@pytest.mark.parametrize("last", [1, 7, 100])
def test_every_reverse_step_happens_once_in_order(last):
    steps = replace(SCHEDULE, last=last).steps(0)
    assert [t for step in steps for t in step.denoising] == list(range(30, 0, -1))


def test_bands_rise_and_shots_are_used_evenly():
    steps = list(SCHEDULE.steps(0))
    bands = [step.band for step in steps]
    assert bands == sorted(bands)
    assert set(bands) == set(range(5))
    assert Counter(shot for step in steps for shot in step.shots) == dict.fromkeys(range(20), 20)
    assert steps[0].shots != next(replace(SCHEDULE, seed=1).steps(0)).shots


@pytest.mark.parametrize("done", [45, 100])
def test_a_longer_budget_never_returns_to_an_earlier_band(done):
    state = State(np.zeros((2, 2)), Moments.zero((2, 2)), done, SCHEDULE.band_at(done - 1))
    _, longer = from_checkpoint(to_checkpoint(state, SCHEDULE), replace(SCHEDULE, last=400))
    steps = list(longer.steps(done))
    assert (len(steps), steps[0].band, steps[0].length) == (400 - done, state.band, 1)


def test_default_bands_follow_the_wavelet():
    low, high = (default_cutoffs(hpcfwi.ricker(f, 4000, 0.002), 0.002) for f in (8, 24))
    assert low[0] < 8 / 3
    assert low[-1] > 1.5 * 8
    assert high == pytest.approx(3 * np.array(low), rel=0.03)
